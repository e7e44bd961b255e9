import json

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import jaxev

pytestmark = pytest.mark.usefixtures("unoptimised")


def lwm(goda, **options):
    return jaxev.posterior(goda.values, "gpd", **goda.arguments(), **{"delta": 0.005} | options)


def figures(post, methods=("equal-tailed", "envelope")):
    limits = [jaxev.interval(post, 50, method) for method in methods]
    return [limits[0].estimate, *(end for ci in limits for end in (ci.lower, ci.upper))]


def test_goda(goda):
    post = lwm(goda)
    assert post.ok
    assert post.edge_mass < 1e-3
    assert post.predictive_return_level(50) == pytest.approx(10.17, abs=0.05)
    assert post.median(50) == pytest.approx(8.93, abs=0.02)
    np.testing.assert_allclose(figures(post)[1:], [7.95, 18.8, 7.50, 20.5], rtol=0.02)
    np.testing.assert_allclose(figures(post, ["hpd"])[1:], [7.56, 14.91], rtol=0.02)
    np.testing.assert_allclose(figures(lwm(goda, points=200)), figures(post), rtol=0.01)
    assert lwm(goda, delta=1.5).predictive_return_level(50) == pytest.approx(8.94, abs=0.05)


def brute_force(goda, cut=4.0, delta=0.2):
    """A plain SciPy sum over a rectangle in (xi, log scale)."""
    xi, scale = np.meshgrid(np.linspace(-2.995, 2.995, 600), np.geomspace(0.02, 20, 500))
    x, model = goda.values[goda.values > cut], stats.genpareto(xi[..., None], cut, scale[..., None])
    weight = (model.sf(x - delta) - model.sf(x + delta)).prod(-1) * np.exp(-(xi**2) / 200)
    return xi, scale, weight / weight.sum()


def test_summaries_match_a_plain_scipy_grid(goda):
    post, (xi, scale, weight) = lwm(goda, delta=0.2), brute_force(goda)
    assert post.predictive(lambda model: model.xi) == pytest.approx((weight * xi).sum(), abs=2e-3)
    survival = (weight * stats.genpareto.sf(9, xi, 4, scale)).sum()
    assert 1 - post.predictive_cdf(9) == pytest.approx(survival, rel=5e-3)
    top = np.unravel_index(weight.argmax(), weight.shape)
    np.testing.assert_allclose([post.map.xi, post.map.scale], [xi[top], scale[top]], rtol=0.03)
    point = 300, 300
    level = weight[weight > weight[point]].sum()
    assert post.credible_level(xi=xi[point], scale=scale[point]) == pytest.approx(level, abs=0.01)
    assert post.contains(0.95, xi=[-0.4, 1.5], scale=2.2).tolist() == [True, False]
    values, density = post.marginal("xi")
    np.testing.assert_allclose(density, np.interp(values, xi[0], weight.sum(0) / 0.01), atol=0.04)
    assert post.draws(20_000)["scale"].mean() == pytest.approx((weight * scale).sum(), rel=0.01)


def test_aggregation_is_the_even_mixture_over_thresholds(goda):
    post = jaxev.aggregate_thresholds(goda.values, [5, 4], years=10.74, delta=0.2)
    parts = {cut: brute_force(goda, cut) for cut in (4.0, 5.0)}
    limit = jaxev.interval(post, parameter="scale", level=0.8).upper
    under = [
        weight[scale - xi * (cut - 4) < limit].sum() for cut, (xi, scale, weight) in parts.items()
    ]
    assert np.mean(under) == pytest.approx(0.9, abs=0.005)
    level, rates = post.predictive_return_level(50), []
    for cut, (xi, scale, weight) in parts.items():
        chance = np.nansum(weight * stats.genpareto.sf(level, xi, cut, scale))
        rates.append(chance * (goda.values > cut).sum() / 10.74)
    assert 50 * np.mean(rates) == pytest.approx(1, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_the_components_of_an_aggregate_are_each_thresholds_own_posterior(goda, sign):
    values, cuts = sign * goda.values, sign * np.array([4.0, 5.0])
    options = {"years": 10.74, "delta": 0.2, "minima": sign < 0}
    components = jaxev.aggregate_thresholds(values, cuts, **options).components
    alone = [figures(jaxev.posterior(values, "gpd", threshold=cut, **options)) for cut in cuts]
    np.testing.assert_allclose(np.transpose(figures(components)), alone, rtol=1e-5)


def test_a_users_prior_gives_the_conjugate_posterior_and_must_reach_the_data(goda):
    def fitted(prior):
        return jaxev.posterior(goda.values, "exponential", threshold=4, prior={"scale": prior})

    ci = jaxev.interval(fitted(dist.InverseGamma(3.0, 2.0)), parameter="scale")
    exact = stats.invgamma.ppf([0.025, 0.975], 3 + 21, scale=2 + (goda.values - 4).sum())
    np.testing.assert_allclose([ci.lower, ci.upper], exact, rtol=1e-3)
    with pytest.raises(ValueError, match="prior of scale has no mass where the data are"):
        fitted(dist.Uniform(100.0, 200.0))
    with pytest.raises(ValueError, match="prior of xi has no mass in its range"):
        lwm(goda, prior={"xi": dist.Uniform(5.0, 6.0)})


def test_a_batch_is_free_of_units_and_reports_mass_at_the_edge(goda):
    wild = np.pad(4 + 10.0 ** np.arange(-2, 4), (0, 15), constant_values=np.nan)
    rows = np.stack([goda.values, 4 + 1e6 * (goda.values - 4), wild, np.full(21, np.nan)])
    delta = np.array([[0.005], [5000], [0.005], [0.005]])
    with pytest.warns(jaxev.JaxevWarning, match="at 1 of 4 sites, .* edge of the grid"):
        post = jaxev.posterior(rows, "gpd", threshold=4, years=10.74, delta=delta)
    assert post.status.tolist() == [0, 0, jaxev.Status.BOUNDARY, jaxev.Status.TOO_FEW]
    excess = post.predictive_return_level(50) - 4
    assert excess[1] == pytest.approx(1e6 * excess[0], rel=1e-6)
    assert np.isnan(excess[3])


def test_command_takes_a_delta_or_columns_of_bounds(command, goda, tmp_path):
    path = tmp_path / "peaks.csv"
    path.write_text(
        "hs,low,high\n" + "".join(f"{x},{x - 0.005},{x + 0.005}\n" for x in goda.values)
    )
    common = (
        "fit",
        path,
        *["--threshold", "4", "--years", "10.74", "--periods", "50", "--method", "lwm", "--json"],
    )
    for options in ("--value hs --delta 0.005", "--lower low --upper high"):
        result = json.loads(command(*common, *options.split())[1])
        assert result["return_levels"][0]["estimate"] == pytest.approx(10.17, abs=0.05)
        assert result["interval"] == "equal-tailed"
    assert "lower bound above" in command(*common, "--lower", "high", "--upper", "low")[2]
