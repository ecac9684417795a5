"""The one way in which functions are compiled: by numba, without the GIL, cached on disk."""

import hashlib
import pickle
import threading
import zlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from epifate import code_cache, progress
from epifate.source import kernel_hash

Function = TypeVar("Function", bound=Callable[..., Any])

# The hash of each module outside the package that has defined kernels, which later ones may call.
_outside: dict[str, str] = {}
_NO_ENTRY = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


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


def inner(function: Function) -> Function:
    """Like `inlined`, for a function that only compiled code calls, with many arrays to its tuples.

    Most of the time to compile one would go on the entry from Python, which it lacks.
    """
    return _compiled(function, _nrt=False, forceinline=True, **_NO_ENTRY)


def apart(function: Function) -> Function:
    """Like `inner`, for one that is seldom called and so is not copied into its callers."""
    return _compiled(function, _nrt=False, **_NO_ENTRY)


def _compiled(function: Function, **options: bool) -> Function:
    options = {name: value for name, value in options.items() if _has_option(name)}
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # With no writable folder, no source, or other private names in numba, there is no cache.
    with suppress(Exception):
        dispatcher._cache = _Cache(function)
    with suppress(AttributeError):
        dispatcher.get_call_template = partial(_without_literals, dispatcher.get_call_template)
    return cast(Function, dispatcher)


def _without_literals(template: Callable[..., Any], arguments: Any, keys: Any) -> Any:
    """numba would compile a function afresh for each constant that it is called with."""

    def plain(kind: Any) -> Any:
        if type(kind) in (numba.types.Tuple, numba.types.UniTuple):
            return numba.types.BaseTuple.from_types([plain(each) for each in kind])
        return numba.types.unliteral(kind)

    return template(tuple(map(plain, arguments)), keys)


def _has_option(name: str) -> bool:
    with suppress(AttributeError):
        return hasattr(numba.core.registry.cpu_target.options, name)
    return False


class _Cache:
    """numba's own cache watches a kernel's own file only, and would serve outdated code."""

    def __init__(self, function: Callable[..., Any]) -> None:
        from numba.core.caching import FunctionCache

        text = Path(function.__code__.co_filename).read_bytes()
        if not function.__module__.startswith("epifate."):
            _outside[function.__module__] = hashlib.sha256(text).hexdigest()
        self._inner = inner = FunctionCache(function)
        # Were this name gone, setting it would leave numba's own files in use.
        del inner._cache_file
        source = repr((kernel_hash(), _outside, numba.__version__))
        inner._cache_file = _CacheFiles(inner.cache_path, inner._impl.filename_base, source)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):
            return self._inner.load_overload(*arguments)

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            self._inner.save_overload(*arguments)


class _CacheFiles:
    """One file for each signature and processor, and no index.

    numba writes an index and then a numbered file, without a lock. Of two processes, one can then
    load the other's code. It also fails on a damaged file and on a full disk.
    """

    def __init__(self, folder: str, name: str, source: str) -> None:
        self._stem, self._source = Path(folder, name), source

    def load(self, key: object) -> Any:
        code = code_cache.read(self._path(key), repr((key, self._source)))
        return None if code is None else pickle.loads(code)

    def save(self, key: object, compiled: object) -> None:
        code = numba.core.serialize.dumps(compiled)
        code_cache.write(self._path(key), repr((key, self._source)), code)

    def _path(self, key: object) -> Path:
        return Path(f"{self._stem}.{zlib.crc32(repr(key).encode())}.nbc")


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
