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
_RISE_STRIDE = 2.0


def applies(family: Family, sample: Sample) -> bool:
    """Whether these searches can stand in for the general ones of `anchors`."""
    return family in (GEV, GPD) and not sample.grouped


def free_problem(family: Family, sample: Sample, guess: Guess, shapes: ShapeRange) -> Problem:
    """The likelihood over all the parameters. A GPD's search has one variable, and no `shapes`."""
    if family is GPD:
        return _gpd_free_problem(sample, guess)
    return _gev_problem(sample, guess, shapes, held=None)


def quantile_problem(family: Family, sample: Sample, guess: Guess, held: Anchor) -> Problem:
    """The likelihood with one quantile held fixed."""
    if family is GPD:
        return _gpd_quantile_problem(sample, guess, held)
    return _gev_problem(sample, guess, GEV.shape_range, held)


class _TaylorSums:
    """The two sums over the data, to second order around a bend.

    With V = d(cY)/dc, the derivatives are Y' = (V - Y) / c and Y'' = (V - V^2 - 2 Y') / c.
    Padding sits at x = 0, where Y and V are zero.
    """

    def __init__(
        self,
        x: Float[Array, " width"],
        n: Scalar,
        bend: Scalar,
        log1p: Callable[[Array], Array] = jnp.log1p,
    ) -> None:
        # Expanding a little to the side of zero costs less than a series for every value.
        least_bend = float(jnp.finfo(x.dtype).eps) ** 0.25 / 2
        self.bend = jnp.where(jnp.abs(bend) < least_bend, least_bend, bend)
        self.padding_count = len(x) - n
        self.inverse_bend = 1 / self.bend

        stretched = jnp.expm1(self.bend) * x
        # XLA keeps the result of a full division, where it would repeat the log for each use.
        self.y = log1p(stretched) / (self.bend + 0 * x)
        self.v = (stretched + x) / (1 + stretched)

        self.y_total = self.y.sum()
        sum_v = self.v.sum()
        sum_vv = (self.v * self.v).sum()
        self.y_slope = (sum_v - self.y_total) * self.inverse_bend
        self.y_curvature = (sum_v - sum_vv - 2 * self.y_slope) * self.inverse_bend

    def sum_y(self, bend: Scalar) -> Scalar:
        """The sum of Y at a nearby bend."""
        return self.y_total + (bend - self.bend) * (
            self.y_slope + (bend - self.bend) * self.y_curvature / 2
        )

    def sum_exp_near(self, centre: Scalar) -> Callable[[Scalar, Scalar], Scalar]:
        """The sum of E = exp(-rise * Y) as a function of (bend, rise), around the rise `centre`."""
        y = self.y
        v = self.v
        e = jnp.exp(-centre * y)
        # XLA sums a single product much faster than a longer expression.
        sum_e = e.sum() - self.padding_count
        sum_ey = (e * y).sum()
        sum_ev = (e * v).sum()
        sum_eyy = (e * y * y).sum()
        sum_evy = (e * v * y).sum()
        sum_evv = (e * v * v).sum()
        # The sums of E Y', of E Y Y', and of E (Y'' - rise Y'^2).
        slope = (sum_ev - sum_ey) * self.inverse_bend
        mixed = (sum_evy - sum_eyy) * self.inverse_bend
        v_terms = sum_ev - sum_evv - centre * ((sum_evv - sum_evy) * self.inverse_bend - mixed)
        curvature = (v_terms - 2 * slope) * self.inverse_bend

        def sum_exp(bend: Scalar, rise: Scalar) -> Scalar:
            d_bend = bend - self.bend
            d_rise = rise - centre
            linear = centre * slope * d_bend + sum_ey * d_rise
            quadratic = (
                sum_eyy * d_rise * d_rise
                + 2 * (centre * mixed - slope) * d_bend * d_rise
                - centre * curvature * d_bend * d_bend
            )
            return sum_e - linear + quadratic / 2

        return sum_exp


def _unit_values(
    sample: Sample, origin: Scalar | float, spread: Scalar | float
) -> Float[Array, " width"]:
    """The values rescaled into [0, 1], with zero for the padding."""
    return jnp.where(sample.present, (sample.values - origin) / spread, 0)


def _variate_fraction(x: Scalar, bend: Scalar) -> Scalar:
    """Y for one value, by series that hold at a bend of zero."""
    ratio = expm1_ratio(bend)
    return jnp.where(x < 1, x * ratio * log1p_ratio(jnp.where(x < 1, x * bend * ratio, 0)), 1)


def _gpd_loglik_and_scale(
    sums: _TaylorSums, n: Scalar, bend: Scalar, rise: Scalar
) -> tuple[Scalar, Scalar]:
    """The log-likelihood of a GPD over 0, and its scale."""
    inverse_scale = rise * expm1_ratio(bend)
    loglik = n * jnp.log(inverse_scale) - (bend + rise) * sums.sum_y(bend)
    return loglik, 1 / inverse_scale


def _bend_box(start: Point, lower: Scalar | float, upper: Scalar | float) -> Box:
    one = jnp.ones_like(start)
    return Box(lower=lower * one, upper=upper * one, stride=jnp.maximum(1.5, jnp.abs(start) / 2))


def _gpd_free_problem(sample: Sample, guess: Guess) -> Problem:
    """A search over the bend alone, since at each the best rise is 1 / mean(Y)."""
    x = _unit_values(sample, 0, 1)
    n = sample.n

    def model_near(point: Point) -> Model:
        sums = _TaylorSums(x, n, point[0])

        def model(bend: Scalar) -> tuple[Scalar, Theta]:
            mean_y = sums.sum_y(bend) / n
            xi = jnp.clip(bend * mean_y, *GPD.shape_range)
            # Where that rise would put xi out of range, it is bend / xi at the bound instead.
            in_range = xi == bend * mean_y
            rise = jnp.where(in_range, 1, bend) / jnp.where(in_range, mean_y, xi)
            loglik, scale = _gpd_loglik_and_scale(sums, n, bend, rise)
            return loglik, jnp.stack([jnp.zeros_like(xi), scale, xi])

        return model

    start = (guess.shape * guess.high)[None]
    return Problem(model_near, start, _bend_box(start, -jnp.inf, jnp.inf))


def _gpd_quantile_problem(sample: Sample, guess: Guess, held: Anchor) -> Problem:
    """A search over the bend alone, since at each the held quantile fixes the rise."""
    held_x, held_t = held
    # The frame grows to take in the held quantile, so that it too stays in the support.
    spread = jnp.maximum(held_x, 1)
    x = _unit_values(sample, 0, spread)
    n = sample.n
    level = held_x / spread

    def bend_of(xi: Scalar | float) -> Scalar:
        stretched = jnp.expm1(xi * held_t) / level
        return jnp.log1p(jnp.maximum(stretched, 4 * jnp.finfo(x.dtype).eps - 1))

    least_xi, most_xi = GPD.shape_range
    least_bend = bend_of(least_xi)
    most_bend = bend_of(most_xi)

    def model_near(point: Point) -> Model:
        sums = _TaylorSums(x, n, point[0])

        def model(bend: Scalar) -> tuple[Scalar, Theta]:
            rise = held_t / _variate_fraction(level, bend)
            loglik, scale = _gpd_loglik_and_scale(sums, n, bend, rise)
            xi = jnp.where(bend >= most_bend, most_xi, bend / rise)
            return loglik - n * jnp.log(spread), jnp.stack([0 * xi, spread * scale, xi])

        return model

    start = jnp.maximum(bend_of(guess.shape), guess.shape * jnp.maximum(guess.high, held_t))
    start = jnp.clip(start, least_bend, most_bend)[None]
    return Problem(model_near, start, _bend_box(start, least_bend, most_bend))


def _gev_problem(sample: Sample, guess: Guess, shapes: ShapeRange, held: Anchor | None) -> Problem:
    """A search over the rise and xi. `low` has a closed form, or is fixed by the held quantile."""
    n = sample.n
    if held is None:
        origin = jnp.zeros_like(n)
        spread = jnp.ones_like(n)
    else:
        # The frame grows to take in the held quantile, so that it too stays in the support.
        held_x, held_t = held
        origin = jnp.minimum(held_x, 0)
        spread = jnp.maximum(held_x, 1) - origin
        guess = guess._replace(
            low=jnp.where(held_x <= 0, held_t, jnp.minimum(guess.low, held_t - 0.1)),
            high=jnp.where(held_x >= 1, held_t, jnp.maximum(guess.high, held_t + 0.1)),
        )
    x = _unit_values(sample, origin, spread)

    def model_near(point: Point) -> Model:
        # XLA vectorises its own log1p only where the result goes straight into a sum.
        sums = _TaylorSums(x, n, point[0] * point[1], logarithm.log1p)
        sum_exp = sums.sum_exp_near(point[0])

        def model(rise: Scalar, xi: Scalar) -> tuple[Scalar, Theta]:
            bend = xi * rise
            loglik, gpd_scale = _gpd_loglik_and_scale(sums, n, bend, rise)
            if held is None:
                low = jnp.log(sum_exp(bend, rise) / n)
                loglik -= n * (low + 1)
            else:
                low = held_t - rise * _variate_fraction((held_x - origin) / spread, bend)
                loglik -= n * (low + jnp.log(spread)) + jnp.exp(-low) * sum_exp(bend, rise)
            # The origin lies this many of the GPD's scales above the GEV's location.
            offset = low * expm1_ratio(-xi * low)
            gpd_scale *= spread
            loc = origin - gpd_scale * offset
            scale = gpd_scale * (1 - xi * offset)
            return loglik, jnp.stack([loc, scale, xi])

        return model

    start = jnp.stack([guess.high - guess.low, guess.shape])
    box = shape_box(start, shapes)
    box = box._replace(
        lower=box.lower.at[0].set(_LEAST_RISE), stride=box.stride.at[0].set(_RISE_STRIDE)
    )
    return Problem(model_near, start, box)
