"""`Fit`, `Posterior` and `ModelFit`: names for the estimates that once had classes of their own.

None of them has instances. `isinstance` tells whether an `Estimate` is of that kind.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

from jaxev.distributions import BoxCoxProcess, Family
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample
from jaxev.methods.base import Mode
from jaxev.methods.registry import resolve_method
from jaxev.models.boxcox import MeasurementScale
from jaxev.models.registry import resolve_model
from jaxev.numerics.types import Numeric


class _Kind(type):
    def __instancecheck__(cls: Any, thing: Any) -> bool:
        return type(thing) is Estimate and cls._includes(thing)


def _parameter(name: str, estimate: Estimate) -> Numeric:
    return estimate.params[name]


def as_released(fields: str, members: str) -> Callable[[Any], Any]:
    """Decorate a class so that it lists the fields and the members that it was released with."""

    def decorate(kind: Any) -> Any:
        listed = dataclasses.make_dataclass(kind.__name__, fields.split())
        kind.__dataclass_fields__ = vars(listed)["__dataclass_fields__"]
        for name in members.split():
            inherited = getattr(Estimate, name, None)
            setattr(kind, name, inherited or property(partial(_parameter, name)))
        return kind

    return decorate


@as_released(
    "theta loglik status sample family method minima",
    "aic covariance distribution exceedance_probability information loc maximum model n ok "
    "parameter_names params return_level scale sign threshold xi years",
)
class Fit(Estimate, metaclass=_Kind):
    """The point `Estimate` of a stationary family. Calling it builds one from its `theta`."""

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
        places = zip(family.parameter_names(), family.free_indices(), strict=False)
        params = {"loc": theta[..., 0]} if getattr(estimator, "fits_loc", False) else {}
        params |= {name: theta[..., place] for name, place in places}
        if family is BoxCoxProcess:
            sample = sample._replace(context=MeasurementScale(theta[..., 4], None))  # type: ignore[arg-type]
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
class Posterior(Estimate, metaclass=_Kind):
    """An `Estimate` by a Bayesian method."""

    @property
    def sample(self) -> Sample:
        return vars(self)["sample"]

    @staticmethod
    def _includes(estimate: Estimate) -> bool:
        return estimate.is_posterior


@as_released("optimum status sample kernel posterior definition layout method minima", "")
class ModelFit(Estimate, metaclass=_Kind):
    """An `Estimate` with covariates, a prior or several shapes, or of a model of your own."""

    @staticmethod
    def _includes(estimate: Estimate) -> bool:
        return estimate.intervals == "general"
