"""Critical values for the calibrated interval, interpolated between simulated tables.

The nodes are fixed, so that a sample gets the same interval alone as in any batch. The package's own
families have their tables shipped; for any other, the nodes that a batch needs are simulated.
"""

import itertools
from functools import lru_cache
from statistics import NormalDist
from typing import Any, cast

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

# An `Estimate` of a plain family.
FamilyFit = Any
Criticals = Float[np.ndarray, "sizes variates 2 shapes"]
Needed = Bool[np.ndarray, "sizes variates shapes"]


def simulated_sizes(family: Family) -> list[int]:
    return [int(n) for n in _SIZES[:-1] if n >= least_size(family)]


def variate_nodes(family: Family) -> Float[np.ndarray, " variates"]:
    return _PEAK_VARIATES if family.uses_threshold else _MAXIMUM_VARIATES


def _quantile(
    tables: Float[np.ndarray, "shapes scores"], score: float
) -> Float[np.ndarray, " shapes"]:
    """Beyond the last score too few samples fall, so the tail goes on in a straight line."""

    def at(x: float) -> np.ndarray:
        (i, a), (j, b) = _neighbours(np.float64(x), SCORES)
        return a * tables[..., i] + b * tables[..., j]

    end = np.sign(score) * SCORES[-1]
    return at(score) + max(abs(score) - SCORES[-1], 0) * (at(end) - at(end - np.sign(score)))


def _neighbours(x: Numeric, nodes: np.ndarray) -> list[tuple[Numeric, Numeric]]:
    """The index and the weight of the node on either side of each x."""
    xp = namespace(x)
    place = xp.interp(xp.nan_to_num(x), nodes.astype(x.dtype), np.arange(len(nodes), dtype=x.dtype))
    below = xp.minimum(xp.floor(place), len(nodes) - 2)
    index, weight = below.astype(np.int32), (place - below).astype(x.dtype)
    return [(index, 1 - weight), (index + 1, weight)]


def _nodes_in_reach(fit: FamilyFit, score: float) -> Numeric:
    """For each sample and shape node, the nearest node that the sample's limits could reach."""
    xp, nodes = namespace(fit), np.array(fit.family.shape_nodes)
    shape, n = fit.theta[..., 2:], fit.sample.n[..., None]
    # The shape's standard error is about (1 + xi) / sqrt(n), and its likelihood is skewed.
    reach = 1.5 * (score + 1) * xp.maximum(1 + shape, 1) / xp.sqrt(n)
    reach = xp.where(n < _LOCAL_SIZE, np.inf, reach)
    nodes = nodes.astype(shape.dtype).reshape(*[1] * (shape.ndim - 1), -1)
    first = (nodes[..., 1:] <= shape - reach).sum(-1, keepdims=True)
    last = (nodes[..., :-1] < shape + reach).sum(-1, keepdims=True)
    return xp.clip(np.arange(nodes.size, dtype=first.dtype).reshape(nodes.shape), first, last)


def _both_sides(
    tables: Tables, scores: Float[np.ndarray, " variates"]
) -> Float[np.ndarray, "variates 2 shapes"]:
    sides = [[_quantile(x, s), -_quantile(x, -s)] for x, s in zip(tables, scores, strict=True)]
    return np.maximum(sides, LEAST_CRITICAL)


def _shares(family: Family) -> Float[np.ndarray, " variates"]:
    shares = share_of_sizes(variate_nodes(family), len(family.shape_nodes) > 1)
    return shares if family.uses_threshold else np.ones_like(shares)


def _scores(family: Family, score: float) -> Float[np.ndarray, " variates"]:
    """At each node, the part of the normal score that goes to the sizes; the rate has the rest."""
    return score * _shares(family)


def _normal_criticals(family: Family, score: float) -> Criticals:
    scores = _scores(family, score)
    return scores[:, None, None] * np.ones((len(_SIZES), 1, 2, len(family.shape_nodes)))


@lru_cache(maxsize=32)
def _shipped_criticals(family: Any, score: float) -> Criticals:
    criticals = _normal_criticals(family, score)
    for n in simulated_sizes(family):
        criticals[np.searchsorted(_SIZES, n)] = _both_sides(
            shipped_tables(family, n), _scores(family, score)
        )
    return criticals


def _simulated_criticals(family: Family, needed: Needed, score: float) -> Criticals:
    criticals, variates = _normal_criticals(family, score), variate_nodes(family)
    for i in np.flatnonzero(needed[:-1].any((1, 2))):
        columns = np.flatnonzero(needed[i].any(1))
        tables = ratio_tables(family, int(_SIZES[i]), variates[columns].tolist(), needed[i].any(0))
        criticals[i, columns] = _both_sides(np.array(tables), _scores(family, score)[columns])
    # What was not simulated still needs a number, since it may be multiplied by a zero weight.
    return np.where(needed[:, :, None], criticals, score)


def _nodes_needed(fit: FamilyFit, corners: list, nodes: Numeric) -> Needed:
    family = fit.family
    needed = np.zeros((len(_SIZES), len(variate_nodes(family)), len(family.shape_nodes)), bool)
    if is_traced(fit, corners):
        # The sizes cannot be seen, so every one that the rows could hold is made ready.
        possible = np.isin(_SIZES, simulated_sizes(family))
        possible[1:] &= _SIZES[:-1] < fit.sample.values.shape[-1]
        columns = [j for _, (j, _) in corners]
        wanted = slice(None) if is_traced(columns) else np.concatenate(columns)
        needed[:, wanted] = possible[:, None, None]
        return needed
    for (i, size_weight), (j, weight) in corners:
        used = has_estimate(fit.status)[..., None] & (size_weight * weight > 0)
        i, j = (np.broadcast_to(x, used.shape)[used][:, None] for x in (i, j))
        shapes = np.broadcast_to(nodes[..., None, :], (*used.shape, needed.shape[2]))
        needed[i, j, shapes[used]] = True
    return needed


def calibrated_criticals(fit: FamilyFit, periods: Numeric, level: float) -> Numeric:
    """For each sample and period, both sides' critical values against the shape: (..., k, 2, shapes)."""
    family, sample, xp = fit.family, fit.sample, namespace(fit, periods)
    if family.uses_threshold:
        t = _variates_of_limits(fit, periods, level).reshape(*np.shape(sample.n), -1)
    else:
        t = -namespace(periods).log(-namespace(periods).log1p(-1 / periods))
    by_size = _neighbours(-1 / xp.sqrt(xp.maximum(sample.n[..., None], 1)), -1 / np.sqrt(_SIZES))
    corners = list(itertools.product(by_size, _neighbours(t, variate_nodes(family))))
    score = NormalDist().inv_cdf((1 + level) / 2)

    def interpolated(table: Criticals) -> Numeric:
        own = xp.asarray(table, sample.n.dtype)
        return sum((a * b)[..., None, None] * own[i, j] for (i, a), (j, b) in corners)

    if family in TABULATED:
        found = interpolated(_shipped_criticals(cast(Any, family), score))
    else:
        nodes = _nodes_in_reach(fit, score)
        table = _simulated_criticals(family, _nodes_needed(fit, corners, nodes), score)
        found = xp.take_along_axis(interpolated(table), nodes[..., None, None, :], axis=-1)
    if not family.uses_threshold:
        return found
    return xp.stack([found[..., 0::2, 0, :], found[..., 1::2, 1, :]], axis=-2)


def _events(fit: FamilyFit, periods: Numeric) -> Numeric:
    """Expected in each period: (..., k, 1)."""
    rate = namespace(fit, periods).where(fit.sample.rate > 0, fit.sample.rate, 1)[..., None, None]
    return rate * periods.reshape(*[1] * (rate.ndim - 2), -1, 1)


def _factors(fit: FamilyFit, events: Numeric, t: Numeric, level: float) -> Numeric:
    """The scores of the sizes and of the rate lie on a circle, as those of a likelihood ratio do."""
    xp, family = namespace(fit, events), fit.family
    share = xp.interp(t, *(x.astype(t.dtype) for x in (variate_nodes(family), _shares(family))))
    signs = np.array([-1, 1], t.dtype).reshape(*[1] * (t.ndim - 1), 2)
    scores = signs * NormalDist().inv_cdf((1 + level) / 2) * xp.sqrt(1 - share**2)
    least = FEWEST_EVENTS / xp.where(events > 1, events, 1)
    return xp.maximum(mean_over_count(fit.sample.n[..., None, None], scores), least).astype(t.dtype)


def _variates_of_limits(fit: FamilyFit, periods: Numeric, level: float) -> Numeric:
    """Nearly the variate t at each limit's own rate: (..., k, 2)."""
    xp, events = namespace(fit, periods), _events(fit, periods)
    return xp.log(events * _factors(fit, events, xp.log(events), level))


def calibrated_factors(fit: FamilyFit, periods: Numeric, level: float) -> Numeric:
    """What each limit's period is multiplied by, for the doubt in the rate: (..., k, 2)."""
    if not fit.family.uses_threshold:
        return 1
    return _factors(fit, _events(fit, periods), _variates_of_limits(fit, periods, level), level)
