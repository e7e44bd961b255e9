"""Telling missing-value codes and spikes from real extremes."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_NINES = [float(f"{'9' * whole}.{'9' * places}") for whole in range(2, 11) for places in range(4)]
_CODES = np.array(
    [*_NINES, *np.negative([*_NINES, 9, 9.9, 9.99, 888, 8888, 32767, 32768]), 32767, 65535]
)
_FILL_SIZE = 1e19  # NetCDF's fill value, and its like
# A code this many whole ranges away from the rest of the record is no measurement.
_FAR = 4.0


class Screened(NamedTuple):
    """The count of each code that is to be set aside, and remarks on values that were kept."""

    codes: dict[float, int]
    remarks: list[str]


def matches(values: Float[np.ndarray, " n"], code: float) -> np.ndarray:
    """Close enough that a code stored in single precision is still found."""
    return np.abs(values - code) <= 2e-7 * abs(code)


def _options(value: float) -> str:
    return f"use --missing={value:g} to set it aside, or --keep={value:g} if it is real"


def find_codes(
    values: Float[np.ndarray, " n"],
    name: object,
    missing: Collection[float],
    keep: Collection[float],
) -> Screened:
    """A usual code counts as one only where the rest of the record says that it cannot be real."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    suspect = np.abs(distinct) >= _FILL_SIZE
    near = np.flatnonzero(np.abs(distinct) >= 9)
    for code in _CODES:
        places = near[
            np.searchsorted(distinct[near], code - 1e-3 * abs(code)) : np.searchsorted(
                distinct[near], code + 1e-3 * abs(code)
            )
        ]
        suspect[places] |= matches(distinct[places], code)
    declared, kept = (
        np.any([matches(distinct, x) for x in given] or [np.zeros(len(distinct), bool)], 0)
        for given in (missing, keep)
    )
    suspect &= ~kept & ~declared
    rest, rest_counts = distinct[~suspect & ~declared], counts[~suspect & ~declared]
    codes, remarks = (
        dict(zip(distinct[declared].tolist(), counts[declared].tolist(), strict=True)),
        [],
    )
    for code, count in zip(distinct[suspect].tolist(), counts[suspect].tolist(), strict=True):
        beyond = max(code - rest[-1], rest[0] - code) if len(rest) else np.inf
        neighbours = rest_counts[np.abs(rest - code) <= 0.1 * abs(code)].sum()
        piled = count >= 3 * (neighbours + 1)
        if (
            not len(rest)
            or beyond > _FAR * np.ptp(rest)
            or code < 0 <= rest[0]
            or (beyond > 0 and piled)
        ):
            codes[code] = count
        elif piled and count >= 5:
            raise ValueError(
                f"column {name!r}: {code:g} comes {count} times, "
                "far more than the values around it, "
                f"and may be a code for missing; {_options(code)}"
            )
        elif beyond > 0:
            remarks.append(
                f"{code:g} is the most extreme value of {name!r}, "
                f"and may be a code; it is kept: {_options(code)}"
            )
    return Screened(codes, remarks)


def find_spikes(
    values: Float[np.ndarray, " n"], is_series: bool, keep: Collection[float]
) -> list[str]:
    """Remarks on a largest or least value that stands alone, in size or, in a series, in time."""
    remarks = []
    for sign in (1, -1) if len(values) >= 10 else ():
        x = sign * values
        top, tops = int(x.argmax()), np.sort(np.partition(x, -4)[-4:])[::-1]
        # Two or three like spikes hide each other, so the widest step among the top four counts.
        step = int(np.argmax(-np.diff(tops)))
        gap, body = tops[step] - tops[step + 1], tops[step + 1] - x.min()
        alone = gap > (0.75 if is_series and len(x) > 500 else 3) * body > 0
        if is_series and len(x) > 500 and not alone:
            # Where values change little from step to step, a lone jump up and back is suspect too.
            smooth = np.corrcoef(x[1:], x[:-1])[0, 1] > 0.9 if body > 0 else False
            beside = x[[i for i in (top - 1, top + 1) if 0 <= i < len(x)]].max()
            alone = smooth and x[top] - beside > 0.6 * (x[top] - np.median(x))
        if alone and not any(matches(values[[top]], value)[0] for value in keep):
            value = float(values[top])
            remarks.append(
                f"{value:g} stands far apart from the other values, "
                f"and may be a spike; it is kept: {_options(value)}"
            )
    return remarks
