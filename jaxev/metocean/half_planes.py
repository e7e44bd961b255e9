"""Convex contours, as the intersection of half-planes."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

DIRECTIONS = 72


def circle(count: int) -> Float[np.ndarray, "2 count"]:
    angles = 2 * np.pi * np.arange(count) / count
    return np.round([np.cos(angles), np.sin(angles)], 14)


def intersection(
    supports: Float[Array, "... directions"], points: int
) -> Float[Array, "... 2 points"]:
    """The edge of where no projection passes its support, on rays from the origin, which is inside.

    Joining neighbouring lines instead would make loops wherever the supports are noisy.
    """
    rays = circle(points)
    cosines = jnp.asarray(circle(supports.shape[-1]).T @ rays, supports.dtype)
    cosines = cosines.reshape((1,) * (supports.ndim - 1) + cosines.shape)
    reach = jnp.where(cosines > 1e-6, supports[..., None] / jnp.maximum(cosines, 1e-6), jnp.inf)
    radii = jnp.maximum(reach.min(-2), 0)[..., None, :]
    return radii * jnp.asarray(rays, supports.dtype).reshape(
        (1,) * (supports.ndim - 1) + rays.shape
    )
