"""This package's warnings, as text."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from jaxev.numerics.status import JaxevWarning


def warn(*notes: str) -> None:
    for note in notes:
        warnings.warn(note, JaxevWarning, stacklevel=3)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather this package's warnings as text, and let any others through."""
    notes: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", JaxevWarning)
        show = warnings.showwarning

        def keep(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
            if not issubclass(category, JaxevWarning):
                show(message, category, *place, **more)
            elif str(message) not in notes:
                notes.append(str(message))

        warnings.showwarning = keep
        yield notes
