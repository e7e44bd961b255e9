"""The model of height and period is never applied to another pair."""

import warnings

import numpy as np
import pytest

import jaxev

QUICK = {"contour": "iform", "resamples": 40, "periods": [10]}


@pytest.fixture(scope="module")
def buoy():
    record = jaxev.simulate_buoy(4)[["hs", "tz"]]
    gusts = np.random.default_rng(0).lognormal(0, 0.5, len(record))
    record["wind"] = 5 * np.sqrt(record["hs"]) * gusts
    record.attrs = {}
    return record


@pytest.mark.parametrize("pair", [("wind", "hs"), ("hs", "wind"), ("tz", "hs")])
@pytest.mark.parametrize("named", [True, False])
def test_other_pairs_are_refused_by_their_names_or_their_values(buoy, pair, named):
    record = buoy[list(pair)] if named else buoy[list(pair)].set_axis(["a", "b"], axis=1)
    with pytest.raises(ValueError, match="only for a wave height with its period"):
        jaxev.joint(record, *record.columns, **QUICK)


@pytest.mark.slow
def test_a_height_and_period_keep_their_contour_whatever_they_are_called(buoy):
    record = buoy.rename(columns={"hs": "a", "tz": "b"})
    with warnings.catch_warnings(action="ignore"):
        result = jaxev.joint(record, "a", ["b", "wind"], **QUICK)
    assert set(result.contours["name"]) == {"b"}
    assert any("wind has no iform contour" in note for note in result.warnings)


def test_declared_units_count_for_more_than_a_name(buoy):
    record = buoy[["hs", "tz"]].rename(columns={"tz": "tp"})
    record.attrs = {"units": {"hs": "m", "tp": "mm"}}
    with pytest.raises(ValueError, match="only for a wave height with its period"):
        jaxev.joint(record, "hs", "tp", **QUICK)


@pytest.mark.slow
def test_heights_may_be_in_millimetres(buoy):
    record = buoy[["hs", "tz"]] * [1000, 1]
    record.attrs = {"units": {"hs": "mm", "tz": "s"}}
    with warnings.catch_warnings(action="ignore"):
        assert set(jaxev.joint(record, "hs", "tz", **QUICK).contours["name"]) == {"tz"}
