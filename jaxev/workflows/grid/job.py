"""A grid from files to a file: streamed in tiles, resumable, and on a cluster if there is one."""

import contextlib
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxev import __version__
from jaxev.extremes.cautions import caution_notes
from jaxev.extremes.sample import has_estimate
from jaxev.intervals.registry import resolve_interval
from jaxev.numerics.checks import require_count
from jaxev.numerics.devices import describe_devices
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import warn
from jaxev.numerics.status import Status, count_statuses
from jaxev.records.columns import find_column
from jaxev.records.containers import Source
from jaxev.records.datasets import is_gridded, open_dataset, pick_variable
from jaxev.records.declarations import DEFAULT_FILL
from jaxev.records.gridded import open_fields
from jaxev.records.screening import matches
from jaxev.workflows.grid.arrays import aligned, context_of, depth_map, make_plan
from jaxev.workflows.grid.block import Results, blank_results, sites_per_tile
from jaxev.workflows.grid.checkpoints import Checkpoints, fingerprint, stored_identity
from jaxev.workflows.grid.model_identity import model_identity
from jaxev.workflows.grid.output import check_destination, describe, save, settings_text
from jaxev.workflows.grid.passes import Finished, Job, Stream, by_tiles
from jaxev.workflows.grid.smoothing.stage import last_stage
from jaxev.workflows.grid.tiles import Tile as Tile
from jaxev.workflows.grid.tiles import Tiling, band_shape, rereads
from jaxev.workflows.grid.workers import dask_client, from_leader, leads, own_share, together
from jaxev.workflows.metocean.further import Further
from jaxev.workflows.regression import is_time
from jaxev.workflows.safety import locked, require_apart
from jaxev.workflows.settings import Settings
from jaxev.workflows.specification import covariate_names, refuse_early

Progress = Callable[[int, int], object]
# Files that tiles would unpack more often than this are read along time instead.
_MOST_REREADS = 2


def _prepare(
    paths: list[Path],
    value: str | None,
    time: str | None,
    threshold_map: Source | None,
    settings: Settings,
    reading: dict[str, Any],
) -> Job:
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
    context = context_of(values, time, reading["missing"], reading["keep"], "float32" in reading)
    plan, _ = make_plan(values.times, settings, covariate, threshold is not None, context)
    if "direction" in fields:
        if fields["direction"].template.sizes != source.sizes:
            raise ValueError(f"{settings.direction} does not have the dimensions of {source.name}")
        fields["direction"] = fields["direction"].in_order_of(values)
    return Job(plan, fields, threshold)


def _with_further(
    job: Job,
    further: Further | None,
    series: dict[str, str],
    depth: Any,
    paths: list[Path],
    time: str | None,
    reading: dict[str, Any],
) -> Job:
    values, fields, members = job.fields["values"], dict(job.fields), job.plan.settings.members
    for key, name in series.items():
        if not (reading.get("site") or is_gridded(paths[0])):
            raise ValueError(
                "a table with a column for each site holds one variable; give a long one, with --site"
            )
        own = open_fields(paths, str(values.template.name), time, name, members=members, **reading)[
            "direction"
        ]
        if own.template.sizes != values.template.sizes:
            raise ValueError(f"{name} does not have the dimensions of {values.template.name}")
        fields[key] = own.in_order_of(values)
    if isinstance(depth, str):
        if not is_gridded(paths[0]):
            raise ValueError(f"with a table, --depth is a number of metres, not {depth!r}")
        dataset = open_dataset(paths[0]).reset_coords()
        depth = dataset[find_column(pd.DataFrame(columns=list(dataset)), depth)]
        depth = depth.isel({values.dim: 0}, drop=True, missing_dims="ignore")
    if depth is not None:
        sizes = {name: values.template.sizes[name] for name in values.sites}
        depth = depth_map(depth, values.template, list(sizes)).variable.set_dims(sizes).values
    plan = job.plan.with_further(further, {name: x.template for name, x in fields.items()})
    return Job(plan, fields, job.threshold, depth)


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
    reading_progress: Progress | None = None,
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
) -> dict[str, int]:
    """What `jaxev grid` does, with the same options. It returns the count of each status.

    `progress` is called with the chunks done and their total; and `reading_progress`, while a file
    is read along time, with the times read and theirs. Under `jax.distributed`, call this in every
    process: each takes its share of the sites, and the first writes the output.
    """
    paths = [Path(x) for x in ([sources] if isinstance(sources, str | os.PathLike) else sources)]
    out, inputs = Path(out), paths + ([] if threshold_map is None else [Path(threshold_map)])
    inputs_of_stage = [Path(sites)] if isinstance(sites, str | os.PathLike) else []
    partial = out.with_name(f"{out.name}.partial")
    require_apart([out, partial], inputs + inputs_of_stage)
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
    reading |= {"float32": True} if float32 else {}
    with contextlib.ExitStack() as stack:
        with together():
            if leads():
                stack.enter_context(locked(out))
            job = _prepare(paths, value, time, threshold_map, Settings(**settings), reading)
            names = [companions] if isinstance(companions, str) else companions
            further = Further.of(
                {x: x for x in names},
                waves,
                dependence_quantile=dependence_quantile,
                constrained=constrained,
            )
            job = _with_further(job, *further, paths, time, reading)
            values = job.fields["values"]
            if smooth and sites is None and (is_gridded(paths[0]) or (site and site_covariates)):
                sites = paths[0]
            finish = last_stage(job.plan, values, smooth, sites, site_covariates, cross_validate)
            extras = [*([] if job.threshold is None else ["threshold"]), *list(job.fields)[1:]]
            extras += [] if job.depth is None else ["depth"]
            blank = blank_results(job.plan, len(values.times), extras)
            begun = {} if restart else stored_identity(partial)
            tiling, streamed, cutting = _cut(job, chunk_size, begun)
            client = stack.enter_context(dask_client(scheduler))
        with together():
            identity = {
                "input": [fingerprint(inputs), str(values.template.name), values.dim, reading],
                "settings": settings_text(job.plan),
                "version": __version__,
            } | ({"further": repr(further)} if job.plan.further else {})
            asked = job.plan.specification
            if own_model := model_identity(asked.model):
                identity["model code or settings"] = own_model
            interval = asked.settings.interval
            methods = asked.estimator, interval not in (None, "none") and resolve_interval(interval)
            if own_methods := model_identity(methods):
                identity["method code or options"] = own_methods
            saved = Checkpoints(partial, identity | cutting if leads() else None, restart)
        with together():
            tiles = own_share(tiling.tiles)
            left = {i: tile for i, tile in tiles.items() if not saved.has(i, blank)}
            stream = Stream(job, tiling, saved, client, reading_progress or _unseen)
            finished = stream.run(tiles, left) if streamed else by_tiles(job, left, client)
            _keep(finished, tiles, left, saved, progress or _unseen)
        with together():
            counts = np.zeros(len(Status), int)
            if leads():
                counts = _write(job, tiling, saved, blank, finish, out, overwrite)
    return {x.label: int(n) for x, n in zip(Status, from_leader(counts), strict=True) if n}


def _unseen(done: int, total: int) -> None:
    pass


def _cut(job: Job, chunk_size: int | None, begun: dict) -> tuple[Tiling, bool, dict[str, Any]]:
    """The tiles; whether they are read along time; and what a run that carries on must share."""
    field = job.fields["values"]
    shape = tuple(field.template.sizes[name] for name in field.sites)
    # A run that has begun keeps its own cuts, whatever this version would choose.
    if chunk_size is None:
        chunk_size = int(begun.get("chunk size", sites_per_tile(job.plan, len(field.times))))
    require_count("chunk_size", chunk_size, 1)
    streamed = rereads(field, Tiling.of(shape, chunk_size, shape)) > _MOST_REREADS
    band = band_shape(field, shape) if streamed else shape
    if begun.get("chunk size") == str(chunk_size) and len(begun.get("band", shape)) == len(shape):
        band = tuple(begun.get("band", shape))
    cutting = {"chunk size": str(chunk_size)} | ({} if band == shape else {"band": list(band)})
    return Tiling.of(shape, chunk_size, band), streamed, cutting


def _keep(
    finished: Finished, tiles: dict, left: dict, saved: Checkpoints, report: Progress
) -> None:
    report(len(tiles) - len(left), len(tiles))
    try:
        for done, (i, results) in enumerate(finished, 1 + len(tiles) - len(left)):
            shape = tuple(cut.stop - cut.start for cut in tiles[i])
            arrays = {
                k: x.reshape(shape + x.shape[1:]) if x.ndim else x for k, x in results.items()
            }
            saved.store(i, arrays)
            report(done, len(tiles))
    except ValueError:
        # The command must change, and should not then be told of chunks that do not exist.
        if jax.process_count() == 1 and not any(saved.folder.glob("*.npz")):
            saved.remove()
        raise


def _write(
    job: Job,
    tiling: Tiling,
    saved: Checkpoints,
    blank: Results,
    finish: Callable,
    out: Path,
    overwrite: bool,
) -> np.ndarray:
    """The output, from all the chunks; and the count of each status."""
    values, tiles = job.fields["values"], tiling.tiles
    statuses, cautions = (
        np.concatenate([saved.load(i, name).ravel() for i in tiles])
        for name in ("status", "cautions")
    )
    warn(*caution_notes(cautions))
    if job.plan.specification.is_posterior and (short := (statuses == Status.NOT_CONVERGED).sum()):
        warn(
            f"at {short:,} of {statuses.size:,} sites, the posterior has not converged; try more --draws"
        )
    _require_an_estimate(statuses, saved)
    result = describe(_assemble(saved, tiling.cuts, blank), values.template, values.dim, job.plan)
    device = "; ".join(sorted(saved.devices(tiles))) or describe_devices()
    if jax.process_count() > 1:
        device += f", in each of {jax.process_count()} processes"
    save(result := finish(result.assign_attrs(device=device)), out, overwrite, saved.folder)
    statuses = result["status"].values.ravel()
    saved.remove()
    return np.bincount(statuses, minlength=len(Status))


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
