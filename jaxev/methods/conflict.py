"""What the data say without their prior, and whether the two disagree."""

import jax.numpy as jnp
import numpy as np

from jaxev.estimates.estimate import Estimate
from jaxev.extremes.cautions import Caution
from jaxev.methods.ml import ML
from jaxev.methods.rerun import rerun
from jaxev.models.priors import level_priors, log_density_of
from jaxev.numerics.notes import warn
from jaxev.numerics.precision import is_traced, working_precision
from jaxev.numerics.types import Numeric, PyTree

# The 99% points of chi-square, by the number of parameters that have a prior.
_CRITICAL_VALUES = (6.63, 9.21, 11.34, 13.28)


def without_prior(estimate: Estimate) -> Estimate:
    """Return the plain ML fit to the same samples."""
    return rerun(estimate, ML(), kernel=estimate.kernel._without_prior())


def _subject_of_prior(estimate: Estimate, name: str) -> Numeric:
    """Return the parameter or the return level on which a prior of this name is put."""
    periods = level_priors({name: None})
    if periods:
        return estimate.return_level(periods[name])
    return estimate.params[name]


def _drop_in_log_prior(prior: PyTree, value: Numeric) -> Numeric:
    """Return how far a prior's log density at a value lies under its maximum.

    The maximum is sought on two grids: over the range of a shape, and around the prior's mean.
    """
    with working_precision() as precision:
        prior_mean = np.nan_to_num(np.float64(prior.mean))
        trials = np.append(np.linspace(-3, 3, 2001), prior_mean * np.linspace(0, 2, 401))
        log_densities = log_density_of(precision.adopt(prior), jnp.append(trials, value))
        at_trials, at_value = np.split(np.asarray(log_densities), [len(trials)])
    return np.maximum(at_trials.max() - at_value.reshape(np.shape(value)), 0)


def in_conflict(result: Estimate, plain: Estimate) -> Numeric:
    """Whether each sample's data conflict with the prior, by a test at the 1% level.

    The statistic is twice the drop of the log-likelihood and of the log prior from their separate
    maxima to the joint mode. If both are normal, that is the squared distance between their means
    over the sum of their variances.

    Args:
        result: The estimate with the prior.
        plain: The ML fit to the same samples without it.
    """
    priors = result.prior
    likelihood_drop = np.asarray(plain.loglik) - np.asarray(result.loglik)
    prior_drop = sum(
        _drop_in_log_prior(prior, _subject_of_prior(result, name)) for name, prior in priors.items()
    )
    degrees_of_freedom = min(len(priors), len(_CRITICAL_VALUES))
    return 2 * (likelihood_drop + prior_drop) > _CRITICAL_VALUES[degrees_of_freedom - 1]


def warn_of_conflict(result: Estimate) -> None:
    """Warn of any samples whose data conflict with the prior."""
    if not result.prior or is_traced(result):
        return
    plain = without_prior(result)
    conflicts = in_conflict(result, plain)
    if not conflicts.any():
        return
    note = Caution.PRIOR_CONFLICT.note
    if conflicts.ndim:
        warn(note.at(conflicts))
        return
    comparisons = ", ".join(
        f"{name} is {float(_subject_of_prior(plain, name)):.3g} without it and "
        f"{float(_subject_of_prior(result, name)):.3g} with it"
        for name in result.prior
    )
    text = f"{note.text}: {comparisons}; a wrong prior gives wrong levels, with narrow limits"
    warn(Caution.PRIOR_CONFLICT.saying(text))
