"""One record, written in many ways, gives the same extremes and exposure by every route."""

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxev
from jaxev.pipeline.extraction import draw_extremes
from jaxev.pipeline.grid.source import Grid
from jaxev.pipeline.plan import resolve
from jaxev.pipeline.settings import Reading
from tests.workflows.drawing import extremes_at_site

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
LAYOUTS = [
    {"time": "%Y-%m-%dT%H:%M:%S"},
    {"stamp": "%Y%m%d%H"},
    {"when": "%Y%m%d", "HH": "%H"},
    {"Y": "%Y", "M": "%m", "D": "%d", "H": "%H"},
    {"c1": "%Y", "c2": "%m", "c3": "%d", "c4": "%H"},
    {"day": "%d", "month": "%m", "year": "%Y", "hour": "%H"},
    {"date": "%d.%m.%Y", "clock": "%H:%M"},
]


def one_record(seed, calendar, hours, year, months):
    rng = np.random.default_rng(seed)
    times = cftime.num2date(np.arange(0, 6 * 8700, hours), f"hours since {year}-02-01", calendar)
    values = rng.gamma(2, size=len(times)).round(3)
    for start in rng.integers(len(times), size=3):
        values[start : start + rng.integers(90)] = np.nan
    kept = np.isin([time.month for time in times], months)
    return times[kept], values[kept]


def from_a_grid(path, chosen, **options):
    grid = Grid.open([path], Reading(value="x", **options))
    found = draw_extremes(resolve(chosen, grid.outline), grid.block())
    return found.values[0, found.places[0] >= 0].tolist(), found.years[0], found.span_years[0]


def assert_same(found, expected, close=1e-9):
    assert found[0] == expected[0]
    assert found[1:] == pytest.approx(expected[1:], rel=close)


@settings(max_examples=24)
@given(
    seed=st.integers(0, 999),
    calendar=st.sampled_from(["proleptic_gregorian"] * 2 + ["360_day", "noleap"]),
    hours=st.sampled_from([12, 24, 72]),
    year=st.sampled_from([1987, 1650, 2290]),
    months=st.sampled_from([range(1, 13), (5, 6, 7, 8), (11, 12, 1, 2)]),
    layout=st.sampled_from(LAYOUTS),
    order=st.sampled_from(["forward", "backward", "overlapping"]),
    model=st.sampled_from(["gpd", "gev"]),
)
def test_a_series_a_table_and_a_grid_agree(
    tmp_path_factory, seed, calendar, hours, year, months, layout, order, model
):
    folder, chosen = tmp_path_factory.mktemp("ways"), jaxev.Settings(model=model)
    times, values = one_record(seed, calendar, hours, year, months)

    def from_one_site(data):
        found = extremes_at_site(data, "x", chosen)
        return found.values.tolist(), found.years, found.span_years

    expected = from_one_site(pd.Series(values, times, name="x"))
    every = np.arange(len(times))
    rows = {
        "forward": every,
        "backward": every[::-1],
        "overlapping": np.r_[every[90:], every[:140]],
    }[order]
    times, values = times[rows], values[rows]
    table = pd.DataFrame(
        {k: [t.strftime(x) for t in times] for k, x in layout.items()} | {"x": values}
    )
    table.to_csv(folder / "site.csv", index=False)
    table.assign(gauge="007").to_csv(folder / "long.csv", index=False)
    xr.Dataset({"x": (("t", "n"), np.c_[values, values[::-1] * np.nan])}, {"t": times}).to_netcdf(
        folder / "grid.nc"
    )
    assert_same(from_one_site(jaxev.read_record(folder / "grid.nc", site="n=0")), expected)
    assert_same(from_a_grid(folder / "grid.nc", chosen), expected)
    # Text shows a model's calendar only by dates that the ordinary one lacks.
    odd_dates = sum(time.month == 2 and time.day > 28 for time in times)
    close = 1e-9 if calendar == "proleptic_gregorian" or odd_dates else 0.06
    assert_same(from_one_site(jaxev.read_record(folder / "site.csv", "x")), expected, close)
    assert_same(from_a_grid(folder / "long.csv", chosen, site="gauge"), expected, close)
