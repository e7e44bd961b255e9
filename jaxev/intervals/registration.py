"""`jaxev.register`, for whatever a user can add by name."""

from typing import Any

from jaxev.intervals.base import IntervalMethod
from jaxev.intervals.registry import register_interval, resolve_interval
from jaxev.methods.base import Method
from jaxev.methods.registry import register_method, resolve_method
from jaxev.models.registry import Added, register_model


def register(model: Added) -> Added:
    """Make a family, a model, a method or an interval method known by its `name`.

    Use it as a decorator on the class, or call it on an instance that has options of its own.

    Args:
        model: A subclass of `Maxima` or `Peaks`; or a subclass or instance of `Model`, `Method` or
            `IntervalMethod`.

    Returns:
        Its argument, unchanged.

    Raises:
        ValueError: For anything else, or for the name of one of jaxev's own.

    Example:
        >>> import jaxev
        >>> @register
        ... class ExpectedDelta(jaxev.Delta):
        ...     name = "expected-delta"
        ...
        ...     def __init__(self):
        ...         super().__init__("expected")
        >>> jaxev.interval(jaxev.goda_sample().fit(), 50, "expected-delta").method
        'expected-delta'
    """
    addition: Any = model
    kind = addition if isinstance(addition, type) else type(addition)
    if issubclass(kind, Method):
        register_method(resolve_method(addition))
    elif issubclass(kind, IntervalMethod):
        register_interval(resolve_interval(addition))
    else:
        register_model(addition)
    return model
