"""Files, as they were delivered, joined into one record."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxev.extremes.clock import DAY, Clock
from jaxev.numerics.formatting import duration
from jaxev.numerics.notes import Note, collect_notes, warn
from jaxev.numerics.texts import as_tuple
from jaxev.records.columns import matching_column, valid_rows
from jaxev.records.containers import Source, load, tables_in
from jaxev.records.exposure import gaps_between
from jaxev.records.long_tables import arrange_rows, check_one_site, merge_rows
from jaxev.records.quality import OVER, UNDER, censoring_of
from jaxev.records.rows import Reader
from jaxev.records.rows import index_by_time as index_by_time
from jaxev.records.screening import set_aside_codes as set_aside_codes
from jaxev.records.timeline import Timeline
from jaxev.records.times import is_dated
from jaxev.records.units import with_units
from jaxev.records.value_checks import Statements, clear_impossible_values, settle_values

# Shorter breaks in a record are not reported as gaps.
_LEAST_GAP = 2 * DAY
# The peaks of one year and the next may be all but two years apart.
_LEAST_YEARLY_GAP = 729 * DAY
_HOUR = 3600
YEAR_BY_MONTH = "year by month"
_DATE_LENGTH = len("YYYY-MM-DD")


def read_table(
    source: Source,
    decimal: str | None = None,
    *,
    sheet: str | None = None,
    labels: Collection[str] = (),
) -> pd.DataFrame:
    """Read the one table in a file, with all its rows and columns.

    Args:
        source: The file, or "-" for standard input.
        decimal: The decimal mark, or None to infer it.
        sheet: The sheet to read from a workbook.
        labels: The names of columns that stay text.

    Returns:
        The table, whose times are not read yet.

    Raises:
        ValueError: If the file cannot be read, or is an archive of several tables.
    """
    tables = list(tables_in(load(source).content, sheet, decimal, labels=labels))
    if len(tables) > 1:
        raise ValueError(f"the archive holds {len(tables)} tables, where one is expected")
    return tables[0]


def read_named_table(
    source: Source, decimal: str | None = None, *, sheet: str | None = None
) -> pd.DataFrame:
    """Read the one table in a file, and keep its columns of names as they were written.

    A column holds names if any entry is digits with a leading zero, such as a gauge's "007", or
    if it is the first column and is not all numbers.

    Args:
        source: The file.
        decimal: The decimal mark, or None to infer it.
        sheet: The sheet to read from a workbook.

    Returns:
        The table, with its rows numbered from 0.

    Raises:
        ValueError: If the file cannot be read, or is an archive of several tables.
    """
    table = read_table(source, decimal, sheet=sheet)
    as_text = next(tables_in(load(source).content, sheet, decimal, labels=list(table.columns)))
    for name in table.columns.intersection(as_text.columns):
        written = as_text[name].astype("string").str.strip()
        is_first_with_text = name == table.columns[0] and table[name].dtype == object
        if is_first_with_text or written.str.fullmatch(r"0\d+").any():
            table[name] = written.astype(object)
    return table.reset_index(drop=True)


def read_record(
    sources: Source | Sequence[Source],
    value: str | Sequence[str] | None = None,
    *,
    time: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
    companions: Collection[str] = (),
    site: str | None = None,
    members: str | None = None,
    keep_flagged: bool = False,
    minima: bool = False,
    bad_flag: Collection[str] = (),
    values_are: str | None = None,
    rescale: Sequence[str] = (),
    units: str | Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Read one site's record from one file or several.

    Args:
        sources: one file or several: delimited text, xlsx, Parquet or one-site NetCDF, plain or in
            gzip or zip. "-" is standard input.
        value: the column to analyse, where there is more than one choice; or a list, such as two
            columns of bounds, which are then left as they are.
        time: the column of times, several with commas between, or "none".
        date_order: "day-first", "month-first" or "by-sequence", where the file leaves it open.
        decimal: "." or ",", where the file leaves it open.
        sheet: the sheet to read from a workbook that has several with data.
        missing: numbers that mean a missing value.
        keep: numbers that are real, though they look like missing-value codes.
        companions: other columns to clear of missing-value codes, such as directions.
        site: "COLUMN=NAME", to read one site of a long table or of a dimension.
        members: the column or dimension that labels an ensemble's runs, which may share their times.
        keep_flagged: keep the values that the file flags as bad, or puts outside its valid range.
        minima: where a time repeats with another value, keep the least and not the largest.
        bad_flag: entries of a column of flags that mark a value to set aside, such as "X".
        values_are: "instants", "means", "rates", "amounts" or "accumulations", where the file
            leaves it open. Accumulations are turned into the amount in each step.
        rescale: factors for stretches that are in other units, such as "2004..2012=1000".
        units: where the file declares none: such as "m", or "hs=m,tz=s". Nothing is converted.

    Returns:
        The rows that have a value, with that column first, indexed by time where there is one.
        `attrs["reading"]` says what was read, and what was set aside. `attrs["notes"]` has each
        note as a dict of its `code`, `severity`, `text` and `remedy`. If some values are known
        only by a bound, a column such as "flow censoring" has -1 for "less than", 1 for "greater
        than" and otherwise 0, and `jaxev.analyse` allows for it.

    Raises:
        ValueError: If a file cannot be read, the column or the site is not found, there are no
            values, or the files cannot be joined as one site's record.
    """
    reader = Reader(
        value=value,
        time=time,
        date_order=date_order,
        decimal=decimal,
        sheet=sheet,
        missing=missing,
        keep=keep,
        companions=companions,
        site=site,
        members=members,
        keep_flagged=keep_flagged,
        bad_flag=as_tuple(bad_flag),
    )
    statements = Statements(values_are, as_tuple(rescale), keep, members, minima)
    return read_with(reader, sources, statements, units)


def read_with(
    reader: Reader,
    sources: Source | Sequence[Source],
    statements: Statements,
    units: str | Mapping[str, str] | None,
) -> pd.DataFrame:
    """The result of `read_record`, by a reader that holds its options."""
    with collect_notes() as notes:
        record = reader.read(sources)
        units_in_file = record.attrs["units"].get(record.columns[0])
        record = with_units(record, units)
        if reader.is_single:
            record, _ = valid_rows(record, record.columns[0])
        valid_count = len(record)
        timeline = None
        if valid_count and is_dated(record.index):
            timeline = Timeline.of_dates(record.index)
        check_one_site(record, timeline, [record.columns[0], reader.members])
        time_summary: dict[str, Any] = {}
        if timeline is not None:
            ordered, time_summary = _in_order_of_time(record, timeline, reader, statements.minima)
            if ordered is not record:
                record = ordered
                timeline = Timeline.of_dates(record.index)
        if reader.is_single:
            record, aside = settle_values(record, record.columns[0], timeline, statements)
            reader.aside.update(aside)
            valid_count -= aside.total()
        companions = [matching_column(record.columns[1:], name) for name in reader.companions]
        companions = [name for name in companions if name is not None]
        strays = clear_impossible_values(record, companions, statements.keep)
    warn(*notes)
    record.attrs["reading"] = _account(
        reader, record, valid_count, units_in_file, time_summary, notes
    )
    record.attrs["reading"]["aside"].update(strays)
    record.attrs["notes"] = [note.to_dict() for note in notes]
    return record


def _in_order_of_time(
    record: pd.DataFrame, timeline: Timeline, reader: Reader, minima: bool
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """One row for each member and time, member after member; and a summary of the times."""
    layout = arrange_rows(record, timeline, reader.members)
    column = record.columns[0]
    comparable = record
    if not reader.is_single:
        # Listed columns are left as they are, but repeats are compared by a number in every row.
        numbers = pd.to_numeric(record.iloc[:, 0], errors="coerce").fillna(0)
        comparable = record.assign(**{column: numbers})
    merged, objection = merge_rows(comparable, column, layout, minima)
    if objection is None:
        warn(*merged.notes)
    else:
        warn(objection)

    clock = layout.distinct_clock
    assert isinstance(clock, Clock)
    summary = {
        "repeats": merged.repeats,
        "start": record.index[timeline.order[0]].isoformat(),
        "end": record.index[timeline.order[-1]].isoformat(),
        **_steps_and_gaps(clock, layout.is_yearly),
    }
    if objection is not None:
        summary["objection"] = objection.message

    positions = layout.source[~np.isnan(merged.values[0])]
    is_unchanged = len(positions) == len(record) and (np.diff(positions) > 0).all()
    if is_unchanged:
        return record, summary
    return record.iloc[positions], summary


def _steps_and_gaps(clock: Clock, is_yearly: bool) -> dict[str, float]:
    """The median step between times in hours, the number of gaps, and their total in days."""
    least_gap = _LEAST_YEARLY_GAP if is_yearly else _LEAST_GAP
    gap_lengths = np.diff(gaps_between(clock, least_gap))
    steps = np.diff(clock.seconds)
    median_step = float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 0.0
    return {
        "step_hours": median_step / _HOUR,
        "gaps": len(gap_lengths),
        "gap_days": float(gap_lengths.sum()) / DAY,
    }


def _account(
    reader: Reader,
    record: pd.DataFrame,
    valid_count: int,
    units_in_file: str | None,
    time_summary: dict[str, Any],
    notes: Sequence[Note],
) -> dict[str, Any]:
    """A record's `attrs["reading"]`. `valid_count` rows had a value before repeats were merged."""
    column = record.columns[0]
    account = {
        "files": reader.files,
        "rows": reader.rows,
        "empty": reader.rows - valid_count - reader.coded_rows - reader.aside.total(),
        "codes": _positive_counts(reader.codes),
        "aside": _positive_counts(reader.aside),
        "skipped_lines": _positive_counts(reader.skipped),
        "units": units_in_file,
        "time": reader.time,
    }
    if reader.site and "=" in reader.site:
        label = reader.site.partition("=")[2]
        # A cell is known by all its coordinates, as in "lat=60,lon=2".
        account["site"] = reader.site if "=" in label else label
    if reader.is_year_by_month:
        account["layout"] = YEAR_BY_MONTH
    censoring = censoring_of(record, column)
    if censoring.any():
        account["censored"] = {
            "less than": int((censoring == UNDER).sum()),
            "greater than": int((censoring == OVER).sum()),
        }
    account.update(time_summary)
    account["used"] = len(record)
    account["notes"] = [note.message for note in notes]
    return account


def _positive_counts(counts: Mapping[str, int]) -> dict[str, int]:
    return {kind: count for kind, count in counts.items() if count > 0}


def describe_reading(reading: dict[str, Any]) -> list[str]:
    """Describe in a few lines what was read.

    Args:
        reading: The `attrs["reading"]` of a result of `read_record`.

    Returns:
        A line on the values and the files; one on the times, if there are any; and one each on
        what was set aside and what is known only by a bound, if anything is.
    """
    file_count = len(reading["files"])
    files = "files" if file_count > 1 else "file"
    lines = [f"{reading['used']:,} values from {reading['rows']:,} rows in {file_count} {files}"]
    if "start" in reading:
        lines.append(_describe_times(reading))

    aside = {"empty": reading["empty"], "repeated": reading.get("repeats", 0)}
    for code, count in reading["codes"].items():
        aside[f"of {code}"] = count
    aside.update(reading.get("aside", {}))
    phrases = [f"{count:,} {kind}" for kind, count in aside.items() if count]
    if phrases:
        lines.append(f"set aside: {', '.join(phrases)}")
    bounds = [f'{count:,} "{side}"' for side, count in reading.get("censored", {}).items() if count]
    if bounds:
        lines.append(f"known only by a bound: {', '.join(bounds)}")
    return lines


def _describe_times(reading: dict[str, Any]) -> str:
    first_date = reading["start"][:_DATE_LENGTH]
    last_date = reading["end"][:_DATE_LENGTH]
    step = duration(_HOUR * reading["step_hours"])
    gaps = "no long gaps"
    if reading["gaps"] == 1:
        gaps = f"1 gap of {reading['gap_days']:,.0f} days"
    elif reading["gaps"]:
        gaps = f"{reading['gaps']} gaps of {reading['gap_days']:,.0f} days in all"
    return f"{first_date} to {last_date}, usual step {step}, {gaps}"
