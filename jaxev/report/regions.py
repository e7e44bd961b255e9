"""Credible regions for the scale and the shape."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy.ndimage import gaussian_filter

from jaxev.estimates.estimate import Estimate
from jaxev.report.canvas import Axes, axes_or_new

_CELLS = 200
_DRAWS = 200_000
# In cells: the standard deviation of the smoothing of draws, and the margin of a plot.
_SMOOTHING = 4
_MARGIN = 4
# The levels at which the density's contours are found, from the lowest density to the highest.
_CONTOUR_LEVELS = np.linspace(0.9995, 0.0005, 400)

Mesh = Float[np.ndarray, "rows columns"]


def mass_above(density: Mesh) -> Mesh:
    """Return, for each cell of an even mesh, the share of the mass in cells at least as dense."""
    order = np.argsort(-density, axis=None)
    levels = np.empty(density.size)
    levels[order] = np.cumsum(density.ravel()[order]) / density.sum()
    return levels.reshape(density.shape)


def credible_region_table(post: Estimate) -> pd.DataFrame:
    """Find the level of the smallest credible region that holds each point of a mesh.

    With three parameters, the location is integrated out, through smoothed draws.

    Args:
        post: The posterior of one sample.

    Returns:
        Levels from 0 to 1. The rows are values of the scale, and the columns of the shape, or of
        the location where the family has no shape.

    Raises:
        ValueError: If the posterior is of a batch, or has only one parameter.
    """
    post.require_one()
    names = post.parameter_names
    if len(names) < 2:
        raise ValueError(f"{post.model} has one parameter, so use its marginal instead")
    other = next(name for name in reversed(names) if name != "scale")
    draws = post.draws(_DRAWS)
    other_draws = np.asarray(draws[other])
    scale_draws = np.asarray(draws["scale"])
    is_logged = not post.scale_can_be_negative
    if is_logged:
        scale_draws = np.log(scale_draws)

    scale_edges = _cell_edges(scale_draws)
    other_edges = _cell_edges(other_draws)
    scales = _cell_centres(scale_edges)
    if is_logged:
        scales = np.exp(scales)
    other_values = _cell_centres(other_edges)

    if len(names) == 3:
        counts, _, _ = np.histogram2d(scale_draws, other_draws, [scale_edges, other_edges])
        levels = mass_above(gaussian_filter(counts, _SMOOTHING))
    else:
        mesh = {"scale": scales[:, None], other: other_values[None, :]}
        log_density = np.nan_to_num(post.log_density(**mesh))
        levels = np.interp(log_density, post.contour(_CONTOUR_LEVELS), _CONTOUR_LEVELS, left=1)
    return pd.DataFrame(levels, pd.Index(scales, name="scale"), pd.Index(other_values, name=other))


def _cell_edges(draws: Float[np.ndarray, " draws"]) -> Float[np.ndarray, " edges"]:
    """Return even edges that cover nearly all the draws, and a tenth more on each side."""
    least, most = np.quantile(draws, [0.001, 0.999])
    margin = 0.1 * (most - least)
    return np.linspace(least - margin, most + margin, _CELLS + 1)


def _cell_centres(edges: Float[np.ndarray, " edges"]) -> Float[np.ndarray, " cells"]:
    return (edges[1:] + edges[:-1]) / 2


def plot_credible_regions(
    post: Estimate,
    levels: Sequence[float] = (0.5, 0.9, 0.95),
    *,
    ax: Axes | None = None,
    color: Any = "C0",
    label: str | None = None,
) -> Axes:
    """Plot the contours of `credible_region_table`, and the posterior mode.

    Args:
        post: The posterior of one sample.
        levels: The share of the posterior that each region holds.
        ax: The axes to draw on. By default there is a new figure.
        color: The colour, in any of Matplotlib's forms.
        label: A name for the legend. With none, each contour is labelled with its level.

    Returns:
        The axes.
    """
    table = credible_region_table(post)
    is_inside = table.to_numpy() <= max(levels)
    table = table.iloc[_with_a_margin(is_inside.any(1)), _with_a_margin(is_inside.any(0))]
    other = str(table.columns.name)

    ax = axes_or_new(ax)
    contours = ax.contour(
        table.columns, table.index, table, sorted(levels), colors=[color], linewidths=1
    )
    mode = post.map.params
    ax.plot(mode[other], mode["scale"], "+", color=color, label=label)
    ax.set(xlabel=other, ylabel="scale")
    if label is None:
        ax.clabel(contours, fmt="{:.0%}".format, fontsize=7)
    else:
        ax.legend(frameon=False)
    return ax


def _with_a_margin(is_inside: Bool[np.ndarray, " cells"]) -> slice:
    inside = np.flatnonzero(is_inside)
    return slice(max(inside[0] - _MARGIN, 0), inside[-1] + 1 + _MARGIN)
