"""Scenario files: TOML in, a model out, and back."""

import codecs
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epifate.errors import InputError, blaming, quoted, suggestion
from epifate.files.extension import extended
from epifate.files.output import write_text
from epifate.models.kinds import KINDS
from epifate.models.model import Model, require_model
from epifate.models.overrides import opened, overridden, parts_of
from epifate.models.provenance import PYTHON_OBJECT, is_reloadable, scenario_text
from epifate.tables.source import CHOICES

LARGEST_FILE = 5 * 2**20
DEEPEST_NESTING = 20
LONGEST_LINE = 20

_OF_FILES = ("file", "column", *CHOICES)
_PATH_KEYS = (
    *(("population", key) for key in ("groups", "contacts", "edges", "households")),
    ("observed", "file"),
    ("uncertain", "draws"),
)


def load(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Model:
    """The model in a scenario file. `overrides`, such as `{"disease.r0": 1.8}`, replace its keys.

    A key that is replaced, here or by a file that `extends` another, is no longer in doubt. A path
    inside a file is relative to that file.
    """
    with blaming(file=path):
        keys, changes = _extended([Path(path)]), dict(overrides or {})
        # An entry of a table by stratum goes by its label, however the file gives the table.
        entries = {k: changes.pop(k) for k in list(changes) if "strata" in keys and _is_entry(k)}
        model = build(overridden(keys, changes))
        model = build(overridden(opened(model), entries)) if entries else model
        return model.certain_of(overrides or ())


def _is_entry(key: str) -> bool:
    parts = parts_of(key)
    return (
        len(parts) > 2 and parts[0] in ("parameters", "compartments") and parts[2] not in _OF_FILES
    )


def _extended(line: list[Path]) -> dict[str, Any]:
    """The keys of the last file of `line`, in which each extends the next, over its own base's."""
    keys = read_keys(line[-1])
    if (name := keys.pop("extends", None)) is None:
        return keys
    if not isinstance(name, str) or "\0" in name:
        raise InputError(f'found {quoted(name)}, wanted a file such as "base.toml"', "extends")
    base = line[-1].parent / name
    if os.path.realpath(base) in map(os.path.realpath, line) or len(line) > LONGEST_LINE:
        files = ", which extends ".join(each.name for each in [*line, base])
        kind = "too many files in a line" if len(line) > LONGEST_LINE else "files in a circle"
        raise InputError(f"found {kind}: {files}. One of them must stand alone", "extends")
    if not os.path.isfile(base):  # noqa: PTH113
        raise InputError(f"found no file {quoted(str(base))}, wanted a scenario", "extends")
    with blaming(file=base):
        inherited = _extended([*line, base])
    return extended(inherited, keys)


def save(model: Model, path: str | os.PathLike[str]) -> None:
    """Write `model` as a scenario file that stands alone: its tables are written into it."""
    if not is_reloadable(require_model(model)):
        raise InputError("part of this model is a Python object, which a file cannot hold", "model")
    write_text(Path(path), scenario_text(model))


def read_keys(path: Path) -> dict[str, Any]:
    """The keys of a scenario file, with the paths in it made relative to the working folder."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read ({reason}). `epifate new` writes a scenario") from None
    if len(data) > LARGEST_FILE:
        raise InputError(
            f"is larger than {LARGEST_FILE // 2**20} MB. Keep large tables in files of their own"
        )
    keys = parse(_decoded(data))
    holders = [(keys.get(table), key) for table, key in _PATH_KEYS]
    for section in ("parameters", "compartments"):
        if isinstance(keys.get(section), dict):
            holders += [(table, "file") for table in _tables_in(keys[section])]
    if isinstance(keys.get("strata"), dict):
        holders += [(keys["strata"], name) for name in keys["strata"]]
    population = keys.get("population")
    if isinstance(population, dict) and isinstance(settings := population.get("settings"), dict):
        holders += [(settings, name) for name in settings]
    for holder, key in holders:
        if isinstance(holder, dict) and isinstance(holder.get(key), dict):
            holder, key = holder[key], "file"
        if isinstance(holder, dict) and isinstance(holder.get(key), str):
            holder[key] = str(path.parent / holder[key])
    return keys


def _tables_in(table: dict[str, Any]) -> list[dict[str, Any]]:
    """Its values that are tables, and theirs, as one stratum may have a file of its own."""
    inner = [each for key, each in table.items() if isinstance(each, dict) and key != "where"]
    return [*inner, *(x for each in inner if "file" not in each for x in _tables_in(each))]


def parse(text: str) -> dict[str, Any]:
    """The keys in the text of a scenario."""
    too_deep = InputError(f"nests lists or tables more than {DEEPEST_NESTING} deep")
    # The parser takes quadratic time over a long dotted key.
    if re.search(rf"(?m)^[ \t\[]*(?:[\w\"' -]+\.){{{DEEPEST_NESTING}}}[^\n]*[=\]]", text):
        raise too_deep
    try:
        keys = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(_syntax_problem(str(error), text)) from None
    level: list[Any] = [keys]
    for _ in range(DEEPEST_NESTING):
        inner = (v for part in level for v in (part.values() if isinstance(part, dict) else part))
        level = [value for value in inner if isinstance(value, dict | list)]
        if any(isinstance(value, dict) and PYTHON_OBJECT in value for value in level):
            raise InputError("part of this scenario was a Python object, and cannot be reloaded")
    if level:
        raise too_deep
    return keys


def build(keys: Mapping[str, Any]) -> Model:
    """The model that the keys of a scenario describe."""
    kind = keys.get("kind", "epidemic")
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"unknown kind {quoted(kind)}. {suggestion(kind, KINDS)}", "kind")
    return KINDS[kind](**{key: value for key, value in keys.items() if key != "kind"})


def _decoded(data: bytes) -> str:
    """Text as editors save it: UTF-8 or UTF-16, with or without a mark, and any line ends."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(
            f"line {line} is not UTF-8 or UTF-16 text. Save the scenario with the encoding UTF-8"
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _syntax_problem(message: str, text: str) -> str:
    problem = f"is not valid TOML: {message[:200]}"
    if found := re.search(r"at line (\d+)", message):
        line = text.split("\n")[int(found[1]) - 1].strip()
        problem += f". Found {quoted(line)}"
    return (
        f'{problem}. Wanted lines such as `r0 = 2.5`, `name = "text in straight quotes"` and '
        "`[table]`, with each key once"
    )
