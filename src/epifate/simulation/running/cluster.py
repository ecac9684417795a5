"""Running tasks on Dask distributed."""

import logging
import secrets
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any
from weakref import WeakSet

import distributed
from distributed.protocol import pickle

from epifate import source, version
from epifate.errors import InputError, quoted
from epifate.simulation.engines.engine import new_stop_flag
from epifate.simulation.running.ordering import LOOK_AHEAD, in_order

CONNECT_SECONDS = 3
_RECOUNT_SECONDS = 2.0


class _Parcel(distributed.WorkerPlugin):  # type: ignore[misc]
    """What all tasks share. The scheduler hands a plugin once to each worker, late ones too."""

    def __init__(self, contents: bytes) -> None:
        self.contents = contents

    def setup(self, worker: Any) -> None:
        self.stop, self._lock = new_stop_flag(), threading.Lock()
        self._opened: Any = None

    def teardown(self, worker: Any) -> None:
        self.stop[0] = 1

    def opened(self) -> Any:
        with self._lock:
            self._opened = self._opened or pickle.loads(self.contents)
            return self._opened


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`."""
    # Dask would log each failure again, with a traceback.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"found no scheduler at {quoted(address)} ({str(error)[:200] or 'no reply'}). Wanted "
            "the address that `dask scheduler` prints, such as tcp://HOST:8786",
            "--scheduler",
        ) from None
    try:
        yield client
    finally:
        _briefly(client.close, 0.3)


def cluster_threads(client: Any) -> int:
    """How many tasks the cluster runs at once."""
    if not isinstance(client, distributed.Client):
        raise InputError(f"found {quoted(client)}, wanted a `distributed.Client`", "client")
    return int(sum(client.nthreads().values()))


def on_cluster(
    work: Callable[..., Any], shared: Any, tasks: Iterable[Any], client: Any
) -> Generator[Any, None, None]:
    """As `results_of`. Dask repeats the tasks of a lost worker, and they give the same bits."""
    window = _Window(client)
    for address, found in client.run(installed_version, on_error="return").items():
        _require_version(address, found, installed_version())
    name = f"epifate-{secrets.token_hex(8)}"
    live: WeakSet[Any] = WeakSet()

    def submit(task: Any) -> Any:
        future = client.submit(_run, name, installed_version(), task, pure=False)
        live.add(future)
        return future

    def clean_up() -> None:
        client.cancel(list(live))
        client.unregister_worker_plugin(name)

    try:
        client.register_plugin(_Parcel(pickle.dumps((work, shared))), name=name)
        yield from in_order(map(submit, tasks), window, client.gather)
    except (CancelledError, distributed.KilledWorker) as error:
        raise ConnectionError(f"the cluster could not finish the work: {error}") from None
    finally:
        _briefly(clean_up, 0.4)


def installed_version() -> str:
    return f"{version.__version__} (source {source.package_hash()})"


class _Window:
    """How many tasks to keep under way, as workers come and go."""

    def __init__(self, client: Any) -> None:
        self._client, self._counted = client, time.monotonic()
        self._threads = cluster_threads(client)
        if not self._threads:
            warnings.warn("The scheduler has no workers. The work waits for some.", stacklevel=2)

    def __call__(self) -> int:
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            self._threads, self._counted = cluster_threads(self._client), time.monotonic()
        return LOOK_AHEAD * max(self._threads, 1)


def _run(name: str, wanted: str, task: Any) -> Any:
    worker = distributed.get_worker()
    _require_version(worker.address, installed_version(), wanted)
    parcel = worker.plugins[name]
    work, shared = parcel.opened()
    result = work(shared, task, parcel.stop)
    # A worker that is closing raises the flag too, and then the result is not whole.
    if parcel.stop[0]:
        raise distributed.Reschedule
    return result


def _require_version(address: str, found: object, wanted: str) -> None:
    if found != wanted:
        has = f"epifate {found}" if isinstance(found, str) else "no working epifate"
        raise InputError(
            f"found {has} on the worker {address}, wanted {wanted} as here: other code may "
            "draw other runs. Install the same one everywhere",
            "client",
        )


def _briefly(action: Callable[[], object], seconds: float) -> None:
    """Tidy up, but let neither a silent scheduler nor its errors hold up the caller."""

    def attempt() -> None:
        with suppress(Exception):
            action()

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(seconds)
