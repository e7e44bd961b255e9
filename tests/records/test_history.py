import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxev

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")


def test_the_ardeche(data, command):
    folder = data / "reference"
    words = (
        "fit",
        folder / "ardeche_peaks.csv",
        "--value",
        "peak",
        "--periods",
        "100,1000",
        "--json",
    )
    words += "--perception", folder / "ardeche_thresholds.csv"
    status, _, error = command(*words)
    assert status == 2 and "6 floods are under the perception threshold" in error
    status, out, error = command(*words, "--lesser", "censor")
    assert status == 0, error
    found = json.loads(out)
    np.testing.assert_allclose(list(found["params"].values()), [1450.3, 790.9, 0.1046], rtol=1e-3)
    np.testing.assert_allclose(
        [x["estimate"] for x in found["return_levels"]], [6123, 9463], rtol=1e-3
    )
    assert (found["n"], found["loglik"]) == (361, pytest.approx(-621.783, abs=1e-3))


@pytest.mark.parametrize("prior", [None, "skew=normal(-0.5,0.55)"])
@pytest.mark.slow
def test_big_sandy_by_the_censored_likelihood(data, prior):
    table = pd.read_csv(data / "reference/big_sandy.csv")
    found = jaxev.analyse(
        table,
        lower="lower_cfs",
        upper="upper_cfs",
        model="log-pearson3",
        prior=prior,
        periods=[100],
    )
    exact, y = table["lower_cfs"] == table["upper_cfs"], np.log10(table["upper_cfs"])

    def loss(p):
        law = stats.pearson3(p[2], p[0], p[1])
        return (
            -law.logpdf(y[exact]).sum()
            - law.logcdf(y[~exact]).sum()
            + bool(prior) * ((p[2] + 0.5) / 0.55) ** 2 / 2
        )

    best = optimize.minimize(
        loss, [3.7, 0.3, -0.1], method="Nelder-Mead", options={"xatol": 1e-7}
    ).x
    level = found.return_levels.iloc[0]
    assert level["estimate"] == pytest.approx(
        10 ** stats.pearson3(best[2], best[0], best[1]).ppf(0.99), rel=1e-4
    )
    # The guideline's programs give these by expected moments.
    assert level["lower"] < (22_959 if prior else 24_239) < level["upper"] < 2 * level["estimate"]


def test_overlapping_periods_and_thresholds_in_other_units_are_refused():
    periods = {"first": [1800, 1850], "last": [1860, 1900], "threshold": [5, 4]}
    with pytest.raises(ValueError, match="two perception thresholds hold in 1850"):
        jaxev.flood_intervals(pd.Series([6.0], [1820]), periods)
    with pytest.raises(ValueError, match="far under every flood"):
        jaxev.flood_intervals(pd.Series([6000.0], [1820]), periods | {"last": [1849, 1900]})


@pytest.mark.slow
def test_floods_known_as_ranges_take_perception_thresholds(data, command):
    folder = data / "reference"
    flags = "--lower low --upper high --model log-pearson3 --periods 100 --interval none --json"
    thresholds = folder / "arkansas_thresholds.csv"
    _, out, _ = command("fit", folder / "arkansas.csv", "--perception", thresholds, *flags.split())
    floods = pd.read_csv(folder / "arkansas.csv", index_col="year")
    quiet = pd.concat(
        pd.Series(level, range(first, last + 1))
        for first, last, level in pd.read_csv(thresholds).values
    ).drop(floods.index, errors="ignore")
    by_hand = jaxev.fit(
        None,
        "log-pearson3",
        lower=np.r_[floods["low"], np.full(len(quiet), -np.inf)],
        upper=np.r_[floods["high"], quiet],
    )
    found = json.loads(out)
    assert found["n"] == len(floods) + len(quiet)
    assert found["return_levels"][0]["estimate"] == pytest.approx(by_hand.return_level(100), 1e-4)


def test_low_floods_are_found_in_the_gauged_years_alone():
    gauged = pd.Series(np.random.default_rng(0).lognormal(7, 0.3, 40), range(1970, 2010))
    gauged.iloc[:3] = 400, 420, 440
    historical = pd.Series([2e4, 3e4, 4e4, 5e4, 6e4], range(1900, 1905))
    options = {"censor_below": "auto", "model": "gumbel", "interval": "none"}
    alone = jaxev.analyse(gauged.to_numpy(), **options)
    whole = jaxev.analyse(
        pd.concat([historical, gauged]), perception=[[1850, 1969, 1.5e4]], **options
    )
    (expected,) = (note for note in alone.notes if note.code == "low_values_censored")
    # The sample's own least value, 546, is far under its next, 750.
    assert expected.text.startswith("4 values") and expected in whole.notes
