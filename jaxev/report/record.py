"""The record with its extremes, and the evidence for its threshold."""

import numpy as np
import pandas as pd

from jaxev.records.exposure import gaps_between
from jaxev.records.extremes import Extremes
from jaxev.records.series import Duration, Record, as_record, as_seconds, year_fraction
from jaxev.report.canvas import Axes, axes_or_new, draw_band, literal
from jaxev.workflows.levels.censoring import Censoring

# A longer record is drawn as its range in each of this many equal spans of time.
_MOST_POINTS = 2000
# Matplotlib cannot label dates that are near the year 0.
_FIRST_YEAR_AS_A_DATE = 1001


def plot_record(
    series: pd.Series,
    extremes: Extremes | None = None,
    separation: Duration = "48h",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw a series with its gaps shaded, and with any extremes and their threshold.

    Args:
        series: The values, indexed by their times. A long series is drawn as its range.
        extremes: The extremes that were drawn from it.
        separation: The separation of storms. It decides which breaks in the record are gaps.
        ax: The axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.
    """
    record = as_record(series)
    as_dates = _can_be_dates(record.times)
    times = _axis_positions(record.times, as_dates)
    ax = axes_or_new(ax)
    _draw_series(ax, record, times)
    _shade_gaps(ax, record, times, separation)
    if extremes is not None:
        extreme_times = _axis_positions(extremes.times, as_dates)
        ax.plot(extreme_times, extremes.values, "C3.", markersize=4, label="extreme")
        if extremes.threshold is not None:
            ax.axhline(extremes.threshold, color="C0", lw=1, label="threshold")
        _legend_above(ax)
    ax.set_ylabel(literal(record.column))
    return ax


def _can_be_dates(times: pd.Index) -> bool:
    return isinstance(times, pd.DatetimeIndex) and times.min().year >= _FIRST_YEAR_AS_A_DATE


def _axis_positions(times: pd.Index, as_dates: bool) -> np.ndarray:
    """Dates; or else years with their fractions, as for a climate model's calendar."""
    if as_dates:
        return pd.DatetimeIndex(times).tz_localize(None).to_numpy()
    return np.array([time.year for time in times]) + year_fraction(times)


def _draw_series(ax: Axes, record: Record, times: np.ndarray) -> None:
    if len(times) <= _MOST_POINTS:
        ax.plot(times, record.values, color="0.55", lw=0.8)
        return
    span_numbers = record.seconds // (record.seconds[-1] / _MOST_POINTS)
    starts = np.flatnonzero(np.diff(span_numbers, prepend=-1))
    least = np.minimum.reduceat(record.values, starts)
    most = np.maximum.reduceat(record.values, starts)
    ax.vlines(times[starts], least, most, color="0.55", lw=0.6)


def _shade_gaps(ax: Axes, record: Record, times: np.ndarray, separation: Duration) -> None:
    gaps = gaps_between(record.timeline.clock, as_seconds(separation))
    if not len(gaps):
        return
    starts, ends = times[np.searchsorted(record.seconds, gaps.T)]
    ax.broken_barh(
        list(zip(starts, ends - starts, strict=True)),
        (0, 1),
        transform=ax.get_xaxis_transform(),
        color="C1",
        alpha=0.25,
        lw=0,
        label="gap",
    )


def _legend_above(ax: Axes) -> None:
    ax.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1))


def plot_censored_record(extremes: Extremes, censoring: Censoring, ax: Axes) -> Axes:
    """Draw dated extremes, each censored one as an arrowhead at its bound, and return the axes."""
    times = _axis_positions(extremes.times, _can_be_dates(extremes.times))
    levels = np.where(censoring.censored, censoring.bound, extremes.values)
    for is_of_this_kind, marker, label in (
        (~censoring.censored, "C3.", "known"),
        (censoring.under, "C1v", "known only to be under"),
        (censoring.over, "C1^", "known only to be over"),
    ):
        if is_of_this_kind.any():
            ax.plot(times[is_of_this_kind], levels[is_of_this_kind], marker, ms=4, label=label)
    _legend_above(ax)
    ax.set_ylabel(literal(extremes.column))
    return ax


def plot_stability(table: pd.DataFrame, quantity: str = "xi", *, ax: Axes | None = None) -> Axes:
    """Draw one quantity of a fit against its threshold, with its band.

    Args:
        table: The result of `jaxev.threshold_stability`.
        quantity: One of its quantities, such as "xi", "modified_scale" or "return_level".
            "mean_excess" gives the mean residual life plot.
        ax: The axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.
    """
    rows = table[quantity].replace([-np.inf, np.inf], np.nan)
    ax = axes_or_new(ax)
    ax.plot(rows["estimate"], ".-")
    draw_band(ax, rows.index, rows["lower"], rows["upper"])
    # The band widens without limit as the peaks run out, and must not flatten the rest.
    widths = rows["upper"] - rows["lower"]
    usual_width = widths.head(len(rows) // 2).median()
    if np.isfinite(usual_width) and usual_width > 0:
        _, top = ax.get_ylim()
        top = min(top, rows["estimate"].max() + 3 * usual_width)
        bottom = rows["lower"].min() - usual_width / 10
        bottom = max(bottom, rows["estimate"].min() - 3 * usual_width)
        ax.set_ylim(bottom, top)
    ax.set(xlabel="threshold", ylabel=quantity.replace("_", " "))
    return ax
