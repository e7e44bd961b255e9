"""Learning a grid's prior, once, before its tiles are fitted."""

import math

from jaxev.methods.predictive.network import MOST_SITES
from jaxev.models.learnt_prior import LearntPrior
from jaxev.numerics.notes import Note, collect_notes
from jaxev.pipeline.extraction import draw_extremes
from jaxev.pipeline.grid.source import Grid
from jaxev.pipeline.grid.tasks import Task, sites_per_block
from jaxev.pipeline.grid.tiles import Tile
from jaxev.pipeline.learning import learn_from_blocks
from jaxev.pipeline.plan import Plan

# The most values that are read together to learn from.
_MOST_VALUES = 2**26


def learn_from_grid(plan: Plan, grid: Grid) -> LearntPrior:
    """Learn the prior on xi from a grid's sites, or from an even sample of a large grid's."""
    if plan.is_one_site:
        raise ValueError("a prior is learnt from many sites, and these data are of one")
    most_sites = min(MOST_SITES, max(_MOST_VALUES // plan.outline.item_count, 1))
    block = grid.block(_strided_tile(grid.shape, most_sites))
    step = sites_per_block(Task(plan))
    # The run itself draws these extremes again, and gives their notes.
    with collect_notes():
        parts = [block.take(slice(first, first + step)) for first in range(0, len(block), step)]
        extremes = [draw_extremes(plan, part) for part in parts]
    return learn_from_blocks(plan, extremes)


def prior_note(prior: LearntPrior) -> Note:
    """The note that says what was learnt."""
    return Note.info("prior_learnt", f"the prior is {prior!r}")


def _strided_tile(shape: tuple[int, ...], most_sites: int) -> Tile:
    """Every so many sites along each dimension, with at most `most_sites` in all."""
    strides = [1] * len(shape)
    counts = list(shape)
    while math.prod(counts) > most_sites:
        longest = counts.index(max(counts))
        strides[longest] += 1
        counts[longest] = math.ceil(shape[longest] / strides[longest])
    return tuple(slice(0, size, stride) for size, stride in zip(shape, strides, strict=True))
