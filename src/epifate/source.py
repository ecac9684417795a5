"""Hashes of the package's own source: a version cannot tell two git installs apart."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from epifate.version import __version__

_IMPORT = re.compile(
    rb"^\s*(?:from|import) epifate([\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE
)


@cache
def package_hash() -> str:
    """Of every module. Two installs that share it make the same runs and answers."""
    return _hash(_modules())[:16]


@cache
def kernel_hash() -> str:
    """Of the modules that define kernels, and of all that they import, however indirectly."""
    modules = _modules()
    waiting, found = [name for name in modules if ".jit" in _imports(modules[name])], set()
    while waiting:
        if (name := waiting.pop()) in modules and name not in found:
            found.add(name)
            waiting += [*_imports(modules[name]), name.rpartition(".")[0]]
    return _hash(found)


@cache
def _modules() -> dict[str, bytes]:
    """By name within the package, with the line ends that git may have changed put back."""
    root, modules = Path(__file__).parent, {}
    for path in root.rglob("[!.]*.py"):
        parts = path.relative_to(root).with_suffix("").parts
        name = "".join(f".{part}" for part in parts if part != "__init__")
        modules[name] = path.read_bytes().replace(b"\r\n", b"\n")
    return modules


def _imports(source: bytes) -> list[str]:
    """Each module imported, and each name taken from one, as that may be a module too."""
    found = [(module.decode(), names.decode()) for module, names in _IMPORT.findall(source)]
    return [name for m, ns in found for name in (m, *(f"{m}.{n}" for n in re.findall(r"\w+", ns)))]


def _hash(names: Iterable[str]) -> str:
    sources = [(name, _modules()[name]) for name in sorted(names)]
    return hashlib.sha256(repr((__version__, sources)).encode()).hexdigest()
