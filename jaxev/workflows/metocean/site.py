"""One site's record with its companions, checked, and the return levels of its main variable."""

import dataclasses
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxev.extremes.sample import has_estimate
from jaxev.metocean.short_term import steepness
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import warn
from jaxev.records.columns import find_column, numeric_column
from jaxev.records.long_tables import merge_rows
from jaxev.records.screening import set_aside_codes
from jaxev.records.units import in_degrees, plain_units
from jaxev.workflows.fit.analysis import Analysis
from jaxev.workflows.extraction import layout_of
from jaxev.workflows.metocean.seas import PeriodFaults, Seas, is_independent, is_period
from jaxev.pipeline.settings import Settings
from jaxev.workflows.fit.calls import analyse
from jaxev.pipeline.site_table import site_table

# The settings that these workflows share with `jaxev.analyse`.
SHARED = (
    *("threshold", "quantile", "separation", "years", "unlisted", "members", "months"),
    *("periods", "level", "resamples", "seed"),
)
_QUANTILE_OF_A_LIST = 0.7


class Site(NamedTuple):
    """`analysis` is None for a list of storms with no length of record."""

    seas: Seas
    analysis: Analysis | None
    settings: Settings
    name: str
    labels: pd.Index
    units: dict[str, str]
    directions: np.ndarray | None

    @property
    def periods(self) -> np.ndarray:
        return (
            np.empty(0)
            if self.analysis is None
            else self.analysis.return_levels.index.to_numpy(float)
        )

    @property
    def columns(self) -> dict[str, np.ndarray]:
        return {self.name: self.seas.values[0]} | {k: x[0] for k, x in self.seas.others.items()}

    def require_analysis(self) -> Analysis:
        if self.analysis is None:
            raise ValueError(
                "the data have no times, so give the length of the record with --years"
            )
        return self.analysis


def _check_periods(
    heights: np.ndarray, periods: np.ndarray, name: str, labels: pd.Index, metres: bool
) -> None:
    calm, bad, steep = (x[0] for x in PeriodFaults.of(heights, periods))
    if bad.any():
        raise ValueError(
            f"periods must be positive, but {name} is {periods[0, bad][0]:g} at {labels[bad][0]}, in "
            f"one of {bad.sum():,} such rows; if that marks a missing value, say so with --missing"
        )
    periods[0, calm] = np.nan
    if steep.any() and metres:
        worst = np.where(steep, steepness(heights[0], periods[0]), 0).argmax()
        warn(
            f"{steep.sum():,} sea states are impossibly steep, beyond 1 in 7, and are kept; check them: "
            f"the worst is {heights[0, worst]:g} m with {name} {periods[0, worst]:g} s, at {labels[worst]}"
        )


def read_site(
    data: Any,
    value: Any,
    companions: Sequence[str],
    options: dict[str, Any],
    missing: Collection[float] = (),
    keep: Collection[float] = (),
    direction: str | None = None,
    periods_in: Collection[str] = (),
) -> Site:
    """`periods_in` names the companions that are wave periods, beside those that look so."""
    if unknown := set(options) - set(SHARED):
        raise ValueError(
            f"unknown option {unknown.pop()!r}; the further options are {', '.join(SHARED)}"
        )
    settings = Settings(**options)
    table, column = site_table(data, value, settings, missing, keep)
    names, units = [find_column(table, x) for x in companions], table.attrs["units"]
    if len({column, *names}) <= len(names):
        raise ValueError("each variable may be named only once")
    table = table.assign(**{x: numeric_column(table, x) for x in names})
    if "reading" not in table.attrs or missing:
        notes: list[str] = []
        set_aside_codes(table, names, missing, keep, notes)
        warn(*notes)
    layout, analysis = layout_of(table, settings), None
    if is_independent(layout) and settings.threshold is None and settings.quantile is None:
        settings = dataclasses.replace(settings, quantile=_QUANTILE_OF_A_LIST)

    def laid_out(column: pd.Series) -> np.ndarray:
        return layout.lay_out(column.to_numpy(np.float64)[None]).reshape(1, -1).copy()

    values = merge_rows(table, column, layout, False)[0].values.reshape(1, -1)
    labels, others = table.index[layout.source.ravel()], {str(x): laid_out(table[x]) for x in names}
    for name, asked in zip(names, companions, strict=True):
        own = others[str(name)]
        if str(units.get(name)).lower().startswith(("degt", "degrees_t", "degree_t")):
            raise ValueError(
                f"{name} is a direction, which has no extremes; give it with --direction"
            )
        if asked in periods_in or is_period(name, units.get(name)):
            _check_periods(
                values, own, str(name), labels, plain_units(units.get(column) or "m") == "m"
            )
        if np.isnan(values + own).all():
            raise ValueError(f"{column} and {name} never overlap: no row, or time, has both")
        if np.nanmin(own) == np.nanmax(own) and asked not in periods_in:
            raise ValueError(f"{name} never changes, so it has no extremes")
    threshold, years = settings.given_threshold, np.nan
    if layout.timeline is not None or settings.years is not None:
        shared = {name: getattr(settings, name) for name in SHARED if name != "resamples"}
        analysis = analyse(table, column, model="gpd", keep=keep, **shared)
        warn(*analysis.warnings)
        if not has_estimate(analysis.fit.status):
            raise NoEstimate(next(x for x in analysis.warnings if x.startswith("no estimate")))
        threshold, years = analysis.extremes.threshold, float(analysis.extremes.years or np.nan)
    elif threshold is None:
        threshold = float(np.nanquantile(values, settings.quantile or _QUANTILE_OF_A_LIST))
    seas = Seas.of(layout, settings, values, others, np.array([threshold]), np.array([years]))
    directions = None
    if direction is not None:
        name = find_column(table, direction)
        directions = laid_out(pd.Series(in_degrees(table[name], units.get(name))))[0]
    known = {str(x): str(units[x]) for x in (column, *names) if units.get(x)}
    return Site(seas, analysis, settings, str(column), labels, known, directions)
