"""Every model with every method and interval, at a site and on a grid.

Each refusal is always checked, and `tests/engine` runs every pair. Most of a run goes on compiling, so
only `USUAL` are run through both workflows, unless JAXEV_EVERY_COMBINATION is set.
"""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxev
from jaxev.intervals.registry import INTERVALS
from jaxev.workflows import combinations

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
TIMES = pd.date_range("1981", "2010-12-31", freq="2D")
WINTER = 1 + 0.2 * np.cos(2 * np.pi * TIMES.day_of_year.to_numpy() / 365)
VALUES = 3 * np.random.default_rng(0).weibull(1.6, len(TIMES)) * WINTER + np.linspace(
    0, 1, len(TIMES)
)
USUAL = {
    ("gev", "pwm", "adjusted-bootstrap"),
    ("gpd", "grid", "hpd"),
    ("pp", "mle", "delta"),
    ("egpd", "mle", "delta"),
    ("gpd by season or direction", "mle", "laplace"),
}


@pytest.mark.parametrize("method", combinations.METHOD_NAMES)
@pytest.mark.parametrize("model", combinations.MODELS)
@pytest.mark.slow
def test_a_site_and_a_grid_agree_or_refuse(model, method, unoptimised):
    series, grid = pd.Series(VALUES, TIMES), xr.DataArray(VALUES, {"time": TIMES}, name="x")
    for interval in INTERVALS:
        options = combinations.MODELS[model] | {"method": method, "interval": interval}
        options |= {"periods": [50], "resamples": 40, "draws": 100}
        options |= {"at": 2010} if "covariate" in options else {}
        reason = combinations.refusal(options)
        if reason:
            for run, data in ((jaxev.analyse, series), (jaxev.analyse_grid, grid)):
                with pytest.raises(ValueError, match=re.escape(reason)):
                    run(data, **options)
        wanted = (model, method, interval) in USUAL or "JAXEV_EVERY_COMBINATION" in os.environ
        if wanted and not reason:
            site = jaxev.analyse(series, **options).return_levels.loc[
                50, ["estimate", "lower", "upper"]
            ]
            assert site.lower < site.upper and np.isfinite(site.estimate)
            cell = jaxev.analyse_grid(grid, **options)[["return_level", "lower", "upper"]]
            np.testing.assert_allclose(cell.to_array()[:, 0], site.astype(float), rtol=1e-5)


def test_the_table_in_the_docs_is_the_codes_own():
    assert (Path(__file__).parents[2] / "docs/combinations.md").read_text() == combinations.page()


def test_a_refusal_comes_before_the_file_is_read(command, tmp_path):
    for words in (["fit"], ["grid", "--out", tmp_path / "out.nc"]):
        status, _, error = command(*words, "absent.nc", "--method", "pwm", "--interval", "profile")
        assert status == 2 and "rests on the maximum of the likelihood" in error


@pytest.mark.parametrize(
    "option",
    [
        {"sectors": 12},
        {"at": 2000},
        {"year_start": 7},
        {"lam_range": "0,2"},
        {"draws": 50},
        {"resamples": 50},
        {"level": 0.9},
    ],
)
def test_an_option_with_no_effect_is_named(option):
    (note,) = jaxev.analyse(pd.Series(VALUES, TIMES), interval="none", **option).warnings
    assert note.startswith(f"`{next(iter(option))}=` has no effect")
