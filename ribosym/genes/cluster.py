"""Running batches on a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from ribosym import progress
from ribosym.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")
_CONNECT_SECONDS = 10


def on_cluster(function: Callable[[Item], Result], items: Iterable[Item], address: str) -> Iterator[Result]:
    """Map in order on the scheduler's workers, a few items ahead. Dask repeats the work of a worker that dies."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("a scheduler needs Dask: install ribosym with its 'cluster' extra") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None

    def result_of(future: Any) -> Result:
        while True:
            try:
                return future.result(timeout=5)
            except TimeoutError:
                if not client.nthreads():
                    progress.report("waiting for Dask workers", 0)
            except (KilledWorker, OSError, CancelledError) as error:
                raise InputError(f"the cluster at {address} failed: {error}. Run again to resume") from None

    with client:
        pending: deque[Any] = deque()
        for item in items:
            pending.append(client.submit(function, item, pure=False))
            while len(pending) > 4 * max(sum(client.nthreads().values()), 2):
                yield result_of(pending.popleft())
        while pending:
            yield result_of(pending.popleft())
