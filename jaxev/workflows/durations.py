"""`jaxev.idf`: intensity-duration-frequency curves that never cross."""

import dataclasses
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import warn
from jaxev.records.gridded import Field
from jaxev.records.series import as_seconds
from jaxev.workflows.fit.analysis import Analysis
from jaxev.pipeline.findings import Findings, noted, warn_of_each, with_limits
from jaxev.workflows.grid import yearly
from jaxev.pipeline.settings import Settings
from jaxev.workflows.fit.calls import analyse

_MOST_DURATIONS, _LARGE_MOVE = 50, 0.1
_ENDS = ["estimate", "lower", "upper"]
Levels = Float[np.ndarray, "3 ... periods durations"]


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IDF(Findings):
    """Levels by `hours` and `period`.

    Attributes:
        intensities: the mean over the duration: an amount an hour, or a rate as the record has it.
        totals: the intensities times the hours.
        analyses: each duration's own, before the curves were made to agree.
    """

    intensities: pd.DataFrame
    totals: pd.DataFrame
    analyses: dict[str, Analysis]
    rates: bool
    name: str

    def describe(self) -> dict[str, str]:
        first = next(iter(self.analyses.values()))
        return {
            "Data": f"{self.name} over {', '.join(self.analyses)}: {first.extremes.describe()}",
            "Model": f"{first.fit.model} by {first.method} at each duration, made to agree across them",
            "Interval": f"{100 * first.settings.level:g}% " * (first.interval != "none")
            + first.interval,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"intensities": self.intensities, "totals": self.totals}

    def shown(self) -> dict[str, pd.DataFrame]:
        if self.rates:
            return {"Means over each duration": self.intensities}
        return {"Intensities, as amounts an hour": self.intensities, "Totals": self.totals}

    def table(self) -> pd.DataFrame:
        named = {"intensity": self.intensities, "total": self.totals}
        return pd.concat(named, names=["quantity"]).reset_index(0).reset_index(drop=True)


def consistent(intensities: Levels, hours: Float[np.ndarray, " durations"]) -> Levels:
    """The nearest curves, in their largest ratio, whose intensity falls and whose total rises with
    duration. Curves that do so already are unchanged, and those that were in order stay so."""
    known = np.isfinite(intensities) & (intensities > 0)
    logs = np.log(np.where(known, intensities, np.nan))
    floor, ceiling = logs, logs
    for j, fall in enumerate(np.log(hours / hours[:, None])):
        own = logs[..., j, None]
        floor, ceiling = (
            np.fmax(floor, own - fall.clip(0)),
            np.fmin(ceiling, own - fall.clip(None, 0)),
        )
    middle, lower, upper = np.where(known, np.exp((floor + ceiling) / 2), intensities.clip(0))
    return np.array([middle, np.minimum(lower, middle), np.maximum(upper, middle)])


def _hours(durations: str | Sequence[str]) -> dict[str, float]:
    names = durations.split(",") if isinstance(durations, str) else durations
    found = {as_seconds(x, "a duration") / 3600: str(x).strip() for x in names}
    if not 2 <= len(found) <= _MOST_DURATIONS or 0 in found:
        raise ValueError(f"give 2 to {_MOST_DURATIONS} durations, such as --durations 1h,6h,24h")
    return {found[x]: x for x in sorted(found)}


def duration_columns(columns: Sequence[Any]) -> list[str]:
    """Those that are named as durations are, such as "6h"."""
    found = []
    for name in columns:
        with suppress(ValueError):
            found += [name] * (str(name)[:1].isdigit() and as_seconds(name) > 0)
    return found


def _at_a_site(
    data: Any, value: Any, hours: dict[str, float], window: str | None, rates: bool, **options: Any
) -> IDF:
    with noted() as notes:
        analyses = {
            x: analyse(data, value, **dict(options, **{window: x}))
            if window
            else analyse(data, next(c for c in data if str(c).strip() == x), **options)
            for x in hours
        }
        warn_of_each(analyses)
        first, lengths = next(iter(analyses.values())), np.array(list(hours.values()))
        if (first.extremes.values if first.record is None else first.record).min() < 0:
            raise ValueError("intensities cannot be negative; for such data use --running-mean")
        periods = first.return_levels.index
        own = np.array([x.return_levels[_ENDS].reindex(periods) for x in analyses.values()]).T
        if np.isnan(own[0]).all():
            raise NoEstimate("no duration has an estimate: " + "; ".join(first.warnings))
        own = own / (1 if rates else lengths)
        found = consistent(own, lengths)
        if (np.abs(found[0] - own[0]) > _LARGE_MOVE * own[0]).any():
            warn(
                "the durations' own fits disagree, and some levels were moved by over a tenth so that "
                "the curves do not cross; a prior on the shape, such as --prior rain, steadies them"
            )
    return IDF(
        intensities=with_limits(found.T, hours=lengths, period=periods),
        totals=with_limits((found * lengths).T, hours=lengths, period=periods),
        analyses=analyses,
        rates=rates,
        name=str(first.extremes.column) if window else "the maxima",
        seed=first.settings.seed,
        warnings=notes,
    )


def _on_a_grid(
    field: Field, hours: dict[str, float], window: str, chosen: Settings, *reading: Any
) -> Any:
    results, rates = {}, window == "running_mean"
    for name, length in hours.items():
        changed: Any = {window: name}
        plan = yearly.yearly_plan(field, dataclasses.replace(chosen, **changed), *reading)
        results[length] = yearly.fit_yearly(yearly.yearly_extremes(plan, field), chosen, reading[2])
    maps = yearly.side_by_side(results, "hours", names := ["return_level", "lower", "upper"])
    own = (
        (maps[names] / (1 if rates else maps["hours"])).to_array().transpose(..., "period", "hours")
    )
    units = field.template.attrs.get("units")
    for name, x in zip(
        names, own.copy(data=consistent(own.values, own["hours"].values)), strict=True
    ):
        meaning = maps[name].attrs["long_name"].replace("return level", "intensity")
        maps[name] = x.drop_vars("variable").drop_attrs(deep=False).assign_attrs(long_name=meaning)
        maps[name].attrs |= {"units": units + " h-1" * (not rates)} if units else {}
    about = {name: results[length].attrs[name] for name in ("model", "interval", "level")}
    return yearly.as_maps(maps, field, "Intensities", about)


def idf(
    data: Any,
    value: Any = None,
    durations: str | Sequence[str] | None = None,
    *,
    rates: bool = False,
    model: str = "gev",
    time: str | None = None,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
    **settings: Any,
) -> Any:
    """Intensity-duration-frequency curves: an `IDF` for one site, and a Dataset for a grid.

    Args:
        data: a series or a grid; or a table of yearly maxima whose columns are named as durations.
        durations: such as "1h,6h,24h". Each must be a whole number of the record's steps.
        rates: the values are rates, such as mm/h or a flow, and not the amount in each step.
        settings: as for `analyse`.
    """
    chosen = Settings(model=model, **settings)
    if chosen.minima or chosen.running_mean or chosen.running_total:
        raise ValueError("these curves are of maxima, and take their windows from the durations")
    window: Any = "running_mean" if rates else "running_total"
    if value is None and len(named := duration_columns(getattr(data, "columns", ()))) > 1:
        durations, window = durations or named, None
        if lacking := set(_hours(durations)) - {str(x).strip() for x in named}:
            raise ValueError(f"the table has no column {lacking.pop()!r}, only {', '.join(named)}")
    hours = _hours(durations or ())
    if (field := yearly.as_field(data, value, time)) is not None:
        return _on_a_grid(field, hours, window, chosen, time, missing, keep)
    options = {"model": model, "missing": missing, "keep": keep}
    return _at_a_site(data, value, hours, window, rates, **options, **settings)
