"""What Windows does differently: wildcards, code pages, and the access that a moved file keeps."""

import io
import stat
import sys

import numpy as np
import pandas as pd
import pytest

from jaxev.cli.main import main
from jaxev.cli.wildcards import expand_wildcards
from jaxev.numerics.drafts import draft_folder

QUICK = ("--model", "gumbel", "--interval", "none")


def write_maxima(path, first_year, name="flow"):
    maxima = np.random.default_rng(first_year).gumbel(50, 9, 20).round(1)
    table = pd.DataFrame({"year": first_year + np.arange(20), name: maxima})
    table.to_csv(path, index=False)


def test_wildcards_are_expanded_in_order_unless_a_file_has_that_name(tmp_path):
    folder = tmp_path / "gauges [raw]"
    folder.mkdir()
    for name in ("b.csv", "a.csv", "[a].txt", "a.txt"):
        (folder / name).touch()
    literal = str(folder / "[a].txt")
    expanded = expand_wildcards([str(folder / "*.csv"), "-", literal])
    assert expanded == [str(folder / "a.csv"), str(folder / "b.csv"), "-", literal]
    with pytest.raises(ValueError, match=r"no file matches .*\*\.nc"):
        expand_wildcards([str(folder / "*.nc")])


def test_a_command_reads_the_matches_and_never_replaces_one(tmp_path, command):
    write_maxima(tmp_path / "early.csv", 1960)
    write_maxima(tmp_path / "late.csv", 1980)
    status, printed, _ = command("fit", tmp_path / "*.csv", *QUICK)
    assert status == 0
    assert "40 rows in 2 files" in printed

    before = (tmp_path / "late.csv").read_bytes()
    outputs = ("--csv", tmp_path / "late.csv", "--overwrite")
    assert command("fit", tmp_path / "*.csv", *QUICK, *outputs)[0] == 2
    assert (tmp_path / "late.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("stream", "value", "status"), [("stdout", "przepływ", 0), ("stderr", "głębokość", 2)]
)
def test_a_letter_outside_the_code_page_is_escaped(tmp_path, monkeypatch, stream, value, status):
    write_maxima(tmp_path / "a.csv", 1960, "przepływ")
    redirected = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, stream, redirected)
    assert main(["fit", str(tmp_path / "a.csv"), "--value", value, *QUICK]) == status
    assert rb"przep\u0142yw" in redirected.buffer.getvalue()


def test_a_drafts_folder_has_the_access_of_any_other_and_is_removed(tmp_path):
    ordinary = tmp_path / "ordinary"
    ordinary.mkdir()
    with pytest.raises(KeyboardInterrupt), draft_folder(tmp_path) as folder:
        assert stat.S_IMODE(folder.stat().st_mode) == stat.S_IMODE(ordinary.stat().st_mode)
        (folder / "half written").touch()
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [ordinary]
