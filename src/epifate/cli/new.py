"""`epifate new`: a commented scenario to start from."""

import json
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from epifate.cli.shared import tell
from epifate.errors import InputError, quoted, suggestion
from epifate.files.output import write_text


def examples() -> dict[str, str]:
    """The text of each example in the package, by name. Its first line describes it."""
    return {name: text for name, text in _packaged().items() if "\nextends = " not in text}


def _packaged() -> dict[str, str]:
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
    files = _with_plans(name, output or Path(f"{name}.toml"))
    if taken := next(filter(Path.exists, files), None):
        raise InputError("exists already. Remove it, or name another with -o", source=str(taken))
    for path, text in files.items():
        write_text(path, text)
    command = "compare" if len(files) > 1 else "report"
    paths = " ".join(map(str, files))
    tell(f"Wrote {', '.join(map(str, files))}. Next: epifate {command} {paths} -o report.html")


def _with_plans(name: str, path: Path) -> dict[Path, str]:
    """The example, and beside it the plans that extend it."""
    link, files = f'extends = "{name}.toml"', {path: examples()[name]}
    for plan, text in _packaged().items():
        if link in text:
            own = path.with_name(f"{path.stem}{plan.removeprefix(name)}.toml")
            files[own] = text.replace(
                link, f"extends = {json.dumps(path.name, ensure_ascii=False)}"
            )
    return files
