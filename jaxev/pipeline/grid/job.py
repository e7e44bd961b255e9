"""Maps from files to a file: streamed in tiles, resumable, and on a cluster if there is one."""

import contextlib
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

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
from jaxev.pipeline.grid.checkpoints import Checkpoints, differences, fingerprint, stored_identity
from jaxev.pipeline.grid.labels import labelled_maps, notes_of_sites
from jaxev.pipeline.grid.model_identity import model_identity
from jaxev.pipeline.grid.passes import NOTES, Chunk, Finished, Job, Stream, by_tiles
from jaxev.pipeline.grid.sharing import (
    WRITING,
    cut_into_pieces,
    do_share,
    member_of_jax_distributed,
)
from jaxev.pipeline.grid.tasks import GridWork, blank_results, sites_per_tile
from jaxev.pipeline.grid.team import SharedTeam, Team, join_team
from jaxev.pipeline.grid.tiles import Tile, Tiling, band_shape, rereads
from jaxev.pipeline.grid.workers import Cluster, dask_cluster
from jaxev.pipeline.results import Results
from jaxev.pipeline.safety import check_destination, require_apart
from jaxev.pipeline.settings import Execution, Progress
from jaxev.pipeline.site_results import site_arrays

if TYPE_CHECKING:
    import xarray as xr

# Files that tiles would unpack more often than this are read along time instead.
_MOST_REREADS = 2
# Maps up to this size are joined in memory, which is far faster than through Dask.
_MOST_BYTES_IN_MEMORY = 2**28


class Written(NamedTuple):
    """What became of a grid that was written: the count of each status, and the notes."""

    statuses: dict[str, int]
    notes: list[Note]


def write_maps(
    prepare: Callable[[], GridWork], out: Path, inputs: Sequence[Path], execution: Execution
) -> Written:
    """Do some work on a grid, and write its maps. After a stop, the same call carries on.

    With a team, or under `jax.distributed`, call this in every process. They share the sites, one
    writes the output, and each returns once it is written.

    Args:
        prepare: Opens the grid and says what to do. It is called once the output is locked.
        out: The output, a name that ends in .nc or .zarr.
        inputs: Every file that is read, none of which an output may replace.
        execution: How the work is cut up and shared.

    Raises:
        NoEstimate: If no site has an estimate. Nothing is then written.
    """
    require_apart([out, _folder_of_chunks(out)], inputs)
    with collect_notes() as notes, contextlib.ExitStack() as stack:
        cluster = stack.enter_context(dask_cluster(execution.scheduler, execution.patience))
        team = execution.team
        if team is None:
            member = member_of_jax_distributed()
            team = stack.enter_context(join_team(out, member, execution.patience))

        def lock() -> None:
            check_destination(out, execution.overwrite)
            stack.enter_context(team.lock(out))

        team.once("lock", lock)
        work = prepare()
        tiled = None
        if not work.task.plan.is_one_site:
            tiled = _run_tiles(work, out, execution, team, cluster)

        def write() -> dict[str, Any]:
            maps = maps_in_memory(work) if tiled is None else _join(work, tiled, team.member.size)
            # A writer that was lost may have got as far as moving the output into place.
            overwrite = execution.overwrite or team.took_over(WRITING)
            scratch = None if tiled is None else tiled.saved.private_to(team.member.rank).folder
            counts = _write(maps, merge_notes(notes), out, overwrite, scratch)
            return {"counts": counts.tolist(), "notes": [note.to_dict() for note in notes]}

        written = team.once(WRITING, write)
        if tiled is not None:
            team.once("clear", tiled.saved.remove_if_ours)
        notes[:] = map(Note.from_dict, written["notes"])
    statuses = zip(Status, written["counts"], strict=True)
    return Written({status.label: count for status, count in statuses if count}, notes)


def _folder_of_chunks(out: Path) -> Path:
    return out.with_name(f"{out.name}.partial")


class _Tiled(NamedTuple):
    """A grid whose every tile has its chunk, and the results of an empty site."""

    blank: Results
    tiling: Tiling
    saved: Checkpoints


def _run_tiles(
    work: GridWork, out: Path, execution: Execution, team: Team, cluster: Cluster | None
) -> _Tiled:
    """See that every tile has its chunk of results on disk."""
    blank = blank_results(work.task, work.grid)
    saved, cut = _open_chunks(work, blank, _folder_of_chunks(out), execution, team)
    job = Job(work.task, work.grid)
    report = execution.progress or _report_nothing
    report_reading = execution.reading_progress or _report_nothing

    def results_of(
        tiles: dict[int, Tile], left: dict[int, Tile], passes: Checkpoints, on_read: Progress
    ) -> Finished:
        if cut.is_streamed:
            return Stream(job, cut.tiling, passes, cluster, on_read).run(tiles, left)
        return by_tiles(job, left, cluster)

    def do_piece(tiles: dict[int, Tile], left: dict[int, Tile], check: Callable[[], None]) -> None:
        def on_read(done: int, total: int) -> None:
            report_reading(done, total)
            check()

        passes = saved.private_to(team.member.rank)
        for index, chunk in results_of(tiles, left, passes, on_read):
            _save(chunk, index, tiles[index], saved)

    if isinstance(team, SharedTeam):
        pieces = cut_into_pieces(cut.tiling, cut.is_streamed, team.member.size)
        do_share(team, pieces, saved, do_piece, report)
    else:
        tiles = cut.tiling.tiles
        present = saved.present()
        left = {index: tile for index, tile in tiles.items() if index not in present}
        _save_each(results_of(tiles, left, saved, report_reading), tiles, len(left), saved, report)
    return _Tiled(blank, cut.tiling, saved)


def _open_chunks(
    work: GridWork, blank: Results, folder: Path, execution: Execution, team: Team
) -> tuple[Checkpoints, "_Cut"]:
    """One process prepares the folder and chooses the tiles. Any others must have the same work."""
    of_the_work = _identity(work)
    # Each node may have its own copy of the input.
    to_compare = {}
    if team.member.size > 1:
        to_compare = _identity(work, to_the_second=True)

    def prepare_folder() -> dict[str, Any]:
        begun = {} if execution.restart else stored_identity(folder)
        identity = of_the_work | _cut(work, execution.chunk_size, begun).identity
        Checkpoints(folder, identity, execution.restart).discard_unusable(site_arrays(blank))
        return {"identity": identity, "to compare": to_compare}

    opened = team.once("open", prepare_folder)
    changed = differences(to_compare, opened["to compare"])
    if changed:
        raise ValueError(
            f"the process that began this run has other {changed}; give each the same command, and "
            "copy any input with its times, as cp -p and rsync -a do"
        )
    identity = opened["identity"]
    return Checkpoints.prepared(folder, identity), _cut(work, None, identity)


def _report_nothing(done: int, total: int) -> None:
    pass


def _identity(work: GridWork, to_the_second: bool = False) -> dict[str, Any]:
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
    files = fingerprint([*grid.paths, *grid.other_inputs], to_the_second)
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


def _save(chunk: Chunk, index: int, tile: Tile, saved: Checkpoints) -> None:
    shape = tuple(cut.stop - cut.start for cut in tile)
    arrays = {}
    for name, values in chunk.items():
        arrays[name] = values.reshape(shape + values.shape[1:]) if values.ndim else values
    saved.store(index, arrays)


def _save_each(
    finished: Finished, tiles: dict[int, Tile], left: int, saved: Checkpoints, report: Progress
) -> None:
    done = len(tiles) - left
    report(done, len(tiles))
    try:
        for index, chunk in finished:
            _save(chunk, index, tiles[index], saved)
            done += 1
            report(done, len(tiles))
    except ValueError:
        # The command must change, and should not then be told of chunks that do not exist.
        if not any(saved.folder.glob("*.npz")):
            saved.remove()
        raise


def _join(work: GridWork, tiled: _Tiled, process_count: int) -> "xr.Dataset":
    """The maps. Large ones are lazy arrays over the saved chunks, so that the output streams too."""
    import dask

    blank, tiling, saved = tiled
    blanks = site_arrays(blank)
    site_count = work.grid.outline.site_count
    if site_count * sum(values.nbytes for values in blanks.values()) <= _MOST_BYTES_IN_MEMORY:
        arrays = _arrays_in_memory(saved, tiling, blanks)
    else:
        arrays = {name: _lazy_array(saved, tiling, name, x) for name, x in blanks.items()}
    with dask.config.set(scheduler="synchronous"):
        statuses = np.asarray(arrays["status"]).reshape(site_count, -1)
        cautions = np.asarray(arrays["cautions"]).reshape(site_count, -1)
    if not _has_any_estimate(statuses):
        saved.remove()
        raise _no_estimate(statuses)
    notes: list[Note] = []
    for text in saved.texts(NOTES, tiling.tiles):
        notes += map(Note.from_dict, json.loads(text))
    warn(*notes_of_sites(work, notes, statuses, cautions))
    device = "; ".join(saved.texts("device", tiling.tiles)) or describe_devices()
    if process_count > 1:
        device += f", in each of {process_count} processes"
    maps = labelled_maps(work, blank, arrays).assign_attrs(device=device)
    # The saved chunks are read here alone, and not by the workers of any cluster.
    with dask.config.set(scheduler="synchronous"):
        warn(*work.review(maps))
    return work.finish(maps)


def _arrays_in_memory(
    saved: Checkpoints, tiling: Tiling, blanks: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    arrays = {name: np.empty(tiling.shape + x.shape[1:], x.dtype) for name, x in blanks.items()}
    for index, tile in tiling.tiles.items():
        for name, values in saved.load_all(index, blanks).items():
            arrays[name][tile] = values
    return arrays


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
    maps: "xr.Dataset", notes: list[Note], out: Path, overwrite: bool, scratch: Path | None
) -> np.ndarray:
    """Write the output, by way of a draft in `scratch`. The result is the count of each status."""
    statuses = maps["status"].compute(scheduler="synchronous").values.ravel()
    if not _has_any_estimate(statuses) and scratch is None:
        raise _no_estimate(statuses)
    maps = maps.assign_attrs(jaxev_notes=notes_attribute(notes))
    write_dataset(maps, out, overwrite, scratch)
    return np.bincount(statuses, minlength=len(Status))
