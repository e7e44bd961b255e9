"""Return level against period, with its band and the observations."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxev.estimates.estimate import Estimate
from jaxev.intervals.dispatch import interval
from jaxev.methods.predictive.levels import predictive_level
from jaxev.numerics.types import Numeric
from jaxev.pipeline.predictive import PredictiveBasis
from jaxev.pipeline.results import LIMITS, PREDICTIVE
from jaxev.report.canvas import Axes, axes_or_new, draw_band
from jaxev.report.observations import Observations
from jaxev.workflows.levels.censoring import Censoring

_MOST_NAMED_BOUNDS = 3
_PERIOD_COUNT = 14
# These are in units of the range of the curve and the observations. An unbounded band is cut far
# outside the view, and the view follows a wide band only a little way.
_FAR_OUTSIDE = 50
_FURTHEST_VIEW = 1.5
_MARGIN = 0.03


def observed_periods(result: Estimate) -> pd.Series:
    """Return each known extreme, indexed by the return period of its plotting position.

    Censored values are left out, though they bear on the positions of the others.
    """
    observations = Observations.of(result)
    periods = 1 / (_extremes_a_year(result) * (1 - observations.positions))
    values = pd.Series(result.sign * observations.values, pd.Index(periods, name="period"))
    return values[observations.is_exact]


def shown_periods(result: Estimate) -> tuple[float, float]:
    """Return the periods of the plotting positions of a sample's least and largest values."""
    count = int(result.n)
    rate = _extremes_a_year(result)
    return (count + 1) / count / rate, (count + 1) / rate


def _extremes_a_year(result: Estimate) -> float:
    return float(result.sample.rate) if result.uses_threshold else 1.0


def return_level_table(
    result: Estimate,
    periods: Numeric | None = None,
    method: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Tabulate one sample's return levels and their limits.

    Args:
        result: A fit or a posterior.
        periods: The return periods, in years. By default they run from the shortest in the sample
            to five times the longest, and to at least 100 years.
        method: The method of the interval, as for `jaxev.interval`.
        **options: Any other arguments of `jaxev.interval`, such as `level`.

    Returns:
        `estimate`, `lower`, `upper` and `predictive`, indexed by `period`. `attrs["interval"]` names
        the method, and `attrs["predictive"]` says what the predictive level rests on.

    Example:
        >>> import jaxev
        >>> table = jaxev.return_level_table(jaxev.goda_sample().fit(), [50], "profile")
        >>> round(float(table.loc[50, "estimate"]), 2), table.attrs["interval"]
        (8.34, '95% profile')
    """
    result.require_one()
    if periods is None:
        shortest, longest = shown_periods(result)
        periods = np.geomspace(1.5 * shortest, max(100, 5 * longest), _PERIOD_COUNT)
    limits = interval(result, np.ravel(periods), method, **options)
    columns = {name: np.asarray(getattr(limits, name)) for name in LIMITS}
    table = pd.DataFrame(columns, pd.Index(np.asarray(limits.periods), name="period"))
    table[PREDICTIVE] = np.asarray(predictive_level(result, np.ravel(periods), options.get("at")))
    table.attrs[PREDICTIVE] = PredictiveBasis.of(result).words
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
    """Draw `return_level_table` with the observations. An unbounded band runs off the plot.

    Censored values are not points: a dashed line marks each of their bounds, and the known values
    take the historical plotting positions of Hirsch and Stedinger (1987).

    Args:
        result: One sample's fit or posterior.
        periods: The return periods, in years, as for `return_level_table`.
        method: The method of the interval, as for `jaxev.interval`.
        ax: The axes to draw on. By default they are those of a new figure.
        **options: Any other arguments of `jaxev.interval`, such as `level`.

    Returns:
        The axes.
    """
    table = return_level_table(result, periods, method, **options)
    observed = observed_periods(result)
    censoring = Censoring.of_fit(result)

    ax = axes_or_new(ax)
    label = PredictiveBasis.of(result).label
    # A posterior's estimate is its predictive level.
    is_one_curve = np.allclose(table["estimate"], table[PREDICTIVE], atol=0, equal_nan=True)
    (line,) = ax.plot(table["estimate"], label=label if is_one_curve else "estimate")
    ax.plot(observed, "k.", markersize=4, label="observed")
    _draw_bounds(ax, censoring)
    if not is_one_curve:
        ax.plot(table[PREDICTIVE], "--", color=line.get_color(), label=label)
    bounds = censoring.bound[censoring.censored]
    drawn_levels = np.concatenate(
        [table["estimate"].dropna(), table[PREDICTIVE].dropna(), observed, bounds]
    )
    _draw_interval(ax, table, drawn_levels, line.get_color())
    ax.set(xscale="log", xlabel="return period (years)", ylabel="return level")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.legend(frameon=False)
    return ax


def _draw_bounds(ax: Axes, censoring: Censoring) -> None:
    groups = censoring.groups()
    for place, (count, side, bound) in enumerate(groups):
        label = None
        if len(groups) <= _MOST_NAMED_BOUNDS:
            label = f"{count:,} known only to be {side} {bound:,.7g}"
        elif place == 0:
            label = "bounds of censored values"
        ax.axhline(bound, color="C1", ls="--", lw=0.8, label=label)


def _draw_interval(
    ax: Axes, table: pd.DataFrame, drawn_levels: Float[np.ndarray, " levels"], color: str
) -> None:
    """Draw the band, and set the view so that a very wide one does not flatten the rest."""
    least = drawn_levels.min()
    most = drawn_levels.max()
    span = most - least
    limits = table[["lower", "upper"]].clip(least - _FAR_OUTSIDE * span, most + _FAR_OUTSIDE * span)
    label = table.attrs["interval"]
    draw_band(ax, table.index, limits["lower"], limits["upper"], color=color, label=label)

    everything = np.append(drawn_levels, limits.to_numpy())
    bottom = max(np.nanmin(everything) - _MARGIN * span, least - _FURTHEST_VIEW * span)
    top = min(np.nanmax(everything) + _MARGIN * span, most + _FURTHEST_VIEW * span)
    ax.set_ylim(bottom, top)
