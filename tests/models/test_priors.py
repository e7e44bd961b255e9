import json

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats

import jaxev

pytestmark = pytest.mark.usefixtures("unoptimised")
MAXIMA = stats.genextreme(-0.1, 10, 2).rvs(25, random_state=0)
SHORT_TAIL = stats.genextreme(0.45, 10, 2).rvs(60, random_state=0)


def by_scipy(values, log_prior):
    def loss(p):
        return -stats.genextreme.logpdf(values, -p[2], p[0], p[1]).sum() - log_prior(p[2])

    options = {"xatol": 1e-8, "fatol": 1e-10}
    return optimize.minimize(loss, [10, 2.5, 0.05], method="Nelder-Mead", options=options).x


@pytest.mark.parametrize(
    "prior, same",
    [
        ("floods", stats.beta(9, 6, -0.5)),
        ({"xi": dist.Normal(-0.3, 0.2)}, stats.norm(-0.3, 0.2)),
        ({"xi": stats.beta(9, b=6, loc=-0.5)}, stats.beta(9, 6, -0.5)),
    ],
)
def test_ml_maximises_the_likelihood_times_the_prior(prior, same):
    fit = jaxev.fit(MAXIMA, "gev", prior=prior)
    np.testing.assert_allclose(
        [fit.loc, fit.scale, fit.xi], by_scipy(MAXIMA, same.logpdf), atol=1e-4
    )


@pytest.mark.parametrize(
    "prior, years, xi, level",
    [
        ("floods", None, 0.17223, 386_588),
        ("floods", 20, 0.0942, 301_753),
        ("coles-dixon", None, 0.18229, 394_018),
        ("coles-dixon", 20, 0, 266_566),
    ],
)
def test_the_potomac(data, prior, years, xi, level):
    flows = pd.read_csv(data / "reference/potomac.csv").iloc[:years, -1]
    fit = jaxev.fit(flows, "gev", prior=prior)
    assert fit.xi == pytest.approx(xi, abs=3e-4)
    assert fit.return_level(100) == pytest.approx(level, rel=1e-3)


@pytest.mark.parametrize("function", [jaxev.fit, jaxev.posterior])
@pytest.mark.slow
def test_a_conflict_is_warned_of(function):
    function(MAXIMA, "gev", prior="floods")
    with pytest.warns(jaxev.JaxevWarning, match="conflict with the prior: xi is -0.4"):
        function(SHORT_TAIL, "gev", prior="floods")


def test_the_end_of_a_prior_bounds_the_limit():
    limits = jaxev.interval(jaxev.fit(MAXIMA, "gev", prior="xi=uniform(-0.3,0)"), 100)
    gumbel = jaxev.interval(jaxev.fit(MAXIMA, "gumbel"), 100, "profile")
    assert limits.estimate < limits.upper <= gumbel.upper * 1.001


def test_a_trend_takes_a_prior_on_its_shape():
    years = {"year": np.arange(25.0)}
    fit = jaxev.fit(MAXIMA, "gev", covariates=years, prior="xi=normal(0.2,0.001)")
    assert fit.params["xi"] == pytest.approx(0.2, abs=1e-3)


@pytest.mark.slow
def test_the_command_a_saved_result_and_a_grid(command, tmp_path):
    path = tmp_path / "maxima.csv"
    pd.DataFrame({"flow": MAXIMA}).to_csv(path, index=False)
    options = ["--model", "gev", "--prior", "floods", "--periods", "100", "--json", "--save"]
    printed = json.loads(command("fit", path, *options, tmp_path / "fit.nc")[1])
    (row,) = printed["return_levels"]
    fit = jaxev.load(tmp_path / "fit.nc").fit
    assert printed["prior"] == "xi=beta(9,6,-0.5,0.5)"
    assert row["without_prior"] == pytest.approx(jaxev.fit(MAXIMA).return_level(100))
    assert row["upper"] == pytest.approx(jaxev.interval(fit, 100).upper)
    rows = xr.DataArray([np.append(MAXIMA, [np.nan] * 35), SHORT_TAIL], dims=("site", "n"))
    with pytest.warns(jaxev.JaxevWarning, match="conflict"):
        grid = jaxev.analyse_grid(rows, time="n", model="gev", prior="floods", periods=100)
    assert (grid.cautions & jaxev.Caution.PRIOR_CONFLICT > 0).values.tolist() == [False, True]
    assert grid.upper[0, 0] == pytest.approx(row["upper"], rel=1e-4)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"prior": "flood"}, "choose from floods"),
        ({"prior": "xi=normal(0)"}, r"normal\(mean, deviation\)"),
        ({"prior": "xi=normal(0,-1)"}, "must be positive"),
        ({"prior": "xi=uniform(4,5)"}, "no mass"),
        ({"prior": "k=normal(0,1)"}, "gev parameter"),
        ({"prior": "floods", "method": "pwm"}, "needs a likelihood"),
        ({"prior": "scale=lognormal(0,1)", "covariates": {"x": MAXIMA}}, "constant xi"),
    ],
)
def test_bad_priors(options, message):
    with pytest.raises(ValueError, match=message):
        jaxev.fit(MAXIMA, "gev", **options)
