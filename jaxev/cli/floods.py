"""`jaxev families`, `jaxev largest` and `jaxev idf`."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Annotated, Any

from cyclopts import Parameter

from jaxev.cli.options import (
    Json,
    Minima,
    Periods,
    ReadingOptions,
    SavingOptions,
    Seed,
    WindowOptions,
    YearlyOptions,
)
from jaxev.cli.workflow import GridOutput, open_grid, run_workflow


def _data(
    files: Sequence[str],
    reading: ReadingOptions,
    target: GridOutput,
    minima: bool,
    wide: bool = False,
) -> dict[str, Any]:
    """As the arguments of a workflow. With no value named, a `wide` table has a row for each year."""
    from jaxev.records.reading import read_record
    from jaxev.records.station_tables import from_wide_table

    if target.out is not None:
        return open_grid(files, reading)
    if wide and reading.value is None and len(files) == 1:
        codes = {"decimal": reading.decimal, "missing": reading.missing, "keep": reading.keep}
        return {"data": from_wide_table(files[0], None, reading.time, **codes).to_pandas()}
    record = read_record(files, minima=minima, **asdict(reading))
    return {"data": record, "value": record.columns[0]}


def families(
    *files: str,
    reading: ReadingOptions = ReadingOptions(),
    model: Annotated[tuple[str, ...] | None, Parameter(consume_multiple=False)] = None,
    interval: str = "profile",
    minima: Minima = False,
    periods: Periods = "10,100",
    seed: Seed = 0,
    window: WindowOptions = WindowOptions(),
    yearly: YearlyOptions = YearlyOptions(),
    target: GridOutput = GridOutput(),
    saving: SavingOptions = SavingOptions(),
    json: Json = False,
) -> int:
    """Compare families on yearly extremes: AIC, goodness of fit, and their levels.

    Parameters
    ----------
    files
        One value a year, or a series; with --out, a grid.
    model
        A family. Repeat it for several. By default there are seven.
    interval
        profile; or calibrated, which first simulates for each family.
    """

    def analyse(_: Any) -> Any:
        from jaxev.workflows.families import compare_families

        options = _data(files, reading, target, minima) | asdict(window) | asdict(yearly)
        return compare_families(
            models=model, interval=interval, minima=minima, periods=periods, seed=seed, **options
        )

    return run_workflow(files, target, saving, json, analyse)


def largest(
    *files: str,
    reading: ReadingOptions = ReadingOptions(),
    r: int | None = None,
    separation: str = "48h",
    minima: Minima = False,
    periods: Periods = "10,100",
    yearly: YearlyOptions = YearlyOptions(),
    target: GridOutput = GridOutput(),
    saving: SavingOptions = SavingOptions(),
    json: Json = False,
) -> int:
    """Find return levels from the r largest values of each year, with a test for choosing r.

    Parameters
    ----------
    files
        A series, with --value; or without it, a table with a row for each year; with --out, a grid.
    r
        By default 5 for a series, and all the columns of a table.
    separation
        In a series, a year's values are more than this far apart.
    """

    def analyse(_: Any) -> Any:
        from jaxev.workflows.largest import r_largest

        options = _data(files, reading, target, minima, wide=True) | asdict(yearly)
        return r_largest(r=r, separation=separation, minima=minima, periods=periods, **options)

    return run_workflow(files, target, saving, json, analyse)


def idf(
    *files: str,
    reading: ReadingOptions = ReadingOptions(),
    durations: str | None = None,
    rates: bool = False,
    model: str = "gev",
    method: str | None = None,
    prior: str | None = None,
    interval: str | None = None,
    periods: Periods = "2,10,100",
    seed: Seed = 0,
    yearly: YearlyOptions = YearlyOptions(),
    target: GridOutput = GridOutput(),
    saving: SavingOptions = SavingOptions(),
    json: Json = False,
) -> int:
    """Find intensity-duration-frequency curves that never cross.

    Parameters
    ----------
    files
        A series, with --durations; or without them, a table of yearly maxima whose columns are
        named as durations; with --out, a grid.
    durations
        Such as 1h,6h,24h. Each is a whole number of the record's steps.
    rates
        The values are rates, such as mm/h or a flow, and not the amount in each step.
    model
        The family at each duration, as for jaxev fit.
    method
        How it is fitted, as for jaxev fit.
    prior
        Such as rain, which steadies the shape.
    interval
        As for jaxev fit.
    """

    def analyse(_: Any) -> Any:
        from jaxev.workflows.durations import idf

        options = _data(files, reading, target, False, wide=durations is None) | asdict(yearly)
        options |= {"model": model, "method": method, "prior": prior, "interval": interval}
        return idf(durations=durations, rates=rates, periods=periods, seed=seed, **options)

    return run_workflow(files, target, saving, json, analyse)
