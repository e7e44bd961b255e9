import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr

import jaxev

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
LAW = jaxev.GEV(100, 30, 0.1)
Z = [f"z_{x}" for x in ("glo", "gev", "lognormal3", "pearson3", "gpd")]
# From lmomRFA 3.8.
CASCADES = {
    "ratios": (0.110299, 0.027859, 0.136613),
    "v": (0.010438, 0.033923, 0.040468),
    "h": (0.58, -1.44, -2.29),
    "z": (3.50, -2.87, -1.49, -1.53, -14.7),
    "d": ("353445", 2.634),
    "kappa": (0.95416, 0.15327, -0.12359, -0.29549),
    "gev": (1.2584, 1.4605, 1.5754),
    "glo": (1.2446, 1.5350, 1.8339),
    "pearson3": (1.2541, 1.4797, 1.6526),
}
MAXWIND = {
    "ratios": (0.111447, 0.252899, 0.179335),
    "v": (0.019180, 0.08934, 0.10130),
    "h": (0.10, 0.39, -0.53),
    "z": (1.31, 0.12, -0.47, -1.52, -2.89),
    "d": ("Key West FL", 3.500),
    "kappa": (0.88714, 0.15192, 0.09479, 0.13245),
    "gev": (1.2658, 1.7770, 2.4487),
    "glo": (1.2492, 1.8244, 2.8293),
    "pearson3": (1.2827, 1.7094, 2.1169),
}


def correlated(seed, regions, sites, rho):
    rng = np.random.default_rng(seed)
    z = rho**0.5 * rng.normal(size=(regions, 1, 40)) + (1 - rho) ** 0.5 * rng.normal(
        size=(regions, sites, 40)
    )
    return LAW.quantile(ndtr(z)).reshape(-1, 40)


@pytest.mark.parametrize(
    "name, reading, known",
    [("cascades_lmoments", {}, CASCADES), ("maxwind", {"site": "site", "value": "mph"}, MAXWIND)],
)
@pytest.mark.slow
def test_published_regions(data, name, reading, known):
    def run(model, **more):
        path = data / "reference" / f"{name}.csv"
        return jaxev.regional(path, model=model, periods=[10, 100, 1000], **reading, **more)

    for model in ("glo", "pearson3", "gev"):
        np.testing.assert_allclose(run(model).growth["estimate"], known[model], atol=1e-4)
    found = run("kappa")
    row = found.regions
    np.testing.assert_allclose(row[["t", "t3", "t4"]].iloc[0], known["ratios"], atol=1e-6)
    np.testing.assert_allclose(row[["v1", "v2", "v3"]].iloc[0], known["v"], atol=1e-5)
    np.testing.assert_allclose(row[["h1", "h2", "h3"]].iloc[0], known["h"], atol=0.1, rtol=0.06)
    np.testing.assert_allclose(row[Z].iloc[0], known["z"], atol=0.1, rtol=0.06)
    np.testing.assert_allclose(
        row[["loc", "scale", "shape", "h"]].iloc[0], known["kappa"], atol=2e-5
    )
    worst = found.sites.loc[found.sites["discordancy"].idxmax()]
    assert (worst["site"], round(worst["discordancy"], 3)) == known["d"]
    assert any("taken as independent" in x for x in found.warnings)


def test_appalachia_is_heterogeneous_and_keeps_its_names(data):
    found = jaxev.regional(data / "reference/appalachia_lmoments.csv")
    assert found.regions["h1"][0] == pytest.approx(2.13, abs=0.2)
    assert found.sites.set_index("site")["discordancy"]["01624800"] == pytest.approx(
        16.18, abs=1e-3
    )


def test_limits_allow_for_shared_years():
    values, labels = correlated(0, 60, 8, 0.6), np.arange(60).repeat(8)

    def run(**more):
        found = jaxev.regional(
            values, regions=labels, model="gev", periods=100, replicates=300, **more
        )
        levels, true = found.return_levels, LAW.return_level(100)
        return found, ((levels["lower"] < true) & (true < levels["upper"])).mean()

    (found, covers), (_, naive) = run(), run(correlation=0)
    assert found.regions["correlation"].mean() == pytest.approx(0.6, abs=0.06)
    assert covers > 0.9 > naive
    ratios = stats.lmoment(values[0], [1, 2, 3, 4]) / [1, values[0].mean(), 1, 1]
    np.testing.assert_allclose(found.sites[["mean", "t", "t3", "t4"]].iloc[0], ratios)


@pytest.mark.slow
def test_a_region_of_influence_is_the_fixed_region_of_its_members(command, tmp_path):
    table = pd.DataFrame(
        correlated(1, 1, 12, 0.3).T, range(1981, 2021), [f"0{i}" for i in range(12)]
    )
    table.rename_axis("year").to_csv(source := tmp_path / "maxima.csv")
    sites = pd.DataFrame({"id": table.columns, "lon": np.arange(12) ** 1.2, "lat": 50})
    sites.to_csv(tmp_path / "sites.csv", index=False)
    saved, page = tmp_path / "saved.nc", tmp_path / "page.html"
    status, out, error = command(
        *(
            "regional",
            source,
            "--regions",
            "influence",
            "--sites",
            tmp_path / "sites.csv",
            "--json",
        ),
        *("--station-years", 200, "--model", "gev", "--save", saved, "--report", page),
    )
    assert status == 0, error
    found = json.loads(out)
    assert found["members"]["00"] == ["00", "01", "02", "03", "04"]
    alone = jaxev.regional(table.iloc[:, :5], model="gev").return_levels.to_dict("records")
    assert found["return_levels"][1] == pytest.approx(alone[1])
    assert jaxev.load(saved).to_dict() == found and "Growth curves" in page.read_text()


def test_bad_sites_are_named():
    values = correlated(2, 1, 6, 0)
    with pytest.raises(ValueError, match="site 0 has a negative mean"):
        jaxev.regional(-values)
    values[1, 3:], values[2] = np.nan, 7.0
    found = jaxev.regional(values, model="gev")
    assert list(found.sites["status"][:4]) == ["ok", "too_few", "degenerate", "ok"]
    assert found.return_levels["estimate"].isna().sum() == 4
    assert any("left out" in x and x.endswith("1, 2") for x in found.warnings)


def test_l_moments_keep_their_names_in_any_column_and_past_an_empty_row(tmp_path):
    rows = [f"40,100,0.2{i},0.1{i},0.15,00{i}" for i in range(3)]
    (path := tmp_path / "sites.csv").write_text("\n,,,,,\n".join(["n,mean,t,t_3,t_4,id", *rows]))
    assert jaxev.regional(path, model="gev").members == {"all": ["000", "001", "002"]}


def test_options_with_no_effect_are_named(command, tmp_path):
    table = pd.DataFrame(correlated(3, 1, 4, 0).T, range(1981, 2021), list("abcd"))
    table.rename_axis("year").to_csv(tmp_path / "maxima.csv")
    pd.DataFrame({"id": table.columns, "lon": range(4), "lat": 50}).to_csv(
        tmp_path / "sites.csv", index=False
    )
    words = ["regional", tmp_path / "maxima.csv", "--model", "gev", "--replicates", 100]
    words += ["--station-years", 80, "--sites", tmp_path / "sites.csv"]
    status, _, error = command(*words)
    assert status == 0 and "--sites has no effect" in error
    assert "--station-years has no effect without --regions influence" in error
    status, _, error = command(*words, "--regions", "influence")
    assert status == 0 and "no effect" not in error
    undated = jaxev.regional(table, model="gev", replicates=100, year_start=10)
    assert "`year_start=` has no effect without records with times" in undated.warnings


def test_two_yearly_peaks_in_one_calendar_year_both_count():
    dates = [f"{year - 1}-11-20" if year % 2 else f"{year}-03-05" for year in range(1981, 2021)]
    peaks = pd.DataFrame(correlated(3, 1, 4, 0).T, pd.DatetimeIndex(dates))
    sites = jaxev.regional(peaks, model="gev", replicates=100).sites
    assert list(sites["n"]) == [40] * 4
    np.testing.assert_allclose(sites["mean"], peaks.mean())


def test_a_missing_code_is_set_aside_in_an_array():
    values = correlated(3, 1, 4, 0)
    values[0, 0] = 9999
    sites = jaxev.regional(values, model="gev", replicates=100, missing=[9999]).sites
    assert list(sites["n"]) == [39, 40, 40, 40]


def test_only_the_levels_and_the_means_have_the_units_of_the_data():
    result = jaxev.regional(correlated(3, 1, 4, 0), model="gev", replicates=100, units="mm")
    with_units = {name for name, x in result.results().variables.items() if x.units}
    levels = {"return_level", "lower", "upper", "predictive_level"}
    assert with_units == levels | {"sites_mean", "discordant_mean"}
