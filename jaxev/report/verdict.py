"""What the report says of a fit's test. It must agree with what the terminal said."""

import math
from typing import NamedTuple

from jaxev.validation.goodness import anderson_darling
from jaxev.workflows.levels.analysis import Analysis
from jaxev.workflows.levels.goodness import SIGNIFICANT, has_a_test


class Verdict(NamedTuple):
    """The outcome of the Anderson-Darling test of one site's fit."""

    statistic: float
    p_value: float

    @property
    def rejects(self) -> bool:
        """Whether the data speak against the model."""
        return self.p_value < SIGNIFICANT

    @property
    def in_words(self) -> str:
        """The verdict as a sentence, with no full stop."""
        if self.rejects:
            return "The data speak against this model"
        return "The data do not speak against the model"


def goodness(analysis: Analysis) -> Verdict | None:
    """Test an analysis's fit, or return None where no test applies.

    An analysis keeps its p-value only where the fit came near failing. Any other is simulated
    here, by the same test with the same seed.
    """
    estimate = analysis.estimate
    if not has_a_test(estimate):
        return None
    test = anderson_darling(estimate, seed=analysis.settings.seed)
    p_value = analysis.fit_p_value
    if p_value is None:
        p_value = float(test.p_value)
    if math.isnan(p_value):
        return None
    return Verdict(float(test.statistic), p_value)
