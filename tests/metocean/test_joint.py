import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxev
from jaxev.metocean.conditional import fit_conditional, refit_to_median
from jaxev.numerics.spelling import spelt_as_flags

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
RHO = 0.7


def gaussian(seed, shape):
    return np.random.default_rng(seed).multivariate_normal([0, 0], [[1, RHO], [RHO, 1]], shape)


@pytest.mark.slow
def test_newlyn(data):
    values = pd.read_csv(data / "reference/newlyn_wave_surge.csv").to_numpy()
    free, kept = (jaxev.fit_joint(values, constrained=x).parameters() for x in (False, True))
    np.testing.assert_allclose(free["threshold"], [3.371, 0.123], atol=1e-3)
    np.testing.assert_allclose(
        [free["scale"], free["xi"]], [[1.7443, 0.1182], [-0.1658, -0.0879]], atol=3e-4
    )
    for found, surge in ((free, (0.632, 0.207)), (kept, (0.620, 0.200))):
        pairs = [[found[x][i] for x in "ab"] for i in ((0, 1), (1, 0))]
        np.testing.assert_allclose(pairs, [surge, (0.737, 0.155)], atol=2e-3)
    chi = jaxev.fit_joint(values).tail_dependence([0.8, 0.9, 0.95, 0.98], resamples=200)
    known = [
        [0.2787, 0.3375, 0.3196, 0.3479],
        [0.4077, 0.3905, 0.3386, 0.3283],
        [0.2842, 0.42, 0.469, 0.5567],
    ]
    np.testing.assert_allclose(chi.estimate[0].T, known, atol=1e-4)
    assert (chi.upper - chi.lower)[0, 1, 0] == pytest.approx(0.11, abs=0.03)


@pytest.mark.slow
def test_leeds_given_no(data):
    values = pd.read_csv(data / "reference/leeds_winter.csv")[
        ["NO", "O3", "NO2", "SO2", "PM10"]
    ].to_numpy()
    model = jaxev.fit_joint(values, constrained=False)
    free, kept = model.parameters(), jaxev.fit_joint(values).parameters()
    np.testing.assert_allclose(free["xi"], [-0.0951, -0.3694, -0.0279, 0.1058, -0.2066], atol=5e-4)
    known = np.array(
        [
            [-0.256, 0.748, 0.285, 0.708],
            [-0.299, 0.310, -0.310, -0.098],
            [-230.971, -217.448, -220.255, -243.503],
        ]
    )
    np.testing.assert_allclose(
        [free[x][0, 1:] for x in ("a", "b", "loglik")], known, atol=2e-3, rtol=1e-4
    )
    known[:, 1] = 0.685, 0.234, -218.022
    np.testing.assert_allclose(
        [kept[x][0, 1:] for x in ("a", "b", "loglik")], known, atol=2e-3, rtol=1e-4
    )
    means = model.simulate(200_000, above=0.99).mean(0)
    np.testing.assert_allclose(means, [571.9, 7.2, 76.3, 44.4, 132.8], rtol=0.02)


@pytest.mark.slow
def test_the_dependence_has_the_derivative_of_its_refits(x64):
    rng = np.random.default_rng(0)
    x = 0.5 + rng.exponential(size=150)
    y, way = 0.9 * x + x**0.4 * rng.normal(size=150), rng.normal(size=150)
    for constrained in (False, True):
        fit = jax.jit(
            lambda s, c=constrained: jax.numpy.stack(
                fit_conditional(x, y + s * way, 1 + 0 * x, c, True)[:2]
            )
        )
        np.testing.assert_allclose(jax.jacrev(fit)(0.0), (fit(2e-3) - fit(-2e-3)) / 4e-3, atol=2e-3)


@pytest.mark.slow
def test_associated_values_cover_a_gaussian_copula():
    found = jaxev.fit_joint(gaussian(0, (60, 600)), years=30).associated([100], resamples=200)
    true = RHO * stats.norm.isf(1 / 2000)
    assert np.median(found.estimate[:, 0, 1]) == pytest.approx(true, abs=0.2)
    assert ((found.lower < true) & (true < found.upper))[:, 0, 1].mean() > 0.88


@pytest.mark.slow
def test_associated_values_cover_a_period_whose_tail_is_slow_to_become_a_gpd():
    def log_median(hs):
        return 1.1 + 0.55 * hs**0.45

    rng = np.random.default_rng(0)
    peaks = stats.weibull_min(1.5, 2, 1.8)
    hs = peaks.rvs((200, 600), random_state=rng)
    deviation = 0.04 + 0.17 * np.exp(-0.22 * hs)
    periods = np.exp(rng.normal(log_median(hs), deviation))
    model = jaxev.fit_joint(np.stack([hs, periods], axis=-1), years=30)
    upper = model.associated([100], resamples=200).upper[:, 0, 1]
    assert np.mean(upper > np.exp(log_median(peaks.isf(1 / 2000)))) > 0.95


def test_the_slope_of_the_median_ignores_a_few_storms_in_the_opposite_corner():
    rng = np.random.default_rng(0)
    x = 1 + rng.exponential(size=2000)
    y = np.where(rng.random(2000) < 0.1, -x, 0.9 * x) + rng.normal(0, 0.3, 2000)
    with jax.enable_x64():
        x, y, counts = map(jax.numpy.asarray, (x, y, np.ones(2000)))
        of_mean = fit_conditional(x, y, counts, constrained=False, exact=False)
        of_median = refit_to_median(of_mean, x, counts)
        at_seven = [
            float(7 * fit.a + 7**fit.b * np.median(fit.residuals)) for fit in (of_mean, of_median)
        ]
    assert at_seven[1] == pytest.approx(6.3, abs=0.2)
    assert abs(at_seven[0] - 6.3) > abs(at_seven[1] - 6.3)


@pytest.mark.slow
def test_a_list_of_storms_from_the_command_line(command, tmp_path):
    z = gaussian(1, 3000)
    table = pd.DataFrame(
        {
            "hs": np.exp(1 + z[:, 0] / 4),
            "tz": 9 + z[:, 1] / 2,
            "dir": np.arange(3000) % 2 * 90.0 + 10,
        }
    )
    table.to_csv(source := tmp_path / "storms.csv", index=False)
    words = (
        "joint",
        source,
        "--value",
        "hs",
        "--with",
        "tz",
        "--years",
        100,
        "--periods",
        "1,100",
        "--resamples",
        100,
    )
    saved, points, page = (tmp_path / f"joint.{x}" for x in ("nc", "csv", "html"))
    status, out, error = command(
        *words,
        *("--failure", "log(hs) > 1.625 and tz > 10.25", "--direction", "dir", "--sectors", 4),
        *("--json", "--save", saved, "--csv", points, "--report", page),
    )
    assert status == 0, error
    found = json.loads(out)
    assert found["associated"][0]["estimate"] == pytest.approx(
        9 + RHO * stats.norm.isf(1 / 30) / 2, abs=0.06
    )
    chance, true = (
        found["failure"][0],
        stats.multivariate_normal.cdf([-2.5, -2.5], cov=[[1, RHO], [RHO, 1]]),
    )
    assert chance["lower"] < true < chance["upper"] < 5 * chance["lower"]
    assert found["failure"][1]["estimate"] == pytest.approx(1 / 30 / chance["estimate"])
    assert {x["sector"] for x in found["sectors"] if x["estimate"]} == {"N", "E"}
    assert max(found["contours"][1]["x"]) == pytest.approx(
        found["return_levels"][1]["estimate"], rel=0.05
    )
    assert found["notes"][0]["remedy"] == "try fewer --sectors"
    with spelt_as_flags({"sectors": "--sectors"}):
        assert jaxev.load(saved).to_dict() == found
    assert len(pd.read_csv(points)) == 720
    assert "crosses any one tangent line" in page.read_text()


@pytest.mark.parametrize(
    "change, options, message",
    [
        (
            lambda x: x.assign(hs=x.hs.where(x.index < 200), tz=x.tz.where(x.index >= 200)),
            {},
            "never overlap",
        ),
        (
            lambda x: x.assign(tz=x.tz.where(x.index != 7, 0)),
            {},
            "periods must be positive, but tz is 0 at 7",
        ),
        (lambda x: x.assign(tz=x.tz.where(x.index < 30)), {}, "too few joint extremes"),
        (lambda x: x, {"failure": "__import__('os')"}, "the formula cannot use"),
        (lambda x: x, {"model": "gev"}, "unknown option 'model'"),
    ],
)
def test_bad_input_is_named(change, options, message):
    table = pd.DataFrame(gaussian(2, 400) / 2 + [4, 9], columns=["hs", "tz"])
    with pytest.raises(ValueError, match=message):
        jaxev.joint(change(table), "hs", "tz", **options)
