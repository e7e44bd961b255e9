"""From a job's files to each tile's results, by whichever way reads the least."""

import contextlib
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxev.numerics.devices import describe_devices
from jaxev.numerics.notes import warn
from jaxev.records.gridded import Field
from jaxev.records.units import as_degrees
from jaxev.workflows.grid.block import (
    Results,
    analyse_block,
    analyse_sifted,
    analyse_whole,
    with_sites,
)
from jaxev.workflows.grid.checkpoints import Checkpoints
from jaxev.workflows.grid.plan import Plan
from jaxev.workflows.grid.sifting import Sieve, SiftedSites, can_sift
from jaxev.workflows.grid.streaming import Band, Reading, copied_series
from jaxev.workflows.grid.tiles import Tile, Tiling, size_of, within
from jaxev.workflows.grid.workers import Task, run_tasks

Finished = Iterator[tuple[int, Results]]


def _signed(results: Results) -> Results:
    return results | {"device": np.array(describe_devices())}


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs."""

    plan: Plan
    fields: dict[str, Field]
    threshold: np.ndarray | None
    depth: np.ndarray | None = None

    def _map(self, tile: Tile) -> np.ndarray | None:
        return None if self.threshold is None else self.threshold[tile].ravel()

    def run(self, tile: Tile, series: Results | None = None, sites: Any = slice(None)) -> Results:
        """For some `sites` of a tile, counted through it. Their `series` are read unless given."""
        if series is None:
            loaded = {name: field.load(tile) for name, field in self.fields.items()}
            series = {name: x.reshape(-1, x.shape[-1])[sites] for name, x in loaded.items()}
        given = dict(series)
        if "direction" in given:
            units = self.fields["direction"].template.attrs.get("units")
            given["direction"] = as_degrees(given["direction"], units)
        given |= {} if (own := self._map(tile)) is None else {"threshold": own[sites]}
        given |= {} if self.depth is None else {"depth": self.depth[tile].ravel()[sites]}
        return _signed(
            (analyse_block if isinstance(sites, slice) else analyse_whole)(self.plan, **given)
        )

    def run_sifted(self, tile: Tile, sifted: SiftedSites) -> tuple[Results, np.ndarray]:
        results, lacking = analyse_sifted(self.plan, sifted, self._map(tile))
        return _signed(results), lacking


def by_tiles(job: Job, tiles: dict[int, Tile], client: Any) -> Finished:
    return run_tasks(client, job, ((i, Job.run, (tile,)) for i, tile in tiles.items()))


@dataclass(frozen=True)
class Stream:
    """Tiles whose sites are read together, along time."""

    job: Job
    tiling: Tiling
    saved: Checkpoints
    client: Any
    report: Reading

    def run(self, tiles: dict[int, Tile], left: dict[int, Tile]) -> Finished:
        """Bands are cut from all the `tiles`, so that they are the same after a stop."""
        for window, whole in self.tiling.bands(tiles):
            if own := {i: tile for i, tile in whole.items() if i in left}:
                name = f"band-{min(whole)}-{max(whole)}"
                band = Band(window, self.saved.folder / name, self.report)
                lacking = {i: np.arange(size_of(tile)) for i, tile in own.items()}
                if can_sift(self.job.plan):
                    yield from self._sifted(band, own, lacking)
                if lacking:
                    yield from self._whole(band, own, lacking)
                shutil.rmtree(band.folder, ignore_errors=True)

    def _sifted(self, band: Band, tiles: dict[int, Tile], lacking: dict) -> Finished:
        """A tile that lacks no site is finished. What is known of the others is put by."""
        field = self.job.fields["values"]
        sieve = Sieve(self.job.plan, size_of(band.window), field.dtype, self.job._map(band.window))
        end, kept = band.sift(field, sieve)

        def task(i: int, tile: Tile) -> Task:
            sites = within(band.window, tile)
            return i, Job.run_sifted, (tile, sieve.of_sites(end, kept.spool, sites))

        with contextlib.closing(kept):
            tasks = (task(i, tile) for i, tile in tiles.items())
            for i, (results, unsettled) in run_tasks(self.client, self.job, tasks):
                if unsettled.any():
                    lacking[i] = np.flatnonzero(unsettled)
                    np.savez(band.folder / f"part-{i}.npz", **results)
                else:
                    del lacking[i]
                    yield i, results

    def _whole(self, band: Band, tiles: dict[int, Tile], lacking: dict) -> Finished:
        fields = self.job.fields
        places = {i: within(band.window, tiles[i]).start + x for i, x in lacking.items()}
        sites = np.concatenate(list(places.values()))
        with contextlib.ExitStack() as stack:
            copies = {}
            if band.has_room(fields.values(), len(sites)):
                for name, field in fields.items():
                    copies[name] = band.copy(name, field, sites)
                    stack.callback(copies[name].close)
            else:
                warn(
                    f"the disk has no room beside the output for the series of {len(sites):,} "
                    "sites, so the input is unpacked again for each chunk of them, which is slow"
                )

            def task(i: int) -> Task:
                series = {k: copied_series(x, fields[k], places[i]) for k, x in copies.items()}
                return i, Job.run, (tiles[i], series or None, lacking[i])

            for i, results in run_tasks(self.client, self.job, map(task, lacking)):
                if can_sift(self.job.plan):
                    with np.load(band.folder / f"part-{i}.npz") as part:
                        device = {"device": results.pop("device")}
                        results = with_sites(dict(part), lacking[i], results) | device
                yield i, results
