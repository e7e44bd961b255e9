"""Even grids over a box, and the coarse passes that find the box."""

import itertools
import math
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.models.density import Bounds
from jaxev.numerics.types import Code, Flag, Scalar

# The points on each axis, for one, two and three parameters.
COARSE_POINTS = {1: 32, 2: 20, 3: 12}
FINE_POINTS = {1: 400, 2: 100, 3: 36}
# Cells this far below the best, in log density, hold a few parts in a million of the mass.
_NEGLIGIBLE = 12.0
# The box grows only for heavier cells than that, so that it does not grow and shrink by turns.
_TOUCHING = 8.0
_MOST_PASSES = 14
# The search goes on while a pass cuts some side to under this share of its length.
_SHRINKING = 0.7


class OverBox(Protocol):
    """What the search for a box needs of a density. It must be a pytree."""

    def limits(self) -> Bounds: ...

    def first_box(self) -> Bounds: ...

    def log_weights(self, centres: Float[Array, "m d"]) -> Float[Array, " m"]: ...


def cell_centres(box: Bounds, points: int) -> Float[Array, "m d"]:
    """Return the centre of every cell of a grid with so many points on each axis, in C order."""
    dimensions = box.shape[1]
    indices = np.indices((points,) * dimensions).reshape(dimensions, -1).T
    in_unit_cube = (indices + 0.5) / points
    return box[:1] + jnp.asarray(in_unit_cube, box.dtype) * (box[1:] - box[:1])


def log_cell_volume(box: Bounds, points: int) -> Scalar:
    """Return the log of the volume of one cell of that grid."""
    return jnp.log((box[1] - box[0]) / points).sum()


def log_weights(density: OverBox, centres: Float[Array, "m d"]) -> Float[Array, " m"]:
    """Return the log posterior weight of each cell, up to a constant."""
    return density.log_weights(centres)


def find_box(density: OverBox, points: int | None = None) -> Bounds:
    """Return a box that just holds the posterior, by grids with so many points on each axis.

    Only a side that lies on one of the density's limits has a derivative in the data.
    """
    limits = density.limits()
    box = _search_for_box(jax.lax.stop_gradient(density), points or COARSE_POINTS[limits.shape[1]])
    return jnp.where(box == limits, limits, box)


class _BoxSearch(NamedTuple):
    box: Bounds
    is_changing: Flag
    passes: Code


def _search_for_box(density: OverBox, points: int) -> Bounds:
    """Shrink or grow a box, by coarse grids, until it stays about the same."""
    limits = density.limits()

    def is_unfinished(search: _BoxSearch) -> Flag:
        return search.is_changing & (search.passes < _MOST_PASSES)

    def resize(search: _BoxSearch) -> _BoxSearch:
        box = search.box
        centres = cell_centres(box, points)
        cell_size = (box[1] - box[0]) / points
        log_weight = log_weights(density, centres)
        highest = log_weight.max()

        has_mass = (log_weight >= highest - _NEGLIGIBLE)[:, None]
        low = jnp.where(has_mass, centres, jnp.inf).min(0)
        high = jnp.where(has_mass, centres, -jnp.inf).max(0)

        # Mass in an outer cell means that there is more beyond it.
        is_heavy = (log_weight >= highest - _TOUCHING)[:, None]
        touches_low = (is_heavy & (centres < box[:1] + cell_size[None])).any(0)
        touches_high = (is_heavy & (centres > box[1:] - cell_size[None])).any(0)
        touches = jnp.stack([touches_low, touches_high])
        margin = jnp.where(touches, points / 4, 1.0).astype(cell_size.dtype) * cell_size[None]
        new_box = jnp.stack([low - margin[0], high + margin[1]])
        new_box = jnp.clip(new_box, limits[:1], limits[1:])

        grew = (touches & (new_box != box)).any()
        shrank = (new_box[1] - new_box[0] < _SHRINKING * (box[1] - box[0])).any()
        return _BoxSearch(new_box, (grew | shrank) & jnp.isfinite(highest), search.passes + 1)

    first = _BoxSearch(density.first_box(), jnp.array(True), jnp.int32(0))
    return jax.lax.while_loop(is_unfinished, resize, first).box


def edge_mass(weights: Float[Array, "..."], open_ends: Array) -> Scalar:
    """Return the mass in the outermost cells, at those ends of each axis that are `open_ends`."""
    interior = weights
    for axis, length in enumerate(weights.shape):
        is_interior = jnp.ones(length, bool).at[jnp.array([0, -1])].set(~open_ends[:, axis])
        other_axes = [other for other in range(weights.ndim) if other != axis]
        interior = jnp.where(jnp.expand_dims(is_interior, other_axes), interior, 0)
    return (weights - interior).sum()


def halving_error(weights: Float[Array, "..."]) -> Scalar:
    """Return how far from 1 the total mass comes out, at worst, on a grid of every second point."""
    even_and_odd = [slice(0, None, 2), slice(1, None, 2)]
    subgrids = itertools.product(even_and_odd, repeat=weights.ndim)
    masses = jnp.stack([weights[subgrid].sum() for subgrid in subgrids])
    return jnp.abs(masses * math.pow(2, weights.ndim) - 1).max()
