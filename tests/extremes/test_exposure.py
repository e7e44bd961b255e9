import numpy as np
import pandas as pd
import pytest

import jaxev
from jaxev import Caution

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")


def daily(first="1981", last="2010-12-31", freq="D", seed=0):
    times = pd.date_range(first, last, freq=freq)
    return pd.Series(np.random.default_rng(seed).gamma(2, size=len(times)), times, name="x")


@pytest.mark.parametrize("months", ["5-9", "11-3", "7", "12-2"])
@pytest.mark.parametrize("blank", [False, True])
def test_a_file_of_one_season_is_the_whole_file_with_that_season_selected(months, blank):
    whole = daily("1980-04-15", "2010-04-14")
    where = jaxev.in_months(whole.index, months)
    season = whole.where(where) if blank else whole[where]
    with pytest.warns(jaxev.JaxevWarning, match="the levels are for the season"):
        found = jaxev.storm_peaks(season, threshold=6)
    selected = jaxev.storm_peaks(whole, threshold=6, where=where)
    assert found.values.tolist() == selected.values.tolist()
    assert found.years == pytest.approx(30, rel=1e-3) == selected.years
    assert found.season == selected.season == tuple(np.unique(whole.index.month[where]))
    by_winter = whole[where].groupby((whole.index[where] - pd.Timedelta(days=100)).year).max()
    assert jaxev.block_maxima(season).values.tolist() == by_winter.tolist()
    assert f"span {found.span_years:.2f}" in found.describe()


def test_a_season_that_is_missing_from_the_file_is_a_gap():
    whole = daily()
    kept = jaxev.in_months(whole.index, "5-9") & ~whole.index.year.isin([1990, 1991, 2000])
    assert jaxev.storm_peaks(whole[kept], threshold=6).years == pytest.approx(27, rel=1e-3)


@pytest.mark.parametrize(("coarse", "fine"), [("D", "3h"), ("3D", "D"), ("6h", "h"), ("7D", "D")])
@pytest.mark.parametrize("order", [1, -1])
def test_a_change_of_step_keeps_the_years_and_is_named(coarse, fine, order):
    first, second = (coarse, fine)[::order]
    series = pd.concat([daily("1991", "1999-12-31", first), daily("2000", "2003", second)])
    with pytest.warns(jaxev.JaxevWarning, match="coarse steps lower the peaks"):
        found = jaxev.storm_peaks(series, threshold=6, separation="12h")
    assert found.years == pytest.approx(12, rel=2e-3)
    assert len(jaxev.block_maxima(series)) == 12


def test_only_wet_days_listed():
    rain = (daily() - 2).clip(lower=0).round(1)
    wet = rain[rain > 0]
    with pytest.warns(jaxev.JaxevWarning, match='unlisted="missing"'):
        found = jaxev.storm_peaks(wet, threshold=5)
    assert found.years == pytest.approx(30, rel=2e-3)
    assert len(jaxev.block_maxima(wet)) == 30
    assert jaxev.storm_peaks(wet, threshold=5, unlisted="missing").years < 15
    assert jaxev.storm_peaks(wet, threshold=5, unlisted="quiet").cautions == 0


def test_a_record_full_of_holes_is_not_taken_for_a_list_of_high_days():
    series = daily()
    holed = series[
        np.random.default_rng(1).random(len(series) // 10 + 1).repeat(10)[: len(series)] < 0.6
    ]
    found = jaxev.storm_peaks(holed, threshold=6)
    assert Caution.UNLISTED_MISSING in Caution(found.cautions)
    assert found.years == pytest.approx(18, rel=0.12)


@pytest.mark.parametrize("lost", ["12-2", "6-8"])
def test_outages_in_one_season_do_not_bias_the_rate(lost):
    whole = daily("1901", "2000-12-31")
    whole *= np.where(jaxev.in_months(whole.index, "12-2"), 1.5, 0.8)
    broken = whole[~(jaxev.in_months(whole.index, lost) & (whole.index.year % 5 > 1))]
    truth, found = (jaxev.storm_peaks(x, threshold=7) for x in (whole, broken))
    assert len(found) / found.years == pytest.approx(len(truth) / truth.years, rel=0.08)
    assert Caution.UNEVEN_OUTAGES in Caution(found.cautions)
    assert found.month_years[int(lost.split("-")[1]) - 1] == pytest.approx(40, rel=0.03)


def test_the_default_threshold_leaves_a_storm_a_year():
    with pytest.warns(jaxev.JaxevWarning, match="under one storm a year"):
        found = jaxev.storm_peaks(daily(freq="MS"))
    assert 1 <= len(found) / found.years <= 3
    assert len(jaxev.storm_peaks(daily(freq="MS"), quantile=0.99)) == 4
