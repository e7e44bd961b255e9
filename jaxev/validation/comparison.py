"""Likelihood-ratio tests and AIC between nested models."""

from typing import Any, NamedTuple

import numpy as np

from jaxev.estimates.estimate import Estimate
from jaxev.methods.ml import ML
from jaxev.methods.rerun import rerun
from jaxev.numerics.types import Numeric


class Comparison(NamedTuple):
    """For each sample. A small `p_value`, or a negative `aic_change`, favours the larger model."""

    statistic: Numeric
    degrees: Numeric
    p_value: Numeric
    aic_change: Numeric


def compare(smaller: Any, larger: Any) -> Comparison:
    """Test an ML fit against that of a model which contains it, on the same samples.

    With smooth terms the degrees of freedom are effective ones, and the test is only a guide.
    """
    from scipy.special import chdtrc

    for fit in (smaller, larger):
        if not hasattr(fit, "estimator") or not fit.estimator.maximises_likelihood:
            raise ValueError("compare takes two results of jaxev.fit by the method 'mle'")
    totals = [np.nansum(fit.sample.values, -1) for fit in (smaller, larger)]
    if np.shape(totals[0]) != np.shape(totals[1]) or not np.allclose(totals[0], totals[1], 1e-6):
        raise ValueError(
            "the two fits are of different values, so their likelihoods do not compare"
        )
    statistic, change = 2 * (larger.loglik - smaller.loglik), larger.aic - smaller.aic
    degrees = np.round((change + statistic) / 2, 9)
    if np.any(degrees <= 0) and not np.any(degrees > 0):
        raise ValueError("the second model must have more parameters than the first")
    return Comparison(statistic, degrees, chdtrc(degrees, np.maximum(statistic, 0)), change)


def covariate_tests(estimate: Estimate) -> dict[str, Comparison]:
    """Return, for each covariate that a regression has only lines in, the test against having none."""
    model: Any = estimate.definition
    nested = {name: model.without(name) for name in getattr(model, "lines", ())}
    nested = {name: kernel for name, kernel in nested.items() if kernel is not None}
    if not nested:
        return {}
    full = estimate.point
    if not full.estimator.maximises_likelihood:
        full = rerun(estimate, ML())
    return {name: compare(rerun(full, ML(), kernel=x), full) for name, x in nested.items()}
