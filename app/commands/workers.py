"""Where trials and checks run: threads, processes or a Dask cluster. A worker gets a log only once."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeAlias

from fusion.errors import InputError
from fusion.log import Log
from fusion.tuning.bench import local_cores

Workers: TypeAlias = tuple[Executor | None, Callable[[Any], Any] | None]

_ROWS_WORTH_PROCESSES = 100_000
_MOST_COPIED_BYTES = 2 << 30
_PATIENCE_S = 10.0

_resident: list[Any] = []  # In a worker process: the logs.


def _move_in(cases: list[Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C.
    _resident.extend(cases)


def _look_up(index: int) -> Any:
    return _resident[index]


class _Handle:
    """Turns into its log on arriving in a worker."""

    def __init__(self, index: int) -> None:
        self._index = index

    def __reduce__(self) -> tuple[Any, ...]:
        return _look_up, (self._index,)


@contextmanager
def local(logs: Sequence[Log], only: Collection[str] | None) -> Iterator[Workers]:
    """Threads start at once, but queue for VQF, which holds the GIL. Long fits of it get processes."""
    rows = sum(len(log.streams.get("imu", ())) for log in logs)
    size = sum(table.values.nbytes for log in logs for table in log.streams.values())
    count = min(local_cores(), 16, _MOST_COPIED_BYTES // max(2 * size, 1))
    runs_vqf = only is None or any(name.startswith("attitude.") or "latency" in name for name in only)
    if runs_vqf and rows >= _ROWS_WORTH_PROCESSES and count > 2:
        with processes(count) as workers:
            yield workers
    else:
        yield None, None


@contextmanager
def processes(count: int) -> Iterator[Workers]:
    cases: list[Any] = []

    def share(case: Any) -> _Handle:
        cases.append(case)  # The workers still get it, since they start only at the first task.
        return _Handle(len(cases) - 1)

    previous = os.environ.get("PYTHONSAFEPATH", "")
    os.environ["PYTHONSAFEPATH"] = "1"  # Or a starting worker would import from the current folder.
    try:
        with ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _move_in, (cases,)) as pool:
            yield pool, share
    except BrokenExecutor as error:
        raise InputError("A worker process died, perhaps for lack of memory. Try fewer logs.") from error
    finally:
        os.environ["PYTHONSAFEPATH"] = previous


def _version() -> str:
    from importlib.metadata import version

    return version("gyrodeck")


@contextmanager
def cluster(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client, KilledWorker
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask. Install Gyrodeck with its `cluster` extra, or `pip install distributed`."
        ) from error
    if not address.strip():
        raise InputError("--scheduler takes an address, as in tcp://HOST:8786.")
    try:
        client = Client(address, timeout=_PATIENCE_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE_S)
        except TimeoutError as error:
            raise InputError(f"The Dask scheduler at {address} has no workers.") from error
        if any(found != _version() for found in client.run(_version, on_error="return").values()):
            raise InputError(f"Every worker of {address} needs Gyrodeck {_version()} installed.")
        try:
            yield client.get_executor(pure=False), lambda case: client.scatter([case], hash=False)[0]
        except (OSError, CancelledError, KilledWorker) as error:
            raise InputError(f"The Dask cluster at {address} failed during the work: {error}") from error
