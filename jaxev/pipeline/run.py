"""`fit_block`: the pipeline, from a plan and a block of sites to their results."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from jaxev.estimates.estimate import Estimate
from jaxev.extremes.cautions import caution_notes
from jaxev.numerics.notes import Note, collect_notes, merge_notes, warn
from jaxev.numerics.precision import host_precision
from jaxev.pipeline.doubts import add_cautions
from jaxev.pipeline.exceedances import add_exceedances
from jaxev.pipeline.explanations import explain
from jaxev.pipeline.extraction import BlockExtremes, draw_extremes
from jaxev.pipeline.fitting import fit_extremes
from jaxev.pipeline.outline import Block
from jaxev.pipeline.plan import Plan
from jaxev.pipeline.predictive import PredictiveBasis
from jaxev.pipeline.results import Results
from jaxev.pipeline.site_results import add_by_site
from jaxev.pipeline.stationary import stationary_results
from jaxev.pipeline.varying import varying_results
from jaxev.validation.comparison import Comparison


@dataclass(frozen=True, eq=False)
class FittedBlock:
    """A block's results, with the objects from which a workflow can go further.

    Attributes:
        plan: The plan that was run.
        extremes: The sites' extremes.
        estimate: That of every site. For a record of one site it has no batch axis.
        dry_years: The number of each site's years that are a mass at zero.
        tests: For each covariate with only lines in it, the test against having none.
        results: The variables of every site, and the notes.
    """

    plan: Plan
    extremes: BlockExtremes
    estimate: Estimate
    dry_years: np.ndarray
    tests: dict[str, Comparison]
    results: Results


def fit_block(plan: Plan, block: Block) -> FittedBlock:
    """Draw the extremes of a block, and fit them."""
    with collect_notes() as notes:
        extremes = draw_extremes(plan, block)
    return fit_drawn(plan, extremes, notes)


def fit_drawn(plan: Plan, extremes: BlockExtremes, earlier: Iterable[Note] = ()) -> FittedBlock:
    """Fit extremes that are drawn already, with any `earlier` notes of drawing them."""
    with block_notes(plan) as notes:
        warn(*earlier)
        with host_precision(plan.dtype):
            fitted = fit_extremes(plan, extremes)
            tests: dict[str, Comparison] = {}
            if plan.specification.varies:
                results, tests = varying_results(plan, extremes, fitted.estimate)
            else:
                results = stationary_results(plan, fitted)
            if plan.gives_predictive:
                PredictiveBasis.of(fitted.estimate).label_variables(results)
            _add_exposure(results, extremes)
            add_cautions(results, plan, extremes, fitted)
            add_exceedances(results, plan, extremes, fitted.estimate)
        if plan.is_one_site:
            warn(*explain(plan, extremes, fitted.estimate, results))
    results.notes = notes
    if plan.is_one_site:
        results.notes = with_caution_notes(notes, results["cautions"][0])
    return FittedBlock(plan, extremes, fitted.estimate, fitted.dry_years, tests, results)


@contextmanager
def block_notes(plan: Plan) -> Iterator[list[Note]]:
    """Collect the notes of some work on a block.

    What the engine says of some samples in a batch is left out. It would depend on how the grid
    was cut, and each site's status and cautions say it already.
    """
    with collect_notes() as notes:
        yield notes
    if not plan.is_one_site:
        notes[:] = [note for note in notes if note.sites is None]


def with_caution_notes(notes: Iterable[Note], cautions: np.ndarray) -> list[Note]:
    """The notes, and one for each of the sites' cautions that none of them explains yet."""
    notes = list(notes)
    explained = {note.code for note in notes}
    unexplained = [note for note in caution_notes(cautions) if note.code not in explained]
    return merge_notes([*notes, *unexplained])


def _add_exposure(results: Results, extremes: BlockExtremes) -> None:
    # A regression has given its own threshold, which varies.
    if extremes.threshold is not None and "threshold" not in results:
        add_by_site(results, "threshold", extremes.threshold)
    add_by_site(results, "years", extremes.years)
    add_by_site(results, "span_years", extremes.span_years)
    for name, values in extremes.selection.items():
        add_by_site(results, name, values)
