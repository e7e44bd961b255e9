"""The page, the workbook and the CSV file need nothing of a result but its `Results`."""

import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxev
from jaxev.pipeline.findings import Findings
from jaxev.pipeline.meanings import Meaning, in_data_units
from jaxev.report.authorship import authors_of
from jaxev.report.findings import table_parts
from jaxev.report.labels import Units


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Gusts(Findings):
    """Of a workflow that the report has never heard of."""

    peaks: pd.DataFrame

    def write_into(self, results):
        results.workflow = "gusts"
        results.title = "Peak gusts"
        results.summary = {"Data": "two masts"}
        results.add_table("peaks", "Contours", self.peaks, quantity=in_data_units("gust"))
        others = pd.DataFrame({"variable": ["wind", "rain"], "mean": [8.0, 2.0]})
        meanings = {"mean": Meaning("mean", units_by="variable")}
        results.add_table("others", "Means", others, meanings=meanings)
        results.add_table("hidden", "Raw", others, is_printed=False)

    def table(self):
        return self.peaks


@pytest.fixture
def gusts():
    return Gusts(variable="wind", peaks=pd.DataFrame({"mast": ["=A1"], "estimate": [31.2]}))


def test_tables_are_skipped_by_key_and_take_the_units_of_their_variables(gusts):
    units = Units.of(gusts, "wind=m/s,rain=mm")
    _, peaks, _, means = table_parts(gusts, units)
    assert peaks.headings == ["mast", "estimate (m/s)"]
    assert [row[-1] for row in means.rows] == ["m/s", "mm"]
    assert table_parts(gusts, units, skipped=["peaks"])[1:] == [means]


def test_a_new_workflow_has_all_three_files_and_is_not_changed_by_them(gusts, tmp_path):
    jaxev.write_report(gusts, tmp_path / "a.html", units="m/s")
    jaxev.write_workbook(gusts, tmp_path / "a.xlsx", units="m/s")
    jaxev.write_csv(gusts, tmp_path / "a.csv")
    page = (tmp_path / "a.html").read_text()
    for text in ("<h1>Peak gusts</h1>", "two masts", "estimate (m/s)"):
        assert text in page
    assert "<h3>Raw</h3>" not in page
    assert list(pd.read_excel(tmp_path / "a.xlsx", None)) == ["Contours", "Means", "Raw", "About"]
    assert (tmp_path / "a.csv").read_text() == "mast,estimate\n'=A1,31.2\n"
    assert gusts.peaks["mast"].tolist() == ["=A1"]


@pytest.mark.parametrize(
    ("writer", "name"),
    [("write_report", "a.html"), ("write_workbook", "a.xlsx"), ("write_csv", "a.csv")],
)
def test_what_is_not_a_result_is_refused(writer, name, tmp_path):
    with pytest.raises(ValueError, match=r"result of a workflow.*not of a list"):
        getattr(jaxev, writer)([1.0], tmp_path / name)


def test_a_saved_site_has_its_workflow_as_its_author_and_a_grid_has_none(goda, tmp_path):
    analysis = jaxev.analyse(goda, periods=50, interval="none")
    jaxev.save(analysis, tmp_path / "site.nc")
    jaxev.write_csv(analysis, tmp_path / "site.csv")
    assert authors_of(tmp_path / "site.nc") == {"fit", "demo"}
    assert authors_of(tmp_path / "site.csv") == {"fit"}

    values = np.random.default_rng(0).gumbel(size=(60, 3))
    data = xr.DataArray(values, {"year": np.arange(1950, 2010), "station": list("abc")}, name="x")
    maps = jaxev.analyse_grid(data, interval="none")
    jaxev.save(maps, tmp_path / "grid.nc")
    jaxev.write_csv(maps, tmp_path / "grid.csv")
    assert authors_of(tmp_path / "grid.nc") == set()
    assert {"grid", "smooth"} <= authors_of(tmp_path / "grid.csv")


def test_finding_the_author_of_a_table_imports_nothing_heavy(tmp_path):
    (tmp_path / "mine.csv").write_text("year,flow\n")
    program = (
        "import pathlib, sys\n"
        "from jaxev.report.authorship import authors_of\n"
        "assert authors_of(pathlib.Path(sys.argv[1])) == set()\n"
        "assert not {'jax', 'numpy', 'pandas'} & set(sys.modules)\n"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path / "mine.csv"], check=True)
