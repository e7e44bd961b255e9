"""How long each value of the covariates was observed at a site, which a rate of peaks needs."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jaxev.extremes.sample import Sample
from jaxev.models.background import Background, node_weights
from jaxev.models.process import Points, SiteContext
from jaxev.models.sectors import Cells
from jaxev.numerics.precision import namespace
from jaxev.numerics.types import AnyArray, Numeric

if TYPE_CHECKING:
    from jaxev.models.regression import Regression


def site_context(
    model: "Regression", data: Sample, sign: int, background: Background, points: Points
) -> SiteContext:
    """Return the arrays that a regression keeps for each sample of a batch.

    Args:
        model: The regression, as tied to the data.
        data: The batch, with its covariates by name.
        sign: -1 if the values are negated minima, and otherwise 1.
        background: The covariates over the whole record.
        points: The regression's columns at each extreme.
    """
    xp = namespace(data, model, background.covariates, background.month_years)
    shape = np.shape(data.n)
    cells = model.cells
    lines = model.lines

    observed = {name: xp.where(data.present, data.covariates[name], np.nan) for name in lines}
    observed |= dict(background.covariates or {})
    marginal = node_weights(lines, bool(cells.periods), observed, shape)

    if background.rate is None:
        exposure = _cell_exposure(data, cells, background.month_years)
        in_season = 1.0 * (exposure > 0)
    else:
        exposure = np.ones((*shape, cells.count))
        in_season = exposure * background.rate(**cells.centres)
    node_exposure = exposure[..., None] * marginal[..., None, :] / cells.count
    node_exposure = node_exposure.reshape(*shape, cells.count * marginal.shape[-1])

    drift: AnyArray = np.zeros((*shape, 0))
    if lines:
        drift_by_name = background.drift or {}
        slopes = [sign * drift_by_name.get(name, 0.0) for name in lines]
        drift = xp.stack([xp.broadcast_to(slope, shape) for slope in slopes], axis=-1)

    # A smooth threshold has left its coefficients in the context.
    threshold = data.context
    if threshold is None:
        threshold = np.zeros(points.threshold.shape[:-1])
    return SiteContext(threshold, drift, node_exposure, in_season, marginal)  # type: ignore[arg-type]


def _cell_exposure(
    data: Sample, cells: Cells, month_years: Numeric | None
) -> Float[AnyArray, "... cells"]:
    """Return how long each cell was observed, on a scale that leaves the total rate as it is."""
    has_storms = 1.0 * cells.in_reach(data.covariates or {}, data.present)
    if month_years is None or "season" not in cells.periods:
        return has_storms
    xp = namespace(data, month_years)
    years = xp.broadcast_to(xp.asarray(month_years), (*np.shape(data.n), 12))

    def month_of(season: Numeric) -> Numeric:
        return (12 * season / cells.periods["season"]).astype(int) % 12

    at_extremes = xp.take_along_axis(years, month_of(data.covariates["season"]), -1)
    # A month with a peak in it was observed, however briefly.
    at_extremes = xp.where(at_extremes > 0, at_extremes, years.max(-1, keepdims=True))
    mean_inverse_years = xp.where(data.present, 1 / at_extremes, 0).sum(-1) / data.n
    at_cells = years[..., month_of(cells.centres["season"])]
    return has_storms * at_cells * mean_inverse_years[..., None]
