"""Likelihood-ratio tests and AIC between nested models."""

from typing import Any, NamedTuple

import numpy as np

from jaxev.estimates.estimate import Estimate
from jaxev.methods.ml import ML
from jaxev.methods.rerun import rerun
from jaxev.numerics.types import Numeric


class Comparison(NamedTuple):
    """A likelihood-ratio test between nested models. Each field has the batch's shape.

    Attributes:
        statistic: Twice the gain in log-likelihood from the smaller model to the larger.
        degrees: The degrees of freedom, which is the number of parameters added.
        p_value: The chi-square probability of a larger statistic. A small one favours the larger
            model.
        aic_change: The larger model's AIC less the smaller's. A negative one favours the larger.
    """

    statistic: Numeric
    degrees: Numeric
    p_value: Numeric
    aic_change: Numeric


def compare(smaller: Estimate, larger: Estimate) -> Comparison:
    """Test a maximum-likelihood fit against that of a model which contains it.

    If the smaller model is true, twice the gain in log-likelihood is asymptotically chi-square
    (Wilks 1938). With smooth terms the degrees of freedom are effective ones, and the test is only
    a guide. Whether the models are nested is not checked.

    Args:
        smaller: The ML fit of the simpler model, to one sample or a batch.
        larger: The ML fit of a model that contains it, to the same values.

    Returns:
        The `statistic`, its `degrees` of freedom, the `p_value` and the `aic_change`, each with the
        batch's shape.

    Raises:
        ValueError: If either fit is not by maximum likelihood, if they are of different values, or
            if the second model has no more parameters than the first.

    Example:
        >>> import numpy as np
        >>> import jaxev
        >>> peaks = np.random.default_rng(0).pareto(2.0, 100)
        >>> exponential = jaxev.fit(peaks, "exponential", threshold=0.0)
        >>> gpd = jaxev.fit(peaks, "gpd", threshold=0.0)
        >>> test = jaxev.compare(exponential, gpd)
        >>> float(test.degrees), bool(test.p_value < 0.05)
        (1.0, True)
    """
    from scipy.special import chdtrc

    for fit in (smaller, larger):
        if not hasattr(fit, "estimator") or not fit.estimator.maximises_likelihood:
            raise ValueError("compare takes two results of jaxev.fit by the method 'mle'")
    if not _have_same_values(smaller, larger):
        raise ValueError(
            "the two fits are of different values, so their likelihoods do not compare"
        )
    statistic = 2 * (larger.loglik - smaller.loglik)
    aic_change = larger.aic - smaller.aic
    # AIC = 2 (parameters - loglik), which also holds for effective numbers of parameters.
    degrees = np.round((aic_change + statistic) / 2, 9)
    if np.any(degrees <= 0) and not np.any(degrees > 0):
        raise ValueError("the second model must have more parameters than the first")
    p_value = chdtrc(degrees, np.maximum(statistic, 0))
    return Comparison(statistic, degrees, p_value, aic_change)


def _have_same_values(first: Estimate, second: Estimate) -> bool:
    """Judged by each sample's sum, which does not depend on its padding."""
    first_totals = np.nansum(first.sample.values, -1)
    second_totals = np.nansum(second.sample.values, -1)
    if np.shape(first_totals) != np.shape(second_totals):
        return False
    return np.allclose(first_totals, second_totals, rtol=1e-6)


def covariate_tests(estimate: Estimate) -> dict[str, Comparison]:
    """Test each covariate that enters a regression only linearly, against the model without it."""
    regression: Any = estimate.definition
    nested_models = {}
    for covariate in getattr(regression, "lines", ()):
        nested = regression.without(covariate)
        if nested is not None:
            nested_models[covariate] = nested
    if not nested_models:
        return {}

    full_fit = estimate.point
    if not full_fit.estimator.maximises_likelihood:
        full_fit = rerun(estimate, ML())
    tests = {}
    for covariate, nested in nested_models.items():
        nested_fit = rerun(full_fit, ML(), kernel=nested)
        tests[covariate] = compare(nested_fit, full_fit)
    return tests
