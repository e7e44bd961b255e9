"""Priors that are learnt from simulated networks, the predictive level in results, and remedies."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import jaxev
from jaxev.cli.main import main
from jaxev.numerics.errors import NoEstimate

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")


def network(sites, years, mean=0.15, spread=0.1, correlation=0.0, family="gev", seed=0):
    rng = np.random.default_rng(seed)
    xi = rng.normal(mean, spread, (sites, 1))
    scores = np.sqrt(correlation) * rng.normal(size=years)
    scores = scores + np.sqrt(1 - correlation) * rng.normal(size=(sites, years))
    truth = stats.genextreme(-xi, 100, 20) if family == "gev" else stats.genpareto(xi, 2)
    return truth.ppf(stats.norm.cdf(scores))


def labelled(maxima):
    years = 1950 + np.arange(maxima.shape[1])
    return xr.DataArray(maxima, {"year": years}, ("site", "year"), "flow")


def codes(notes):
    return [note["code"] for note in json.loads(notes)]


@pytest.mark.parametrize(("family", "options"), [("gev", {}), ("gpd", {"threshold": 2})])
def test_the_mean_and_the_spread_are_those_of_the_network(family, options):
    prior = jaxev.learn_prior(network(1000, 30, family=family), family, **options)
    assert prior.mean == pytest.approx(0.15, abs=0.02)
    assert prior.spread == pytest.approx(0.1, abs=0.025)
    assert prior.sites == 1000 and prior.spread <= prior.deviation < 1.1 * prior.spread


def test_shared_storms_widen_it():
    """Forty copies of each of ten sites know no more than the ten do."""
    maxima = network(10, 30)
    copies = jaxev.learn_prior(np.tile(maxima, (40, 1)))
    assert copies.standard_error == pytest.approx(
        jaxev.learn_prior(maxima).standard_error, rel=0.15
    )
    apart = jaxev.learn_prior(network(400, 30, spread=0))
    together = jaxev.learn_prior(network(400, 30, spread=0, correlation=0.7))
    assert together.standard_error > 4 * apart.standard_error
    assert together.deviation > 2 * apart.deviation


def test_every_form_of_a_network_teaches_the_same():
    maxima = network(300, 40, correlation=0.3)
    prior = jaxev.learn_prior(maxima)
    assert jaxev.learn_prior(labelled(maxima).T) == prior
    assert jaxev.learn_prior(labelled(maxima).to_pandas().T) == prior
    of_minima = jaxev.learn_prior(-maxima, minima=True)
    assert str(of_minima) == str(prior).replace("learnt", "learnt-minima")
    is_dry = np.random.default_rng(0).random(maxima.shape) < 0.15
    with_dry_years = jaxev.learn_prior(np.where(is_dry, 0, maxima))
    assert with_dry_years == jaxev.learn_prior(np.where(is_dry, np.nan, maxima))
    maps = jaxev.analyse_grid(labelled(maxima), model="gev", interval="none", predictive=False)
    assert "predictive_level" not in maps
    of_maps = jaxev.learn_prior(maps)
    assert of_maps.mean == pytest.approx(prior.mean, abs=0.02)
    assert of_maps.deviation == pytest.approx(prior.deviation, rel=0.3)
    with pytest.warns(jaxev.JaxevWarning, match="taken as independent"):
        assert jaxev.learn_prior(jaxev.fit(maxima)).mean == prior.mean


@pytest.mark.slow
def test_a_trend_is_not_taken_for_a_shape():
    maxima = network(300, 40, mean=0.2, spread=0.05)
    prior = jaxev.learn_prior(labelled(maxima + 3 * np.arange(40)), covariate="year")
    assert prior.mean == pytest.approx(0.2, abs=0.04)


def test_what_cannot_teach_a_prior_is_refused():
    maxima = network(20, 30)
    with pytest.raises(NoEstimate, match="at least 5 sites"):
        jaxev.learn_prior(maxima[:3])
    with pytest.raises(ValueError, match="a row for each site"):
        jaxev.learn_prior(maxima[0])
    with pytest.raises(ValueError, match="not for gumbel"):
        jaxev.learn_prior(maxima, "gumbel")
    with pytest.raises(ValueError, match="gpd needs a"):
        jaxev.learn_prior(maxima, "gpd")
    with pytest.raises(ValueError, match="learnt from many sites"):
        jaxev.analyse(maxima[0], model="gev", prior="learn")
    with pytest.raises(ValueError, match="not learnt from censored"):
        jaxev.analyse_grid(labelled(maxima), model="gev", prior="learn", censor_below=88)


def test_a_prior_is_refused_where_it_would_mean_something_else():
    maxima = network(1, 30)[0]
    for call in (jaxev.fit, jaxev.analyse):
        with pytest.raises(ValueError, match="learnt from the upper tail"):
            call(maxima, model="gev", minima=True, prior="heat")
        with pytest.raises(ValueError, match="learnt from the lower tail"):
            call(maxima, model="gev", prior="xi=learnt-minima(0.1,0.1)")
        with pytest.raises(ValueError, match="the xi of glo is not"):
            call(maxima, model="glo", prior="heat")
    with pytest.raises(ValueError, match="not for records with dry years"):
        jaxev.analyse(np.append(maxima, 0), model="gev", prior="level100=normal(300,20)")
    table = pd.DataFrame({"1h": maxima, "2h": 1.5 * maxima})
    with pytest.raises(ValueError, match="cannot suit every duration"):
        jaxev.idf(table, prior="level100=normal(300,20)")


@pytest.mark.slow
def test_a_grid_informs_another_record(tmp_path, capsys):
    maxima = network(60, 30)
    labelled(maxima).to_netcdf(tmp_path / "grid.nc")
    out = str(tmp_path / "maps.nc")
    grid = ["grid", str(tmp_path / "grid.nc"), "--model", "gev", "--prior", "learn", "--out", out]
    assert not main([*grid, "--chunk-size", "25"])
    prior = jaxev.learn_prior(maxima)
    maps = jaxev.load(out)
    assert jaxev.learn_prior(maps) == prior and "prior_learnt" in codes(maps.attrs["jaxev_notes"])
    expected = jaxev.predictive_level(jaxev.fit(maxima, prior=prior), 100)
    np.testing.assert_allclose(maps["predictive_level"].sel(period=100), expected, rtol=1e-6)

    jaxev.save(prior, tmp_path / "prior.nc")
    assert jaxev.load(tmp_path / "prior.nc") == prior
    pd.DataFrame({"year": 1950 + np.arange(30), "flow": maxima[0]}).to_csv(
        tmp_path / "one.csv", index=False
    )
    for source in (out, tmp_path / "prior.nc", prior):
        capsys.readouterr()
        assert not main(["fit", str(tmp_path / "one.csv"), "--prior", str(source), "--json"])
        row = json.loads(capsys.readouterr().out)["return_levels"][-1]
        assert row["predictive"] == pytest.approx(expected[0])

    analysis = jaxev.analyse(maxima[0], model="gev", prior=prior)
    jaxev.save(analysis, tmp_path / "analysis.nc")
    assert jaxev.load(tmp_path / "analysis.nc").to_dict() == analysis.to_dict()


def test_the_weak_prior_is_named_wherever_the_predictive_level_is_shown(tmp_path):
    maxima = network(6, 40)
    analysis = jaxev.analyse(maxima[0], model="gev", periods=100)
    expected = jaxev.predictive_level(jaxev.fit(maxima), 100)
    assert analysis.return_levels.loc[100, "predictive"] == pytest.approx(expected[0])
    maps = jaxev.analyse_grid(labelled(maxima), model="gev", periods=100)
    np.testing.assert_allclose(maps["predictive_level"][0], expected)

    assert analysis.to_dict()["predictive_prior"] == "xi=normal(0,0.3)"
    legend = jaxev.plot_return_levels(analysis.fit).get_legend().get_texts()
    for text in (
        repr(analysis),
        analysis._repr_html_(),
        analysis.describe()["Predictive"],
        analysis.to_xarray()["predictive_level"].attrs["long_name"],
        maps["predictive_level"].attrs["long_name"],
        " ".join(label.get_text() for label in legend),
    ):
        assert "weak prior" in text
    for result in (analysis, maps):
        jaxev.write_csv(result, tmp_path / "table.csv", overwrite=True)
        jaxev.write_csv(result, tmp_path / "table.csv")
        assert set(pd.read_csv(tmp_path / "table.csv").iloc[:, -1]) == {"xi=normal(0,0.3)"}


def test_dry_years_shorten_the_predictive_levels_period():
    maxima = network(1, 40)[0]
    analysis = jaxev.analyse(np.append(maxima, np.zeros(10)), model="gev", periods=100)
    expected = jaxev.predictive_level(jaxev.fit(maxima), 80)
    assert analysis.return_levels.loc[100, "predictive"] == pytest.approx(expected)
    assert jaxev.predictive_level(analysis, 100) == pytest.approx(expected)


def test_other_results_give_the_predictive_levels_that_they_hold():
    maxima = network(6, 40)
    maps = jaxev.analyse_grid(labelled(maxima), model="gev", periods=100)
    assert jaxev.predictive_level(maps, 100).equals(maps["predictive_level"].sel(period=100))
    region = jaxev.regional(maxima, model="gev", replicates=100)
    expected = region.return_levels.query("period == 100")["predictive"]
    np.testing.assert_array_equal(jaxev.predictive_level(region, 100), expected)
    for result in (maps, region):
        with pytest.raises(ValueError, match="and not for 50"):
            jaxev.predictive_level(result, [50, 100])


def test_an_implausible_fit_is_shown_its_remedy():
    maxima = network(1, 15, mean=0.9, spread=0, seed=1)[0]
    notes = {note.code: note for note in jaxev.analyse(maxima, model="gev").notes}
    assert "predictive_under_estimate" in notes
    note = notes["needs_a_prior"]
    assert "is implausible" in note.text and "too wide" in note.text
    mended = jaxev.analyse(maxima, model="gev", prior="weak")
    assert "needs_a_prior" not in [x.code for x in mended.notes]
    shown = note.remedy.partition("100-year level of ")[2].split()[0].replace(",", "")
    assert float(shown) == pytest.approx(mended.return_levels.loc[100, "estimate"], rel=0.03)
    ordinary = jaxev.analyse(network(1, 60, mean=0, spread=0)[0], model="gev")
    assert "needs_a_prior" not in [x.code for x in ordinary.notes]


@pytest.mark.slow
def test_a_grid_of_short_records_is_shown_the_prior_that_it_would_learn():
    maps = jaxev.analyse_grid(labelled(network(200, 15, mean=0.3)), model="gev")
    notes = json.loads(maps.attrs["jaxev_notes"])
    (note,) = [note for note in notes if note["code"] == "needs_a_prior"]
    assert str(jaxev.learn_prior(maps)) in note["remedy"]
    long_records = jaxev.analyse_grid(labelled(network(200, 100, mean=0)), model="gev")
    assert "needs_a_prior" not in codes(long_records.attrs["jaxev_notes"])
