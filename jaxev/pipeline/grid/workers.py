"""Who does a process's tasks: the process itself, or the workers of a Dask cluster."""

import contextlib
import functools
import itertools
import logging
import math
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

from jaxev.numerics.spelling import spell

# Only a few tasks a thread are in flight, so that results never pile up on the workers.
_TASKS_A_THREAD = 3
_LEAST_TASKS = 4
_SECONDS_BETWEEN_LOOKS = 0.5
_SECONDS_WITHOUT_WORKERS = 300.0
_SECONDS_BETWEEN_REMINDERS = 300.0
# A task is overdue after this long, or after this many times the mean time of a task if that is more.
_SECONDS_UNTIL_OVERDUE = 60.0
_OVERDUE_RATIO = 3
_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"
_HOW_TO_RESUME = "the finished chunks are kept, so the same command will carry on from them"

# Notes are shown only when a run ends, which is too late to say why it is waiting.
_log = logging.getLogger("jaxev")


@dataclass(frozen=True)
class Call:
    """A tile's number, and a function of the job with its other arguments."""

    tile_number: int
    function: Callable[..., Any]
    arguments: tuple

    def on(self, job: Any) -> Any:
        """The function's result."""
        return self.function(job, *self.arguments)


@dataclass(eq=False)
class _Flight:
    """A call that has been sent out: its future and those of any copies, and when the last went."""

    call: Call
    futures: list[Any]
    sent_at: float


class Cluster:
    """A Dask client, and a watch on its workers, which come and go as a queue starts and ends them."""

    def __init__(self, client: Any, patience: float | None = None) -> None:
        """`patience` is as in `Execution`."""
        self.client = client
        self.patience = patience
        self._threads = sum(client.nthreads().values())
        self._has_had_workers = self._threads > 0
        self._empty_since: float | None = None
        self._reminded_at = -math.inf
        self._calls_done = 0
        self._seconds_of_calls = 0.0

    def run(self, job: Any, calls: Iterator[Call]) -> Iterator[tuple[int, Any]]:
        """Each call's tile number and result, as it is finished.

        Raises:
            ConnectionError: If the workers or the scheduler are lost.
        """
        from distributed import wait

        # The job goes as a task, not as scattered data, so that it outlives any one worker.
        shared = self._ask(self.client.submit, lambda: job, pure=False)
        flights: list[_Flight] = []
        looked_at = -math.inf
        try:
            while True:
                wanted = max(_LEAST_TASKS, _TASKS_A_THREAD * self._threads)
                for call in itertools.islice(calls, max(wanted - len(flights), 0)):
                    future = self._ask(self.client.submit, call.on, shared, pure=False)
                    flights.append(_Flight(call, [future], time.monotonic()))
                if not flights:
                    return
                if time.monotonic() - looked_at >= _SECONDS_BETWEEN_LOOKS:
                    looked_at = time.monotonic()
                    self._count_workers(flights)
                    self._copy_overdue(job, flights)
                futures = [future for flight in flights for future in flight.futures]
                # A future that was cancelled is reported when its result is asked for.
                with contextlib.suppress(TimeoutError, CancelledError), self.client.as_current():
                    wait(futures, _SECONDS_BETWEEN_LOOKS, return_when="FIRST_COMPLETED")
                yield from self._land(flights)
        finally:
            self._cancel([future for flight in flights for future in flight.futures])

    def _land(self, flights: list[_Flight]) -> Iterator[tuple[int, Any]]:
        """The results that are ready, whose flights are taken off the list."""
        for flight in list(flights):
            ready = [future for future in flight.futures if future.done()]
            if not ready:
                continue
            try:
                result = self._ask(ready[0].result, self.patience or _SECONDS_UNTIL_OVERDUE)
            except TimeoutError:
                if ready[0].status == "error":
                    raise
                # Its worker has gone since it finished. To wait here would be to stop watching.
                continue
            flights.remove(flight)
            if len(flight.futures) > 1:
                self._cancel(flight.futures)
            self._calls_done += 1
            self._seconds_of_calls += time.monotonic() - flight.sent_at
            yield flight.call.tile_number, result

    def _count_workers(self, flights: list[_Flight]) -> None:
        """Say so if there are none, and give up if that has lasted too long."""
        self._threads = sum(self._ask(self.client.nthreads).values())
        now = time.monotonic()
        if self._threads:
            self._has_had_workers = True
            self._empty_since = None
            self._reminded_at = -math.inf
            return
        # Time without workers does not make a task overdue.
        for flight in flights:
            flight.sent_at = now
        if self._empty_since is None:
            self._empty_since = now
        if self._has_had_workers:
            state = "the Dask cluster has no workers left"
            limit = self.patience or _SECONDS_WITHOUT_WORKERS
        else:
            state = "the Dask cluster has no workers yet"
            limit = self.patience or math.inf
        if now - self._empty_since > limit:
            raise ConnectionError(
                f"{state}, and none came in {limit:g} s (`patience=`); {_HOW_TO_RESUME}"
            )
        if now - self._reminded_at > _SECONDS_BETWEEN_REMINDERS:
            self._reminded_at = now
            how_long = "" if math.isinf(limit) else f", for up to {limit:g} s (`patience=`)"
            _log.warning(spell(f"{state}; waiting for one{how_long}"))

    def _copy_overdue(self, job: Any, flights: list[_Flight]) -> None:
        """Give idle workers a copy of what a slow one holds. The time allowed doubles with each."""
        mean_seconds = self._seconds_of_calls / max(self._calls_done, 1)
        least_seconds = min(self.patience or math.inf, _SECONDS_UNTIL_OVERDUE)
        allowed = max(least_seconds, _OVERDUE_RATIO * mean_seconds)
        now = time.monotonic()
        overdue = [x for x in flights if now - x.sent_at > allowed * 2 ** (len(x.futures) - 1)]
        if not overdue:
            return
        tasks_by_worker = self._ask(self.client.processing)
        idle_workers = [worker for worker, tasks in tasks_by_worker.items() if not tasks]
        for flight, worker in zip(overdue, idle_workers, strict=False):
            # The copy brings its own job, since the slow worker may hold the only other.
            copy = functools.partial(flight.call.on, job)
            key = f"copy-{len(flight.futures)}-of-{flight.futures[0].key}"
            flight.futures.append(self._ask(self.client.submit, copy, key=key, workers=[worker]))
            flight.sent_at = now

    def _ask(self, request: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """Make a request of the cluster, and put its ways of failing into words."""
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            return request(*arguments, **keywords)
        except KilledWorker:
            raise ConnectionError(
                "one Dask worker after another died on the same chunk; give them more memory "
                f"or time; {_HOW_TO_RESUME}"
            ) from None
        except Exception as error:
            is_cut_off = isinstance(error, CommClosedError | CancelledError)
            if is_cut_off or self.client.status != "running":
                raise ConnectionError(f"the Dask scheduler is lost; {_HOW_TO_RESUME}") from error
            raise

    def _cancel(self, futures: list[Any]) -> None:
        if futures and self.client.status == "running":
            with contextlib.suppress(OSError):
                self.client.cancel(futures)


def run_calls(
    cluster: Cluster | None, job: Any, calls: Iterable[Call]
) -> Iterator[tuple[int, Any]]:
    """Each call's tile number and result, as it is finished: here, or on a cluster."""
    if cluster is None:
        return ((call.tile_number, call.on(job)) for call in calls)
    return cluster.run(job, iter(calls))


@contextlib.contextmanager
def dask_cluster(scheduler: str | None, patience: float | None) -> Iterator[Cluster | None]:
    """The cluster at an address, or that of the current client, or None.

    Enter this before JAX first computes, so that it leaves the memory of a GPU to the workers.
    """
    with contextlib.ExitStack() as stack:
        client = (
            _current_client() if scheduler is None else stack.enter_context(_connect(scheduler))
        )
        if client is None:
            yield None
            return
        if _PREALLOCATE not in os.environ:
            os.environ[_PREALLOCATE] = "false"
            stack.callback(os.environ.pop, _PREALLOCATE, None)
        yield Cluster(client, patience)


def _current_client() -> Any:
    try:
        return sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return None


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "`scheduler=` needs dask.distributed: install jaxev's 'cluster' extra"
        ) from None
    try:
        return Client(scheduler, set_as_default=False, timeout=15)
    except OSError:
        raise ValueError(f"no Dask scheduler answers at {scheduler}") from None
