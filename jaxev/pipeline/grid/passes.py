"""From a grid's files to each tile's results, by whichever way reads the least."""

import contextlib
import json
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Int

from jaxev.extremes.prepare import expecting_samples_of
from jaxev.numerics.devices import describe_devices
from jaxev.numerics.notes import Note, warn
from jaxev.pipeline.grid.checkpoints import Checkpoints
from jaxev.pipeline.grid.rehearsal import expected_size, rehearsing
from jaxev.pipeline.grid.sifting import Sieve, SiftedSites
from jaxev.pipeline.grid.source import Grid, block_of
from jaxev.pipeline.grid.streaming import Band, Pass, copied_series, one_ahead
from jaxev.pipeline.grid.tasks import Task, is_sifted, run_sifted, run_task, run_whole
from jaxev.pipeline.grid.tiles import Tile, Tiling, size_of, within
from jaxev.pipeline.grid.workers import Call, Cluster, run_calls
from jaxev.pipeline.results import Results
from jaxev.pipeline.settings import Progress
from jaxev.pipeline.site_results import site_arrays

# A tile's results as they are saved: an array for each variable, and two of text.
Chunk = dict[str, np.ndarray]
Finished = Iterator[tuple[int, Chunk]]
# By the number of a tile, those of its sites that still need their whole series.
Unsettled = dict[int, Int[np.ndarray, " sites"]]
NOTES = "jaxev notes"


def _as_chunk(results: Results) -> Chunk:
    notes = json.dumps([note.to_dict() for note in results.notes])
    return site_arrays(results) | {NOTES: np.array(notes), "device": np.array(describe_devices())}


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs: the task, and where to read its data."""

    task: Task
    grid: Grid

    def run(self, tile: Tile) -> Chunk:
        """The results of a tile."""
        return _as_chunk(run_task(self.task, self.grid.block(tile)))

    def run_sites(
        self, tile: Tile, sites: Int[np.ndarray, " sites"], series: Mapping[str, np.ndarray]
    ) -> Chunk:
        """The results of some sites of a tile, from their whole `series`, or else from the files."""
        if series:
            maps = {role: values[sites] for role, values in self.grid.maps_of(tile).items()}
            block = block_of(series, maps)
        else:
            block = self.grid.block(tile).take(sites)
        return _as_chunk(run_whole(self.task, block))

    def run_sifted(
        self, tile: Tile, sifted: SiftedSites
    ) -> tuple[Chunk, Bool[np.ndarray, " sites"]]:
        """The results of a sifted tile; and the sites that need their whole series."""
        with expecting_samples_of(expected_size(self.task.plan) or 1):
            results, is_unsettled = run_sifted(self.task, sifted, self.grid.maps_of(tile))
        return _as_chunk(results), is_unsettled


def by_tiles(job: Job, tiles: dict[int, Tile], cluster: Cluster | None) -> Finished:
    """The results of tiles that are each read on their own."""
    calls = (Call(index, Job.run, (tile,)) for index, tile in tiles.items())
    return run_calls(cluster, job, calls)


@dataclass(frozen=True)
class Stream:
    """Tiles whose sites are read together, along time."""

    job: Job
    tiling: Tiling
    saved: Checkpoints
    cluster: Cluster | None
    report: Progress

    def run(self, tiles: dict[int, Tile], left: dict[int, Tile]) -> Finished:
        """The results of the tiles that are `left`.

        Bands are cut from all the `tiles`, so that they are the same after a stop.
        """
        for window, band_tiles in self.tiling.bands(tiles):
            wanted = {index: tile for index, tile in band_tiles.items() if index in left}
            if not wanted:
                continue
            folder = self.saved.folder / f"band-{min(band_tiles)}-{max(band_tiles)}"
            band = Band(window, folder, self.report)
            unsettled = {index: np.arange(size_of(tile)) for index, tile in wanted.items()}
            if is_sifted(self.job.task):
                yield from self._sift(band, wanted, unsettled)
            if unsettled:
                yield from self._read_whole(band, wanted, unsettled)
            shutil.rmtree(band.folder, ignore_errors=True)

    def _sift(self, band: Band, tiles: dict[int, Tile], unsettled: Unsettled) -> Finished:
        """A tile with no unsettled site is finished. What is known of the others is put by."""
        grid = self.job.grid
        threshold = grid.maps_of(band.window).get("threshold")
        sieve = Sieve(self.job.task.plan, size_of(band.window), grid.values.dtype, threshold)
        with contextlib.ExitStack() as meanwhile:
            # A cluster's workers compile for themselves.
            if self.cluster is None:
                tile_size = max(map(size_of, tiles.values()))
                meanwhile.enter_context(rehearsing(self.job.task, tile_size))
            state, sifting_pass = band.sift(grid.values, sieve)

        def call(index: int) -> Call:
            sites = within(band.window, tiles[index])
            sifted = sieve.of_sites(state, sifting_pass.spool, sites)
            return Call(index, Job.run_sifted, (tiles[index], sifted))

        calls = one_ahead(map(call, tiles))
        with contextlib.closing(sifting_pass), contextlib.closing(calls):
            for index, (chunk, is_unsettled) in run_calls(self.cluster, self.job, calls):
                if is_unsettled.any():
                    unsettled[index] = np.flatnonzero(is_unsettled)
                    np.savez(band.folder / f"part-{index}.npz", **chunk)
                else:
                    del unsettled[index]
                    yield index, chunk

    def _read_whole(self, band: Band, tiles: dict[int, Tile], unsettled: Unsettled) -> Finished:
        fields = self.job.grid.fields
        in_band = {i: within(band.window, tiles[i]).start + x for i, x in unsettled.items()}
        with contextlib.ExitStack() as stack:
            copies = self._copy_series(band, np.concatenate(list(in_band.values())), stack)

            def call(index: int) -> Call:
                series = {
                    role: copied_series(copy, fields[role], in_band[index])
                    for role, copy in copies.items()
                }
                return Call(index, Job.run_sites, (tiles[index], unsettled[index], series))

            for index, chunk in run_calls(self.cluster, self.job, map(call, unsettled)):
                if is_sifted(self.job.task):
                    with np.load(band.folder / f"part-{index}.npz") as part:
                        chunk = _with_sites(dict(part), unsettled[index], chunk)
                yield index, chunk

    def _copy_series(
        self, band: Band, sites: Int[np.ndarray, " sites"], stack: contextlib.ExitStack
    ) -> dict[str, Pass]:
        """A copy on disk of each series at these sites, or none if there is no room."""
        fields = self.job.grid.fields
        if not band.has_room(fields.values(), len(sites)):
            text = (
                f"the disk has no room beside the output for the series of {len(sites):,} "
                "sites, so the input is unpacked again for each chunk of them, which is slow"
            )
            warn(Note.info("no_room_for_a_copy", text))
            return {}
        copies = {}
        for role, field in fields.items():
            copies[role] = band.copy(role, field, sites)
            stack.callback(copies[role].close)
        return copies


def _with_sites(chunk: Chunk, sites: Int[np.ndarray, " sites"], replacements: Chunk) -> Chunk:
    for name, values in replacements.items():
        if values.ndim:
            chunk[name][sites] = values
    return chunk
