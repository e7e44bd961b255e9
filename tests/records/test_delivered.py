"""Invented values in files as they are delivered: legends, flags, archives and calendars."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxev
from jaxev.records.gridded import open_fields
from jaxev.records.reading import read_table

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")

DAYS = pd.date_range("2003-01-30", periods=6)
VALUES = [1.2, 0.0, 3.1, 0.7, 4.4, 0.5]
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]


def rows(pattern, *columns):
    """A line for each day, from a pattern for its date and its cells."""
    cells = zip(DAYS, *(columns or [VALUES]), strict=True)
    return "".join(day.strftime(pattern).format(*row) + "\n" for day, *row in cells)


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def note_codes(record):
    return [note["code"] for note in record.attrs["notes"]]


def verdicts(table, name):
    return table[f"{name}_QC"].fillna("").tolist()


@pytest.fixture
def save(tmp_path):
    """Write text, bytes or a Dataset to a file, and return its path."""

    def write(content, name="a.txt"):
        path = tmp_path / name
        if isinstance(content, xr.Dataset):
            content.to_netcdf(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


HEADINGS = {
    "site table": "latitude,longitude,zone\n50.0,10.0,GMT\n\ntime,x (mm)\n" + rows("%F,{}"),
    "site table, no gap": "station;lat;lon\n7;50,5;1,5\ndate;x\n" + rows("%F;{}"),
    "two site tables": "id,lat\n1,50\n\nheight,depth\n3,20\n\ndate,x\n" + rows("%F,{}"),
    "site line": "Position,50.5,1.5\nyear,month,day,x\n" + rows("%Y,%m,%d,{}"),
    "dated site table": "from;to;lat\n1990-01-01;2020-01-01;59.3\n\ndate;x\n" + rows("%F;{}"),
    "padded site table": "lat,lon,height,zone\n50,10,3,0\n,,,\ndate,x,,\n" + rows("%F,{},,"),
    "title over a comment": "Station Exeter\n#date x\n" + rows("%F {}"),
    "formats": "Port: P\n Cycle Date Time x\n Number yyyy mm dd hh mi ssf\n"
    + rows("  %j) %Y/%m/%d 00:00:00 {}"),
    "formats in cells": "Cycle,Date,x\nNumber,yyyy/mm/dd,f\n" + rows("%j),%Y/%m/%d,{}"),
    "name in two lines": "Sample,x\ndate,height\n" + rows("%F,{}"),
    "remark under the names": "date,x\n# checked, twice\n" + rows("%F,{}"),
    "commented names": "# from the harbour office\n# date x\n" + rows("%F {}"),
    "labelled names": "# Columns: date x (m)\n# datum: chart\n" + rows("%F {}"),
    "numbered names": "# Column 1: date\n# Column 2: x (m)\n# good luck\n" + rows("%F {}"),
}


@pytest.mark.parametrize("kind", HEADINGS)
def test_the_names_are_found(save, kind):
    record = jaxev.read_record(save(HEADINGS[kind]), "x")
    assert record.iloc[:, 0].tolist() == VALUES
    assert record.index.tolist() == DAYS.tolist()


@pytest.mark.parametrize(
    "early",
    ["date,x\n2001-01-01,3\n\n", "station,year,x\n7,2001,3\n\n", "year,x\n2001,3\n2002,4\n\n"],
)
def test_an_earlier_part_of_the_record_is_no_site_table(save, early):
    with pytest.raises(ValueError):
        jaxev.read_record(save(early + "year,x,y\n" + rows("%Y,{},1")), "x")


def test_letters_joined_to_values(save):
    letters = ["M", "", "T", "N", "", ""]
    path = save("date;x (m)\n" + rows("%F;{}{}", VALUES, letters).replace(".", ","))
    record = jaxev.read_record(path)
    assert record["x (m)"].tolist() == [0.0, 3.1, 4.4, 0.5]
    assert record.attrs["reading"]["aside"] == {"flagged bad": 2}
    assert jaxev.read_record(path, "x", keep_flagged=True)["x (m)"].tolist() == VALUES

    letters[1] = "Q"
    with pytest.raises(ValueError, match=r"'0\.0Q' at line 3"):
        jaxev.read_record(save("date,x\n" + rows("%F,{}{}", VALUES, letters)))


def test_a_record_may_start_with_many_flagged_values(save):
    days = pd.date_range("2000-01-01", periods=500)
    table = pd.DataFrame({"date": days, "x": ["1.5M"] * 450 + ["2.5"] * 50, "lat": "54.2N"})
    assert jaxev.read_record(save(table.to_csv(index=False))).x.tolist() == [2.5] * 50


def test_a_legend_in_comments(save):
    legend = (
        "# NULL VALUE -9.5\n# Number of missing values: 0\n# COLUMN 1 Date yyyy/mm/dd\n"
        "# COLUMN 2 Sea level (m)\n# COLUMN 3 Sea level QC flag\n"
        "# COLUMN 4 used-in-extremes-analysis flag (1 = used, 0 = not used)\n"
        "# 1 - correct value\n# 4 - isolated spike\n# 5 - gap\n"
    )
    levels = [-9.5, *VALUES[1:]]
    data = rows("%Y/%m/%d {} {} {}", levels, [5, 1, 4, 1, 1, 7], [1, 1, 1, 0, 1, 1])
    record = jaxev.read_record(save(legend + data))
    assert record["Sea level (m)"].tolist() == [0.0, 4.4, 0.5]
    assert record.attrs["reading"]["units"] == "m"
    assert "undefined_flags" in note_codes(record)


def test_flags_that_comments_define_for_named_columns(save):
    text = "# flag: 0 = good, 1 = suspect\ndate,x,flag\n" + rows("%F,{},{}", VALUES, [0, 1] * 3)
    assert jaxev.read_record(save(text)).x.tolist() == VALUES[::2]


def test_asterisks_traces_and_limits(save):
    cells = ["<0,1", "T", "*****", "> 120", "≤0,1", "2,5"]
    table = read_table(save("date;x;y\n" + rows("%F;{};T", cells)))
    assert table.x.fillna(-1).tolist() == ["<0.1", 0.0, -1, "> 120", "≤0.1", 2.5]
    assert table.y.tolist() == ["T"] * 6
    assert read_table(save("gust\n<31\n<31\n<31\n40\n")).gust.tolist() == ["<31"] * 3 + [40.0]
    with pytest.raises(ValueError, match="'T' at line 4"):
        jaxev.read_record(save("year,coldest\n1990,-3.5\n1991,2\n1992,T\n"))


@pytest.mark.parametrize(
    "descriptions",
    [
        {"Metadaten_Geographie_44.txt": "id;height\n44;3\n", "Metadaten_Geraete.html": "<p>"},
        {"IDC_44_Note.txt": "Notes, 1\n", "guide.pdf": b"%PDF\x00"},
        {"about the gauge.txt": "It was moved in 1990 to the pier.\n"},
        {"gauge.csv": "name,height\nA,3\n", "temperature.csv": "date,t\n" + rows("%F,{}")},
    ],
)
def test_an_archives_descriptions_are_passed_over(save, descriptions):
    path = save(zipped({**descriptions, "produkt.txt": "date;x\n" + rows("%F;{}")}), "a.nc")
    assert jaxev.read_record(path, "x").x.tolist() == VALUES


def test_a_european_station_file_in_its_archive(save):
    legend = (
        "EUROPEAN DATA, file created on 12-03-2020\n\nFILE FORMAT (MISSING VALUE CODE IS -9999):\n\n"
        "01-06 SOUID: Source identifier\n08-15 DATE : Date YYYYMMDD\n"
        "17-21 RR   : precipitation amount in 0.1 mm\n"
        "23-27 Q_RR : Quality code for RR (0='valid'; 1='suspect'; 9='missing')\n\n"
        " SOUID,    DATE,   RR, Q_RR\n"
    )
    data = rows("   100,%Y%m%d,{:5},{:5}", [12, 0, -9999, 700, 44, 5], [0, 0, 9, 1, 0, 0])
    members = {"RR_STAID01.txt": legend + data, "stations.txt": "STAID,HGHT\n1,3\n"}
    record = jaxev.read_record(save(zipped(members)), "RR")
    assert record.RR.tolist() == [12, 0, 44, 5]
    assert record.attrs["reading"]["units"] == "0.1 mm"


def field(name, year, units="m", latitudes=(50.0, 51.0)):
    times = pd.date_range(f"{year}-01-01", periods=40)
    values = np.random.default_rng([year, len(name)]).uniform(1, 9, (40, len(latitudes)))
    variable = (("time", "lat"), values, {"units": units})
    return xr.Dataset({name: variable}, {"time": times, "lat": list(latitudes)})


def test_netcdf_in_zip_or_gzip(save):
    waves, periods = field("hs", 2001), field("period", 2001, "s")
    datasets = {"wind": field("gust", 2001, latitudes=(7.0,)), "a": waves, "b": periods}
    members = {name: save(data, "a.nc").read_bytes() for name, data in datasets.items()}
    path = save(zipped(members), "download.nc")
    record = jaxev.read_record(path, "hs", companions=["period"], site="lat=51")
    np.testing.assert_array_equal(record.period, periods.period.sel(lat=51))
    assert record.attrs["units"] == {"hs": "m", "period": "s"}
    assert note_codes(record) == []

    for source in (path, save(gzip.compress(members["a"]), "waves.bin")):
        np.testing.assert_array_equal(open_fields([source], "hs")["values"].load(), waves.hs.T)
    with pytest.raises(ValueError, match="name a variable"):
        open_fields([path], None)
    with pytest.raises(ValueError, match="no variable 'tp'; the variables are gust, hs, period"):
        jaxev.read_record(path, "tp")
    with pytest.raises(ValueError, match="limit"):
        jaxev.read_record(save(gzip.compress(b"CDF\x01" + bytes(2**25))))


def test_a_table_for_each_variable_and_period(save):
    heights = "date,hs (m)\n" + rows("%F,{}")
    periods = "date,tp (s),tp_QC\n" + rows("%F,{},{}", range(5, 11), [1, 4, 1, 1, 1, 1])
    points = "date,from\n" + rows("%F,{}", ["N", "SW"] * 3)
    texts = [periods.replace("2003", "2004"), heights, points, periods]
    texts += [heights.replace("2003", "2004")]
    paths = [save(text, f"{number}.csv") for number, text in enumerate(texts)]
    record = jaxev.read_record(paths, "hs", companions=["tp", "from"])
    assert record["hs (m)"].tolist() == VALUES * 2
    assert record["tp (s)"].fillna(0).tolist() == [5, 0, 7, 8, 9, 10] * 2
    assert record["from"].dropna().tolist() == ["N", "SW"] * 3
    assert record.attrs["units"] == {"hs (m)": "m", "tp (s)": "s"}
    assert record.attrs["reading"]["rows"] == 12
    assert "companion_times" in note_codes(record)


def test_tables_that_cannot_be_joined_by_time(save):
    heights = save("date,hs\n" + rows("%F,{}"), "hs.csv")
    later = save("date,tp\n" + rows("%F,{}").replace("2003", "2004"), "later.csv")
    with pytest.raises(ValueError, match="none of the times"):
        jaxev.read_record([heights, later], "hs", companions=["tp"])
    with pytest.raises(ValueError, match=r"later\.csv: no column 'hs'"):
        jaxev.read_record([heights, later], "hs")
    periods = "date,tp\n" + rows("%F,{}", range(6))
    with pytest.raises(ValueError, match="one of hs, tp"):
        jaxev.read_record([heights, save(periods)])
    with pytest.raises(ValueError, match="several values at each time"):
        jaxev.read_record([heights, save(periods + rows("%F,{}"))], "hs", companions=["tp"])


def test_long_tables_are_joined_by_site_too(save):
    heights = "site,date,hs\n" + rows("a,%F,{}") + rows("b,%F,{}")
    directions = "site,date,dir\n" + rows("b,%F,200") + rows("a,%F,100")
    paths = [save(heights, "hs.csv"), save(directions, "dir.csv")]
    fields = open_fields(paths, "hs", direction="dir", site="site")
    assert fields["direction"].load().tolist() == [[100] * 6, [200] * 6]


def test_a_grid_with_a_file_for_each_variable_and_year(save):
    order = [("hs", 2001), ("dir", 2002), ("hs", 2002), ("dir", 2001)]
    paths = [save(field(name, year), f"{name}{year}.nc") for name, year in order]
    fields = open_fields(paths, "hs", direction="dir")
    expected = xr.concat([field("dir", 2001), field("dir", 2002)], "time").dir.T
    np.testing.assert_array_equal(fields["direction"].load(), expected)

    with pytest.raises(ValueError, match="no file of dir has all the times"):
        open_fields(paths[:3], "hs", direction="dir")
    with pytest.raises(ValueError, match=r"dir2002\.nc: no variable 'hs'"):
        open_fields(paths[:2], "hs")
    flipped = save(field("dir", 2001, latitudes=(51.0, 50.0)), "flipped.nc")
    with pytest.raises(ValueError, match="differ along lat"):
        open_fields([paths[0], flipped], "hs", direction="dir")


@pytest.fixture
def daily():
    days = pd.date_range("2003-01-01", "2004-12-31")
    rain = np.random.default_rng(0).gamma(1, 5, len(days)).round(1)
    parts = {"Year": days.year, "Month": days.month, "Day": days.day, "rain": rain}
    return pd.DataFrame(parts, days)


@pytest.mark.parametrize("across", ["Day", "Month"])
def test_a_calendar_of_days(save, daily, across):
    down = ["Year", "Month" if across == "Day" else "Day"]
    table = daily.pivot(index=down, columns=across, values="rain").fillna(-99.9)
    if across == "Month":
        table.columns = MONTHS
    with_extras = pd.concat({"Exe": table.assign(Total=500)}, names=["Name"])
    record = jaxev.read_record(save(with_extras.to_csv()))
    assert record.index.tolist() == daily.index.tolist()
    assert record.value.tolist() == daily.rain.tolist()

    with pytest.raises(ValueError, match="no valid date"):
        jaxev.read_record(save(table.replace(-99.9, 3.0).to_csv()))


def test_a_calendar_of_months(save, daily):
    table = daily.pivot_table("rain", "Year", "Month", "max").set_axis(MONTHS, axis=1)
    path = save(table.assign(Annual=900).to_csv() + "Mean" + ",1" * 13 + "\n")
    record = jaxev.read_record(path)
    assert record.value.tolist() == table.to_numpy().ravel().tolist()
    assert record.index.tolist() == pd.date_range("2003-01", periods=24, freq="MS").tolist()
    assert jaxev.read_record(save(table.to_csv()), "Feb").Feb.tolist() == table.Feb.tolist()

    winters = jaxev.read_record(save("Year,Nov,Dec,Jan\n1980/81,1,2,3\n1981/82,4,5,6\n"))
    assert winters.index[1:4].strftime("%Y-%m").tolist() == ["1980-12", "1981-01", "1981-11"]


def test_the_codes_of_yearly_peaks(save):
    text = (
        "#  peak_va       Annual peak streamflow value in cfs\n"
        "#  gage_ht       Gage height in feet\n"
        "site_no\tpeak_dt\tpeak_va\tpeak_cd\tgage_ht\tgage_ht_cd\n15s\t10d\t8s\t33s\t8s\t27s\n"
    )
    codes = ["2,8", "4", "3,8", "O", "6,Bd", ""]
    stage_codes = ["", "1,4", "3", "8", "", ""]
    path = save(text + rows("007\t%F\t{}\t{}\t3\t{}", VALUES, codes, stage_codes))
    table = read_table(path)
    assert verdicts(table, "peak_va") == [
        *("greater than", "less than", "failed: dam failure", "failed: opportunistic value"),
        *("", ""),
    ]
    assert verdicts(table, "gage_ht") == ["", "less than", "", "", "", ""]
    assert table.attrs["units"] == {"peak_va": "ft3/s", "gage_ht": "ft"}
    assert "altered_peaks" in note_codes(jaxev.read_record(path, "peak_va"))
    assert "datum_changed" in note_codes(jaxev.read_record(path, "gage_ht"))


def test_a_dry_river_has_a_discharge_but_no_stage(save):
    text = (
        "#    69928       00060     00003     Discharge, cubic feet per second (Mean)\n"
        "site_no\tdatetime\t69928_00060_00003\t69928_00060_00003_cd\t7_00065\t7_00065_cd\n"
        "15s\t20d\t14n\t10s\t14n\t10s\n"
    )
    cells = ["Dry", "ZFl", "Ice", "Dry", "4", "9"]
    codes = ["P", "P", "P", "P", "A:<", "A:>"]
    table = read_table(save(text + rows("007\t%F\t{0}\t{1}\t{0}\tA", cells, codes)))
    assert table["69928_00060_00003"].fillna(-1).tolist() == [0, 0, -1, 0, 4, 9]
    assert table["7_00065"].dropna().tolist() == [4, 9]
    assert verdicts(table, "69928_00060_00003")[3:] == ["", "less than", "greater than"]
    assert table.attrs["units"] == {"69928_00060_00003": "ft3/s", "7_00065": "ft"}
    assert table.attrs["titles"]["69928_00060_00003"].startswith("Discharge")


def test_the_qualifiers_of_the_water_data_api(save):
    qualifiers = ["\"['ESTIMATED', 'GREATERTHAN']\"", "DAMFAILURE", "ZEROFLOW", "", "LESSTHAN", ""]
    text = "parameter_code,time,value,unit_of_measure,qualifier\n"
    text += rows("00060,%F,{},ft^3/s,{}", [5, 9, "", 3, 1, 2], qualifiers)
    table = read_table(save(text))
    assert table.value.tolist() == [5, 9, 0, 3, 1, 2]
    assert verdicts(table, "value") == [
        "greater than",
        "failed: dam failure",
        "",
        "",
        "less than",
        "",
    ]
    assert table.attrs["units"]["value"] == "ft3/s"

    path = save(text + rows("00065,%F,{},ft,"))
    assert jaxev.read_record(path, "value_00065").value_00065.tolist() == VALUES
    with pytest.raises(ValueError, match="no column 'value'"):
        jaxev.read_record(path, "value")


@pytest.mark.parametrize(
    "header", ["", "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME\n"]
)
def test_daily_summaries_with_a_row_for_each_value(save, header):
    text = header + rows("XX000000001,%Y%m%d,PRCP,{},,{},0,0700", range(6), ["", "X"] * 3)
    path = save(text + rows("XX000000001,%Y%m%d,TMAX,250,,,0,"))
    record = jaxev.read_record(path, "PRCP")
    assert record.PRCP.tolist() == [0, 2, 4]
    assert record.index.tolist() == DAYS[::2].tolist()
    assert record.attrs["reading"]["units"] == "0.1 mm"
    assert jaxev.read_record(path, "DATA_VALUE", site="ELEMENT=PRCP").DATA_VALUE.tolist() == [
        0,
        2,
        4,
    ]


def test_daily_summaries_with_attributes(save):
    attributes = [",,7,0700", "T,,7", ",G,7", " ,O,0", ",,W", "B,,X"]
    text = "STATION,DATE,PRCP,PRCP_ATTRIBUTES\n" + rows('XX1,%F,{},"{}"', VALUES, attributes)
    assert jaxev.read_record(save(text), "PRCP").PRCP.tolist() == [1.2, 0.0, 4.4, 0.5]


def test_units_from_a_dutch_or_an_english_legend(save):
    legend = (
        "FXX       = Hoogste stoot (in 0.1 m/s) / Highest gust (in 0.1 m/s)\n"
        "# TX        : Warmest in (0.1 degrees Celsius)\n"
        "# T10N      : Koudste op 10 cm hoogte (in 0.1 graden Celsius)\n"
        "RH        = Regen (in 0.1 mm) (-1 voor <0.05 mm)\n"
        "DDVEC     = Richting in graden (360=noord, 90=oost)\n"
        "FXXH      = Uurvak waarin FXX is gemeten\n"
        "# STN,YYYYMMDD,FXX,TX,T10N,RH,DDVEC,FXXH\n"
    )
    table = read_table(save(legend + rows("260,%Y%m%d,1,2,3,4,5,6")))
    assert table.attrs["units"] == {
        "FXX": "0.1 m/s",
        "TX": "0.1 degC",
        "T10N": "0.1 degC",
        "RH": "0.1 mm",
        "DDVEC": "degrees",
    }
    assert table.attrs["titles"]["FXX"] == "Highest gust (in 0.1 m/s)"


def test_canadian_flags_are_not_taken_for_anyone_elses(save):
    data = rows("%F,{},{}", VALUES, ["A", "T", "F", "E", ">", "M"])
    table = read_table(save("Date/Time,Total Rain (mm),Total Rain Flag\n" + data))
    accumulated = "failed: accumulated over several days"
    expected = [accumulated, "", accumulated, "", "greater than", "failed: missing"]
    assert verdicts(table, "Total Rain") == expected
    assert "flow_QC" not in read_table(save("date,flow,flow flag\n" + data))


@pytest.mark.parametrize(
    ("unit", "calendar", "days"), [("weeks", "standard", 7), ("days", "utc", 1), ("days", "TAI", 1)]
)
def test_weeks_and_atomic_calendars(save, unit, calendar, days):
    time = ("time", np.arange(6), {"units": f"{unit} since 2003-01-30", "calendar": calendar})
    record = jaxev.read_record(save(xr.Dataset({"x": ("time", VALUES)}, {"time": time}), "a.nc"))
    assert record.index.tolist() == pd.date_range(DAYS[0], periods=6, freq=f"{days}D").tolist()
