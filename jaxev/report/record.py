"""The record with its extremes, and the evidence for its threshold."""

import numpy as np
import pandas as pd

from jaxev.records.exposure import gaps_between
from jaxev.records.extremes import Extremes
from jaxev.records.series import Duration, as_record, as_seconds, year_fraction
from jaxev.report.canvas import Axes, axes_or_new, literal
from jaxev.workflows.fit.censoring import Censoring

_COLUMNS = 2000


def _on_an_axis(times: pd.Index, like: np.ndarray | None = None) -> np.ndarray:
    """Dates; or years, for a model's calendar or for years near 0, which Matplotlib cannot label."""
    as_dates = isinstance(times, pd.DatetimeIndex) and times.min().year > 1000
    if as_dates if like is None else like.dtype.kind == "M":
        return pd.DatetimeIndex(times).tz_localize(None).to_numpy()
    return np.array([time.year for time in times]) + year_fraction(times)


def plot_record(
    series: pd.Series,
    extremes: Extremes | None = None,
    separation: Duration = "48h",
    *,
    ax: Axes | None = None,
) -> Axes:
    """A series with its gaps shaded, and its extremes and threshold. A long one is drawn as its range."""
    record, ax = as_record(series), axes_or_new(ax)
    times = _on_an_axis(record.times)
    gaps = gaps_between(record.timeline.clock, as_seconds(separation))
    if len(times) > _COLUMNS:
        starts = np.flatnonzero(
            np.diff(record.seconds // (record.seconds[-1] / _COLUMNS), prepend=-1)
        )
        ends = (f.reduceat(record.values, starts) for f in (np.minimum, np.maximum))
        ax.vlines(times[starts], *ends, color="0.55", lw=0.6)
    else:
        ax.plot(times, record.values, color="0.55", lw=0.8)
    if len(gaps):
        opens, closes = times[np.searchsorted(record.seconds, gaps.T)]
        spans = list(zip(opens, closes - opens, strict=True))
        ax.broken_barh(
            spans,
            (0, 1),
            transform=ax.get_xaxis_transform(),
            color="C1",
            alpha=0.25,
            lw=0,
            label="gap",
        )
    if extremes is not None:
        ax.plot(
            _on_an_axis(extremes.times, times),
            extremes.values,
            "C3.",
            markersize=4,
            label="extreme",
        )
        if extremes.threshold is not None:
            ax.axhline(extremes.threshold, color="C0", lw=1, label="threshold")
        ax.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
    ax.set_ylabel(literal(record.column))
    return ax


def plot_censored_record(extremes: Extremes, censoring: Censoring, ax: Axes) -> Axes:
    """Dated extremes, of which each censored one is an arrowhead at its bound."""
    times = _on_an_axis(extremes.times)
    levels = np.where(censoring.censored, censoring.bound, extremes.values)
    for chosen, style, label in (
        (~censoring.censored, "C3.", "known"),
        (censoring.under, "C1v", "known only to be under"),
        (censoring.over, "C1^", "known only to be over"),
    ):
        if chosen.any():
            ax.plot(times[chosen], levels[chosen], style, markersize=4, label=label)
    ax.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
    ax.set_ylabel(literal(extremes.column))
    return ax


def plot_stability(table: pd.DataFrame, quantity: str = "xi", *, ax: Axes | None = None) -> Axes:
    """One quantity of `jaxev.threshold_stability`. That of "mean_excess" is the mean residual life plot."""
    ax, rows = axes_or_new(ax), table[quantity].replace([-np.inf, np.inf], np.nan)
    ax.plot(rows.estimate, ".-")
    ax.fill_between(rows.index, rows.lower, rows.upper, alpha=0.2, lw=0)
    # The band widens without limit as the peaks run out, and must not flatten the rest.
    reach = 3 * (rows.upper - rows.lower).head(len(rows) // 2).median()
    if np.isfinite(reach) and reach > 0:
        ax.set_ylim(top=min(ax.get_ylim()[1], rows.estimate.max() + reach))
        ax.set_ylim(bottom=max(rows.lower.min() - reach / 30, rows.estimate.min() - reach))
    ax.set(xlabel="threshold", ylabel=quantity.replace("_", " "))
    return ax
