import jax.numpy as jnp
import numpy as np
import pytest

from jaxev.numerics.linalg import invert_definite, solve_definite
from jaxev.numerics.newton import Box, Problem, maximise
from jaxev.numerics.roots import first_crossing

pytestmark = pytest.mark.usefixtures("x64")


def test_small_solve_matches_lapack_and_spots_an_indefinite_matrix():
    root = np.random.default_rng(0).normal(size=(3, 3))
    matrix = root @ root.T
    np.testing.assert_allclose(invert_definite(jnp.array(matrix)), np.linalg.inv(matrix))
    gradient = jnp.array([1.0, 2.0])
    step, definite = solve_definite(jnp.array([[1.0, 3.0], [3.0, 1.0]]), gradient)
    assert not definite
    assert step @ gradient > 0


@pytest.mark.parametrize("most, top", [(np.inf, (1, 1)), (0.5, (0.5, 0.25))])
def test_newton_climbs_a_curved_ridge_and_respects_bounds(most, top):
    def rosenbrock(x, y):
        return -((1 - x) ** 2) - 100 * (y - x**2) ** 2, jnp.stack([x, y, x])

    box = Box(jnp.full(2, -jnp.inf), jnp.array([most, jnp.inf]), jnp.ones(2))
    found = maximise(Problem(lambda _: rosenbrock, jnp.array([-1.2, 1.0]), box), 100)
    assert found.converged
    np.testing.assert_allclose(found.theta[:2], top, atol=1e-6)


def test_crossing_is_found_or_reported_missing():
    def search(function):
        start, reach = jnp.array(0.1), jnp.array(50.0)
        return first_crossing(
            lambda s, _: (function(s), None), function(0 * start), start, reach, None
        )

    assert search(lambda s: s**3 - 8).distance == pytest.approx(2, rel=1e-9)
    assert search(lambda s: jnp.tanh(s) - 2).exhausted
