"""What a file says of its own values: valid ranges, fill values, quality flags and versions."""

import re
from typing import Any

import numpy as np
import pandas as pd

from jaxev.records.columns import matching_column

# NetCDF writes these where nothing was written, unless a variable names its own.
DEFAULT_FILL = 9.969209968386869e36
_INTEGER_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_BAD = re.compile(r"bad|fail|suspect|reject|invalid|erroneous|questionable|doubtful|missing", re.I)
# The scales of OceanSITES, SeaDataNet and QARTOD agree on these.
_BAD_NUMBERS, _FLAG_ENDINGS = (3, 4, 9), ("_QC", " QC", "_qc_agg", "_flag", " flag", "_quality")
_VERSIONS = ("expver",)
_COUNTS_OF_A_PACKED_RANGE = 1000
FLAGGED, OUT_OF_RANGE, UNWRITTEN = "flagged bad", "outside the valid range", "never written"


def flagged_rows(table: pd.DataFrame, column: Any) -> np.ndarray | None:
    """Where a column such as `hs_QC` says that the value is bad."""
    base = re.sub(r"\s*[(\[].*", "", str(column))
    names = (matching_column(table.columns, base + ending) for ending in _FLAG_ENDINGS)
    if (name := next((x for x in names if x is not None), None)) is None:
        return None
    flags = table[name]
    if flags.dtype.kind not in "fiu":
        return (
            flags.astype("string")
            .str.contains(_BAD.pattern, case=False)
            .fillna(False)
            .to_numpy(bool)
        )
    known = flags[table[column].notna()].dropna()
    on_that_scale = known.isin(range(10)).all() and known.isin((0, 1, 2)).mean() > 0.5
    return flags.isin(_BAD_NUMBERS).to_numpy() if on_that_scale else None


def _is_flag(variable: Any) -> bool:
    return "flag_meanings" in variable.attrs or str(variable.name).lower().endswith("_qc")


def flag_names(data: Any, available: Any) -> list[str]:
    """The variables, of a Dataset or of coordinates, that hold the quality of `data`."""
    listed = str(data.attrs.get("ancillary_variables", "")).replace(",", " ").split()
    names = dict.fromkeys([*listed, f"{data.name}_QC", f"{data.name}_qc"])
    return [
        name
        for name in names
        if name in available
        and _is_flag(available[name])
        and set(available[name].dims) <= set(data.dims)
    ]


def _numbers(attribute: Any) -> np.ndarray:
    if isinstance(attribute, str):
        return np.array(re.findall(r"-?[\d.]+(?:[eE][-+]?\d+)?", attribute), np.float64)
    return np.atleast_1d(attribute)


def _flagged(flags: Any) -> Any:
    meanings = str(flags.attrs.get("flag_meanings", "")).split()
    for key in ("flag_values", "flag_masks"):
        if len(numbers := _numbers(flags.attrs.get(key, []))) == len(meanings) > 0:
            bad = [
                int(x) for x, meaning in zip(numbers, meanings, strict=True) if _BAD.search(meaning)
            ]
            break
    else:
        key, bad = "flag_values", list(_BAD_NUMBERS)
    if flags.dtype.kind not in "fiu":
        return flags.astype(str).isin([str(x) for x in bad])
    if key == "flag_masks":
        return flags.fillna(0).astype(np.int64) & int(np.bitwise_or.reduce([0, *bad])) != 0
    return flags.isin(bad)


def _packing(data: Any) -> tuple[np.dtype, float, float]:
    stored = np.dtype(data.encoding.get("dtype", data.dtype))
    return (
        stored,
        float(data.encoding.get("scale_factor", 1)),
        float(data.encoding.get("add_offset", 0)),
    )


def valid_range(data: Any) -> tuple[float, float]:
    """In the values' own units. CF gives it in packed units, though not every file obeys."""
    given = _numbers(data.attrs.get("valid_range", []))
    ends = [
        given[i : i + 1] if len(given) == 2 else _numbers(data.attrs.get(key, []))
        for i, key in enumerate(("valid_min", "valid_max"))
    ]
    low, high = (
        float(x[0]) if len(x) else side * np.inf for x, side in zip(ends, (-1, 1), strict=True)
    )
    stored, scale, offset = _packing(data)
    if not len(stated := np.concatenate([x for x in ends if len(x)] or ends)):
        return low, high
    packed = stated.dtype == stored
    if stored.kind in "iu" and not packed and not (stated % 1).any():
        fits = np.iinfo(stored).min <= stated.min() and stated.max() <= np.iinfo(stored).max
        packed = fits and np.ptp(np.append(stated, 0)) > _COUNTS_OF_A_PACKED_RANGE
    if packed:
        low, high = sorted((low * scale + offset, high * scale + offset))
    slack = 0.25 * abs(scale) if stored.kind in "iu" else 0
    return low - slack - 2e-7 * abs(low), high + slack + 2e-7 * abs(high)


def declared_bad(data: Any, keep_flagged: bool = False) -> dict[str, Any]:
    """For each reason that a DataArray gives, where it applies. Flags come as its coordinates."""
    found, (stored, scale, offset) = {}, _packing(data)
    fill = _INTEGER_FILLS.get(stored.str[1:])
    if fill is not None and "dtype" in data.encoding and data.encoding.get("_FillValue") is None:
        found[UNWRITTEN] = abs(data - (fill * scale + offset)) <= max(
            abs(scale) / 4, 1e-7 * abs(fill * scale)
        )
    if keep_flagged:
        return found
    if np.isfinite(ends := valid_range(data)).any():
        found[OUT_OF_RANGE] = (data < ends[0]) | (data > ends[1])
    for name in flag_names(data, data.coords):
        found[FLAGGED] = found.get(FLAGGED, False) | (_flagged(data[name]) & data.notnull())
    return found


def as_measurements(data: Any) -> Any:
    """xarray turns a variable in seconds or days into durations; this turns it back."""
    if data.dtype.kind != "m":
        return data
    units = str(data.encoding.get("units", "seconds"))
    return (data / pd.Timedelta(1, units).to_timedelta64()).assign_attrs(data.attrs, units=units)


def version_dims(data: Any) -> list[str]:
    return [dim for dim in data.dims if str(dim).lower() in _VERSIONS]


def first_valid(data: Any, dim: str) -> Any:
    """Along a dimension of alternatives, the first that has a value."""
    merged = data.isel({dim: 0}, drop=True)
    for i in range(1, data.sizes[dim]):
        merged = merged.where(
            merged.notnull() & (merged != DEFAULT_FILL), data.isel({dim: i}, drop=True)
        )
    return merged


def obey(data: Any, keep_flagged: bool = False) -> Any:
    """A DataArray with its versions merged, and `DEFAULT_FILL` for each value that is declared bad.

    Screening sets that value aside, and counts it.
    """
    found, flags = as_measurements(data), flag_names(data, data.coords)
    for bad in declared_bad(found, keep_flagged).values():
        found = found.astype(np.result_type(found.dtype, np.float32)).where(~bad, DEFAULT_FILL)
    found = found.drop_vars(flags)
    for dim in version_dims(found):
        found = first_valid(found, dim)
    return found
