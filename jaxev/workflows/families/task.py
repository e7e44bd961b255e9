"""The comparison of families on a block of sites. One site is a block of one."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from jaxev.numerics.notes import Note, collect_notes, merge_notes
from jaxev.numerics.threads import concurrently
from jaxev.pipeline.extraction import BlockExtremes, draw_extremes
from jaxev.pipeline.grid.tasks import Task
from jaxev.pipeline.meanings import Meaning
from jaxev.pipeline.outline import Block
from jaxev.pipeline.plan import Plan
from jaxev.pipeline.predictive import PredictiveBasis
from jaxev.pipeline.results import Results
from jaxev.pipeline.run import FittedBlock, fit_drawn
from jaxev.pipeline.site_results import add_by_site
from jaxev.validation.goodness import anderson_darling
from jaxev.workflows.yearly import notes_of_each, side_by_side

FAMILY = Meaning("family")
AIC_CHANGE = Meaning("AIC over the least")
_NOT_POSITIVE = Note.info(
    "not_positive",
    "there is no estimate where an extreme is not positive, since this family takes logarithms",
)


@dataclass(frozen=True, eq=False)
class FamiliesTask(Task):
    """Each family's fit to the same extremes, with its AIC and its test.

    Attributes:
        plans: The plan of each family, by its name. They all draw the extremes as `plan` does.
        resamples: The number of simulations behind each test.
    """

    plans: Mapping[str, Plan]
    resamples: int

    def run(self, block: Block) -> Results:
        with collect_notes() as notes:
            extremes = draw_extremes(self.plan, block)
        return self.compare(self.fit_each(extremes, notes))

    def from_extremes(self, extremes: BlockExtremes) -> Results:
        return self.compare(self.fit_each(extremes))

    def fit_each(
        self, extremes: BlockExtremes, earlier: Iterable[Note] = ()
    ) -> dict[str, FittedBlock]:
        """Fit every family to some extremes, with any `earlier` notes of drawing them."""
        steps = []
        for plan in self.plans.values():
            if lacks_a_logarithm(plan, extremes):
                # The engine refuses a lone sample with such a value. In a batch it gets a status.
                plan = replace(plan, is_one_site=False)
            steps.append(partial(fit_drawn, plan, extremes, earlier))
        return dict(zip(self.plans, concurrently(*steps), strict=True))

    def compare(self, fits: Mapping[str, FittedBlock]) -> Results:
        """Set the fits side by side along `model`, and score each."""
        results = side_by_side(list(fits.values()), "model", list(fits), FAMILY)
        aic = np.stack([np.ravel(fitted.estimate.aic) for fitted in fits.values()], axis=1)
        tests = [partial(self._p_values, fitted) for fitted in fits.values()]
        p_values = np.stack(concurrently(*tests), axis=1)
        least_aic = np.fmin.reduce(aic, axis=1, keepdims=True)
        add_by_site(results, "aic", aic, ["model"])
        add_by_site(results, "p_value", p_values, ["model"])
        add_by_site(results, "aic_change", aic - least_aic, ["model"], AIC_CHANGE)
        if self.plan.gives_predictive:
            estimates = {name: fitted.estimate for name, fitted in fits.items()}
            PredictiveBasis.of_several(estimates).label_variables(results)
        results.notes = self._notes(fits)
        return results

    def _p_values(self, fitted: FittedBlock) -> np.ndarray:
        estimate = fitted.estimate
        has_result = np.ravel(estimate.has_result)
        # The test is of exact values.
        if not has_result.any() or estimate.sample.grouped:
            return np.full(len(has_result), np.nan)
        test = anderson_darling(estimate, self.resamples, fitted.plan.seed)
        return np.where(has_result, np.ravel(test.p_value), np.nan)

    def _notes(self, fits: Mapping[str, FittedBlock]) -> list[Note]:
        notes = []
        explained = dict(fits)
        for name, fitted in fits.items():
            if lacks_a_logarithm(fitted.plan, fitted.extremes):
                notes.append(_NOT_POSITIVE.about(name))
                if self.plan.is_one_site:
                    del explained[name]
        return merge_notes([*notes, *notes_of_each(explained)])


def lacks_a_logarithm(plan: Plan, extremes: BlockExtremes) -> bool:
    """Whether the plan's family takes logarithms, and some site has an extreme with none."""
    family = plan.specification.family
    if family is None or family.of_logs is None:
        return False
    is_dry_year = (extremes.values == 0) & extremes.never_negative[:, None]
    return bool(((extremes.values <= 0) & ~is_dry_year).any())
