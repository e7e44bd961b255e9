"""Return level against period, with its band and the observations."""

from typing import Any

import numpy as np
import pandas as pd

from jaxev.estimates.estimate import Estimate
from jaxev.intervals.dispatch import interval
from jaxev.numerics.types import Numeric
from jaxev.report.canvas import Axes, axes_or_new, require_one
from jaxev.report.observations import Observations
from jaxev.workflows.fit.censoring import Censoring

_MOST_NAMED_BOUNDS = 3


def observed_periods(result: Estimate) -> pd.Series:
    """Each known extreme, indexed by the period of its plotting position. Censored ones have none."""
    seen = Observations.of(result)
    rate = float(result.sample.rate) if result.uses_threshold else 1.0
    periods = pd.Index(1 / (rate * (1 - seen.positions)), name="period")
    return pd.Series(result.sign * seen.values, periods)[seen.is_exact]


def shown_periods(result: Estimate) -> tuple[float, float]:
    """The shortest and the longest period that a sample of this size says something of."""
    n = int(result.n)
    rate = float(result.sample.rate) if result.uses_threshold else 1.0
    return (n + 1) / n / rate, (n + 1) / rate


def _draw_censoring(ax: Axes, censoring: Censoring) -> None:
    groups = censoring.groups()
    for place, (count, side, bound) in enumerate(groups):
        label: str | None = f"{count:,} known only to be {side} {bound:,.7g}"
        if len(groups) > _MOST_NAMED_BOUNDS:
            label = "bounds of censored values" if place == 0 else None
        ax.axhline(bound, color="C1", ls="--", lw=0.8, label=label)


def return_level_table(
    result: Estimate,
    periods: Numeric | None = None,
    method: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """`estimate`, `lower` and `upper` by period. Options are those of `jaxev.interval`."""
    require_one(result)
    if periods is None:
        shortest, longest = shown_periods(result)
        periods = np.geomspace(1.5 * shortest, max(100, 5 * longest), 14)
    limits = interval(result, np.ravel(periods), method, **options)
    columns = {name: np.asarray(getattr(limits, name)) for name in ("estimate", "lower", "upper")}
    table = pd.DataFrame(columns, pd.Index(np.asarray(limits.periods), name="period"))
    table.attrs["interval"] = f"{100 * limits.level:g}% {limits.method}"
    return table


def plot_return_levels(
    result: Estimate,
    periods: Numeric | None = None,
    method: str | None = None,
    *,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw `return_level_table`, and return the axes. An unbounded band runs off the plot.

    Censored values are not points: a dashed line marks each of their bounds, and the known values
    take the historical plotting positions of Hirsch and Stedinger (1987).
    """
    table, observed = (
        return_level_table(result, periods, method, **options),
        observed_periods(result),
    )
    ax = axes_or_new(ax)
    name = "predictive level" if result.is_posterior else "estimate"
    (line,) = ax.plot(table.estimate, label=name)
    ax.plot(observed, "k.", markersize=4, label="observed")
    censoring = Censoring.of_fit(result)
    _draw_censoring(ax, censoring)
    core = np.concatenate([table.estimate.dropna(), observed, censoring.bound[censoring.censored]])
    span = np.ptp(core)
    shown = np.clip(table[["lower", "upper"]], core.min() - 50 * span, core.max() + 50 * span)
    ax.fill_between(
        table.index,
        *shown.T.to_numpy(),
        color=line.get_color(),
        alpha=0.2,
        lw=0,
        label=table.attrs["interval"],
    )
    ends = np.concatenate([core, shown.stack().dropna()])
    ax.set_ylim(
        max(ends.min() - 0.03 * span, core.min() - 1.5 * span),
        min(ends.max() + 0.03 * span, core.max() + 1.5 * span),
    )
    ax.set(xscale="log", xlabel="return period (years)", ylabel="return level")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.legend(frameon=False)
    return ax
