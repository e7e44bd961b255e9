"""Tables that hold several sites or runs, one row a value."""

from typing import Any

import numpy as np
import pandas as pd

from jaxev.numerics.notes import Note, warn
from jaxev.numerics.orientation import Orientation
from jaxev.records.arrangement import (
    SEVERAL_RECORDS,
    Arrangement,
    Merged,
    occurrences,
)
from jaxev.records.columns import find_column, list_columns, matching_column
from jaxev.records.time_finding import is_named
from jaxev.records.timeline import Timeline

SITE_NAME = (
    r"(stations?|site|stn|gauge|gage|buoy|location|platform|point|cell|member|ensemble|realization)"
    r"([ _.]?(id|no|nr|number|name|code|member))?"
)
_MOST_COLUMNS_SEARCHED = 30


def one_site(table: pd.DataFrame, site: str) -> pd.DataFrame:
    """The rows of the site that is named as COLUMN=NAME."""
    heading, _, name = (site, "", "") if site in table else site.partition("=")
    labels = table[find_column(table, heading)].astype("string")
    if name:
        return table[(labels == name.strip()).fillna(False).to_numpy()]
    if len(names := labels.dropna().unique()) > 1:
        raise ValueError(
            f"it holds {len(names):,} sites ({list_columns(names, 5)}); choose one with "
            f'`site="{heading}=NAME"`, or fit them all with jaxev grid'
        )
    return table


def members_by_repetition(timeline: Timeline | None, name: str, known: Any) -> np.ndarray:
    """Where no column or dimension labels the runs, they show as times that all come again."""
    if timeline is not None:
        member = timeline.in_own_order(occurrences(timeline.seconds))
        if (counts := np.bincount(member))[-1] == counts[0] and len(counts) > 1:
            text = (
                f"nothing is called {name!r}, so each of the {len(counts)} repeats of the times "
                "is a member"
            )
            warn(Note.warning("members_by_repetition", text))
            return member
    raise ValueError(f"no members {name!r}; the choices are {list_columns(known)}")


def arrange_rows(
    table: pd.DataFrame, timeline: Timeline | None, members: str | None
) -> Arrangement:
    labels = None
    if members is not None:
        if (column := matching_column(table.columns, members)) is not None:
            labels = table[column].to_numpy()
        else:
            labels = members_by_repetition(timeline, members, table.columns)
    return Arrangement.of(timeline, len(table), labels)


def _label_of_repeats(table: pd.DataFrame, column: Any, layout: Arrangement) -> Any | None:
    """A column of few labels, none of which has the same time twice."""
    assert layout.timeline is not None
    rows, seconds = layout.source[0, :200_000], layout.timeline.seconds[:200_000]
    most = 3 * np.unique(seconds, return_counts=True)[1].max()
    for name in table.columns.drop(column)[:_MOST_COLUMNS_SEARCHED]:
        codes, labels = pd.factorize(table[name].iloc[rows])
        if 1 < len(labels) <= most and (occurrences(codes, seconds) > 0).mean() < 0.01:
            return name
    return None


def merge_rows(
    table: pd.DataFrame, column: Any, layout: Arrangement, minima: bool
) -> tuple[Merged, Note | None]:
    """The values, negated for minima, with one for each time; and any reason not to analyse them."""
    values = table[column].to_numpy(np.float64)[None]
    merged = layout.merge(layout.lay_out(Orientation(minima).values(values)))
    if not merged.is_several_records:
        return merged, None
    if len(layout.source) == 1 and (label := _label_of_repeats(table, column, layout)):
        return merged, merged.several_records_note(f", which column {label!r} tells apart")
    return merged, merged.several_records_note() if layout.restarts else None


def check_one_site(table: pd.DataFrame, timeline: Timeline | None, spare: list[Any]) -> None:
    """Refuse a column that names several sites at once. One after another, they may be one record."""
    for name in table.columns.drop(spare, errors="ignore"):
        if not is_named(name, SITE_NAME):
            continue
        codes, labels = pd.factorize(table[name])
        if not 1 < len(labels) <= len(table) / 2:
            continue
        held = f"column {name!r} holds {len(labels):,} names ({list_columns(labels, 5)})"
        if timeline is not None:
            ends = pd.Series(timeline.seconds).groupby(codes[timeline.order]).agg(["min", "max"])
            if (ends["max"] - ends["min"]).sum() > 1.2 * timeline.seconds[-1]:
                raise ValueError(f"{held}, whose records overlap; {SEVERAL_RECORDS}")
        warn(
            Note.warning("sites_joined", f"{held}, which are joined as one record", SEVERAL_RECORDS)
        )
