"""Argument checks whose errors name the bad value and what was expected."""

from collections.abc import Callable, Collection

import numpy as np

from jaxev.numerics.arrays import Numeric, is_resident, is_traced

# Resamples, draws or replicates: more would add no accuracy that the data could support.
MOST_REPEATS = 1_000_000


def require(value: Numeric, holds: Callable[[np.ndarray], Numeric], expected: str) -> None:
    """Raise a ValueError unless `holds` is true of every element of `value`.

    The message is `expected`, followed by the first bad element. A value that is traced, or an
    array on a device, is not checked.
    """
    if is_traced(value) or (is_resident(value) and value.ndim):
        return
    array = np.asarray(value)
    bad_values = array[~np.asarray(holds(array))]
    if bad_values.size:
        raise ValueError(f"{expected}, not {bad_values.flat[0]:g}")


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise a ValueError unless the value is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")


def require_level(level: float) -> None:
    """Raise a ValueError unless a confidence level is one number between 0 and 1."""
    if np.ndim(level) != 0 or not 0 < level < 1:
        raise ValueError(f"level must be one number between 0 and 1, such as 0.95, not {level!r}")


def require_count(name: str, value: object, least: int, most: float = np.inf) -> None:
    """Raise a ValueError unless the value is a whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if value > most:
        raise ValueError(f"{name} is {value:,}, beyond the limit of {most:,}")


def require_broadcast(name: str, value: Numeric, shape: tuple[int, ...]) -> None:
    """Raise a ValueError unless the value broadcasts to this shape."""
    try:
        np.broadcast_to(np.empty(np.shape(value), bool), shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {np.shape(value)}; expected a number or shape {shape}"
        ) from None
