import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats

import jaxev

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
YEARS = np.arange(1951, 2021)
WARMTH = 1.2 * np.linspace(0, 1, 70) ** 2
ASKED = {"covariate": "gmst", "cooler": 1.2, "event": 2020}


def simulated(seed, sites=()):
    return jaxev.GEV(30 + 2 * WARMTH, 1.5, -0.15).sample(seed, sites)


def table(values):
    return pd.DataFrame({"year": YEARS, "tx": values, "gmst": WARMTH})


def test_paris(data, command, tmp_path):
    saved, page = tmp_path / "paris.nc", tmp_path / "paris.html"
    words = "attribute", data / "reference/paris_tx3x.csv", "--value", "tx3x", "--covariate", "gmst"
    words += "--event", 2019, "--cooler", 1.2, "--json"
    status, out, error = command(*words, "--save", saved, "--report", page)
    assert status == 0, error
    found = json.loads(out)
    names = "return_period", "probability_ratio", "intensity_change"
    np.testing.assert_allclose(
        list(found["params"].values()), [33.7326, 2.1807, -0.1956, 2.8027], atol=1e-3
    )
    np.testing.assert_allclose([found[x]["estimate"] for x in names], [62.0, 312, 3.363], rtol=5e-3)
    assert found["other_way"]["return_period"]["estimate"] > 1.3 * 62
    record, event = pd.read_csv(words[1]), {"size": found["event"]["size"], "event": 2019}
    before = jaxev.attribute(
        record.query("year < 2019"), "tx3x", **ASKED | event, covariates=record
    )
    np.testing.assert_allclose(before.answers["estimate"], [119.4, 356, 2.846], rtol=5e-3)
    assert found["loglik"] == pytest.approx(-326.292, abs=1e-3)
    assert (
        found["probability_ratio"]["infinite"] == ["upper"]
        and found["probability_ratio"]["upper"] is None
    )
    assert jaxev.load(saved).to_dict() == found and "probability ratio" in page.read_text()
    change = json.loads(command(*words, "--interval", "bootstrap")[1])["intensity_change"]
    assert [change["lower"], change["upper"]] == pytest.approx([2.1, 4.6], abs=0.25)


def test_fort_collins_and_the_amazon(data):
    rain = pd.read_csv(data / "reference/fort_collins_rain.csv")
    found = jaxev.attribute(
        rain, "mm", **ASKED | {"event": 1997}, at=0.955, kind="scale", interval="none"
    )
    np.testing.assert_allclose(
        list(found.parameters.values()), [41.604, 16.435, 0.1618, 8.067], rtol=2e-3
    )
    np.testing.assert_allclose(found.answers["estimate"], [32.1, 2.66, 26.2], rtol=3e-3)
    drought = pd.read_csv(data / "reference/amazon_drought.csv").assign(
        nino=lambda x: x.nino.clip(0)
    )
    asked = {
        "covariate": ["gmst", "nino"],
        "cooler": 1.2,
        "event": 2023,
        "model": "normal",
        "minima": True,
    }
    found = jaxev.attribute(drought, "spei", **asked)
    np.testing.assert_allclose(found.answers["estimate"], [16.663, 225.2, -1.634], rtol=1e-3)
    assert 8 - 2 * found.loglik == pytest.approx(121.70, abs=0.01)
    # Under a flat prior, a normal regression's slope has Student's interval.
    design = np.column_stack([np.ones(len(drought)), drought.gmst, drought.nino])
    slopes, (squares,), *_ = np.linalg.lstsq(design, drought.spei)
    error = np.sqrt(squares / (len(design) - 3) * np.linalg.inv(design.T @ design)[1, 1])
    known = 1.2 * np.array(stats.t.interval(0.95, len(design) - 3, slopes[1], error))
    np.testing.assert_allclose(
        found.answers.loc[2, ["lower", "upper"]].astype(float), known, atol=0.04
    )


@pytest.mark.slow
def test_a_scaled_low_agrees_with_scipy():
    flows = np.exp(-0.3 * WARMTH) * (50 - jaxev.GEV(0, 6, -0.3).sample(0, 70))
    found = jaxev.attribute(
        table(flows), "tx", **ASKED, size=25, kind="scale", minima=True, interval="none"
    )

    def law(p, warmth):
        return stats.genextreme(-p[2], -p[0] * np.exp(p[3] * warmth), p[1] * np.exp(p[3] * warmth))

    options = {"method": "Nelder-Mead", "options": {"xatol": 1e-6, "fatol": 1e-9}}
    best = optimize.minimize(
        lambda p: -law(p, WARMTH).logpdf(-flows).sum(), [50, 6, -0.2, -0.3], **options
    ).x
    period, _, change = found.answers["estimate"]
    assert (period, change) == pytest.approx(
        (1 / law(best, 1.2).sf(-25), 100 * np.expm1(1.2 * best[3])), rel=1e-3
    )


def test_an_event_beyond_the_cooler_bound_has_a_finite_lower_limit():
    values = jaxev.GEV(30 + 6 * WARMTH, 1.0, -0.4).sample(0)
    found = jaxev.attribute(table(values), "tx", **ASKED, size=39)
    ratio = json.loads(json.dumps(found.to_dict(), allow_nan=False))["probability_ratio"]
    assert ratio["infinite"] == ["estimate", "upper"] and 10 < ratio["lower"] < 1e6
    assert any("ratio is infinite" in x for x in found.warnings)


def test_a_map_covers_the_truth_and_matches_a_site(command, tmp_path):
    values, source, out = simulated(1, 120), tmp_path / "in.nc", tmp_path / "out.nc"
    values[-1] = np.nan
    times = pd.to_datetime(YEARS.astype(str))
    xr.Dataset(
        {"tx": (("site", "time"), values), "gmst": ("time", WARMTH)}, {"time": times}
    ).to_netcdf(source)
    words = (
        "attribute",
        source,
        "--value",
        "tx",
        "--covariate",
        "gmst",
        "--event",
        2020,
        "--cooler",
        1.2,
    )
    status, _, error = command(
        *words,
        "--size",
        35,
        "--out",
        out,
        "--report",
        tmp_path / "map.html",
        "--csv",
        tmp_path / "map.csv",
    )
    assert status == 0, error
    maps, true = (
        jaxev.load(out),
        jaxev.GEV(32.4, 1.5, -0.15).survival(35) / jaxev.GEV(30, 1.5, -0.15).survival(35),
    )
    assert maps["status"][-1] == jaxev.Status.TOO_FEW
    assert (
        (maps["probability_ratio_lower"] < true) & (true < maps["probability_ratio_upper"])
    ).mean() > 0.89
    alone = jaxev.attribute(table(values[0]), "tx", **ASKED, size=35).answers
    cell = [[maps[x + end][0] for end in ("", "_lower", "_upper")] for x in alone["quantity"]]
    np.testing.assert_allclose(cell, alone[["estimate", "lower", "upper"]], rtol=1e-6)


@pytest.mark.parametrize(
    "change, options, message",
    [
        (
            {"gmst": np.where(YEARS < 1960, np.nan, WARMTH)},
            {},
            "does not span the record: it lacks 9 years",
        ),
        ({}, {"event": 2030}, "year 2030 has no value in the record, which runs from 1951 to 2020"),
        ({"gmst": 1.0}, {}, "never changes"),
        ({"tx": simulated(0) - 31}, {"kind": "scale"}, "true zero"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(ValueError, match=message):
        jaxev.attribute(table(simulated(0)).assign(**change), "tx", **ASKED | options)
