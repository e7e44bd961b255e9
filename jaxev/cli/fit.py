"""`jaxev fit`."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from jaxev.cli.options import AnalysisOptions, Groups, Json, ReadingOptions, SavingOptions
from jaxev.cli.output import present
from jaxev.cli.progress import progress_bar
from jaxev.cli.saving import save_results
from jaxev.cli.startup import favour_quick_compilation, keep_compiled_code

if TYPE_CHECKING:
    import pandas as pd


def fit(
    *files: Annotated[
        str,
        Parameter(
            help="One record, in one file or several; - is standard input.",
            allow_leading_hyphen=True,
        ),
    ],
    reading: ReadingOptions = ReadingOptions(),
    options: AnalysisOptions = AnalysisOptions(),
    sheet: Annotated[
        str | None,
        Parameter(group=Groups.READING, help="The sheet of a workbook that has several."),
    ] = None,
    perception: Annotated[
        Path | None,
        Parameter(
            group=Groups.MODEL,
            help="For historical floods: a table of each period's first year, last year and threshold.",
        ),
    ] = None,
    lesser: Annotated[
        str,
        Parameter(
            group=Groups.MODEL,
            help="What to do with a flood under its perception threshold: refuse, or censor.",
        ),
    ] = "refuse",
    saving: SavingOptions = SavingOptions(),
    json: Json = False,
) -> int:
    """Find the return levels of one site, from a series or from independent extremes."""
    # Letting "-" through also lets through any option that is misspelt.
    if unknown := [name for name in files if name.startswith("-") and name != "-"]:
        raise ValueError(f"unknown option {unknown[0]}; see jaxev fit --help")
    favour_quick_compilation()
    keep_compiled_code()
    from jaxev.records.reading import read_record
    from jaxev.records.units import with_units
    from jaxev.numerics.notes import collected_warnings
    from jaxev.workflows.fit.calls import analyse
    from jaxev.pipeline.specification import covariate_names, refuse_early

    refuse_early(options)
    choices = asdict(reading)
    only_bounds = bool(reading.value is None and options.lower and options.upper)
    if only_bounds:
        choices["value"] = [options.lower, options.upper]
    companions = [*covariate_names(options)[0], *filter(None, [options.direction])]
    # The analysis carries the reader's warnings along with its own.
    with collected_warnings(), progress_bar("Reading"):
        record = read_record(
            files,
            sheet=sheet,
            companions=companions,
            members=options.members,
            minima=options.minima,
            **choices,
        )
    if perception is not None:
        if options.lower or options.upper or options.delta or options.minima or companions:
            raise ValueError(
                "--perception takes no bounds, minima or covariates; for floods known as ranges, "
                "list each quiet year too, from 0 to its threshold, and use --lower and --upper"
            )
        record = _with_quiet_years(record, perception, lesser, options.year_start)
        # The floods are in their years now, so the year's start has done its work.
        options = replace(
            options, lower="lower", upper="upper", model=options.model or "gev", year_start=1
        )
    record = with_units(record, saving.units)
    with progress_bar("Fitting"):
        analysis = analyse(record, None if only_bounds else record.columns[0], **asdict(options))
    if (status := present(analysis, json)) == 0:
        save_results(analysis, saving)
    return status


def _with_quiet_years(
    record: "pd.DataFrame", perception: Path, lesser: str, year_start: int
) -> "pd.DataFrame":
    """A record of floods as one with a row, and its bounds, for every year that was watched."""
    from jaxev.numerics.notes import collected_warnings
    from jaxev.records.history import flood_intervals

    column = record.columns[0]
    with collected_warnings() as notes:
        years = flood_intervals(record[column], perception, lesser=lesser, year_start=year_start)
    years = years.reset_index()
    # The report and its plots name the variable as the file does.
    name = "flood" if column in years else column
    years.insert(0, name, years["upper"])
    reading = record.attrs["reading"]
    years.attrs["units"] = {name: record.attrs["units"].get(column)}
    years.attrs["reading"] = reading | {"notes": [*reading["notes"], *notes]}
    return years
