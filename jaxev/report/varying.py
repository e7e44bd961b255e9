"""Plots of a fit with covariates."""

import numpy as np
import pandas as pd
from scipy import stats

from jaxev.estimates.estimate import Estimate
from jaxev.intervals.sectors import sector_levels
from jaxev.models.sectors import EVERYTHING, Sector, direction_sectors
from jaxev.numerics.checks import require_choice
from jaxev.numerics.types import Numeric
from jaxev.report.canvas import Axes, axes_or_new, literal
from jaxev.report.diagnostics import against_diagonal


def _typical(fit: Estimate, name: str) -> float:
    values, period = fit.covariates[name], fit.cells.periods.get(name)
    return float(np.median(values) if period is None else stats.circmean(values, period))


def parameter_table(
    fit: Estimate, parameter: str, covariate: str | None = None, level: float = 0.95
) -> pd.DataFrame:
    """`estimate`, `lower` and `upper` along one covariate, with any others at their typical values."""
    fit.require_one()
    if not fit.varies:
        raise ValueError(f"{fit.model} has no covariates, so its parameters are its `params`")
    covariate = covariate or next(iter(fit.covariates))
    require_choice("parameter", parameter, ("loc", "scale", "xi"))
    require_choice("covariate", covariate, fit.covariates)
    seen, period = fit.covariates[covariate], fit.cells.periods.get(covariate)
    along = np.linspace(0, period, 145) if period else np.linspace(seen.min(), seen.max(), 145)
    at = {name: _typical(fit, name) for name in fit.covariates} | {covariate: along}
    lower, upper = np.quantile(
        fit.parameters(at, draws=True)[parameter], [(1 - level) / 2, (1 + level) / 2], 0
    )
    columns = {"estimate": fit.parameters(at)[parameter], "lower": lower, "upper": upper}
    return pd.DataFrame(columns, pd.Index(along, name=covariate))


def plot_parameter(
    fit: Estimate,
    parameter: str,
    covariate: str | None = None,
    level: float = 0.95,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw `parameter_table`, over the extremes for `loc` and with their rug otherwise."""
    table, ax = parameter_table(fit, parameter, covariate, level), axes_or_new(ax)
    name = str(table.index.name)
    (line,) = ax.plot(table.estimate)
    ax.fill_between(table.index, table.lower, table.upper, color=line.get_color(), alpha=0.2, lw=0)
    if parameter == "loc":
        ax.plot(fit.covariates[name], fit.values, "k.", markersize=2, alpha=0.5)
    else:
        rug = np.full(fit.n, 0.02)
        ax.plot(fit.covariates[name], rug, "k|", alpha=0.15, transform=ax.get_xaxis_transform())
    is_threshold = parameter == "loc" and fit.uses_threshold
    ax.set(xlabel=literal(name), ylabel="threshold" if is_threshold else parameter)
    if name == "direction":
        ax.set_xticks(range(0, 361, 90))
    return ax


def plot_sector_levels(
    fit: Estimate,
    periods: Numeric = (10, 100),
    sectors: list[Sector] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """A polar plot of the return levels by direction, with the band of the longest period."""
    sectors = sectors or direction_sectors()
    found = sector_levels(fit.unwrapped(), np.sort(np.ravel(periods)), sectors)
    ax = axes_or_new(ax, projection="polar")
    arcs = [s.start + np.linspace(0, (s.end - s.start) % 360, 12) for s in sectors]
    angles = np.radians(np.append(arcs, arcs[0][0]))

    def around(levels: np.ndarray) -> np.ndarray:
        return np.append(np.repeat(levels, 12), levels[0])

    for period, levels in zip(found.periods, found.estimate.T, strict=True):
        (line,) = ax.plot(angles, around(levels), label=f"{period:g}-year")
    band = around(found.lower[:, -1]), around(found.upper[:, -1])
    ax.fill_between(angles, *band, color=line.get_color(), alpha=0.2, lw=0, label="95% interval")
    ax.set(theta_zero_location="N", theta_direction=-1, rmin=0)
    ax.set_thetagrids([arc.mean() % 360 for arc in arcs], found.names)
    ax.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.07), ncols=4, fontsize=8)
    return ax


def residual_table(fit: Estimate, sector: Sector = EVERYTHING, level: float = 0.95) -> pd.DataFrame:
    """A sector's sorted residuals against exponential quantiles, with the pointwise band."""
    fit.require_one()
    observed = np.sort(fit.residuals()[sector.holds(fit.covariates, fit.cells.periods, fit.n)])
    rank = np.arange(1, len(observed) + 1)
    shares = {"expected": 0.5, "lower": (1 - level) / 2, "upper": (1 + level) / 2}
    columns = {name: -np.log1p(-stats.beta.ppf(p, rank, rank[::-1])) for name, p in shares.items()}
    return pd.DataFrame(columns | {"observed": observed})


def plot_residuals(fit: Estimate, sector: Sector = EVERYTHING, *, ax: Axes | None = None) -> Axes:
    """The QQ plot of `residual_table`."""
    ax = against_diagonal(table := residual_table(fit, sector), ax)
    ax.set(
        xlabel="exponential quantile",
        ylabel="residual",
        title=literal(f"{sector.name}, n = {len(table)}"),
    )
    return ax
