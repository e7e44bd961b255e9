"""Priors: near-uniform by default, or a user's own as NumPyro distributions."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxev.distributions import Family
from jaxev.extremes.sample import Frame
from jaxev.numerics.checks import require_choice
from jaxev.numerics.types import Scalar, Theta

Prior = Mapping[str, Any]
# Of normal priors on (loc, log scale, shape) in the sample's frame, so that units do not matter.
_VARIANCES = (1e4, 1e4, 1e2)


def check_prior(family: Family, prior: Prior | None) -> dict[str, Any]:
    if prior is not None and not isinstance(prior, Mapping):
        raise ValueError(
            "prior must be a dictionary, such as {'xi': numpyro.distributions.Normal(0, 0.2)}"
        )
    for name, distribution in (prior or {}).items():
        require_choice(f"{family.name} parameter", name, family.parameter_names())
        if not hasattr(distribution, "log_prob") or distribution.shape() != ():
            raise ValueError(f"the prior of {name} must be a NumPyro distribution of one number")
    return dict(prior or {})


def support_of(distribution: Any) -> tuple[Any, Any]:
    support = distribution.support
    return getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)


def shape_bounds(family: Family, prior: Prior) -> tuple[float, float]:
    """The family's range for the shape, cut to the support of its prior."""
    least, most = family.prior_range or family.shape_range
    for name in set(family.field_names()[2:]) & set(prior):
        lower, upper = map(float, support_of(prior[name]))
        if lower >= most or upper <= least:
            raise ValueError(f"the prior of {name} has no mass in its range, {least:g} to {most:g}")
        least, most = max(least, lower), min(most, upper)
    return least, most


def log_density_of(prior: Any, x: Scalar) -> Scalar:
    inside = prior.support(x)
    density = prior.log_prob(jnp.where(inside, x, prior.support.feasible_like(x)))
    return jnp.where(inside, density, -jnp.inf).astype(x.dtype)


def log_prior(family: Family, prior: Prior, frame: Frame, sign: int, theta: Theta) -> Scalar:
    """The log prior density of (loc, log scale, shape), for `theta` in the sample's frame."""
    own, total = frame.leave_theta(theta), jnp.zeros_like(theta[0])
    for i, name in zip(family.free_indices(), family.parameter_names(), strict=True):
        if name not in prior:
            total -= (jnp.log(theta[1]) if i == 1 else theta[i]) ** 2 / (2 * _VARIANCES[i])
            continue
        x = sign * own[0] if i == 0 else own[i]
        total += log_density_of(prior[name], x) + (jnp.log(x) if i == 1 else 0)
    return total
