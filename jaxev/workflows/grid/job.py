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
from jaxev.extremes.cautions import summarise
from jaxev.extremes.sample import has_estimate
from jaxev.numerics.checks import require_count
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import warn
from jaxev.numerics.status import Status, count_statuses
from jaxev.records.containers import Source
from jaxev.records.datasets import open_dataset, pick_variable
from jaxev.records.declarations import DEFAULT_FILL
from jaxev.records.gridded import Field, open_fields
from jaxev.records.screening import matches
from jaxev.records.units import as_degrees
from jaxev.workflows.grid.arrays import aligned, context_of, make_plan
from jaxev.workflows.grid.block import Results, analyse_block, blank_results, sites_per_block
from jaxev.workflows.grid.checkpoints import Checkpoints, fingerprint
from jaxev.workflows.grid.output import check_destination, describe, save, settings_text
from jaxev.workflows.grid.plan import Plan
from jaxev.workflows.regression import is_time
from jaxev.workflows.safety import locked, require_apart
from jaxev.workflows.settings import Settings
from jaxev.workflows.specification import covariate_names, refuse_early

Tile = tuple[slice, ...]
Progress = Callable[[int, int], object]


@dataclass(frozen=True, eq=False)
class _Job:
    """All that a worker needs."""

    plan: Plan
    fields: dict[str, Field]
    threshold: np.ndarray | None

    def run(self, tile: Tile) -> Results:
        given = {name: field.load(tile) for name, field in self.fields.items()}
        if "direction" in given:
            units = self.fields["direction"].template.attrs.get("units")
            given["direction"] = as_degrees(given["direction"], units)
        given |= {} if self.threshold is None else {"threshold": self.threshold[tile]}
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
    named = next((x for x in covariate_names(settings)[0] if not is_time(x)), None)
    fields = open_fields(
        paths, value, time, settings.direction, named, members=settings.members, **reading
    )
    values, threshold, covariate = fields["values"], None, None
    source, sites = values.template, list(values.sites)
    if threshold_map is not None:
        if settings.threshold is not None:
            raise ValueError("give a threshold or a map of them, not both")
        dataset = open_dataset(threshold_map)
        given = aligned(
            "the threshold map",
            pick_variable(dataset, "threshold" if "threshold" in dataset else None),
            source,
            sites,
        )
        threshold = given.variable.set_dims({name: source.sizes[name] for name in sites}).values
    if (trend := fields.pop("covariate", None)) is not None:
        aligned("the covariate", trend.template, source, [values.dim])
        covariate = np.resize(trend.load(), len(values.times))
        covariate = np.where(matches(covariate, DEFAULT_FILL), np.nan, covariate)
    context = context_of(values, time, reading["missing"], reading["keep"])
    plan, _ = make_plan(values.times, settings, covariate, threshold is not None, context)
    if "direction" in fields:
        if fields["direction"].template.sizes != source.sizes:
            raise ValueError(f"{settings.direction} does not have the dimensions of {source.name}")
        fields["direction"] = fields["direction"].in_order_of(values)
    return _Job(plan, fields, threshold)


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
    site: str | None = None,
    keep_flagged: bool = False,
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
    partial = out.with_name(f"{out.name}.partial")
    require_apart([out, partial], inputs)
    check_destination(out, overwrite)
    refuse_early(Settings(**settings), grid=True)
    reading: dict[str, Any] = {
        "date_order": date_order,
        "decimal": decimal,
        "missing": list(missing),
        "keep": list(keep),
    }
    reading |= {"site": site} if site else {}
    reading |= {"keep_flagged": True} if keep_flagged else {}
    with locked(out):
        job = _prepare(paths, value, time, threshold_map, Settings(**settings), reading)
        values = job.fields["values"]
        source, times = values.template, len(values.times)
        extras = [] if job.threshold is None else ["threshold"]
        blank = blank_results(job.plan, times, [*extras, *list(job.fields)[1:]])
        chunk_size = sites_per_block(job.plan, times) if chunk_size is None else chunk_size
        require_count("chunk_size", chunk_size, 1)
        cuts = _cuts(tuple(source.sizes[name] for name in values.sites), chunk_size)
        tiles = dict(enumerate(itertools.product(*cuts)))
        identity = {
            "input": [fingerprint(inputs), str(source.name), values.dim, reading],
            "settings": settings_text(job.plan),
        }
        identity |= {"chunk size": str(chunk_size), "version": __version__}
        with _client(scheduler) as client:
            saved = Checkpoints(partial, identity, restart)
            left = {i: tile for i, tile in tiles.items() if not saved.has(i, blank)}
            _finish(job, left, len(tiles), saved, client, progress or (lambda done, total: None))
        statuses, cautions = (
            np.concatenate([saved.load(i, name).ravel() for i in tiles])
            for name in ("status", "cautions")
        )
        warn(*summarise(cautions))
        _require_an_estimate(statuses, saved)
        result = describe(_assemble(saved, cuts, blank), source, values.dim, job.plan)
        save(result, out, overwrite, saved.folder)
        saved.remove()
    return count_statuses(statuses)


def _finish(
    job: _Job, left: dict[int, Tile], total: int, saved: Checkpoints, client: Any, report: Progress
) -> None:
    report(total - len(left), total)
    local = ((i, job.run(tile)) for i, tile in left.items())
    try:
        for done, (i, results) in enumerate(
            local if client is None else _on_cluster(client, job, left), 1
        ):
            saved.store(i, results)
            report(total - len(left) + done, total)
    except ValueError:
        # The command must change, and should not then be told of chunks that do not exist.
        if saved.is_empty:
            saved.remove()
        raise


def _require_an_estimate(statuses: np.ndarray, saved: Checkpoints) -> None:
    if not (has_estimate(statuses) | (statuses == Status.NOT_CONVERGED)).any():
        saved.remove()
        counts = ", ".join(
            f"{count:,} {label}" for label, count in count_statuses(statuses).items()
        )
        raise NoEstimate(
            f"no site has an estimate ({counts}): the record "
            "is too short, or the threshold too high"
        )
