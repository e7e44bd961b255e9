"""Convex contours, as the intersection of half-planes."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

DIRECTIONS = 72
# Of this many neighbouring rays the longest is kept, so that a sharp tip is not cut off.
_TRIALS = 6


def circle(count: int) -> Float[np.ndarray, "2 count"]:
    angles = 2 * np.pi * np.arange(count) / count
    return np.round([np.cos(angles), np.sin(angles)], 14)


def intersection(
    supports: Float[Array, "... directions"], points: int
) -> Float[Array, "... 2 points"]:
    """The edge of where no projection passes its support, on rays from the origin, which is inside.

    Joining neighbouring lines instead would make loops wherever the supports are noisy.
    """
    rays = circle(points * _TRIALS)
    normals = jnp.asarray(circle(supports.shape[-1]), supports.dtype)
    nearness = (
        normals.T @ jnp.asarray(rays, supports.dtype) / jnp.maximum(supports, 1e-9)[..., None]
    ).max(-2)
    nearness = nearness.reshape(*supports.shape[:-1], points, _TRIALS)
    chosen = nearness.argmin(-1) + _TRIALS * jnp.arange(points)
    return (
        jnp.moveaxis(jnp.asarray(rays, supports.dtype)[:, chosen], 0, -2)
        / nearness.min(-1)[..., None, :]
    )
