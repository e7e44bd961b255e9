"""Maps from files to a file: streamed in tiles, resumable, and on a cluster if there is one."""

import contextlib
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from jaxev import __version__
from jaxev.extremes.sample import has_estimate
from jaxev.numerics.checks import require_count
from jaxev.numerics.devices import describe_devices
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import Note, collect_notes, merge_notes, warn
from jaxev.numerics.status import Status, count_statuses
from jaxev.pipeline.datasets import notes_attribute
from jaxev.pipeline.files import write_dataset
from jaxev.pipeline.grid.arrays import maps_in_memory
from jaxev.pipeline.grid.checkpoints import Checkpoints, fingerprint, stored_identity
from jaxev.pipeline.grid.labels import labelled_maps, notes_of_sites
from jaxev.pipeline.grid.model_identity import model_identity
from jaxev.pipeline.grid.passes import NOTES, Finished, Job, Stream, by_tiles
from jaxev.pipeline.grid.tasks import GridWork, blank_results, sites_per_tile
from jaxev.pipeline.grid.tiles import Tile, Tiling, band_shape, rereads
from jaxev.pipeline.grid.workers import dask_client, from_leader, leads, own_share, together
from jaxev.pipeline.results import Results
from jaxev.pipeline.safety import check_destination, locked, require_apart
from jaxev.pipeline.settings import Execution, Progress
from jaxev.pipeline.site_results import site_arrays

if TYPE_CHECKING:
    import xarray as xr

# Files that tiles would unpack more often than this are read along time instead.
_MOST_REREADS = 2


class Written(NamedTuple):
    """What became of a grid that was written: the count of each status, and the notes."""

    statuses: dict[str, int]
    notes: list[Note]


def write_maps(
    prepare: Callable[[], GridWork], out: Path, inputs: Sequence[Path], execution: Execution
) -> Written:
    """Do some work on a grid, and write its maps. After a stop, the same call carries on.

    Under `jax.distributed`, call this in every process. Each takes its share of the sites, and the
    first writes the output.

    Args:
        prepare: Opens the grid and says what to do. It is called once the output is locked.
        out: The output, a name that ends in .nc or .zarr.
        inputs: Every file that is read, none of which an output may replace.
        execution: How the work is cut up and shared.

    Raises:
        NoEstimate: If no site has an estimate. Nothing is then written.
    """
    require_apart([out, _folder_of_chunks(out)], inputs)
    check_destination(out, execution.overwrite)
    counts = np.zeros(len(Status), int)
    with collect_notes() as notes, contextlib.ExitStack() as stack:
        with together():
            if leads():
                stack.enter_context(locked(out))
            work = prepare()
        saved = None
        if not work.task.plan.is_one_site:
            with together():
                blank = blank_results(work.task, work.grid)
                client = stack.enter_context(dask_client(execution.scheduler))
            saved, tiling = _run_tiles(work, blank, out, execution, client)
        with together():
            if leads():
                maps = maps_in_memory(work) if saved is None else _join(work, blank, tiling, saved)
                counts = _write(maps, merge_notes(notes), out, execution, saved)
    statuses = zip(Status, from_leader(counts), strict=True)
    return Written({status.label: int(count) for status, count in statuses if count}, notes)


def _folder_of_chunks(out: Path) -> Path:
    return out.with_name(f"{out.name}.partial")


def _run_tiles(
    work: GridWork, blank: Results, out: Path, execution: Execution, client: Any
) -> tuple[Checkpoints, Tiling]:
    """See that every tile has its chunk of results on disk."""
    folder = _folder_of_chunks(out)
    with together():
        begun = {} if execution.restart else stored_identity(folder)
        cut = _cut(work, execution.chunk_size, begun)
    with together():
        identity = _identity(work) | cut.identity if leads() else None
        saved = Checkpoints(folder, identity, execution.restart)
    with together():
        job = Job(work.task, work.grid)
        tiles = own_share(cut.tiling.tiles)
        left = {i: tile for i, tile in tiles.items() if not saved.has(i, site_arrays(blank))}
        if cut.is_streamed:
            report = execution.reading_progress or _report_nothing
            finished = Stream(job, cut.tiling, saved, client, report).run(tiles, left)
        else:
            finished = by_tiles(job, left, client)
        _save_each(finished, tiles, len(left), saved, execution.progress or _report_nothing)
    return saved, cut.tiling


def _report_nothing(done: int, total: int) -> None:
    pass


def _identity(work: GridWork) -> dict[str, Any]:
    """What a run must share with an earlier one in order to use its chunks."""
    grid = work.grid
    plan = work.task.plan
    reading = grid.reading
    how_read: dict[str, Any] = {
        "date_order": reading.date_order,
        "decimal": reading.decimal,
        "missing": list(reading.missing),
        "keep": list(reading.keep),
    }
    for name in ("site", "keep_flagged", "sheet", "units", "bad_flag", "values_are", "rescale"):
        if getattr(reading, name):
            how_read[name] = getattr(reading, name)
    if plan.dtype is np.float32:
        how_read["float32"] = True
    files = fingerprint([*grid.paths, *grid.other_inputs])
    identity = {
        "input": [files, str(grid.template.name), grid.values.dim, how_read],
        "settings": work.attributes["settings"],
        "version": __version__,
        **work.identity,
    }
    specification = plan.specification
    for key, code in (
        ("model code or settings", specification.model),
        ("method code or options", (specification.method, specification.interval.method)),
    ):
        digest = model_identity(code)
        if digest is not None:
            identity[key] = digest
    return json.loads(json.dumps(identity))


class _Cut(NamedTuple):
    """A grid's tiles, whether they are read along time, and what a later run must share of them."""

    tiling: Tiling
    is_streamed: bool
    identity: dict[str, Any]


def _cut(work: GridWork, chunk_size: int | None, begun: dict[str, Any]) -> _Cut:
    """A run that has `begun` keeps its own cuts, whatever this version would choose."""
    values = work.grid.values
    shape = work.grid.shape
    if chunk_size is None:
        chunk_size = int(begun.get("chunk size", sites_per_tile(work.task)))
    require_count("chunk_size", chunk_size, 1)
    is_streamed = rereads(values, Tiling.of(shape, chunk_size, shape)) > _MOST_REREADS
    band = band_shape(values, shape) if is_streamed else shape
    earlier_band = tuple(begun.get("band", shape))
    if begun.get("chunk size") == str(chunk_size) and len(earlier_band) == len(shape):
        band = earlier_band
    identity: dict[str, Any] = {"chunk size": str(chunk_size)}
    if band != shape:
        identity["band"] = list(band)
    return _Cut(Tiling.of(shape, chunk_size, band), is_streamed, identity)


def _save_each(
    finished: Finished, tiles: dict[int, Tile], left: int, saved: Checkpoints, report: Progress
) -> None:
    done = len(tiles) - left
    report(done, len(tiles))
    try:
        for index, chunk in finished:
            shape = tuple(cut.stop - cut.start for cut in tiles[index])
            arrays = {}
            for name, values in chunk.items():
                arrays[name] = values.reshape(shape + values.shape[1:]) if values.ndim else values
            saved.store(index, arrays)
            done += 1
            report(done, len(tiles))
    except ValueError:
        # The command must change, and should not then be told of chunks that do not exist.
        if jax.process_count() == 1 and not any(saved.folder.glob("*.npz")):
            saved.remove()
        raise


def _join(work: GridWork, blank: Results, tiling: Tiling, saved: Checkpoints) -> "xr.Dataset":
    """The maps, as lazy arrays over the saved chunks, so that the output streams as well."""
    import dask

    arrays = {
        name: _lazy_array(saved, tiling, name, values)
        for name, values in site_arrays(blank).items()
    }
    site_count = work.grid.outline.site_count
    statuses = arrays["status"].compute(scheduler="synchronous").reshape(site_count, -1)
    cautions = arrays["cautions"].compute(scheduler="synchronous").reshape(site_count, -1)
    if not _has_any_estimate(statuses):
        saved.remove()
        raise _no_estimate(statuses)
    notes: list[Note] = []
    for text in saved.texts(NOTES, tiling.tiles):
        notes += map(Note.from_dict, json.loads(text))
    warn(*notes_of_sites(work, notes, statuses, cautions))
    device = "; ".join(saved.texts("device", tiling.tiles)) or describe_devices()
    if jax.process_count() > 1:
        device += f", in each of {jax.process_count()} processes"
    maps = labelled_maps(work, blank, arrays).assign_attrs(device=device)
    # The saved chunks are read here alone, and not by the workers of any cluster.
    with dask.config.set(scheduler="synchronous"):
        warn(*work.review(maps))
    return work.finish(maps)


def _lazy_array(saved: Checkpoints, tiling: Tiling, name: str, blank: np.ndarray) -> Any:
    import dask.array as da

    tile_counts = [len(cuts) for cuts in tiling.cuts]

    def load(block_id: tuple[int, ...]) -> np.ndarray:
        index = np.ravel_multi_index(block_id[: len(tile_counts)], tile_counts)
        return saved.load(int(index), name)

    chunks = [tuple(cut.stop - cut.start for cut in cuts) for cuts in tiling.cuts]
    chunks += [(length,) for length in blank.shape[1:]]
    empty = np.empty((0,) * len(chunks), blank.dtype)
    return da.map_blocks(load, chunks=tuple(chunks), dtype=blank.dtype, meta=empty)


def _has_any_estimate(statuses: np.ndarray) -> bool:
    return bool((has_estimate(statuses) | (statuses == Status.NOT_CONVERGED)).any())


def _no_estimate(statuses: np.ndarray) -> NoEstimate:
    counts = ", ".join(f"{count:,} {label}" for label, count in count_statuses(statuses).items())
    return NoEstimate(
        f"no site has an estimate ({counts}): the record is too short, or the threshold too high"
    )


def _write(
    maps: "xr.Dataset",
    notes: list[Note],
    out: Path,
    execution: Execution,
    saved: Checkpoints | None,
) -> np.ndarray:
    """Write the output and clear away any chunks. The result is the count of each status."""
    statuses = maps["status"].compute(scheduler="synchronous").values.ravel()
    if saved is None and not _has_any_estimate(statuses):
        raise _no_estimate(statuses)
    maps = maps.assign_attrs(jaxev_notes=notes_attribute(notes))
    write_dataset(maps, out, execution.overwrite, None if saved is None else saved.folder)
    if saved is not None:
        saved.remove()
    return np.bincount(statuses, minlength=len(Status))
