"""The link functions of a regression: from its linear predictors to a family's parameters."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxev.distributions import GEV, GPD, Exponential, Family, Gumbel
from jaxev.kernels.tail_derivatives import log_density_expansion
from jaxev.models.responses import Response
from jaxev.numerics import logarithm
from jaxev.numerics.pointwise import Derivatives, PointwiseQuadratic
from jaxev.numerics.types import Elementwise

# The value of each linear predictor at some points, by the name of its parameter.
NamedPredictors = dict[str, Float[Array, " points"]]

# The log rate of peaks where the threshold lies beyond the upper end of the process. It stands for
# zero, and keeps gradients finite.
_LOG_RATE_ABOVE_SUPPORT = -700.0
# A threshold under the lower end is raised to where the rate and the scale are still usable.
_MOST_LOG_RATE_GAIN = 60.0
_MOST_LOG_SCALE_LOSS = 10.0
# In nu = scale (1 + xi), the scale is infinite at xi = -1.
_XI_RANGE_WITH_NU = (-0.99, 3.0)


class LocalParameters(NamedTuple):
    """A regression's parameters at some points.

    Attributes:
        theta: The family's (loc, scale, shape). For peaks, `loc` is the threshold.
        log_rate: The log of the number of extremes a year.
        valid: Whether the scale and the shapes were in range before they were clipped to it.
    """

    theta: Float[Array, "points 3"]
    log_rate: Float[Array, " points"]
    valid: Bool[Array, " points"]


@dataclass(frozen=True)
class Links(Response):
    """The link of each parameter. Rates have a log link, and scales have `link`.

    For peaks, `loc` moves the whole process up or down, and so changes both the rate and the
    sizes over a given threshold. A GPD is written in nu = scale (1 + xi).
    """

    family: Family
    names: tuple[str, ...]
    link: str = "log"

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The bounds of each shape."""
        if "nu" in self.names:
            return self.family.shape_ranges() | {"xi": _XI_RANGE_WITH_NU}
        return self.family.shape_ranges()

    def _shapes_in_range(self, eta: NamedPredictors) -> Bool[Array, "..."]:
        in_range = jnp.array(True)
        for name, (lower, upper) in self.ranges.items():
            in_range &= (eta[name] >= lower) & (eta[name] <= upper)
        return in_range

    def parameters(
        self, eta: NamedPredictors, threshold: Elementwise, drift: Elementwise
    ) -> LocalParameters:
        """Apply the inverse links.

        Args:
            eta: The linear predictors.
            threshold: The threshold at each point, for values from which the drift was subtracted.
            drift: That drift, at each point.
        """
        shapes = {name: _clip(eta[name], *limits) for name, limits in self.ranges.items()}
        # The drift gives this one element for each point, even if the family has no shape.
        valid = self._shapes_in_range(eta) & jnp.isfinite(drift)

        scale = eta["nu"] if "nu" in eta else eta["scale"]
        if self.link == "log":
            scale = jnp.exp(scale)
        else:
            valid &= scale > 0
            # Away from the data, nothing keeps a curve above zero.
            scale = jnp.maximum(scale, jnp.finfo(scale.dtype).eps)
        if "nu" in eta:
            scale /= 1 + shapes["xi"]

        if not self.family.uses_threshold:
            return LocalParameters(_stack_theta(eta["loc"], scale, shapes), 0 * scale, valid)
        log_rate = eta["rate"]
        loc = threshold + drift + 0 * scale
        if "loc" in eta:
            xi = shapes["xi"] if shapes else 0 * scale
            rise = drift - eta["loc"]
            # Away from the data a trend can lift a heavy tail's whole support over the threshold.
            shortfall = _shortfall_of_support(scale, xi, rise)
            log_rate, scale = _raise_threshold(log_rate, scale, xi, rise + shortfall)
            loc += shortfall
        return LocalParameters(_stack_theta(loc, scale, shapes), log_rate, valid)

    @property
    def has_expansion(self) -> bool:
        """Whether the derivatives of the log intensity are written out."""
        return self.family in (GEV, Gumbel, GPD, Exponential) and self.link == "log"

    def expansion(
        self, eta: NamedPredictors, values: Elementwise, threshold: Elementwise, drift: Elementwise
    ) -> PointwiseQuadratic:
        """Return the log of the rate times the density at each value, with its derivatives.

        The arguments are those of `parameters`, and the values have had the drift subtracted.
        """
        zero = jnp.zeros_like(values)
        xi = _clip(eta["xi"], *self.ranges["xi"]) if "xi" in eta else zero
        is_valid = self._shapes_in_range(eta)
        if not self.family.uses_threshold:
            terms = log_density_expansion(values + drift, eta["loc"], eta["scale"], xi, True)
            return terms._replace(value=jnp.where(is_valid, terms.value, -jnp.inf))

        # Moving the whole process changes the rate over the threshold and the sizes together, and
        # their product is the formula of the density, continued to either side of the threshold.
        log_scale = eta["nu"] - logarithm.log1p(xi) if "nu" in eta else eta["scale"]
        loc = threshold + eta.get("loc", drift)
        terms = log_density_expansion(values + drift, loc, log_scale, xi, False)
        if "nu" in eta:
            by_xi = -1 / (1 + xi)
            first: dict[str, Derivatives] = {
                "loc": {"loc": 1},
                "nu": {"scale": 1},
                "xi": {"xi": 1, "scale": by_xi},
            }
            terms = terms.in_new_variables(first, {("xi", "xi"): {"scale": by_xi**2}})
        value = jnp.where(is_valid & (values >= threshold), terms.value + eta["rate"], -jnp.inf)
        return terms._replace(value=value, slopes=terms.slopes | {"rate": 1 + zero})


def _clip(x: Elementwise, lower: float, upper: float) -> Elementwise:
    """Clip x. Unlike `jnp.clip`, this keeps the whole derivative on a bound itself."""
    capped = jnp.where(x > upper, upper, x)
    return jnp.where(x < lower, lower, capped)


def _stack_theta(
    loc: Elementwise, scale: Elementwise, shapes: dict[str, Elementwise]
) -> Float[Array, "points 3"]:
    if not shapes:
        return jnp.stack([loc, scale, 0 * scale], -1)
    return jnp.stack([loc, scale, *shapes.values()], -1)


def _shortfall_of_support(scale: Elementwise, xi: Elementwise, rise: Elementwise) -> Elementwise:
    """Return how much higher a threshold must be to lie just inside the support; usually zero."""
    is_below = (xi > 0) & (xi * rise <= -scale)
    safe_xi = jnp.where(is_below, xi, 1)
    # The rate there is exp(-variate) times as high, and the scale exp(xi variate) times as large.
    variate = -jnp.minimum(_MOST_LOG_RATE_GAIN, _MOST_LOG_SCALE_LOSS / safe_xi)
    return jnp.where(is_below, scale * GPD.expand(variate, safe_xi) - rise, 0)


def _raise_threshold(
    log_rate: Elementwise, scale: Elementwise, xi: Elementwise, rise: Elementwise
) -> tuple[Elementwise, Elementwise]:
    """Return the log rate and the GPD's scale over a threshold that is higher by `rise`."""
    z = rise / scale
    inside = xi * z > -1
    log_rate_inside = log_rate - GPD.reduce(jnp.where(inside, z, 0), xi)
    log_rate = jnp.where(inside, log_rate_inside, _LOG_RATE_ABOVE_SUPPORT)
    return log_rate, scale * jnp.where(inside, 1 + xi * z, 1)
