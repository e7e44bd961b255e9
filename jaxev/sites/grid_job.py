"""A grid from files to a file: streamed in tiles, resumable, and on a cluster if there is one."""

import contextlib
import itertools
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxev import __version__
from jaxev.estimators.sample import has_estimate
from jaxev.numerics.checks import require_count
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.status import Status, count_statuses
from jaxev.records.containers import Source
from jaxev.records.datasets import is_gridded, open_dataset, pick_variable
from jaxev.records.gridded import open_variable
from jaxev.records.timeline import find_time
from jaxev.sites.checkpoints import Checkpoints, fingerprint
from jaxev.sites.grid import aligned, make_plan
from jaxev.sites.grid_block import Results, analyse_block, blank_results, sites_per_block
from jaxev.sites.grid_output import check_destination, describe, save, settings_text
from jaxev.sites.grid_plan import Plan
from jaxev.sites.settings import Settings

Tile = tuple[slice, ...]
Progress = Callable[[int, int], object]


@dataclass(frozen=True, eq=False)
class _Job:
    """All that a worker needs. Each variable is a lazy DataArray for each file."""

    plan: Plan
    dim: str
    sites: tuple[str, ...]
    variables: dict[str, list[Any]]
    threshold: np.ndarray | None
    covariate: np.ndarray | None

    def run(self, tile: Tile) -> Results:
        window, given = dict(zip(self.sites, tile, strict=True)), {}
        try:
            for name, parts in self.variables.items():
                # Reading in the file's own order, and turning afterwards, is far the faster way.
                pieces = [
                    part.variable.isel(window).load().transpose(*self.sites, self.dim)
                    for part in parts
                ]
                given[name] = np.concatenate([piece.values for piece in pieces], axis=-1)
        except RuntimeError as error:
            raise ValueError(f"the input is cut short or damaged ({error})") from None
        given |= {} if self.threshold is None else {"threshold": self.threshold[tile]}
        given |= {} if self.covariate is None else {"covariate": self.covariate}
        return analyse_block(self.plan, **given)


def _run_tile(job: _Job, tile: Tile) -> Results:
    return job.run(tile)


def _cuts(shape: tuple[int, ...], most_sites: int) -> list[list[slice]]:
    """For each dimension, the slices of tiles that take the last dimensions whole if they can."""
    cuts: list[list[slice]] = []
    for size in reversed(shape):
        step = min(size, max(1, most_sites))
        cuts.insert(0, [slice(first, min(first + step, size)) for first in range(0, size, step)])
        most_sites //= size
    return cuts


def _on_cluster(client: Any, job: _Job, tiles: dict[int, Tile]) -> Iterator[tuple[int, Results]]:
    """The job goes as a task, not as scattered data, so that it outlives any one worker."""
    from distributed import as_completed

    shared = client.submit(lambda: job, pure=False)
    waiting, numbers = iter(tiles.items()), {}

    def submit(count: int) -> list[Any]:
        started = {
            client.submit(_run_tile, shared, tile, pure=False): i
            for i, tile in itertools.islice(waiting, count)
        }
        numbers.update(started)
        return list(started)

    # Only a few tiles a thread are in flight, so that results never pile up on the workers.
    running = as_completed(submit(max(4, 3 * sum(client.nthreads().values()))), loop=client.loop)
    try:
        for future in running:
            yield numbers.pop(future), future.result()
            running.update(submit(1))
    finally:
        client.cancel(list(numbers))


@contextlib.contextmanager
def _client(scheduler: str | None) -> Iterator[Any]:
    """A client for the address, or the current one, or None."""
    if scheduler is None:
        current = None
        with contextlib.suppress(KeyError, ValueError):
            current = sys.modules["distributed"].default_client()
        yield current
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "--scheduler needs dask.distributed: install jaxev's 'cluster' extra"
        ) from None
    try:
        client = Client(scheduler, set_as_default=False, timeout=15)
    except OSError:
        raise ValueError(f"no Dask scheduler answers at {scheduler}") from None
    with client:
        yield client


def _prepare(
    paths: list[Path],
    value: str | None,
    time: str | None,
    threshold_map: Source | None,
    settings: Settings,
    reading: dict[str, Any],
) -> _Job:
    parts = open_variable(paths, value, time, **reading)
    axes = [
        find_time(part, time if is_gridded(path) else None)
        for part, path in zip(parts, paths, strict=True)
    ]
    dim, times = axes[0][0], np.concatenate([axis[1] for axis in axes])
    if len(parts) > 1 and times.dtype.kind in "MO" and len(np.unique(times)) < len(times):
        raise ValueError("the files overlap in time, so some extremes would count twice")
    sites = [str(name) for name in parts[0].dims if name != dim]
    threshold = covariate = None
    if threshold_map is not None:
        if settings.threshold is not None:
            raise ValueError("give a threshold or a map of them, not both")
        dataset = open_dataset(threshold_map)
        given = aligned(
            "the threshold map",
            pick_variable(dataset, "threshold" if "threshold" in dataset else None),
            parts[0],
            sites,
        )
        threshold = given.variable.set_dims({name: parts[0].sizes[name] for name in sites}).values
    if settings.covariate and settings.covariate[0].lower() not in ("year", "time"):
        columns = zip(open_variable(paths, settings.covariate[0], time), parts, strict=True)
        covariate = np.concatenate(
            [aligned("the covariate", x, part, [dim]).values for x, part in columns]
        )
    plan, covariate = make_plan(times, settings, covariate, threshold is not None)
    variables = {"values": parts}
    if settings.direction is not None:
        variables["direction"] = open_variable(paths, settings.direction, time)
        if variables["direction"][0].sizes != parts[0].sizes:
            raise ValueError(
                f"{settings.direction} does not have the dimensions of {parts[0].name}"
            )
    return _Job(plan, dim, tuple(sites), variables, threshold, covariate)


def _assemble(saved: Checkpoints, cuts: list[list[slice]], blank: Results) -> dict[str, Any]:
    """Lazy arrays over the saved chunks, so that the output streams as well."""
    import dask.array as da

    counts, sizes = (
        [len(axis) for axis in cuts],
        [tuple(s.stop - s.start for s in axis) for axis in cuts],
    )

    def lazy(name: str, like: np.ndarray) -> Any:
        def load(block_id: tuple[int, ...]) -> np.ndarray:
            return saved.load(int(np.ravel_multi_index(block_id[: len(counts)], counts)), name)

        chunks = (*sizes, *((length,) for length in like.shape))
        return da.map_blocks(
            load, chunks=chunks, dtype=like.dtype, meta=np.empty((0,) * len(chunks), like.dtype)
        )

    return {name: lazy(name, like) if cuts else saved.load(0, name) for name, like in blank.items()}


def write_grid(
    sources: Source | Sequence[Source],
    out: Source,
    value: str | None = None,
    *,
    time: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    missing: Sequence[float] = (),
    keep: Sequence[float] = (),
    threshold_map: Source | None = None,
    chunk_size: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    restart: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> dict[str, int]:
    """What `jaxev grid` does, with the same options. It returns the count of each status.

    `progress` is called with the chunks done and their total.
    """
    paths = [Path(x) for x in ([sources] if isinstance(sources, str | os.PathLike) else sources)]
    out, inputs = Path(out), paths + ([] if threshold_map is None else [Path(threshold_map)])
    if out.resolve() in [path.resolve() for path in inputs]:
        raise ValueError(f"the output {out} is one of the inputs")
    check_destination(out, overwrite)
    reading = {
        "date_order": date_order,
        "decimal": decimal,
        "missing": list(missing),
        "keep": list(keep),
    }
    job = _prepare(paths, value, time, threshold_map, Settings(**settings), reading)
    source, times = (
        job.variables["values"][0],
        sum(part.sizes[job.dim] for part in job.variables["values"]),
    )
    extras = [name for name in ("threshold", "covariate") if getattr(job, name) is not None]
    blank = blank_results(job.plan, times, [*extras, *list(job.variables)[1:]])
    chunk_size = sites_per_block(job.plan, times) if chunk_size is None else chunk_size
    require_count("chunk_size", chunk_size, 1)
    cuts = _cuts(tuple(source.sizes[name] for name in job.sites), chunk_size)
    tiles = dict(enumerate(itertools.product(*cuts)))
    identity = {
        "input": [fingerprint(inputs), str(source.name), job.dim, reading],
        "settings": settings_text(job.plan),
    }
    identity |= {"chunk size": str(chunk_size), "version": __version__}
    with _client(scheduler) as client:
        saved = Checkpoints(out.with_name(f"{out.name}.partial"), identity, restart)
        left = {i: tile for i, tile in tiles.items() if not saved.has(i)}
        report = progress or (lambda done, total: None)
        report(len(tiles) - len(left), len(tiles))
        local = ((i, job.run(tile)) for i, tile in left.items())
        for done, (i, results) in enumerate(
            local if client is None else _on_cluster(client, job, left), 1
        ):
            saved.store(i, results)
            report(len(tiles) - len(left) + done, len(tiles))
    statuses = np.concatenate([saved.load(i, "status").ravel() for i in tiles])
    if not (has_estimate(statuses) | (statuses == Status.NOT_CONVERGED)).any():
        saved.remove()
        counts = ", ".join(
            f"{count:,} {label}" for label, count in count_statuses(statuses).items()
        )
        raise NoEstimate(
            f"no site has an estimate ({counts}): the record "
            "is too short, or the threshold too high"
        )
    save(
        describe(_assemble(saved, cuts, blank), source, job.dim, job.plan),
        out,
        overwrite,
        saved.folder,
    )
    saved.remove()
    return count_statuses(statuses)
