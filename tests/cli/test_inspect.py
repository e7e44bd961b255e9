"""`jaxev inspect`."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxev


@pytest.fixture
def buoy(tmp_path):
    table = jaxev.simulate_buoy(2).rename(columns={"hs": "hs (m)"})
    table.iloc[5, 0] = -999
    table = table.drop(table.index[2000:3000])
    table.assign(weather="calm").to_csv(tmp_path / "buoy.csv")
    return tmp_path / "buoy.csv"


def test_it_shows_the_columns_the_gaps_and_what_was_set_aside(command, buoy):
    status, out, _ = command("inspect", buoy, "--json")
    shown = json.loads(out)
    meanings = [(column["name"], column["role"], column["quantity"]) for column in shown["columns"]]
    assert status == 0 and meanings == [
        ("hs (m)", "value", "wave height"),
        ("tz", "other", "wave period"),
        ("dir", "other", "direction"),
        ("weather", "text", None),
    ]
    reading = shown["reading"]
    assert (reading["step_hours"], reading["gaps"]) == (3, 1)
    assert reading["codes"] == {"-999 in hs (m)": 1}
    assert reading["rows"] == reading["used"] + 1 == 5844 - 1000


def test_its_sketch_leaves_a_gap_blank(command, buoy):
    lines = command("inspect", buoy)[1].splitlines()
    lowest_rows = [line.partition("|")[2] for line in lines if "|" in line][-2:]
    assert all("#" not in row[26:36] and "#" in row[:24] for row in lowest_rows)
    assert lines[-1].split() == ["2000-01-01", "2001-12-31"]


@pytest.mark.parametrize("ending", [".png", ".pdf", ".svg"])
def test_it_replaces_its_own_plot_and_no_other_file(command, buoy, ending):
    plot = buoy.with_suffix(ending)
    assert [command("inspect", buoy, "--plot", plot)[0] for _ in range(2)] == [0, 0]
    assert plot.stat().st_size > 5000
    plot.write_text("mine")
    assert command("inspect", buoy, "--plot", plot)[0] == 2 and plot.read_text() == "mine"


def test_it_picks_a_site_with_values_from_a_grid_or_a_long_table(tmp_path):
    values = np.random.default_rng(0).gamma(2, size=(50, 3))
    values[:, :2] = np.nan
    coords = {"time": pd.date_range("2000", periods=50), "station": ["01", "02", "03"]}
    grid = xr.DataArray(values, coords, name="x")
    grid.to_netcdf(tmp_path / "a.nc")
    inspection = jaxev.inspect_record(tmp_path / "a.nc")
    assert "station=03" in inspection.summary["Sites"]
    np.testing.assert_array_equal(inspection.record["x"], values[:, 2])

    grid.fillna(1).to_dataframe().to_csv(tmp_path / "a.csv")
    assert (
        "3 in 'station' (01, 02, 03)" in jaxev.inspect_record(tmp_path / "a.csv").summary["Sites"]
    )
    picked = jaxev.inspect_record(tmp_path / "a.csv", site="station=03")
    np.testing.assert_allclose(picked.record["x"], values[:, 2])


def test_it_does_not_load_jax(python, buoy, tmp_path):
    jaxev.simulate_buoy(1).to_xarray().to_netcdf(tmp_path / "a.nc")
    code = (
        "import sys; from jaxev.cli.main import main; "
        "print([main(['inspect', x, '--plot', sys.argv[1]]) for x in sys.argv[2:]], 'jax' in sys.modules)"
    )
    assert python("-c", code, tmp_path / "a.png", buoy, tmp_path / "a.nc").endswith(
        "[0, 0] False\n"
    )


def test_it_says_what_the_rows_are_even_where_a_fit_would_refuse_them(tmp_path, buoy):
    assert jaxev.inspect_record(buoy).summary["Rows"] == "a series"
    rows = [f"{year},{year % 7}" for year in [*range(1950, 1990)]]
    (tmp_path / "a.csv").write_text("\n".join(["year,x", *rows]))
    assert jaxev.inspect_record(tmp_path / "a.csv").summary["Rows"] == "yearly extremes"
    (tmp_path / "a.csv").write_text("\n".join(["year,x", *rows, "1952,30"]))
    assert "such as 1952" in jaxev.inspect_record(tmp_path / "a.csv").notes[0].text
