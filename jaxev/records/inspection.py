"""How a file is understood, with no fit. Nothing here loads JAX."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxev.extremes.cautions import Caution
from jaxev.extremes.clock import DAY
from jaxev.extremes.exposure import is_patchy
from jaxev.extremes.survey import survey
from jaxev.numerics.formatting import duration
from jaxev.numerics.notes import Note, collect_notes, notes_in_json, warn
from jaxev.numerics.texts import as_tuple
from jaxev.records.arrangement import Arrangement, RepeatedYears
from jaxev.records.choosing import ChoosingReader, SitesAsNumbers
from jaxev.records.columns import CENSORING_ENDING, SeveralColumns
from jaxev.records.containers import Source
from jaxev.records.descriptions import Column, ValueKind
from jaxev.records.directions import in_degrees
from jaxev.records.quality import flag_columns
from jaxev.records.quantities import DIRECTION
from jaxev.records.reading import describe_reading, read_with
from jaxev.records.rows import Reader
from jaxev.records.screening import DoubtfulCode, set_aside_codes
from jaxev.records.timeline import Timeline
from jaxev.records.times import is_dated
from jaxev.records.value_checks import Statements, clear_impossible_values, describe_companion

# A table of stations has hundreds of columns, which are all alike.
_MOST_COLUMNS = 40
_COVERS_A_STEP = (
    ValueKind.MEAN,
    ValueKind.RATE,
    ValueKind.AMOUNT,
    ValueKind.MAXIMUM,
    ValueKind.MINIMUM,
)
_COLUMNS = [
    "name",
    "role",
    "quantity",
    "units",
    "values_are",
    "over",
    "count",
    "least",
    "median",
    "most",
]


@dataclass(frozen=True, eq=False, repr=False)
class Inspection:
    """How a file is understood.

    Attributes:
        record: The rows, as `jaxev.read_record` gives them.
        columns: A row for each column: its `name` and `role`; its `quantity` and `units`; what its
            `values_are`, and `over` what interval; and their `count`, `least`, `median` and `most`.
            What the file leaves open is None.
        summary: A few lines on the rows, the times and what was set aside, by their labels.
        notes: What deserves a second look, with the serious first.
    """

    record: pd.DataFrame
    columns: pd.DataFrame
    summary: dict[str, str]
    notes: tuple[Note, ...]

    @property
    def column(self) -> Column:
        """The description of the column that would be analysed."""
        return Column.in_table(self.record, self.record.columns[0])

    def to_dict(self) -> dict[str, Any]:
        """What `jaxev inspect` prints with `--json`."""
        reading = {key: x for key, x in self.record.attrs["reading"].items() if key != "notes"}
        reading["files"] = list(reading["files"])
        columns = self.columns.astype(object).where(self.columns.notna(), None)
        return {
            "value": self.column.name,
            "columns": columns.to_dict("records"),
            "reading": reading,
            **notes_in_json(self.notes),
        }

    def __repr__(self) -> str:
        lines = [f"{label}: {text}" for label, text in self.summary.items()]
        lines.append(self.columns.to_string(index=False, na_rep="-"))
        lines += [f"warning: {note.message}" for note in self.notes]
        return "\n".join(lines)


def inspect_record(
    sources: Source | Sequence[Source],
    value: str | None = None,
    *,
    values_are: str | None = None,
    rescale: Sequence[str] = (),
    units: Any = None,
    **options: Any,
) -> Inspection:
    """Show how some files are understood, with no fit.

    Where an analysis would ask which column or site is meant, one is picked, and the summary says so.

    Args:
        sources: One file or several, as for `jaxev.read_record`; or a grid.
        value: The column that would be analysed.
        values_are: As for `jaxev.read_record`.
        rescale: As for `jaxev.read_record`.
        units: As for `jaxev.read_record`.
        options: Its other options of reading, such as `time`, `missing` and `site`.

    Returns:
        The inspection. It holds its notes, and no warning is raised.

    Raises:
        ValueError: If a file cannot be read.

    Example:
        >>> import pathlib, tempfile
        >>> path = pathlib.Path(tempfile.mkdtemp()) / "gauge.csv"
        >>> _ = path.write_text("date,rain (mm/h)\\n2020-01-01,0.4\\n2020-01-02,0.1\\n")
        >>> inspect_record(path).columns.loc[0, ["quantity", "values_are", "over"]].tolist()
        ['precipitation rate', 'rates', '24 h']
    """
    options["bad_flag"] = as_tuple(options.get("bad_flag", ()))
    statements = Statements(
        values_are, as_tuple(rescale), options.get("keep", ()), options.get("members")
    )
    with collect_notes() as notes:
        try:
            reader, record = _read(sources, value, statements, units, options)
        except RepeatedYears as error:
            # The columns are still worth seeing, and may show what tells the rows apart.
            warn(Note.serious("several_records", str(error)))
            reader, record = _read(sources, value, statements, units, options | {"time": "none"})
        columns = _describe_columns(record, reader)
    summary = reader.choices | {"Read": "\n".join(describe_reading(record.attrs["reading"]))}
    summary["Rows"] = _what_the_rows_are(record)
    if record.shape[1] > _MOST_COLUMNS:
        summary["Columns"] = f"the first {_MOST_COLUMNS} of {record.shape[1]:,} are listed"
    return Inspection(record, columns, summary, tuple(notes))


def _read(
    sources: Source | Sequence[Source],
    value: str | None,
    statements: Statements,
    units: Any,
    options: dict[str, Any],
) -> tuple[ChoosingReader, pd.DataFrame]:
    reader = ChoosingReader(value=value, **options)
    try:
        return reader, read_with(reader, sources, statements, units)
    except SitesAsNumbers as found:
        return _read(sources, value, statements, units, options | {"labels": found.args})
    except SeveralColumns as error:
        # The choice is among the columns of several files, so they are read again.
        reader = ChoosingReader(**options)
        reader.choose_a_value(pd.DataFrame(), error.columns)
        return reader, read_with(reader, sources, statements, units)


def _what_the_rows_are(record: pd.DataFrame) -> str:
    """What an analysis would take the rows for, by their times alone."""
    if not is_dated(record.index):
        return "independent extremes, since they have no times"
    layout = Arrangement.of(Timeline.of_dates(record.index), len(record))
    clock = layout.distinct_clock
    assert clock is not None
    if layout.is_yearly:
        return "yearly extremes"
    steps = survey(clock, separation=2 * DAY)
    if steps.is_event_list[0]:
        return "independent events, at irregular times"
    if is_patchy(steps, clock.calendar)[0]:
        return "a series that leaves out many times, which a fit must take as quiet or as missing"
    finest, coarsest = steps.step_range[0]
    if coarsest > 1.5 * finest:
        return f"a series, whose step changes between {duration(finest)} and {duration(coarsest)}"
    return "a series"


def _describe_columns(record: pd.DataFrame, reader: Reader) -> pd.DataFrame:
    """A row for each column, with the others screened as they would be as companions."""
    value = record.columns[0]
    table = record.iloc[:, :_MOST_COLUMNS].copy()
    step_hours = record.attrs["reading"].get("step_hours")
    flags = {flag for name in table for flag in flag_columns(table, name)}
    rows = []
    for name in table:
        role = _role(table, name, flags)
        row: dict[str, Any] = {"name": str(name), "role": role}
        if role in ("value", "other"):
            if name != value:
                _screen_companion(table, name, reader)
            column = describe_companion(table, name)
            row |= _meaning_in_words(column, step_hours) | _statistics(table[name])
        rows.append(row | {"count": int(table[name].count())})
    return pd.DataFrame(rows, columns=_COLUMNS)


def _role(table: pd.DataFrame, name: Hashable, flags: set[Hashable]) -> str:
    if name == table.columns[0]:
        return "value"
    if name in flags:
        return "quality"
    if str(name).endswith(CENSORING_ENDING):
        return "censoring"
    if table[name].dtype.kind in "fiu":
        return "other"
    return "text"


def _screen_companion(table: pd.DataFrame, name: Hashable, reader: Reader) -> None:
    notes: list[Note] = []
    try:
        set_aside_codes(table, [name], reader.missing, reader.keep, notes)
    except DoubtfulCode as error:
        notes.append(Note.warning("doubtful_code", str(error)))
    # That a plausible value is the least of a column that is not analysed is of no interest.
    warn(*(note for note in notes if note.code != Caution.SPIKE.label))
    clear_impossible_values(table, [name], reader.keep)
    column = Column.in_table(table, name)
    if column.quantity is DIRECTION:
        in_degrees(table[name], column.units)


def _meaning_in_words(column: Column, step_hours: float | None) -> dict[str, str | None]:
    words = {"units": column.units}
    if column.quantity is not None:
        words["quantity"] = column.quantity.title
    if column.kind is not None:
        words["values_are"] = column.kind.value
    if column.interval is not None:
        words["over"] = duration(column.interval)
    elif column.kind in _COVERS_A_STEP and step_hours:
        words["over"] = duration(3600 * step_hours)
    return words


def _statistics(cells: pd.Series) -> dict[str, float]:
    values = cells.dropna().to_numpy(np.float64)
    values = values[np.isfinite(values)]
    if not len(values):
        return {}
    return {"least": values.min(), "median": np.median(values), "most": values.max()}
