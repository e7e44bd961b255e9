"""Compiling a task's fits while its file is still being read, by running it on made-up extremes.

A program is compiled for a width of sample, which is not known until the reading ends. So a
generous width is chosen from the plan, and the rehearsal and every tile are padded to it.
"""

import contextlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from jaxev.extremes.clock import SECONDS_PER_YEAR
from jaxev.extremes.prepare import expecting_samples_of
from jaxev.numerics.devices import is_cpu
from jaxev.numerics.notes import collect_notes
from jaxev.pipeline.extraction import BlockExtremes, LiveSites
from jaxev.pipeline.grid.sifting import needed_quantile
from jaxev.pipeline.grid.tasks import Task
from jaxev.pipeline.plan import Plan

# Few sites have more storms a year than this over a usual threshold.
_MOST_STORMS_A_YEAR = 10
# Fewer values than this are read too soon to hide any compiling.
_LEAST_VALUES = 2**26
# With more extremes than this, to fit their padding could cost more than to compile.
_MOST_EXTREMES = 2**23


def expected_size(plan: Plan) -> int | None:
    """The most extremes that a site is likely to have; or None if a rehearsal would not pay."""
    outline = plan.outline
    specification = plan.specification
    is_costly = specification.method.is_posterior or plan.chooses_threshold
    if is_costly or outline.site_count * outline.item_count < _LEAST_VALUES:
        return None

    years = _years(plan)
    size = years
    if plan.model.uses_threshold:
        most_a_year = (1 - needed_quantile(plan)) * outline.item_count / years
        size = years * plan.rules.selected_months.mean() * min(_MOST_STORMS_A_YEAR, most_a_year)
    if size * outline.site_count > _MOST_EXTREMES:
        return None
    return max(1, round(size))


def _years(plan: Plan) -> float:
    timeline = plan.outline.layout.timeline
    assert timeline is not None
    return float(timeline.seconds[-1]) / SECONDS_PER_YEAR


@contextlib.contextmanager
def rehearsing(task: Task, sites: int) -> Iterator[None]:
    """Meanwhile, compile the task for tiles of so many sites, if there is an `expected_size`."""
    size = expected_size(task.plan)
    with ThreadPoolExecutor(1, thread_name_prefix="jaxev-rehearse") as pool:
        # An accelerator's memory is budgeted for one program at a time.
        if size is not None and is_cpu():
            # Its result is not asked for. If it fails for a real cause, so will the first tile.
            pool.submit(_rehearse, task, sites, size)
        yield


def _rehearse(task: Task, sites: int, size: int) -> None:
    with collect_notes(), expecting_samples_of(size):
        task.from_extremes(_made_up_extremes(task.plan, sites, size))


def _made_up_extremes(plan: Plan, sites: int, size: int) -> BlockExtremes:
    """A tile with one site that is easy to fit, and no data at the others."""
    probabilities = (np.arange(size) + 0.5) / size
    location = 100.0
    threshold = None
    one_site = LiveSites(np.array([0]), sites)
    if plan.model.uses_threshold:
        standardised = -np.log1p(-probabilities)
        threshold = one_site.spread([location])
    else:
        standardised = -np.log(-np.log(probabilities))
    years = one_site.spread([_years(plan)])
    return BlockExtremes(
        values=one_site.spread([location + plan.orientation.sign * standardised]),
        places=one_site.spread([(probabilities * plan.outline.item_count).astype(int)], -1),
        threshold=threshold,
        years=years,
        span_years=years,
        month_years=np.repeat(years[:, None], 12, axis=1),
        in_season=np.ones((sites, 12), bool),
        cautions=np.zeros(sites, np.int32),
        never_negative=np.ones(sites, bool),
        has_infinity=np.zeros(sites, bool),
    )
