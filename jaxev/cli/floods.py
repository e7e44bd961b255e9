"""`jaxev families` and `jaxev largest`."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Any

from cyclopts import Parameter

from jaxev.cli.options import Json, ReadingOptions, SavingOptions
from jaxev.cli.output import present_findings
from jaxev.cli.saving import save_results
from jaxev.cli.startup import favour_quick_compilation, keep_compiled_code


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class YearlyOptions:
    """How each year's extremes are found, and which levels are given.

    Parameters
    ----------
    minima
        Analyse the lower tail.
    year_start
        The month in which a year starts.
    min_coverage
        The share of a year that must be observed for it to count.
    periods
        Return periods in years, with commas between.
    level
        The share of the time that an interval should hold the truth.
    """

    minima: bool = False
    year_start: int = 1
    min_coverage: float = 0.8
    periods: str = "10,100"
    level: float = 0.95


def _run(
    files: Sequence[str], saving: SavingOptions, as_json: bool, analyse: Callable[[], Any]
) -> int:
    saving.check(files)
    favour_quick_compilation()
    keep_compiled_code()
    from jaxev.numerics.notes import collected_warnings

    with collected_warnings() as notes:
        result = analyse()
    present_findings(result := replace(result, warnings=notes), as_json)
    save_results(result, saving, files)
    return 0


def families(
    *files: str,
    reading: ReadingOptions = ReadingOptions(),
    model: Annotated[tuple[str, ...] | None, Parameter(consume_multiple=False)] = None,
    interval: str = "profile",
    yearly: YearlyOptions = YearlyOptions(),
    saving: SavingOptions = SavingOptions(),
    json: Json = False,
) -> int:
    """Compare families on one site's yearly extremes: AIC, goodness of fit, and their levels.

    Parameters
    ----------
    files
        One value a year, or a series.
    model
        A family. Repeat it for several. By default there are seven.
    interval
        profile; or calibrated, which first simulates for each family.
    """

    def analyse() -> Any:
        from jaxev.records.reading import read_record
        from jaxev.workflows.families import compare_families

        record = read_record(files, minima=yearly.minima, **asdict(reading))
        return compare_families(
            record, record.columns[0], model, interval=interval, **asdict(yearly)
        )

    return _run(files, saving, json, analyse)


def largest(
    *files: str,
    reading: ReadingOptions = ReadingOptions(),
    r: int | None = None,
    separation: str = "48h",
    yearly: YearlyOptions = YearlyOptions(),
    saving: SavingOptions = SavingOptions(),
    json: Json = False,
) -> int:
    """Find return levels from the r largest values of each year, with a test for choosing r.

    Parameters
    ----------
    files
        A series, with --value; or without it, a table with a row for each year.
    r
        By default 5 for a series, and all the columns of a table.
    separation
        In a series, a year's values are more than this far apart.
    """

    def analyse() -> Any:
        from jaxev.records.reading import read_record
        from jaxev.records.station_tables import from_wide_table
        from jaxev.workflows.largest import r_largest

        if reading.value is not None or len(files) != 1:
            record = read_record(files, minima=yearly.minima, **asdict(reading))
            return r_largest(record, record.columns[0], r, separation=separation, **asdict(yearly))
        codes = {"decimal": reading.decimal, "missing": reading.missing, "keep": reading.keep}
        table = from_wide_table(files[0], None, reading.time, **codes)
        return r_largest(table.to_pandas(), None, r, **asdict(yearly))

    return _run(files, saving, json, analyse)
