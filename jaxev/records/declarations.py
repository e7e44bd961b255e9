"""What a file declares about its values: valid ranges, fill values, quality flags and versions."""

import re
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxev.numerics.notes import Note, warn

if TYPE_CHECKING:
    import xarray as xr

# The reasons for which a value is set aside, as they are shown to the user.
FLAGGED = "flagged bad"
OUT_OF_RANGE = "outside the valid range"
UNWRITTEN = "never written"

# NetCDF writes these where nothing was written, unless a variable names its own.
DEFAULT_FILL = 9.969209968386869e36
_INTEGER_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}

BAD_WORDS = (
    r"bad|fail|suspect|suspicious|reject|invalid|erroneous|questionable|doubtful|dubious|missing"
    r"|wrong|spike|incorrect|improbable|implausible|unreliable|unusable|null|not (?:be )?use"
    r"|don't use|exclude|discard|accumulated"
)
_SAYS_BAD = re.compile(rf"(?<!no )(?<!not )\b(?:{BAD_WORDS})", re.I)
_SAYS_GOOD = re.compile(r"\W*(good|correct|valid|pass(ed)?|no|not (?!(be )?use)\w+)\b", re.I)
# The scales of OceanSITES, SeaDataNet and QARTOD agree on these.
BAD_FLAGS = (3, 4, 9)
# ERA5 holds its final and its preliminary data along this dimension.
_VERSION_DIMS = ("expver",)
# Of more values than this that are backed by Dask, only the first chunk is held to the range.
_MOST_VALUES_JUDGED = 2**24
_RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")
# A value carries on from the valid ones if it is within this share of their range of them.
_NEAR_THE_VALID_VALUES = 0.2
# A valid range of whole numbers that is wider than this is taken to be in packed units.
_NARROWEST_PACKED_RANGE = 1000
# Unpacked values are compared within a share of the packing's step, and float32's relative error.
_STEP_TOLERANCE = 0.25
_FLOAT32_TOLERANCE = 1e-7


class _Packing(NamedTuple):
    """How a variable is stored: each value is `stored * scale + offset`."""

    dtype: np.dtype
    scale: float
    offset: float

    @classmethod
    def of(cls, data: "xr.DataArray") -> "_Packing":
        return cls(
            dtype=np.dtype(data.encoding.get("dtype", data.dtype)),
            scale=float(data.encoding.get("scale_factor", 1)),
            offset=float(data.encoding.get("add_offset", 0)),
        )

    @property
    def is_integer(self) -> bool:
        return self.dtype.kind in "iu"

    def unpack(self, stored: float) -> float:
        return stored * self.scale + self.offset


def means_bad(meaning: str) -> bool:
    """Whether a flag's meaning, such as "probably_bad_data", is that the value is not to be used."""
    words = meaning.replace("_", " ")
    return bool(_SAYS_BAD.search(words)) and not _SAYS_GOOD.match(words)


def apply_cf_masks(data: "xr.DataArray", keep_flagged: bool = False) -> "xr.DataArray":
    """Mask what a DataArray declares bad by the CF conventions, and merge its versions.

    Each bad value becomes `DEFAULT_FILL` and not NaN, so that screening can count it. The flags
    are read from the array's coordinates, and then dropped.

    Args:
        data: A variable with the attributes and the encoding that its file gave it.
        keep_flagged: Keep the values that are flagged bad or lie outside the valid range.

    Returns:
        The masked variable, without its flags or any dimension of versions.
    """
    flags = flag_names(data, data.coords)
    masked = as_measurements(data)
    for is_bad in declared_bad(masked, keep_flagged).values():
        as_floats = masked.astype(np.result_type(masked.dtype, np.float32))
        masked = as_floats.where(~is_bad, DEFAULT_FILL)
    masked = masked.drop_vars(flags)
    for dim in version_dims(masked):
        masked = first_valid(masked, dim)
    return masked


def masked_in_memory(data: "xr.DataArray", keep_flagged: bool = False) -> "xr.DataArray":
    """`apply_cf_masks`, for a whole array that a user may have worked on since it was read."""
    if not keep_flagged:
        data = without_stale_range(data)
    return apply_cf_masks(data, keep_flagged)


def declared_bad(data: "xr.DataArray", keep_flagged: bool = False) -> dict[str, "xr.DataArray"]:
    """Where a DataArray's values are `UNWRITTEN`, `OUT_OF_RANGE` or `FLAGGED`, by reason.

    Args:
        data: A variable, with any quality flags among its coordinates.
        keep_flagged: Look only for values that were never written.

    Returns:
        A boolean mask for each reason that the variable declares. The masks may overlap.
    """
    masks = {}
    is_unwritten = _is_integer_fill(data)
    if is_unwritten is not None:
        masks[UNWRITTEN] = is_unwritten
    if keep_flagged:
        return masks
    low, high = valid_range(data)
    if np.isfinite(low) or np.isfinite(high):
        masks[OUT_OF_RANGE] = (data < low) | (data > high)
    for name in flag_names(data, data.coords):
        is_flagged = _is_bad_flag(data[name]) & data.notnull()
        masks[FLAGGED] = masks.get(FLAGGED, False) | is_flagged
    return masks


def _is_integer_fill(data: "xr.DataArray") -> "xr.DataArray | None":
    """Where stored integers are NetCDF's default fill; or None if that fill does not apply."""
    if "dtype" not in data.encoding or data.encoding.get("_FillValue") is not None:
        return None
    packing = _Packing.of(data)
    fill = _INTEGER_FILLS.get(f"{packing.dtype.kind}{packing.dtype.itemsize}")
    if fill is None:
        return None
    tolerance = max(
        _STEP_TOLERANCE * abs(packing.scale), _FLOAT32_TOLERANCE * abs(fill * packing.scale)
    )
    return abs(data - packing.unpack(fill)) <= tolerance


def valid_range(data: "xr.DataArray") -> tuple[float, float]:
    """The least and the greatest valid value in the data's units, widened for rounding."""
    declared_range = _attribute_numbers(data.attrs.get("valid_range", []))
    if len(declared_range) == 2:
        minimum = declared_range[:1]
        maximum = declared_range[1:]
    else:
        minimum = _attribute_numbers(data.attrs.get("valid_min", []))
        maximum = _attribute_numbers(data.attrs.get("valid_max", []))
    low = float(minimum[0]) if len(minimum) else -np.inf
    high = float(maximum[0]) if len(maximum) else np.inf
    # An empty array is left out, since it would change the type of the others.
    declared = [limit for limit in (minimum, maximum) if len(limit)]
    if not declared:
        return low, high

    packing = _Packing.of(data)
    if _are_packed_limits(np.concatenate(declared), packing):
        low, high = sorted((packing.unpack(low), packing.unpack(high)))
    slack = _STEP_TOLERANCE * abs(packing.scale) if packing.is_integer else 0
    # Both a limit and a value may have been rounded to float32.
    rounding = 2 * _FLOAT32_TOLERANCE
    return low - slack - rounding * abs(low), high + slack + rounding * abs(high)


def _are_packed_limits(limits: np.ndarray, packing: _Packing) -> bool:
    """Whether valid limits are in packed units, as CF requires but not every file does."""
    if limits.dtype == packing.dtype:
        return True
    if not packing.is_integer or (limits % 1).any():
        return False
    storable = np.iinfo(packing.dtype)
    if not (storable.min <= limits.min() and limits.max() <= storable.max):
        return False
    return bool(np.ptp(np.append(limits, 0)) > _NARROWEST_PACKED_RANGE)


def _attribute_numbers(attribute: ArrayLike) -> np.ndarray:
    """The numbers in an attribute, which some files write as text."""
    if isinstance(attribute, str):
        return np.array(re.findall(r"-?[\d.]+(?:[eE][-+]?\d+)?", attribute), np.float64)
    return np.atleast_1d(attribute)


def flag_names(data: "xr.DataArray", available: Mapping[Hashable, "xr.DataArray"]) -> list[str]:
    """The names of the `available` variables or coordinates that hold the quality of `data`."""
    ancillary = str(data.attrs.get("ancillary_variables", "")).replace(",", " ").split()
    names = []
    for name in dict.fromkeys([*ancillary, f"{data.name}_QC", f"{data.name}_qc"]):
        if name not in available:
            continue
        variable = available[name]
        is_flag = "flag_meanings" in variable.attrs or str(variable.name).lower().endswith("_qc")
        if is_flag and set(variable.dims) <= set(data.dims):
            names.append(name)
    return names


def _is_bad_flag(flags: "xr.DataArray") -> "xr.DataArray":
    """Where a variable of quality flags says that the value is bad, as in section 3.5 of CF."""
    meanings = str(flags.attrs.get("flag_meanings", "")).split()
    values = _numbers_of_bad_meanings(flags.attrs.get("flag_values", []), meanings)
    masks = _numbers_of_bad_meanings(flags.attrs.get("flag_masks", []), meanings)
    if masks is None or flags.dtype.kind not in "fiu":
        bad_values = list(BAD_FLAGS) if values is None else values
        if flags.dtype.kind in "fiu":
            return flags.isin(bad_values)
        return flags.astype(str).isin([str(flag) for flag in bad_values])

    bits = flags.fillna(0).astype(np.int64)
    if values is None:
        return (bits & int(np.bitwise_or.reduce([0, *masks]))) != 0
    is_bad = flags.isin([])
    for mask, value in zip(masks, values, strict=True):
        is_bad = is_bad | (flags.notnull() & ((bits & mask) == value & mask))
    return is_bad


def _numbers_of_bad_meanings(attribute: ArrayLike, meanings: list[str]) -> list[int] | None:
    """An attribute's numbers whose meanings are bad; or None if it has not one for each meaning."""
    numbers = _attribute_numbers(attribute)
    if not meanings or len(numbers) != len(meanings):
        return None
    pairs = zip(numbers, meanings, strict=True)
    return [int(number) for number, meaning in pairs if means_bad(meaning)]


def without_stale_range(data: "xr.DataArray") -> "xr.DataArray":
    """The variable without its valid range, with a note, if that no longer suits its values.

    Arithmetic and `where` in xarray keep the attributes and drop the encoding. The range may then
    be in other units, or in packed ones. So with no encoding it is obeyed only if the values
    outside it stand apart from the others.
    """
    if "dtype" in data.encoding or not any(name in data.attrs for name in _RANGE_ATTRIBUTES):
        return data
    is_sampled = data.chunks is not None and data.size > _MOST_VALUES_JUDGED
    judged = data
    if is_sampled:
        judged = data.isel({dim: slice(sizes[0]) for dim, sizes in data.chunksizes.items()})
    if not range_cuts_the_values(judged):
        if is_sampled:
            text = f"the valid range of {data.name!r} is applied, though it may be in former units"
            warn(Note.warning("valid_range_unchecked", text, "`keep_flagged=True` ignores it"))
        return data
    text = (
        f"the valid range of {data.name!r} is not applied, since the values run on beyond it, as "
        "after a change of units"
    )
    warn(Note.warning("stale_valid_range", text, "if it holds, apply it with `where`"))
    plain = data.copy(deep=False)
    plain.attrs = {key: x for key, x in data.attrs.items() if key not in _RANGE_ATTRIBUTES}
    return plain


def range_cuts_the_values(data: "xr.DataArray") -> bool:
    """Whether the values outside the valid range carry on from those inside, as real ones would."""
    low, high = valid_range(data)
    if data.dtype.kind not in "fiu" or (np.isinf(low) and np.isinf(high)):
        return False
    values = np.asarray(data.values).ravel()
    values = values[np.isfinite(values) & (values != DEFAULT_FILL)]
    inside = values[(values >= low) & (values <= high)]
    if not len(inside):
        return len(np.unique(values)) > 1
    near = _NEAR_THE_VALID_VALUES * (float(inside.max()) - float(inside.min()))
    is_just_over = (values > high) & (values <= float(inside.max()) + near)
    is_just_under = (values < low) & (values >= float(inside.min()) - near)
    # A lone number just outside the range, such as -1 or 0, is a code.
    just_outside = np.unique(values[is_just_over | is_just_under])
    return bool(is_just_over.any() or len(just_outside) > 1)


def as_measurements(data: "xr.DataArray") -> "xr.DataArray":
    """Turn back into numbers a variable in seconds or days, which xarray decodes as durations."""
    if data.dtype.kind != "m":
        return data
    units = str(data.encoding.get("units", "seconds"))
    return (data / pd.Timedelta(1, units).to_timedelta64()).assign_attrs(data.attrs, units=units)


def version_dims(data: "xr.DataArray") -> list[str]:
    """The dimensions that hold alternative versions of the same values."""
    return [dim for dim in data.dims if str(dim).lower() in _VERSION_DIMS]


def has_value(data: "xr.DataArray") -> "xr.DataArray":
    """Where a DataArray is neither missing nor masked with `DEFAULT_FILL`."""
    return data.notnull() & (data != DEFAULT_FILL)


def first_valid(data: "xr.DataArray", dim: str) -> "xr.DataArray":
    """Merge a dimension of alternatives, such as versions, by taking the first that has a value."""
    merged = data.isel({dim: 0}, drop=True)
    for index in range(1, data.sizes[dim]):
        merged = merged.where(has_value(merged), data.isel({dim: index}, drop=True))
    return merged
