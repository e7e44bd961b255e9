"""The likelihoods that covariates can drive, as functions of their linear predictors."""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxev.distributions import GEV, GPD
from jaxev.numerics.types import Elementwise

Predictors = tuple[Elementwise, ...]
# A held-out value is scored under the fit mixed with this share of a very wide distribution.
_WIDE_SHARE = 1e-3


class Response:
    """A likelihood for values that are scaled to be near 1 in size."""

    names: tuple[str, ...]
    # Whether `information` is the expected information, or only a guide to its size.
    has_information: ClassVar[bool] = True

    def log_density(self, y: Elementwise, eta: Predictors) -> Elementwise:
        raise NotImplementedError

    def information(self, y: Elementwise, eta: Predictors) -> Predictors:
        """What one value tells about each predictor."""
        raise NotImplementedError

    def intercepts(self, y: Elementwise, weight: Elementwise) -> Predictors:
        """A constant model under which every value is possible."""
        raise NotImplementedError

    def held_out_score(self, y: Elementwise, eta: Predictors) -> Elementwise:
        return self.log_density(y, eta)


class _Extreme(Response):
    def held_out_score(self, y: Elementwise, eta: Predictors) -> Elementwise:
        # One value beyond a fitted end point would otherwise rule a candidate out by itself.
        return jnp.logaddexp(self.log_density(y, eta), np.log(_WIDE_SHARE) - jnp.log1p(y**2))


@dataclass(frozen=True)
class Excesses(_Extreme):
    """The GPD in xi and nu = scale (1 + xi), which are orthogonal. `link` is that of nu."""

    link: str = "log"
    names = ("nu", "xi")

    def _nu(self, eta: Predictors) -> Elementwise:
        return jnp.exp(eta[0]) if self.link == "log" else eta[0]

    def log_density(self, y: Elementwise, eta: Predictors) -> Elementwise:
        nu, xi = self._nu(eta), eta[1]
        precision = (1 + xi) / nu
        valid = (nu > 0) & (xi > -1) & (xi * y * precision > -1)
        precision, xi = jnp.where(valid, precision, 1), jnp.where(valid, xi, 0)
        return jnp.where(
            valid, jnp.log(precision) - (1 + xi) * GPD.reduce(y * precision, xi), -jnp.inf
        )

    def information(self, y: Elementwise, eta: Predictors) -> Predictors:
        # It does not exist from xi = -1/2 down, so it is held at its value a little above.
        of_log_nu = 1 / jnp.maximum(1 + 2 * eta[1], 0.15)
        of_nu = of_log_nu if self.link == "log" else of_log_nu / jnp.maximum(eta[0], 1e-3) ** 2
        return of_nu, 1 / jnp.maximum(1 + eta[1], 0.3) ** 2

    def intercepts(self, y: Elementwise, weight: Elementwise) -> Predictors:
        mean = jnp.average(y, weights=weight)
        return jnp.log(mean) if self.link == "log" else mean, jnp.zeros_like(mean)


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
        per_area, one = 1 / jnp.maximum(self._scale(eta), 1e-3) ** 2, jnp.ones_like(y)
        return per_area, 1.8 * (one if self.link == "log" else per_area), 2.4 * one

    def intercepts(self, y: Elementwise, weight: Elementwise) -> Predictors:
        mean = jnp.average(y, weights=weight)
        scale = jnp.sqrt(6 * jnp.average((y - mean) ** 2, weights=weight)) / np.pi
        linked = jnp.log(scale) if self.link == "log" else scale
        return mean - np.euler_gamma * scale, linked, jnp.zeros_like(mean)

    def theta(self, eta: Predictors) -> Elementwise:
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
        rounded = self.width * jax.nn.softplus((y - eta[0]) / self.width)
        return (1 - self.probability) * (y - eta[0]) - rounded

    def information(self, y: Elementwise, eta: Predictors) -> Predictors:
        over = jax.nn.sigmoid((y - eta[0]) / self.width)
        return (over * (1 - over) / self.width + 0.01,)

    def intercepts(self, y: Elementwise, weight: Elementwise) -> Predictors:
        return (jnp.nanquantile(jnp.where(weight > 0, y, jnp.nan), self.probability),)
