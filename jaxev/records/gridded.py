"""One variable over many sites, from NetCDF, Zarr or a table."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxev.records.columns import matching_column
from jaxev.records.containers import Source
from jaxev.records.datasets import is_gridded, open_dataset, pick_variable
from jaxev.records.declarations import apply_cf_masks, as_measurements, flag_names, version_dims
from jaxev.records.long_tables import members_by_repetition
from jaxev.records.station_tables import from_long_tables, from_wide_table
from jaxev.records.station_tables import site_columns as site_columns
from jaxev.records.time_axes import find_time, join_times
from jaxev.records.timeline import Timeline
from jaxev.records.units import common_units

_TABLE_OPTIONS = ("date_order", "decimal", "missing", "keep", "members", "keep_flagged")


class Field(NamedTuple):
    """A lazy variable, in `parts` along time. A site's items lie along `along`: any runs, then time.

    `times` and `members` label those items, run after run.
    """

    parts: list[Any]
    along: tuple[str, ...]
    times: np.ndarray
    members: np.ndarray | None
    keep_flagged: bool = False

    @classmethod
    def of(
        cls, parts: Sequence[Any], time: str | None, members: str | None, keep_flagged: bool = False
    ) -> "Field":
        axes = [find_time(part, time) for part in parts]
        dim, times = axes[0][0], join_times([axis[1] for axis in axes])
        parts = [
            as_measurements(
                part if own == dim else part.drop_vars(dim, errors="ignore").rename({own: dim})
            )
            for part, (own, _) in zip(parts, axes, strict=True)
        ]
        first = parts[0]
        common_units((part.attrs.get("units") for part in parts), first.name)
        known = pd.Index([*first.dims, *first.coords]).unique().drop(dim)
        name = None if members is None else matching_column(known, members)
        if members is None:
            labels = None
        elif name is None or first[name].ndim > 1:
            labels = members_by_repetition(Timeline.of(times), members, known)
        elif first[name].dims in ((dim,), ()):
            labels = np.concatenate([np.broadcast_to(x[name].values, x.sizes[dim]) for x in parts])
        else:
            runs = first[name].dims[0]
            labels = np.repeat(np.arange(first.sizes[runs]), len(times))
            return cls(parts, (runs, dim), np.tile(times, first.sizes[runs]), labels, keep_flagged)
        return cls(parts, (dim,), times, labels, keep_flagged)

    @property
    def dim(self) -> str:
        return self.along[-1]

    @property
    def template(self) -> Any:
        """The first part, with the dimensions of the sites and of time alone."""
        return _without_spare_dims(self.parts[0], self.along[:-1])

    @property
    def sites(self) -> tuple[str, ...]:
        return tuple(str(name) for name in self.template.dims if name != self.dim)

    def in_order_of(self, other: "Field") -> "Field":
        """With its sites' dimensions in the same order."""
        return self._replace(parts=[part.transpose(*other.sites, ...) for part in self.parts])

    @property
    def runs(self) -> int:
        return math.prod(self.parts[0].sizes[name] for name in self.along[:-1])

    @property
    def length(self) -> int:
        """Along time."""
        return len(self.times) // self.runs

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(np.float32, *(part.dtype for part in self.parts))

    @property
    def chunks(self) -> dict[str, int]:
        """The shape of the pieces in which the first file is stored; empty if it is in one."""
        stored = self.parts[0].encoding.get("preferred_chunks", {})
        return {name: stored.get(name, 1) for name in (*self.sites, self.dim)} if stored else {}

    def _read(self, part: Any, window: dict[str, slice]) -> Any:
        # Reading in the file's own order, and turning afterwards, is far the faster way.
        try:
            return apply_cf_masks(_bare(part).isel(window).load(), self.keep_flagged)
        except RuntimeError as error:
            raise ValueError(f"the input is cut short or damaged ({error})") from None

    def load(self, tile: tuple[slice, ...] | None = None) -> np.ndarray:
        """The values of a tile of sites, with shape (*sites, items), as `apply_cf_masks` leaves them."""
        sites = self.sites
        window = {} if tile is None else dict(zip(sites, tile, strict=True))
        pieces = [self._read(x, window).transpose(*sites, *self.along).values for x in self.parts]
        joined = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=-1)
        return joined.reshape(*joined.shape[: len(sites)], -1)

    def slabs(self, tile: tuple[slice, ...], start: int, length: int) -> Iterator[np.ndarray]:
        """From `start` on, whole chunks of about this length, with shape (time, sites x runs)."""
        sites = self.sites
        for part in self.parts:
            size = part.sizes[self.dim]
            chunk = part.encoding.get("preferred_chunks", {}).get(self.dim, 1)
            step = chunk * max(1, length // chunk)
            for first in range(max(start, 0) // step * step, size if start < size else 0, step):
                window = dict(zip(sites, tile, strict=True))
                window[self.dim] = slice(max(first, start), first + step)
                slab = self._read(part, window).transpose(self.dim, *sites, *self.along[:-1]).values
                yield np.ascontiguousarray(slab.reshape(len(slab), -1), self.dtype)
            start -= size


def _bare(part: Any) -> Any:
    flags = flag_names(part, part.coords)
    return part.drop_vars([name for name in part.coords if name not in flags])


def _without_spare_dims(part: Any, runs: Sequence[str] = ()) -> Any:
    spare = [*version_dims(part), *runs]
    return part.isel(dict.fromkeys(spare, 0), drop=True).drop_vars(
        flag_names(part, part.coords), errors="ignore"
    )


def open_variable(
    sources: Sequence[Source],
    name: str | None,
    time: str | None = None,
    *,
    sheet: str | None = None,
    **options: Any,
) -> list[Any]:
    """A lazy DataArray from each file. The files must hold the same sites, at different times."""
    parts, layouts = [], []
    for source in sources:
        try:
            if is_gridded(source):
                parts.append(pick_variable(open_dataset(source), name))
            else:
                parts.append(from_wide_table(source, name, time, sheet=sheet, **options))
            dim, _ = find_time(parts[-1], time if is_gridded(source) else None)
            layouts.append(_without_spare_dims(parts[-1]).isel({dim: 0}, drop=True))
            first, last = layouts[0], layouts[-1]
            if dict(first.sizes) != dict(last.sizes) or not all(
                np.array_equal(first[d], last[d]) for d in first.dims
            ):
                raise ValueError("its sites differ from those of the first file")
            common_units((x.attrs.get("units") for x in (first, last)), first.name)
        except ValueError as error:
            raise ValueError(f"{source}: {error}") from None
    if not parts:
        raise ValueError("name at least one file")
    return parts


def open_fields(
    sources: Sequence[Source],
    value: str | None,
    time: str | None = None,
    direction: str | None = None,
    covariate: str | None = None,
    *,
    sheet: str | None = None,
    **options: Any,
) -> dict[str, Field]:
    """The "values", and any "direction" or "covariate". `options` are those of `read_record`."""
    site, options = options.get("site"), {x: options[x] for x in _TABLE_OPTIONS if x in options}
    gridded = any(map(is_gridded, sources))
    if site is None:
        names = {"values": value} | {
            key: x for key, x in (("direction", direction), ("covariate", covariate)) if x
        }
        parts = {
            key: open_variable(sources, name, time, sheet=sheet, **options)
            for key, name in names.items()
        }
    elif gridded:
        raise ValueError(
            "`site=` names the column of a long table; a NetCDF file's sites are its dimensions"
        )
    else:
        found = from_long_tables(
            sources, value, site, direction, covariate, time=time, sheet=sheet, **options
        )
        parts = {key: [data] for key, data in found.items()}
    members, keep_flagged = options.get("members"), options.get("keep_flagged", False)
    return {
        key: Field.of(
            x, time if gridded else None, None if key == "covariate" else members, keep_flagged
        )
        for key, x in parts.items()
    }
