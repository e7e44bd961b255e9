"""Credible regions for the scale and the shape."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

from jaxev.estimates.estimate import Estimate
from jaxev.report.canvas import Axes, axes_or_new, require_one

_CELLS = 200


def mass_above(density: np.ndarray) -> np.ndarray:
    """For each cell of an even mesh, the share of the mass in cells at least as dense."""
    order = np.argsort(-density, axis=None)
    levels = np.empty(density.size)
    levels[order] = np.cumsum(density.ravel()[order]) / density.sum()
    return levels.reshape(density.shape)


def credible_region_table(post: Estimate) -> pd.DataFrame:
    """The level of the smallest credible region that holds each point of a mesh.

    Rows are the scale, and columns the other parameter. With three parameters, the location is
    integrated out, through smoothed draws.
    """
    require_one(post)
    names = post.parameter_names
    if len(names) < 2:
        raise ValueError(f"{post.model} has one parameter, so use its marginal instead")
    other, draws = next(name for name in names[::-1] if name != "scale"), post.draws(200_000)
    forward, back = (np.asarray, np.asarray) if post.scale_can_be_negative else (np.log, np.exp)
    points = forward(np.asarray(draws["scale"])), np.asarray(draws[other])
    spans = [np.quantile(x, [0.001, 0.999]) for x in points]
    edges = [np.linspace(a - 0.1 * (b - a), b + 0.1 * (b - a), _CELLS + 1) for a, b in spans]
    scale, shape = back((edges[0][1:] + edges[0][:-1]) / 2), (edges[1][1:] + edges[1][:-1]) / 2
    if len(names) == 3:
        levels = mass_above(gaussian_filter(np.histogram2d(*points, edges)[0], 4))
    else:
        mesh = {"scale": scale[:, None], other: shape[None, :]}
        marks = np.linspace(0.9995, 0.0005, 400)
        levels = np.interp(
            np.nan_to_num(post.log_density(**mesh)), post.contour(marks), marks, left=1
        )
    return pd.DataFrame(levels, pd.Index(scale, name="scale"), pd.Index(shape, name=other))


def plot_credible_regions(
    post: Estimate,
    levels: Sequence[float] = (0.5, 0.9, 0.95),
    *,
    ax: Axes | None = None,
    color: Any = "C0",
    label: str | None = None,
) -> Axes:
    """Draw the contours of `credible_region_table` and the MAP, and return the axes."""
    table, ax = credible_region_table(post), axes_or_new(ax)
    inside = table.to_numpy() <= max(levels)
    rows, columns = (np.flatnonzero(inside.any(axis)) for axis in (1, 0))
    table = table.iloc[max(rows[0] - 4, 0) : rows[-1] + 5, max(columns[0] - 4, 0) : columns[-1] + 5]
    contours = ax.contour(
        table.columns, table.index, table, sorted(levels), colors=[color], linewidths=1
    )
    if label is None:
        ax.clabel(contours, fmt="{:.0%}".format, fontsize=7)
    top = post.map.params
    ax.plot(top[str(table.columns.name)], top["scale"], "+", color=color, label=label)
    ax.set(xlabel=table.columns.name, ylabel="scale")
    if label is not None:
        ax.legend(frameon=False)
    return ax
