"""A fit against its own data, with bands from samples simulated under the fit."""

import numpy as np
import pandas as pd

from jaxev.estimates.estimate import Estimate
from jaxev.report.canvas import Axes, axes_or_new, require_one
from jaxev.report.observations import Observations

_SIMULATIONS = 1000


def _observations(fit: Estimate) -> Observations:
    require_one(fit)
    if fit.varies:
        raise ValueError(
            "this model varies with covariates, so its extremes share no one distribution"
        )
    return Observations.of(fit)


def quantile_table(fit: Estimate, level: float = 0.95, seed: int = 0) -> pd.DataFrame:
    """For each known extreme in order: `observed`, `expected` and the pointwise band `lower` to
    `upper`; and the same four as probabilities, ending in `_p`. Censored values have no row."""
    seen = _observations(fit)
    values = seen.values
    # Going down a sample of uniforms, each is the largest of `rank` that lie under the last.
    steps = np.random.default_rng(seed).random((_SIMULATIONS, len(values))) ** (1 / seen.ranks)
    uniforms = np.cumprod(steps[:, ::-1], axis=1)[:, ::-1]
    lower, upper = np.quantile(uniforms, [(1 - level) / 2, (1 + level) / 2], axis=0)
    shares = {"expected": seen.positions, "lower": lower, "upper": upper}
    sizes = dict(
        zip(shares, fit.sign * fit.extreme_quantile(np.stack(list(shares.values()))), strict=True)
    )
    if fit.minima:
        sizes["lower"], sizes["upper"] = sizes["upper"], sizes["lower"]
    columns = {"observed": fit.sign * values} | sizes | {"observed_p": fit.extreme_cdf(values)}
    table = pd.DataFrame(columns | {f"{name}_p": p for name, p in shares.items()})
    return table[seen.is_exact].reset_index(drop=True)


def against_diagonal(table: pd.DataFrame, ax: Axes | None, suffix: str = "") -> Axes:
    ax, expected = axes_or_new(ax), table[f"expected{suffix}"]
    ax.fill_between(expected, table[f"lower{suffix}"], table[f"upper{suffix}"], alpha=0.2, lw=0)
    ax.plot(expected, expected, lw=1)
    ax.plot(expected, table[f"observed{suffix}"], "k.", markersize=3)
    ax.locator_params(axis="x", nbins=5)
    return ax


def plot_quantiles(fit: Estimate, *, ax: Axes | None = None) -> Axes:
    """The QQ plot of `quantile_table`."""
    ax = against_diagonal(quantile_table(fit), ax)
    ax.set(xlabel="model quantile", ylabel="observed")
    return ax


def plot_probabilities(fit: Estimate, *, ax: Axes | None = None) -> Axes:
    """The PP plot of `quantile_table`."""
    ax = against_diagonal(quantile_table(fit), ax, "_p")
    ax.set(xlabel="plotting position", ylabel="model probability")
    return ax


def density_table(fit: Estimate, level: float = 0.95, seed: int = 0) -> pd.DataFrame:
    """A histogram as densities: `observed`, `expected`, and the band of simulated histograms."""
    seen = _observations(fit)
    values = seen.values[seen.is_exact]
    if len(np.unique(values)) < 2:
        raise ValueError("a histogram needs two known values, and these are nearly all censored")
    start = float(fit.sample.threshold) if fit.uses_threshold else values[0]
    edges = np.linspace(start, values[-1], int(np.clip(len(values) ** 0.5, 5, 30)) + 1)
    shares, width = fit.extreme_cdf(edges), edges[1] - edges[0]
    # A year that is censored above a bin could not have shown a value in it.
    watched = len(seen.values) + np.searchsorted(seen.thresholds, edges[:-1] + width / 2)
    chances = np.clip(np.nan_to_num(np.diff(shares)), 0, 1)
    counts = np.random.default_rng(seed).binomial(watched, chances, (_SIMULATIONS, len(watched)))
    lower, upper = np.quantile(counts, [(1 - level) / 2, (1 + level) / 2], axis=0) / watched
    columns = {
        "observed": np.histogram(values, edges, weights=seen.shares[seen.is_exact])[0],
        "expected": np.diff(shares),
        "lower": lower,
        "upper": upper,
    }
    return (
        pd.DataFrame(columns, pd.Index(fit.sign * (edges[1:] + edges[:-1]) / 2, name="centre"))
        / width
    )


def plot_density(fit: Estimate, *, ax: Axes | None = None) -> Axes:
    """Draw `density_table`."""
    table, ax = density_table(fit), axes_or_new(ax)
    ax.bar(table.index, table.observed, abs(table.index[1] - table.index[0]), fill=False, lw=0.7)
    ax.fill_between(table.index, table.lower, table.upper, alpha=0.2, lw=0, color="C0")
    ax.plot(table.expected, "C0")
    ax.set(xlabel="value", ylabel="density")
    return ax
