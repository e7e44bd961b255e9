"""Critical values for the calibrated interval, interpolated between simulated tables.

The nodes are fixed, so that a sample gets the same interval alone as in any batch.
"""

import itertools
from statistics import NormalDist

import numpy as np
from jaxtyping import Float

from jaxev.distributions import Family
from jaxev.estimators.result import Fit
from jaxev.estimators.sample import has_estimate, least_size
from jaxev.intervals.ratio_tables import SCORES, Table, ratio_tables
from jaxev.numerics.precision import is_traced, namespace
from jaxev.numerics.types import Numeric

# Sizes are interpolated in 1 / sqrt(n), and end in the normal limit.
_SIZES = np.array([*range(3, 13), 14, 16, 20, 25, 32, 40, 50, 64, 90, 128, 256, 512, np.inf])
_PEAK_VARIATES = np.array([0.1, 0.5, 1, 1.5, 2, 2.5, 3, 3.75, 4.5, 5.5, 7, 9, 12, 16])
_MAXIMUM_VARIATES = np.array([-2, -1, 0, 0.75, 1.5, 2.25, 3, 3.75, 4.6, 5.5, 7, 9.2, 12, 16])
# At a low level both quantiles can fall on one side; the interval then stops at the estimate.
_LEAST_CRITICAL = 1e-3


def _quantile(table: Table, score: float) -> Float[np.ndarray, " shapes"]:
    """Beyond the last score too few samples fall, so the tail goes on in a straight line."""

    def at(x: float) -> np.ndarray:
        return np.array([np.interp(x, SCORES, row) for row in table])

    end = np.sign(score) * SCORES[-1]
    return at(score) + max(abs(score) - SCORES[-1], 0) * (at(end) - at(end - np.sign(score)))


def _neighbours(x: Numeric, nodes: np.ndarray) -> list[tuple[Numeric, Numeric]]:
    """The index and the weight of the node on either side of each x."""
    xp = namespace(x)
    place = xp.interp(xp.nan_to_num(x), nodes.astype(x.dtype), np.arange(len(nodes), dtype=x.dtype))
    below = xp.minimum(xp.floor(place), len(nodes) - 2)
    index, weight = below.astype(np.int32), (place - below).astype(x.dtype)
    return [(index, 1 - weight), (index + 1, weight)]


def _table_of_criticals(
    family: Family, needed: np.ndarray, variates: np.ndarray, level: float
) -> np.ndarray:
    score = NormalDist().inv_cdf((1 + level) / 2)
    criticals = np.full((*needed.shape, 2, len(family.shape_nodes)), score)
    for i in np.flatnonzero(needed[:-1].any(1)):
        columns = np.flatnonzero(needed[i])
        tables = ratio_tables(family, int(_SIZES[i]), variates[columns].tolist())
        criticals[i, columns] = [[_quantile(t, score), -_quantile(t, -score)] for t in tables]
    return np.maximum(criticals, _LEAST_CRITICAL)


def calibrated_criticals(fit: Fit, periods: Numeric, level: float) -> Numeric:
    """For each sample and period, both sides' critical values against the shape: (..., k, 2, shapes)."""
    family, sample, xp = fit.family, fit.sample, namespace(fit, periods)
    if family.uses_threshold:
        variates, t = _PEAK_VARIATES, xp.log(sample.rate[..., None] * periods)
    else:
        variates, t = (
            _MAXIMUM_VARIATES,
            -namespace(periods).log(-namespace(periods).log1p(-1 / periods)),
        )
    by_size = _neighbours(-1 / xp.sqrt(sample.n[..., None]), -1 / np.sqrt(_SIZES))
    corners = list(itertools.product(by_size, _neighbours(t, variates)))
    needed = np.zeros((len(_SIZES), len(variates)), bool)
    if is_traced(fit, periods):
        # The sizes cannot be seen, so every one that the rows could hold is made ready.
        possible = (least_size(family) <= _SIZES) & (np.roll(_SIZES, 1) < sample.values.shape[-1])
        possible[0] = least_size(family) <= _SIZES[0]
        columns = slice(None) if is_traced(t) else np.concatenate([j for _, (j, _) in corners])
        needed[:, columns] = possible[:, None]
    else:
        for (i, size_weight), (j, weight) in corners:
            used = has_estimate(fit.status)[..., None] & (size_weight * weight > 0)
            needed[np.broadcast_to(i, used.shape)[used], np.broadcast_to(j, used.shape)[used]] = (
                True
            )
    criticals = xp.asarray(_table_of_criticals(family, needed, variates, level), sample.n.dtype)
    return sum((a * b)[..., None, None] * criticals[i, j] for (i, a), (j, b) in corners)
