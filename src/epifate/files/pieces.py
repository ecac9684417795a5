"""A folder in which a long job keeps what it has finished, so that it can go on from there.

A job is a row of items whose results never depend on how the work was cut. Each piece holds the
results of consecutive items, and appears whole or not at all.
"""

import json
import re
import time
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import numpy as np
from numpy.typing import NDArray

from epifate.errors import InputError
from epifate.files.output import replacing, write_text
from epifate.source import package_hash

Arrays = Mapping[str, NDArray[Any]]

# Results wait in memory no longer than this, and no more of them.
PIECE_SECONDS, PIECE_BYTES = 2.0, 4 * 2**20

# What a piece of a sweep holds for each point and question.
NUMBERS = ("theory", "simulated", "low", "high")

_MANIFEST, _LOCK = "job.json", "job.lock"
_PIECE = re.compile(r"(\d+)-(\d+)\.npz")
_LONGEST_SHOWN = 100


class Pieces:
    """`done` counts the items that are safely on disk."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.done = folder, 0
        self._paths: list[Path] = []
        self._waiting: list[Arrays] = []
        self._bytes, self._written = 0, time.monotonic()
        found = (_PIECE.fullmatch(path.name) for path in folder.iterdir())
        by_start = {int(name[1]): name for name in found if name and int(name[1]) < int(name[2])}
        while name := by_start.get(self.done):
            self._paths.append(folder / name[0])
            self.done = int(name[2])

    def add(self, arrays: Arrays) -> None:
        """Take the results of the next items, which lie along the first axis of each array."""
        self._waiting.append(arrays)
        self._bytes += sum(array.nbytes for array in arrays.values())
        if self._bytes >= PIECE_BYTES or time.monotonic() - self._written >= PIECE_SECONDS:
            self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        parts = self._waiting
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        end = self.done + len(next(iter(joined.values())))
        path = self.folder / f"{self.done:012}-{end:012}.npz"
        with replacing(path) as scratch, scratch.open("wb") as file:
            # Bare names could be taken for the keywords of `savez`.
            np.savez(file, **{f"_{name}": array for name, array in joined.items()})  # type: ignore[arg-type]
        self._waiting, self._bytes, self._written = [], 0, time.monotonic()
        self._paths.append(path)
        self.done = end

    def __iter__(self) -> Iterator[Arrays]:
        self.flush()
        for path in self._paths:
            try:
                with path.open("rb") as file, np.load(file) as piece:
                    arrays = {name[1:]: piece[name] for name in piece.files}
            except (zipfile.BadZipFile, ValueError, EOFError):
                raise InputError(
                    "is damaged. Delete it, and the same command makes it again", source=str(path)
                ) from None
            yield arrays

    def discard(self) -> None:
        """Delete what the job wrote, and nothing else."""
        for path in self.folder.iterdir():
            if _PIECE.fullmatch(path.name):
                path.unlink()
        (self.folder / _MANIFEST).unlink()


@contextmanager
def resumed(folder: Path, identity: Mapping[str, Any]) -> Iterator[Pieces]:
    """Hold `folder` for the job that `identity` describes. Pieces of any other are refused.

    The system frees the lock when a process dies, however it dies.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError("found a file, wanted a folder for finished pieces", source=str(folder))
    folder.mkdir(exist_ok=True)
    lock = filelock.FileLock(folder / _LOCK, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            "another job is writing here. Wait for it, or choose another output", source=str(folder)
        ) from None
    try:
        _claim(folder, {**identity, "source": package_hash()})
        pieces = Pieces(folder)
        try:
            yield pieces
        finally:
            # The error that ended the job matters more than a disk that is still full.
            with suppress(OSError):
                pieces.flush()
    finally:
        finished = not (folder / _MANIFEST).exists()
        lock.release()
        if finished:
            with suppress(OSError):
                (folder / _LOCK).unlink(missing_ok=True)
                folder.rmdir()


def seed_in(folder: Path) -> int | None:
    """The seed of the job that has begun in `folder`, if one has."""
    seed = manifest(folder).get("seed")
    return seed if isinstance(seed, int) else None


def _claim(folder: Path, identity: dict[str, Any]) -> None:
    if any(_PIECE.fullmatch(path.name) for path in folder.iterdir()):
        earlier = manifest(folder)
        for key, value in identity.items():
            # As text, so that NaN equals itself.
            if _text(earlier.get(key)) != _text(value):
                plain = len(_text([earlier.get(key), value])) <= _LONGEST_SHOWN
                both = f" ({_text(earlier.get(key))}, not {_text(value)})" if plain else ""
                raise InputError(
                    f"holds pieces of a job that differs in its {key}{both}. Repeat that job's "
                    "command with the epifate that began it, choose another output, or delete "
                    "this folder. `open_results` reads what it has finished",
                    source=str(folder),
                )
        if not identity.get("reloadable", True):
            raise InputError(
                "holds pieces of a model with Python objects, which cannot be told from other "
                "such objects. Choose another output, or delete this folder",
                source=str(folder),
            )
    else:
        write_text(folder / _MANIFEST, _text(identity))
    for leftover in folder.glob(".*.part"):
        leftover.unlink()


def manifest(folder: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        if isinstance(found := json.loads((folder / _MANIFEST).read_bytes()), dict):
            return found
    return {}


def _text(value: Any) -> str:
    return json.dumps(value, default=lambda array: array.tolist())


def pieces_folder(target: Path) -> Path:
    return target.with_name(f"{target.name}.pieces")
