import json

import jax
import numpy as np
import pandas as pd
import pytest
from jaxev.covariates.design import Formula
from matplotlib.figure import Figure
from scipy import optimize, stats

import jaxev
from jaxev.models.responses import GPDExcesses

pytestmark = pytest.mark.usefixtures("unoptimised")

RNG = np.random.default_rng(0)
DIRECTION = RNG.uniform(0, 360, 400)
SCALE = np.exp(0.6 * np.sin(np.radians(DIRECTION)))
PEAKS = stats.genpareto.rvs(-0.1, 0, SCALE, random_state=RNG)
TERMS = {"nu": jaxev.Spline("direction", 8), "xi": jaxev.Constant()}


def known_rate(direction):
    return 20 + 0 * direction


def fitted(method, **options):
    known = {"threshold": 0, "rate": known_rate}
    return jaxev.fit_covariates(
        PEAKS, {"direction": DIRECTION}, "gpd", TERMS, method=method, **known, **options
    )


@pytest.fixture(scope="module")
def posterior():
    return fitted("hmc")


def test_backfitting_finds_scipys_penalised_optimum():
    fit, unit = fitted("mle", roughness=3.0, resamples=20), PEAKS.mean()
    basis = TERMS["nu"].functions(DIRECTION / 360)

    def cost(point):
        heights, xi = point[:-1], point[-1]
        density = stats.genpareto.logpdf(PEAKS, xi, 0, unit * np.exp(basis @ heights) / (1 + xi))
        return min(1e9, 3 / 2 * ((np.roll(heights, 1) - heights) ** 2).sum() - density.sum())

    best = optimize.minimize(cost, np.zeros(9), method="BFGS").x
    found = fit.parameters()
    np.testing.assert_allclose(found["xi"], best[-1], atol=1e-4)
    np.testing.assert_allclose(
        found["scale"] * (1 + found["xi"]), unit * np.exp(basis @ best[:-1]), 1e-3
    )
    assert fit.loglik == pytest.approx(
        stats.genpareto.logpdf(PEAKS, found["xi"], 0, found["scale"]).sum()
    )


def test_cross_validation_smooths_and_survives_a_value_beyond_the_end_point(x64):
    fit = fitted("mle", resamples=40)
    assert np.abs(np.log(fit.parameters()["scale"] / SCALE)).mean() < 0.12
    assert 0.02 < fit.parameters(draws=True)["xi"][:, 0].std() < 0.09
    beyond = np.array([9.0]), (np.zeros(1), np.full(1, -0.5))
    assert GPDExcesses().log_density(*beyond) == -np.inf
    assert -15 < GPDExcesses().held_out_score(*beyond) < -5


def test_expected_information_is_the_variance_of_the_score(x64):
    y = stats.genpareto.ppf((np.arange(40_000) + 0.5) / 40_000, 0.2, 0, 1.5 / 1.2)
    regression = Formula.of(GPDExcesses("identity"), [jaxev.Constant()] * 2, {}).regression(y, {})
    beta = np.array([1.5, 0.2])
    curvature = jax.jit(jax.hessian(regression.log_likelihood))(beta)
    np.testing.assert_allclose(
        -curvature / len(y), regression.full_information(beta) / len(y), atol=2e-3
    )


@pytest.mark.parametrize("method, thin", [("nuts", 1), ("mmala", 2), ("mh", 12)])
@pytest.mark.slow
def test_samplers_agree_within_monte_carlo_error(posterior, method, thin):
    other, at = fitted(method, thin=thin), {"direction": [90, 270]}
    error = np.sqrt(1 / posterior.diagnostics.ess.min() + 1 / other.diagnostics.ess.min())
    pairs = [
        [fit.parameters(at, draws=True)[name] for fit in (posterior, other)]
        for name in ("scale", "xi")
    ]
    for first, second in [
        *pairs,
        [np.log(fit.sizes.roughness).ravel() for fit in (posterior, other)],
    ]:
        assert (np.abs(first.mean(0) - second.mean(0)) < 4 * error * first.std(0)).all()
        np.testing.assert_allclose(first.std(0), second.std(0), rtol=4 * error)


def test_sectors_multiply_to_all_directions_in_every_draw(posterior):
    sectors = [jaxev.Sector("all"), *jaxev.direction_sectors(7)]
    cdfs = posterior.maximum_cdf([6.0, 9.0], 10, sectors, draws=True)
    np.testing.assert_allclose(cdfs[:, 1:].prod(1), cdfs[:, 0], rtol=1e-9)
    (level,) = posterior.maximum_quantile(0.375, 10)[0]
    assert posterior.maximum_cdf(level, 10).item() == pytest.approx(0.375)


def test_sector_levels_hold_the_truth(posterior):
    found = posterior.return_levels(100, jaxev.direction_sectors(4))
    for i, centre in enumerate([0, 90, 180, 270]):
        scale = np.exp(0.6 * np.sin(np.radians(np.linspace(centre - 45, centre + 45, 91))))
        truth = optimize.brentq(
            lambda x, s=scale: 500 * stats.genpareto.sf(x, -0.1, 0, s).mean() - 1, 0, 50
        )
        assert found.lower[i, 0] < truth < found.upper[i, 0] < 1.6 * truth


def test_plots_draw_their_tables(posterior):
    figure = Figure()
    axes = jaxev.plot_parameter(posterior, "scale", ax=figure.add_subplot(131))
    assert 60 < axes.lines[0].get_xdata()[axes.lines[0].get_ydata().argmax()] < 120
    axes = jaxev.plot_residuals(posterior, ax=figure.add_subplot(132))
    assert stats.kstest(axes.lines[1].get_ydata(), "expon").pvalue > 0.05
    axes = jaxev.plot_sector_levels(posterior, 100, ax=figure.add_subplot(133, projection="polar"))
    assert 45 < np.degrees(axes.lines[0].get_xdata()[axes.lines[0].get_ydata().argmax()]) < 135


@pytest.mark.slow
def test_command_estimates_the_threshold_and_the_rate(command, tmp_path):
    rng = np.random.default_rng(1)
    direction = rng.uniform(20, 240, 1200).round()
    base = 3 + np.sin(np.radians(direction))
    peaks = pd.DataFrame({"hs": base + rng.exponential(size=1200), "dir": direction})
    peaks.loc[::4, "dir"] = np.nan
    peaks.to_csv(tmp_path / "peaks.csv", index=False)
    options = [
        "--value",
        "hs",
        "--direction",
        "dir",
        "--years",
        "30",
        "--periods",
        "1,100",
        "--json",
    ]
    status, out, err = command("fit", tmp_path / "peaks.csv", *options)
    result = json.loads(out)
    assert (status, result["status"]) == (0, "ok")
    assert "300 of 1200 extremes have no direction" in err
    assert result["n"] == pytest.approx(0.3 * 900, abs=2)
    assert result["return_levels"][0]["estimate"] == pytest.approx(
        np.log(40 * np.exp(base).mean()), abs=0.25
    )
    sectors = {sector["name"]: sector["return_levels"][1] for sector in result["sectors"]}
    assert list(sectors) == ["N", "NE", "E", "SE", "S", "SW", "W", "NW"]
    assert (sectors["NW"]["status"], sectors["E"]["status"]) == ("empty", "ok")
    assert [sectors["NW"][x] for x in ("estimate", "upper", "design")] == [None] * 3
    assert sectors["E"]["design"] > sectors["E"]["estimate"]
    assert "the record says nothing of a level there" in err


def test_design_values_are_passed_once_in_the_period_as_a_set(posterior):
    sectors = jaxev.direction_sectors(4)
    levels = posterior.sector_design_levels(100, sectors).estimate[:, 0]
    cdfs = np.einsum("dss->ds", posterior.maximum_cdf(levels, 100, sectors, draws=True))
    assert np.median(-np.log(cdfs), axis=0).sum() == pytest.approx(1, rel=0.01)


def test_penalised_bands_hold_a_shape_that_the_fit_flattens():
    terms, held = dict.fromkeys(("nu", "xi"), jaxev.Spline("direction", 8)), []
    xi = -0.1 + 0.12 * np.cos(np.radians(DIRECTION))
    for seed in range(8):
        peaks = stats.genpareto.rvs(xi, 0, SCALE, random_state=seed)
        options = {"threshold": 0, "method": "mle", "resamples": 60, "rate": known_rate}
        fit = jaxev.fit_covariates(peaks, {"direction": DIRECTION}, "gpd", terms, **options)
        lower, upper = np.quantile(fit.parameters(draws=True)["xi"], [0.025, 0.975], axis=0)
        held.append((lower < xi) & (xi < upper))
    assert np.mean(held) > 0.9


@pytest.mark.parametrize(
    "name, period, level, most",
    [("sydney/sydney.csv.gz", 10_000, 12.5, 30), ("awkward/direction_narrow.csv", 100, 11.09, 25)],
)
@pytest.mark.slow
def test_real_directions_stay_physical(command, data, name, period, level, most):
    options = "--value", "hs", "--direction", "dir", "--periods", period, "--json"
    sampled = json.loads(command("fit", data / name, *options, "--method", "hmc")[1])
    (row,) = sampled["return_levels"]
    assert row["estimate"] == pytest.approx(level, rel=0.08)
    assert row["upper"] < most
    # The default is the likelihood's mode, which lies under the posterior's median.
    (row,) = json.loads(command("fit", data / name, *options)[1])["return_levels"]
    assert row["lower"] < level < row["upper"] < most


def test_fremantle(data):
    table = pd.read_csv(data / "coles/fremantle.csv")
    options = {"model": "gev", "method": "mle", "resamples": 20}
    fit = jaxev.fit_covariates(table.SeaLevel, {"SOI": table.SOI}, **options)
    found = fit.coefficients()
    figures = found["loc"], found["loc: SOI"], np.exp(found["scale"]), found["xi"], fit.loglik
    np.testing.assert_allclose(figures, [1.48985, 0.06189, 0.13961, -0.26848, 47.2111], atol=1e-4)
    level = jaxev.GEV(found["loc"] + 2 * found["loc: SOI"], figures[2], found["xi"]).return_level(
        100
    )
    assert fit.return_levels(100, at={"SOI": 2}).estimate.item() == pytest.approx(level)
    both = jaxev.fit_covariates(table.SeaLevel, {"SOI": table.SOI, "row": table.index}, **options)
    assert both.loglik == pytest.approx(53.8257, abs=1e-4)


@pytest.mark.parametrize(
    "covariates, options, message",
    [
        ({"direction": DIRECTION[:9]}, {}, r"shape \(9,\), but there are 400 values"),
        ({"direction": np.append(DIRECTION[1:], 999)}, {}, "from 0 to 360.* not 999"),
        ({"direction": np.append(DIRECTION[1:], -99.9)}, {}, "from 0 to 360.* not -99.9"),
        ({"direction": DIRECTION}, {"terms": jaxev.Spline("season")}, "unknown covariate 'season'"),
        ({"direction": DIRECTION}, {"method": "pwm"}, "choose from hmc"),
        ({"direction": DIRECTION}, {"threshold": 9}, "at least 15 extremes"),
        ({"x": np.ones(400)}, {}, "explains nothing"),
    ],
)
def test_bad_input_is_named(covariates, options, message):
    with pytest.raises(ValueError, match=message):
        jaxev.fit_covariates(PEAKS, covariates, **options)
