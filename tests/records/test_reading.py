import gzip
import io
import json
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxev
from jaxev.records import containers

TIMES = pd.date_range("2001-01-10 03:00", periods=30, freq="7h", name="time")
HEIGHTS = np.round(np.random.default_rng(0).uniform(0.5, 6, 30), 2)
CLEAN = pd.DataFrame({"hs": HEIGHTS, "tp": 8.5}, TIMES)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "record"

    def read_bytes(content, value="hs", **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return jaxev.read_record(path, value, **options)

    return read_bytes


def assert_is_clean(record):
    assert record.index.tolist() == TIMES.tolist()
    np.testing.assert_allclose(record.iloc[:, 0], HEIGHTS, rtol=1e-12)


TIME_LAYOUTS = {
    ("Time",): ["%Y-%m-%dT%H:%M:%SZ"],
    ("DATE",): ["%d/%m/%Y %H:%M"],
    ("date",): ["%m/%d/%y %I:%M %p"],
    ("Date/Time",): ["%d-%b-%Y %H:%M"],
    ("time",): ["%Y%m%d%H"],
    ("datum", "tijd"): ["%d.%m.%Y", "%H:%M:%S"],
    ("YY", "MM", "DD", "hh"): ["%y", "%m", "%d", "%H"],
}


@settings(max_examples=150)
@given(
    layout=st.sampled_from(list(TIME_LAYOUTS)),
    separator=st.sampled_from([",", ";", "\t", "|", " ; ", ",  "]),
    comma=st.booleans(),
    name=st.sampled_from(["hs", "HS", "Hs (m)"]),
    title=st.sampled_from([[], ["Bouée 7"], ["# made 2020", ""], ["Station:,12", "", "Waves"]]),
    units=st.booleans(),
    order=st.permutations(range(30)),
    blank=st.integers(0, 30),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_way_of_saving_gives_the_same_record(
    read, layout, separator, comma, name, title, units, order, blank, end, encoding
):
    def number(x):
        quote = '"' * ("," in separator)
        return f"{quote}{x}{quote}".replace(".", ",") if comma else str(x)

    rows = [
        [*map(TIMES[i].strftime, TIME_LAYOUTS[layout]), number(HEIGHTS[i]), number(8.5)]
        for i in order
    ]
    rows.insert(blank, [""] * len(rows[0]))
    head = [[*layout, name, "Tp"], *[["UTC"] * len(layout) + ["m", "s"]] * units]
    assert_is_clean(
        read(end.join(title + [separator.join(row) for row in head + rows]).encode(encoding))
    )


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def test_other_formats(read, tmp_path, monkeypatch):
    CLEAN.to_excel(book := io.BytesIO(), startrow=2, startcol=1)
    assert_is_clean(read(book.getvalue()))
    assert_is_clean(read(CLEAN.tz_localize("UTC").tz_convert("Asia/Tokyo").to_parquet()))
    assert_is_clean(read(CLEAN.tz_localize("UTC").tz_convert("Asia/Tokyo").to_csv()))
    assert_is_clean(read(gzip.compress(CLEAN.to_csv().encode())))
    assert_is_clean(read(zipped(b=CLEAN[9:].to_csv(), README="words", a=CLEAN[:9].to_csv())))
    CLEAN.to_xarray().expand_dims(station=1).to_netcdf(tmp_path / "site.nc")
    assert_is_clean(jaxev.read_record(tmp_path / "site.nc", "hs"))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN[["hs"]].to_csv().encode())))
    assert_is_clean(jaxev.read_record("-"))


def test_repeated_times_are_merged_and_reported(read):
    with pytest.warns(
        jaxev.JaxevWarning, match="3 repeated times are merged; 1 had different values"
    ):
        record = read(pd.concat([CLEAN[:1] / 2, CLEAN, CLEAN[5:7]]).to_csv())
    assert_is_clean(record)
    assert record.attrs["reading"]["step_hours"] == 7


def column(values):
    return "hs\n" + "\n".join(map(str, values))


RAIN = np.round(np.random.default_rng(1).exponential(14, 2000), 1).clip(max=120)


@pytest.mark.parametrize(
    "values, code",
    [(HEIGHTS, 99.0), (HEIGHTS, -99.9), (RAIN, 999), (RAIN, -9.9), (RAIN, 9.96921e36)],
)
def test_a_code_is_set_aside_with_a_warning(read, values, code):
    with pytest.warns(jaxev.JaxevWarning, match="taken as a code for missing.*`keep="):
        assert read(column([*values, code])).hs.tolist() == values.tolist()


def test_a_real_99_stays_and_a_doubtful_one_is_named(read):
    assert 99 in read(column([*RAIN, 99])).hs.values
    with pytest.warns(jaxev.JaxevWarning, match=r"may be a code; it is kept: use `missing=\[99\]`"):
        assert read(column([*RAIN[RAIN < 80], 99])).hs.max() == 99
    piled = column([*RAIN, *[99] * 200])
    with pytest.raises(ValueError, match=r"99 comes 200 times.*`missing=\[99\]`.*`keep=\[99\]`"):
        read(piled)
    assert len(read(piled, missing=[99])) == len(read(piled, keep=[99])) - 200


@pytest.mark.parametrize("spike", [31.7, 3.6])
def test_a_lone_spike_is_named(read, spike):
    series = pd.Series(
        2 + np.sin(np.arange(900) / 20), pd.date_range("2000", periods=900, freq="h"), name="hs"
    )
    series.iloc[95] = spike
    with pytest.warns(jaxev.JaxevWarning, match=f"{spike} stands far apart"):
        read(series.to_csv())
    assert read(series.to_csv(), missing=[spike]).hs.max() < 3.01


@pytest.mark.parametrize(
    "content, message",
    [
        (
            "date,hs\n01/02/2020,1\n02/02/2020,2\n",
            "could be day-first or month-first; use `date_order=",
        ),
        ("date,hs\n2020-01-01,1\n2020-13-01,2\n", "line 3: '2020-13-01' is not a time"),
        ("hs\nabout 4.5\n2\n3\n", "'about 4.5' at line 2 is not a number"),
        ("year,hs\n2000,1\n2000,2\n2001,3\n", '`time="none"`'),
        ('hs\n"1,234"\n"2,345"\n', "decimals or thousands"),
        ("a,hs\n1,2\n2,3\n3,4,5\n4,5\n", "line 4 has more cells"),
    ],
)
def test_an_ambiguous_file_names_what_settles_it(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_bombs_and_endless_lines_are_refused(read):
    rows = b"1\n" * 2**24
    for content in (zipped(bomb=rows), gzip.compress(rows), zipped(inner=gzip.compress(rows))):
        with pytest.raises(ValueError, match="limit"):
            read(content)
    with pytest.raises(ValueError, match="line longer than"):
        read(b"1" * 2 * containers.LONGEST_LINE)


@pytest.mark.parametrize(
    "name, pattern, value",
    [("ndbc_44014", "ndbc_44014/*.gz", "WVHT"), ("sydney", "sydney/*.zip", "Hsig")],
)
def test_records_as_delivered(command, data, expected, name, pattern, value):
    options = (
        "--value",
        value,
        *["--threshold", "4.5", "--periods", "100", "--interval", "none", "--json"],
    )
    result = json.loads(command("fit", *sorted(data.glob(pattern)), *options)[1])
    assert result["n"] == expected[name]["n"]
    assert result["years"] == pytest.approx(expected[name]["years"], rel=0.005)
    assert result["return_levels"][0]["estimate"] == pytest.approx(
        expected[name]["return_level"], rel=0.002
    )
    assert result["reading"]["repeats"] > 0
    assert not [note for note in result["warnings"] if "spike" in note]


@pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
def test_the_agencies_files(data):
    def first(name, value, **options):
        record = jaxev.read_record(data / "as_delivered" / name, value, **options)
        return str(record.index[0]), record.iloc[0, 0], str(record.index[-1])[:4]

    assert first("candhis.csv", "hm0") == ("2010-01-11 08:00:00", 0.25, "2010")
    assert first("coastdat2.csv", "Significant wave height") == (
        "2014-01-01 00:00:00",
        1.9692,
        "2014",
    )
    assert first("ndbc_realtime.txt", "WSPD")[2] == "2019"
    assert first("rijkswaterstaat.csv", "NUMERIEKEWAARDE", date_order="day-first") == (
        "2020-05-07 00:00:00",
        -54,
        "2020",
    )
    with pytest.raises(ValueError, match="the dates change order"):
        first("queensland.csv.gz", "Hs")
    queensland = jaxev.read_record(
        data / "as_delivered/queensland.csv.gz", "Hs", date_order="by-sequence"
    )
    assert (queensland.attrs["reading"]["repeats"], queensland.attrs["reading"]["gaps"]) == (0, 0)
    assert queensland.Hs.min() > 0
