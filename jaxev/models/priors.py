"""Priors: near-uniform by default, or one that a user chooses."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxev.distributions import Family
from jaxev.extremes.sample import Frame
from jaxev.models.named_priors import WrittenPrior, from_scipy, priors_from_text, written_prior
from jaxev.numerics.checks import require_choice
from jaxev.numerics.types import Scalar, Theta

Prior = Mapping[str, Any]
# Of normal priors on (loc, log scale, shape) in the sample's frame, so that units do not matter.
_VARIANCES = (1e4, 1e4, 1e2)


def read_prior(prior: Prior | str | None) -> dict[str, Any]:
    """Distributions by parameter, from a name, text, or a mapping to NumPyro's or SciPy's."""
    if isinstance(prior, str):
        return dict(priors_from_text(prior))
    if prior is not None and not isinstance(prior, Mapping):
        raise ValueError(
            "prior must be a dictionary, such as {'xi': numpyro.distributions.Normal(0, 0.2)}, "
            "or a name such as 'floods'"
        )

    def one(x: Any) -> Any:
        return (
            written_prior(x) if isinstance(x, str) else from_scipy(x) if hasattr(x, "dist") else x
        )

    return {name: one(x) for name, x in (prior or {}).items()}


def describe_prior(prior: Prior | str | None) -> str:
    def one(x: Any) -> str:
        given = (f"{float(getattr(x, name)):g}" for name in getattr(x, "arg_constraints", ()))
        return repr(x) if isinstance(x, WrittenPrior) else f"{type(x).__name__}({','.join(given)})"

    return ", ".join(f"{name}={one(x)}" for name, x in read_prior(prior).items())


def check_prior(family: Family, prior: Prior | str | None) -> dict[str, Any]:
    prior = read_prior(prior)
    for name, distribution in prior.items():
        require_choice(f"{family.name} parameter", name, family.parameter_names())
        if not hasattr(distribution, "log_prob") or distribution.shape() != ():
            raise ValueError(f"the prior of {name} must be a NumPyro distribution of one number")
    return prior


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


def within_priors(priors: Prior, lower: dict, upper: dict) -> tuple[dict, dict]:
    """Bounds on each parameter, cut to the support of any prior on a shape."""
    ends = {name: support_of(x) for name, x in priors.items() if name not in ("loc", "scale")}
    return (
        lower | {name: jnp.maximum(lower[name], x[0]) for name, x in ends.items()},
        upper | {name: jnp.minimum(upper[name], x[1]) for name, x in ends.items()},
    )


def start_within(prior: Any, usual: Scalar) -> Scalar:
    return jnp.where(jnp.isfinite(log_density_of(prior, usual)), usual, prior.mean).astype(
        usual.dtype
    )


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
