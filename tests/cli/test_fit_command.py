import gzip
import io
import json
import sys

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    """Twelve years of simulated daily values."""
    days = pd.date_range("2000-01-01", "2011-12-31", name="time")
    frame = pd.DataFrame({"hs": np.random.default_rng(0).weibull(1.5, len(days)), "tp": 8}, days)
    path = tmp_path_factory.mktemp("series") / "buoy.csv.gz"
    path.write_bytes(gzip.compress(frame.to_csv().encode()))
    return path


def test_demo(command):
    status, out, _ = command("demo", "--report", "none")
    assert status == 0
    assert "21 peaks over 4 in 10.74 years" in out
    assert "8.344" in out


def test_json_is_strict_and_alone_on_standard_output(command, series):
    status, out, err = command(
        "fit", series, "--value", "HS", "--periods", "0.1,100", "--interval", "profile", "--json"
    )
    result = json.loads(out, parse_constant=pytest.fail)
    assert status == 0
    assert result["threshold"] == pytest.approx(pd.read_csv(series).hs.quantile(0.99))
    short, long = result["return_levels"]
    assert short["estimate"] is None
    assert long["lower"] < long["estimate"] < long["upper"]
    assert err == f"warning: {result['warnings'][0]}\n"


def test_yearly_maxima_of_a_series(command, series):
    _, out, _ = command("fit", series, "--value", "hs", "--model", "gev", "--interval", "none")
    assert "12 yearly maxima" in out


def test_standard_input(command, series, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(series.read_bytes())))
    _, out, _ = command("fit", "-", "--value", "hs", "--model", "gev", "--interval", "none")
    assert "4,383 values" in out


def test_sydney(command, data):
    options = ["--value", "hs", "--threshold", "4.5", "--periods", "100", "--interval", "profile"]
    _, out, _ = command("fit", data / "sydney/sydney.csv.gz", *options)
    assert "111 peaks over 4.5 in 21.93 years" in out
    levels, _ = out.split("Exceedances in the record")
    period, estimate, predictive, lower, upper = levels.split()[-5:]
    assert [period, estimate, lower, upper] == ["100", "8.758", "7.909", "11.735"]
    assert float(estimate) < float(predictive) < float(upper)


@pytest.mark.parametrize(
    "options, status, message",
    [
        ("", 2, "one of hs, tp"),
        ("--value wind", 2, "no column 'wind'; the columns are hs, tp"),
        ("--value hs --bogus", 2, "--bogus"),
        ("--value hs --threshold 50", 1, "no values above the threshold 50"),
        ("--value tp --model gev", 1, "all 12 values are equal"),
        ("--value hs --years -3", 2, "years must be positive"),
        ("--value hs --periods 0.01", 2, "a period must be longer than"),
        ("--value hs --periods ten", 2, "periods must be numbers"),
        ("--value hs --model gev --threshold 2", 2, "takes no --threshold"),
        ("--value hs --level 95", 2, "between 0 and 1"),
    ],
)
def test_bad_options(command, series, options, status, message):
    found, out, err = command("fit", series, *options.split())
    assert (found, out) == (status, "")
    assert message in err


@pytest.mark.parametrize(
    "content, message",
    [
        (None, "No such file"),
        (b"", "the file is empty"),
        (b"hs\n", "empty or all missing"),
        (b"time,hs\n2000-01-01,\n2000-01-02,NaN\n", "empty or all missing"),
        (b"hs\n1\n2\ninf\n", "at line 4 is infinite"),
        (b"hs\n1\n2\nbig\n3\n", "'big' at line 4 is not a number"),
        (gzip.compress(b"hs\n1\n2\n", mtime=0)[:-6], "cut short"),
        (b"\x89PNG\r\n\x1a\n\x00\x01" * 9, "not a text file"),
    ],
)
def test_bad_files(command, tmp_path, content, message):
    if content is not None:
        (tmp_path / "record.csv").write_bytes(content)
    status, _, err = command("fit", tmp_path / "record.csv")
    assert status == 2
    assert message in err
