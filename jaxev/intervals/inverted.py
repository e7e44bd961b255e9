"""The inverted bootstrap: the parameters at which each simulated sample matches the observed one.

A plain bootstrap simulates at the estimate, so a sample whose tail is light by chance gets an
interval that is both low and narrow. Here the random numbers are held fixed and the parameters
move, so every tail that could have given the sample has its share.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions import Family
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample
from jaxev.methods.family import family_of
from jaxev.methods.moments import Statistics
from jaxev.methods.resampling import Randomness, replicate
from jaxev.numerics.counts import mean_over_count
from jaxev.numerics.derivatives import implicit_root, only_if
from jaxev.numerics.newton import Point
from jaxev.numerics.roots import first_crossing
from jaxev.numerics.types import Scalar

# The step over which a statistic's slope is taken, as a share of the width of the shape's range.
_FIRST_STEP = 0.01


class _Resample(NamedTuple):
    """One row of random numbers, which gives a sample for any shape.

    Attributes:
        estimator: The method whose statistics are matched.
        sample: The observed sample, of which only the size and the padding are used.
        variates: The family's standard variates, in rising order.
    """

    estimator: Any
    sample: Sample
    variates: Float[Array, " width"]

    def statistics(self, family: Family, shape: Scalar) -> Statistics:
        """Return the statistics of its sample at a shape, with location 0 and scale 1."""
        values = jnp.where(self.sample.present, family.expand(self.variates, shape), jnp.nan)
        standard = self.sample._replace(values=values, threshold=jnp.zeros_like(shape))
        return self.estimator._statistics(family, standard)


def matches_statistics(estimate: Estimate) -> bool:
    """Whether the estimate's method fits a family by a few statistics of the sample."""
    return hasattr(estimate.estimator, "_statistics")


def inverted_vectors(estimate: Estimate, randomness: Randomness) -> Float[Array, "resamples p"]:
    """Return, for each row of random numbers, the parameters that give one sample's statistics."""
    estimator: Any = estimate.estimator
    sample = estimate.sample
    family = family_of(estimate)
    # A point process is simulated as the sizes of its peaks, and their rate.
    sizes = family.observation_family()
    fitted_shape = estimate.distribution.shape
    observed = estimator._statistics(sizes, sample)

    def inverted_vector(random: Randomness) -> Float[Array, " p"]:
        variates = sizes.variate.quantile(random.sorted_uniforms(sample))
        resample = _Resample(estimator, jax.lax.stop_gradient(sample), variates)
        shape = fitted_shape
        if observed.form is not None:
            shape = _matching_shape(sizes, resample, observed.form, fitted_shape)
        standard = resample.statistics(sizes, shape)
        scale = observed.spread / standard.spread
        loc = observed.position - scale * standard.position
        distribution = sizes.from_theta(jnp.stack([loc, scale, shape]))
        if sizes is not family:
            score = jax.random.normal(random.key, (), jnp.float32).astype(scale.dtype)
            rate = sample.rate * mean_over_count(sample.n, score)
            distribution = family.from_observation(distribution, rate)
        return jnp.stack([getattr(distribution, name) for name in estimate.layout.names])

    return replicate(inverted_vector, randomness)


def _matching_shape(family: Family, resample: _Resample, form: Scalar, start: Scalar) -> Scalar:
    """Return the shape at which a simulated sample has the observed form.

    The form is monotone in the shape. The search may leave the family's `shape_range`, as an
    estimate in closed form may, and stops that range's width from the start.
    """
    least, greatest = family.shape_range
    is_positive = least > 0
    fixed_inputs, start = jax.lax.stop_gradient(((resample, form), start))
    if is_positive:
        width = jnp.log(jnp.full_like(start, greatest / least))
    else:
        width = jnp.full_like(start, greatest - least)

    def shape_at(offset: Scalar) -> Scalar:
        if is_positive:
            return start * jnp.exp(offset)
        return start + offset

    def mismatch(inputs: tuple[_Resample, Scalar], shape: Scalar) -> Scalar:
        resample, form = inputs
        simulated_form = resample.statistics(family, shape).form
        assert simulated_form is not None
        return simulated_form - form

    step = _FIRST_STEP * width
    at_start = mismatch(fixed_inputs, start)
    slope = (mismatch(fixed_inputs, shape_at(step)) - at_start) / step
    newton_step = -at_start / slope
    side = jnp.sign(newton_step)

    def along_ray(distance: Scalar, _: None) -> tuple[Scalar, None]:
        return -jnp.sign(at_start) * mismatch(fixed_inputs, shape_at(side * distance)), None

    first_trial = jnp.minimum(jnp.abs(newton_step), width / 4)
    crossing = first_crossing(along_ray, -jnp.abs(at_start), first_trial, width, None)
    crossing = jax.lax.stop_gradient(crossing)
    shape = shape_at(side * crossing.distance)

    def residual(inputs: tuple[_Resample, Scalar], shape: Point) -> Point:
        return mismatch(inputs, shape[0])[None]

    root = implicit_root(residual, only_if(crossing.found, (resample, form)), shape[None])[0]
    return jnp.where(crossing.found, root, shape)
