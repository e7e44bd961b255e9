"""`jaxev.validate`, against a simulated truth and a plain loop in NumPy and SciPy."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import jaxev
from jaxev.numerics.errors import NoEstimate
from jaxev.workflows.validate import forecasts
from jaxev.workflows.validate.rivals import changes_by_method

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
YEARS = np.arange(1961, 2021)


def network(sites=12, seed=0):
    """Gumbel maxima, at sites of very different sizes."""
    generator = np.random.default_rng(seed)
    sizes = np.geomspace(1, 100, sites)[:, None]
    return sizes * generator.gumbel(10, 2, (sites, len(YEARS)))


def as_table(maxima):
    names = [f"gauge {number}" for number in range(len(maxima))]
    return pd.DataFrame(maxima.T, pd.Index(YEARS, name="year"), names)


def row(result, split="random", period=10, method="base", level="estimate"):
    return result.scores.set_index(["split", "period", "method", "level"]).loc[
        split, period, method, level
    ]


def codes(result):
    return {note.code for note in result.notes}


def daily_series(seed=0, years=40):
    days = pd.date_range("1981-01-01", f"{1980 + years}-12-31")
    return pd.Series(np.random.default_rng(seed).exponential(1, len(days)), days, name="rain")


@pytest.fixture
def fitted(monkeypatch):
    """The extremes that each fit was shown."""
    shown = []
    fit_extremes = forecasts.fit_extremes

    def record(plan, extremes):
        shown.append(extremes)
        return fit_extremes(plan, extremes)

    monkeypatch.setattr(forecasts, "fit_extremes", record)
    return shown


@pytest.fixture(scope="module")
def ranked():
    compare = {"normal": {"model": "normal"}}
    return jaxev.validate(network(), "gumbel", compare=compare, splits=3, units="m")


# Against a reference.


def test_the_split_in_time_agrees_with_a_loop_in_scipy():
    maxima = network()
    maxima[0, :7] = np.nan
    maxima[1, 25:35] = np.nan
    exceeded, scores, crps = (np.full(maxima.shape, np.nan) for _ in range(3))
    for site, record in enumerate(maxima):
        observed = np.flatnonzero(~np.isnan(record))
        held_out = observed[30:]
        model = stats.gumbel_r(*stats.gumbel_r.fit(record[observed[:30]]))
        excess = record[held_out] - model.ppf(0.9)
        spread = np.nanstd(record, ddof=1)
        exceeded[site, held_out] = excess > 0
        scores[site, held_out] = np.maximum(0.9 * excess, -0.1 * excess) / spread
        x, step = np.linspace(model.ppf(1e-9), model.isf(1e-9), 20_000, retstep=True)
        squares = (model.cdf(x) - (x >= record[held_out, None])) ** 2
        crps[site, held_out] = step * squares.sum(1) / spread

    result = row(jaxev.validate(maxima, "gumbel", fit_years=30, splits=0), "time")
    assert result["held_out"] == np.count_nonzero(~np.isnan(scores))
    assert result["exceeded"] == pytest.approx(np.nanmean(exceeded))
    assert result["quantile_score"] == pytest.approx(np.nanmean(scores), rel=1e-5)
    assert result["crps"] == pytest.approx(np.nanmean(crps), rel=3e-3)
    residuals = np.nansum(scores - np.nanmean(scores), axis=0)
    error = np.sqrt((residuals**2).sum()) / result["held_out"]
    assert result["quantile_score_error"] == pytest.approx(error, rel=0.1)


def test_the_predictive_level_is_exceeded_as_often_as_it_should_be():
    result = jaxev.validate(network(200), "gev", fit_years=15, periods=50, splits=2)
    assert row(result, period=50)["exceeded"] > 0.032
    assert row(result, period=50, level="predictive")["exceeded"] == pytest.approx(0.02, abs=0.008)


def test_the_true_family_ranks_above_a_wrong_one():
    result = jaxev.validate(network(80), "gumbel", compare="model=normal", splits=0)
    wrong = row(result, "time", period=100, method="model=normal")
    assert wrong["rank"] == 4
    assert wrong["quantile_ratio"] > 1 + 2 * wrong["quantile_ratio_error"]


def test_sites_that_share_their_storms_do_not_shrink_the_errors():
    lone = network(1)[0]
    alone = jaxev.validate(lone, "gumbel", splits=2)
    copies = jaxev.validate(np.arange(1, 13)[:, None] * lone, "gumbel", splits=2)
    columns = ["exceeded", "exceeded_error", "quantile_score", "quantile_score_error", "crps"]
    np.testing.assert_allclose(copies.scores[columns], alone.scores[columns], rtol=1e-5)
    assert "few_exceedances" in codes(alone)


def test_minima_are_scored_as_the_negated_maxima(ranked):
    result = jaxev.validate(-network(), "gumbel", minima=True, splits=3)
    for level in forecasts.LEVELS:
        np.testing.assert_allclose(
            row(result, level=level).drop("rank"), row(ranked, level=level).drop("rank"), atol=1e-8
        )


def test_dry_years_count_as_years():
    maxima = network(60)
    maxima[np.random.default_rng(1).random(maxima.shape) < 0.4] = 0
    result = jaxev.validate(maxima, "gumbel", splits=0)
    predictive = row(result, "time", level="predictive")
    assert predictive["exceeded"] == pytest.approx(0.1, abs=0.025)


@pytest.mark.slow
def test_each_year_is_scored_at_its_own_covariate():
    table = as_table(np.random.default_rng(0).gumbel(20, 1, (40, 60)) + 0.1 * np.arange(60))
    table["warming"] = 0.02 * np.arange(60)
    table.loc[1970, "warming"] = np.nan
    compare = {"trend": {"covariate": "year"}, "warming": {"covariate": "warming"}}
    result = jaxev.validate(table, "gumbel", compare=compare, fit_years=40, splits=0)
    assert row(result, "time")["exceeded"] > 0.4
    trend = row(result, "time", method="trend", level="predictive")
    assert trend["exceeded"] == pytest.approx(0.1, abs=0.05)
    warming = row(result, "time", method="warming", level="predictive")
    assert warming["crps"] == pytest.approx(trend["crps"], rel=1e-2)
    assert list(result.sites["n"]) == [59] * 40
    assert "missing_covariates" in codes(result)


# Peaks.


def test_peaks_are_asked_for_the_level_with_that_yearly_chance():
    series = daily_series()
    options = {"threshold": 4.5, "separation": "1h"}
    result = jaxev.validate(series, "exponential", fit_years=20, periods=2, splits=0, **options)
    fit = jaxev.storm_peaks(series[:"2000"], **options).fit("exponential")
    level = fit.return_level(1 / np.log(2))
    maxima = series.groupby(series.index.year).max()
    score = np.abs(maxima.loc[2001:] - level).mean() / 2 / maxima.std()
    assert row(result, "time", 2)["quantile_score"] == pytest.approx(score, rel=1e-4)


def test_nothing_of_a_held_out_year_reaches_the_fit(fitted):
    series = daily_series()
    jaxev.validate(series, "exponential", fit_years=20, splits=0)
    series["2001":] *= 1.5
    jaxev.validate(series, "exponential", fit_years=20, splits=0)
    np.testing.assert_array_equal(fitted[0].values, fitted[1].values)
    assert fitted[0].threshold == fitted[1].threshold


@pytest.mark.parametrize("least", [0, 4], ids=["a series", "a list of storms"])
def test_held_out_years_do_not_count_as_calm(fitted, least):
    series = daily_series()
    jaxev.validate(series[series > least], "exponential", threshold=4, fit_years=20, splits=2)
    np.testing.assert_allclose([extremes.years[0] for extremes in fitted], 20, rtol=0.01)


def test_a_winter_is_held_out_whole(fitted):
    jaxev.validate(daily_series(), "gumbel", months="10-3", fit_years=20, splits=3)
    assert [np.count_nonzero(~np.isnan(extremes.values)) for extremes in fitted] == [20] * 4


def test_a_level_under_the_threshold_is_noted():
    result = jaxev.validate(daily_series(), "exponential", threshold=6, periods=1.2, splits=0)
    assert "levels_under_threshold" in codes(result)


# The splits.


def test_sites_share_one_order_of_years(fitted):
    maxima = network()
    maxima[0, :20] = np.nan
    jaxev.validate(maxima, "gumbel", splits=2)
    for extremes in fitted:
        years = [set(places[places >= 0]) for places in extremes.places]
        assert [len(each) for each in years] == [30] * 12
        assert all(each == years[1] for each in years[1:])
        assert years[0] >= years[1] - set(range(20))
    assert set(fitted[0].places[1]) != set(fitted[1].places[1])


def test_the_seed_sets_the_splits(ranked):
    same = jaxev.validate(network(), "gumbel", splits=3)
    other = jaxev.validate(network(), "gumbel", splits=3, seed=1)
    assert row(same)["crps"] == pytest.approx(row(ranked)["crps"], rel=1e-12)
    assert row(other)["crps"] != pytest.approx(row(ranked)["crps"])


def test_more_splits_compile_nothing_more(ranked, caplog):
    with jax.log_compiles():
        jaxev.validate(network(), "gumbel", splits=6, seed=5)
    assert "Compiling" not in caplog.text


@pytest.mark.slow
def test_the_prior_is_learnt_from_the_fitted_years_alone(monkeypatch):
    counts = []
    learn = forecasts.with_learnt_prior

    def record(plan, groups):
        counts.append(np.count_nonzero(~np.isnan(groups[0].values)))
        return learn(plan, groups)

    monkeypatch.setattr(forecasts, "with_learnt_prior", record)
    result = jaxev.validate(network(60), "gev", compare={"learnt": {"prior": "learn"}}, splits=1)
    assert counts == [60 * 30] * 2
    assert row(result, period=100, method="learnt")["quantile_ratio"] < 0.95
    assert "learnt: under a prior learnt" in result.describe()["Predictive"]


def test_sites_and_fits_that_cannot_be_scored_are_left_out_of_every_method():
    maxima = network()
    maxima[0, 30:] = np.nan
    maxima[1] = 5
    maxima[2, :30] = 7
    maxima[-1, 0] = np.inf
    result = jaxev.validate(maxima, "gumbel", compare="model=normal", splits=0)
    assert list(result.sites["used"][:3]) == [False, False, True]
    assert list(result.sites["splits_left_out"][:4]) == [0, 0, 1, 0]
    assert set(result.scores["held_out"]) == {8 * 30}
    assert codes(result) >= {"too_few_years", "no_spread", "fits_left_out", "infinite_values"}


def test_sorted_maxima_have_no_split_in_time():
    result = jaxev.validate(np.sort(network(1)[0]), "gumbel", splits=2)
    assert set(result.scores["split"]) == {"random"}
    assert "sorted_extremes" in codes(result)


def test_each_member_has_years_of_its_own(fitted):
    runs = xr.DataArray(network(3) / [[1], [10], [100]], {"year": YEARS}, ("run", "year"), "tx")
    result = jaxev.validate(runs, "gumbel", members="run", splits=0)
    assert row(result, "time")["held_out"] == 150
    assert set(fitted[0].places[0] % 60) == set(range(10))


# Input and output.


@pytest.mark.parametrize("form", ["table", "labelled", "wide", "long", "netcdf"])
def test_every_form_of_input_gives_the_same_scores(form, ranked, tmp_path):
    table = as_table(network())
    labelled = xr.DataArray(table, dims=("year", "site"), name="flow")
    table.to_csv(tmp_path / "wide.csv")
    labelled.to_dataframe().to_csv(tmp_path / "long.csv")
    labelled.to_netcdf(tmp_path / "grid.nc")
    data, reading = {
        "table": (table, {}),
        "labelled": (labelled, {}),
        "wide": (tmp_path / "wide.csv", {}),
        "long": (tmp_path / "long.csv", {"site": "site"}),
        "netcdf": (tmp_path / "grid.nc", {}),
    }[form]
    result = jaxev.validate(data, "gumbel", splits=3, **reading)
    assert row(result)["crps"] == pytest.approx(row(ranked)["crps"])
    assert list(result.sites["site"]) == list(table)


def test_the_command_writes_every_output(ranked, tmp_path, command):
    as_table(network()).to_csv(tmp_path / "wide.csv")
    words = [tmp_path / "wide.csv", "--model", "gumbel", "--splits", 3]
    words += ["--compare", "normal: model=normal"]
    outputs = {"csv": "a.csv", "report": "a.html", "workbook": "a.xlsx", "save": "a.nc"}
    for flag, name in outputs.items():
        words += [f"--{flag}", tmp_path / name]
    status, printed, said = command("validate", *words)
    assert status == 0, said
    assert ranked.predictive_bases["base"] in printed

    # A second run replaces its own files unasked.
    status, printed, said = command("validate", *words, "--json")
    assert status == 0, said
    tables = [
        pd.DataFrame(json.loads(printed)["scores"]),
        pd.read_csv(tmp_path / "a.csv"),
        jaxev.load(tmp_path / "a.nc").scores,
    ]
    for table in tables:
        pd.testing.assert_frame_equal(table, ranked.scores, check_dtype=False)
    assert "Scores" in pd.read_excel(tmp_path / "a.xlsx", None)
    assert "The methods side by side" in (tmp_path / "a.html").read_text()


@pytest.mark.slow
def test_a_study_can_hold_a_validation(tmp_path, command):
    as_table(network()).to_csv(tmp_path / "wide.csv")
    (tmp_path / "study.toml").write_text(
        'files = "wide.csv"\nvalue = "gauge 0"\nmodel = "gumbel"\ninterval = "delta"\n'
        '[validate]\nmodel = "gumbel"\nsplits = 2\ncompare = ["model=normal"]\n'
    )
    status, printed, said = command("run", tmp_path / "study.toml", "--json")
    assert status == 0, said
    assert "quantile_ratio" in printed


def test_the_plot_has_the_best_method_on_top(ranked):
    ax = jaxev.plot.validation(ranked, "quantile_ratio", period=100, ax=Figure().subplots())
    best = ranked.scores.query("split == 'random' and period == 100 and rank == 1")["method"]
    assert ax.get_yticklabels()[0].get_text() == best.item()
    assert ax.yaxis_inverted()
    with pytest.raises(ValueError, match="10, 100; not 50"):
        jaxev.plot_validation(ranked, period=50)


@pytest.mark.parametrize(
    ("text", "name", "change"),
    [
        ("a: model=glo,method=pwm", "a", {"model": "glo", "method": "pwm"}),
        ("a: prior=xi=normal(0, 0.2) draws=50", "a", {"prior": "xi=normal(0, 0.2)", "draws": 50}),
        ("a: local-quantile=0.8; prior=none", "a", {"local_quantile": 0.8, "prior": None}),
        (
            "a: terms=loc=constant,threshold=linear(x)",
            "a",
            {"terms": "loc=constant,threshold=linear(x)"},
        ),
        ("model=mine:Model", "model=mine:Model", {"model": "mine:Model"}),
        ({"method": "pwm"}, "method=pwm", {"method": "pwm"}),
    ],
)
def test_a_change_is_read(text, name, change):
    assert changes_by_method(text) == {"base": {}, name: change}


def test_an_option_with_no_effect_is_named():
    result = jaxev.validate(network(), "gumbel", compare="draws=50", year_start=7, splits=0)
    unused = {
        (note.part, note.text.split()[0]) for note in result.notes if note.code == "option_unused"
    }
    assert unused == {("", "`year_start=`"), ("draws=50", "`draws=`")}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fit_years": 1}, "fit_years must be a whole number of at least 2"),
        ({"splits": 5000}, "beyond the limit of 1,000"),
        ({"periods": 1}, "longer than 1 year"),
        ({"compare": "pwm"}, "takes a change such as"),
        ({"compare": [5]}, "takes changes to the settings"),
        ({"compare": "metod=pwm"}, "unknown setting to compare 'metod'"),
        ({"compare": {"odd": {"method": "best"}}}, "odd: unknown method 'best'"),
        ({"compare": "minima=true"}, "all methods must share it"),
        ({"compare": "quantile=high"}, "quantile must be a number"),
        ({"compare": {"base": {"method": "pwm"}}}, "two methods have the name 'base'"),
        ({"compare": "model=gpd"}, "model=gpd: a model of peaks needs their times"),
        ({"lower": "least"}, "a score needs exact values"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        jaxev.validate(network(), "gumbel", **options)


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        (network()[:, :30], NoEstimate, "the longest record has 30 years"),
        (np.full((3, 40), np.nan), NoEstimate, "no site has a yearly extreme"),
        (pd.DataFrame(), ValueError, "the table is empty"),
        (pd.DataFrame(np.ones((40, 2)), columns=["a", "a"]), ValueError, "the name 'a'"),
        (np.ones((3, 40)), NoEstimate, "all equal"),
        (network().T, ValueError, "transpose it"),
        (as_table(network()).T, ValueError, "columns seem to be years"),
        (np.ones((2, 3, 40)), ValueError, r"not shape \(2, 3, 40\)"),
        (np.broadcast_to(1.0, (10**7, 100)), ValueError, "up to 20,000 sites"),
    ],
)
def test_bad_data_are_refused(data, error, message):
    with pytest.raises(error, match=message):
        jaxev.validate(data, "gumbel", fit_years=30)
