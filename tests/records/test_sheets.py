"""Every reader that opens a workbook can be told which sheet to read."""

import numpy as np
import pandas as pd
import pytest

import jaxev
from jaxev.records import positions, storm_table
from jaxev.records.gridded import open_fields
from jaxev.records.reading import read_named_table, read_table

YEARS = np.arange(2001, 2007)
WIDE = pd.DataFrame({"year": YEARS, "a": [3.5, 1, 4, 1, 5, 2], "b": [2.5, 7, 1, 8, 2, 8]})
LONG = WIDE.melt("year", var_name="gauge", value_name="peak")
PERIODS = pd.DataFrame({"first": [1800, 1850, 1900], "last": [1801, 1851, 1901], "threshold": 5})
FLOODS = pd.Series([6.0], [1850])
BY_SITE = WIDE[["a", "b"]].to_numpy().T

# Each reader's sheet, how to call it, and the numbers that it should give.
READERS = {
    "record": ("wide", lambda path, **kw: jaxev.read_record(path, "a", **kw)["a"], WIDE["a"]),
    "table": ("wide", read_table, WIDE),
    "named table": ("wide", read_named_table, WIDE),
    "positions": ("wide", positions.read_sites, WIDE),
    "storms": ("wide", storm_table.read_sites, BY_SITE.T),
    "wide grid": (
        "wide",
        lambda path, **kw: open_fields([path], None, **kw)["values"].load(),
        BY_SITE,
    ),
    "long grid": (
        "long",
        lambda path, **kw: open_fields([path], "peak", site="gauge", **kw)["values"].load(),
        BY_SITE,
    ),
    "long storms": (
        "long",
        lambda path, **kw: storm_table.read_sites(path, "peak", site="gauge", **kw),
        BY_SITE.T,
    ),
    "perception": (
        "periods",
        lambda path, **kw: jaxev.flood_intervals(FLOODS, path, **kw)["upper"],
        [5, 5, 6, 5, 5, 5],
    ),
}


@pytest.fixture(scope="module")
def workbook(tmp_path_factory):
    path = tmp_path_factory.mktemp("books") / "book.xlsx"
    with pd.ExcelWriter(path) as writer:
        for name, table in {"periods": PERIODS, "long": LONG, "wide": WIDE}.items():
            table.to_excel(writer, sheet_name=name, index=False)
    return path


@pytest.mark.parametrize("reader", READERS)
def test_the_option_that_the_error_names_settles_it(workbook, reader):
    sheet, read, expected = READERS[reader]
    with pytest.raises(
        ValueError, match="choose a sheet with `sheet=`: one of periods, long, wide"
    ):
        read(workbook)
    np.testing.assert_array_equal(read(workbook, sheet=sheet), expected)
