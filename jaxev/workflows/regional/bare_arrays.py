"""Whether an array or a table of many sites is the right way round."""

import numpy as np
import pandas as pd

from jaxev.numerics.notes import Note, warn
from jaxev.numerics.sample_axis import is_time_axis
from jaxev.records.columns import matching_column, numeric_column
from jaxev.records.station_tables import refuse_a_table_of_statistics
from jaxev.spatial.regions.members import YearlyMaxima

# Shared storms can give the years most of the variance, but seldom this spread in log size.
_SPREAD_OF_SITES = 0.3
# Shares of the variance that lie between columns.
_DOUBTFUL_SHARE = 0.15
_WRONG_SHARE = 0.6


def with_a_column_a_site(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of sites as numbers, with any column of years as its index.

    Raises:
        ValueError: If its columns seem to be years or statistics, or do not hold numbers.
    """
    refuse_a_table_of_statistics(table.columns)
    year_column = matching_column(table.columns, "year")
    if year_column is not None:
        table = table.set_index(year_column)
    if is_time_axis(table.columns) and not is_time_axis(table.index) and len(table.columns) > 1:
        raise ValueError(
            "the table's columns seem to be years, where a column for each site is expected; "
            "transpose it, or if they are sites, index the rows by year"
        )
    values = np.column_stack([numeric_column(table, name) for name in table])
    return pd.DataFrame(values, table.index, table.columns)


def check_rows_are_sites(maxima: YearlyMaxima) -> None:
    """Warn of an array that may be transposed, and refuse one that plainly is.

    It can be told because only sites differ in size by large factors.
    """
    with np.errstate(all="ignore"):
        logs = np.ma.masked_invalid(np.log(maxima))
    if min(logs.shape) < 2 or logs.count() < 4 or not logs.var() > 0:
        return
    between_rows = _share_between_rows(logs)
    between_columns = _share_between_rows(logs.T)
    if between_columns < max(_DOUBTFUL_SHARE, 2 * between_rows):
        return
    if np.sqrt(between_columns * logs.var()) < _SPREAD_OF_SITES:
        return
    note = Note.serious(
        "may_be_transposed",
        f"each of the array's {len(maxima)} rows is taken as a site, but its columns differ in "
        "size far more than its rows, as if they were the sites",
        "if so, transpose it. A DataFrame with a column for each site leaves no doubt",
    )
    if between_columns > _WRONG_SHARE:
        raise ValueError(note.message)
    warn(note)


def _share_between_rows(logs: np.ma.MaskedArray) -> float:
    """Return the share of the variance that lies between rows, beyond what chance gives."""
    within_rows = logs.var(axis=1, ddof=1).mean()
    if within_rows is np.ma.masked:
        return 0.0
    return float(1 - within_rows / logs.var(ddof=1))
