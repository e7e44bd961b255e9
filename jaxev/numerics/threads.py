"""Running independent steps at the same time, so that one compiles while another is traced."""

from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from threading import Event
from typing import Any, TypeVar

import jax

from jaxev.numerics.devices import is_lone_cpu
from jaxev.numerics.memory import cores
from jaxev.numerics.notes import Note, notes_sent_to, warn
from jaxev.numerics.programs import is_short_process, short_process

Result = TypeVar("Result")

# One for each enclosing call of `concurrently`, which sets it when it wants no more results.
_endings: ContextVar[tuple[Event, ...]] = ContextVar("endings", default=())


def concurrently(*steps: Callable[[], Any]) -> list[Any]:
    """Return the results of steps that do not depend on each other.

    In a short process, whose time goes on compiling, each has a thread. Their notes and errors still
    come in the order of the steps. Anywhere else they run in turn, since a batch fills the cores by
    itself, and an accelerator's memory is budgeted for one program at a time.
    """
    if not is_short_process():
        return [step() for step in steps]
    if cores() == 1 or not is_lone_cpu():
        return [_counted_apart(step) for step in steps]
    # This setting belongs to the thread, so each must be given it.
    x64 = jax.config.read("jax_enable_x64")
    ending = Event()

    def run(step: Callable[[], Result], notes: list[Note]) -> Result:
        _endings.set((*_endings.get(), ending))
        with jax.enable_x64(x64), notes_sent_to(notes.append):
            return _counted_apart(step)

    notes_by_step: list[list[Note]] = [[] for _ in steps]
    results = []
    with ThreadPoolExecutor(len(steps)) as pool:
        try:
            futures = [
                pool.submit(copy_context().run, run, step, notes)
                for step, notes in zip(steps, notes_by_step, strict=True)
            ]
            for future, notes in zip(futures, notes_by_step, strict=True):
                # This waits for the step, so that its notes come before any error.
                future.exception()
                warn(*notes)
                results.append(future.result())
        finally:
            ending.set()
    return results


def stop_if_unwanted() -> None:
    """End a step of `concurrently` after Ctrl-C, or after the failure of an earlier step."""
    if any(ending.is_set() for ending in _endings.get()):
        raise CancelledError


def _counted_apart(step: Callable[[], Result]) -> Result:
    """Run a step with its own count of work, so that its digits cannot depend on the others."""
    with short_process():
        return step()
