"""Telling missing-value codes and spikes from real extremes."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxev.extremes.cautions import Caution
from jaxev.extremes.sieve import is_code as matches
from jaxev.numerics.notes import Note
from jaxev.records.declarations import DEFAULT_FILL

_NINES = [float(f"{'9' * whole}.{'9' * places}") for whole in range(2, 11) for places in range(4)]
CODES = np.array(
    [*_NINES, *np.negative([*_NINES, 9, 9.9, 9.99, 888, 8888, 32767, 32768]), 32767, 65535]
)
FILL_SIZE = 1e19  # NetCDF's fill value, and its like
# A code this many whole ranges away from the rest of the record is no measurement.
_FAR, _FAR_IN_A_LONG_RECORD, LONG = 4.0, 1.0, 500


class DoubtfulCode(ValueError):
    """A value may be a code or may be real, and the result depends on which."""


class Screened(NamedTuple):
    """The count of each code that is to be set aside, and remarks on values that were kept."""

    codes: dict[float, int]
    remarks: list[Note]


def _options(value: float) -> str:
    return f"use `missing=[{value:g}]` to set it aside, or `keep=[{value:g}]` if it is real"


def find_codes(
    values: Float[np.ndarray, " n"],
    name: object,
    missing: Collection[float],
    keep: Collection[float],
) -> Screened:
    """A usual code counts as one only where the rest of the record says that it cannot be real."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    suspect = np.abs(distinct) >= FILL_SIZE
    near = np.flatnonzero(np.abs(distinct) >= 9)
    for code in CODES:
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
            or beyond
            > (_FAR if rest_counts.sum() <= LONG else _FAR_IN_A_LONG_RECORD) * np.ptp(rest)
            or code < 0 <= rest[0]
            or (beyond > 0 and piled)
        ):
            codes[code] = count
        elif piled and count >= 5:
            raise DoubtfulCode(
                f"column {name!r}: {code:g} comes {count} times, "
                "far more than the values around it, "
                f"and may be a code for missing; {_options(code)}"
            )
        elif beyond > 0:
            text = f"{code:g} is the most extreme value of {name!r}, and may be a code"
            remarks.append(Caution.SPIKE.saying(text, f"it is kept: {_options(code)}"))
    return Screened(codes, remarks)


def find_spikes(
    values: Float[np.ndarray, " n"], is_series: bool, keep: Collection[float]
) -> list[Note]:
    """Remarks on a largest or least value that stands alone, in size or, in a series, in time."""
    remarks = []
    for sign in (1, -1) if len(values) >= 10 else ():
        x = sign * values
        top, tops = int(x.argmax()), np.sort(np.partition(x, -4)[-4:])[::-1]
        # Two or three like spikes hide each other, so the widest step among the top four counts.
        step = int(np.argmax(-np.diff(tops)))
        gap, body = tops[step] - tops[step + 1], tops[step + 1] - x.min()
        alone = gap > (0.75 if is_series and len(x) > LONG else 3) * body > 0
        if is_series and len(x) > LONG and not alone:
            # Where values change little from step to step, a lone jump up and back is suspect too.
            smooth = np.corrcoef(x[1:], x[:-1])[0, 1] > 0.9 if body > 0 else False
            beside = x[[i for i in (top - 1, top + 1) if 0 <= i < len(x)]].max()
            alone = smooth and x[top] - beside > max(0.6 * (x[top] - np.median(x)), x.std())
        if alone and not any(matches(values[[top]], value)[0] for value in keep):
            value = float(values[top])
            text = f"{value:g} stands far apart from the other values, and may be a spike"
            remarks.append(Caution.SPIKE.saying(text, f"it is kept: {_options(value)}"))
    return remarks


def set_aside_codes(
    record: pd.DataFrame,
    columns: list[Any],
    missing: Collection[float],
    keep: Collection[float],
    notes: list[Any],
) -> dict[str, int]:
    """Clear these columns of codes, in place, and count each."""
    counts: dict[str, int] = {}
    for name in columns:
        values = pd.to_numeric(record[name], errors="coerce").to_numpy(np.float64, na_value=np.nan)
        real = record.attrs.get("real", {}).get(name, ())
        codes, remarks = find_codes(values, name, missing, [*keep, *real])
        if codes:
            record[name] = record[name].mask(np.isin(values, list(codes)))
        counts |= {f"{code:g} in {name}": count for code, count in codes.items()}
        guessed = [code for code in codes if not np.isclose(code, list(missing)).any()]
        notes += remarks
        for code in guessed:
            text = f"{code:g} in {name!r} is taken as a code for missing ({codes[code]:,} times)"
            notes.append(Caution.CODES.saying(text, f"if it is real, use `keep=[{code:g}]`"))
    return counts


def _ends(values: Float[np.ndarray, "sites time"]) -> tuple[np.ndarray, np.ndarray]:
    return np.fmin.reduce(values, 1, initial=np.inf), np.fmax.reduce(values, 1, initial=-np.inf)


def _may_hold_codes(
    values: Float[np.ndarray, "sites time"], missing: Collection[float]
) -> Bool[np.ndarray, " sites"]:
    least, most = _ends(values)
    found = np.maximum(-least, most) >= FILL_SIZE
    for code in (*CODES, *missing):
        within = (least <= code + 1e-6 * abs(code)) & (most >= code - 1e-6 * abs(code)) & ~found
        if len(sites := np.flatnonzero(within)):
            found[sites] = matches(values[sites], code).any(1)
    return found


def _may_hold_spikes(
    values: Float[np.ndarray, "sites time"], is_series: bool
) -> Bool[np.ndarray, " sites"]:
    """By counts alone, which every site that `find_spikes` remarks on must pass."""
    counts, found = np.count_nonzero(~np.isnan(values), axis=1), np.zeros(len(values), bool)
    long, (least, most) = is_series & (counts > LONG), _ends(values)
    reach = np.where(counts > 0, most - least, 0) / np.where(long, 1.75, 4)
    for beyond, edge, top in ((np.greater, least + reach, most), (np.less, most - reach, least)):
        found |= np.count_nonzero(beyond(values, edge[:, None]), axis=1) <= 3
        if long.any():
            at = (values == top[:, None]).argmax(1)[:, None] + [-1, 1]
            beside = np.take_along_axis(values, at % values.shape[1], 1) - top[:, None]
            jump = np.take_along_axis(beside, np.abs(beside).argmin(1)[:, None], 1)
            nearer = np.count_nonzero(beyond(values, top[:, None] + jump / 0.6), axis=1)
            found |= long & ((2 * nearer >= counts) | np.isnan(jump[:, 0]))
    return found & (counts >= 10)


def screen_sites(
    values: Float[np.ndarray, "sites time"],
    is_series: bool,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
) -> Int[np.ndarray, " sites"]:
    """Clear each site of codes, in place, by the rules for one site; and give its cautions."""
    cautions = np.zeros(len(values), np.int32)
    for site in np.flatnonzero(_may_hold_codes(values, missing)):
        row = values[site]
        if (declared := matches(row, DEFAULT_FILL)).any():
            row[declared], cautions[site] = np.nan, Caution.DECLARED_BAD
        try:
            codes, remarks = find_codes(row, "", missing, keep)
        except DoubtfulCode:
            row[:], cautions[site] = np.nan, Caution.DOUBTFUL_CODE
            continue
        row[np.isin(row, list(codes))] = np.nan
        guessed = any(not np.isclose(code, list(missing)).any() for code in codes)
        cautions[site] |= Caution.CODES * guessed | Caution.SPIKE * bool(remarks)
    for site in np.flatnonzero(_may_hold_spikes(values, is_series)):
        row = values[site]
        cautions[site] |= Caution.SPIKE * bool(find_spikes(row[~np.isnan(row)], is_series, keep))
    return cautions
