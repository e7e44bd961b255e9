"""Estimators in closed form: probability-weighted moments, moments, and least squares."""

from dataclasses import dataclass
from typing import NamedTuple

from jaxtyping import Array

from jaxev.distributions import Family, Pearson3, Weibull
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample, Solution
from jaxev.kernels.batches import revise
from jaxev.kernels.information import QUADRATURE_ELEMENTS, covariance
from jaxev.kernels.least_squares import LEAST_SQUARES, fit_least_squares
from jaxev.kernels.product_moments import fit_product_moments, has_moments_as_parameters
from jaxev.kernels.pwm import fit_moments, has_moment_estimator, sample_l_moments
from jaxev.methods.base import Matrix, Method, OptionalKey
from jaxev.methods.family import family_of, refit_by_kernel, run_kernels
from jaxev.methods.ml import ONLY_SAMPLED
from jaxev.models.base import Model
from jaxev.models.boxcox import BoxCox
from jaxev.numerics.derivatives import unless_missing
from jaxev.numerics.status import Status
from jaxev.numerics.types import Scalar, Theta


class Statistics(NamedTuple):
    """What a method takes from a sample, and what the inverted bootstrap therefore matches.

    Attributes:
        position: A statistic that moves and scales with the values.
        spread: One that scales with them, and does not move.
        form: One that does neither, and is monotone in the shape; None if no shape is estimated.
    """

    position: Scalar
    spread: Scalar
    form: Scalar | None = None


class _ClosedForm(Method):
    """A method that applies a formula to a stationary family with one shape.

    Attributes:
        fits_loc: Whether it estimates the location of a family of peaks, which is otherwise the
            threshold.
    """

    is_random = False
    works_on_logs = True
    default_interval = "inverted-parametric-bootstrap"
    fits_loc = False

    def formula(self, family: Family, sample: Sample) -> Solution:
        """Return one sample's parameters, log-likelihood and status."""
        raise NotImplementedError

    def _statistics(self, family: Family, sample: Sample) -> Statistics:
        """Return the statistics of one sample on which its fit rests."""
        raise NotImplementedError

    def cannot_fit(self, model: Model) -> str | None:
        """Return why the formula does not apply to a model, or None if it does."""
        raise NotImplementedError

    def cannot(self, model: Model, sample: Sample) -> str | None:
        """Refuse priors, bounds, and models that the formula lacks. See `Method.cannot`."""
        if isinstance(model, BoxCox):
            return ONLY_SAMPLED
        if model._priors:
            return super().cannot(model, sample)
        return self.cannot_fit(model) or super().cannot(model, sample)

    def run(self, model: Model, sample: Sample, key: OptionalKey = None) -> Estimate:
        """Apply the formula to every usable sample of a batch. See `Method.run`."""

        def solve(family: Family, sample: Sample, screened: Solution) -> Solution:
            usable = screened.status == int(Status.OK)
            return revise(
                screened,
                usable,
                _apply_formula,
                (sample,),
                static=(family,),
                shared=(self,),
                chunk_size=self.chunk_size,
            )

        return run_kernels(self, solve, model, sample, self.fits_loc)

    def refit(self, estimate: Estimate, resample: Sample, key: Array) -> Estimate:
        """Apply the formula to one resample. See `Method.refit`."""

        def solve(family: Family, sample: Sample) -> Theta:
            return unless_missing(lambda data: self.formula(family, data).theta, sample)

        return refit_by_kernel(solve, estimate, resample)


def _apply_formula(family: Family, sample: Sample, method: _ClosedForm) -> Solution:
    return method.formula(family, sample)


@dataclass(frozen=True, repr=False)
class PWM(_ClosedForm):
    """Probability-weighted moments (Hosking, Wallis and Wood 1985): "pwm" and "pwm-plotting".

    The parameters are those whose first L-moments equal the sample's.

    Args:
        plotting: Use the plotting positions (i - 0.35) / n in place of the unbiased weights.

    Example:
        >>> import jaxev
        >>> fit = jaxev.goda_sample().fit(method=jaxev.PWM(plotting=True))
        >>> round(float(fit.return_level(50)), 2)
        8.05
    """

    plotting: bool = False

    covariance_work = QUADRATURE_ELEMENTS

    @property
    def name(self) -> str:  # type: ignore[override]
        """The name that `jaxev.fit` knows it by."""
        return "pwm-plotting" if self.plotting else "pwm"

    def cannot_fit(self, model: Model) -> str | None:
        """Return why the model has no estimator from L-moments, or None if it has one."""
        family = model._tuned_family
        if family is None:
            return f"method {self.name!r} is for stationary families with one shape; use mle or a sampler"
        if not has_moment_estimator(family):
            return f"{model.name} defines no from_l_moments, so use method 'mle'"
        return None

    def formula(self, family: Family, sample: Sample) -> Solution:
        """Return one sample's fit by probability-weighted moments."""
        return fit_moments(family, self.plotting, sample)

    def _statistics(self, family: Family, sample: Sample) -> Statistics:
        has_shape = len(family.field_names()) > 2
        if family.fits_location:
            mean, l_scale, l3 = sample_l_moments(family, sample, self.plotting)
            if not has_shape:
                return Statistics(mean, l_scale)
            return Statistics(mean, l_scale, l3 / l_scale)
        excesses = sample._replace(values=sample.values - sample.threshold)
        mean, l_scale, _ = sample_l_moments(family, excesses, self.plotting)
        if not has_shape:
            return Statistics(sample.threshold, mean)
        return Statistics(sample.threshold, mean, l_scale / mean)

    def covariance(self, estimate: Estimate, information: str) -> Matrix:
        """Return one sample's asymptotic covariance, which needs xi < 1/2 for a GEV or a GPD.

        `information` makes no difference to it. See `Method.covariance`.
        """
        return covariance(family_of(estimate), "moments", estimate.theta, estimate.sample)


@dataclass(frozen=True, repr=False)
class Moments(_ClosedForm):
    """The method of moments, for Pearson III, the normal and their logs: "moments".

    The parameters are the mean, the standard deviation and the skew of the values, or of their logs.

    Example:
        >>> import jaxev
        >>> fit = jaxev.fit([3.1, 4.2, 3.6, 5.0, 3.3, 3.9], "normal", method=jaxev.Moments())
        >>> round(float(fit.loc), 2)
        3.85
    """

    name = "moments"

    def cannot_fit(self, model: Model) -> str | None:
        """Return why the model's parameters are not its moments, or None if they are."""
        if has_moments_as_parameters(model._tuned_family):
            return None
        return f"method {self.name!r} is for pearson3, normal and their logs; use pwm or mle"

    def formula(self, family: Family, sample: Sample) -> Solution:
        """Return one sample's fit by its mean, standard deviation and skew."""
        return fit_product_moments(family, sample)

    def _statistics(self, family: Family, sample: Sample) -> Statistics:
        mean, deviation, skew = self.formula(family, sample).theta
        if issubclass(family, Pearson3):
            return Statistics(mean, deviation, skew)
        return Statistics(mean, deviation)


@dataclass(frozen=True, repr=False)
class LeastSquares(_ClosedForm):
    """Goda's (1988) line on Weibull paper: "least-squares". Its `loc` is free of the threshold.

    Args:
        k: The Weibull exponent. By default it is whichever of 0.75, 1, 1.4 and 2 gives the highest
            correlation.

    Raises:
        ValueError: If k is not positive.

    Example:
        >>> import jaxev
        >>> fit = jaxev.goda_sample().fit("weibull", method=jaxev.LeastSquares(k=1.4))
        >>> fit.method
        'least-squares-1.4'
    """

    k: float | None = None

    fits_loc = True

    def __post_init__(self) -> None:
        if self.k is not None and not self.k > 0:
            raise ValueError(f"the exponent k must be positive, not {self.k}")

    @property
    def name(self) -> str:  # type: ignore[override]
        """The name that `jaxev.fit` knows it by, which includes any fixed exponent."""
        if self.k is None:
            return "least-squares"
        return f"least-squares-{self.k:g}"

    def cannot_fit(self, model: Model) -> str | None:
        """Return a refusal for any model but the stationary Weibull of peaks."""
        if model._tuned_family is Weibull:
            return None
        return f"method {self.name!r} is for the model 'weibull', not {model.name!r}"

    def formula(self, family: Family, sample: Sample) -> Solution:
        """Return one sample's best line, over the exponents that are allowed."""
        exponents = LEAST_SQUARES["least-squares"] if self.k is None else (self.k,)
        return fit_least_squares(exponents, sample)

    def _statistics(self, family: Family, sample: Sample) -> Statistics:
        if self.k is not None:
            intercept, slope, _ = self.formula(family, sample).theta
            return Statistics(intercept, slope)
        # A choice among four exponents cannot be solved for, and the true one may be none of them.
        # The L-skewness measures the same curvature on Weibull paper, and is continuous.
        mean, l_scale, l3 = sample_l_moments(family, sample, plotting=False)
        return Statistics(mean, l_scale, l3 / l_scale)
