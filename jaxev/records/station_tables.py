"""Tables of many stations as arrays: wide, with one column each, or long, with one row a value."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxev.numerics.notes import Note, warn
from jaxev.records.arrangement import MAX_CELLS, earlier_occurrences
from jaxev.records.columns import find_column, list_columns, matching_column, numeric_column
from jaxev.records.containers import Source
from jaxev.records.long_tables import SITE_NAME
from jaxev.records.reading import read_table
from jaxev.records.rows import Reader, index_by_time
from jaxev.records.screening import set_aside_codes
from jaxev.records.time_finding import is_named
from jaxev.records.times import is_dated, time_columns
from jaxev.records.units import in_degrees

_PLACES = {"lat": ("lat(itude)?", "degrees_north"), "lon": ("lon(g|gitude)?", "degrees_east")}


def site_columns(
    table: pd.DataFrame, sites: list[Any], time: str | None, **options: Any
) -> pd.DataFrame:
    """The columns of the sites as numbers, without missing-value codes, and indexed by any times."""
    # A column with no number in it holds labels or remarks, not a site.
    sites = [
        x
        for x in sites
        if table[x].isna().all() or pd.to_numeric(table[x], errors="coerce").notna().any()
    ]
    if not sites:
        raise ValueError("no column holds numbers")
    for name in sites:
        table[name] = numeric_column(table, name)
    table.attrs["time"] = time_columns(table, time)
    rows = index_by_time(table, sites, time, options.get("date_order"))[sites]
    # The sites are judged together, since one short column says little about what is usual.
    together, notes = pd.DataFrame({"the table": rows.to_numpy().ravel()}), list[Note]()
    set_aside_codes(
        together, ["the table"], options.get("missing", ()), options.get("keep", ()), notes
    )
    warn(*notes)
    return pd.DataFrame(together.to_numpy().reshape(rows.shape), rows.index, rows.columns)


def refuse_a_long_table(table: pd.DataFrame, stations: Any, clocks: list[Any]) -> None:
    timed = bool(clocks) and table.duplicated(clocks).mean() > 0.3
    for name in stations:
        labels = table[name].dropna()
        words = (
            labels.dtype.kind not in "fiu" and pd.to_numeric(labels, errors="coerce").isna().all()
        )
        if (is_named(name, SITE_NAME) or (words and timed)) and 1 < labels.nunique() <= len(
            labels
        ) / 2:
            raise ValueError(
                f"column {name!r} seems to name each row's site; for a table with one row a value, "
                f'use `site="{name}"` and `value=`, or for runs of an ensemble `members="{name}"`'
            )


def from_wide_table(
    source: Source, name: str | None, time: str | None, *, sheet: str | None = None, **options: Any
) -> Any:
    import xarray as xr

    table = read_table(source, options.get("decimal"), sheet=sheet)
    clocks = time_columns(table, time)
    stations, coords = table.columns.drop(clocks), dict[str, Any]()
    if options.get("members") and (runs := matching_column(stations, options["members"])):
        stations = stations.drop(runs)
        coords[runs] = "time", table[runs][table[stations].notna().any(axis=1)].to_numpy()
    else:
        refuse_a_long_table(table, stations, clocks)
    rows = site_columns(table, list(stations), time, **options)
    coords["time"] = rows.index.to_numpy() if is_dated(rows.index) else np.arange(len(rows))
    coords["station"] = np.array(rows.columns, dtype=object)
    return xr.DataArray(
        rows.to_numpy(np.float64), coords, ("time", "station"), name=name or "value"
    )


def _number_sites(labels: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Names that only differ in their encoding are one site. Any that nearly match are pointed out."""
    station, written = pd.factorize(labels)
    same, names = pd.factorize(pd.Index([unicodedata.normalize("NFKC", str(x)) for x in written]))
    plain = pd.Index([name.casefold().rstrip(".") for name in names])
    if len(alike := names[plain.duplicated(keep=False)]):
        text = f"the sites {list_columns(alike, 6)} have nearly the same names, and are kept apart"
        warn(Note.warning("similar_site_names", text))
    return np.append(same, -1)[station], names


def from_long_tables(
    sources: Sequence[Source],
    value: str | None,
    site: str,
    direction: str | None = None,
    covariate: str | None = None,
    *,
    sheet: str | None = None,
    **options: Any,
) -> dict[str, Any]:
    """The "values", and any "direction" or "covariate". Sites keep their order, and their names as text."""
    import xarray as xr

    others = {key: x for key, x in (("direction", direction), ("covariate", covariate)) if x}
    rows = Reader(
        value=value, labels=[site], companions=others.values(), sheet=sheet, **options
    ).read(sources)
    site, units = find_column(rows, site), rows.attrs["units"]
    station, names = _number_sites(rows[site])
    if (station < 0).any() or not len(rows):
        raise ValueError(f"{(station < 0).sum():,} of the {len(rows):,} values have no {site!r}")
    keys = {"time": rows.index} if is_dated(rows.index) else {}
    if options.get("members") and (runs := matching_column(rows.columns, options["members"])):
        keys[runs] = pd.Index(rows[runs])
    codes = [pd.factorize(x, sort=True, use_na_sentinel=False)[0] for x in keys.values()]
    codes.append(earlier_occurrences(station, *codes))
    cells = np.ravel_multi_index(codes, [x.max() + 1 for x in codes])
    _, first, item = np.unique(cells, return_index=True, return_inverse=True)
    if len(first) * len(names) > MAX_CELLS:
        raise ValueError(
            f"{len(names):,} sites at {len(first):,} distinct times are beyond the limit of "
            f"{MAX_CELLS:,} cells; split the table by site"
        )
    dim = site if re.fullmatch(r"[A-Za-z]\w*", site, re.A) and site != "time" else "station"
    coords: dict[str, Any] = {"time": np.arange(len(first)), dim: np.array(names, object)}
    coords |= {name: ("time", x.to_numpy()[first]) for name, x in keys.items()}
    for place, (pattern, degrees) in _PLACES.items():
        for name in [
            x for x in rows.columns[1:] if is_named(x, pattern) and rows[x].dtype.kind in "fiu"
        ][:1]:
            coords[place] = (
                dim,
                rows[name].groupby(station).first().to_numpy(np.float64),
                {"units": degrees},
            )

    def spread(key: str, name: Any) -> Any:
        column = (
            in_degrees(rows[name], units.get(name))
            if key == "direction"
            else numeric_column(rows, name)
        )
        table = np.full((len(first), len(names)), np.nan)
        table[item, station] = column.to_numpy(np.float64, na_value=np.nan)
        attrs = {"units": units[name]} if name in units and key != "direction" else {}
        data = xr.DataArray(table, coords, ("time", dim), name, attrs)
        shared = key == "covariate" and data.max(dim).equals(data.min(dim))
        return data.max(dim) if shared else data

    columns = {"values": rows.columns[0]} | {key: find_column(rows, x) for key, x in others.items()}
    return {key: spread(key, name) for key, name in columns.items()}
