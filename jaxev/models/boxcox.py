"""The point process on a Box-Cox measurement scale (Reeve, Randell, Ewans and Jonathan 2012)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import GPD, BoxCoxProcess, Family
from jaxev.distributions.boxcox import box_cox
from jaxev.extremes.sample import Sample
from jaxev.kernels import mle
from jaxev.kernels.smooth_test import smooth_test
from jaxev.models.base import Model, Params
from jaxev.models.stationary import Stationary
from jaxev.numerics.types import Numeric, Scalar

NO_EXTRAS = "boxcox-pp takes no delta, bounds, prior or minima"
# A site is a poor fit where the smooth test's p-value is under this.
POOR_FIT = 0.01
# loc belongs near the threshold. As it falls to zero a flat prior opens a funnel, in which the
# scale has no bound and no sampler mixes, so its prior starts at this fraction of the threshold.
LEAST_LOC = 0.5
# The variances of the normal priors on loc, log scale and xi, with the threshold as the unit.
_PRIOR_VARIANCES = (1e4, 1e4, 1e2)
_PROFILE_NODES = 24
# The standard deviation of a normal distribution, over its median absolute deviation.
_MAD_TO_DEVIATION = 1.4826

Natural = Float[Array, "4"]  # (loc, log scale, xi, lam), with the threshold as the unit


class ShapeProfile(NamedTuple):
    """The GPD's shape on the transformed scale, and the log-likelihood, at each lam."""

    lam: Float[Array, " nodes"]
    xi: Float[Array, " nodes"]
    loglik: Float[Array, " nodes"]

    @classmethod
    def of(cls, sample: Sample, lam_range: tuple[float, float]) -> "ShapeProfile":
        """Fit a GPD to one sample's transformed peaks, at evenly spaced powers."""
        logs = jnp.log(sample.values / sample.threshold)

        def fit_at(lam: Scalar) -> tuple[Scalar, Scalar]:
            excesses = Sample(box_cox(logs, lam), sample.n, 0 * lam, sample.years)
            fit = mle.fit_from_moments(GPD, excesses)
            log_jacobian = (lam - 1) * sample.total(logs)
            return fit.theta[2], fit.loglik + log_jacobian

        lams = jnp.linspace(*lam_range, _PROFILE_NODES, dtype=logs.dtype)
        shapes, logliks = jax.vmap(fit_at)(lams)
        return cls(lams, shapes, logliks)

    def slope(self) -> Scalar:
        """Return c, the slope of the line through the shapes, weighted by the likelihood."""
        fitted = jnp.isfinite(self.loglik)
        relative_likelihood = jnp.exp(self.loglik - jnp.nanmax(self.loglik))
        weight = jnp.where(fitted, relative_likelihood + 1e-9, 0)
        offset = self.lam - weight @ self.lam / weight.sum()
        return (weight * offset) @ jnp.where(fitted, self.xi, 0) / (weight @ offset**2)


class MeasurementScale(NamedTuple):
    """One sample's context: the slope c, and the profile from which it comes."""

    slope: Numeric
    profile: ShapeProfile


@dataclass(frozen=True, eq=False, init=False)
class BoxCox(Stationary):
    """The model "boxcox-pp", in `loc`, `scale`, `xi` and the power `lam`.

    Args:
        lam_range: The range of the uniform prior on the power.
    """

    lam_range: tuple[float, float] = (0.0, 4.0)

    def __init__(self, lam_range: tuple[float, float] = (0.0, 4.0)) -> None:
        if np.shape(lam_range) != (2,) or not 0 <= lam_range[0] < lam_range[1] <= 20:
            raise ValueError(f"lam_range must be two rising numbers from 0 to 20, not {lam_range}")
        super().__init__(BoxCoxProcess)
        lowest, highest = lam_range
        vars(self)["lam_range"] = (float(lowest), float(highest))

    @property
    def _tuned_family(self) -> Family | None:
        return None

    def _with_prior(self, prior: dict[str, Any]) -> Model:
        raise ValueError(NO_EXTRAS)

    def _for_minima(self) -> Model:
        raise ValueError(NO_EXTRAS)

    def with_slope(self, data: Sample) -> Sample:
        """Return one sample with the context that every other function here needs."""
        profile = ShapeProfile.of(data, self.lam_range)
        return data._replace(context=MeasurementScale(profile.slope(), profile))

    def distribution(self, params: Params, data: Sample) -> BoxCoxProcess:
        return BoxCoxProcess(**params, slope=data.context.slope)

    def log_likelihood(self, params: Params, data: Sample) -> Scalar:
        return self.distribution(params, data).log_likelihood(data.values, data.threshold)

    def log_posterior(self, params: Params, data: Sample) -> Scalar:
        unit = data.threshold
        point = [params["loc"] / unit, jnp.log(params["scale"] / unit), params["xi"], params["lam"]]
        return self.natural_log_posterior(jnp.stack(point), data)

    def natural_log_prior(self, point: Natural, data: Sample) -> Scalar:
        """Return the log prior density of a point: vague normals, and a uniform on lam."""
        loc, _, xi, lam = point
        lowest, highest = self.lam_range
        transformed_shape = xi + data.context.slope * (lam - 1)
        allowed = (lam >= lowest) & (lam <= highest) & (loc > LEAST_LOC)
        allowed &= jnp.abs(transformed_shape) <= 3
        variances = jnp.array(_PRIOR_VARIANCES, point.dtype)
        log_density = -(point[:3] ** 2 / variances).sum() / 2
        return jnp.where(allowed, log_density, -jnp.inf)

    def natural_log_posterior(self, point: Natural, data: Sample) -> Scalar:
        """Return the log posterior density of a point, up to a constant."""
        process = BoxCoxProcess(point[0], jnp.exp(point[1]), point[2], point[3], data.context.slope)
        value = process.log_likelihood(data.values / data.threshold, 1.0)
        value += self.natural_log_prior(point, data)
        return jnp.nan_to_num(value, nan=-jnp.inf, neginf=-jnp.inf)

    def residuals(self, params: Params, data: Sample) -> Float[Array, " width"]:
        return Model.residuals(self, params, data)

    def simulate(self, params: Params, data: Sample, key: Array) -> Sample:
        probabilities = jax.random.uniform(key, data.values.shape, data.values.dtype, 0, 1 - 1e-7)
        values = self.distribution(params, data).extreme_quantile(data.threshold, probabilities)
        return data._replace(values=jnp.where(data.present, values, jnp.nan))

    def theta(self, params: Params, data: Sample) -> Numeric:
        return super().theta(params | {"slope": data.context.slope}, data)

    def summary(self, params: Params, data: Sample, sign: int) -> dict[str, Numeric]:
        return super().summary(params, data, sign) | {"slope": data.context.slope}

    def p_value_of_fit(self, params: Params, data: Sample) -> Scalar:
        """Test that the peaks are a GPD on the scale of this lam, with that GPD fitted anew."""
        lam = params["lam"]
        logs = jnp.log(data.filled / data.threshold)
        excesses = jnp.where(data.present, box_cox(logs, lam), jnp.nan)
        transformed = Sample(excesses, data.n, 0 * lam, data.years)
        _, scale, xi = mle.fit_from_moments(GPD, transformed).theta

        def cdf(point: Float[Array, "3"]) -> Float[Array, " width"]:
            """Return the cdf of each peak, for the parameters (log scale, xi, lam)."""
            gpd = GPD(0 * lam, jnp.exp(point[0]), point[1])
            return gpd.cdf(box_cox(logs, point[2]))

        return smooth_test(cdf, jnp.stack([jnp.log(scale), xi, lam]), data.present)


def flag_poor_fits(loglik_per_peak: Numeric, limit: float = 3.5) -> Numeric:
    """Flag the sites whose median log-likelihood per peak is far under that of the rest.

    This is the screen of Reeve et al. (2012). It also flags sites whose values are merely large;
    a posterior's `poor_fit` does not.

    Args:
        loglik_per_peak: One number for each site, as a Box-Cox posterior gives it, in any shape.
        limit: How far under the median over sites a site must lie, in robust standard deviations
            (1.4826 times the median absolute deviation).

    Returns:
        Booleans of the same shape. A site with NaN is not flagged.

    Example:
        >>> flag_poor_fits([-1.0, -1.1, -0.9, -6.0]).tolist()
        [False, False, False, True]
    """
    values = np.asarray(loglik_per_peak, np.float64)
    finite = values[np.isfinite(values)]
    if not finite.size:
        return np.zeros(values.shape, bool)
    median = np.median(finite)
    robust_deviation = _MAD_TO_DEVIATION * np.median(np.abs(finite - median))
    return values < median - limit * robust_deviation
