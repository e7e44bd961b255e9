"""Plots of a fit with covariates."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import stats

from jaxev.estimates.estimate import Estimate
from jaxev.intervals.sectors import sector_levels
from jaxev.methods.predictive.levels import predictive_level
from jaxev.models.sectors import EVERYTHING, Sector, direction_sectors
from jaxev.numerics.checks import require_choice
from jaxev.numerics.types import Numeric
from jaxev.pipeline.predictive import PredictiveBasis
from jaxev.report.canvas import Axes, axes_or_new, band_quantiles, draw_band, literal
from jaxev.report.diagnostics import against_diagonal

PARAMETERS = ("loc", "scale", "xi")
# A point every 2.5 degrees of a direction.
_POINTS_ALONG_A_COVARIATE = 145
_POINTS_ON_AN_ARC = 12


def parameter_table(
    fit: Estimate, parameter: str, covariate: str | None = None, level: float = 0.95
) -> pd.DataFrame:
    """Tabulate one parameter along one covariate, with any others at their typical values.

    Args:
        fit: One sample's fit with covariates.
        parameter: "loc", "scale" or "xi". For storm peaks, "loc" is the threshold.
        covariate: The covariate's name. By default it is the first.
        level: The probability that the pointwise band holds.

    Returns:
        `estimate`, `lower` and `upper`, indexed by the covariate over its period or its range.
        Any other covariate is at its median, or at its circular mean if it is periodic.

    Raises:
        ValueError: If the fit has no covariates, or a name is unknown.
    """
    fit.require_one()
    if not fit.varies:
        raise ValueError(f"{fit.model} has no covariates, so its parameters are its `params`")
    covariate = covariate or next(iter(fit.covariates))
    require_choice("parameter", parameter, PARAMETERS)
    require_choice("covariate", covariate, fit.covariates)
    points = _points_along(fit, covariate)
    at = {name: _typical_value(fit, name) for name in fit.covariates} | {covariate: points}
    draws = fit.parameters(at, draws=True)[parameter]
    lower, upper = np.quantile(draws, band_quantiles(level), axis=0)
    columns = {"estimate": fit.parameters(at)[parameter], "lower": lower, "upper": upper}
    return pd.DataFrame(columns, pd.Index(points, name=covariate))


def _points_along(fit: Estimate, covariate: str) -> Float[np.ndarray, " points"]:
    period = fit.cells.periods.get(covariate)
    if period:
        return np.linspace(0, period, _POINTS_ALONG_A_COVARIATE)
    values = fit.covariates[covariate]
    return np.linspace(values.min(), values.max(), _POINTS_ALONG_A_COVARIATE)


def _typical_value(fit: Estimate, covariate: str) -> float:
    values = fit.covariates[covariate]
    period = fit.cells.periods.get(covariate)
    if period is None:
        return float(np.median(values))
    return float(stats.circmean(values, period))


def plot_parameter(
    fit: Estimate,
    parameter: str,
    covariate: str | None = None,
    level: float = 0.95,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw `parameter_table`: over the extremes for "loc", and over their rug for the others.

    Args:
        fit: One sample's fit with covariates.
        parameter: "loc", "scale" or "xi".
        covariate: The covariate's name. By default it is the first.
        level: The probability that the pointwise band holds.
        ax: The axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.
    """
    table = parameter_table(fit, parameter, covariate, level)
    covariate = str(table.index.name)
    ax = axes_or_new(ax)
    (line,) = ax.plot(table["estimate"])
    draw_band(ax, table.index, table["lower"], table["upper"], color=line.get_color())
    positions = fit.covariates[covariate]
    if parameter == "loc":
        ax.plot(positions, fit.values, "k.", markersize=2, alpha=0.5)
    else:
        heights = np.full(fit.n, 0.02)
        ax.plot(positions, heights, "k|", alpha=0.15, transform=ax.get_xaxis_transform())
    is_threshold = parameter == "loc" and fit.uses_threshold
    ax.set(xlabel=literal(covariate), ylabel="threshold" if is_threshold else parameter)
    if covariate == "direction":
        ax.set_xticks(range(0, 361, 90))
    return ax


def plot_sector_levels(
    fit: Estimate,
    periods: Numeric = (10, 100),
    sectors: list[Sector] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the return levels by direction, with the longest period's interval and predictive level.

    Args:
        fit: One sample's fit with the covariate "direction".
        periods: The return periods, in years.
        sectors: The sectors of direction. By default they are those of `direction_sectors()`.
        ax: Polar axes to draw on. By default they are those of a new figure.

    Returns:
        The axes, with north at the top and the directions running clockwise.
    """
    sectors = sectors or direction_sectors()
    levels = sector_levels(fit.unwrapped(), np.sort(np.ravel(periods)), sectors)
    arcs = []
    for sector in sectors:
        width = (sector.end - sector.start) % 360
        arcs.append(sector.start + np.linspace(0, width, _POINTS_ON_AN_ARC))
    angles = np.radians(np.append(arcs, arcs[0][0]))

    ax = axes_or_new(ax, projection="polar")
    for period, estimates in zip(levels.periods, levels.estimate.T, strict=True):
        (line,) = ax.plot(angles, _around_the_arcs(estimates), label=f"{period:g}-year")
    predictive = predictive_level(fit, levels.periods, sectors=sectors)[:, -1]
    label = PredictiveBasis.of(fit).label
    ax.plot(angles, _around_the_arcs(predictive), "--", color=line.get_color(), label=label)
    lower = _around_the_arcs(levels.lower[:, -1])
    upper = _around_the_arcs(levels.upper[:, -1])
    draw_band(ax, angles, lower, upper, color=line.get_color(), label="95% interval")
    ax.set(theta_zero_location="N", theta_direction=-1, rmin=0)
    ax.set_thetagrids([arc.mean() % 360 for arc in arcs], levels.names)
    ax.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.07), ncols=3, fontsize=8)
    return ax


def _around_the_arcs(levels: Float[np.ndarray, " sectors"]) -> Float[np.ndarray, " angles"]:
    """Each sector's level at every point of its arc, and the first again to close the curve."""
    return np.append(np.repeat(levels, _POINTS_ON_AN_ARC), levels[0])


def residual_table(fit: Estimate, sector: Sector = EVERYTHING, level: float = 0.95) -> pd.DataFrame:
    """Set a fit's sorted residuals against the quantiles of a unit exponential.

    Args:
        fit: One sample's fit with covariates.
        sector: The directions or the season whose extremes are used. By default all are.
        level: The probability that the pointwise band holds.

    Returns:
        For each residual in rising order: its `expected` median, the band from `lower` to `upper`,
        and the `observed` residual.
    """
    fit.require_one()
    is_in_sector = sector.holds(fit.covariates, fit.cells.periods, fit.n)
    observed = np.sort(fit.residuals()[is_in_sector])
    ranks = np.arange(1, len(observed) + 1)
    lower, upper = band_quantiles(level)
    columns = {}
    for column, probability in {"expected": 0.5, "lower": lower, "upper": upper}.items():
        # The r-th smallest of n uniforms is Beta(r, n + 1 - r).
        uniforms = stats.beta.ppf(probability, ranks, ranks[::-1])
        columns[column] = -np.log1p(-uniforms)
    return pd.DataFrame({**columns, "observed": observed})


def plot_residuals(fit: Estimate, sector: Sector = EVERYTHING, *, ax: Axes | None = None) -> Axes:
    """Draw the QQ plot of `residual_table`.

    Args:
        fit: One sample's fit with covariates.
        sector: The directions or the season whose extremes are drawn. By default all are.
        ax: The axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.
    """
    table = residual_table(fit, sector)
    ax = against_diagonal(table, ax)
    title = literal(f"{sector.name}, n = {len(table)}")
    ax.set(xlabel="exponential quantile", ylabel="residual", title=title)
    return ax
