"""What the readers say: notes as data, and options in the spelling of whoever is reading."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxev
from jaxev.numerics.notes import Note, collect_notes

HEIGHTS = np.random.default_rng(0).uniform(1, 5, 30).round(2)


@pytest.fixture
def file_with_a_code(tmp_path):
    path = tmp_path / "a.csv"
    pd.DataFrame({"hs": [*HEIGHTS, -99.9]}).to_csv(path, index=False)
    return path


def test_a_record_holds_its_notes_as_text_and_as_data(file_with_a_code):
    with collect_notes() as notes:
        record = jaxev.read_record(file_with_a_code)
    text = "-99.9 in 'hs' is taken as a code for missing (1 times)"
    remedy = "if it is real, use `keep=[-99.9]`"
    assert record.attrs["reading"]["notes"] == [f"{text}; {remedy}"]
    assert record.attrs["notes"] == [
        {"code": "codes", "severity": "warning", "text": text, "remedy": remedy}
        | {"sites": None, "part": ""}
    ]
    assert [Note.from_dict(fields) for fields in record.attrs["notes"]] == notes
    assert json.loads(json.dumps(record.attrs)) == record.attrs


def test_the_command_line_accepts_the_remedy_that_it_prints(file_with_a_code, command):
    arguments = ("fit", file_with_a_code, "--model", "gumbel", "--interval", "none", "--json")
    _, _, error = command(*arguments)
    assert "use --keep -99.9" in error
    _, output, _ = command(*arguments, "--keep", "-99.9")
    assert json.loads(output)["n"] == len(HEIGHTS) + 1


def test_historic_peaks_are_noted_only_for_the_discharge(tmp_path):
    path = tmp_path / "peaks.rdb"
    path.write_text(
        "site_no\tpeak_dt\tpeak_va\tpeak_cd\tgage_ht\n15s\t10d\t8s\t27s\t8s\n"
        "01\t1913-03-26\t900\t7\t9.1\n01\t1950-01-06\t300\t\t4.2\n01\t1951-02-22\t200\t\t3.3\n"
    )
    with pytest.warns(jaxev.JaxevWarning, match="1 of the peaks are historic") as caught:
        jaxev.read_record(path, "peak_va")
    assert caught[0].message.note.code == "historic_peaks"
    assert jaxev.read_record(path, "gage_ht").attrs["notes"] == []


def test_a_column_that_is_only_tried_as_dates_leaves_no_note(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(
        "date,x,serial\n" + "".join(f"{1990 + i},{i % 7},{i + 4001}0100\n" for i in range(9))
    )
    assert jaxev.read_record(path, "x").attrs["notes"] == []
