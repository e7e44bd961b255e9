"""The covariates over the whole of a record, on which a rate of peaks and its levels rest."""

import itertools
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxev.extremes.thresholds import row_quantiles
from jaxev.numerics.checks import require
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
    """

    covariates: Mapping[str, Numeric] | None = None
    month_years: Numeric | None = None
    drift: Mapping[str, Numeric] | None = None
    spans: Spans | None = None


def span_of(values: Numeric) -> tuple[float, float]:
    low, high = (f.reduce(np.ravel(values), initial=np.nan) for f in (np.fmin, np.fmax))
    return (
        (float(low), float(high))
        if high > low
        else (float(np.nan_to_num(low)), float(np.nan_to_num(low)) + 1)
    )


def nodes_over(spans: Spans, beside_cells: bool) -> dict[str, Float[np.ndarray, " nodes"]]:
    """An even lattice over the covariates' spans."""
    count = (_NODES_BESIDE_CELLS if beside_cells else _NODES)[min(len(spans), 4) - 1]
    axes = np.meshgrid(*(np.linspace(*span, count) for span in spans.values()), indexing="ij")
    return {name: x.ravel() for name, x in zip(spans, axes, strict=True)}


def node_weights(
    nodes: Mapping[str, np.ndarray], values: Mapping[str, Numeric], shape: tuple[int, ...]
) -> Float[np.ndarray, "... nodes"]:
    """Each value is shared between the nodes around it, so that means are kept exactly."""
    if not nodes:
        return np.ones((*shape, 1))
    axes, sites = [np.unique(x) for x in nodes.values()], int(np.prod(shape))
    given = np.broadcast_arrays(*(values[name] for name in nodes), np.empty((*shape, 1)))[:-1]
    rows = [x.reshape(sites, x.shape[-1]) for x in given]
    site, item = np.nonzero(~np.isnan(sum(rows)))
    places = [
        np.interp(x[site, item], axis, range(len(axis))) for x, axis in zip(rows, axes, strict=True)
    ]
    below = [np.minimum(x.astype(int), len(axis) - 2) for x, axis in zip(places, axes, strict=True)]
    total = np.zeros(sites * len(next(iter(nodes.values()))))
    for corner in itertools.product((0, 1), repeat=len(axes)):
        index, share = site, np.ones(len(site))
        for axis, place, low, up in zip(axes, places, below, corner, strict=True):
            index, share = index * len(axis) + low + up, share * (1 - np.abs(low + up - place))
        total += np.bincount(index, share, len(total))
    total = total.reshape(*shape, len(next(iter(nodes.values()))))
    return total / np.maximum(total.sum(-1, keepdims=True), 1e-300)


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
        require(np.asarray(path[name], float), np.isfinite, f"the path of {name} must be finite")
