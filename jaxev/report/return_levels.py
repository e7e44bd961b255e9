"""Return level against period, with its band and the observations."""

from typing import Any

import numpy as np
import pandas as pd

from jaxev.inference.fit_result import Fit
from jaxev.inference.model_fit import ModelFit
from jaxev.inference.posteriors.posterior import Posterior
from jaxev.intervals.dispatch import interval
from jaxev.numerics.types import Numeric
from jaxev.report.canvas import Axes, axes_or_new, require_one


def observed_periods(result: Fit | Posterior | ModelFit) -> pd.Series:
    """Each extreme, indexed by the period of its plotting position, rank / (n + 1)."""
    n, rate = int(result.n), float(result.sample.rate) if result.uses_threshold else 1.0
    periods = pd.Index((n + 1) / np.arange(n, 0, -1) / rate, name="period")
    return pd.Series(result.sign * np.asarray(result.sample.values)[:n], periods)


def return_level_table(
    result: Fit | Posterior | ModelFit,
    periods: Numeric | None = None,
    method: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """`estimate`, `lower` and `upper` by period. Options are those of `jaxev.interval`."""
    require_one(result)
    if periods is None:
        observed = observed_periods(result).index
        periods = np.geomspace(1.5 * observed[0], max(100, 5 * observed[-1]), 14)
    limits = interval(result, np.ravel(periods), method, **options)
    columns = {name: np.asarray(getattr(limits, name)) for name in ("estimate", "lower", "upper")}
    table = pd.DataFrame(columns, pd.Index(np.asarray(limits.periods), name="period"))
    table.attrs["interval"] = f"{100 * limits.level:g}% {limits.method}"
    return table


def plot_return_levels(
    result: Fit | Posterior | ModelFit,
    periods: Numeric | None = None,
    method: str | None = None,
    *,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw `return_level_table`, and return the axes. An unbounded band runs off the plot."""
    table, observed = (
        return_level_table(result, periods, method, **options),
        observed_periods(result),
    )
    ax = axes_or_new(ax)
    name = "predictive level" if result.is_posterior else "estimate"
    (line,) = ax.plot(table.estimate, label=name)
    ax.plot(observed, "k.", markersize=4, label="observed")
    core = np.concatenate([table.estimate.dropna(), observed])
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
