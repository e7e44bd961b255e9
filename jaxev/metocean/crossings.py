"""How many of a record's storms cross an environmental contour, beside how many should."""

import numpy as np
from jaxtyping import Bool, Float

from jaxev.metocean.contours import Outlines, PairedRecord
from jaxev.metocean.sea_state_model import SeaStateModel
from jaxev.numerics.programs import Program
from jaxev.validation.exceedances import Counts

# The normals of the tangent lines, as angles from the axis of the main variable. Designs rest on
# this side of a contour, and not on its calm seas.
_ANGLES = np.radians(np.arange(-60, 61, 15))
_NORMALS = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)
# These kinds bound the chance of all that is outside, and the others that of each tangent line.
_BOUND_ALL_OUTSIDE = ("isorm", "highest-density")
# In standard deviations. A contour may be drawn through a value, which then does not cross it.
_ROUNDING = 1e-6
_LEAST_CHANCE = 1e-300

Points = Float[np.ndarray, "2 n"]


def count_crossings(
    record: PairedRecord,
    kind: str,
    outlines: Outlines,
    periods: Float[np.ndarray, " periods"],
    model: SeaStateModel | None = None,
) -> Counts:
    """Count the storms that cross each contour's tangent lines, where the main variable is high.

    At most years / T should. Where a contour's promise is of sea states, storms cross it less often
    still, since one storm may have several. So only too many storms speak against a contour.

    Args:
        record: The sea states, with the storm of each.
        kind: The kind of contour.
        outlines: The contour of each period.
        periods: The return periods in years.
        model: For "iform", the model in whose normal space the tangent lines are straight.

    Returns:
        The count in the worst direction; or for a kind that bounds all that is outside, the count
        of storms that cross any of the lines.
    """

    def projected(points: Points) -> Float[np.ndarray, "directions n"]:
        if kind == "iform":
            assert model is not None
            return _NORMALS @ _normal_scores(model, points)
        return _NORMALS @ (points / record.pairs.std(1, keepdims=True))

    def storms_among(crosses: Bool[np.ndarray, " n"]) -> int:
        return len(np.unique(record.storm[crosses]))

    states = projected(record.pairs)
    observed = np.zeros(len(periods))
    for place, outline in enumerate(outlines):
        tangents = np.fmax.reduce(projected(outline), axis=1, keepdims=True)
        crosses = states > tangents + _ROUNDING
        if kind in _BOUND_ALL_OUTSIDE:
            observed[place] = storms_among(np.logical_or.reduce(crosses))
        else:
            observed[place] = max(map(storms_among, crosses))
    counts = Counts(
        observed,
        unknown=np.zeros(len(periods)),
        expected=record.years / periods,
        is_a_ceiling=True,
        largest_of=1 if kind in _BOUND_ALL_OUTSIDE else len(_NORMALS),
    )
    return counts.only_where(~np.isnan(outlines).all((1, 2)))


_log_period = Program(SeaStateModel.log_period)


def _normal_scores(model: SeaStateModel, points: Points) -> Points:
    """The inverse of `SeaStateModel.from_normal`. A calm that the model leaves out has NaN."""
    from scipy.special import ndtri

    heights, periods = np.where(points[0] > np.asarray(model.loc), points, np.nan)
    variates = ((heights - np.asarray(model.loc)) / np.asarray(model.scale)) ** np.asarray(model.k)
    mean, deviation = np.asarray(_log_period(model, heights), np.float64)
    with np.errstate(divide="ignore"):
        chances = -np.expm1(np.asarray(model.delta) * np.log1p(-np.exp(-variates)))
        period_scores = (np.log(periods) - mean) / deviation
    scores = np.stack([-ndtri(np.maximum(chances, _LEAST_CHANCE)), period_scores])
    return np.where(np.isfinite(scores), scores, np.nan)
