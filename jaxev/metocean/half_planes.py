"""Convex contours, as the intersection of half-planes."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

DIRECTIONS = 72
# Of this many neighbouring rays the longest is kept, so that a sharp tip is not cut off.
_RAYS_PER_POINT = 6


def circle(count: int) -> Float[np.ndarray, "2 count"]:
    """Return evenly spaced unit vectors, anticlockwise from (1, 0). Those on an axis are exact."""
    angles = 2 * np.pi * np.arange(count) / count
    return np.round([np.cos(angles), np.sin(angles)], 14)


def intersection(
    supports: Float[Array, "... directions"], points: int
) -> Float[Array, "... 2 points"]:
    """Return the boundary of the region in which no projection exceeds its support.

    The supports are for the normals of `circle`, and the origin must be inside. The points lie on
    rays from it: joining neighbouring lines instead would make loops wherever the supports are noisy.
    """
    rays = jnp.asarray(circle(points * _RAYS_PER_POINT), supports.dtype)
    normals = jnp.asarray(circle(supports.shape[-1]), supports.dtype)
    # A ray ends at the first line that it meets, which is the one of greatest inverse distance.
    inverse_distances = normals.T @ rays / jnp.maximum(supports, 1e-9)[..., None]
    inverse_lengths = inverse_distances.max(-2)
    inverse_lengths = inverse_lengths.reshape(*supports.shape[:-1], points, _RAYS_PER_POINT)
    longest = inverse_lengths.argmin(-1) + _RAYS_PER_POINT * jnp.arange(points)
    directions = jnp.moveaxis(rays[:, longest], 0, -2)
    return directions / inverse_lengths.min(-1)[..., None, :]
