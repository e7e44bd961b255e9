"""The covariates over the whole of a record, on which a rate of peaks and its levels rest."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxev.extremes.thresholds import row_quantiles
from jaxev.models.terms import Spans
from jaxev.numerics.checks import require
from jaxev.numerics.precision import is_traced, namespace
from jaxev.numerics.row_chunks import map_row_chunks
from jaxev.numerics.scatter import sum_by_index
from jaxev.numerics.types import Numeric

# The number of nodes along each covariate, when there are one, two, three, or more covariates.
_NODES = (48, 12, 6, 3)
# The same, when the lattice is repeated in every cell of direction and season.
_NODES_BESIDE_CELLS = (6, 3, 2, 2)
_DRIFT_GROUPS = 10


class Background(NamedTuple):
    """What a regression on peaks needs to know about the record, beside the peaks themselves.

    Pass it to `jaxev.fit` as `background=`. `jaxev.analyse` builds it from the record.

    Attributes:
        covariates: The covariates that are not periodic, at evenly spread times of the record, with
            shape (..., times) and NaN where nothing was observed. Without them the rate cannot
            vary with those covariates.
        month_years: The years for which each month was observed, with shape (..., 12).
        drift: For each covariate, a slope about the middle of its span that was subtracted from
            the values before the threshold was applied.
        spans: Each covariate's smallest and largest value, by default over the whole batch.
        rate: The peaks a year, where that is known and not to be estimated: a function of the
            periodic covariates by name, whose mean over their periods is the total rate.

    Example:
        For a record that runs without gaps from 1980 to 2020:

        >>> background = Background(covariates={"year": np.linspace(1980, 2020, 481)})
        >>> background.covariates["year"].shape
        (481,)
    """

    covariates: Mapping[str, Numeric] | None = None
    month_years: Numeric | None = None
    drift: Mapping[str, Numeric] | None = None
    spans: Spans | None = None
    rate: Callable[..., Numeric] | None = None


def span_of(values: Numeric) -> tuple[Numeric, Numeric]:
    """Return the smallest and the largest value; or a span of 1, if those are equal or missing."""
    if is_traced(values):
        low = jnp.nan_to_num(jnp.nanmin(values))
        high = jnp.nanmax(values)
        return low, jnp.where(high > low, high, low + 1)
    # Unlike `nanmin`, this does not warn when all values are NaN.
    smallest = float(np.nan_to_num(np.fmin.reduce(np.ravel(values), initial=np.nan)))
    largest = float(np.fmax.reduce(np.ravel(values), initial=np.nan))
    if largest > smallest:
        return smallest, largest
    return smallest, smallest + 1


def _nodes_per_axis(spans: Spans, beside_cells: bool) -> int:
    counts = _NODES_BESIDE_CELLS if beside_cells else _NODES
    return counts[min(len(spans), len(counts)) - 1]


def lattice_nodes(spans: Spans, beside_cells: bool) -> dict[str, Float[np.ndarray, " nodes"]]:
    """Return each covariate's value at the nodes of an even lattice over their spans."""
    fractions = np.linspace(0, 1, _nodes_per_axis(spans, beside_cells))
    axes = np.meshgrid(*[fractions for _ in spans], indexing="ij")
    nodes = {}
    for (name, (low, high)), axis in zip(spans.items(), axes, strict=True):
        nodes[name] = low + (high - low) * axis.ravel()
    return nodes


def node_weights(
    spans: Spans, beside_cells: bool, values: Mapping[str, Numeric], shape: tuple[int, ...]
) -> Float[np.ndarray, "... nodes"]:
    """Return the fraction of the values at each of the `lattice_nodes`, for a batch of this shape.

    Each value is shared linearly between the nodes around it, so that means are kept exactly.
    """
    if not spans:
        return np.ones((*shape, 1))
    xp = namespace(spans, values)
    share = partial(_share_between_nodes, spans, _nodes_per_axis(spans, beside_cells))
    covariates = xp.broadcast_arrays(*(xp.asarray(values[name]) for name in spans))
    *batch_shape, length = covariates[0].shape
    if xp is np:
        rows = [x.reshape(math.prod(batch_shape), length) for x in covariates]
        weights = map_row_chunks(share, *rows)
        weights = weights.reshape(*batch_shape, weights.shape[-1])
    else:
        weights = share(*covariates)
    return xp.broadcast_to(weights, (*shape, weights.shape[-1]))


def _share_between_nodes(spans: Spans, count: int, *covariates: Numeric) -> Numeric:
    """Return `node_weights` for a lattice with so many nodes on each axis."""
    xp = namespace(spans, covariates)
    # Positions along each axis, in steps of the lattice.
    positions = []
    for covariate, (low, high) in zip(covariates, spans.values(), strict=True):
        fraction = (covariate - low) / (high - low)
        positions.append((count - 1) * fraction.clip(0, 1))
    observed = ~xp.isnan(sum(positions))
    positions = [xp.where(observed, position, 0) for position in positions]
    nodes_below = [xp.minimum(position.astype(int), count - 2) for position in positions]

    total: Numeric = 0
    for corner in itertools.product((0, 1), repeat=len(spans)):
        index: Numeric = 0
        weight = observed
        for position, node, step in zip(positions, nodes_below, corner, strict=True):
            index = index * count + node + step
            closeness = position - node if step else node + 1 - position
            weight = weight * closeness
        total = total + sum_by_index(weight, index, count ** len(spans))
    return total / xp.maximum(total.sum(-1, keepdims=True), 1e-30)


def drift_of(
    values: Float[np.ndarray, "sites items"], covariates: Mapping[str, np.ndarray], quantile: float
) -> dict[str, Float[np.ndarray, " sites"]]:
    """Return the slope of a high quantile in each covariate, after removing the earlier ones.

    Each is that of a line through the quantiles of ten groups of the values. It need only be rough,
    since the model's own trend is fitted to the peaks that it leaves.
    """
    slopes = {}
    for name, covariate in covariates.items():
        # NaN sorts last.
        order = np.argsort(covariate, kind="stable")[: np.count_nonzero(~np.isnan(covariate))]
        groups = np.array_split(order, min(_DRIFT_GROUPS, len(order)))
        counts = [np.count_nonzero(~np.isnan(values[:, group]), axis=1) for group in groups]
        quantiles = [row_quantiles(values[:, group], quantile) for group in groups]
        centres = np.array([covariate[group].mean() for group in groups])
        slopes[name] = _weighted_slope(centres, np.stack(quantiles, 1), np.stack(counts, 1))
        values = values - slopes[name][:, None] * np.nan_to_num(covariate - centres.mean())
    return slopes


def _weighted_slope(
    x: Float[np.ndarray, " groups"],
    y: Float[np.ndarray, "sites groups"],
    counts: Int[np.ndarray, "sites groups"],
) -> Float[np.ndarray, " sites"]:
    """Return the least-squares slope of y on x, or 0 where x does not vary."""
    weights = counts / np.maximum(counts.sum(1, keepdims=True), 1)
    deviations = x - (weights @ x)[:, None]
    variance = (weights * deviations**2).sum(1)
    covariance = (weights * deviations * np.nan_to_num(y)).sum(1)
    return covariance / np.where(variance > 0, variance, np.inf)


def require_complete_path(lines: Iterable[str], path: Mapping[str, Numeric]) -> None:
    """Raise unless a path gives finite values of every covariate that is not periodic."""
    for name in lines:
        if name not in path:
            raise ValueError(f"along a path, {name} needs a value too, or one for each year")
        require(path[name], np.isfinite, f"the path of {name} must be finite")
