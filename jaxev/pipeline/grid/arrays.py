"""Maps in memory: at once, or lazily where the data are backed by Dask."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxev.numerics.devices import describe_devices
from jaxev.numerics.notes import warn
from jaxev.pipeline.grid.labels import labelled_maps, notes_of_sites
from jaxev.pipeline.grid.source import VALUES, Grid, block_of
from jaxev.pipeline.grid.tasks import GridWork, Task, blank_results, run_task, sites_per_tile
from jaxev.pipeline.grid.tiles import Tiling
from jaxev.pipeline.results import Results
from jaxev.pipeline.settings import Progress
from jaxev.pipeline.site_results import join_sites, site_arrays
from jaxev.records.declarations import apply_cf_masks

if TYPE_CHECKING:
    import xarray as xr


def run_on_sites(task: Task, grid: Grid, progress: Progress | None = None) -> Results:
    """The results of all a grid's sites, in their flat order. Files are read a tile at a time."""
    is_loaded = not grid.paths and grid.values.parts[0].chunks is None
    if is_loaded and progress is None:
        return run_task(task, grid.block())
    tiles = Tiling.of(grid.shape, sites_per_tile(task), grid.shape).tiles.values()
    parts = []
    done = 0
    for tile in tiles:
        block = grid.block(tile)
        parts.append(run_task(task, block))
        done += len(block)
        if progress is not None:
            progress(done, grid.outline.site_count)
    return join_sites(parts)


def maps_in_memory(work: GridWork) -> "xr.Dataset":
    """The maps of a grid. Their notes go to `warn`, as far as they are known yet."""
    grid = work.grid
    is_lazy = work.may_be_lazy and grid.values.parts[0].chunks is not None
    is_lazy = is_lazy and not work.task.plan.is_one_site
    if is_lazy:
        results = blank_results(work.task, grid)
        arrays = _lazy_arrays(work.task, grid, results)
        device = "whichever Dask computes it on"
    else:
        results = run_on_sites(work.task, grid, work.progress)
        arrays = {}
        for name, values in site_arrays(results).items():
            arrays[name] = values.reshape(grid.shape + values.shape[1:])
        warn(*notes_of_sites(work, results.notes, results["status"], results["cautions"]))
        device = describe_devices()
    maps = labelled_maps(work, results, arrays).assign_attrs(device=device)
    if not is_lazy:
        warn(*work.review(maps))
    return work.finish(maps)


def _lazy_arrays(task: Task, grid: Grid, blank: Results) -> dict[str, Any]:
    import xarray as xr

    along = list(grid.values.along)
    item_count = len(grid.values.times)
    variables = {name: blank.variables[name] for name in site_arrays(blank)}
    series = {role: apply_cf_masks(x.parts[0], x.keep_flagged) for role, x in grid.fields.items()}
    series[VALUES] = _in_whole_series(series[VALUES], along, sites_per_tile(task) * item_count)
    maps = {role: xr.DataArray(x, dims=list(grid.sizes)) for role, x in grid.maps.items()}
    roles = [*series, *maps]
    map_roles = set(maps)

    def run_chunk(*chunks: np.ndarray) -> tuple[np.ndarray, ...]:
        shape = chunks[0].shape[: -len(along)]
        chunk_series = {}
        chunk_maps = {}
        for role, chunk in zip(roles, chunks, strict=True):
            if role in map_roles:
                chunk_maps[role] = np.broadcast_to(chunk, shape).ravel()
            else:
                whole = np.broadcast_to(chunk, chunks[0].shape)
                chunk_series[role] = whole.reshape(-1, item_count)
        results = run_task(task, block_of(chunk_series, chunk_maps))
        return tuple(results[name].reshape(shape + results[name].shape[1:]) for name in variables)

    outputs = xr.apply_ufunc(
        run_chunk,
        *series.values(),
        *maps.values(),
        input_core_dims=[[] if role in maps else along for role in roles],
        output_core_dims=[variable.dims[1:] for variable in variables.values()],
        dask="parallelized",
        output_dtypes=[variable.values.dtype for variable in variables.values()],
        dask_gufunc_kwargs={"output_sizes": _label_sizes(blank), "allow_rechunk": True},
    )
    return {name: output.data for name, output in zip(variables, outputs, strict=True)}


def _label_sizes(results: Results) -> dict[str, int]:
    return {name: len(x.values) for name, x in results.variables.items() if x.dims == (name,)}


def _in_whole_series(data: "xr.DataArray", along: list[str], most_values: int) -> "xr.DataArray":
    """The data in chunks that each hold whole series, and no more than so many values."""
    whole_series = data.chunk(dict.fromkeys(along, -1))
    if np.prod(whole_series.data.chunksize) <= most_values:
        return whole_series
    chunks = tuple(-1 if dim in along else "auto" for dim in data.dims)
    most_bytes = most_values * data.dtype.itemsize
    return data.copy(data=data.data.rechunk(chunks, block_size_limit=most_bytes))
