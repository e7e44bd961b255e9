"""Hiding other libraries' warnings about a file's quirks, which a user can do nothing about."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from jaxev.numerics.status import JaxevWarning


@contextmanager
def ignore_warnings(*categories: type[Warning]) -> Iterator[None]:
    """Ignore these kinds of warning during a call to another library, but never a `JaxevWarning`.

    Python's filters are shared by all threads, and another may raise a note meanwhile. So the
    filters that apply to jaxev's own warnings stay in front.
    """
    with warnings.catch_warnings():
        filters: list[tuple] = warnings.filters  # type: ignore[assignment]
        own_filters = []
        for action, message, category, module, line in filters:
            if issubclass(JaxevWarning, category):
                own_filters.append((action, message, JaxevWarning, module, line))
        filters[:0] = [
            *own_filters,
            ("default", None, JaxevWarning, None, 0),
            *(("ignore", None, category, None, 0) for category in categories),
        ]
        yield
