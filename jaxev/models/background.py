"""The covariates over the whole of a record, on which a rate of peaks and its levels rest."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxev.extremes.thresholds import row_quantiles
from jaxev.numerics.checks import require
from jaxev.numerics.precision import is_traced, namespace
from jaxev.numerics.scatter import sum_by_index
from jaxev.numerics.types import Numeric

Spans = Mapping[str, tuple[float, float]]
# The nodes along each covariate, for one, two, three or more of them; and beside periodic cells.
_NODES, _NODES_BESIDE_CELLS = (48, 12, 6, 3), (6, 3, 2, 2)


class Background(NamedTuple):
    """What a regression on peaks needs to know beside the peaks.

    Attributes:
        covariates: those that are not periodic, at evenly spread times of the record, with shape
            (..., times) and NaN where nothing was observed. Without them the rate cannot vary.
        month_years: the years for which each month was observed, with shape (..., 12).
        drift: for each covariate, a slope about the middle of its span that was taken off the
            values before they met the threshold.
        spans: each covariate's least and largest value, by default over the whole batch.
        rate: the peaks a year, where that is known and not to be estimated: a function of the
            periodic covariates by name, whose mean over their periods is the total rate.
    """

    covariates: Mapping[str, Numeric] | None = None
    month_years: Numeric | None = None
    drift: Mapping[str, Numeric] | None = None
    spans: Spans | None = None
    rate: Callable[..., Numeric] | None = None


def span_of(values: Numeric) -> tuple[Numeric, Numeric]:
    """Return the least and the largest value; or a span of one, where those are not apart."""
    if is_traced(values):
        low = jnp.nan_to_num(jnp.nanmin(values))
        high = jnp.nanmax(values)
        return low, jnp.where(high > low, high, low + 1)
    least = float(np.nan_to_num(np.fmin.reduce(np.ravel(values), initial=np.nan)))
    most = float(np.fmax.reduce(np.ravel(values), initial=np.nan))
    return least, most if most > least else least + 1


def _nodes_an_axis(spans: Spans, beside_cells: bool) -> int:
    counts = _NODES_BESIDE_CELLS if beside_cells else _NODES
    return counts[min(len(spans), 4) - 1]


def nodes_over(spans: Spans, beside_cells: bool) -> dict[str, Float[np.ndarray, " nodes"]]:
    """Return an even lattice over the covariates' spans."""
    shares = np.linspace(0, 1, _nodes_an_axis(spans, beside_cells))
    axes = np.meshgrid(*[shares] * len(spans), indexing="ij")
    return {
        name: low + (high - low) * axis.ravel()
        for (name, (low, high)), axis in zip(spans.items(), axes, strict=True)
    }


def node_weights(
    spans: Spans, beside_cells: bool, values: Mapping[str, Numeric], shape: tuple[int, ...]
) -> Float[np.ndarray, "... nodes"]:
    """Return the share of the values at each node of the lattice, for a batch of this shape.

    Each value is shared between the nodes around it, so that means are kept exactly.
    """
    if not spans:
        return np.ones((*shape, 1))
    xp = namespace(spans, values)
    count = _nodes_an_axis(spans, beside_cells)
    places = [
        (count - 1) * ((xp.asarray(values[name]) - low) / (high - low)).clip(0, 1)
        for name, (low, high) in spans.items()
    ]
    places = xp.broadcast_arrays(*places)
    observed = ~xp.isnan(sum(places))
    places = [xp.where(observed, place, 0) for place in places]
    below = [xp.minimum(place.astype(int), count - 2) for place in places]
    total: Numeric = 0
    for corner in itertools.product((0, 1), repeat=len(spans)):
        index: Numeric = 0
        share = observed
        for place, node, step in zip(places, below, corner, strict=True):
            index = index * count + node + step
            share = share * (place - node if step else node + 1 - place)
        total = total + sum_by_index(share, index, count ** len(spans))
    total = xp.broadcast_to(total, (*shape, total.shape[-1]))
    return total / xp.maximum(total.sum(-1, keepdims=True), 1e-30)


def drift_of(
    values: Float[np.ndarray, "sites items"], covariates: Mapping[str, np.ndarray], quantile: float
) -> dict[str, Float[np.ndarray, " sites"]]:
    """The slope of a high quantile in each covariate, from a line through its value in ten groups.

    It need only be rough, since the model's own trend is fitted to the peaks that it leaves.
    """
    slopes = {}
    for name, x in covariates.items():
        order = np.argsort(x, kind="stable")[: np.count_nonzero(~np.isnan(x))]
        groups = np.array_split(order, min(10, len(order)))
        counts = np.stack(
            [np.count_nonzero(~np.isnan(values[:, rows]), axis=1) for rows in groups], 1
        )
        tops = np.stack([row_quantiles(values[:, rows], quantile) for rows in groups], 1)
        weight, centres = (
            counts / np.maximum(counts.sum(1, keepdims=True), 1),
            np.array([x[rows].mean() for rows in groups]),
        )
        apart = centres - (weight @ centres)[:, None]
        spread = (weight * apart**2).sum(1)
        slopes[name] = (weight * apart * np.nan_to_num(tops)).sum(1) / np.where(
            spread > 0, spread, np.inf
        )
        values = values - slopes[name][:, None] * np.nan_to_num(x - centres.mean())
    return slopes


def require_every_line(lines: Iterable[str], path: Mapping[str, Numeric]) -> None:
    for name in lines:
        if name not in path:
            raise ValueError(f"along a path, {name} needs a value too, or one for each year")
        require(path[name], np.isfinite, f"the path of {name} must be finite")
