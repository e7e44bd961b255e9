import numpy as np
import pandas as pd
import pytest

import jaxev


def hourly(values):
    return pd.Series(values, pd.date_range("2000-01-01", periods=len(values), freq="h"), float)


def test_a_new_storm_needs_more_than_the_separation():
    series = hourly([5, 0, 0, 6, 0, 0, 0, 7, 7, 4, 0, 0, 0, 3])
    frame = series.to_frame("hs").assign(dir=np.arange(14.0))
    peaks = jaxev.storm_peaks(
        frame.sample(frac=1, random_state=0), "hs", threshold=3, separation="3h"
    )
    assert peaks.values.tolist() == [6, 7]
    assert peaks.table["dir"].tolist() == [3, 7]
    assert peaks.times.equals(series.index[[3, 7]])
    troughs = jaxev.storm_peaks(-series, threshold=-3, separation="3h", minima=True)
    assert troughs.values.tolist() == [-6, -7]


def test_only_gaps_longer_than_the_separation_shorten_the_years():
    series = hourly(np.arange(1001))
    series.iloc[100:120] = np.nan
    series.iloc[500:700] = np.nan
    peaks = jaxev.storm_peaks(series)
    assert peaks.years * 365.25 * 24 == pytest.approx(1000 - 201)
    assert peaks.span_years * 365.25 * 24 == pytest.approx(1000)
    assert peaks.threshold == pytest.approx(series.quantile(0.99))


def test_block_maxima_match_pandas_and_drop_thin_years():
    days = pd.date_range("2000-01-01", "2006-06-30", freq="D", tz="Australia/Sydney")
    series = pd.Series(np.random.default_rng(0).gumbel(size=len(days)), days)
    series["2003-01":"2003-05"] = np.nan
    with pytest.warns(jaxev.JaxevWarning, match="under 80% of their data: 1999, 2002"):
        maxima = jaxev.block_maxima(series, year_start=7)
    assert (
        maxima.times.tolist()
        == series.resample("YS-JUL").apply(pd.Series.idxmax).iloc[[1, 2, 4, 5, 6]].tolist()
    )


def test_one_value_a_year_is_its_own_maxima():
    series = pd.Series(
        [3.0, 1, 2, 5], pd.to_datetime(["2000-03-01", "2001-11-05", "2002-06-01", "2005-01-01"])
    )
    assert jaxev.block_maxima(series).values.tolist() == [3, 1, 2, 5]


@pytest.mark.parametrize(
    "data, options, message",
    [
        (hourly([1, 2]), {"separation": "48"}, "duration with a unit"),
        (hourly([1, 2]), {"separation": 48}, "duration with a unit"),
        (hourly([1, 2]), {"separation": "-2h"}, "duration with a unit"),
        (hourly([1, 2]), {"quantile": 99}, "such as 0.99, not 99"),
        (hourly([1, 2]), {"quantile": 0.9, "threshold": 1}, "not both"),
        (hourly([1, np.inf]), {}, "is infinite"),
        (hourly([np.nan]), {}, "empty or all missing"),
        (hourly([1, 2]).to_frame("hs"), {"value": "wind"}, "no column 'wind'; the columns are hs"),
        (pd.Series([1.0, 2.0]), {}, "needs a DatetimeIndex"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(ValueError, match=message):
        jaxev.storm_peaks(data, **options)
