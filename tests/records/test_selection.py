import numpy as np
import pandas as pd
import pytest

import jaxev


def test_peak_direction_is_the_top_of_a_plain_moving_median():
    rng = np.random.default_rng(0)
    directions = rng.uniform(0, 360, (2, 6000))
    values = rng.gamma(9, size=(2, 6000)) * np.exp(np.cos(np.radians(directions - [[355], [120]])))
    centres = np.arange(0, 360, 5)
    medians = [
        [np.median(x[jaxev.in_sector(d, c, 15)]) for c in centres]
        for x, d in zip(values, directions, strict=True)
    ]
    np.testing.assert_array_equal(
        jaxev.peak_direction(values, directions), centres[np.argmax(medians, 1)]
    )
    assert jaxev.in_sector([340, 20, 40, np.nan, 360], 5).tolist() == [
        True,
        True,
        False,
        False,
        True,
    ]


def test_blocks_of_selected_months_keep_the_years():
    times = pd.date_range("2001-01-01", "2004-12-31", freq="6h")
    series = pd.Series(np.random.default_rng(0).exponential(size=len(times)), times)
    winter = jaxev.in_months(times, "10-3")
    assert set(times.month[winter]) == {10, 11, 12, 1, 2, 3}
    peaks, tops = (
        jaxev.storm_peaks(series, block="48h", where=winter),
        series.where(winter).resample("48h").max(),
    )
    assert peaks.values.tolist() == tops[tops > tops.median()].tolist()
    assert peaks.years == pytest.approx(4, abs=0.01)
    with pytest.raises(ValueError, match="hold no data"):
        jaxev.storm_peaks(series, where=winter & ~winter)
    with pytest.raises(ValueError, match="months must be such as"):
        jaxev.in_months(times, "13")
