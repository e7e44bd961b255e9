"""Records that are easy to misread, against levels from independent SciPy fits."""

import json

import pytest

import jaxev


@pytest.mark.parametrize(
    ("arguments", "level", "years", "note"),
    [
        ("boulder.csv", 161.9, 30, "April to October"),
        ("boulder.csv --model gev --months 4-10", 154.16, 30, "April to October"),
        ("may_to_september.csv --threshold 120", 395.9, 30, "May to September"),
        ("may_to_september.csv --model gev --months 5-9", 376.5, 30, "May to September"),
        ("wet_days.csv --threshold 25", 97.93, 30, "--unlisted"),
        ("wet_days.csv --model gev", 108.6, 30, "--unlisted"),
        ("daily_then_hourly.csv.gz --threshold 4.5 --separation 12h", 12.17, 20, "coarse steps"),
        ("three_daily_then_daily.csv --threshold 3.5", 10.92, 20, "coarse steps"),
        ("winter_cold.csv --minima --model gev --months 12-2", -21.47, 29, "December"),
        ("calendar_360.csv --model gev", 62.53, 30, ""),
        ("members.csv --members member", 56.64, 300, ""),
        ("expver.nc --threshold 6.001", 13.08, 20, ""),
        ("dry_river.csv --minima --model gev", 0, 30, "4 of 30 years are dry"),
        ("unknown_days.rdb --value peak_va", 35803, 70, "unknown day"),
        ("usgs_wabash.txt --value peak_va", 122805, 116, ""),
        ("dwd_potsdam.txt --value MX_RS --model gev", 100.90, 125, ""),
        (
            "ndbc_42040_peaks.csv --time none --value hs --threshold 3.23 --years 18.67",
            27.8,
            18.67,
            "two kinds",
        ),
    ],
)
def test_levels(command, data, arguments, level, years, note):
    name, *options = arguments.split()
    result = json.loads(
        command("fit", data / "awkward" / name, *options, "--interval", "none", "--json")[1]
    )
    assert result["return_levels"][-1]["estimate"] == pytest.approx(level, rel=5e-4)
    assert result["years"] == pytest.approx(years, rel=5e-4)
    assert note in " ".join(result["warnings"]) if note else not result["warnings"]


@pytest.mark.parametrize(
    ("name", "value", "count", "largest"),
    [("ghcn.dly", "PRCP", 2209, 1069), ("fino1.nc", "VHM0", 1438, 5.08)],
)
@pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
def test_values(data, name, value, count, largest):
    values = jaxev.read_record(data / "awkward" / name, value)[value]
    assert (len(values), values.max()) == (count, pytest.approx(largest))
