"""Files are replaced whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
    """Yield a scratch path. If the block succeeds, it takes the place and permissions of `path`."""
    require_writable(path)
    target = path.resolve()
    scratch = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    earlier = target.stat() if target.exists() else None
    try:
        # A private file's new contents are private while they are written, too.
        scratch.touch(0o600 if earlier else 0o666)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if earlier:
            # Only root may give a file away, and some file systems keep no owners or modes.
            for owner in (-1, earlier.st_uid) if hasattr(os, "chown") else ():
                with suppress(OSError):
                    os.chown(scratch, owner, earlier.st_gid)
            with suppress(OSError):
                shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
