"""`Fit`, `Posterior` and `ModelFit`: names for the estimates that once had classes of their own.

None of them has instances. `isinstance` tells whether an `Estimate` is of that kind.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from jaxev.distributions import BoxCoxProcess, Family
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample
from jaxev.methods.base import Mode
from jaxev.methods.registry import resolve_method
from jaxev.models.boxcox import MeasurementScale
from jaxev.models.registry import resolve_model
from jaxev.numerics.types import Numeric

_Class = TypeVar("_Class", bound=type)


class _ByPredicate(type):
    """The metaclass of a class whose instances are the estimates that its `_includes` accepts."""

    _includes: Callable[[Estimate], bool]

    def __instancecheck__(cls, instance: object) -> bool:
        return type(instance) is Estimate and cls._includes(instance)


def _parameter(name: str, estimate: Estimate) -> Numeric:
    return estimate.params[name]


def as_released(fields: str, members: str = "") -> Callable[[_Class], _Class]:
    """Decorate a class so that introspection finds what it was released with.

    Args:
        fields: The names that `dataclasses.fields` is to list, separated by spaces.
        members: Likewise, the names to put in the class's own namespace. Each is a member of
            `Estimate`, or else a parameter.
    """

    def decorate(cls: Any) -> Any:
        template = dataclasses.make_dataclass(cls.__name__, fields.split())
        cls.__dataclass_fields__ = vars(template)["__dataclass_fields__"]
        for name in members.split():
            member = getattr(Estimate, name, None)
            if member is None:
                member = property(partial(_parameter, name))
            setattr(cls, name, member)
        return cls

    return decorate


@as_released(
    "theta loglik status sample family method minima",
    "aic covariance distribution exceedance_probability information loc maximum model n ok "
    "parameter_names params return_level scale sign threshold xi years",
)
class Fit(Estimate, metaclass=_ByPredicate):
    """The point `Estimate` of a stationary family. Calling it builds one from its parameters.

    Args:
        theta: (loc, scale, shape) of the upper tail, with shape (..., 3).
        loglik: The log-likelihood of each sample, with the batch's shape.
        status: The `Status` code of each sample.
        sample: What was observed.
        family: The distribution, such as `jaxev.GEV`.
        method: The name of the method, such as "mle".
        minima: Whether the sample holds negated minima.

    Example:
        >>> import jaxev
        >>> estimate = jaxev.fit([3.1, 4.5, 3.8, 5.2, 4.1, 3.6], "gumbel", method="pwm")
        >>> isinstance(estimate, jaxev.Fit)
        True
        >>> isinstance(estimate, jaxev.Posterior)
        False
    """

    def __new__(
        cls,
        theta: Numeric,
        loglik: Numeric,
        status: Numeric,
        sample: Sample,
        family: Family,
        method: str,
        minima: bool = False,
    ) -> Any:
        estimator = Mode() if method == Mode.name else resolve_method(method)
        params = {}
        if getattr(estimator, "fits_loc", False):
            params["loc"] = theta[..., 0]
        for name, index in zip(family.parameter_names(), family.free_indices(), strict=False):
            params[name] = theta[..., index]
        if family is BoxCoxProcess:
            scale = MeasurementScale(theta[..., 4], None)  # type: ignore[arg-type]
            sample = sample._replace(context=scale)
        estimate = Estimate.of(resolve_model(family), sample, estimator, params, loglik, status)
        return dataclasses.replace(estimate, minima=minima)

    @staticmethod
    def _includes(estimate: Estimate) -> bool:
        return not (estimate.is_posterior or estimate.varies or estimate.family is None)


@as_released(
    "density status",
    "contains contour credible_level credible_limits describe draws family log_density map "
    "marginal median method model n ok parameter_names predictive predictive_cdf "
    "predictive_return_level quantile to_arviz",
)
class Posterior(Estimate, metaclass=_ByPredicate):
    """An `Estimate` by a Bayesian method, such as the result of `jaxev.posterior`.

    `isinstance(estimate, Posterior)` is the same as `estimate.is_posterior`.
    """

    @property
    def sample(self) -> Sample:
        """What was observed."""
        return vars(self)["sample"]

    @staticmethod
    def _includes(estimate: Estimate) -> bool:
        return estimate.is_posterior


@as_released("optimum status sample kernel posterior definition layout method minima")
class ModelFit(Estimate, metaclass=_ByPredicate):
    """An `Estimate` with covariates, a prior or several shapes, or of a model of your own.

    It serves `isinstance` alone. `jaxev.fit` makes such estimates.
    """

    @staticmethod
    def _includes(estimate: Estimate) -> bool:
        return estimate.intervals == "general"
