import os
import re
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pypdf
import pytest
from matplotlib.figure import Figure

import jaxev
from jaxev.numerics.formatting import rounded, rounded_limits
from jaxev.report.origin import Origin

FORMULA = '=HYPERLINK("x")'
BROWSER = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)


@pytest.fixture(scope="module")
def signed(tmp_path_factory):
    """The folder of a report and a workbook, and the labels of the report's axes."""
    from jaxev.cli.main import main

    folder, labels, save = tmp_path_factory.mktemp("private"), [], Figure.savefig
    table = jaxev.simulate_buoy(8).assign(note=FORMULA)
    table.drop(table.loc["2003-03":"2004-02"].index).to_csv(folder / "buoy.csv")
    options = ["--value=hs", "--units=m", f"--title={FORMULA}", "--site-name=Block 7", "--life=25"]
    options += [f"--report={folder}/r.html", "--workbook", f"{folder}/r.xlsx"]

    def watch(figure, *arguments, **more):
        labels.extend(x for ax in figure.axes for x in (ax.get_xlabel(), ax.get_ylabel()))
        save(figure, *arguments, **more)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Figure, "savefig", watch)
        assert main(["fit", str(folder / "buoy.csv"), *options]) == 0
    return folder, labels


@pytest.mark.parametrize(
    ("numbers", "shown"),
    [
        ((8.3439, 7.9012, 18.13), "8.3 7.9 18.2"),
        ((23996, 17422, 35543), "24,000 17,000 36,000"),
        ((301.234, 301.19, 301.28), "301.23 301.19 301.28"),
        ((14.4, 9.7, 1352), "14 9.7 1,400"),
        ((6.423, 4.418, 15.438), "6.4 4.4 16"),
        ((0.004213, 0.0031, np.inf), "0.0042 0.0031 unbounded"),
        ((-12.34, np.nan, np.nan), "-12.3 - -"),
    ],
)
def test_digits_follow_the_interval(numbers, shown):
    assert " ".join(rounded_limits(*numbers)) == shown
    assert rounded(-0.001, 1) == "0.0"


def test_no_folder_is_shown_and_other_slashes_stay():
    origin = Origin(
        command=r"jaxev fit /a/2019/x.csv /a/2020/x.csv --units m/s --report='C:\me\r.html'",
        checksums={"/a/2019/x.csv": "1", "/a/2020/x.csv": "2"},
    )
    assert origin.shown_command == "jaxev fit x.csv x-2.csv --units m/s --report=r.html"
    assert origin.without_folders(["in /a/2020/x.csv, line 3"]) == ["in x-2.csv, line 3"]


def test_every_axis_of_a_quantity_has_its_units(signed):
    folder, labels = signed
    bare = {x for x in labels if "(" not in x}
    assert bare == {"", "xi", "plotting position", "model probability"}
    page = (folder / "r.html").read_text()
    assert "estimate (m)" in page and folder.name not in page and "jaxev fit buoy.csv" in page


@pytest.mark.skipif(BROWSER is None, reason="no Chromium on PATH")
def test_a_browser_prints_it_on_a4_with_a_first_page_to_sign(signed, tmp_path):
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --no-pdf-header-footer"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    own = f"--user-data-dir={tmp_path}", f"--print-to-pdf={tmp_path / 'r.pdf'}"
    page = (signed[0] / "r.html").as_uri()
    subprocess.run(
        [BROWSER, *flags.split(), *own, page], check=True, capture_output=True, timeout=120
    )
    pages = pypdf.PdfReader(tmp_path / "r.pdf").pages
    assert {(round(x.mediabox.width), round(x.mediabox.height)) for x in pages} == {(595, 842)}
    first, *rest = (" ".join(x.extract_text().split()) for x in pages)
    for text in (
        FORMULA,
        "Block 7",
        "estimate (m)",
        "13% of the record",
        "Threshold",
        "Approved by",
    ):
        assert text in first
    order = "Data.*Method.*How well the model.*To reproduce this report.*SHA-256"
    assert re.search(order, " ".join(rest)) and sum(len(x.images) for x in pages) == 3


def test_a_workbook_has_the_numbers_whole_and_runs_no_text(signed):
    book = openpyxl.load_workbook(path := signed[0] / "r.xlsx")
    cells = [x for sheet in book for row in sheet.rows for x in row if x.value == FORMULA]
    assert len(cells) > 10 and {x.data_type for x in cells} == {"s"}
    analysis = jaxev.analyse(jaxev.read_record(signed[0] / "buoy.csv", "hs"), "hs")
    np.testing.assert_allclose(pd.read_excel(path)["upper (m)"], analysis.return_levels["upper"])
    jaxev.write_workbook(analysis, path)
    openpyxl.Workbook().save(path)
    with pytest.raises(ValueError, match="not written by jaxev"):
        jaxev.write_workbook(analysis, path)


def test_units_are_never_silently_wrong(command, tmp_path):
    assert command("simulate", declared := tmp_path / "buoy.csv", "--years", 1)[0] == 0
    assert "give hs in m, not in ft" in command("fit", declared, "--value=hs", "--units=ft")[2]
    jaxev.simulate_buoy(1).to_csv(bare := tmp_path / "bare.csv")
    asked = "--value=hs", "--tz=tz", "--depth=40", "--units=ft"
    assert "need metres" in command("waves", bare, *asked)[2]
    jaxev.simulate_buoy(1).rename(columns={"hs": "Hs (ft)"}).to_csv(bare)
    assert "need metres" in command("waves", bare, *asked[:3])[2]
    error = command("grid", bare, *asked, "--out", tmp_path / "x.nc")[2]
    assert "is in ft, and the laws of crests need metres" in error
