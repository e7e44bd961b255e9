"""A grid that comes as a NetCDF file for each variable, or for each variable and year."""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxev.records.archives import named_in_errors
from jaxev.records.columns import list_columns
from jaxev.records.containers import Source
from jaxev.records.datasets import pick_variable, variable_names
from jaxev.records.periods import Period, are_concurrent
from jaxev.records.time_axes import find_time

if TYPE_CHECKING:
    import xarray as xr


def times_of(dataset: "xr.Dataset", time: str | None) -> np.ndarray:
    """The times of a dataset's largest variable; or none, if it has no axis of time."""
    largest = max(variable_names(dataset), key=lambda name: dataset[name].size, default=None)
    try:
        return find_time(pick_variable(dataset, largest), time)[1]
    except ValueError:
        return np.array([])


def _period(data: "xr.DataArray", time: str | None) -> Period | None:
    return Period.of(find_time(data, time)[1])


def require_one_variable(arrays: Sequence["xr.DataArray"], time: str | None) -> None:
    """Refuse to join files' only variables end to end, if they differ and cover the same times."""
    if len({data.name for data in arrays}) < 2:
        return
    periods = defaultdict(list)
    for data in arrays:
        periods[data.name].append(_period(data, time))
    if any(are_concurrent(*pair) for pair in itertools.combinations(periods.values(), 2)):
        raise ValueError(
            f"name a variable with `value=`; the variables are {list_columns(periods)}"
        )


def require_other_variables(
    others: Sequence[tuple[Source, "xr.Dataset"]],
    arrays: Sequence["xr.DataArray"],
    name: str,
    time: str | None,
) -> None:
    """Refuse files that lack a variable, unless they hold other variables at its times.

    A file of other times may well be more of the same variable, under another name.

    Args:
        others: Each file that lacks the variable, after its name.
        arrays: The variable in each of the files that have it.
        name: The variable's name.
        time: The dimension or coordinate of time, or None to find it.
    """
    variables = {key: None for _, dataset in others for key in variable_names(dataset)}
    if not arrays:
        with named_in_errors(others[0][0]):
            raise ValueError(f"no variable {name!r}; the variables are {list_columns(variables)}")

    own_periods = [_period(data, time) for data in arrays]
    periods = defaultdict(list)
    for _, dataset in others:
        periods[frozenset(dataset.data_vars)].append(Period.of(times_of(dataset, time)))
    for source, dataset in others:
        if not are_concurrent(periods[frozenset(dataset.data_vars)], own_periods):
            with named_in_errors(source):
                pick_variable(dataset, name)  # It raises the error that lists the variables.


def in_step(
    parts: list["xr.DataArray"], value_parts: list["xr.DataArray"], time: str | None
) -> list["xr.DataArray"]:
    """A companion's arrays, chosen and cut to have the times of the values' arrays one by one.

    Raises:
        ValueError: If the companion is on other sites, or no one file of it has all the times of a
            file of values.
    """
    axes = [find_time(part, time) for part in parts]
    value_axes = [find_time(part, time) for part in value_parts]
    _require_same_labels(parts[0], value_parts[0], axes[0][0])
    is_in_step = len(axes) == len(value_axes) and all(
        np.array_equal(times, value_times)
        for (_, times), (_, value_times) in zip(axes, value_axes, strict=True)
    )
    if is_in_step:
        return parts

    indexes = [(dim, pd.Index(times)) for dim, times in axes]
    chosen = []
    for _, times in value_axes:
        part = _at_times(parts, indexes, times)
        if part is None:
            raise ValueError(
                f"no file of {parts[0].name} has all the times of {value_parts[0].name} from "
                f"{times[0]} to {times[-1]}; give each variable for the same periods and times"
            )
        chosen.append(part)
    return chosen


def _at_times(
    parts: list["xr.DataArray"], indexes: list[tuple[str, pd.Index]], times: np.ndarray
) -> "xr.DataArray | None":
    """The first array that has all of some times, at those alone."""
    for part, (dim, index) in zip(parts, indexes, strict=True):
        if not index.is_unique or times[0] not in index:
            continue
        positions = index.get_indexer(pd.Index(times))
        if (positions < 0).any():
            continue
        if (np.diff(positions) == 1).all():
            # A slice is read far faster than a list of positions.
            return part.isel({dim: slice(positions[0], positions[-1] + 1)})
        return part.isel({dim: positions})
    return None


def _require_same_labels(data: "xr.DataArray", values: "xr.DataArray", time_dim: Hashable) -> None:
    """Refuse a companion whose sites or runs are not those of the values, in the same order."""
    for dim in data.dims:
        if dim == time_dim or dim not in values.dims:
            continue
        if not data[dim].variable.equals(values[dim].variable):
            raise ValueError(
                f"{data.name} and {values.name} differ along {dim}; put them on one grid"
            )
