"""Files, as they were delivered, joined into one record."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxev.extremes.clock import DAY, Clock
from jaxev.numerics.formatting import duration
from jaxev.numerics.notes import collect_notes, warn
from jaxev.records.columns import valid_rows
from jaxev.records.containers import Source, load, tables_in
from jaxev.records.exposure import gaps_between
from jaxev.records.long_tables import arrange_rows, check_one_site, merge_rows
from jaxev.records.rows import Reader
from jaxev.records.rows import index_by_time as index_by_time
from jaxev.records.screening import find_spikes
from jaxev.records.screening import set_aside_codes as set_aside_codes
from jaxev.records.timeline import Timeline
from jaxev.records.times import is_dated

_LEAST_GAP = 2 * DAY


def read_table(
    source: Source, decimal: str | None = None, *, sheet: str | None = None
) -> pd.DataFrame:
    """The one table in a file."""
    tables = list(tables_in(load(source).content, sheet, decimal))
    if len(tables) > 1:
        raise ValueError(f"the archive holds {len(tables)} tables, where one is expected")
    return tables[0]


def read_named_table(
    source: Source, decimal: str | None = None, *, sheet: str | None = None
) -> pd.DataFrame:
    """The same, where a column of names stays as it was written, leading zeros and all."""
    table = read_table(source, decimal, sheet=sheet)
    text = next(tables_in(load(source).content, sheet, decimal, labels=list(table.columns)))
    for name in table.columns.intersection(text.columns):
        written = text[name].astype("string").str.strip()
        mixed = name == table.columns[0] and table[name].dtype == object
        if mixed or written.str.fullmatch(r"0\d+").any():
            table[name] = written.astype(object)
    return table.reset_index(drop=True)


def _in_order_of_time(
    record: pd.DataFrame, timeline: Timeline, reader: Reader, minima: bool
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """One row for each member and time, member after member; and a description of the times."""
    layout = arrange_rows(record, timeline, reader.members)
    numbers = record.iloc[:, :1].apply(pd.to_numeric, errors="coerce").fillna(0)
    ranked = (
        record if reader.is_single else record.assign(**{record.columns[0]: numbers.iloc[:, 0]})
    )
    merged, objection = merge_rows(ranked, record.columns[0], layout, minima)
    warn(*([objection] if objection else merged.notes))
    clock = layout.distinct_clock
    assert isinstance(clock, Clock)
    gaps, steps = np.diff(gaps_between(clock, _LEAST_GAP)), np.diff(clock.seconds)
    described = {
        "repeats": merged.repeats,
        "start": record.index[timeline.order[0]].isoformat(),
        "end": record.index[timeline.order[-1]].isoformat(),
        "step_hours": float(np.quantile(steps, 0.5, method="lower")) / 3600 if len(steps) else 0.0,
        "gaps": len(gaps),
        "gap_days": float(gaps.sum()) / DAY,
    }
    described |= {"objection": objection.message} if objection else {}
    rows = layout.source[~np.isnan(merged.values[0])]
    return record if len(rows) == len(record) and (np.diff(rows) > 0).all() else record.iloc[
        rows
    ], described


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
) -> pd.DataFrame:
    """The rows that have a value, with that column first, indexed by time where there is one.

    `attrs["reading"]` of the result says what was read, and what was set aside.
    `attrs["notes"]` has each note as a dict of its `code`, `severity`, `text` and `remedy`.

    Args:
        sources: one file or several: delimited text, xlsx, Parquet or one-site NetCDF, plain or in
            gzip or zip. "-" is standard input.
        value: the column to analyse, where there is more than one choice; or a list, such as two
            columns of bounds, which are then left as they are.
        time: the column of times, several with commas between, or "none".
        date_order: "day-first", "month-first" or "by-sequence", where the file leaves it open.
        decimal: "." or ",", where the file leaves it open.
        missing: numbers that mean a missing value; and `keep`, numbers that are real.
        companions: other columns to clear of missing-value codes, such as directions.
        site: "COLUMN=NAME", to read one site of a long table or of a dimension.
        members: the column or dimension that labels an ensemble's runs, which may share their times.
        keep_flagged: keep the values that the file flags as bad, or puts outside its valid range.
        minima: where a time repeats with another value, keep the least and not the largest.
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
    )
    with collect_notes() as notes:
        record, times = reader.read(sources), dict[str, Any]()
        record = valid_rows(record, record.columns[0])[0] if reader.is_single else record
        valid = len(record)
        timeline = Timeline.of_dates(record.index) if valid and is_dated(record.index) else None
        check_one_site(record, timeline, [record.columns[0], members])
        if timeline is not None:
            record, times = _in_order_of_time(record, timeline, reader, minima)
        if reader.is_single:
            warn(*find_spikes(record.iloc[:, 0].to_numpy(), timeline is not None, keep))
    warn(*notes)
    own_codes = sum(
        n for code, n in reader.codes.items() if code.endswith(f" in {record.columns[0]}")
    )
    record.attrs["reading"] = {
        "files": reader.files,
        "rows": reader.rows,
        "empty": reader.rows - valid - own_codes - reader.aside.total(),
        "codes": dict(+reader.codes),
        "aside": dict(+reader.aside),
        "skipped_lines": dict(+reader.skipped),
        "units": record.attrs["units"].get(record.columns[0]),
        "time": time,
        **({"site": site.partition("=")[2]} if site and "=" in site else {}),
        **times,
        "used": len(record),
        "notes": [note.message for note in notes],
    }
    record.attrs["notes"] = [note.to_dict() for note in notes]
    return record


def describe_reading(reading: dict[str, Any]) -> list[str]:
    """A few lines on what was read."""
    files = len(reading["files"])
    lines = [
        f"{reading['used']:,} values from {reading['rows']:,} "
        f"rows in {files} file{'s' * (files > 1)}"
    ]
    if "start" in reading:
        step = duration(3600 * reading["step_hours"])
        gaps = (
            f"{reading['gaps']} gaps of {reading['gap_days']:,.0f} days in all"
            if reading["gaps"]
            else "no long gaps"
        )
        lines.append(f"{reading['start'][:10]} to {reading['end'][:10]}, usual step {step}, {gaps}")
    aside = {"empty": reading["empty"], "repeated": reading.get("repeats", 0)}
    aside |= {f"of {code}": count for code, count in reading["codes"].items()}
    aside |= reading.get("aside", {})
    if parts := [f"{count:,} {kind}" for kind, count in aside.items() if count]:
        lines.append(f"set aside: {', '.join(parts)}")
    return lines
