"""Invented values, laid out as agencies lay theirs out."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxev
from jaxev.records.gridded import open_fields

DAYS = pd.date_range("2003-01-30", periods=6)
VALUES = [12, 0, 31, 7, 44, 5]


def lines(pattern):
    return "".join(
        day.strftime(pattern).format(x) + "\n" for day, x in zip(DAYS, VALUES, strict=True)
    )


def ghcn_month(month, element, cells):
    days = "".join(cells.get(day, "-9999   ") for day in range(1, 32))
    return f"XX0000000012003{month:02}{element}{days}\n"


LAYOUTS = {
    "q": "# invented\n#\nagency_cd\tsite_no\tdatetime\tq\tq_cd\n5s\t15s\t20d\t14n\t10s\n"
    + lines("USGS\t00123\t%F\t{}\tA")
    + "USGS\t00123\t2003-02-05\tIce\tP\n",
    "RH": "SOURCE: invented\n# STN  LON  LAT\n# 260  5.1  52.1\nRH = rain, 0.1 mm\n\n"
    "# STN,YYYYMMDD,   FG,   RH\n\n"
    + lines("  260,%Y%m%d,     ,{:5}").replace("    0\n", "   -1\n"),
    "RSK": "STATIONS_ID;MESS_DATUM;QN_3;  FX; RSK;eor\n"
    + lines("  44;%Y%m%d;  5;-999;{:6.1f};eor")
    + "  44;20030205;  5;-999;-999;eor\n",
    "MX_RS": "STATIONS_ID MESS_DATUM_BEGINN MESS_DATUM_ENDE MX_RS eor\n"
    + lines("9 %Y%m%d %Y%m%d {} eor"),
    "PRCP": ghcn_month(1, "PRCP", {30: "   12  0", 31: "    0T 0"})
    + ghcn_month(1, "TMAX", {3: "  -50  0"})
    + ghcn_month(
        2, "PRCP", {i + 1: f"{x:5}  0" for i, x in enumerate(VALUES[2:])} | {9: " 5000 X0"}
    ),
    "WSPD": "#YY  MM DD hh mm WDIR WSPD GST  WVHT\n#yr  mo dy hr mn degT m/s  m/s     m\n"
    + lines("%Y %m %d 00 00  99 {:4.1f} 99.0 99.00")
    + "2003 02 05 00 00 999 99.0 99.0 99.00\n",
    "HS": "WAVE HINDCAST, GRID POINT 1234\nLATITUDE: 56.52, LONGITUDE: 3.24\n  WIND   TOTAL SEA   SWELL\n"
    "YEAR  M  D  H  WSP  HS  TP  HS  TP\n" + lines("%Y %-m %-d 0 9.5 {} 8.1 0.5 11.0"),
    "x": "date,x,remark\n" + lines("%F,{},").replace(",\n", ',"two\nlines"\n', 1),
}


@pytest.mark.parametrize("value", LAYOUTS)
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
def test_each_layout_and_every_row_is_accounted_for(tmp_path, value, ending):
    (path := tmp_path / "a.txt").write_text(LAYOUTS[value], newline=ending)
    record = jaxev.read_record(path, value)
    assert (record.index.tolist(), record[value].tolist()) == (DAYS.tolist(), VALUES)
    reading = record.attrs["reading"]
    unused = (
        reading["empty"]
        + reading["repeats"]
        + sum([*reading["codes"].values(), *reading["aside"].values()])
    )
    assert reading["rows"] == reading["used"] + unused
    assert (value == "HS") == any("several columns are called" in x for x in reading["notes"])


def test_a_buoys_codes_differ_by_column(tmp_path):
    (path := tmp_path / "a.txt").write_text(LAYOUTS["WSPD"])
    assert jaxev.read_record(path, "WDIR").WDIR.tolist() == [99] * 6


@pytest.fixture
def long_table(tmp_path):
    rng, names = np.random.default_rng(0), ["0900", "NA", "007", "1e3"]
    parts = [
        pd.DataFrame(
            {"gauge": name, "date": [f"{1981 + i}-{rng.integers(1, 10):02}-14" for i in range(30)]}
        )
        for name in names
    ]
    table = pd.concat(parts).assign(peak=rng.gumbel(50, 9, 120).round(1))
    table.to_csv(tmp_path / "long.csv", index=False)
    return tmp_path / "long.csv", table, names


def test_a_long_table_is_never_one_site(long_table, tmp_path):
    path, table, _ = long_table
    with pytest.raises(ValueError, match=r"'gauge' holds.*`site="):
        jaxev.read_record(path, "peak")
    with pytest.raises(ValueError, match='`site="gauge"`'):
        open_fields([path], "peak")
    assert jaxev.read_record(path, site="gauge=007").peak.tolist() == table.peak[60:90].tolist()
    days = pd.DataFrame(
        {"river": np.repeat(["a", "b"], 6), "date": np.tile(DAYS, 2), "q": range(12)}
    )
    with pytest.raises(ValueError, match="column 'river' tells apart"):
        jaxev.analyse(days, "q")


def test_a_long_tables_sites_keep_their_order_and_their_names(long_table, tmp_path, command):
    path, table, names = long_table
    options = "--value", "peak", "--site", "gauge", "--interval", "none"
    assert command("grid", path, *options, "--out", tmp_path / "out.nc")[0] == 0
    with jaxev.open_result(tmp_path / "out.nc") as result:
        assert (result.gauge.values.tolist(), result.model) == (names, "gev")
        expected = jaxev.fit(table.peak.to_numpy().reshape(4, 30)).return_level(100)
        np.testing.assert_allclose(result.return_level.sel(period=100), expected, rtol=1e-7)


def test_one_enormous_line_is_refused(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "date,x\n" + lines("%F,{}") + "2004-01-01," + "7" * 200_000 + "\n"
    )
    with pytest.raises(ValueError, match="line 8 is 200 kB long"):
        jaxev.read_record(path)


def test_a_wide_table_of_members_may_have_a_remark_in_a_row_with_no_values(tmp_path):
    path = tmp_path / "wide.csv"
    path.write_text(
        "date,run,north,south,remark\n"
        "2003-01-30,a,12,7,\n"
        "2003-01-31,a,,,not saved\n"
        "2003-01-30,b,31,44,\n"
        "2003-01-31,b,5,9,\n"
    )
    field = open_fields([path], None, members="run")["values"]
    assert field.members.tolist() == ["a", "b", "b"]
    assert field.load().tolist() == [[12, 31, 5], [7, 44, 9]]


def test_a_variable_of_text_at_one_depth_is_refused(tmp_path):
    path = tmp_path / "mooring.nc"
    states = np.full((len(DAYS), 1), "calm")
    xr.Dataset({"state": (("time", "depth"), states)}, {"time": DAYS}).to_netcdf(path)
    with pytest.raises(ValueError, match="state does not hold numbers"):
        jaxev.read_record(path, "state")
