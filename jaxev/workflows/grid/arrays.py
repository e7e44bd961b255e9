"""`jaxev.analyse_grid`: an xarray DataArray in, a Dataset out."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from jaxev.extremes.cautions import Caution, caution_notes
from jaxev.extremes.survey import distinct_patterns, survey
from jaxev.numerics.devices import describe_devices
from jaxev.numerics.notes import warn
from jaxev.records.declarations import obey
from jaxev.records.gridded import Field
from jaxev.records.timeline import Timeline
from jaxev.records.units import as_degrees, plain_units
from jaxev.workflows.grid.block import MAPS, analyse_block, blank_results, sites_per_tile
from jaxev.workflows.grid.output import describe, own_coords, own_dims
from jaxev.workflows.grid.plan import Context, Plan
from jaxev.workflows.grid.smoothing.stage import last_stage
from jaxev.workflows.metocean.further import Further
from jaxev.workflows.settings import Settings
from jaxev.workflows.specification import covariate_names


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


def depth_map(depth: Any, data: Any, sites: list[str]) -> Any:
    """In metres, from a number or a map. A map of the bed's height, which is negative, is turned over."""
    import xarray as xr

    if not np.ndim(depth):
        return xr.DataArray(float(depth))
    if plain_units(units := getattr(depth, "attrs", {}).get("units", "m")) != "m":
        raise ValueError(f"the depth is in {units}, and is needed in metres")
    depth = aligned("the depth", depth, data, sites).astype(np.float64).load()
    if (depth < 0).sum() <= (depth > 0).sum():
        return depth
    warn("most depths are negative, so they are taken as heights of the bed")
    return -depth


def make_plan(
    times: np.ndarray,
    settings: Settings,
    covariate: np.ndarray | None,
    has_map: bool,
    context: Context | None = None,
) -> tuple[Plan, np.ndarray | None]:
    """The plan, and the covariate, which for "year" comes from the times."""
    named = covariate is None or covariate_names(settings)[0]
    own = settings if named else dataclasses.replace(settings, covariate=("covariate",))
    # A map stands in for a number while the model is chosen and checked.
    plan = Plan.of(
        times, dataclasses.replace(own, threshold=0.0) if has_map else own, covariate, context
    )
    return dataclasses.replace(plan, settings=settings), plan.covariate


def _each_site_is_yearly(field: Field) -> bool:
    """As in a table of stations' yearly peaks, whose dates differ."""
    data, timeline = field.parts[0], Timeline.of(field.times)
    in_memory = isinstance(data.variable._data, np.ndarray)
    if timeline is None or not in_memory or len(field.parts) > 1 or field.members is not None:
        return False
    if (
        data.isel({name: 0 for name in data.dims if name != field.dim}).count()
        > timeline.calendar.months / 6
    ):
        return False
    valid = ~np.isnan(field.load().reshape(-1, len(field.times)))[:, timeline.order]
    found = survey(timeline.clock, distinct_patterns(valid)[0])
    return bool(found.is_yearly.any() and (found.is_yearly | (found.tallies.steps < 4)).all())


def context_of(
    field: Field,
    time: str | None,
    missing: Collection[float],
    keep: Collection[float],
    float32: bool = False,
) -> Context:
    data, yearly = field.template, _each_site_is_yearly(field)
    name = str(data.attrs.get("standard_name", data.name))
    units, dtype = data.attrs.get("units"), np.float32 if float32 else np.float64
    return Context(field.members, yearly, time is not None, missing, keep, name, units, dtype)


def analyse_grid(
    data: Any,
    *,
    time: str | None = None,
    threshold: Any = None,
    covariate: Any = None,
    direction: Any = None,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
    keep_flagged: bool = False,
    float32: bool = False,
    smooth: bool = False,
    sites: Any = None,
    site_covariates: Any = (),
    cross_validate: bool = False,
    companions: Any = (),
    waves: Mapping[str, Any] | None = None,
    dependence_quantile: float = 0.7,
    constrained: bool = True,
    **settings: Any,
) -> Any:
    """Return levels for every site of an xarray DataArray, as a Dataset.

    Dask-backed data give a lazy result, which the current scheduler or Client computes. Its
    `cautions` say where a second look is needed; for data in memory they are warnings too.

    Args:
        data: series or ready-made maxima, with any other dimensions in any order.
        time: the dimension along which the samples lie, where it is not clear.
        threshold: a number, "auto", or a map as a DataArray; or give `quantile`.
        covariate: for a trend: "year", or one value for each time.
        direction: a DataArray like `data`, or the name of such a coordinate. The model varies
            with it, and sectors get their levels; or with `peak_sector` it selects the data.
        missing: numbers that mean a missing value; and `keep`, numbers that are real.
        keep_flagged: keep values outside the valid range, or marked bad by a coordinate of flags.
        float32: fit in single precision, which most accelerators are far faster at.
        smooth: borrow strength from neighbours. See `smooth_grid`, also for `sites` and
            `site_covariates`. The result is then computed at once.
        cross_validate: score the smoothing on held-out years and sites; see `cross_validation_table`.
        companions: other variables on the same grid, by name, whose medians at each return level are
            wanted. `dependence_quantile` and `constrained` are those of `joint`.
        waves: for single heights and crests, the options of `waves`, such as {"tz": a DataArray,
            "depth": a number or a DataArray}.
        settings: the other fields of `jaxev.Settings`, which are the options of `jaxev grid`.
    """
    import xarray as xr

    if not isinstance(data, xr.DataArray):
        raise ValueError(
            f"expected an xarray DataArray, such as dataset['hs'], not {type(data).__name__}"
        )
    field = Field.of([data], time, settings.get("members"), keep_flagged)
    dim, times, along, beside = field.dim, field.times, list(field.along), {}
    if np.ndim(threshold):
        beside["threshold"], threshold = (
            aligned("threshold", threshold, data, list(field.sites)),
            None,
        )
    if covariate is None:
        covariate = next(
            iter(
                covariate_names(Settings(**settings, direction=None if direction is None else ""))[
                    0
                ]
            ),
            None,
        )
    if isinstance(covariate, str):
        settings["covariate"] = covariate
        covariate = data[covariate] if covariate in data.coords and covariate != dim else None
    trend = None if covariate is None else aligned("covariate", covariate, data, [dim]).values
    if direction is not None:
        direction = (
            data[direction].reset_coords(drop=True) if isinstance(direction, str) else direction
        )
        direction = aligned("direction", direction, data, list(map(str, data.dims)))
        settings["direction"] = str(direction.name)
        direction = as_degrees(obey(direction), direction.attrs.get("units"))
        beside["direction"] = direction.expand_dims(
            {x: data.sizes[x] for x in along if x not in direction.dims}
        )
    chosen = Settings(
        threshold=threshold if isinstance(threshold, str | None) else float(threshold), **settings
    )
    trend = None if trend is None else np.resize(trend, len(times))
    context = context_of(field, time, missing, keep, float32)
    plan, _ = make_plan(times, chosen, trend, "threshold" in beside, context)
    if not isinstance(companions, Mapping):
        companions = {
            str(x.name): x
            for x in ([companions] if isinstance(companions, xr.DataArray) else companions)
        }
    further, series, depth = Further.of(
        companions, waves, dependence_quantile=dependence_quantile, constrained=constrained
    )
    for name, x in series.items():
        if not isinstance(x, xr.DataArray) or set(x.dims) != set(data.dims):
            raise ValueError(f"{name} must be a DataArray with the dimensions {list(data.dims)}")
        beside[name] = aligned(name, obey(x, keep_flagged), data, list(map(str, data.dims)))
    if depth is not None:
        beside["depth"] = depth_map(depth, data, list(field.sites))
    plan = plan.with_further(further, series)
    finish = last_stage(plan, field, smooth, sites, site_covariates, cross_validate)
    blank, data = blank_results(plan, len(times), list(beside)), obey(data, keep_flagged)
    if data.chunks is not None:
        limit = data.dtype.itemsize * len(times) * sites_per_tile(plan, len(times))
        whole_series = data.chunk(dict.fromkeys(along, -1))
        if (
            whole_series.data.chunksize
            and np.prod(whole_series.data.chunksize) * data.dtype.itemsize > limit
        ):
            chunks = tuple(-1 if name in along else "auto" for name in data.dims)
            whole_series = data.copy(data=data.data.rechunk(chunks, block_size_limit=limit))
        data = whole_series

    def on_block(values: np.ndarray, *others: np.ndarray) -> tuple[np.ndarray, ...]:
        given = {
            name: x if name in MAPS else x.reshape(*x.shape[: -len(along)], len(times))
            for name, x in zip(["values", *names], (values, *others), strict=True)
        }
        found = analyse_block(plan, **given)
        return tuple(found[name] for name in blank)

    names = list(beside)
    results = xr.apply_ufunc(
        on_block,
        data,
        *beside.values(),
        input_core_dims=[along, *([] if name in MAPS else along for name in names)],
        output_core_dims=[own_dims(name, x.ndim) for name, x in blank.items()],
        dask="parallelized",
        output_dtypes=[x.dtype for x in blank.values()],
        dask_gufunc_kwargs={
            "output_sizes": {k: len(x) for k, x in own_coords(plan).items()},
            "allow_rechunk": True,
        },
    )
    arrays = {name: x.data for name, x in zip(blank, results, strict=True)}
    if data.chunks is None:
        # In any large batch some shapes are wild by chance; there the flag is enough.
        warn(*caution_notes(arrays["cautions"] & ~int(Caution.FAR_BEYOND)))
    device = describe_devices() if data.chunks is None else "whichever Dask computes it on"
    return finish(describe(arrays, field.template, dim, plan).assign_attrs(device=device))
