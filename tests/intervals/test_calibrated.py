from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxev
from jaxev.distributions import BUILT_IN_FAMILIES
from jaxev.intervals import calibration, ratio_tables
from jaxev.intervals.shipped_tables import TABULATED, shipped_tables

# The first takes the GPD's tables, and the others have no calibrated interval.
WITHOUT_OWN_TABLES = (jaxev.ExtendedGPD, jaxev.Kappa, jaxev.BoxCoxProcess)


def test_is_the_default_and_reaches_further_up_than_the_profile(goda):
    ci = jaxev.interval(goda.fit(), 50)
    assert ci.method == "calibrated"
    np.testing.assert_allclose([ci.lower, ci.upper], [7.86, 17.6], rtol=0.05)


@pytest.mark.parametrize("level", [0.5, 0.95])
@pytest.mark.parametrize("n, period", [(6, 100), (60, 1)])
def test_exponential_limits_are_those_of_the_exact_pivots(level, n, period):
    values = stats.expon.rvs(size=n, random_state=0)
    fit = jaxev.fit(values, "exponential", threshold=0, years=n / 2)
    ci = jaxev.interval(fit, period, level=level)
    rng = np.random.default_rng(0)
    scales, rates = values.sum() / rng.gamma(n, size=10**6), rng.gamma(n + 0.5, 2 / n, 10**6)
    exact = np.quantile(scales * np.log(rates * period), [(1 - level) / 2, (1 + level) / 2])
    np.testing.assert_allclose([ci.lower, ci.upper], exact, rtol=0.025)


@pytest.mark.parametrize(
    "model, rate", [(jaxev.GPD(0, 1, -0.3), 2.0), (jaxev.GEV(0, 1, 0.1), None)]
)
def test_both_tails_miss_as_often_as_they_say_on_ten_values(model, rate):
    result = jaxev.coverage(model, 10, ["calibrated", "profile"], rate=rate, replicates=2000)
    assert 0.015 < result.below[0, 0] < 0.035
    assert 0.015 < result.above[0, 0] < 0.035
    assert result.below[1, 0] > 0.05
    assert result.failed[0, 0] < 0.002


def test_a_fit_on_the_edge_has_an_interval_and_the_batch_changes_nothing(goda):
    rows = np.stack([np.linspace(4.1, 6, 21), goda.values])
    ci = jaxev.interval(jaxev.fit(rows, "gpd", threshold=4, years=10.74), 50)
    assert ci.status.tolist() == [jaxev.Status.BOUNDARY, jaxev.Status.OK]
    assert ci.lower[0] < ci.estimate[0] < 6 < ci.upper[0] < np.inf
    assert ci.upper[1] == pytest.approx(jaxev.interval(goda.fit(), 50).upper, rel=1e-8)


def test_simulating_only_the_near_shapes_gives_the_shipped_limits(monkeypatch):
    values = (
        jaxev.GPD(0, 1, np.linspace(-0.8, 1, 16))
        .quantile(np.random.default_rng(0).random((64, 16)))
        .T
    )
    fit = jaxev.fit(values, "gpd", threshold=0, years=64 / np.exp(4.5) * 100)
    shipped = jaxev.interval(fit, 100)
    monkeypatch.setattr(calibration, "TABULATED", ())
    alone = jaxev.interval(fit[5], 100)
    near = jaxev.interval(fit, 100)
    np.testing.assert_allclose([near.lower, near.upper], [shipped.lower, shipped.upper], rtol=2e-4)
    assert alone.upper == pytest.approx(near.upper[5], rel=1e-8)


def test_no_size_or_period_needs_a_simulation_and_the_tables_are_small(monkeypatch):
    monkeypatch.setattr(calibration, "ratio_tables", pytest.fail)
    sizes = np.array([5, 13, 37, 120, 700])
    values = np.random.default_rng(0).gumbel(size=(5, 700))
    fit = jaxev.fit(np.where(np.arange(700) < sizes[:, None], values, np.nan), "gumbel")
    assert np.isfinite(jaxev.interval(fit, [1.5, 100, 1e7], level=0.99).upper).all()
    folder = Path(calibration.__file__).with_name("tables")
    assert sum(x.stat().st_size for x in folder.iterdir()) < 6e5 * len(TABULATED)


@pytest.mark.parametrize("family", [x for x in BUILT_IN_FAMILIES if x not in WITHOUT_OWN_TABLES])
def test_every_built_in_family_has_its_tables_shipped(family):
    tabulated = (family.of_logs or family).observation_family()
    assert tabulated in TABULATED
    nodes = (calibration.variate_nodes(tabulated), tabulated.shape_nodes, ratio_tables.SCORES)
    for n in calibration.simulated_sizes(tabulated):
        tables = shipped_tables(tabulated, n)
        assert tables.shape == tuple(len(x) for x in nodes)
        assert (np.diff(tables) >= 0).all()


@pytest.mark.parametrize("n", [5, 23, 300])
def test_normal_limits_are_those_of_the_noncentral_t(n, monkeypatch):
    monkeypatch.setattr(calibration, "ratio_tables", pytest.fail)
    values = stats.norm.rvs(size=n, random_state=0)
    ci = jaxev.interval(jaxev.fit(values, "normal"), 100)
    factors = stats.nct.ppf([0.025, 0.975], n - 1, stats.norm.isf(0.01) * n**0.5) / n**0.5
    exact = values.mean() + factors * values.std(ddof=1)
    np.testing.assert_allclose([ci.lower, ci.upper], exact, atol=0.03 * np.ptp(exact))


def test_works_under_jit():
    def upper(values):
        return jaxev.interval(jaxev.fit(values, "exponential", threshold=0, years=3), 100).upper

    values = np.array([0.2, 0.7, 1.1, 3.0])
    assert float(jax.jit(upper)(jnp.asarray(values))) == pytest.approx(upper(values), rel=1e-3)


def test_tables_come_back_from_disk_and_a_damaged_one_is_made_again(tmp_path, monkeypatch):
    def table():
        monkeypatch.setattr(ratio_tables, "_in_memory", {})
        return ratio_tables.ratio_tables(jaxev.Exponential, 5, [3.0], np.array([True]))[0]

    monkeypatch.setenv("JAXEV_CACHE_DIR", str(tmp_path))
    first = table()
    (path,) = tmp_path.rglob("*.npz")
    path.write_bytes(path.read_bytes()[:300])
    np.testing.assert_array_equal(table(), first)
    monkeypatch.setattr(ratio_tables, "_simulate", pytest.fail)
    np.testing.assert_array_equal(table(), first)


def test_finely_rounded_values_get_the_limits_of_exact_ones(goda):
    exact = jaxev.interval(goda.fit(), 50)
    rounded = jaxev.interval(goda.fit(delta=0.005), 50)
    assert rounded.method == "calibrated"
    np.testing.assert_allclose([rounded.lower, rounded.upper], [exact.lower, exact.upper], 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("model, delta", [("gpd", 0.1), ("egpd", None)])
def test_borrowed_critical_values_keep_the_upper_limit_high_enough(model, delta):
    truth = jaxev.GPD(2, 1, -0.1)
    peaks = truth.quantile(np.random.default_rng(0).random((300, 40)))
    if delta:
        peaks = np.floor(peaks / (2 * delta)) * 2 * delta + delta
    fit = jaxev.fit(peaks, model, threshold=2, years=20, delta=delta)
    limits = jaxev.interval(fit, 100)
    assert limits.method == "calibrated"
    assert np.isnan(limits.upper).mean() < 0.03
    assert np.mean(limits.upper < truth.return_level(100, 2)) < 0.05
    assert np.mean(limits.lower > truth.return_level(100, 2)) < 0.05
