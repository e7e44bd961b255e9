"""A fit against its own data, with bands from samples simulated under the fit."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxev.estimates.estimate import Estimate
from jaxev.report.canvas import Axes, axes_or_new, band_quantiles, draw_band
from jaxev.report.observations import Observations

_SIMULATIONS = 1000
_FEWEST_BINS = 5
_MOST_BINS = 30


def _observations(fit: Estimate) -> Observations:
    fit.require_one()
    if fit.varies:
        raise ValueError(
            "this model varies with covariates, so its extremes share no one distribution"
        )
    return Observations.of(fit)


def quantile_table(fit: Estimate, level: float = 0.95, seed: int = 0) -> pd.DataFrame:
    """Set each known extreme against the quantile that the fit expects at its rank.

    Args:
        fit: One sample's fit, without covariates.
        level: The probability that the pointwise band holds.
        seed: The seed of the samples that are simulated for the band.

    Returns:
        A row for each known extreme, from the mildest: `observed`, `expected`, and the band from
        `lower` to `upper`; and the same four as probabilities, ending in `_p`. Censored values
        have no row.

    Raises:
        ValueError: If the fit is of a batch, or has covariates.

    Example:
        >>> import jaxev
        >>> table = jaxev.quantile_table(jaxev.goda_sample().fit())
        >>> len(table), round(float(table["expected_p"].iloc[-1]), 3)
        (21, 0.955)
    """
    observations = _observations(fit)
    uniforms = _simulated_order_statistics(observations, seed)
    lower_p, upper_p = np.quantile(uniforms, band_quantiles(level), axis=0)
    probabilities = np.stack([observations.positions, lower_p, upper_p])
    expected, lower, upper = fit.sign * fit.extreme_quantile(probabilities)
    if fit.minima:
        lower, upper = upper, lower
    table = pd.DataFrame(
        {
            "observed": fit.sign * observations.values,
            "expected": expected,
            "lower": lower,
            "upper": upper,
            "observed_p": fit.extreme_cdf(observations.values),
            "expected_p": observations.positions,
            "lower_p": lower_p,
            "upper_p": upper_p,
        }
    )
    return table[observations.is_exact].reset_index(drop=True)


def _simulated_order_statistics(
    observations: Observations, seed: int
) -> Float[np.ndarray, "simulations known"]:
    """Sorted uniforms, at the ranks of the known values."""
    uniforms = np.random.default_rng(seed).random((_SIMULATIONS, len(observations.values)))
    # Going down a sample of uniforms, each is the largest of `rank` that lie under the last.
    ratios_to_the_next = uniforms ** (1 / observations.ranks)
    return np.cumprod(ratios_to_the_next[:, ::-1], axis=1)[:, ::-1]


def against_diagonal(table: pd.DataFrame, ax: Axes | None, suffix: str = "") -> Axes:
    """Draw `observed` against `expected`, with the band from `lower` to `upper`.

    Args:
        table: A table with those four columns.
        ax: The axes to draw on, or None for those of a new figure.
        suffix: An ending of each column's name, such as "_p".

    Returns:
        The axes.
    """
    ax = axes_or_new(ax)
    expected = table[f"expected{suffix}"]
    draw_band(ax, expected, table[f"lower{suffix}"], table[f"upper{suffix}"])
    ax.plot(expected, expected, lw=1)
    ax.plot(expected, table[f"observed{suffix}"], "k.", markersize=3)
    ax.locator_params(axis="x", nbins=5)
    return ax


def plot_quantiles(fit: Estimate, *, ax: Axes | None = None) -> Axes:
    """Draw the QQ plot of `quantile_table`.

    Args:
        fit: One sample's fit, without covariates.
        ax: The axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.
    """
    ax = against_diagonal(quantile_table(fit), ax)
    ax.set(xlabel="model quantile", ylabel="observed")
    return ax


def plot_probabilities(fit: Estimate, *, ax: Axes | None = None) -> Axes:
    """Draw the PP plot of `quantile_table`.

    Args:
        fit: One sample's fit, without covariates.
        ax: The axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.
    """
    ax = against_diagonal(quantile_table(fit), ax, "_p")
    ax.set(xlabel="plotting position", ylabel="model probability")
    return ax


def density_table(fit: Estimate, level: float = 0.95, seed: int = 0) -> pd.DataFrame:
    """Set a histogram of the known extremes against the one that the fit expects.

    Args:
        fit: One sample's fit, without covariates.
        level: The probability that the pointwise band holds.
        seed: The seed of the histograms that are simulated for the band.

    Returns:
        The densities `observed` and `expected`, and the band from `lower` to `upper`, indexed by
        the `centre` of each bin.

    Raises:
        ValueError: If the fit is of a batch, has covariates, or has under two known values.
    """
    observations = _observations(fit)
    values = observations.values[observations.is_exact]
    if len(np.unique(values)) < 2:
        raise ValueError("a histogram needs two known values, and these are nearly all censored")
    start = float(fit.sample.threshold) if fit.uses_threshold else values[0]
    bin_count = int(np.clip(np.sqrt(len(values)), _FEWEST_BINS, _MOST_BINS))
    edges = np.linspace(start, values[-1], bin_count + 1)
    centres = (edges[1:] + edges[:-1]) / 2
    observed, _ = np.histogram(values, edges, weights=observations.shares[observations.is_exact])
    expected = np.diff(fit.extreme_cdf(edges))

    # A year that is censored above a bin could not have shown a value in it.
    trials = len(observations.values) + np.searchsorted(observations.thresholds, centres)
    chances = np.clip(np.nan_to_num(expected), 0, 1)
    counts = np.random.default_rng(seed).binomial(trials, chances, (_SIMULATIONS, bin_count))
    lower, upper = np.quantile(counts, band_quantiles(level), axis=0) / trials

    shares = pd.DataFrame(
        {"observed": observed, "expected": expected, "lower": lower, "upper": upper},
        pd.Index(fit.sign * centres, name="centre"),
    )
    return shares / (edges[1] - edges[0])


def plot_density(fit: Estimate, *, ax: Axes | None = None) -> Axes:
    """Draw the histogram and the fitted density of `density_table`.

    Args:
        fit: One sample's fit, without covariates.
        ax: The axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.
    """
    table = density_table(fit)
    ax = axes_or_new(ax)
    bin_width = abs(table.index[1] - table.index[0])
    ax.bar(table.index, table["observed"], bin_width, fill=False, lw=0.7)
    draw_band(ax, table.index, table["lower"], table["upper"], color="C0")
    ax.plot(table["expected"], "C0")
    ax.set(xlabel="value", ylabel="density")
    return ax
