"""What the data say without their prior, and whether the two disagree."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxev.estimates.estimate import Estimate
from jaxev.methods.ml import ML
from jaxev.methods.rerun import rerun
from jaxev.models.priors import log_density_of
from jaxev.numerics.notes import warn
from jaxev.numerics.precision import is_traced, working_precision
from jaxev.numerics.types import Numeric

# The 99% points of chi-square, by the number of parameters that have a prior.
_CRITICAL = (6.63, 9.21, 11.34, 13.28)
CONFLICT = "the data conflict with the prior"


def without_prior(estimate: Estimate) -> Estimate:
    """Return the plain ML fit to the same samples."""
    return rerun(estimate, ML(), kernel=estimate.kernel._without_prior())


def _fall_from_its_top(prior: Any, value: Numeric) -> Numeric:
    with working_precision() as precision:
        prior, typical = precision.adopt(prior), np.nan_to_num(np.float64(prior.mean))
        trials = np.append(np.linspace(-3, 3, 2001), typical * np.linspace(0, 2, 401))
        heights = np.asarray(log_density_of(prior, jnp.append(trials, value)))
    own = heights[len(trials) :].reshape(np.shape(value))
    return np.maximum(heights[: len(trials)].max() - own, 0)


def in_conflict(result: Estimate, plain: Estimate) -> Numeric:
    """Whether the compromise costs the likelihood and the prior more than chance would explain.

    For a normal prior and likelihood, the statistic is the squared gap over the sum of the variances.
    """
    priors = result.prior
    fall = np.asarray(plain.loglik) - np.asarray(result.loglik)
    fall = fall + sum(_fall_from_its_top(x, result.params[name]) for name, x in priors.items())
    return 2 * fall > _CRITICAL[min(len(priors), len(_CRITICAL)) - 1]


def warn_of_conflict(result: Estimate) -> None:
    if not result.prior or is_traced(result):
        return
    plain = without_prior(result)
    if not (found := in_conflict(result, plain)).any():
        return
    if found.ndim:
        warn(f"{CONFLICT} for {found.sum()} of {found.size} samples; compare the fit without it")
        return
    both = (
        f"{name} is {float(plain.params[name]):.3g} without it and "
        f"{float(result.params[name]):.3g} with it"
        for name in result.prior
    )
    warn(f"{CONFLICT}: {', '.join(both)}; a wrong prior gives wrong levels, with narrow limits")
