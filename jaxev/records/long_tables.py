"""Tables that hold several sites or ensemble members, one row a value."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxev.numerics.notes import Note, warn
from jaxev.numerics.orientation import Orientation
from jaxev.records.arrangement import (
    SEVERAL_RECORDS_REMEDY,
    Arrangement,
    Merged,
    earlier_occurrences,
)
from jaxev.records.columns import find_column, list_columns, matching_column
from jaxev.records.time_finding import is_named
from jaxev.records.timeline import Timeline

# The usual names of a column that labels sites or members.
SITE_NAME = (
    r"(stations?|site|stn|gauge|gage|buoy|location|platform|point|cell|member|ensemble|realization)"
    r"([ _.]?(id|no|nr|number|name|code|member))?"
)
_MAX_COLUMNS_SEARCHED = 30
_MAX_ROWS_SEARCHED = 200_000


def rows_of_site(table: pd.DataFrame, site: str) -> pd.DataFrame:
    """The rows of the site that is named as COLUMN=NAME. A bare COLUMN must hold only one site."""
    if site in table:
        column = site
        name = ""
    else:
        column, _, name = site.partition("=")
    labels = table[find_column(table, column)].astype("string")
    if name:
        return table[(labels == name.strip()).fillna(False).to_numpy()]
    names = labels.dropna().unique()
    if len(names) > 1:
        raise ValueError(
            f"it holds {len(names):,} sites ({list_columns(names, 5)}); choose one with "
            f'`site="{column}=NAME"`, or fit them all with jaxev grid'
        )
    return table


def members_by_repetition(
    timeline: Timeline | None, name: str, available: Iterable[Hashable]
) -> Int[np.ndarray, " items"]:
    """Number the members where nothing labels them, if every time comes equally often.

    Args:
        timeline: The items' times.
        name: What the user said the members are called.
        available: The columns or dimensions that there are, for the error if this fails.
    """
    if timeline is not None:
        member = timeline.in_own_order(earlier_occurrences(timeline.seconds))
        lengths = np.bincount(member)
        if len(lengths) > 1 and lengths[-1] == lengths[0]:
            text = (
                f"nothing is called {name!r}, so each of the {len(lengths)} repeats of the times "
                "is a member"
            )
            warn(Note.warning("members_by_repetition", text))
            return member
    raise ValueError(f"no members {name!r}; the choices are {list_columns(available)}")


def arrange_rows(
    table: pd.DataFrame, timeline: Timeline | None, members: str | None
) -> Arrangement:
    """Arrange a table's rows by time, and by the ensemble members that a column labels."""
    if members is None:
        return Arrangement.of(timeline, len(table))
    column = matching_column(table.columns, members)
    if column is None:
        labels = members_by_repetition(timeline, members, table.columns)
    else:
        labels = table[column].to_numpy()
    return Arrangement.of(timeline, len(table), labels)


def merge_rows(
    table: pd.DataFrame, column: Hashable, layout: Arrangement, minima: bool
) -> tuple[Merged, Note | None]:
    """A column's values with one for each time, negated for minima; and any reason to refuse them.

    They are refused if many repeats differ, and either a column tells the repeats apart or the
    table runs through its times more than once.
    """
    values = Orientation(minima).values(table[column].to_numpy(np.float64)[None])
    merged = layout.merge(layout.lay_out(values))
    if not merged.is_several_records:
        return merged, None
    if len(layout.source) == 1:
        label_column = _column_that_labels_repeats(table, column, layout)
        if label_column:
            reason = f", which column {label_column!r} tells apart"
            return merged, merged.several_records_note(reason)
    if layout.restarts:
        return merged, merged.several_records_note()
    return merged, None


def _column_that_labels_repeats(
    table: pd.DataFrame, value: Hashable, layout: Arrangement
) -> Hashable | None:
    """A column of few labels, which hardly ever has the same label twice at one time."""
    assert layout.timeline is not None
    rows = layout.source[0, :_MAX_ROWS_SEARCHED]
    seconds = layout.timeline.seconds[:_MAX_ROWS_SEARCHED]
    _, rows_per_time = np.unique(seconds, return_counts=True)
    max_labels = 3 * rows_per_time.max()
    for name in table.columns.drop(value)[:_MAX_COLUMNS_SEARCHED]:
        codes, labels = pd.factorize(table[name].iloc[rows])
        if not 1 < len(labels) <= max_labels:
            continue
        still_repeats = earlier_occurrences(codes, seconds) > 0
        if still_repeats.mean() < 0.01:
            return name
    return None


def check_one_site(table: pd.DataFrame, timeline: Timeline | None, spare: list[Hashable]) -> None:
    """Refuse a table with several sites at the same times; warn of several one after another.

    The columns in `spare` are not taken for labels of sites.
    """
    for name in table.columns.drop(spare, errors="ignore"):
        if not is_named(name, SITE_NAME):
            continue
        codes, labels = pd.factorize(table[name])
        if not 1 < len(labels) <= len(table) / 2:
            continue
        finding = f"column {name!r} holds {len(labels):,} names ({list_columns(labels, 5)})"
        if timeline is not None and _records_overlap(codes, timeline):
            raise ValueError(f"{finding}, whose records overlap; {SEVERAL_RECORDS_REMEDY}")
        text = f"{finding}, which are joined as one record"
        warn(Note.warning("sites_joined", text, SEVERAL_RECORDS_REMEDY))


def _records_overlap(site_of_row: Int[np.ndarray, " rows"], timeline: Timeline) -> bool:
    """Whether the sites' spans add up to well over the span of the whole table."""
    times_by_site = pd.Series(timeline.seconds).groupby(site_of_row[timeline.order])
    spans = times_by_site.max() - times_by_site.min()
    return spans.sum() > 1.2 * timeline.seconds[-1]
