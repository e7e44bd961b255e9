"""Eigenvectors that are the same on every machine.

LAPACK's signs, and its choice within a repeated eigenvalue, depend on the processor. Coefficients
that were stored in such a basis would give another curve on another machine.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float


class Modes(NamedTuple):
    """A symmetric matrix's eigenvalues, and its orthonormal eigenvectors as columns."""

    values: Float[np.ndarray, " size"]
    vectors: Float[np.ndarray, "size size"]


def circular_modes(circulant: Float[np.ndarray, "size size"]) -> Modes:
    """Return a symmetric circulant's modes: the constant, then a cosine and a sine of each harmonic."""
    size = len(circulant)
    index = np.arange(size)
    harmonic = (index + 1) // 2
    angles = 2 * np.pi * np.outer(index, harmonic) / size
    is_sine = (index > 0) & (index % 2 == 0)
    waves = np.where(is_sine, np.sin(angles), np.cos(angles))
    values = circulant[0] @ np.cos(angles)
    vectors = waves / np.linalg.norm(waves, axis=0)
    return Modes(values, vectors)


def distinct_modes(matrix: Float[np.ndarray, "size size"]) -> Modes:
    """Return the modes by rising eigenvalue, each with a positive first element.

    Only those whose eigenvalue is not repeated are the same on every machine.
    """
    # Without the shift, rounding would decide the modes of a matrix that is nearly the identity.
    shift = matrix[0, 0]
    values, vectors = np.linalg.eigh(matrix - shift * np.eye(len(matrix)))
    return Modes(values + shift, np.where(vectors[0] < 0, -vectors, vectors))
