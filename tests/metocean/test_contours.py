import numpy as np
import pandas as pd
import pytest

import jaxev

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
# That of Vanem and Bitner-Gregersen (2012).
MODEL = jaxev.SeaStateModel(2.776, 1.471, (0.1, 1.489, 0.1901), (0.04, 0.1748, -0.2243), 0.8888)
CHANCE = 3 / 8766 / 25


def outside(points, outline):
    from matplotlib.path import Path

    return ~Path(outline.T).contains_points(points.T)


@pytest.mark.parametrize(
    "kind, largest, within",
    [
        ("iform", (15.2324, 13.9597), 5e-4),
        ("isorm", (17.3495, 14.8994), 5e-4),
        ("highest-density", (16.78, 14.63), 0.015),
        ("direct-sampling", (15.232, 13.990), 0.015),  # points on rays just miss the tip
    ],
)
def test_the_published_model(kind, largest, within):
    np.testing.assert_allclose(MODEL.contour(kind, CHANCE).max(1), largest, atol=within)


def test_supports_in_real_space():
    angles = np.radians([0, 45, 90, 135])
    normals = np.array([np.cos(angles), np.sin(angles)])
    np.testing.assert_allclose(
        MODEL.support(CHANCE, normals), [15.232, 20.397, 13.990, 6.428], atol=2e-3
    )
    np.testing.assert_allclose(
        MODEL.support(6 / 8766, normals), [11.599, 16.692, 12.340, 5.301], atol=2e-3
    )


def test_contours_are_passed_as_often_as_they_claim():
    points = MODEL.from_normal(*np.random.default_rng(0).normal(size=(2, 400_000)))
    for kind in ("isorm", "highest-density"):
        assert outside(points, MODEL.contour(kind, 0.005)).mean() == pytest.approx(0.005, rel=0.07)
    outline = MODEL.contour("direct-sampling", 0.005)
    for normal in ([1, 0], [1, 1], [-1, 2], [1, -1], [0, -1]):
        assert (normal @ points > (normal @ outline).max()).mean() == pytest.approx(0.005, rel=0.1)


@pytest.mark.slow
def test_benchmark_a(data):
    table = pd.read_csv(data / "reference/ec_benchmark_a.csv.gz", index_col=0, parse_dates=True)
    new, old = (jaxev.fit_sea_states(table.hs, table.tz, form) for form in ("omae2020", "dnv"))
    np.testing.assert_allclose([new.scale, new.k, new.delta], [0.20694, 0.68445, 7.7864], rtol=1e-3)
    np.testing.assert_allclose(
        [*new.mean, *new.deviation], [3.6193, 5.7673, 0, 0.32394, 0.40416], atol=1e-3
    )
    np.testing.assert_allclose([old.scale, old.k, old.loc], [0.51909, 0.87006, 0.38762], rtol=1e-3)
    np.testing.assert_allclose(
        [*old.mean, *old.deviation], [1.49546, 0.18067, 0.73343, 0, 0.3033, -0.23701], atol=1e-3
    )
    assert old.contour("iform", 1 / 8766 / 20)[1].max() == pytest.approx(16.00, abs=0.01)
    found = jaxev.joint(
        table, "hs", "tz", contour=["iform", "direct-iform"], periods=[1, 20], resamples=200
    )
    rows = dict(list(found.contours.groupby(["kind", "period"])))
    for period, largest, count in ((1, (7.00, 13.12), 62), (20, (9.91, 15.85), 0)):
        outline = rows["iform", period][["x", "y"]].to_numpy().T
        np.testing.assert_allclose(outline.max(1), largest, atol=0.01)
        assert outside(table.to_numpy().T, outline).sum() == pytest.approx(count, abs=2)
    for own in rows.values():
        assert own["lower_x"].max() < 0.98 * own["x"].max() < 0.96 * own["upper_x"].max()
    level = found.return_levels["estimate"][1]
    assert rows["direct-iform", 20]["x"].max() == pytest.approx(level, rel=0.02)
