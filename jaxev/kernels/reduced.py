"""The fast searches for the GEV and the GPD, which extend Grimshaw's (1993) reduction.

For values x in [0, 1], the variate is t = low + rise * Y(x), where Y = log(1 + x (e^c - 1)) / c
and the bend c = xi * rise. The data enter only through the sums of Y and of exp(-rise * Y), whose
derivatives are written out here. The rest is arithmetic on scalars, which autodiff handles.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions import GEV, GPD, Family
from jaxev.extremes.sample import Sample
from jaxev.kernels.anchors import Anchor, Guess, ShapeRange, shape_box
from jaxev.numerics import logarithm
from jaxev.numerics.newton import Box, Model, Point, Problem
from jaxev.numerics.series import expm1_ratio, log1p_ratio
from jaxev.numerics.types import Scalar, Theta

_LEAST_RISE = 0.01


def applies(family: Family, sample: Sample) -> bool:
    return family in (GEV, GPD) and not sample.grouped


class _Sums:
    """The two sums to second order around a bend. Padding sits at x = 0, where Y is zero."""

    def __init__(
        self,
        x: Float[Array, " width"],
        n: Scalar,
        bend: Scalar,
        log1p: Callable[[Array], Array] = jnp.log1p,
    ) -> None:
        # Expanding a little to the side of zero costs less than a series for every value.
        least = float(jnp.finfo(x.dtype).eps) ** 0.25 / 2
        self.bend = jnp.where(jnp.abs(bend) < least, least, bend)
        self.padding, self.per_bend = len(x) - n, 1 / self.bend
        stretched = jnp.expm1(self.bend) * x
        # XLA keeps the result of a full division, where it would repeat the log for each use.
        self.y = log1p(stretched) / (self.bend + 0 * x)
        self.v = (stretched + x) / (1 + stretched)  # the derivative of c Y in c
        y, v, vv = self.y.sum(), self.v.sum(), (self.v * self.v).sum()
        slope = (v - y) * self.per_bend
        self.y_sums = y, slope, (v - vv - 2 * slope) * self.per_bend

    def of_y(self, bend: Scalar) -> Scalar:
        value, first, second = self.y_sums
        return value + (bend - self.bend) * (first + (bend - self.bend) * second / 2)

    def of_exp_near(self, centre: Scalar) -> Callable[[Scalar, Scalar], Scalar]:
        """The sum of exp(-rise * Y) as a function of (bend, rise), around a rise."""
        y, v, e = self.y, self.v, jnp.exp(-centre * self.y)
        # XLA sums a single product much faster than a longer expression.
        total, ey, ev = e.sum() - self.padding, (e * y).sum(), (e * v).sum()
        eyy, evy, evv = (e * y * y).sum(), (e * v * y).sum(), (e * v * v).sum()
        first, mixed = (ev - ey) * self.per_bend, (evy - eyy) * self.per_bend
        curve = ev - evv - centre * ((evv - evy) * self.per_bend - mixed)
        second = (curve - 2 * first) * self.per_bend

        def of_exp(bend: Scalar, rise: Scalar) -> Scalar:
            c, d = bend - self.bend, rise - centre
            linear = centre * first * c + ey * d
            square = eyy * d * d + 2 * (centre * mixed - first) * c * d - centre * second * c * c
            return total - linear + square / 2

        return of_exp


def _filled(sample: Sample, origin: Scalar | float, spread: Scalar | float) -> Float[Array, " _"]:
    return jnp.where(sample.present, (sample.values - origin) / spread, 0)


def _variate_fraction(x: Scalar, bend: Scalar) -> Scalar:
    """Y for one value."""
    ratio = expm1_ratio(bend)
    return jnp.where(x < 1, x * ratio * log1p_ratio(jnp.where(x < 1, x * bend * ratio, 0)), 1)


def _gpd_at(sums: _Sums, n: Scalar, bend: Scalar, rise: Scalar) -> tuple[Scalar, Scalar]:
    """The log-likelihood of a GPD over 0, and its scale."""
    precision = rise * expm1_ratio(bend)
    return n * jnp.log(precision) - (bend + rise) * sums.of_y(bend), 1 / precision


def _bend_box(start: Point, lower: Scalar | float, upper: Scalar | float) -> Box:
    one = jnp.ones_like(start)
    return Box(lower * one, upper * one, jnp.maximum(1.5, jnp.abs(start) / 2))


def _gpd_free(sample: Sample, guess: Guess) -> Problem:
    x, n = _filled(sample, 0, 1), sample.n

    def model_near(point: Point) -> Model:
        sums = _Sums(x, n, point[0])

        def model(bend: Scalar) -> tuple[Scalar, Theta]:
            mean = sums.of_y(bend) / n
            xi = jnp.clip(bend * mean, *GPD.shape_range)
            regular = xi == bend * mean
            rise = jnp.where(regular, 1, bend) / jnp.where(regular, mean, xi)
            value, scale = _gpd_at(sums, n, bend, rise)
            return value, jnp.stack([jnp.zeros_like(xi), scale, xi])

        return model

    start = (guess.shape * guess.high)[None]
    return Problem(model_near, start, _bend_box(start, -jnp.inf, jnp.inf))


def _gpd_quantile(sample: Sample, guess: Guess, held: Anchor) -> Problem:
    spread = jnp.maximum(held[0], 1)
    x, n, level, t = _filled(sample, 0, spread), sample.n, held[0] / spread, held[1]

    def bend_of(xi: Scalar | float) -> Scalar:
        stretched = jnp.expm1(xi * t) / level
        return jnp.log1p(jnp.maximum(stretched, 4 * jnp.finfo(x.dtype).eps - 1))

    lower, upper = (bend_of(xi) for xi in GPD.shape_range)

    def model_near(point: Point) -> Model:
        sums = _Sums(x, n, point[0])

        def model(bend: Scalar) -> tuple[Scalar, Theta]:
            rise = t / _variate_fraction(level, bend)
            value, scale = _gpd_at(sums, n, bend, rise)
            xi = jnp.where(bend >= upper, GPD.shape_range[1], bend / rise)
            return value - n * jnp.log(spread), jnp.stack([0 * xi, spread * scale, xi])

        return model

    start = jnp.maximum(bend_of(guess.shape), guess.shape * jnp.maximum(guess.high, t))
    start = jnp.clip(start, lower, upper)[None]
    return Problem(model_near, start, _bend_box(start, lower, upper))


def _gev(sample: Sample, guess: Guess, shapes: ShapeRange, held: Anchor | None) -> Problem:
    origin, spread, n = jnp.zeros_like(sample.n), jnp.ones_like(sample.n), sample.n
    low, high = guess.low, guess.high
    if held is not None:
        # The frame grows to take in the held quantile, so that it too stays in the support.
        origin = jnp.minimum(held[0], 0)
        spread = jnp.maximum(held[0], 1) - origin
        low = jnp.where(held[0] <= 0, held[1], jnp.minimum(low, held[1] - 0.1))
        high = jnp.where(held[0] >= 1, held[1], jnp.maximum(high, held[1] + 0.1))
    x = _filled(sample, origin, spread)

    def model_near(point: Point) -> Model:
        # XLA vectorises its own log1p only where the result goes straight into a sum.
        sums = _Sums(x, n, point[0] * point[1], logarithm.log1p)
        of_exp = sums.of_exp_near(point[0])

        def model(rise: Scalar, xi: Scalar) -> tuple[Scalar, Theta]:
            bend = xi * rise
            value, scale = _gpd_at(sums, n, bend, rise)
            if held is None:
                low = jnp.log(of_exp(bend, rise) / n)
                value -= n * (low + 1)
            else:
                low = held[1] - rise * _variate_fraction((held[0] - origin) / spread, bend)
                value -= n * (low + jnp.log(spread)) + jnp.exp(-low) * of_exp(bend, rise)
            drop = low * expm1_ratio(-xi * low)
            scale *= spread
            return value, jnp.stack([origin - scale * drop, scale * (1 - xi * drop), xi])

        return model

    start = jnp.stack([high - low, guess.shape])
    box = shape_box(start, shapes)
    box = Box(box.lower.at[0].set(_LEAST_RISE), box.upper, box.stride.at[0].set(2.0))
    return Problem(model_near, start, box)


def free_problem(family: Family, sample: Sample, guess: Guess, shapes: ShapeRange) -> Problem:
    """The likelihood over all the parameters. A GPD's search has one variable, and no `shapes`."""
    return _gpd_free(sample, guess) if family is GPD else _gev(sample, guess, shapes, None)


def quantile_problem(family: Family, sample: Sample, guess: Guess, held: Anchor) -> Problem:
    """The likelihood with one quantile held fixed."""
    if family is GPD:
        return _gpd_quantile(sample, guess, held)
    return _gev(sample, guess, GEV.shape_range, held)
