"""Priors: near-uniform by default, or one that a user chooses."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxev.distributions import Distribution, Family
from jaxev.extremes.sample import Frame
from jaxev.models.base import has_tail_index
from jaxev.models.named_priors import (
    NetworkPrior,
    WrittenPrior,
    from_scipy,
    parse_prior,
    parse_priors,
)
from jaxev.numerics.checks import require_choice
from jaxev.numerics.precision import is_traced
from jaxev.numerics.types import Numeric, Scalar, Theta

# A NumPyro distribution of one number, or a `WrittenPrior`.
PriorDistribution = Any
# By parameter. What a user passes may also hold text, and frozen SciPy distributions.
Prior = Mapping[str, PriorDistribution]

# The variances of the default normal priors on (loc, log scale, shape). They apply in the sample's
# frame, so that units do not matter.
_DEFAULT_VARIANCES = (1e4, 1e4, 1e2)
_LEVEL = re.compile(r"level_?(?P<period>\d+(\.\d+)?)")


def read_prior(prior: Prior | str | None) -> dict[str, PriorDistribution]:
    """Return distributions by parameter, from a name, text, or a mapping to NumPyro's or SciPy's."""
    if prior is None:
        return {}
    if isinstance(prior, str):
        return dict(parse_priors(prior))
    if not isinstance(prior, Mapping):
        raise ValueError(
            "prior must be a dictionary, such as {'xi': numpyro.distributions.Normal(0, 0.2)}, "
            f"or a name such as 'floods', not a {type(prior).__name__}"
        )
    return {name: _as_distribution(entry) for name, entry in prior.items()}


def _as_distribution(entry: object) -> PriorDistribution:
    if isinstance(entry, str):
        return parse_prior(entry)
    if hasattr(entry, "dist"):
        return from_scipy(entry)
    return entry


def describe_prior(prior: Prior | str | None) -> str:
    """Return a prior as one line of text, such as "xi=normal(0,0.2)"."""
    distributions = read_prior(prior)
    return ", ".join(f"{name}={_describe(entry)}" for name, entry in distributions.items())


def _describe(distribution: PriorDistribution) -> str:
    if isinstance(distribution, WrittenPrior | NetworkPrior):
        return repr(distribution)
    names = getattr(distribution, "arg_constraints", ())
    arguments = ",".join(f"{float(getattr(distribution, name)):g}" for name in names)
    return f"{type(distribution).__name__}({arguments})"


def check_prior(family: Family, prior: Prior | str | None) -> dict[str, PriorDistribution]:
    """Return `read_prior(prior)`, or raise if it does not suit the family's parameters."""
    prior = read_prior(prior)
    for name, distribution in prior.items():
        if not _LEVEL.fullmatch(name):
            require_choice(f"{family.name} parameter", name, family.parameter_names())
        if not hasattr(distribution, "log_prob") or distribution.shape() != ():
            raise ValueError(f"the prior of {name} must be a NumPyro distribution of one number")
        is_of_tail_index = name == "xi" and has_tail_index(family)
        if isinstance(distribution, NetworkPrior) and not is_of_tail_index:
            raise ValueError(
                f"a learnt prior is for the xi of a GEV or a GPD, which the {name} of "
                f"{family.name} is not"
            )
    for name, period in level_priors(prior).items():
        least_period = 0 if family.uses_threshold else 1
        if period <= least_period:
            raise ValueError(f"the period of the prior on {name} must be over {least_period} years")
        _, upper = support_of(prior[name])
        if not is_traced(upper) and np.isfinite(upper):
            raise ValueError(f"the prior on {name} must have no end; use a normal or a lognormal")
    return prior


def require_same_tail(prior: Prior | str | None, minima: bool) -> None:
    """Raise if a prior was learnt from the other tail than the one that is to be fitted."""
    tails = ("upper", "lower")
    for distribution in read_prior(prior).values():
        if isinstance(distribution, NetworkPrior) and distribution.minima != minima:
            raise ValueError(
                f"the prior was learnt from the {tails[distribution.minima]} tail, and says "
                f"nothing of the {tails[minima]} one; learn one with the same `minima=`"
            )


def level_priors(priors: Prior) -> dict[str, float]:
    """Return the period in years of each prior that is on a return level, such as "level100"."""
    matches = {name: _LEVEL.fullmatch(name) for name in priors}
    return {name: float(match["period"]) for name, match in matches.items() if match}


def parameter_priors(priors: Prior) -> dict[str, PriorDistribution]:
    """Return the priors that are on parameters, and not on return levels."""
    return {name: prior for name, prior in priors.items() if not _LEVEL.fullmatch(name)}


def log_prior_of_levels(
    priors: Prior, distribution: Distribution, rate: Scalar, sign: int
) -> Scalar | float:
    """Return the log density of any priors on the return levels of an upper tail.

    Each counts as one more independent measurement, of that level.
    """
    total: Scalar | float = 0.0
    for name, period in level_priors(priors).items():
        level = distribution.return_level(jnp.asarray(period, rate.dtype), rate)
        total += log_density_of(priors[name], sign * level)
    return total


def normal_moments(distribution: PriorDistribution) -> tuple[Numeric, Numeric] | None:
    """Return the mean and the standard deviation of a normal prior, and None for any other."""
    if isinstance(distribution, WrittenPrior):
        if distribution.form != "normal":
            return None
        mean, deviation = distribution.numbers
        return mean, deviation
    if isinstance(distribution, NetworkPrior):
        return distribution.mean, distribution.deviation
    kind = type(distribution)
    if kind.__name__ == "Normal" and kind.__module__.startswith("numpyro."):
        return distribution.loc, distribution.scale
    return None


def support_of(distribution: PriorDistribution) -> tuple[Numeric, Numeric]:
    """Return the lower and the upper bound of a prior, which may be infinite."""
    lower = getattr(distribution.support, "lower_bound", -np.inf)
    upper = getattr(distribution.support, "upper_bound", np.inf)
    return lower, upper


def shape_bounds(family: Family, prior: Prior) -> tuple[float, float]:
    """Return the family's range for the shape, cut to the support of its prior."""
    lower, upper = family.prior_range or family.shape_range
    shape_names = family.field_names()[2:]
    for name in set(shape_names) & set(prior):
        prior_lower, prior_upper = map(float, support_of(prior[name]))
        if prior_lower >= upper or prior_upper <= lower:
            raise ValueError(
                f"the prior of {name} has no mass in its range, {lower:g} to {upper:g}"
            )
        lower = max(lower, prior_lower)
        upper = min(upper, prior_upper)
    return lower, upper


def log_density_of(prior: PriorDistribution, x: Scalar) -> Scalar:
    """Return a prior's log density, which is -inf outside its support, with no NaN gradient."""
    inside = prior.support(x)
    feasible = jnp.where(inside, x, prior.support.feasible_like(x))
    return jnp.where(inside, prior.log_prob(feasible), -jnp.inf).astype(x.dtype)


def shape_log_prior(priors: Prior) -> Callable[[Scalar], Scalar] | None:
    """Return the log density of the prior on xi as a function, or None if there is none."""
    if "xi" not in priors:
        return None
    return partial(log_density_of, priors["xi"])


def within_priors(
    priors: Prior, lower: dict[str, Numeric], upper: dict[str, Numeric]
) -> tuple[dict[str, Numeric], dict[str, Numeric]]:
    """Return the bounds of each parameter, cut to the support of any prior on a shape."""
    lower = dict(lower)
    upper = dict(upper)
    for name, prior in parameter_priors(priors).items():
        if name in ("loc", "scale"):
            continue
        prior_lower, prior_upper = support_of(prior)
        lower[name] = jnp.maximum(lower[name], prior_lower)
        upper[name] = jnp.minimum(upper[name], prior_upper)
    return lower, upper


def start_within(prior: PriorDistribution, start: Scalar) -> Scalar:
    """Return a starting value if the prior allows it, and otherwise the prior's mean."""
    is_allowed = jnp.isfinite(log_density_of(prior, start))
    return jnp.where(is_allowed, start, prior.mean).astype(start.dtype)


def log_prior(family: Family, prior: Prior, frame: Frame, sign: int, theta: Theta) -> Scalar:
    """Return the log prior density of (loc, log scale, shape), for `theta` in the sample's frame."""
    in_data_units = frame.leave_theta(theta)
    total = jnp.zeros_like(theta[0])
    for index, name in zip(family.free_indices(), family.parameter_names(), strict=True):
        is_loc = index == 0
        is_scale = index == 1
        if name in prior:
            value = sign * in_data_units[index] if is_loc else in_data_units[index]
            log_density = log_density_of(prior[name], value)
            log_jacobian = jnp.log(value) if is_scale else 0
            total += log_density + log_jacobian
        else:
            coordinate = jnp.log(theta[index]) if is_scale else theta[index]
            total -= coordinate**2 / (2 * _DEFAULT_VARIANCES[index])
    return total
