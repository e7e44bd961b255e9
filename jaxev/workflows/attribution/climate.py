"""The covariates of an attribution, by year."""

import os
from calendar import month_name
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxev.attribution.batch import MOST_COVARIATES
from jaxev.numerics.notes import warn
from jaxev.records.blocks import are_calendar_years, is_named_for_its_end, year_names
from jaxev.records.columns import find_column, list_columns, matching_column, numeric_column
from jaxev.records.reading import read_record
from jaxev.records.times import is_dated, with_times


def with_years(data: Any) -> Any:
    """A table whose years are plain numbers, in a column or as its index, gets dates."""
    if not isinstance(data, pd.DataFrame) or is_dated(data.index):
        return data
    name = matching_column(data.columns, "year")
    years = pd.to_numeric(data.index if name is None else data[name], errors="coerce")
    if not (years.is_unique and ((years % 1 == 0) & (years >= 1000) & (years < 10_000)).all()):
        return data
    januaries = (np.asarray(years, int) - 1970).astype("datetime64[Y]")
    return data.set_axis(pd.DatetimeIndex(januaries.astype("datetime64[s]"), name="time"))


def by_year(table: pd.DataFrame, names: Sequence[str], years: Any) -> pd.DataFrame:
    """Each year's mean. `years` are those of the rows."""
    found = pd.DataFrame(
        {name: numeric_column(table, find_column(table, name)).to_numpy() for name in names}
    )
    return found.groupby(np.asarray(years)).mean()


def read_covariates(source: Any, names: Sequence[str], year_start: int) -> pd.DataFrame:
    if isinstance(source, str | os.PathLike):
        source = read_record(source, names[0], companions=names[1:])
    table = with_years(source.to_frame(names[0]) if isinstance(source, pd.Series) else source)
    if (dated := with_times(table, names[0])) is None:
        return by_year(table, names, table.index)
    return by_year(dated, names, year_names(dated.index, year_start))


def describe_year(year: int, year_start: int) -> str:
    """Such as "October 2018 to September 2019"."""
    first_year = year - is_named_for_its_end(year_start)
    last_year = first_year + (year_start > 1)
    last_month = (year_start - 2) % 12 + 1
    return f"{month_name[year_start]} {first_year} to {month_name[last_month]} {last_year}"


def warn_of_split_years(times: Any, event: int | None, year_start: int) -> None:
    """People name a year that crosses the New Year in both ways, so say which is meant."""
    if event is not None and year_start != 1 and not are_calendar_years(times):
        warn(
            f"the event's year {event} is taken as {describe_year(event, year_start)}; "
            "if that is not when it happened, change --event"
        )


def require_one_a_year(sites: np.ndarray, years: np.ndarray) -> None:
    """`sites` and `years` are those of each extreme."""
    if pd.MultiIndex.from_arrays([sites, years]).has_duplicates:
        raise ValueError(
            "attribution takes one value a year, and some years have several; try --year-start"
        )


class Climate(NamedTuple):
    """The covariates in each year of the record, and in the event's own climate."""

    covariates: np.ndarray
    now: np.ndarray

    @classmethod
    def of(
        cls,
        table: pd.DataFrame,
        years: np.ndarray,
        event: int | None,
        at: float | None,
        sized: bool,
    ) -> "Climate":
        """`sized` says that the event's size is given, so that its year may follow the record."""
        if not 0 < table.shape[1] <= MOST_COVARIATES:
            raise ValueError(f"name from 1 to {MOST_COVARIATES} covariates, with --covariate")
        if not sized and event not in years:
            raise ValueError(
                f"the event's year {event} has no value in the record, which runs from {years.min()} to "
                f"{years.max()}; choose another, or give the event's size with --size"
            )
        own = table.reindex(years)
        for name, x in own.items():
            if x.isna().any():
                raise ValueError(
                    f"the covariate {name} does not span the record: it lacks {x.isna().sum()} years, "
                    f"such as {list_columns(years[x.isna().values], 5)}"
                )
        if (
            np.linalg.matrix_rank((own - own.mean()) / (own.abs().max() + 1e-300), 1e-7)
            < own.shape[1]
        ):
            raise ValueError(
                "a covariate never changes, or follows from the others, so it explains nothing"
            )
        now = table.reindex([event]).to_numpy(np.float64, copy=True)[0]
        now[0] = now[0] if at is None else at
        if np.isnan(now).any():
            raise ValueError(
                f"the covariates lack the event's year {event}; give a single one's value with --at"
            )
        return cls(own.to_numpy().T, now)
