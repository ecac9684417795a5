"""Files of compiled code. Loading one runs it, so it must be whole and this user's own."""

import hashlib
import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def read(path: Path, key: str) -> bytes | None:
    """What was written under `key`, unless it is missing, damaged or another user's."""
    with suppress(OSError), path.open("rb") as file:
        if sys.platform == "win32" or os.fstat(file.fileno()).st_uid == os.geteuid():
            seal, code = file.read(32), file.read()
            return code if seal == _seal(key, code) else None
    return None


def write(path: Path, key: str, code: bytes) -> None:
    """The file appears whole or not at all. A full disk only costs compiling again."""
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            (draft := Path(scratch, "code")).write_bytes(_seal(key, code) + code)
            draft.replace(path)


def _seal(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()
