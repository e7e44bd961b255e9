"""A site's record that comes as a table for each variable, or for each variable and year."""

import copy
import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from jaxev.numerics.notes import Note, collect_notes, warn
from jaxev.records.archives import named_in_errors
from jaxev.records.calendars import as_series
from jaxev.records.columns import SeveralColumns, bare_name, list_columns, matching_column
from jaxev.records.containers import Source
from jaxev.records.datasets import has_variable, open_dataset, variable_names
from jaxev.records.descriptions import descriptions_of
from jaxev.records.long_tables import SITE_NAME
from jaxev.records.packed_datasets import dataset_paths
from jaxev.records.periods import Period, are_concurrent
from jaxev.records.time_finding import is_named
from jaxev.records.times import is_dated, read_times, time_columns
from jaxev.records.units import common_units
from jaxev.records.variable_grids import times_of
from jaxev.records.verdicts import split_flag_letters

if TYPE_CHECKING:
    import xarray as xr

    from jaxev.records.rows import Reader

# It takes the place of the value in a table of companions, so that this is tidied like any other.
_STAND_IN = "row present"
# Where more of a companion's times than this have two values, it is several records.
_MOST_CONFLICTS = 0.1
# Where more of the values than this find no time in a companion's table, the user is told.
_MOST_UNMATCHED = 0.05


class _Other(NamedTuple):
    """A table that lacks the value, its file, and whether that file also gave the value."""

    source: Source
    table: pd.DataFrame
    is_beside_value: bool


def tidy_files(
    reader: "Reader",
    sources: Sequence[Source],
    open_tables: Callable[[Source], list[pd.DataFrame]],
) -> list[pd.DataFrame]:
    """The tidied tables that hold the value, with any companions that other tables hold.

    Args:
        reader: What to read, and the account of the reading.
        sources: The files.
        open_tables: A function that gives the tables in a file.

    Raises:
        ValueError: If a file cannot be read, or lacks the value and is not of its times.
    """
    tables = []
    others = []
    for source in sources:
        with named_in_errors(source):
            opened = open_tables(source)
            has_value = any(_holds_value(reader, table) for table in opened)
            for table in opened:
                if _holds_value(reader, table):
                    tables.append(_tidy(reader, table))
                else:
                    others.append(_Other(source, table, has_value))
    if not tables:
        return _tidy_regardless(reader, others)

    if reader.value is None and not reader.members:
        _require_one_variable(tables)
    with_companions = [other for other in others if _companions_in(reader, other.table)]
    unused = [other for other in others if not _companions_in(reader, other.table)]
    _leave_out(reader, unused, tables)
    _add_companions(reader, tables, with_companions)
    return tables


def dataset_tables(reader: "Reader", source: Source) -> list[pd.DataFrame]:
    """The site's table from a NetCDF file or Zarr store, or from each NetCDF file in an archive."""
    tables = []
    for path in dataset_paths(source):
        with open_dataset(path) as dataset:
            tables.append(_dataset_table(reader, dataset))
    return tables


def _dataset_table(reader: "Reader", dataset: "xr.Dataset") -> pd.DataFrame:
    """A table on the axes of the value, or else of a companion."""
    value = reader.value
    if isinstance(value, str) and not has_variable(dataset, value):
        measured = [name.casefold() for name in variable_names(dataset)]
        value = next((name for name in reader.companions if name.casefold() in measured), None)
        if value is None:
            return _outline(dataset, reader.time)
    return reader.table_of(dataset, value)


def _outline(dataset: "xr.Dataset", time: str | None) -> pd.DataFrame:
    """A table with no rows, for a dataset of which nothing is wanted. It may be on another grid."""
    table = pd.DataFrame(columns=variable_names(dataset))
    table.attrs = {"is_outline": True, "period": Period.of(times_of(dataset, time))}
    return table


def _holds_value(reader: "Reader", table: pd.DataFrame) -> bool:
    """Whether a table may have the value. Unless one column is named, every table must."""
    if not isinstance(reader.value, str):
        return True
    return bare_name(reader.value) in map(bare_name, [*table, *table.attrs.get("renamed", {})])


def _companions_in(reader: "Reader", table: pd.DataFrame) -> dict[str, Hashable]:
    """The table's column for each companion that it has. The times themselves do not count."""
    columns = {name: matching_column(table.columns, name) for name in reader.column_companions}
    return {name: column for name, column in columns.items() if column is not None}


def _key_names(reader: "Reader") -> list[str]:
    """The columns that tell apart rows of one time."""
    return [name for name in (*reader.labels, reader.members) if name]


def _tidy(reader: "Reader", table: pd.DataFrame) -> pd.DataFrame:
    """Tidy a table, after making a series of any calendar and taking flags off its values."""
    if reader.value is None and reader.time is None:
        table = as_series(table, [*reader.label_names, *reader.companions])
    if reader.value is None:
        columns = [
            name
            for name, dtype in table.dtypes.items()
            if dtype.kind == "O" and not is_named(name, SITE_NAME)
        ]
    elif isinstance(reader.value, str):
        name = table.attrs.get("renamed", {}).get(reader.value.upper(), reader.value)
        columns = [matching_column(table.columns, name), *_companions_in(reader, table).values()]
    else:
        # Flags are not applied to a list of columns, so there the letters must stay an error.
        columns = []
    for column in columns:
        if column is not None:
            split_flag_letters(table, column)
    return reader.tidy(table)


def _tidy_regardless(reader: "Reader", others: list[_Other]) -> list[pd.DataFrame]:
    """Tidy tables in which the value was not seen, so that the usual error is raised."""
    tables = []
    for source, table, _ in others:
        with named_in_errors(source):
            if table.attrs.get("is_outline") or table.attrs.get("is_from_dataset"):
                _refuse_missing_variable(reader, others)
            tables.append(_tidy(reader, table))
    return tables


def _refuse_missing_variable(reader: "Reader", others: list[_Other]) -> None:
    names = {name: None for other in others for name in other.table if name != "time"}
    raise ValueError(f"no variable {reader.value!r}; the variables are {list_columns(names)}")


def _require_one_variable(tables: list[pd.DataFrame]) -> None:
    """Refuse values that were not named, if tables have different ones at the same times."""
    by_name = defaultdict(list)
    for table in tables:
        by_name[bare_name(table.columns[0])].append(table)
    for first, second in itertools.combinations(by_name.values(), 2):
        periods = [[Period.of(table.index) for table in group] for group in (first, second)]
        if are_concurrent(*periods) and not _mostly_agree(first, second):
            names = [group[0].columns[0] for group in by_name.values()]
            message = f"name the column to analyse with `value=`: one of {list_columns(names)}"
            raise SeveralColumns(message, names)


def _mostly_agree(first: list[pd.DataFrame], second: list[pd.DataFrame]) -> bool:
    """Whether two groups of tables have equal values at most of the times that they share."""
    one, other = (pd.concat(table.iloc[:, 0] for table in group) for group in (first, second))
    one, other = one[~one.index.duplicated()].align(other[~other.index.duplicated()], "inner")
    return bool((one == other).mean() > 0.5)


def _leave_out(reader: "Reader", unused: list[_Other], tables: list[pd.DataFrame]) -> None:
    """Pass over tables of other variables, and an archive's descriptions.

    A table of other times may well be more of the value under another name, and that is an error.
    """
    if not unused:
        return
    value_periods = [Period.of(table.index) for table in tables]
    groups = defaultdict(list)
    for other in unused:
        groups[tuple(other.table.columns)].append(other)
    for columns, group in groups.items():
        periods = [_period(reader, other.table) for other in group]
        is_archived = all(other.is_beside_value for other in group)
        is_description = is_archived and any(value_periods) and not any(periods)
        if not (is_description or are_concurrent(periods, value_periods)):
            tables += _tidy_regardless(reader, group)
        elif not (is_archived and _lie_within(periods, value_periods)):
            sources = list_columns(dict.fromkeys(str(other.source) for other in group), 5)
            text = (
                f"a table in {sources} has no {reader.value!r}, and is left out; "
                f"its columns are {list_columns(columns, 10)}"
            )
            warn(Note.warning("file_left_out", text))


def _period(reader: "Reader", table: pd.DataFrame) -> Period | None:
    """The period of a table that is not tidied; or None if it has no times that can be read."""
    if "period" in table.attrs:
        return table.attrs["period"]
    try:
        # The table is not used, so notes on its dates are discarded.
        with collect_notes():
            names = time_columns(table, reader.time)
            times = read_times(table[names], reader.date_order) if names else pd.Series()
    except ValueError:
        return None
    return Period.of(times.dropna().to_numpy())


def _lie_within(periods: list[Period | None], outer: list[Period | None]) -> bool:
    start = min(period.start for period in outer if period)
    end = max(period.end for period in outer if period)
    return all(period and start <= period.start and period.end <= end for period in periods)


def _add_companions(reader: "Reader", tables: list[pd.DataFrame], others: list[_Other]) -> None:
    """Give each table, in place, the companions that it lacks and the other tables have."""
    tidied = [_tidy_companions(reader, other) for other in others]
    for name in dict.fromkeys(reader.companions):
        providers = [table for table in tidied if name in _companions_in(reader, table)]
        receivers = [table for table in tables if matching_column(table.columns, name) is None]
        if providers and receivers:
            _add_companion(name, providers, receivers, _key_names(reader))
        elif providers:
            text = f"{name!r} is taken from beside the values, and not from the other files"
            warn(Note.warning("file_left_out", text))


def _tidy_companions(reader: "Reader", other: _Other) -> pd.DataFrame:
    """A table without the value, indexed by time and cleared of what its file declares bad."""
    # These rows are no part of the account of the values.
    own_reader = copy.deepcopy(replace(reader, value=_STAND_IN, companions=list(reader.companions)))
    other.table[_STAND_IN] = 1.0
    with named_in_errors(other.source):
        table = _tidy(own_reader, other.table)
        if len(table) and not is_dated(table.index):
            raise ValueError(f"it has no {reader.value!r}, and no times to be joined to it by")
    return table


def _add_companion(
    name: str, providers: list[pd.DataFrame], receivers: list[pd.DataFrame], labels: list[str]
) -> None:
    """Add a column to each of the receivers, from the providers' rows with its times and labels."""
    if not all(is_dated(table.index) for table in receivers if len(table)):
        raise ValueError(f"{name!r} is in another file, and the values have no times to join it by")
    labels = [
        label
        for label in labels
        if all(matching_column(table.columns, label) is not None for table in providers + receivers)
    ]
    pieces = []
    declared_units = []
    real_numbers = []
    for table in providers:
        column = matching_column(table.columns, name)
        pieces.append(table[column].set_axis(_keys(table, labels)))
        declared_units.append(table.attrs.get("units", {}).get(column))
        real_numbers += table.attrs.get("real", {}).get(column, ())
    column = pieces[0].name
    units = common_units(declared_units, column)
    companion = _one_for_each_key(pd.concat(pieces), name)

    matched = 0
    for table in receivers:
        keys = _keys(table, labels)
        matched += int(keys.isin(companion.index).sum())
        table[column] = companion.reindex(keys).array
        table.attrs["units"] = {**table.attrs.get("units", {}), column: units}
        described = descriptions_of(providers[0], pd.Index([column]))
        table.attrs["described"] = {**table.attrs.get("described", {}), **described}
        if real_numbers:
            table.attrs["real"] = {**table.attrs.get("real", {}), column: real_numbers}
    _check_matches(name, matched, sum(map(len, receivers)))


def _keys(table: pd.DataFrame, labels: list[str]) -> pd.Index:
    """Each row's time, with any labels. Times are rounded, since NetCDF may store them as floats."""
    times = table.index
    if isinstance(times, pd.DatetimeIndex):
        times = times.round("s").as_unit("s")
    if not labels:
        return times
    columns = [table[matching_column(table.columns, label)].astype(str) for label in labels]
    return pd.MultiIndex.from_arrays([times, *columns])


def _one_for_each_key(companion: pd.Series, name: str) -> pd.Series:
    """A companion without repeats. Where they disagree, it is missing."""
    if companion.index.is_unique:
        return companion
    by_key = companion.groupby(level=list(range(companion.index.nlevels)))
    is_conflict = by_key.nunique() > 1
    if is_conflict.mean() > _MOST_CONFLICTS:
        raise ValueError(
            f"{name!r} has several values at each time, so it cannot be joined to the others; "
            "choose one site with `site=`, or name the column of runs with `members=`"
        )
    if is_conflict.any():
        text = f"{name!r} has different values at {is_conflict.sum():,} repeated times"
        warn(Note.warning("companion_repeats", f"{text}, and is missing at those"))
    return by_key.first().mask(is_conflict)


def _check_matches(name: str, matched: int, total: int) -> None:
    remedy = "check that the files have the same period, step and time zone"
    if total and not matched:
        raise ValueError(f"{name!r} is at none of the times of the values; {remedy}")
    if total - matched > _MOST_UNMATCHED * total:
        text = f"{total - matched:,} of the {total:,} values are at times that {name!r} lacks"
        warn(Note.warning("companion_times", text, remedy))
