"""Running independent steps at the same time, so that one compiles while another is traced."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any

import jax

from jaxev.numerics.devices import cores, is_lone_cpu
from jaxev.numerics.notes import Note, notes_sent_to, warn
from jaxev.numerics.programs import is_short_process, short_process


def concurrently(*steps: Callable[[], Any]) -> list[Any]:
    """Return the results of steps that do not depend on each other.

    In a short process, whose time goes on compiling, each has a thread. Their notes and errors still
    come in the order of the steps. Anywhere else they run in turn, since a batch fills the cores by
    itself, and an accelerator's memory is budgeted for one program at a time.
    """
    if not is_short_process() or cores() == 1 or not is_lone_cpu():
        return [step() for step in steps]
    # This setting belongs to the thread, so each must be given it.
    x64 = jax.config.read("jax_enable_x64")

    def run(step: Callable[[], Any], notes: list[Note]) -> Any:
        # Each step counts its own work, so that its digits cannot depend on which is first.
        with jax.enable_x64(x64), notes_sent_to(notes.append), short_process():
            return step()

    notes_by_step: list[list[Note]] = [[] for _ in steps]
    with ThreadPoolExecutor(len(steps)) as pool:
        futures = [
            pool.submit(copy_context().run, run, step, notes)
            for step, notes in zip(steps, notes_by_step, strict=True)
        ]
    results = []
    for future, notes in zip(futures, notes_by_step, strict=True):
        warn(*notes)
        results.append(future.result())
    return results
