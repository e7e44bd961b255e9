"""Likelihood searches for any family, in coordinates where the sample cannot leave the support.

A distribution is fixed by its shape and by the variates t of two anchor values. With the two ends
of the sample as anchors, every choice of coordinates holds the whole sample. All functions here
take a sample in its frame, so that its ends are 0 and 1.

A chart is a function from a search's coordinates, the last of which is the shape, to
(loc, scale, shape).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp

from jaxev.distributions import Family
from jaxev.extremes.sample import Sample
from jaxev.kernels.likelihood import log_likelihood
from jaxev.numerics.newton import Box, Model, Point, Problem
from jaxev.numerics.types import Scalar, Theta

Anchor = tuple[Scalar, Scalar]  # a value x, and its variate t
ShapeRange = tuple[Scalar | float, Scalar | float]


class Guess(NamedTuple):
    """A start that suits any sample: the variates of its two ends, and a shape."""

    low: Scalar
    high: Scalar
    shape: Scalar


def usual_guess(family: Family, sample: Sample, shape: Scalar | float) -> Guess:
    """Typical variates for the ends of a sample of this size."""
    # The largest of n unit exponentials is typically about this.
    span = jnp.log(sample.n / 0.6)
    if not family.uses_threshold:
        low = family.variate.from_gumbel(-jnp.log(span))
        high = family.variate.from_gumbel(span)
    elif family.fits_location:
        low = -jnp.log(sample.rate)
        high = low + span
    else:
        low = jnp.zeros_like(span)
        high = low + span
    return Guess(low, high, jnp.asarray(shape, span.dtype))


def guess_near(family: Family, sample: Sample, theta: Theta) -> Guess:
    """The guess that matches `theta`, moved towards the usual one where it nearly excludes a value."""
    usual = usual_guess(family, sample, family.shape_starts[0])
    ends = jnp.arange(2, dtype=theta.dtype)
    variates, in_support = family.stand_in().from_theta(theta).locate(ends)
    if family.fits_location:
        low = jnp.where(in_support[0], variates[0], -jnp.inf)
        low = jnp.clip(low, usual.low - 0.5, usual.low + 0.7)
    else:
        low = usual.low
    high = jnp.where(in_support[1], variates[1], usual.high)
    high = jnp.clip(high, usual.high - 1.3, usual.high + 3)
    high = jnp.maximum(high, low + 0.5)
    shape = jnp.clip(theta[2], min(family.shape_starts), family.shape_range[1])
    shape = jnp.where(jnp.isnan(shape), usual.shape, shape)
    return Guess(low, high, shape)


def through_anchors(family: Family, first: Anchor | None, second: Anchor, shape: Scalar) -> Theta:
    """The distribution through two anchors. `None` stands for the threshold of a peaks family."""
    family = family.stand_in()
    if first is None:
        first_x = first_z = jnp.zeros_like(shape)
    else:
        first_x, first_t = first
        first_z = family.expand(first_t, shape)
    second_x, second_t = second
    scale = (second_x - first_x) / (family.expand(second_t, shape) - first_z)
    loc = first_x - scale * first_z
    return jnp.stack([loc, scale, shape])


def shape_box(start: Point, shapes: ShapeRange) -> Box:
    """A box with no bounds but those on the last coordinate, which is the shape."""
    least, most = shapes
    unbounded = jnp.full_like(start, jnp.inf)
    shape_stride = 0.4 * jnp.maximum(1, jnp.abs(start[-1]))
    return Box(
        lower=(-unbounded).at[-1].set(least),
        upper=unbounded.at[-1].set(most),
        stride=jnp.ones_like(start).at[-1].set(shape_stride),
    )


def problem_over(
    family: Family,
    sample: Sample,
    chart: Callable[..., Theta],
    start: list[Scalar],
    shapes: ShapeRange,
) -> Problem:
    """The problem of maximising the likelihood over the coordinates of `chart`."""

    def model(*coordinates: Scalar) -> tuple[Scalar, Theta]:
        theta = chart(*coordinates)
        return log_likelihood(family, theta, sample), theta

    def model_near(_: Point) -> Model:
        return model

    point = jnp.stack(start)
    refuge = point.at[-1].set(jnp.clip(family.shape_starts[0], *shapes))
    return Problem(model_near, point, shape_box(point, shapes), refuge)


def free_problem(family: Family, sample: Sample, guess: Guess, shapes: ShapeRange) -> Problem:
    """The likelihood over all the parameters. The rise is from one end's variate to the other's."""
    zero = jnp.zeros_like(guess.shape)

    def chart_with_location(low: Scalar, log_rise: Scalar, shape: Scalar) -> Theta:
        rise = jnp.exp(log_rise)
        return through_anchors(family, (zero, low), (zero + 1, low + rise), shape)

    def chart_from_threshold(log_rise: Scalar, shape: Scalar) -> Theta:
        rise = jnp.exp(log_rise)
        return through_anchors(family, None, (zero + 1, rise), shape)

    start = [jnp.log(guess.high - guess.low), guess.shape]
    if family.fits_location:
        return problem_over(family, sample, chart_with_location, [guess.low, *start], shapes)
    return problem_over(family, sample, chart_from_threshold, start, shapes)


def quantile_problem(family: Family, sample: Sample, guess: Guess, held: Anchor) -> Problem:
    """The likelihood with one quantile held fixed, which is then one of the two anchors."""

    def chart_from_threshold(shape: Scalar) -> Theta:
        return through_anchors(family, None, held, shape)

    if not family.fits_location:
        return problem_over(family, sample, chart_from_threshold, [guess.shape], family.shape_range)

    # The second anchor is the end of the sample that the support is more likely to cut off.
    held_x, held_t = held
    uses_upper_end = (held_x < 0.02) | ((held_x < 0.999) & family.ends_above(guess.shape))
    end_x = uses_upper_end.astype(guess.shape.dtype)
    side = jnp.where(uses_upper_end, 1, -1).astype(guess.shape.dtype)

    def chart_with_location(log_gap: Scalar, shape: Scalar) -> Theta:
        t = family.stand_in_variate(held_t, shape)
        end_t = t + side * jnp.exp(log_gap)
        return through_anchors(family, (held_x, t), (end_x, end_t), shape)

    guessed_end_t = jnp.where(uses_upper_end, guess.high, guess.low)
    gap = side * (guessed_end_t - family.stand_in_variate(held_t, guess.shape))
    least_gap = jnp.minimum(jnp.abs(end_x - held_x), 1) * (guess.high - guess.low) / 4
    start = [jnp.log(jnp.maximum(gap, least_gap)), guess.shape]
    return problem_over(family, sample, chart_with_location, start, family.shape_range)


def scale_problem(family: Family, sample: Sample, guess: Guess, scale: Scalar) -> Problem:
    """The likelihood with the scale held fixed, and one end of the sample as the only anchor."""

    def chart_from_threshold(shape: Scalar) -> Theta:
        return jnp.stack([jnp.zeros_like(scale), scale, shape])

    if not family.fits_location:
        return problem_over(family, sample, chart_from_threshold, [guess.shape], family.shape_range)

    uses_upper_end = family.ends_above(guess.shape)

    def chart_with_location(end_t: Scalar, shape: Scalar) -> Theta:
        end_x = uses_upper_end.astype(scale.dtype)
        loc = end_x - scale * family.stand_in().expand(end_t, shape)
        return jnp.stack([loc, scale, shape])

    start = [jnp.where(uses_upper_end, guess.high, guess.low), guess.shape]
    return problem_over(family, sample, chart_with_location, start, family.shape_range)
