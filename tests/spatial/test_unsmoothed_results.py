"""What smoothing leaves as it was does not stand under its plain name."""

import warnings

import numpy as np
import pytest
import xarray as xr

import jaxev


def assert_renamed(raw, names, tmp_path):
    with pytest.warns(jaxev.JaxevWarning) as caught:
        smooth = jaxev.smooth_grid(raw)
    assert any(f"raw_{names[0]}" in str(x.message) for x in caught)
    with warnings.catch_warnings(action="ignore"):
        again = jaxev.smooth_grid(smooth)
    for name in (x + end for x in names for end in ("", "_lower", "_upper")):
        for result in (smooth, again):
            assert name not in result
            np.testing.assert_array_equal(result[f"raw_{name}"], raw[name])
    jaxev.write_csv(smooth, tmp_path / "a.csv")
    assert f"raw_{names[0]}" in (tmp_path / "a.csv").read_text()
    jaxev.write_report(smooth, tmp_path / "a.html")
    assert (tmp_path / "a.html").read_text().count("site by site, ") >= len(names)


@pytest.mark.slow
def test_design_lives_and_return_periods(tmp_path):
    maxima = jaxev.GEV(10, 2, 0.0).sample(0, (4, 4, 40))
    field = xr.DataArray(maxima, {"y": range(4), "x": range(4), "year": range(1981, 2021)})
    with warnings.catch_warnings(action="ignore"):
        raw = jaxev.analyse_grid(field, interval="delta", life=50, return_period_of=15)
    assert_renamed(raw, ["life_level", "life_risk", "return_period"], tmp_path)


@pytest.mark.slow
def test_single_waves(tmp_path):
    heights = jaxev.simulate_hindcast((3, 4), 8, land=0)["hs"].load()
    waves = {"tz": 4 * np.sqrt(heights), "depth": 200.0}
    waves["tz"].attrs = {"units": "s"}
    with warnings.catch_warnings(action="ignore"):
        raw = jaxev.analyse_grid(heights, waves=waves, interval="delta", resamples=40)
    assert_renamed(raw, ["height", "crest"], tmp_path)
