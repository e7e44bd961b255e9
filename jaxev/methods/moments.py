"""Estimators in closed form: probability-weighted moments, moments, and least squares."""

from dataclasses import dataclass
from typing import Any

from jaxtyping import Array

from jaxev.distributions import Family, Weibull
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample, Solution
from jaxev.kernels.batches import revise
from jaxev.kernels.information import QUADRATURE_ELEMENTS, covariance
from jaxev.kernels.least_squares import LEAST_SQUARES, fit_least_squares
from jaxev.kernels.product_moments import fit_product_moments, has_moments_as_parameters
from jaxev.kernels.pwm import fit_moments, has_moment_estimator
from jaxev.methods.base import Matrix, Method
from jaxev.methods.family import refit_by_kernel, run_kernels
from jaxev.methods.ml import ONLY_SAMPLED
from jaxev.models.base import Model
from jaxev.models.boxcox import BoxCox
from jaxev.numerics.derivatives import unless_missing
from jaxev.numerics.status import Status
from jaxev.numerics.types import Theta


class _ClosedForm(Method):
    is_random = False
    works_on_logs = True
    default_interval = "parametric-bootstrap"
    fits_loc = False

    def formula(self, family: Family, sample: Sample) -> Solution:
        raise NotImplementedError

    def cannot_fit(self, model: Model) -> str | None:
        raise NotImplementedError

    def cannot(self, model: Model, sample: Sample) -> str | None:
        if isinstance(model, BoxCox):
            return ONLY_SAMPLED
        if model._priors:
            return super().cannot(model, sample)
        return self.cannot_fit(model) or super().cannot(model, sample)

    def run(self, model: Model, sample: Sample, key: Any = None) -> Estimate:
        def solve(family: Family, sample: Sample, screened: Solution) -> Solution:
            usable = screened.status == int(Status.OK)
            options = {"static": (family,), "shared": (self,), "chunk_size": self.chunk_size}
            return revise(screened, usable, _apply_formula, (sample,), **options)

        return run_kernels(self, solve, model, sample, self.fits_loc)

    def refit(self, estimate: Estimate, resample: Sample, key: Array) -> Estimate:
        def solve(family: Family, sample: Sample) -> Theta:
            return unless_missing(lambda data: self.formula(family, data).theta, sample)

        return refit_by_kernel(solve, estimate, resample)


def _apply_formula(family: Family, sample: Sample, method: _ClosedForm) -> Solution:
    return method.formula(family, sample)


@dataclass(frozen=True, repr=False)
class PWM(_ClosedForm):
    """Probability-weighted moments (Hosking, Wallis and Wood 1985): "pwm" and "pwm-plotting".

    Args:
        plotting: use the plotting positions (i - 0.35) / n in place of the unbiased weights.
    """

    plotting: bool = False

    default_interval = "adjusted-bootstrap"
    covariance_work = QUADRATURE_ELEMENTS

    @property
    def name(self) -> str:  # type: ignore[override]
        return "pwm-plotting" if self.plotting else "pwm"

    def cannot_fit(self, model: Model) -> str | None:
        if (family := model._tuned_family) is None:
            return f"method {self.name!r} is for stationary families with one shape; use mle or a sampler"
        if not has_moment_estimator(family):
            return f"{model.name} defines no from_l_moments, so use method 'mle'"
        return None

    def formula(self, family: Family, sample: Sample) -> Solution:
        return fit_moments(family, self.plotting, sample)

    def covariance(self, estimate: Estimate, information: str) -> Matrix:
        family: Any = estimate.family
        return covariance(family, "moments", estimate.theta, estimate.sample)


@dataclass(frozen=True, repr=False)
class Moments(_ClosedForm):
    """The mean, deviation and skew, for Pearson III, the normal and their logs: "moments"."""

    name = "moments"

    def cannot_fit(self, model: Model) -> str | None:
        if has_moments_as_parameters(model._tuned_family):
            return None
        return f"method {self.name!r} is for pearson3, normal and their logs; use pwm or mle"

    def formula(self, family: Family, sample: Sample) -> Solution:
        return fit_product_moments(family, sample)


@dataclass(frozen=True, repr=False)
class LeastSquares(_ClosedForm):
    """Goda's (1988) line on Weibull paper: "least-squares". Its `loc` is free of the threshold.

    Args:
        k: the exponent. By default it is the best of 0.75, 1, 1.4 and 2.
    """

    k: float | None = None

    fits_loc = True

    def __post_init__(self) -> None:
        if self.k is not None and not self.k > 0:
            raise ValueError(f"the exponent k must be positive, not {self.k}")

    @property
    def name(self) -> str:  # type: ignore[override]
        return "least-squares" if self.k is None else f"least-squares-{self.k:g}"

    def cannot_fit(self, model: Model) -> str | None:
        if model._tuned_family is Weibull:
            return None
        return f"method {self.name!r} is for the model 'weibull', not {model.name!r}"

    def formula(self, family: Family, sample: Sample) -> Solution:
        exponents = LEAST_SQUARES["least-squares"] if self.k is None else (self.k,)
        return fit_least_squares(exponents, sample)
