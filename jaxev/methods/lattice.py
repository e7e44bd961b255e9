"""Even grids over a box, and the coarse passes that find the box."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.models.density import Bounds, Density
from jaxev.numerics.types import Code, Flag, Scalar

# Points an axis for one, two and three parameters.
COARSE_POINTS = {1: 32, 2: 20, 3: 12}
FINE_POINTS = {1: 400, 2: 100, 3: 36}
# Cells this far below the best, in log density, hold a few parts in a million of the mass.
_NEGLIGIBLE = 12.0
# The box grows only for heavier cells than that, so that it does not grow and shrink by turns.
_TOUCHING = 8.0
_MOST_PASSES = 14


def cell_centres(box: Bounds, points: int) -> Float[Array, "m d"]:
    size = box.shape[1]
    unit = (np.indices((points,) * size).reshape(size, -1).T + 0.5) / points
    return box[:1] + jnp.asarray(unit, box.dtype) * (box[1:] - box[:1])


def log_cell_volume(box: Bounds, points: int) -> Scalar:
    return jnp.log((box[1] - box[0]) / points).sum()


def log_weights(density: Density, centres: Float[Array, "m d"]) -> Float[Array, " m"]:
    return jax.vmap(lambda point: density.log_weight(point, one_by_one=True))(centres)


def find_box(density: Density) -> Bounds:
    """A box that just holds the posterior. Only a side that the prior sets moves with the data."""
    box, limits = _search(jax.lax.stop_gradient(density)), density.limits()
    return jnp.where(box == limits, limits, box)


def _search(density: Density) -> Bounds:
    """Shrink or grow a box, by coarse grids."""
    limits = density.limits()
    points = COARSE_POINTS[limits.shape[1]]

    def refit(state: tuple[Bounds, Flag, Code]) -> tuple[Bounds, Flag, Code]:
        box, _, passes = state
        centres, cell = cell_centres(box, points), (box[1] - box[0]) / points
        values = log_weights(density, centres)
        held = (values >= values.max() - _NEGLIGIBLE)[:, None]
        low, high = (
            jnp.where(held, centres, jnp.inf).min(0),
            jnp.where(held, centres, -jnp.inf).max(0),
        )
        # Mass in an outer cell means that there is more beyond it.
        heavy = (values >= values.max() - _TOUCHING)[:, None]
        touching = jnp.stack(
            [
                (heavy & (centres < box[:1] + cell[None])).any(0),
                (heavy & (centres > box[1:] - cell[None])).any(0),
            ]
        )
        margin = jnp.where(touching, points / 4, 1.0).astype(cell.dtype) * cell[None]
        new = jnp.clip(jnp.stack([low - margin[0], high + margin[1]]), limits[:1], limits[1:])
        grew = (touching & (new != box)).any()
        shrank = (new[1] - new[0] < 0.7 * (box[1] - box[0])).any()
        return new, (grew | shrank) & jnp.isfinite(values.max()), passes + 1

    start = density.first_box(), jnp.array(True), jnp.int32(0)
    return jax.lax.while_loop(lambda state: state[1] & (state[2] < _MOST_PASSES), refit, start)[0]


def edge_mass(weights: Float[Array, "..."], open_ends: Array) -> Scalar:
    """The mass in the outermost cells, at those ends of each axis that are `open_ends`."""
    inner = weights
    for axis, length in enumerate(weights.shape):
        keep = jnp.ones(length, bool).at[jnp.array([0, -1])].set(~open_ends[:, axis])
        inner = jnp.where(
            jnp.expand_dims(keep, [i for i in range(weights.ndim) if i != axis]), inner, 0
        )
    return (weights - inner).sum()


def halving_error(weights: Float[Array, "..."]) -> Scalar:
    """How far from 1 the total mass comes out, at worst, on a grid of every second point."""
    parts = itertools.product([slice(0, None, 2), slice(1, None, 2)], repeat=weights.ndim)
    return jnp.abs(
        jnp.stack([weights[part].sum() for part in parts]) * math.pow(2, weights.ndim) - 1
    ).max()
