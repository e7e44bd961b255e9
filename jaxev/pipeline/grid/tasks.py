"""What a workflow does to each block of a grid, and how a block of any size is worked through."""

import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextvars import Context, copy_context
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool

from jaxev.extremes.sample import least_size
from jaxev.numerics.devices import is_lone_cpu
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.memory import cores
from jaxev.numerics.notes import Note, merge_notes
from jaxev.numerics.programs import is_short_process
from jaxev.pipeline.extraction import BlockExtremes, draw_extremes
from jaxev.pipeline.grid.sifting import SiftedSites, can_sift, draw_sifted, sift_in_memory
from jaxev.pipeline.grid.source import VALUES, Grid
from jaxev.pipeline.outline import Block, RecordKind
from jaxev.pipeline.periods import require_over_a_year
from jaxev.pipeline.plan import Plan, resolve
from jaxev.pipeline.results import Results
from jaxev.pipeline.run import block_notes
from jaxev.pipeline.settings import Progress, Settings
from jaxev.pipeline.site_results import join_sites, put_sites
from jaxev.records.blocks import block_years
from jaxev.records.series import SECONDS_PER_YEAR

if TYPE_CHECKING:
    import xarray as xr

_BLOCK_VALUES = 2**22
_BLOCK_SITES = 2**14
# A posterior is far larger than a fit.
_POSTERIOR_SITES = 2**8
# Sifting leaves so little of each series that a tile can hold this many times more sites.
_SIFTED_GAIN = 8
# On a CPU, fewer values than this are dealt with in less time than the sieve takes to compile.
_WORTH_SIFTING = 2**23
_LEAST_EXTREMES = 4
# Each thread holds a block's working arrays, and all share the interpreter's lock.
_MOST_THREADS = 4
# Every block costs some time under that lock, so threads take larger ones.
_BLOCK_SITES_IN_THREADS = 2**15


@dataclass(frozen=True, eq=False)
class Task:
    """The work on each block of sites. It is sent to workers, so it holds no data of its own.

    Its results must have the same variables for any block, each of which leads with the sites.
    Among them are `status` and `cautions`. What it passes to `warn` joins their notes.

    Attributes:
        plan: The plan by which the extremes are drawn.
    """

    plan: Plan

    @property
    def needs_every_value(self) -> bool:
        """Whether it uses more of a series than its extremes, so that none can be sifted out."""
        return False

    @property
    def most_sites(self) -> int:
        """The most sites that should be fitted together."""
        specification = self.plan.specification
        if specification.method.is_posterior or specification.is_smooth:
            return _POSTERIOR_SITES
        return _BLOCK_SITES

    @property
    def is_light(self) -> bool:
        """Whether its work is mostly NumPy's, in little memory, so that blocks can run at once."""
        return False

    def run(self, block: Block) -> Results:
        """The results of a block. Only a task that `needs_every_value` may replace this."""
        return self.from_extremes(draw_extremes(self.plan, block))

    def from_extremes(self, extremes: BlockExtremes) -> Results:
        """The results of a block whose extremes are drawn."""
        raise NotImplementedError


def _as_it_is(maps: "xr.Dataset") -> "xr.Dataset":
    return maps


def _no_notes(maps: "xr.Dataset") -> Iterable[Note]:
    return ()


@dataclass(frozen=True, eq=False)
class GridWork:
    """All that a workflow wants done to a grid.

    Attributes:
        grid: The data, with all that the task needs.
        task: The work on each block.
        title: The title of the maps.
        attributes: Further attributes of the Dataset. Its `settings` must say all that bears on the
            results, since a run carries on only from chunks that were made with the same. By
            default they are all of the workflow's options.
        identity: Anything else that a run which carries on must share.
        finish: What to do to the Dataset once every site has its results.
        review: Gives any further notes from the maps before `finish`, unless those stay lazy.
        workflow: The workflow's name.
        finish_changes_cautions: Whether `finish` does so, and so gives their notes itself.
        may_be_lazy: Whether data in memory that are backed by Dask give lazy maps. Those have no
            notes on their sites.
        progress: For maps that are made in memory at once, it is called with the sites that are
            done, and their total.
    """

    grid: Grid
    task: Task
    title: str
    attributes: Mapping[str, Any] = field(default_factory=dict)
    identity: Mapping[str, Any] = field(default_factory=dict)
    finish: Callable[["xr.Dataset"], "xr.Dataset"] = _as_it_is
    review: Callable[["xr.Dataset"], Iterable[Note]] = _no_notes
    workflow: str = ""
    finish_changes_cautions: bool = False
    may_be_lazy: bool = True
    progress: Progress | None = None


def resolve_for_grid(settings: Settings, grid: Grid, dtype: type = np.float64) -> Plan:
    """`resolve`, with a refusal now of what would leave every site without an estimate."""
    plan = resolve(settings, grid.outline, dtype)
    if not plan.model.uses_threshold:
        require_over_a_year(plan.periods)
    _require_enough_record(plan)
    grid.warn_of_repeated_times()
    return plan


def _require_enough_record(plan: Plan) -> None:
    outline = plan.outline
    timeline = outline.layout.timeline
    most = outline.item_count
    extent = f"the record holds {most} values"
    if timeline is not None and outline.kind is not RecordKind.EXTREMES:
        span = timeline.seconds[-1]
        extent = f"the record spans {span / SECONDS_PER_YEAR:.1f} years"
        if span < SECONDS_PER_YEAR:
            extent = f"the record spans {span / 86400:.1f} days"
        most_of_a_member = most
        if not plan.model.uses_threshold:
            most_of_a_member = len(np.unique(block_years(timeline, plan.rules.year_start)))
        elif outline.kind is RecordKind.SERIES:
            most_of_a_member = 1 + int(span / max(plan.rules.separation, 1))
        most = min(most, most_of_a_member * len(outline.layout.source))
    family = plan.specification.family
    least = _LEAST_EXTREMES if family is None else least_size(family)
    if most < least:
        raise NoEstimate(
            f"too short to fit: {extent}, which gives at most {most} of the "
            f"{least} extremes that {plan.model.name} needs"
        )


def is_sifted(task: Task) -> bool:
    """Whether the task can work from each site's highest values alone."""
    return not task.needs_every_value and can_sift(task.plan)


def sites_per_block(task: Task) -> int:
    """The sites whose whole series are worked on together."""
    return _sites_within_limits(task, task.plan.outline.item_count)


def sites_per_tile(task: Task) -> int:
    """The sites that are read together."""
    if not is_sifted(task):
        return sites_per_block(task)
    return _sites_within_limits(task, max(1, task.plan.outline.item_count // _SIFTED_GAIN))


def _sites_within_limits(task: Task, values_a_site: int) -> int:
    return max(1, min(task.most_sites, _BLOCK_VALUES // values_a_site))


def run_task(task: Task, block: Block) -> Results:
    """The results of a block of any size, by whichever way is faster."""
    is_large = block.values.size >= _WORTH_SIFTING or (len(block) > 1 and not is_lone_cpu())
    if is_large and is_sifted(task):
        return _in_steps(_sift_and_run, task, block, sites_per_tile(task))
    return run_whole(task, block)


def run_whole(task: Task, block: Block) -> Results:
    """The results of a block of any size, from every value of each site."""
    step = sites_per_block(task)
    threads = _blocks_at_once(task)
    if threads > 1 and len(block) > step:
        return _in_threads(task, block, threads)
    return _in_steps(_run_with_notes, task, block, step)


def run_sifted(
    task: Task, sifted: SiftedSites, maps: Mapping[str, np.ndarray]
) -> tuple[Results, Bool[np.ndarray, " sites"]]:
    """The results of sifted sites; and the sites whose results must come from whole series."""
    with block_notes(task.plan) as notes:
        extremes, is_unsettled = draw_sifted(task.plan, sifted, maps)
        results = task.from_extremes(extremes)
    results.notes = merge_notes([*notes, *results.notes])
    return results, is_unsettled


def blank_results(task: Task, grid: Grid) -> Results:
    """The results of one empty site, which show what variables there are."""
    items = task.plan.outline.item_count
    series = {role: np.zeros((1, items)) for role in grid.fields if role != VALUES}
    maps = {role: np.zeros(1) for role in grid.maps}
    return run_whole(task, Block(np.full((1, items), np.nan), series, maps))


def _run_with_notes(task: Task, block: Block) -> Results:
    with block_notes(task.plan) as notes:
        results = task.run(block)
    results.notes = merge_notes([*notes, *results.notes])
    return results


def _in_steps(
    run_step: Callable[[Task, Block], Results], task: Task, block: Block, step: int
) -> Results:
    return join_sites([run_step(task, part) for part in _parts(block, step)])


def _in_threads(task: Task, block: Block, threads: int) -> Results:
    """Run a block in equal parts, of which each thread has as many."""
    most_sites = min(_BLOCK_SITES_IN_THREADS, _BLOCK_VALUES // task.plan.outline.item_count)
    rounds = math.ceil(len(block) / max(most_sites, 1) / threads)
    parts = _parts(block, math.ceil(len(block) / rounds / threads))
    # A thread starts with no context, and so would have no receiver of notes.
    contexts = [copy_context() for _ in parts]

    def run(context: Context, part: Block) -> Results:
        return context.run(_run_with_notes, task, part)

    with ThreadPoolExecutor(threads) as pool:
        return join_sites(list(pool.map(run, contexts, parts)))


def _parts(block: Block, step: int) -> list[Block]:
    return [block.take(slice(first, first + step)) for first in range(0, len(block), step)]


def _blocks_at_once(task: Task) -> int:
    # An accelerator's memory is budgeted for one program at a time. In a short process, the order
    # of the work decides which programs are optimised, and so bears on the last digits.
    if not task.is_light or not is_lone_cpu() or is_short_process():
        return 1
    return min(cores(), _MOST_THREADS)


def _sift_and_run(task: Task, block: Block) -> Results:
    sifted = sift_in_memory(task.plan, block.values, block.maps.get("threshold"))
    results, is_unsettled = run_sifted(task, sifted, block.maps)
    if is_unsettled.any():
        put_sites(results, is_unsettled, run_whole(task, block.take(is_unsettled)))
    return results
