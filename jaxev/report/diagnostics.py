"""A fit against its own data, with bands from samples simulated under the fit."""

import numpy as np
import pandas as pd

from jaxev.inference.fit_result import Fit
from jaxev.inference.model_fit import ModelFit
from jaxev.report.canvas import Axes, axes_or_new, require_one

_SIMULATIONS = 1000


def _observed_and_simulated(fit: Fit | ModelFit, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The sorted values, and sorted uniforms for each simulated sample."""
    require_one(fit)
    if fit.varies:
        raise ValueError(
            "this model varies with covariates, so its extremes share no one distribution"
        )
    n = int(fit.n)
    return np.asarray(fit.sample.values)[:n], np.sort(
        np.random.default_rng(seed).random((_SIMULATIONS, n))
    )


def quantile_table(fit: Fit | ModelFit, level: float = 0.95, seed: int = 0) -> pd.DataFrame:
    """For each extreme in order: `observed`, `expected` and the pointwise band `lower` to `upper`;
    and the same four as probabilities, ending in `_p`."""
    values, uniforms = _observed_and_simulated(fit, seed)
    lower, upper = np.quantile(uniforms, [(1 - level) / 2, (1 + level) / 2], axis=0)
    shares = {
        "expected": np.arange(1, len(values) + 1) / (len(values) + 1),
        "lower": lower,
        "upper": upper,
    }
    sizes = dict(
        zip(shares, fit.sign * fit.extreme_quantile(np.stack(list(shares.values()))), strict=True)
    )
    if fit.minima:
        sizes["lower"], sizes["upper"] = sizes["upper"], sizes["lower"]
    columns = {"observed": fit.sign * values} | sizes | {"observed_p": fit.extreme_cdf(values)}
    return pd.DataFrame(columns | {f"{name}_p": p for name, p in shares.items()})


def against_diagonal(table: pd.DataFrame, ax: Axes | None, suffix: str = "") -> Axes:
    ax, expected = axes_or_new(ax), table[f"expected{suffix}"]
    ax.fill_between(expected, table[f"lower{suffix}"], table[f"upper{suffix}"], alpha=0.2, lw=0)
    ax.plot(expected, expected, lw=1)
    ax.plot(expected, table[f"observed{suffix}"], "k.", markersize=3)
    ax.locator_params(axis="x", nbins=5)
    return ax


def plot_quantiles(fit: Fit | ModelFit, *, ax: Axes | None = None) -> Axes:
    """The QQ plot of `quantile_table`."""
    ax = against_diagonal(quantile_table(fit), ax)
    ax.set(xlabel="model quantile", ylabel="observed")
    return ax


def plot_probabilities(fit: Fit | ModelFit, *, ax: Axes | None = None) -> Axes:
    """The PP plot of `quantile_table`."""
    ax = against_diagonal(quantile_table(fit), ax, "_p")
    ax.set(xlabel="plotting position", ylabel="model probability")
    return ax


def density_table(fit: Fit | ModelFit, level: float = 0.95, seed: int = 0) -> pd.DataFrame:
    """A histogram as densities: `observed`, `expected`, and the band of simulated histograms."""
    values, uniforms = _observed_and_simulated(fit, seed)
    start = float(fit.sample.threshold) if fit.uses_threshold else values[0]
    edges = np.linspace(start, values[-1], int(np.clip(len(values) ** 0.5, 5, 30)) + 1)
    shares, width = fit.extreme_cdf(edges), edges[1] - edges[0]
    counts = np.diff([np.searchsorted(row, shares) for row in uniforms])
    lower, upper = np.quantile(counts, [(1 - level) / 2, (1 + level) / 2], axis=0) / len(values)
    columns = {
        "observed": np.histogram(values, edges)[0] / len(values),
        "expected": np.diff(shares),
        "lower": lower,
        "upper": upper,
    }
    return (
        pd.DataFrame(columns, pd.Index(fit.sign * (edges[1:] + edges[:-1]) / 2, name="centre"))
        / width
    )


def plot_density(fit: Fit | ModelFit, *, ax: Axes | None = None) -> Axes:
    """Draw `density_table`."""
    table, ax = density_table(fit), axes_or_new(ax)
    ax.bar(table.index, table.observed, abs(table.index[1] - table.index[0]), fill=False, lw=0.7)
    ax.fill_between(table.index, table.lower, table.upper, alpha=0.2, lw=0, color="C0")
    ax.plot(table.expected, "C0")
    ax.set(xlabel="value", ylabel="density")
    return ax
