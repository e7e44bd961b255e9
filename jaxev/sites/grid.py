"""`jaxev.analyse_grid`: an xarray DataArray in, a Dataset out."""

import dataclasses
from typing import Any

import numpy as np

from jaxev.records.timeline import find_time
from jaxev.sites.grid_block import analyse_block, blank_results, sites_per_block
from jaxev.sites.grid_output import describe
from jaxev.sites.grid_plan import Plan, year_covariate
from jaxev.sites.settings import Settings


def aligned(name: str, given: Any, data: Any, allowed: list[str]) -> Any:
    """A DataArray that goes with `data`, on some of its dimensions and with the same labels."""
    import xarray as xr

    if not isinstance(given, xr.DataArray):
        shape = tuple(data.sizes[dim] for dim in allowed)
        if np.shape(given) != shape:
            raise ValueError(
                f"{name} has shape {np.shape(given)}; expected {shape}, along {allowed}"
            )
        return xr.DataArray(np.asarray(given, np.float64), dims=allowed)
    if extra := set(given.dims) - set(allowed):
        raise ValueError(f"{name} may vary along {allowed}, but not along {extra.pop()!r}")
    try:
        labels = {
            dim: data[dim] for dim in given.dims if dim in data.indexes and dim in given.indexes
        }
        given = given.sel({dim: x for dim, x in labels.items() if not x.equals(given[dim])})
        return xr.align(data, given, join="exact", copy=False)[1].reset_coords(drop=True)
    except (KeyError, ValueError):
        raise ValueError(f"the coordinates of {name} do not match those of the data") from None


def make_plan(
    times: np.ndarray, settings: Settings, covariate: np.ndarray | None, has_map: bool
) -> tuple[Plan, np.ndarray | None]:
    """The plan, and the covariate, which for "year" comes from the times."""
    if covariate is None and settings.covariate:
        if settings.covariate[0].lower() not in ("year", "time"):
            raise ValueError(
                f"no covariate {settings.covariate[0]!r}; give its values, or use 'year'"
            )
        covariate = year_covariate(times)
    # A map stands in for a number while the model is chosen and checked.
    plan = Plan.of(
        times, dataclasses.replace(settings, threshold=0.0) if has_map else settings, covariate
    )
    return dataclasses.replace(plan, settings=settings), covariate


def analyse_grid(
    data: Any,
    *,
    time: str | None = None,
    threshold: Any = None,
    covariate: Any = None,
    direction: Any = None,
    **settings: Any,
) -> Any:
    """Return levels for every site of an xarray DataArray, as a Dataset.

    Dask-backed data give a lazy result, which the current scheduler or Client computes.

    Args:
        data: series or ready-made maxima, with any other dimensions in any order.
        time: the dimension along which the samples lie, where it is not clear.
        threshold: a number, "auto", or a map as a DataArray; or give `quantile`.
        covariate: for a GEV with a trend in its location: "year", or one value for each time.
        direction: a DataArray like `data`, in degrees, for `peak_sector`.
        settings: the other fields of `jaxev.Settings`, which are the options of `jaxev grid`.
    """
    import xarray as xr

    if not isinstance(data, xr.DataArray):
        raise ValueError(
            f"expected an xarray DataArray, such as dataset['hs'], not {type(data).__name__}"
        )
    dim, times = find_time(data, time)
    sites, companions = [str(name) for name in data.dims if name != dim], {}
    if np.ndim(threshold):
        companions["threshold"], threshold = aligned("threshold", threshold, data, sites), None
    if isinstance(covariate, str):
        settings["covariate"] = covariate
        covariate = data[covariate] if covariate in data.coords and covariate != dim else None
    trend = None if covariate is None else aligned("covariate", covariate, data, [dim]).values
    if direction is not None:
        companions["direction"] = aligned("direction", direction, data, list(map(str, data.dims)))
        settings["direction"] = str(companions["direction"].name)
    chosen = Settings(
        threshold=threshold if isinstance(threshold, str | None) else float(threshold), **settings
    )
    plan, trend = make_plan(times, chosen, trend, "threshold" in companions)
    if trend is not None:
        companions["covariate"] = xr.DataArray(trend, dims=dim)
    blank = blank_results(plan, len(times), list(companions))
    if data.chunks is not None:
        limit = data.dtype.itemsize * len(times) * sites_per_block(plan, len(times))
        whole_series = data.chunk({dim: -1})
        if (
            whole_series.data.chunksize
            and np.prod(whole_series.data.chunksize) * data.dtype.itemsize > limit
        ):
            chunks = tuple(-1 if name == dim else "auto" for name in data.dims)
            whole_series = data.copy(data=data.data.rechunk(chunks, block_size_limit=limit))
        data = whole_series

    def on_block(values: np.ndarray, *others: np.ndarray) -> tuple[np.ndarray, ...]:
        found = analyse_block(plan, values, **dict(zip(names, others, strict=True)))
        return tuple(found[name] for name in blank)

    names = list(companions)
    results = xr.apply_ufunc(
        on_block,
        data,
        *companions.values(),
        input_core_dims=[[dim], *([] if name == "threshold" else [dim] for name in names)],
        output_core_dims=[["period"] * x.ndim for x in blank.values()],
        dask="parallelized",
        output_dtypes=[x.dtype for x in blank.values()],
        dask_gufunc_kwargs={"output_sizes": {"period": len(plan.periods)}, "allow_rechunk": True},
    )
    return describe({name: x.data for name, x in zip(blank, results, strict=True)}, data, dim, plan)
