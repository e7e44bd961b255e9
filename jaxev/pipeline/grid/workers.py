"""Who does a grid's tasks: this process, a Dask cluster, or each process of `jax.distributed`."""

import contextlib
import itertools
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

# Only a few tasks a thread are in flight, so that results never pile up on the workers.
_TASKS_A_THREAD = 3
_LEAST_TASKS = 4
_SECONDS_BETWEEN_LOOKS = 0.5


@dataclass(frozen=True)
class Call:
    """A tile's number, and a function of the job with its other arguments."""

    tile_number: int
    function: Callable[..., Any]
    arguments: tuple

    def on(self, job: Any) -> Any:
        """The function's result."""
        return self.function(job, *self.arguments)


def run_calls(client: Any, job: Any, calls: Iterable[Call]) -> Iterator[tuple[int, Any]]:
    """Each call's tile number and result, as it is finished: here, or on a Dask client."""
    if client is None:
        return ((call.tile_number, call.on(job)) for call in calls)
    return _on_cluster(client, job, iter(calls))


def _on_cluster(client: Any, job: Any, waiting: Iterator[Call]) -> Iterator[tuple[int, Any]]:
    """The job goes as a task, not as scattered data, so that it outlives any one worker."""
    from distributed import wait

    shared = client.submit(lambda: job, pure=False)
    running: dict[Any, int] = {}
    wanted = _LEAST_TASKS
    looked = -np.inf
    try:
        while True:
            # Workers come and go, as they do when a queue starts them.
            if time.monotonic() - looked >= _SECONDS_BETWEEN_LOOKS:
                looked = time.monotonic()
                threads = sum(client.nthreads().values())
                wanted = max(_LEAST_TASKS, _TASKS_A_THREAD * threads)
            for call in itertools.islice(waiting, max(wanted - len(running), 0)):
                running[client.submit(call.on, shared, pure=False)] = call.tile_number
            if not running:
                return
            with contextlib.suppress(TimeoutError), client.as_current():
                wait(list(running), _SECONDS_BETWEEN_LOOKS, return_when="FIRST_COMPLETED")
            for future in [x for x in running if x.done()]:
                yield running.pop(future), future.result()
    finally:
        client.cancel(list(running))


@contextlib.contextmanager
def dask_client(scheduler: str | None) -> Iterator[Any]:
    """A client for the address, or the current one, or None."""
    if scheduler is None:
        current = None
        with contextlib.suppress(KeyError, ValueError):
            current = sys.modules["distributed"].default_client()
        yield current
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "`scheduler=` needs dask.distributed: install jaxev's 'cluster' extra"
        ) from None
    try:
        client = Client(scheduler, set_as_default=False, timeout=15)
    except OSError:
        raise ValueError(f"no Dask scheduler answers at {scheduler}") from None
    with client:
        yield client


def leads() -> bool:
    """Whether this is the process that writes."""
    return jax.process_index() == 0


def own_share(tiles: dict[int, Any]) -> dict[int, Any]:
    """The tiles of this process. They are neighbours, since those are read together."""
    numbers = np.array_split(list(tiles), jax.process_count())[jax.process_index()]
    return {int(i): tiles[i] for i in numbers}


def _all_report(numbers: Any) -> np.ndarray:
    from jax.experimental.multihost_utils import process_allgather

    return np.asarray(process_allgather(np.asarray(numbers, np.int32)))


def from_leader(numbers: Any) -> np.ndarray:
    """The numbers that the first process holds, in every process."""
    if jax.process_count() == 1:
        return np.asarray(numbers)
    return _all_report(numbers)[0]


@contextlib.contextmanager
def together() -> Iterator[None]:
    """Every process leaves this block at once, and with an error if any had one."""
    if jax.process_count() == 1:
        yield
        return
    try:
        yield
    except Exception:
        _all_report(1)
        raise
    failed = np.flatnonzero(_all_report(0))
    if failed.size:
        raise ValueError(f"process {failed[0]} has stopped; its own log says why")
