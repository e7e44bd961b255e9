"""`jaxev inspect`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from jaxev.cli.flags import Groups, keywords_of, refuse_misspelt_options
from jaxev.cli.options import Json, Overwrite, ReadingOptions
from jaxev.cli.output import print_json, print_notes, print_table, printable
from jaxev.numerics.formatting import summary_lines
from jaxev.numerics.spelling import spell

if TYPE_CHECKING:
    from jaxev.records.inspection import Inspection

_Files = Annotated[
    str, Parameter(help="One site's files, a table of sites, or a grid.", allow_leading_hyphen=True)
]
_Members = Annotated[
    str | None,
    Parameter(group=Groups.READING, help="The column or dimension that labels an ensemble's runs."),
]
_Units = Annotated[
    str | None,
    Parameter(
        group=Groups.READING, help="The units, where the file gives none: such as m, or hs=m,tz=s."
    ),
]
_Plot = Annotated[
    Path | None,
    Parameter(group=Groups.OUTPUT, help="Draw the record in this .png, .pdf or .svg file."),
]


def inspect(
    *files: _Files,
    reading: ReadingOptions = ReadingOptions(),
    members: _Members = None,
    units: _Units = None,
    plot: _Plot = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> int:
    """Show how a file is understood, with no fit: its columns, times, gaps and a plot."""
    from jaxev.records.inspection import inspect_record
    from jaxev.report.record_sketch import save_picture
    from jaxev.report.saving import replacing

    refuse_misspelt_options(files, "inspect")
    inspection = inspect_record(files, members=members, units=units, **keywords_of(reading))
    print_notes(inspection.notes)
    if json:
        print_json(inspection.to_dict())
    else:
        _print_inspection(inspection)
    if plot is not None:
        with replacing(plot, plot.suffix.lower(), overwrite) as draft:
            save_picture(inspection.record, draft)
    return 0


def _print_inspection(inspection: "Inspection") -> None:
    from jaxev.report.record_sketch import sketch

    for line in summary_lines(inspection.summary):
        print(printable(spell(line)))
    table = inspection.columns.dropna(axis="columns", how="all").astype(object)
    table["count"] = table["count"].map("{:,}".format)
    for name in table.columns.intersection(["least", "median", "most"]):
        table[name] = table[name].map("{:.6g}".format, na_action="ignore")
    headings = [str(name).replace("_", " ") for name in table]
    print_table(headings, table.where(table.notna(), "-").itertuples(index=False))
    print()
    for line in sketch(inspection.record):
        print(printable(line))
