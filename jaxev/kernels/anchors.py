"""Likelihood searches for any family, in coordinates where the sample cannot leave the support.

A distribution is fixed by its shape and by the variates t of two anchor values. With the two ends
of the sample as anchors, every choice of coordinates holds the whole sample. All functions here
take a sample in its frame, so that its ends are 0 and 1.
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
    span = jnp.log(sample.n / 0.6)
    if not family.uses_threshold:
        low, high = family.variate.from_gumbel(-jnp.log(span)), family.variate.from_gumbel(span)
    else:
        low = -jnp.log(sample.rate) if family.fits_location else jnp.zeros_like(span)
        high = low + span
    return Guess(low, high, jnp.asarray(shape, span.dtype))


def guess_near(family: Family, sample: Sample, theta: Theta) -> Guess:
    """The guess that matches `theta`, drawn in where that all but excludes a value."""
    usual = usual_guess(family, sample, family.shape_starts[0])
    ends, inside = family.stand_in().from_theta(theta).locate(jnp.arange(2, dtype=theta.dtype))
    low = jnp.clip(jnp.where(inside[0], ends[0], -jnp.inf), usual.low - 0.5, usual.low + 0.7)
    high = jnp.clip(jnp.where(inside[1], ends[1], usual.high), usual.high - 1.3, usual.high + 3)
    shape = jnp.clip(theta[2], min(family.shape_starts), family.shape_range[1])
    low = low if family.fits_location else usual.low
    return Guess(low, jnp.maximum(high, low + 0.5), jnp.where(jnp.isnan(shape), usual.shape, shape))


def through_anchors(family: Family, first: Anchor | None, second: Anchor, shape: Scalar) -> Theta:
    """The distribution through two anchors. `None` stands for the threshold of a peaks family."""
    family, zero = family.stand_in(), jnp.zeros_like(shape)
    x, z = (zero, zero) if first is None else (first[0], family.expand(first[1], shape))
    scale = (second[0] - x) / (family.expand(second[1], shape) - z)
    return jnp.stack([x - scale * z, scale, shape])


def shape_box(start: Point, shapes: ShapeRange) -> Box:
    """No bounds but those on the last coordinate, which is the shape."""
    free = jnp.full_like(start, jnp.inf)
    stride = jnp.ones_like(start).at[-1].set(0.4 * jnp.maximum(1, jnp.abs(start[-1])))
    return Box((-free).at[-1].set(shapes[0]), free.at[-1].set(shapes[1]), stride)


def problem_over(
    family: Family,
    sample: Sample,
    chart: Callable[..., Theta],
    start: list[Scalar],
    shapes: ShapeRange,
) -> Problem:
    """The likelihood over the coordinates of `chart`, the last of which is the shape."""

    def model(*point: Scalar) -> tuple[Scalar, Theta]:
        theta = chart(*point)
        return log_likelihood(family, theta, sample), theta

    def model_near(_: Point) -> Model:
        return model

    point = jnp.stack(start)
    refuge = point.at[-1].set(jnp.clip(family.shape_starts[0], *shapes))
    return Problem(model_near, point, shape_box(point, shapes), refuge)


def free_problem(family: Family, sample: Sample, guess: Guess, shapes: ShapeRange) -> Problem:
    """The likelihood over all the parameters."""
    zero = jnp.zeros_like(guess.shape)

    def chart(*point: Scalar) -> Theta:
        rise, shape = jnp.exp(point[-2]), point[-1]
        if family.fits_location:
            return through_anchors(family, (zero, point[0]), (zero + 1, point[0] + rise), shape)
        return through_anchors(family, None, (zero + 1, rise), shape)

    start = [guess.low, jnp.log(guess.high - guess.low), guess.shape]
    return problem_over(family, sample, chart, start[0 if family.fits_location else 1 :], shapes)


def quantile_problem(family: Family, sample: Sample, guess: Guess, held: Anchor) -> Problem:
    """The likelihood with one quantile held fixed."""
    if not family.fits_location:
        chart = lambda shape: through_anchors(family, None, held, shape)  # noqa: E731
        return problem_over(family, sample, chart, [guess.shape], family.shape_range)
    # The second anchor is the end of the sample that the support is more likely to cut off.
    upper = (held[0] < 0.02) | ((held[0] < 0.999) & family.ends_above(guess.shape))
    x, side = upper.astype(guess.shape.dtype), jnp.where(upper, 1, -1).astype(guess.shape.dtype)

    def located_chart(log_gap: Scalar, shape: Scalar) -> Theta:
        t = family.stand_in_variate(held[1], shape)
        return through_anchors(family, (held[0], t), (x, t + side * jnp.exp(log_gap)), shape)

    end = jnp.where(upper, guess.high, guess.low)
    gap = side * (end - family.stand_in_variate(held[1], guess.shape))
    gap = jnp.maximum(gap, jnp.minimum(jnp.abs(x - held[0]), 1) * (guess.high - guess.low) / 4)
    start = [jnp.log(gap), guess.shape]
    return problem_over(family, sample, located_chart, start, family.shape_range)


def scale_problem(family: Family, sample: Sample, guess: Guess, scale: Scalar) -> Problem:
    """The likelihood with the scale held fixed."""
    upper = family.ends_above(guess.shape)

    def chart(*point: Scalar) -> Theta:
        loc = jnp.zeros_like(scale)
        if family.fits_location:
            loc = upper.astype(scale.dtype) - scale * family.stand_in().expand(point[0], point[-1])
        return jnp.stack([loc, scale, point[-1]])

    start = [jnp.where(upper, guess.high, guess.low), guess.shape]
    start = start[0 if family.fits_location else 1 :]
    return problem_over(family, sample, chart, start, family.shape_range)
