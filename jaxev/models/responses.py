"""The likelihoods that covariates can drive, as functions of their linear predictors."""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxev.distributions import GEV, GPD
from jaxev.numerics.types import Elementwise

Predictors = tuple[Elementwise, ...]
# A held-out value is scored under the fit mixed with this weight of a very wide distribution.
_WIDE_WEIGHT = 1e-3


class Response:
    """A likelihood for values that are scaled to be near 1 in size.

    In its methods, `y` is the values, and `eta` has one linear predictor for each of `names`.
    """

    names: tuple[str, ...]
    # Whether `information` is the expected information, or only a guide to its size.
    has_information: ClassVar[bool] = True

    def log_density(self, y: Elementwise, eta: Predictors) -> Elementwise:
        """Return the log-likelihood of each value."""
        raise NotImplementedError

    def information(self, y: Elementwise, eta: Predictors) -> Predictors:
        """Return each value's Fisher information for each predictor."""
        raise NotImplementedError

    def intercepts(self, y: Elementwise, weight: Elementwise) -> Predictors:
        """Return constant predictors whose support holds every value, as a start."""
        raise NotImplementedError

    def held_out_score(self, y: Elementwise, eta: Predictors) -> Elementwise:
        """Return the score of each held-out value in cross-validation. Higher is better."""
        return self.log_density(y, eta)


class _Extreme(Response):
    """A response whose support may have an end point."""

    def held_out_score(self, y: Elementwise, eta: Predictors) -> Elementwise:
        # One value beyond a fitted end point would otherwise rule a candidate out by itself.
        fitted = self.log_density(y, eta)
        wide = np.log(_WIDE_WEIGHT) - jnp.log1p(y**2)
        return jnp.logaddexp(fitted, wide)


@dataclass(frozen=True)
class GPDExcesses(_Extreme):
    """The GPD in xi and nu = scale (1 + xi), which are orthogonal. `link` is that of nu."""

    link: str = "log"
    names = ("nu", "xi")

    def _nu(self, eta: Predictors) -> Elementwise:
        return jnp.exp(eta[0]) if self.link == "log" else eta[0]

    def log_density(self, y: Elementwise, eta: Predictors) -> Elementwise:
        nu = self._nu(eta)
        xi = eta[1]
        inverse_scale = (1 + xi) / nu
        valid = (nu > 0) & (xi > -1) & (xi * y * inverse_scale > -1)
        # Harmless values stand in where the density is zero, to keep NaN out of the gradient.
        inverse_scale = jnp.where(valid, inverse_scale, 1)
        xi = jnp.where(valid, xi, 0)
        log_density = jnp.log(inverse_scale) - (1 + xi) * GPD.reduce(y * inverse_scale, xi)
        return jnp.where(valid, log_density, -jnp.inf)

    def information(self, y: Elementwise, eta: Predictors) -> Predictors:
        xi = eta[1]
        # It does not exist from xi = -1/2 down, so it is held at its value a little above.
        for_nu = 1 / jnp.maximum(1 + 2 * xi, 0.15)
        if self.link != "log":
            for_nu = for_nu / jnp.maximum(eta[0], 1e-3) ** 2
        for_xi = 1 / jnp.maximum(1 + xi, 0.3) ** 2
        return for_nu, for_xi

    def intercepts(self, y: Elementwise, weight: Elementwise) -> Predictors:
        mean = jnp.average(y, weights=weight)
        linked_nu = jnp.log(mean) if self.link == "log" else mean
        return linked_nu, jnp.zeros_like(mean)


@dataclass(frozen=True)
class BlockMaxima(_Extreme):
    """The GEV in loc, scale and xi. `link` is that of the scale."""

    link: str = "log"
    names = ("loc", "scale", "xi")
    has_information = False

    def _scale(self, eta: Predictors) -> Elementwise:
        return jnp.exp(eta[1]) if self.link == "log" else eta[1]

    def log_density(self, y: Elementwise, eta: Predictors) -> Elementwise:
        valid = (self._scale(eta) > 0) & (eta[2] > -1)
        return jnp.where(valid, GEV.from_theta(self.theta(eta)).log_density(y), -jnp.inf)

    def information(self, y: Elementwise, eta: Predictors) -> Predictors:
        # That of the Gumbel distribution, roughly.
        for_loc = 1 / jnp.maximum(self._scale(eta), 1e-3) ** 2
        ones = jnp.ones_like(y)
        scale_units = ones if self.link == "log" else for_loc
        return for_loc, 1.8 * scale_units, 2.4 * ones

    def intercepts(self, y: Elementwise, weight: Elementwise) -> Predictors:
        mean = jnp.average(y, weights=weight)
        scale = jnp.sqrt(6 * jnp.average((y - mean) ** 2, weights=weight)) / np.pi
        linked_scale = jnp.log(scale) if self.link == "log" else scale
        return mean - np.euler_gamma * scale, linked_scale, jnp.zeros_like(mean)

    def theta(self, eta: Predictors) -> Elementwise:
        """Return (loc, scale, xi) along a last axis."""
        return jnp.stack([eta[0], jnp.maximum(self._scale(eta), 1e-6), eta[2]], axis=-1)


@dataclass(frozen=True)
class Counts(Response):
    """Poisson counts in equal cells, with a log link."""

    names = ("rate",)

    def log_density(self, y: Elementwise, eta: Predictors) -> Elementwise:
        return y * eta[0] - jnp.exp(eta[0])

    def information(self, y: Elementwise, eta: Predictors) -> Predictors:
        return (jnp.exp(eta[0]),)

    def intercepts(self, y: Elementwise, weight: Elementwise) -> Predictors:
        return (jnp.log(jnp.average(y, weights=weight)),)


@dataclass(frozen=True)
class Quantile(Response):
    """Quantile regression, with the corner of the check loss rounded over `width`."""

    probability: float
    width: float = 0.05
    names = ("threshold",)

    def log_density(self, y: Elementwise, eta: Predictors) -> Elementwise:
        positive_part = self.width * jax.nn.softplus((y - eta[0]) / self.width)
        return (1 - self.probability) * (y - eta[0]) - positive_part

    def information(self, y: Elementwise, eta: Predictors) -> Predictors:
        is_above = jax.nn.sigmoid((y - eta[0]) / self.width)
        return (is_above * (1 - is_above) / self.width + 0.01,)

    def intercepts(self, y: Elementwise, weight: Elementwise) -> Predictors:
        included = jnp.where(weight > 0, y, jnp.nan)
        return (jnp.nanquantile(included, self.probability),)
