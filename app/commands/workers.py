"""A Dask cluster for the tuner's trials. A worker gets a log only once."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager
from typing import Any, TypeAlias

from fusion.errors import InputError

Workers: TypeAlias = tuple[Executor | None, Callable[[Any], Any] | None]

_PATIENCE_S = 10.0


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
