"""The usual hierarchical model of wave height and period, and its contours."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtr, ndtri
from jaxtyping import Array, Float

from jaxev.distributions.variates import StandardNormal, log1mexp
from jaxev.metocean.half_planes import DIRECTIONS, circle, intersection
from jaxev.numerics.checks import require, require_choice, require_count
from jaxev.numerics.precision import as_numbers, precise, working_precision
from jaxev.numerics.programs import Program
from jaxev.numerics.searches import falling_root
from jaxev.numerics.types import Elementwise, Numeric, Scalar, static_field

GRAVITY = 9.81  # m/s^2
FORMS = ("omae2020", "dnv")
MODEL_KINDS = ("iform", "isorm", "direct-sampling", "highest-density")
# Integrals over the height run between minus and plus this normal score.
_MAX_SCORE = 7.5
_SCORES = np.linspace(-_MAX_SCORE, _MAX_SCORE, 751)
# The change in the reliability index over which a support's slope is measured.
_BETA_STEP = 0.2
_CHEBYSHEV_POINTS = 48

Outline = Float[Array, "2 points"]


def mean_term(form: str, height: Elementwise, c: Scalar) -> Elementwise:
    """Return the function of the height in the log period's mean. Only "dnv" uses c."""
    if form == "dnv":
        return height**c
    return jnp.sqrt(height / GRAVITY)


def deviation_term(form: str, height: Elementwise, c: Scalar) -> Elementwise:
    """Return the function of the height in the log period's standard deviation."""
    if form == "dnv":
        return jnp.exp(c * height)
    return 1 / (1 + c * height)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class SeaStateModel:
    """The joint distribution of significant wave height and period, over all sea states.

    The height h has F(h) = (1 - exp(-((h - loc) / scale) ** k)) ** delta. Given h, the log period is
    normal, with this mean and standard deviation::

        dnv (DNV-RP-C205):                       a + b h ** c;              a + b exp(c h)
        omae2020 (Haselsteiner et al. 2020):     log(a + b sqrt(h / g));    a + b / (1 + c h)

    Attributes:
        scale: The height's scale, in metres.
        k: Its Weibull shape.
        mean: (a, b, c) of the log period's mean; or for "omae2020", (a, b).
        deviation: (a, b, c) of its standard deviation.
        loc: The least height, in metres.
        delta: The exponent of the height's distribution function; 1 gives a Weibull.
        form: "dnv" or "omae2020".

    Example:
        >>> model = SeaStateModel(2.776, 1.471, (0.1, 1.489, 0.1901), (0.04, 0.1748, -0.2243), 0.8888)
        >>> model.contour("iform", 3 / 8766 / 25).max(1).round(2)  # 25 years of 3-hour sea states
        array([15.23, 13.96])
    """

    scale: Numeric
    k: Numeric
    mean: Numeric
    deviation: Numeric
    loc: Numeric = 0.0
    delta: Numeric = 1.0
    form: str = static_field(default="dnv")

    def _height_and_log_density(self, u: Elementwise) -> tuple[Elementwise, Elementwise]:
        """Return the height at a normal score, and the log of its density."""
        log_cdf = jnp.where(u > 0, jnp.log1p(-ndtr(-jnp.abs(u))), log_ndtr(u))
        # t = ((h - loc) / scale) ** k.
        t = jnp.maximum(-log1mexp(-log_cdf / self.delta), jnp.finfo(u.dtype).tiny ** 0.25)
        height = self.loc + self.scale * t ** (1 / self.k)
        log_density = (
            jnp.log(self.delta * self.k / self.scale)
            + (1 - 1 / self.k) * jnp.log(t)
            - t
            + (1 - 1 / self.delta) * log_cdf
        )
        return height, log_density

    def log_period(self, height: Elementwise) -> tuple[Elementwise, Elementwise]:
        """Give the normal distribution of the log period at some heights.

        Args:
            height: In metres, of any shape.

        Returns:
            The mean and the standard deviation of the log of the period in seconds.
        """
        height = jnp.maximum(height, 1e-6)
        mean = self.mean[0] + self.mean[1] * mean_term(self.form, height, self.mean[-1])
        if self.form != "dnv":
            mean = jnp.log(mean)
        a, b, c = self.deviation
        deviation = jnp.maximum(a + b * deviation_term(self.form, height, c), 1e-4)
        return mean, deviation

    @precise
    def from_normal(self, u: Numeric, v: Numeric) -> Numeric:
        """Map independent standard normal scores to sea states, by the inverse Rosenblatt transform.

        Args:
            u: The height's score.
            v: The period's score given the height. It broadcasts with `u`.

        Returns:
            The heights and the periods, along a first axis of length 2.
        """
        height, _ = self._height_and_log_density(u)
        mean, deviation = self.log_period(height)
        period = jnp.exp(mean + deviation * v)
        return jnp.stack(jnp.broadcast_arrays(height, period))

    def _from_normal_circle(self, radius: Scalar, points: int) -> Outline:
        """Return the sea states on a circle in normal space."""
        u, v = radius * jnp.asarray(circle(points), radius.dtype)
        return self.from_normal(u, v)

    @precise
    def support(self, chance: Numeric, normals: Numeric) -> Numeric:
        """Find the levels that linear combinations of height and period exceed with a probability.

        Args:
            chance: The probability of exceedance in one sea state.
            normals: A column (p, q) for each combination p h + q t, with shape (2, directions).

        Returns:
            The level of each combination, with shape (directions,).
        """
        u = jnp.asarray(_SCORES, chance.dtype)
        height, _ = self._height_and_log_density(u)
        mean, deviation = self.log_period(height)
        weights = jnp.exp(StandardNormal.log_density(u)) * (u[1] - u[0])
        beta = -ndtri(chance)
        iform = self._from_normal_circle(beta, 180)
        wider_iform = self._from_normal_circle(beta + _BETA_STEP, 180)

        def support_along(normal: Float[Array, "2"]) -> Scalar:
            p, q = normal
            is_height_alone = jnp.abs(q) < 1e-9 * jnp.abs(p)

            def error_in_beta(level: Scalar) -> Scalar:
                period = (level - p * height) / jnp.where(is_height_alone, 1, q)
                z = (jnp.log(jnp.maximum(period, 1e-12)) - mean) / deviation
                exceedance = weights @ ndtr(-jnp.sign(q) * z)
                return -ndtri(jnp.clip(exceedance, 1e-30, 0.5)) - beta

            # IFORM's own supports are close, and show how fast the level moves with beta.
            start = (normal @ iform).max()
            slope = ((normal @ wider_iform).max() - start) / _BETA_STEP

            def improve(_: int, level: Scalar) -> Scalar:
                return level - slope * jnp.clip(error_in_beta(level), -1, 1)

            level = jax.lax.fori_loop(0, 4, improve, start)
            return jnp.where(is_height_alone, start, level)

        return jax.vmap(support_along, 1)(normals)

    def frame(self) -> tuple[Float[Array, "2 1"], Float[Array, "2 1"]]:
        """Give a centre and a unit by which to standardise the height and the period.

        Returns:
            The sea state at normal scores of 0, and half of the change from scores of -1 to 1.
        """
        u, v = jnp.array([[0, 1, -1], [0, 1, -1]], jnp.asarray(self.scale).dtype)
        centre, high, low = self.from_normal(u, v).T
        return centre[:, None], (high - low)[:, None] / 2

    def outline(self, kind: str, points: int, chance: Scalar) -> Outline:
        """Trace a contour as a pure JAX function. `contour` checks the arguments, and calls this.

        Args:
            kind: As for `contour`. It is static under `jit`, as is `points`.
            points: The number of points.
            chance: As for `contour`, but a JAX scalar.

        Returns:
            The heights and the periods, with shape (2, points).
        """
        if kind == "highest-density":
            return _highest_density_outline(self, chance, points)
        if kind == "direct-sampling":
            centre, unit = self.frame()
            normals = jnp.asarray(circle(2 * DIRECTIONS), unit.dtype) / unit
            supports = self.support(chance, normals) - (normals * centre).sum(0)
            return centre + unit * intersection(supports, points)
        if kind == "iform":
            return self._from_normal_circle(-ndtri(chance), points)
        return self._from_normal_circle(jnp.sqrt(-2 * jnp.log(chance)), points)

    def contour(self, kind: str, chance: Numeric, points: int = 360) -> Numeric:
        """Trace an environmental contour.

        Args:
            kind: "iform", "isorm", "direct-sampling" or "highest-density".
            chance: The probability of exceedance in one sea state: its duration over the return
                period. It is that of each tangent half-plane in normal space for "iform", and in real
                space for "direct-sampling". For the other two it is that of all outside the contour.
            points: The number of points, from 8 to 100,000.

        Returns:
            The heights in metres and the periods in seconds, with shape (2, points).

        Raises:
            ValueError: For an unknown kind, or a probability that is not between 1e-11 and 0.2.
        """
        require_choice("contour", kind, MODEL_KINDS)
        require_choice("form", self.form, FORMS)
        require_count("points", points, 8, 100_000)
        chance = as_numbers(chance, "chance")
        require(chance, lambda p: (p > 1e-11) & (p < 0.2), "a chance must be between 1e-11 and 0.2")
        with working_precision(self, chance) as precision:
            model = jax.tree.map(precision.cast, self)
            return precision.deliver(_compiled_outline(model, kind, points, precision.cast(chance)))


_compiled_outline = Program(SeaStateModel.outline, static_argnums=(1, 2))


# The highest-density contour. At each height, the periods whose joint density is over a level are an
# interval in closed form, so only the height needs a search.


class _Ridge(NamedTuple):
    """The most probable period at each of some heights.

    Attributes:
        log_density: The log of the joint density there.
        height: The height.
        log_period: The log of that period.
        deviation: The standard deviation of the log period.
    """

    log_density: Elementwise
    height: Elementwise
    log_period: Elementwise
    deviation: Elementwise

    @classmethod
    def at(cls, model: SeaStateModel, u: Elementwise) -> "_Ridge":
        """Return the ridge at these normal scores of the height."""
        height, log_marginal = model._height_and_log_density(u)
        mean, deviation = model.log_period(height)
        log_normaliser = jnp.log(deviation * math.sqrt(2 * math.pi))
        log_density = log_marginal - mean - log_normaliser + deviation**2 / 2
        return cls(log_density, height, mean - deviation**2, deviation)

    def half_width(self, log_level: Scalar) -> Elementwise:
        """Return how many deviations from the ridge the log density falls to a level."""
        return jnp.sqrt(jnp.maximum(2 * (self.log_density - log_level), 1e-12))


def _scores_across_region(
    model: SeaStateModel, log_level: Scalar, cosines: np.ndarray
) -> tuple[Float[Array, "2"], Elementwise]:
    """Return how far the region over a density extends below and above the median height.

    Both are in normal scores. The second result has the scores at these cosines of that range.
    """
    sides = jnp.array([-1, 1], log_level.dtype)

    def excess(extent: Float[Array, "2"]) -> Float[Array, "2"]:
        return _Ridge.at(model, sides * extent).log_density - log_level

    extent = falling_root(excess, jnp.zeros_like(sides), jnp.full_like(sides, _MAX_SCORE), 22)
    extent = jnp.where(extent > _MAX_SCORE - 1e-3, _MAX_SCORE, extent)
    scores = (extent[1] - extent[0] + extent.sum() * jnp.asarray(cosines, extent.dtype)) / 2
    return extent, scores


def _probability_outside(model: SeaStateModel, log_level: Scalar) -> Scalar:
    """Return the probability of a sea state whose log density is under a level."""
    angles = np.pi * (np.arange(_CHEBYSHEV_POINTS) + 0.5) / _CHEBYSHEV_POINTS
    extent, u = _scores_across_region(model, log_level, np.cos(angles))
    ridge = _Ridge.at(model, u)
    half_width = ridge.half_width(log_level)
    period_outside = ndtr(-half_width - ridge.deviation) + ndtr(ridge.deviation - half_width)
    integrand = period_outside * jnp.exp(StandardNormal.log_density(u))
    sines = jnp.asarray(np.sin(angles), u.dtype)
    beside_region = integrand @ sines * extent.sum() * np.pi / (2 * _CHEBYSHEV_POINTS)
    height_outside = ndtr(-extent).sum()
    return beside_region + height_outside


def _highest_density_outline(model: SeaStateModel, chance: Scalar, points: int) -> Outline:
    """Return the line of constant density outside which a sea state falls with this probability."""

    def log_shortfall(log_level: Scalar) -> Scalar:
        return jnp.log(chance) - jnp.log(_probability_outside(model, log_level))

    at_median = _Ridge.at(model, jnp.zeros_like(chance)).log_density
    log_level = falling_root(log_shortfall, at_median + jnp.log(chance) - 12, at_median, 20)
    cosines, sines = circle(points)
    _, u = _scores_across_region(model, log_level, cosines)
    ridge = _Ridge.at(model, u)
    sides = jnp.asarray(np.sign(sines), u.dtype)
    log_period = ridge.log_period + sides * ridge.deviation * ridge.half_width(log_level)
    return jnp.stack([ridge.height, jnp.exp(log_period)])
