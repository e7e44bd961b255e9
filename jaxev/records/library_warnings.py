"""Hiding other libraries' warnings about a file's quirks, which a user can do nothing about."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def ignore_warnings(*categories: type[Warning]) -> Iterator[None]:
    """Ignore these kinds of warning during a call to another library.

    Keep the context around that call alone. A `JaxevWarning` is a `UserWarning`, so one that was
    raised inside could be lost.
    """
    with warnings.catch_warnings():
        for category in categories:
            warnings.simplefilter("ignore", category)
        yield
