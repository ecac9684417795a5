"""The one way in which functions are compiled: by numba, without the GIL, cached on disk."""

import hashlib
import pickle
import threading
import zlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event

from epifate import progress
from epifate.version import __version__

Function = TypeVar("Function", bound=Callable[..., Any])

_fingerprints: dict[str, str] = {}


def kernel(function: Function) -> Function:
    """Compile `function` on its first call. It fills arrays that its caller made, and makes none.

    That frees it from numba's reference counts, which are atomic and would dominate a hot loop.
    """
    return _compiled(function, _nrt=False)


def allocating(function: Function) -> Function:
    """Like `kernel`, for a function that makes or returns arrays."""
    return _compiled(function, _nrt=True)


def inlined(function: Function) -> Function:
    """Like `kernel`, for a small function in a hot loop: its body is copied into its callers."""
    return _compiled(function, _nrt=False, forceinline=True)


def _compiled(function: Function, **options: bool) -> Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if numba.config.DISABLE_JIT:
        return function
    fingerprint = _fingerprint(function.__globals__)
    # Where no folder is writable numba raises, and every process must compile afresh.
    with suppress(RuntimeError):
        dispatcher._cache = _Cache(function, fingerprint)
    return cast(Function, dispatcher)


def _fingerprint(namespace: dict[str, Any]) -> str:
    """A hash of a module's source and of that of every module whose kernels it imports."""
    name = namespace["__name__"]
    if name not in _fingerprints:
        imported = {
            _fingerprints.get(value.__module__, "")
            for value in namespace.values()
            if isinstance(value, numba.core.dispatcher.Dispatcher)
        }
        source = Path(namespace["__file__"]).read_bytes()
        _fingerprints[name] = hashlib.sha256(
            source + "".join(sorted(imported)).encode()
        ).hexdigest()
    return _fingerprints[name]


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """numba's cache watches a kernel's own file only, and would keep an outdated callee."""

    def __init__(self, function: Callable[..., Any], fingerprint: str) -> None:
        super().__init__(function)
        self._cache_file = _CacheFiles(self._cache_path, self._impl.filename_base, fingerprint)


class _CacheFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """One checked file for each signature and processor, and no index.

    numba writes an index and then a numbered file, without a lock. Of two processes, one can then
    load the other's code, or outdated code. It also fails on a damaged file and on a full disk.
    """

    def load(self, key: object) -> Any:
        with suppress(OSError):
            data = self._path(key).read_bytes()
            if data[:32] == self._seal(key, data[32:]):
                return pickle.loads(data[32:])
        return None

    def save(self, key: object, compiled: object) -> None:
        data = self._dump(compiled)
        with suppress(OSError), self._open_for_write(str(self._path(key))) as file:
            file.write(self._seal(key, data) + data)

    def _path(self, key: object) -> Path:
        return Path(self._data_path(self._data_name(zlib.crc32(repr(key).encode()))))

    def _seal(self, key: object, data: bytes) -> bytes:
        stamp = repr((key, self._source_stamp, numba.__version__, __version__))
        return hashlib.sha256(stamp.encode() + data).digest()


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Shows one progress task for the outermost compilation on each thread."""

    def __init__(self) -> None:
        self._local = threading.local()

    def on_start(self, _: object) -> None:
        stacks = vars(self._local).setdefault("stacks", [])
        stacks.append(ExitStack())
        if len(stacks) == 1:
            stacks[0].enter_context(progress.task("Compiling, for the first use only"))

    def on_end(self, _: object) -> None:
        self._local.stacks.pop().close()


event.register("numba:compile", _CompileNotice())
