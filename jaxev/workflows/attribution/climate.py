"""The covariates of an attribution, by year."""

import os
from calendar import month_name
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxev.numerics.notes import Note, warn
from jaxev.records.blocks import are_calendar_years, is_named_for_its_end, year_names
from jaxev.records.columns import find_column, list_columns, matching_column, numeric_column
from jaxev.records.reading import read_record
from jaxev.records.timeline import Timeline
from jaxev.records.times import is_dated, with_times

_MOST_YEARS_NAMED = 5
# Covariates that differ by less than this share of their size are taken as the same.
_RANK_TOLERANCE = 1e-7


def with_years(data: Any, members: str | None = None) -> Any:
    """Give dates to a table whose years are plain numbers, in a column or as its index.

    Anything else is returned as it is, such as a series with columns for the year and the month.
    A year may come once for each run of an ensemble, which the column `members` labels.
    """
    if not isinstance(data, pd.DataFrame) or is_dated(data.index):
        return data
    column = matching_column(data.columns, "year")
    years = pd.to_numeric(data.index if column is None else data[column], errors="coerce")
    is_a_year = (years % 1 == 0) & (years >= 1000) & (years < 10_000)
    row_labels = pd.DataFrame({"year": np.asarray(years)})
    member_column = None if members is None else matching_column(data.columns, members)
    if member_column is not None:
        row_labels["member"] = data[member_column].to_numpy()
    if not is_a_year.all() or row_labels.duplicated().any():
        return data
    januaries = (np.asarray(years, int) - 1970).astype("datetime64[Y]")
    return data.set_axis(pd.DatetimeIndex(januaries.astype("datetime64[s]"), name="time"))


def yearly_means(table: pd.DataFrame, names: Sequence[str], years: Any) -> pd.DataFrame:
    """Return the mean of some columns in each year. `years` holds the year of each row."""
    columns = {name: numeric_column(table, find_column(table, name)).to_numpy() for name in names}
    return pd.DataFrame(columns).groupby(np.asarray(years)).mean()


def read_covariates(source: Any, names: Sequence[str], year_start: int) -> pd.DataFrame:
    """Return the covariates by year, from a file, a DataFrame, or a Series of the only one."""
    if isinstance(source, str | os.PathLike):
        source = read_record(source, names[0], companions=names[1:])
    if isinstance(source, pd.Series):
        source = source.to_frame(names[0])
    table = with_years(source)
    dated = with_times(table, names[0])
    if dated is None:
        return yearly_means(table, names, table.index)
    return yearly_means(dated, names, year_names(dated.index, year_start))


def warn_of_a_split_year(timeline: Timeline, event: int, year_start: int) -> None:
    """Say which year is meant, since people name one that crosses the New Year in both ways."""
    if year_start == 1 or are_calendar_years(timeline):
        return
    first_year = event - is_named_for_its_end(year_start)
    text = (
        f"the event's year {event} is taken as {month_name[year_start]} {first_year} to "
        f"{month_name[year_start - 1]} {first_year + 1}"
    )
    warn(Note.warning("event_year_split", text, "if that is not when it happened, change `event=`"))


class YearlyClimate(NamedTuple):
    """The covariates in each year of a record, and in the event's own climate.

    Attributes:
        by_year: A column for each covariate, indexed by the record's years. It has NaN where one
            is not known, which matters only if that year has a value.
        now: The covariates in the event's own climate.
    """

    by_year: pd.DataFrame
    now: Float[np.ndarray, " covariates"]

    @classmethod
    def of(
        cls,
        covariates: pd.DataFrame,
        years: Int[np.ndarray, " years"],
        event: int | None,
        at: float | None,
    ) -> Self:
        """Pick the climates of a record and of its event from a table of covariates.

        Args:
            covariates: The covariates by year. They may run beyond the record.
            years: The record's years, in rising order.
            event: The event's year.
            at: The first covariate in the event's climate, in place of that of its year.

        Raises:
            ValueError: If the covariates explain nothing, or the event's are not known.
        """
        now = covariates.reindex([event]).to_numpy(np.float64, copy=True)[0]
        if at is not None:
            now[0] = at
        climate = cls(covariates.reindex(years), now)
        known_years = climate.by_year.dropna().index.to_numpy()
        climate.require_known(known_years if len(known_years) else years)
        climate.require_varying(known_years)
        if np.isnan(now).any():
            raise ValueError(
                f"the covariates lack the event's year {event}; "
                "give a single one's value with `at=`"
            )
        return climate

    @property
    def years(self) -> Int[np.ndarray, " years"]:
        """The record's years, in rising order."""
        return self.by_year.index.to_numpy()

    def require_known(self, years: Int[np.ndarray, " years"]) -> None:
        """Refuse covariates that are missing in any of these years."""
        for name, values in self.by_year.loc[years].items():
            lacking = years[values.isna().to_numpy()]
            if len(lacking):
                raise ValueError(
                    f"the covariate {name} does not span the record: it lacks {len(lacking)} "
                    f"years, such as {list_columns(lacking, _MOST_YEARS_NAMED)}"
                )

    def require_varying(self, years: Int[np.ndarray, " years"]) -> None:
        """Refuse covariates whose slopes cannot be told apart over these years."""
        values = self.by_year.loc[years]
        # The small term keeps a covariate that is always zero from giving NaN.
        anomalies = (values - values.mean()) / (values.abs().max() + 1e-300)
        if np.linalg.matrix_rank(anomalies, _RANK_TOLERANCE) < values.shape[1]:
            raise ValueError(
                "a covariate never changes, or follows from the others, so it explains nothing"
            )
