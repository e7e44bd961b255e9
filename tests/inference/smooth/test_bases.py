import numpy as np
import pytest

import jaxev
from jaxev.models.sectors import Cells

CIRCLE = {"direction": np.arange(0, 360, 0.5)}
SPANS = {"direction": (0, 360), "season": (0, 1), "x": (2, 5)}


def columns(basis, values=CIRCLE):
    return np.hstack([block.columns for block in basis.blocks(values, SPANS)])


@pytest.mark.parametrize("kind", [jaxev.Spline, jaxev.Fourier, jaxev.GaussianProcess])
def test_0_and_360_are_one_direction(kind):
    ends = columns(kind("direction", 12), {"direction": np.array([0, 360, 359.9999])})
    np.testing.assert_allclose(ends[1:], ends[[0, 0]], atol=1e-4)


def test_fourier_roughness_is_the_integral_of_the_squared_second_derivative():
    beta = np.random.default_rng(0).normal(size=6)
    curve, step = columns(jaxev.Fourier("direction", 6)) @ beta, np.radians(0.5)
    bend = (np.roll(curve, 1) - 2 * curve + np.roll(curve, -1)) / step**2
    assert (bend**2).sum() * step / np.pi == pytest.approx(beta @ beta, rel=1e-3)


def test_periodic_spline_roughness_wraps_around():
    spline, beta = jaxev.Spline("direction", 10), np.random.default_rng(0).normal(size=9)
    functions = spline.functions(CIRCLE["direction"] / 360)
    np.testing.assert_allclose(functions.sum(1), 1)
    heights = np.linalg.lstsq(functions, columns(spline) @ beta)[0]
    assert ((np.roll(heights, 1) - heights) ** 2).sum() == pytest.approx(beta @ beta)


def test_gaussian_process_has_the_periodic_correlation_with_no_inverse():
    nodes = np.arange(50) * 7.2
    basis = columns(jaxev.GaussianProcess("direction", 50), {"direction": nodes})
    exact = np.exp(-2 * np.sin(np.radians(np.subtract.outer(nodes, nodes)) / 2) ** 2 / 0.6**2)
    np.testing.assert_allclose(basis @ basis.T, exact, atol=1e-8)
    assert basis.shape[1] < 35


def test_terms_add_and_a_tensor_has_its_interaction():
    basis = jaxev.Tensor(jaxev.Spline("direction", 6), jaxev.Spline("season", 4)) + jaxev.Spline(
        "x", 7
    )
    blocks = basis.blocks(dict.fromkeys(SPANS, np.array([0.3])), SPANS)
    assert [(b.name, b.columns.size, b.penalised) for b in blocks] == [
        ("direction", 5, True),
        ("season", 3, True),
        ("direction by season", 15, True),
        ("x", 5, True),
        ("x", 1, False),
    ]


@pytest.mark.parametrize(
    "sectors",
    [
        jaxev.direction_sectors(7),
        jaxev.direction_sectors([350, 11.1, 200]),
        jaxev.months(),
        jaxev.seasons(),
    ],
)
def test_sectors_share_out_every_cell(sectors):
    cells = Cells({"direction": 360.0, "season": 1.0})
    np.testing.assert_allclose(sum(sector.share_of(cells) for sector in sectors), 1, atol=1e-10)
