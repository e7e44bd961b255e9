"""Tables of many stations as arrays: wide, with one column each, or long, with one row a value."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxev.numerics.notes import Note, warn
from jaxev.records.arrangement import MAX_CELLS, earlier_occurrences
from jaxev.records.columns import find_column, list_columns, matching_column, numeric_column
from jaxev.records.containers import Source
from jaxev.records.directions import in_degrees
from jaxev.records.long_tables import SITE_NAME, rows_of_site
from jaxev.records.quality import censoring_of, taken_as_exact
from jaxev.records.reading import read_table
from jaxev.records.rows import Reader, index_by_time
from jaxev.records.screening import set_aside_codes
from jaxev.records.time_finding import is_named
from jaxev.records.times import is_dated, time_columns

if TYPE_CHECKING:
    import xarray as xr

# For each coordinate of a site, the pattern of its column's name, and its units.
_POSITIONS = {"lat": ("lat(itude)?", "degrees_north"), "lon": ("lon(g|gitude)?", "degrees_east")}
# A table in which more of the rows than this repeat a time may be a long one.
_SHARE_OF_REPEATED_TIMES = 0.3
_MAX_SITES_LISTED = 6
_STATISTIC = (
    r"n|count|mean|median|std?|sd|stdev|variance|cv|skew(ness)?|kurtosis|l[_-]?(cv|skew\w*|kurt\w*)"
    r"|l_[1-5]|t_[2-5]|tau_?[2-5]|lat(itude)?|lon(g|gitude)?|elev(ation)?|area"
)
_LEAST_STATISTICS = 3


def site_columns(
    table: pd.DataFrame, sites: Sequence[Hashable], time: str | None, **options: Any
) -> pd.DataFrame:
    """Read the sites' columns of a wide table as numbers, and clear their missing-value codes.

    Args:
        table: The rows as they were read. Its sites' columns are turned into numbers in place.
        sites: The columns that may be sites. Any that holds only text is left out.
        time: The column of times, several with commas between, "none", or None to find them.
        **options: `date_order`, `missing` and `keep`, as for `read_record`. Others are ignored.

    Returns:
        One column for each site, and the rows that have any entry in them, indexed by any times.

    Raises:
        ValueError: If no column holds numbers, or a value or a time cannot be read.
    """
    sites = [name for name in sites if not _is_all_text(table[name])]
    if not sites:
        raise ValueError("no column holds numbers")
    for name in sites:
        table[name] = numeric_column(table, name)
    table.attrs["time"] = time_columns(table, time)
    rows = index_by_time(table, sites, time, options.get("date_order"))[sites]

    # The sites are judged together, since one short column says little about what is usual.
    pooled = pd.DataFrame({"the table": rows.to_numpy().ravel()})
    missing = options.get("missing", ())
    keep = options.get("keep", ())
    notes: list[Note] = []
    set_aside_codes(pooled, ["the table"], missing, keep, notes, usual_codes_only=True)
    warn(*notes)
    return pd.DataFrame(pooled.to_numpy().reshape(rows.shape), rows.index, rows.columns)


def _is_all_text(column: pd.Series) -> bool:
    """Whether a column has entries but no number, as one of labels or remarks does."""
    if column.isna().all():
        return False
    return pd.to_numeric(column, errors="coerce").isna().all()


def refuse_a_long_table(
    table: pd.DataFrame, stations: Iterable[Hashable], clocks: list[Hashable]
) -> None:
    """Refuse to take a table as wide if one of its columns seems to name each row's site.

    Args:
        table: The rows as they were read.
        stations: The columns that would be taken for sites.
        clocks: The columns of time.

    Raises:
        ValueError: If a column has a few labels that repeat, and either it is named like one of
            sites, or it holds words and many of the times repeat.
    """
    times_repeat = bool(clocks) and table.duplicated(clocks).mean() > _SHARE_OF_REPEATED_TIMES
    for name in stations:
        labels = table[name].dropna()
        holds_words = labels.dtype.kind not in "fiu" and _is_all_text(labels)
        may_name_sites = is_named(name, SITE_NAME) or (holds_words and times_repeat)
        if may_name_sites and 1 < labels.nunique() <= len(labels) / 2:
            raise ValueError(
                f"column {name!r} seems to name each row's site; for a table with one row a value, "
                f'use `site="{name}"` and `value=`, or for runs of an ensemble `members="{name}"`'
            )


def refuse_a_table_of_statistics(columns: Iterable[Hashable]) -> None:
    """Refuse to take each column for a site, if several are named as statistics of sites are."""
    statistics = [name for name in columns if is_named(name, _STATISTIC)]
    if len(statistics) >= _LEAST_STATISTICS:
        raise ValueError(
            f"the columns {list_columns(statistics)} seem to hold statistics of each row's site, "
            "where a column for each site is expected; jaxev regional takes a table of L-moments "
            "with the columns n, mean (or l_1), t (or l_2), t_3 and t_4"
        )


def from_wide_table(
    source: Source, name: str | None, time: str | None, *, sheet: str | None = None, **options: Any
) -> "xr.DataArray":
    """Read a table that has one column for each site.

    Args:
        source: The file.
        name: The name to give the array; by default "value".
        time: The column of times, several with commas between, "none", or None to find them.
        sheet: The sheet to read from a workbook.
        **options: `decimal`, `date_order`, `missing`, `keep`, `members` and `site`, as for
            `read_record`.

    Returns:
        An array of shape (time, station). If the table has no times, its rows are numbered. Any
        column of members is a coordinate along time.

    Raises:
        ValueError: If the table seems to be long, or its values or its times cannot be read.
    """
    import xarray as xr

    table = _rows_to_read(source, options.get("decimal"), sheet, options.get("site"))
    time_names = time_columns(table, time)
    stations = table.columns.drop(time_names)
    if not time_names:
        refuse_a_table_of_statistics(stations)
    member_column = _member_column(stations, options.get("members"))
    if member_column:
        stations = stations.drop(member_column)
    else:
        refuse_a_long_table(table, stations, time_names)
    rows = site_columns(table, list(stations), time, **options)
    if name is not None and len(stations) > 1 and matching_column(stations, name) is not None:
        text = f"`value=` only names the variable, and does not pick the column {name!r}"
        warn(Note.warning("value_picks_no_site", text, "every column is taken as a site"))

    coords: dict[Hashable, Any] = {}
    if member_column:
        # Only the sites count: a row that has nothing but a remark has been dropped.
        is_filled = table[rows.columns].notna().any(axis=1)
        coords[member_column] = ("time", table[member_column][is_filled].to_numpy())
    coords["time"] = rows.index.to_numpy() if is_dated(rows.index) else np.arange(len(rows))
    coords["station"] = np.array(rows.columns, dtype=object)
    values = rows.to_numpy(np.float64)
    return xr.DataArray(values, coords, ("time", "station"), name=name or "value")


def _rows_to_read(
    source: Source, decimal: str | None, sheet: str | None, site: str | None
) -> pd.DataFrame:
    """A file's table; or the rows of one site in it, without the column that names them."""
    if site is None:
        return read_table(source, decimal, sheet=sheet)
    label = site.partition("=")[0]
    table = rows_of_site(read_table(source, decimal, sheet=sheet, labels=[label]), site)
    if table.empty:
        raise ValueError(f"no row has {site}")
    return table.drop(columns=find_column(table, label))


def _member_column(columns: pd.Index, members: str | None) -> Hashable | None:
    if not members:
        return None
    return matching_column(columns, members)


def from_long_tables(
    sources: Sequence[Source],
    value: str | None,
    site: str,
    direction: str | None = None,
    covariate: str | None = None,
    *,
    sheet: str | None = None,
    **options: Any,
) -> dict[str, "xr.DataArray"]:
    """Read tables that have one row for each value, and a column that names its site.

    Args:
        sources: The files.
        value: The column to analyse, or None if there is only one choice.
        site: The column that names the sites. They keep their order, and their names as text.
        direction: A column of directions. Compass points are turned into degrees.
        covariate: A column with a covariate.
        sheet: The sheet to read from a workbook.
        **options: Further arguments of `read_record`.

    Returns:
        Arrays of shape (time, site) under "values", and under "direction" and "covariate" if
        these are named. A covariate that is the same at all sites has shape (time,).

    Raises:
        ValueError: If the files cannot be read, a value has no site, or the arrays would have
            more than `MAX_CELLS` cells.
    """
    companions = companion_names(direction, covariate)
    reader = Reader(
        value=value, labels=[site], companions=companions.values(), sheet=sheet, **options
    )
    rows = reader.read(sources)
    censored_count = np.count_nonzero(censoring_of(rows, rows.columns[0]))
    if censored_count:
        warn(taken_as_exact(int(censored_count)))
    layout = _Layout.of(rows, find_column(rows, site), options.get("members"))

    columns = {"values": rows.columns[0]}
    for role, name in companions.items():
        columns[role] = find_column(rows, name)
    return {role: _array_for_role(rows, column, role, layout) for role, column in columns.items()}


def companion_names(direction: str | None, covariate: str | None) -> dict[str, str]:
    """The names of the variables to read beside the values, under "direction" and "covariate"."""
    names = {}
    if direction:
        names["direction"] = direction
    if covariate:
        names["covariate"] = covariate
    return names


class _Layout(NamedTuple):
    """Where each row of a long table goes in an array of shape (time, site).

    Attributes:
        time_of_row: Each row's position along time.
        site_of_row: Each row's position along the sites.
        shape: The shape of the array.
        site_dim: The name of the sites' dimension.
        coords: The coordinates of the array, as xarray takes them.
    """

    time_of_row: Int[np.ndarray, " rows"]
    site_of_row: Int[np.ndarray, " rows"]
    shape: tuple[int, int]
    site_dim: str
    coords: dict[Hashable, Any]

    @classmethod
    def of(cls, rows: pd.DataFrame, site_column: Hashable, members: str | None) -> "_Layout":
        site_of_row, site_names = _number_sites(rows[site_column])
        unnamed_count = (site_of_row < 0).sum()
        if unnamed_count or not len(rows):
            raise ValueError(
                f"{unnamed_count:,} of the {len(rows):,} values have no {site_column!r}"
            )

        time_labels: dict[Hashable, pd.Index] = {}
        if is_dated(rows.index):
            time_labels["time"] = rows.index
        member_column = _member_column(rows.columns, members)
        if member_column:
            time_labels[member_column] = pd.Index(rows[member_column])
        time_of_row, first_rows = _number_times(time_labels.values(), site_of_row)
        time_count = len(first_rows)
        site_count = len(site_names)
        if time_count * site_count > MAX_CELLS:
            raise ValueError(
                f"{site_count:,} sites at {time_count:,} distinct times are beyond the limit of "
                f"{MAX_CELLS:,} cells; split the table by site"
            )

        site_dim = _site_dim(str(site_column))
        coords: dict[Hashable, Any] = {
            "time": np.arange(time_count),
            site_dim: np.array(site_names, object),
        }
        for name, labels in time_labels.items():
            coords[name] = ("time", labels.to_numpy()[first_rows])
        coords.update(_position_coords(rows, site_of_row, site_dim))
        return cls(time_of_row, site_of_row, (time_count, site_count), site_dim, coords)

    def spread(self, column: pd.Series, name: Hashable) -> "xr.DataArray":
        """A column as an array of shape (time, site), with NaN where there is no row."""
        import xarray as xr

        cells = np.full(self.shape, np.nan)
        cells[self.time_of_row, self.site_of_row] = column.to_numpy(np.float64, na_value=np.nan)
        return xr.DataArray(cells, self.coords, ("time", self.site_dim), name)


def _number_sites(labels: pd.Series) -> tuple[Int[np.ndarray, " rows"], pd.Index]:
    """The number of each row's site, or -1 if it has none; and the sites' names.

    Names that differ only in their Unicode form are one site. Names that differ only in letter
    case or a final full stop are kept apart, with a warning.
    """
    spelling_of_row, spellings = pd.factorize(labels)
    normalised = pd.Index([unicodedata.normalize("NFKC", str(name)) for name in spellings])
    site_of_spelling, names = pd.factorize(normalised)
    plain_names = pd.Index([name.casefold().rstrip(".") for name in names])
    similar_names = names[plain_names.duplicated(keep=False)]
    if len(similar_names):
        listed = list_columns(similar_names, _MAX_SITES_LISTED)
        text = f"the sites {listed} have nearly the same names, and are kept apart"
        warn(Note.warning("similar_site_names", text))
    # A missing label has the spelling -1, and so picks the -1 that is appended.
    return np.append(site_of_spelling, -1)[spelling_of_row], names


def _number_times(
    time_labels: Iterable[pd.Index], site_of_row: Int[np.ndarray, " rows"]
) -> tuple[Int[np.ndarray, " rows"], Int[np.ndarray, " time"]]:
    """Each row's position on a time axis that all sites share; and the first row at each position.

    The axis is in order of the labels, which are any times and members. A site's rows that have
    the same labels take successive positions, so that none is overwritten.
    """
    codes = [pd.factorize(labels, sort=True, use_na_sentinel=False)[0] for labels in time_labels]
    codes.append(earlier_occurrences(site_of_row, *codes))
    combined = np.ravel_multi_index(codes, [code.max() + 1 for code in codes])
    _, first_rows, time_of_row = np.unique(combined, return_index=True, return_inverse=True)
    return time_of_row, first_rows


def _site_dim(site_column: str) -> str:
    """The name of the sites' dimension: their column's, if that is a plain identifier."""
    if site_column != "time" and re.fullmatch(r"[A-Za-z]\w*", site_column, re.ASCII):
        return site_column
    return "station"


def _position_coords(
    rows: pd.DataFrame, site_of_row: Int[np.ndarray, " rows"], site_dim: str
) -> dict[Hashable, tuple[str, np.ndarray, dict[str, str]]]:
    """Each site's "lat" and "lon", from the first of its rows that gives them."""
    coords: dict[Hashable, tuple[str, np.ndarray, dict[str, str]]] = {}
    for coordinate, (pattern, units) in _POSITIONS.items():
        for name in rows.columns[1:]:
            if is_named(name, pattern) and rows[name].dtype.kind in "fiu":
                degrees = rows[name].groupby(site_of_row).first().to_numpy(np.float64)
                coords[coordinate] = (site_dim, degrees, {"units": units})
                break
    return coords


def _array_for_role(
    rows: pd.DataFrame, column: Hashable, role: str, layout: _Layout
) -> "xr.DataArray":
    """A column of a long table as the array of "values", of "direction" or of "covariate"."""
    units = rows.attrs["units"].get(column)
    if role == "direction" and rows[column].dtype.kind not in "fiu":
        return layout.spread(in_degrees(rows[column], units), column)
    data = layout.spread(numeric_column(rows, column), column)
    if units is not None:
        data.attrs["units"] = units
    data.attrs.update(rows.attrs["described"].get(column, {}))
    if role == "covariate":
        highest = data.max(layout.site_dim)
        is_shared = highest.equals(data.min(layout.site_dim))
        if is_shared:
            return highest
    return data
