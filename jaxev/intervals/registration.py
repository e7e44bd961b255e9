"""`jaxev.register`, for whatever a user can add by name."""

from typing import Any

from jaxev.intervals.base import IntervalMethod
from jaxev.intervals.registry import register_interval, resolve_interval
from jaxev.methods.base import Method
from jaxev.methods.registry import register_method, resolve_method
from jaxev.models.registry import Added, register_model


def register(model: Added) -> Added:
    """Make a family, a model, a method or a method of interval known by its `name`.

    Use it as a decorator on the class, or call it on an instance that has options of its own.

    Raises:
        ValueError: for anything else, or for the name of one of jaxev's own.
    """
    added: Any = model
    kind = added if isinstance(added, type) else type(added)
    if issubclass(kind, Method):
        register_method(resolve_method(added))
    elif issubclass(kind, IntervalMethod):
        register_interval(resolve_interval(added))
    else:
        register_model(added)
    return model
