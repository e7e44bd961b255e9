"""A smooth basis has the same columns whichever eigenvectors LAPACK chooses."""

import numpy as np
import pytest

from jaxev import GaussianProcess, Spline
from jaxev.numerics.modes import circular_modes, distinct_modes

SPLINES = [Spline("x", n, period, k) for n in (5, 24) for period in (None, 1.0) for k in (1, 2)]
PROCESSES = [GaussianProcess("x", n, period) for n in (5, 24) for period in (None, 1.0)]


@pytest.mark.parametrize("basis", SPLINES + PROCESSES, ids=repr)
def test_modes_diagonalise_their_matrix(basis):
    matrix = basis.penalty() if isinstance(basis, Spline) else basis._correlation()
    values, vectors = circular_modes(matrix) if basis.period else distinct_modes(matrix)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(basis.size), atol=1e-12)
    np.testing.assert_allclose(vectors * values @ vectors.T, matrix, atol=1e-12)


@pytest.mark.parametrize(
    "basis", [*SPLINES, *PROCESSES, GaussianProcess("x", 6, None, 0.08)], ids=repr
)
def test_columns_do_not_depend_on_the_eigensolver(basis, monkeypatch):
    def columns():
        return basis.blocks({"x": np.linspace(0, 1, 50)}, {"x": (0.0, 1.0)})[0].columns

    def shuffled_eigh(matrix, eigh=np.linalg.eigh):
        order = np.random.default_rng(0).permutation(len(matrix))
        values, vectors = eigh(matrix[np.ix_(order, order)])
        return values, -vectors[order.argsort()]

    expected = columns()
    monkeypatch.setattr(np.linalg, "eigh", shuffled_eigh)
    np.testing.assert_allclose(columns(), expected, atol=1e-8)
