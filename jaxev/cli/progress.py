"""Showing that a run is alive, and how far it has got."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console

SECONDS_BETWEEN_LINES = 10.0


def printable(text: object) -> str:
    """Text from a user's file, without the control codes that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in str(text))


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[..., None]]:
    """A function to call with (done, total). It draws a bar on a terminal, and lines in a log.

    Both go on by themselves, since much of a first run is compiling, which has no steps to count.
    """
    console = Console(stderr=True)
    finished = threading.Event()
    start = time.monotonic()
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    task = bar.add_task(description, total=None)
    state = description

    def show(done: int, total: int, doing: str = description) -> None:
        nonlocal state
        bar.update(task, completed=done, total=total, description=printable(doing))
        state = f"{printable(doing)}: {done} of {total}"

    def log() -> None:
        while not console.is_terminal and not finished.wait(SECONDS_BETWEEN_LINES):
            print(f"{state} ({time.monotonic() - start:.0f} s)", file=sys.stderr, flush=True)

    logger = threading.Thread(target=log, daemon=True)
    logger.start()
    try:
        with bar:
            yield show
    finally:
        finished.set()
        logger.join()
