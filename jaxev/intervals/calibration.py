"""Critical values for the calibrated interval, interpolated between simulated tables.

The nodes are fixed, so that a sample gets the same interval alone as in any batch. The package's own
families have their tables shipped; for any other, the nodes that a batch needs are simulated.
"""

from functools import lru_cache
from statistics import NormalDist
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxev.distributions import Family
from jaxev.extremes.sample import has_estimate, least_size
from jaxev.intervals.family_profile import LEAST_CRITICAL
from jaxev.intervals.ratio_tables import SCORES, ratio_tables
from jaxev.intervals.shipped_tables import TABULATED, Tables, shipped_tables
from jaxev.numerics.counts import FEWEST_EVENTS, mean_over_count, share_of_sizes
from jaxev.numerics.precision import is_traced, namespace
from jaxev.numerics.types import Numeric

# Sizes are interpolated in 1 / sqrt(n), and end in the normal limit.
_SIZES = np.array([*range(3, 13), 14, 16, 20, 25, 32, 40, 50, 64, 90, 128, 256, 512, np.inf])
_PEAK_VARIATES = np.array([0.1, 0.5, 1, 1.5, 2, 2.5, 3, 3.75, 4.5, 5.5, 7, 9, 12, 16])
_MAXIMUM_VARIATES = np.array([-2, -1, 0, 0.75, 1.5, 2.25, 3, 3.75, 4.6, 5.5, 7, 9.2, 12, 16])
# From this size on, a limit's shape lies near the estimate's, so far shapes are not simulated.
_LOCAL_SIZE = 64

# An `Estimate` of a plain family, whose `family` is therefore never None.
FamilyFit = Any
Criticals = Float[np.ndarray, "sizes variates 2 shapes"]
NeededNodes = Bool[np.ndarray, "sizes variates shapes"]


class _Neighbour(NamedTuple):
    """One of the two nodes between which a value is interpolated."""

    position: Numeric
    weight: Numeric


class _Corner(NamedTuple):
    """One of the four nodes between which a size and a variate are interpolated."""

    size: _Neighbour
    variate: _Neighbour

    @property
    def weight(self) -> Numeric:
        return self.size.weight * self.variate.weight


def simulated_sizes(family: Family) -> list[int]:
    """Return the sample sizes at which a family's tables are simulated."""
    return [int(n) for n in _SIZES[:-1] if n >= least_size(family)]


def variate_nodes(family: Family) -> Float[np.ndarray, " variates"]:
    """Return the reduced variates of the levels at which a family's tables are simulated."""
    return _PEAK_VARIATES if family.uses_threshold else _MAXIMUM_VARIATES


def calibrated_criticals(fit: FamilyFit, periods: Numeric, level: float) -> Numeric:
    """Return each sample's and period's critical values, by side and shape: (..., k, 2, shapes)."""
    family = fit.family
    sample = fit.sample
    xp = namespace(fit, periods)
    if family.uses_threshold:
        # The two limits of a period have different variates, which alternate along the last axis.
        variates = _variates_of_limits(fit, periods, level).reshape(*np.shape(sample.n), -1)
    else:
        variates = _gumbel_variates(periods)
    corners = _corners(family, _uncensored_count(fit), variates, xp)
    score = NormalDist().inv_cdf((1 + level) / 2)

    def interpolate(table: Criticals) -> Numeric:
        table = xp.asarray(table, sample.n.dtype)
        return sum(
            corner.weight[..., None, None] * table[corner.size.position, corner.variate.position]
            for corner in corners
        )

    if family in TABULATED:
        criticals = interpolate(_shipped_criticals(family, score))
    else:
        shape_nodes = _nearest_attainable_shapes(fit, score)
        table = _simulated_criticals(family, _needed_nodes(fit, corners, shape_nodes), score)
        criticals = xp.take_along_axis(interpolate(table), shape_nodes[..., None, None, :], axis=-1)
    if not family.uses_threshold:
        return criticals
    for_lower = criticals[..., 0::2, 0, :]
    for_upper = criticals[..., 1::2, 1, :]
    return xp.stack([for_lower, for_upper], axis=-2)


def calibrated_factors(fit: FamilyFit, periods: Numeric, level: float) -> Numeric:
    """Return what each limit's period is multiplied by, for the uncertain rate: (..., k, 2)."""
    if not fit.family.uses_threshold:
        return 1
    events = _expected_events(fit, periods)
    return _rate_factors(fit, events, _variates_of_limits(fit, periods, level), level)


# Interpolation.


def _uncensored_count(fit: FamilyFit) -> Numeric:
    """Return the size at which a sample's tables are read. A censored value says little of the shape."""
    sample = fit.sample
    if not sample.grouped:
        return sample.n
    xp = namespace(fit)
    is_censored = sample.present & xp.isinf(sample.below + sample.above)
    count = sample.n - is_censored.sum(-1).astype(sample.n.dtype)
    return xp.maximum(count, least_size(fit.family))


def _neighbours(x: Numeric, nodes: np.ndarray) -> tuple[_Neighbour, _Neighbour]:
    """Return the node on either side of each x, with its weight in a linear interpolation."""
    xp = namespace(x)
    node_positions = np.arange(len(nodes), dtype=x.dtype)
    position = xp.interp(xp.nan_to_num(x), nodes.astype(x.dtype), node_positions)
    below = xp.minimum(xp.floor(position), len(nodes) - 2)
    index = below.astype(np.int32)
    weight = (position - below).astype(x.dtype)
    return _Neighbour(index, 1 - weight), _Neighbour(index + 1, weight)


def _corners(family: Family, n: Numeric, variates: Numeric, xp: ModuleType) -> list[_Corner]:
    """Return the four nodes around each sample's size and each variate."""
    by_size = _neighbours(-1 / xp.sqrt(xp.maximum(n[..., None], 1)), -1 / np.sqrt(_SIZES))
    by_variate = _neighbours(variates, variate_nodes(family))
    return [_Corner(size, variate) for size in by_size for variate in by_variate]


def _gumbel_variates(periods: Numeric) -> Numeric:
    xp = namespace(periods)
    return -xp.log(-xp.log1p(-1 / periods))


# Tables of critical values.


def _root_quantile(
    table: Float[np.ndarray, "shapes scores"], score: float
) -> Float[np.ndarray, " shapes"]:
    """Return the signed root's quantile at a normal score.

    Too few simulated samples fall beyond the last score, so there the tail is extended linearly.
    """

    def interpolate(score: float) -> np.ndarray:
        below, above = _neighbours(np.float64(score), SCORES)
        return below.weight * table[..., below.position] + above.weight * table[..., above.position]

    last_score = np.sign(score) * SCORES[-1]
    slope = interpolate(last_score) - interpolate(last_score - np.sign(score))
    return interpolate(score) + max(abs(score) - SCORES[-1], 0) * slope


def _criticals_of_both_sides(
    tables: Tables, scores: Float[np.ndarray, " variates"]
) -> Float[np.ndarray, "variates 2 shapes"]:
    """Return the critical values of the lower and the upper limit, for one sample size."""
    criticals = [
        [_root_quantile(table, score), -_root_quantile(table, -score)]
        for table, score in zip(tables, scores, strict=True)
    ]
    return np.maximum(criticals, LEAST_CRITICAL)


def _shares_of_sizes(family: Family) -> Float[np.ndarray, " variates"]:
    """Return the share of the normal score that goes to the sizes; the rate of peaks has the rest."""
    variates = variate_nodes(family)
    if not family.uses_threshold:
        return np.ones_like(variates)
    return share_of_sizes(variates, len(family.shape_nodes) > 1)


def _normal_criticals(family: Family, scores: Float[np.ndarray, " variates"]) -> Criticals:
    """Return a table in which every size has the large-sample critical values."""
    return scores[:, None, None] * np.ones((len(_SIZES), 1, 2, len(family.shape_nodes)))


@lru_cache(maxsize=32)
def _shipped_criticals(family: Family, score: float) -> Criticals:
    scores = score * _shares_of_sizes(family)
    criticals = _normal_criticals(family, scores)
    for n in simulated_sizes(family):
        tables = shipped_tables(family, n)
        criticals[np.searchsorted(_SIZES, n)] = _criticals_of_both_sides(tables, scores)
    return criticals


def _simulated_criticals(family: Family, needed: NeededNodes, score: float) -> Criticals:
    scores = score * _shares_of_sizes(family)
    criticals = _normal_criticals(family, scores)
    for size in np.flatnonzero(needed[:-1].any((1, 2))):
        columns = np.flatnonzero(needed[size].any(1))
        variates = variate_nodes(family)[columns].tolist()
        tables = ratio_tables(family, int(_SIZES[size]), variates, needed[size].any(0))
        criticals[size, columns] = _criticals_of_both_sides(np.array(tables), scores[columns])
    # What was not simulated still needs a number, since it may be multiplied by a zero weight.
    return np.where(needed[:, :, None], criticals, score)


def _nearest_attainable_shapes(fit: FamilyFit, score: float) -> Numeric:
    """For each sample and shape node, return the nearest node that the sample's limits could have."""
    xp = namespace(fit)
    shape = fit.theta[..., 2:]
    n = _uncensored_count(fit)[..., None]
    # The shape's standard error is about (1 + xi) / sqrt(n), and its likelihood is skewed.
    half_width = 1.5 * (score + 1) * xp.maximum(1 + shape, 1) / xp.sqrt(n)
    half_width = xp.where(n < _LOCAL_SIZE, np.inf, half_width)

    nodes = np.array(fit.family.shape_nodes).astype(shape.dtype)
    nodes = nodes.reshape((1,) * (shape.ndim - 1) + (-1,))
    first = (nodes[..., 1:] <= shape - half_width).sum(-1, keepdims=True)
    last = (nodes[..., :-1] < shape + half_width).sum(-1, keepdims=True)
    positions = np.arange(nodes.size, dtype=first.dtype).reshape(nodes.shape)
    return xp.clip(positions, first, last)


def _needed_nodes(fit: FamilyFit, corners: list[_Corner], shape_nodes: Numeric) -> NeededNodes:
    """Return which nodes must be simulated for a batch."""
    family = fit.family
    needed = np.zeros((len(_SIZES), len(variate_nodes(family)), len(family.shape_nodes)), bool)
    if is_traced(fit, corners):
        # The sizes are not known, so every one that the rows could hold is made ready.
        is_possible = np.isin(_SIZES, simulated_sizes(family))
        is_possible[1:] &= _SIZES[:-1] < fit.sample.values.shape[-1]
        variates = [corner.variate.position for corner in corners]
        columns = slice(None) if is_traced(variates) else np.concatenate(variates)
        needed[:, columns] = is_possible[:, None, None]
        return needed
    for corner in corners:
        is_used = has_estimate(fit.status)[..., None] & (corner.weight > 0)
        size = np.broadcast_to(corner.size.position, is_used.shape)[is_used]
        variate = np.broadcast_to(corner.variate.position, is_used.shape)[is_used]
        shapes = np.broadcast_to(shape_nodes[..., None, :], (*is_used.shape, needed.shape[2]))
        needed[size[:, None], variate[:, None], shapes[is_used]] = True
    return needed


# The rate of peaks.


def _expected_events(fit: FamilyFit, periods: Numeric) -> Numeric:
    """Return the number of peaks expected in each period: (..., k, 1)."""
    xp = namespace(fit, periods)
    rate = xp.where(fit.sample.rate > 0, fit.sample.rate, 1)[..., None, None]
    return rate * periods.reshape((1,) * (rate.ndim - 2) + (-1, 1))


def _rate_factors(fit: FamilyFit, events: Numeric, variates: Numeric, level: float) -> Numeric:
    """Return each limit's rate of peaks over the estimated rate: (..., k, 2).

    The normal scores of the sizes and of the rate lie on a circle, as those of a likelihood ratio do.
    """
    xp = namespace(fit, events)
    dtype = variates.dtype
    nodes = variate_nodes(fit.family).astype(dtype)
    share = xp.interp(variates, nodes, _shares_of_sizes(fit.family).astype(dtype))
    sides = np.array([-1, 1], dtype).reshape((1,) * (variates.ndim - 1) + (2,))
    rate_scores = sides * NormalDist().inv_cdf((1 + level) / 2) * xp.sqrt(1 - share**2)
    factors = mean_over_count(fit.sample.n[..., None, None], rate_scores)
    least_factor = FEWEST_EVENTS / xp.where(events > 1, events, 1)
    return xp.maximum(factors, least_factor).astype(dtype)


def _variates_of_limits(fit: FamilyFit, periods: Numeric, level: float) -> Numeric:
    """Return the reduced variate at each limit's own rate, by one fixed-point step: (..., k, 2)."""
    xp = namespace(fit, periods)
    events = _expected_events(fit, periods)
    return xp.log(events * _rate_factors(fit, events, xp.log(events), level))
