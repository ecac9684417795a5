"""`epifate new`: a commented scenario to start from."""

from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from epifate.cli.shared import tell
from epifate.errors import InputError, quoted, suggestion
from epifate.files.output import write_text


def examples() -> dict[str, str]:
    """The text of each example in the package, by name. Its first line describes it."""
    files = (resources.files("epifate") / "examples").iterdir()
    return {
        file.name.removesuffix(".toml"): file.read_text(encoding="utf-8")
        for file in sorted(files, key=lambda file: file.name)
        if file.name.endswith(".toml")
    }


def new(
    example: Annotated[str | None, typer.Argument(metavar="[EXAMPLE]", help="Which one.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Default: EXAMPLE.toml; - prints it."),
    ] = None,
) -> None:
    """Write a commented scenario to start from, or list them."""
    texts = examples()
    if example is None:
        width = max(map(len, texts))
        for name, text in texts.items():
            print(f"{name:{width}}  {text.splitlines()[0].removeprefix('# ')}")
        tell("\nWrite one with, for example: epifate new flu")
        return
    name = example.removesuffix(".toml")
    if name not in texts:
        raise InputError(f"unknown example {quoted(example)}. {suggestion(name, texts)}")
    if output == Path("-"):
        print(texts[name], end="")
        return
    path = output or Path(f"{name}.toml")
    if path.exists():
        raise InputError("exists already. Remove it, or name another with -o", source=str(path))
    write_text(path, texts[name])
    tell(f"Wrote {path}. Next: epifate report {path} -o report.html")
