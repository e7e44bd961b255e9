"""`jaxev.r_largest`: fits to the r largest values of each year, and a test for choosing r."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxev.distributions import GEV
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.largest import highest_storms
from jaxev.extremes.sample import has_estimate
from jaxev.intervals.curves import Curves
from jaxev.intervals.dispatch import interval
from jaxev.methods.fitting import fit
from jaxev.numerics.checks import require_count
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import warn
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.status import Status
from jaxev.records.blocks import block_years
from jaxev.records.columns import matching_column, numeric_column
from jaxev.records.gridded import Field
from jaxev.records.series import as_seconds
from jaxev.records.timeline import Timeline
from jaxev.records.times import is_dated
from jaxev.workflows.extraction import extract
from jaxev.pipeline.findings import Findings, noted, with_limits
from jaxev.workflows.grid import yearly
from jaxev.workflows.grid.block import screened_series, sites_per_block
from jaxev.workflows.grid.extremes import extract_grid
from jaxev.workflows.grid.plan import Plan
from jaxev.pipeline.grid.tiles import Tiling
from jaxev.pipeline.periods import read_periods
from jaxev.pipeline.settings import Settings
from jaxev.pipeline.site_table import site_table

_MOST_R, _SIGNIFICANCE = 30, 0.05


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Largest(Findings):
    """The fit for each r from 1 up.

    Attributes:
        return_levels: those for the largest r; and `by_r`, those for every one.
        parameters: by r, with the `p_value` of the test that the r-th values follow the model.
        values: each year's, from the most extreme.
    """

    return_levels: pd.DataFrame
    by_r: pd.DataFrame
    parameters: pd.DataFrame
    values: pd.DataFrame
    fits: Estimate
    level: float

    def curves(self) -> Curves:
        return Curves.of(self.fits[-1], level=self.level)

    def describe(self) -> dict[str, str]:
        return {
            "Data": f"up to {self.values.shape[1]} values in each of {len(self.values)} years",
            "Model": "the GEV of the yearly extreme, from the r largest",
            "Interval": f"{100 * self.level:g}% profile",
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: getattr(self, name) for name in ("return_levels", "parameters", "by_r")}

    def shown(self) -> dict[str, pd.DataFrame]:
        return {"Return levels": self.return_levels, "For each r": self.parameters}


def _by_year(data: Any, value: Any, r: int | None, settings: Settings, *codes: Any) -> pd.DataFrame:
    """As an upper tail, from the highest."""
    sign, timed = (
        Orientation(settings.minima).sign,
        isinstance(data, pd.Series) or hasattr(data, "dims") or value is not None,
    )
    if not timed:
        table = pd.DataFrame(data)
        if is_dated(table.index) and not table.index.year.is_unique:
            raise ValueError("this is a series, so name its column with --value")
        if (year := matching_column(table.columns, "year")) is not None:
            table = table.set_index(year)
        numbers = sign * np.column_stack([numeric_column(table, name) for name in table])
        return pd.DataFrame(-np.sort(-numbers, axis=1)[:, :r], table.index).dropna(how="all")
    table, column = site_table(data, value, settings, *codes)
    if not is_dated(table.index):
        raise ValueError(
            "a series needs times; or give a table with a row for each year, and no --value"
        )
    complete = block_years(extract(table, column, settings)[0].times, settings.year_start)
    timeline = Timeline.of_dates(table.index)
    values, years = (
        sign * table[column].to_numpy()[timeline.order],
        block_years(timeline, settings.year_start),
    )
    tops = highest_storms(
        values[None], timeline.seconds, years - years[0], r or 5, as_seconds(settings.separation)
    )
    found = pd.DataFrame(tops[0], np.arange(years[0], years[-1] + 1)).loc[complete]
    found.attrs = {"variable": str(column), "variable_units": table.attrs["units"].get(column)}
    return found


def _entropy_test(values: np.ndarray, r: int, loc: float, scale: float, xi: float) -> float:
    """That the r-th values add to the log-likelihood what they should (Bader, Yan and Zhang 2017)."""
    from scipy.special import digamma, ndtr

    pairs = values[~np.isnan(values[:, r - 1])][:, r - 2 : r]
    if r < 2 or len(pairs) < 5:
        return np.nan
    before, rate = -GEV(loc, scale, xi).log_cdf(pairs).T
    with np.errstate(all="ignore"):
        gaps = before - rate + 1 + (1 + xi) * (np.log(rate) - digamma(r))
        return float(2 * ndtr(-abs(gaps.mean()) / gaps.std(ddof=1) * np.sqrt(len(gaps))))


def _of_sites(plan: Plan, rows: np.ndarray, r: int) -> dict[str, np.ndarray]:
    assert plan.timeline is not None
    live, series, cautions, _ = screened_series(plan, rows)
    found, notes = extract_grid(series, plan, None, None)
    tops = highest_storms(series, plan.timeline.seconds, plan.blocks, r, plan.separation)
    values, (site, item) = (
        np.full((len(rows), *tops.shape[1:]), np.nan),
        np.nonzero(found.rows >= 0),
    )
    year, minima = plan.blocks[found.rows[site, item]], plan.settings.minima
    values[live[site], year] = tops[site, year]
    fits = fit(Orientation(minima).values(values), "r-largest", minima=minima)
    limits, flags = (
        interval(fits, plan.periods, level=plan.settings.level),
        np.zeros(len(rows), np.int32),
    )
    flags[live] = cautions | notes["cautions"]
    loc, scale, xi = fits.params.values()
    tests = [
        _entropy_test(x, r, *own)
        for x, *own in zip(values, fits.sign * loc, scale, xi, strict=True)
    ]
    return fits.params | {
        "return_level": limits.estimate,
        "lower": limits.lower,
        "upper": limits.upper,
        "p_value": np.array(tests),
        "n": fits.n,
        "status": fits.status.astype(np.int8),
        "cautions": flags,
    }


def _on_a_grid(field: Field, r: int, settings: Settings, *reading: Any) -> Any:
    plan = yearly.yearly_plan(field, settings, *reading)
    if plan.kind == "ready" or len(plan.layout.source) > 1:
        raise ValueError("on a grid, the r largest values come from one run of a series with times")
    shape = tuple(field.template.sizes[name] for name in field.sites)
    parts = [
        _of_sites(plan, field.load(tile).reshape(-1, len(field.times)), r)
        for tile in Tiling.of(shape, sites_per_block(plan, len(field.times)), shape).tiles.values()
    ]
    joined = {name: np.concatenate([x[name] for x in parts]) for name in parts[0]}
    maps = yearly.on_sites(field, {k: (("period",)[: x.ndim - 1], x) for k, x in joined.items()})
    about = {
        "r": r,
        "separation": settings.separation,
        "interval": "profile",
        "level": settings.level,
    }
    return yearly.as_maps(
        maps.assign_coords(period=plan.periods),
        field,
        f"Return levels from the {r} largest values",
        about,
    )


def r_largest(
    data: Any,
    value: Any = None,
    r: int | None = None,
    *,
    periods: Any = None,
    level: float = 0.95,
    minima: bool = False,
    separation: str = "48h",
    year_start: int = 1,
    min_coverage: float = 0.8,
    time: str | None = None,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
) -> Any:
    """Return levels from the r largest values of each year, and the fits for every smaller r.

    One site gives `Largest`. A grid gives a Dataset for that r alone, with the test of its r-th values.

    Args:
        data: a series, whose storms are more than the `separation` apart; or with no `value`, a
            table with a row for each year.
        r: by default 5 for a series, and all the columns of a table.
    """
    require_count("r", 1 if r is None else r, 1, _MOST_R)
    settings = Settings(
        model="gev",
        minima=minima,
        separation=separation,
        year_start=year_start,
        min_coverage=min_coverage,
        periods=periods,
        level=level,
    )
    if (field := yearly.as_field(data, value, time)) is not None:
        return _on_a_grid(field, r or 5, settings, time, missing, keep)
    periods = read_periods(periods, GEV)
    sign = Orientation(minima).sign
    with noted() as notes:
        table = _by_year(data, value, r, settings, missing, keep)
        require_count("r", r := table.shape[1], 1, _MOST_R)
        values, every = table.to_numpy(np.float64), np.arange(1, r + 1)
        fits = fit(
            np.where(every <= every[:, None, None], sign * values, np.nan),
            "r-largest",
            minima=minima,
        )
        if not has_estimate(fits.status[-1]):
            raise NoEstimate(f"no estimate: {Status(fits.status[-1]).message}")
        limits, own = interval(fits, periods, level=level), pd.DataFrame({"r": every} | fits.params)
        tests = [
            _entropy_test(values, i, sign * loc, scale, xi)
            for i, loc, scale, xi in own.itertuples(index=False)
        ]
        own = own.assign(
            loglik=fits.loglik, p_value=tests, status=[Status(x).label for x in fits.status]
        )
        if len(failed := own["r"][own["p_value"] < _SIGNIFICANCE]):
            warn(
                f"the model fails its test from r = {failed.iloc[0]}; use a smaller r, or look for a trend"
            )
    found = np.stack([limits.estimate, limits.lower, limits.upper], axis=-1)
    return Largest(
        return_levels=with_limits(found[-1], period=periods),
        by_r=with_limits(found, r=every, period=periods),
        parameters=own,
        values=(sign * table).set_axis([f"r{i}" for i in every], axis=1),
        fits=fits,
        variable=table.attrs.get("variable", ""),
        variable_units=table.attrs.get("variable_units"),
        level=level,
        warnings=notes,
    )
