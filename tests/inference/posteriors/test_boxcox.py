import json
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from jaxev.bayes.boxcox_model import Target
from scipy import stats

import jaxev
from jaxev.kernels.smooth_test import smooth_test

pytestmark = pytest.mark.usefixtures("unoptimised")

PEAKS = 2 * (1 + np.random.default_rng(0).standard_exponential((2, 120))) ** (1 / 1.5)


def test_at_lam_one_the_likelihood_is_that_of_three_parameters():
    fit = jaxev.fit(PEAKS[0], "pp", threshold=2, years=120)
    model = jaxev.BoxCoxProcess(fit.loc, fit.scale, fit.xi, 1, 0.3)
    assert model.log_likelihood(PEAKS[0], 2) == pytest.approx(fit.loglik)


def test_likelihood_and_levels_are_those_of_the_transformed_scale():
    loc, scale, xi, lam, slope = 2.1, 1.1, -0.1, 2.5, 0.15
    model = jaxev.BoxCoxProcess(loc, scale, xi, lam, slope)
    on_y = stats.genextreme(
        -(xi + slope * (lam - 1)), (loc**lam - 1) / lam, scale * loc ** (lam - 1)
    )
    x, y = PEAKS[0], (PEAKS[0] ** lam - 1) / lam
    exact = (
        120 * on_y.logcdf((2**lam - 1) / lam)
        + (on_y.logpdf(y) - on_y.logcdf(y) + (lam - 1) * np.log(x)).sum()
    )
    assert model.log_likelihood(x, 2) == pytest.approx(exact)
    assert model.return_level(100, 120) == pytest.approx(
        (1 + lam * on_y.ppf(1 - 1 / 12_000)) ** (1 / lam), 1e-4
    )


@pytest.fixture(scope="module")
def default():
    return jaxev.posterior(PEAKS, "boxcox-pp", threshold=2, years=10)


@pytest.mark.slow
def test_the_slope_is_that_of_scipys_profile(default):
    lam, x = default.profile.lam[0, 1:], PEAKS[0] / 2
    fits = [stats.genpareto.fit((x**p - 1) / p, floc=0) for p in lam]
    logliks = np.array(
        [
            stats.genpareto.logpdf((x**p - 1) / p, *f).sum() + (p - 1) * np.log(x).sum()
            for p, f in zip(lam, fits, strict=True)
        ]
    )
    np.testing.assert_allclose(default.profile.loglik[0, 1:], logliks, atol=1e-4)
    slope = np.polyfit(lam, [f[0] for f in fits], 1, w=np.exp((logliks - logliks.max()) / 2))[0]
    assert default.slope[0] == pytest.approx(slope, rel=0.03)


def test_the_samplers_coordinates_have_the_right_jacobian(x64):
    sample = jaxev.fit(PEAKS[0], "gpd", threshold=2, years=10).sample
    target, point = Target(sample, 0.2, (0, 4)), np.array([0.1, 1.5, 0.1, 2.5])
    slopes, claimed = jax.jit(jax.jacfwd(target.natural, has_aux=True))(point)
    assert claimed == pytest.approx(np.linalg.slogdet(slopes)[1])


@pytest.mark.slow
def test_both_samplers_agree_with_nuts(default):
    nuts, walk = (
        jaxev.posterior(PEAKS, "boxcox-pp", threshold=2, years=10, method=m, warmup=400, draws=1500)
        for m in ("nuts", "mh")
    )
    assert ((walk.acceptance > 0.25) & (walk.acceptance < 0.5)).all()
    for post in (default, walk):
        assert post.ok.all()
        for i, (name, draws) in enumerate(post.chains.items()):
            error = np.sqrt(1 / post.ess[:, i] + 1 / nuts.ess[:, i])
            for p in (0.1, 0.5, 0.9):
                under = (
                    draws < np.quantile(nuts.chains[name], p, axis=(1, 2), keepdims=True)
                ).mean((1, 2))
                assert (np.abs(under - p) < 4 * error * np.sqrt(p * (1 - p))).all()


def test_values_at_or_under_zero():
    with pytest.raises(ValueError, match="above zero, not -1"):
        jaxev.posterior(PEAKS[0] - 3, "boxcox-pp", threshold=-1, years=10)
    post = jaxev.posterior(PEAKS - [[0], [3]], "boxcox-pp", threshold=[2, -1], years=10)
    assert post.status.tolist() == [jaxev.Status.OK, jaxev.Status.DEGENERATE]


def test_poor_fits_are_outliers_on_the_low_side():
    quality = np.array([*np.linspace(-2, -1.8, 20), -3, -1, np.nan])
    assert np.flatnonzero(jaxev.flag_poor_fits(quality)).tolist() == [20]


@pytest.mark.slow
def test_the_papers_preparation_on_a_grid_and_at_one_site(command, tmp_path):
    hindcast = jaxev.simulate_hindcast((1, 3), 7.2, land=0).load()
    hindcast.direction[:, 0, 0] = np.nan
    hindcast.to_netcdf(tmp_path / "in.nc")
    hindcast[["hs", "direction"]].isel(lat=0, lon=1, drop=True).to_dataframe().astype(float).to_csv(
        tmp_path / "site.csv"
    )
    options = [
        "--value",
        "hs",
        "--direction",
        "direction",
        "--model",
        "boxcox-pp",
        "--months",
        "oct-mar",
        "--block",
        "48h",
        "--periods",
        "100",
    ]
    assert command("grid", tmp_path / "in.nc", "--out", tmp_path / "out.nc", *options)[0] == 0
    grid = xr.load_dataset(tmp_path / "out.nc").squeeze()
    site = json.loads(command("fit", tmp_path / "site.csv", *options, "--json")[1])
    assert grid.status.values.tolist() == [jaxev.Status.TOO_FEW, 0, 0]
    assert site["years"] == pytest.approx(7.2, abs=0.01)
    found = [
        site["n"],
        site["peak_direction"],
        site["params"]["lam"],
        site["return_levels"][0]["ratio"],
    ]
    np.testing.assert_allclose(
        [grid[name][1] for name in ("n", "peak_direction", "lam", "ratio")], found, rtol=1e-6
    )
    assert grid.ess[1] > 400


def test_the_test_of_fit_has_no_units_and_sees_a_second_kind_of_storm(default):
    other_units = jaxev.posterior(100 * PEAKS, "boxcox-pp", threshold=200, years=10)
    np.testing.assert_allclose(other_units.fit_p_value, default.fit_p_value, rtol=1e-4)
    assert not default.poor_fit.any()
    two_kinds = np.where(np.arange(120) < 40, 3.5 + 0.05 * PEAKS, PEAKS)
    with warnings.catch_warnings(action="ignore"):
        assert jaxev.posterior(two_kinds, "boxcox-pp", threshold=2, years=10).poor_fit.all()


def test_the_smooth_tests_p_values_are_uniform(x64):
    def p_value(x):
        start = jnp.stack([x.mean(), x.std()])
        return smooth_test(lambda at: jax.scipy.stats.norm.cdf(x, *at), start, x == x)

    p = jax.jit(jax.vmap(p_value))(np.random.default_rng(0).normal(size=(1000, 200)))
    assert stats.kstest(p, "uniform").pvalue > 0.01
