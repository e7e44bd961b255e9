"""The usual hierarchical model of wave height and period, and its contours."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtr, ndtri
from jaxtyping import Array, Float

from jaxev.distributions.variates import StandardNormal, log1mexp
from jaxev.metocean.half_planes import DIRECTIONS, circle, intersection
from jaxev.numerics.checks import require, require_choice, require_count
from jaxev.numerics.precision import as_numbers, precise, working_precision
from jaxev.numerics.searches import falling_root
from jaxev.numerics.types import Elementwise, Numeric, Scalar, static_field

GRAVITY = 9.81
FORMS = ("omae2020", "dnv")
MODEL_KINDS = ("iform", "isorm", "direct-sampling", "highest-density")
_REACH = 7.5
_SCORES = np.linspace(-_REACH, _REACH, 751)
Outline = Float[Array, "2 points"]


def mean_term(form: str, height: Elementwise, c: Scalar) -> Elementwise:
    return height**c if form == "dnv" else jnp.sqrt(height / GRAVITY)


def deviation_term(form: str, height: Elementwise, c: Scalar) -> Elementwise:
    return jnp.exp(c * height) if form == "dnv" else 1 / (1 + c * height)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class SeaStateModel:
    """The height h has F = (1 - exp(-((h - loc) / scale) ** k)) ** delta, and the period is lognormal.

    With (a, b, c) from `mean` and `deviation`, the log period has these given h:

        dnv (DNV-RP-C205):                       a + b h ** c;              a + b exp(c h)
        omae2020 (Haselsteiner et al. 2020):     log(a + b sqrt(h / g));    a + b / (1 + c h)

    >>> model = SeaStateModel(2.776, 1.471, (0.1, 1.489, 0.1901), (0.04, 0.1748, -0.2243), 0.8888)
    >>> model.contour("iform", 3 / 8766 / 25).max(1).round(2)
    array([15.23, 13.96])
    """

    scale: Numeric
    k: Numeric
    mean: Numeric
    deviation: Numeric
    loc: Numeric = 0.0
    delta: Numeric = 1.0
    form: str = static_field(default="dnv")

    def _height(self, u: Elementwise) -> tuple[Elementwise, Elementwise]:
        """At a normal score; and the log of its density."""
        log_cdf = jnp.where(u > 0, jnp.log1p(-ndtr(-jnp.abs(u))), log_ndtr(u))
        t = jnp.maximum(-log1mexp(-log_cdf / self.delta), jnp.finfo(u.dtype).tiny ** 0.25)
        rest = jnp.log(self.delta * self.k / self.scale) + (1 - 1 / self.k) * jnp.log(t) - t
        return self.loc + self.scale * t ** (1 / self.k), rest + (1 - 1 / self.delta) * log_cdf

    def log_period(self, height: Elementwise) -> tuple[Elementwise, Elementwise]:
        """Its mean and deviation."""
        height = jnp.maximum(height, 1e-6)
        mean = self.mean[0] + self.mean[1] * mean_term(self.form, height, self.mean[-1])
        a, b, c = self.deviation
        deviation = jnp.maximum(a + b * deviation_term(self.form, height, c), 1e-4)
        return mean if self.form == "dnv" else jnp.log(mean), deviation

    @precise
    def from_normal(self, u: Numeric, v: Numeric) -> Numeric:
        """The height and period, along a first axis, at two independent normal scores."""
        height = self._height(u)[0]
        mean, deviation = self.log_period(height)
        return jnp.stack(jnp.broadcast_arrays(height, jnp.exp(mean + deviation * v)))

    @precise
    def support(self, chance: Numeric, normals: Numeric) -> Numeric:
        """For each column (p, q) of `normals`, the level that p h + q t passes with this chance."""
        u = jnp.asarray(_SCORES, chance.dtype)
        height = self._height(u)[0]
        (mean, deviation), beta = self.log_period(height), -ndtri(chance)
        weights = jnp.exp(StandardNormal.log_density(u)) * (u[1] - u[0])
        rings = [
            self.from_normal(*(r * jnp.asarray(circle(180), u.dtype))) for r in (beta, beta + 0.2)
        ]

        def of_one(normal: Array) -> Scalar:
            p, q = normal
            flat = jnp.abs(q) < 1e-9 * jnp.abs(p)

            def miss(level: Scalar) -> Scalar:
                period = (level - p * height) / jnp.where(flat, 1, q)
                z = (jnp.log(jnp.maximum(period, 1e-12)) - mean) / deviation
                return -ndtri(jnp.clip(weights @ ndtr(-jnp.sign(q) * z), 1e-30, 0.5)) - beta

            # IFORM's own supports are close, and show how fast the level moves with beta.
            start, further = ((normal @ ring).max() for ring in rings)
            step = (further - start) / 0.2
            level = jax.lax.fori_loop(0, 4, lambda _, x: x - step * jnp.clip(miss(x), -1, 1), start)
            return jnp.where(flat, start, level)

        return jax.vmap(of_one, 1)(normals)

    def _highest_density(self, chance: Scalar, points: int) -> Outline:
        """For each height, the periods of at least a given density are an interval in closed form."""

        def peak(u: Elementwise) -> tuple[Elementwise, ...]:
            height, log_density = self._height(u)
            mean, deviation = self.log_period(height)
            top = (
                log_density - mean - jnp.log(deviation * math.sqrt(2 * math.pi)) + deviation**2 / 2
            )
            return top, height, mean - deviation**2, deviation

        sides, one = jnp.array([-1, 1], chance.dtype), jnp.ones_like(chance)

        def span(least: Scalar, cosines: np.ndarray) -> tuple[Array, ...]:
            reach = falling_root(
                lambda r: peak(sides * r)[0] - least, 0 * sides, _REACH * sides**2, 22
            )
            reach = jnp.where(reach > _REACH - 1e-3, _REACH, reach)
            u = (reach[1] - reach[0] + reach.sum() * jnp.asarray(cosines, reach.dtype)) / 2
            return reach, u, jnp.sqrt(jnp.maximum(2 * (peak(u)[0] - least), 1e-12))

        def room(least: Scalar) -> Scalar:
            angles = np.pi * (np.arange(48) + 0.5) / 48
            reach, u, half = span(least, np.cos(angles))
            deviation = peak(u)[3]
            outside = (ndtr(-half - deviation) + ndtr(deviation - half)) * jnp.exp(
                StandardNormal.log_density(u)
            )
            total = outside @ jnp.asarray(np.sin(angles), u.dtype) * reach.sum() * np.pi / 96
            return jnp.log(chance) - jnp.log(total + ndtr(-reach).sum())

        centre = peak(0 * one)[0]
        least = falling_root(room, centre + jnp.log(chance) - 12, centre, 20)
        cosines, sines = circle(points)
        _, u, half = span(least, cosines)
        _, height, mode, deviation = peak(u)
        return jnp.stack(
            [height, jnp.exp(mode + jnp.asarray(np.sign(sines), u.dtype) * deviation * half)]
        )

    def frame(self) -> tuple[Float[Array, "2 1"], Float[Array, "2 1"]]:
        """A centre and a unit for each variable."""
        steps = jnp.array([[0, 1, -1], [0, 1, -1]], jnp.asarray(self.scale).dtype)
        centre, high, low = self.from_normal(*steps).T
        return centre[:, None], (high - low)[:, None] / 2

    def outline(self, kind: str, points: int, chance: Scalar) -> Outline:
        if kind == "highest-density":
            return self._highest_density(chance, points)
        if kind == "direct-sampling":
            centre, unit = self.frame()
            normals = jnp.asarray(circle(2 * DIRECTIONS), unit.dtype) / unit
            supports = self.support(chance, normals) - (normals * centre).sum(0)
            return centre + unit * intersection(supports, points)
        beta = -ndtri(chance) if kind == "iform" else jnp.sqrt(-2 * jnp.log(chance))
        return self.from_normal(*(beta * jnp.asarray(circle(points), beta.dtype)))

    def contour(self, kind: str, chance: Numeric, points: int = 360) -> Numeric:
        """Heights and periods, with shape (2, points), for a `chance` in each sea state.

        That is the chance of each tangent half-plane: in normal space for "iform", and in real space
        for "direct-sampling". For "isorm" and "highest-density" it is that of all outside.
        """
        require_choice("contour", kind, MODEL_KINDS)
        require_choice("form", self.form, FORMS)
        require_count("points", points, 8, 100_000)
        chance = as_numbers(chance, "chance")
        require(chance, lambda p: (p > 1e-11) & (p < 0.2), "a chance must be between 1e-11 and 0.2")
        with working_precision(self, chance) as precision:
            model = jax.tree.map(precision.cast, self)
            return precision.deliver(_outline(model, kind, points, precision.cast(chance)))


_outline: Any = partial(jax.jit, static_argnums=(1, 2))(SeaStateModel.outline)
