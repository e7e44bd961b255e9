"""The test of one site's fit, so that the terminal and the report give the same verdict."""

import numpy as np

from jaxev.estimates.estimate import Estimate
from jaxev.models.base import plain_family
from jaxev.numerics.notes import Note
from jaxev.pipeline.run import FittedBlock
from jaxev.validation.goodness import anderson_darling

# The data speak against a model under the first p-value, and it gets a note under the second.
SIGNIFICANT = 0.05
_POOR = 0.01
# By the number of fitted parameters, a statistic under which no family is near failing at 5%.
_HARMLESS = {1: 0.6, 2: 0.6, 3: 0.4}
# In a smaller sample the critical values fall, so the test is always simulated.
_LEAST_FOR_HARMLESS = 15


def has_a_test(estimate: Estimate) -> bool:
    """Whether the Anderson-Darling test applies: to a family's point estimate, of exact values."""
    if estimate.is_posterior or estimate.sample.grouped or not estimate.has_result:
        return False
    return plain_family(estimate.kernel) is not None


def check_fit(fitted: FittedBlock) -> tuple[float | None, list[Note]]:
    """A lone site's p-value and any note on it. It is simulated only where it may be small."""
    estimate = fitted.estimate
    if not has_a_test(estimate):
        return None, []
    harmless = _HARMLESS.get(len(estimate.parameter_names), 0)
    if int(estimate.n) >= _LEAST_FOR_HARMLESS and _statistic(estimate) < harmless:
        return None, []
    p_value = float(anderson_darling(estimate, seed=fitted.plan.seed).p_value)
    if not p_value < _POOR:
        return p_value, []
    text = f"the data speak against this model (Anderson-Darling p = {p_value:.2g})"
    remedy = "look at the plots of the report, and try another model"
    if estimate.uses_threshold:
        remedy += " or threshold"
    return p_value, [Note.warning("poor_fit", text, remedy)]


def _statistic(estimate: Estimate) -> float:
    count = int(estimate.n)
    chances = np.sort(np.asarray(estimate.extreme_cdf(estimate.sample.values))[:count])
    with np.errstate(divide="ignore"):
        terms = np.log(chances) + np.log1p(-chances[::-1])
    return float(-count - np.mean((2 * np.arange(count) + 1) * terms))
