"""Files are replaced whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from epifate.errors import InputError


def require_writable(path: Path) -> None:
    """Refuse, before any work is done, a path at which no file can be made."""
    folder = path.resolve().parent
    if path.is_dir():
        raise InputError("found a folder, wanted the name of a file", source=str(path))
    if not folder.is_dir():
        raise InputError(
            f"the folder {path.parent} does not exist. Make it first", source=str(path)
        )
    if not os.access(folder, os.W_OK):
        raise InputError("its folder cannot be written to. Choose another", source=str(path))
    if path.exists() and not path.is_file():
        raise InputError("found a device or a pipe, wanted an ordinary file", source=str(path))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path to write. It takes the place of `path` if the block succeeds."""
    require_writable(path)
    target = path.resolve()
    scratch = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
