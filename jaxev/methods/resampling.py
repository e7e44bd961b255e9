"""The one bootstrap loop, and the schemes by which it resamples.

Random numbers are drawn ahead, one row for each resample, and every sample of a batch gets the same
rows. So a site's result does not depend on its batch.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Int

from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample
from jaxev.numerics.batching import batch_map
from jaxev.numerics.configured import Configured
from jaxev.numerics.programs import Program
from jaxev.numerics.types import PyTree

# A general search is refitted to this many resamples at a time.
_SEARCHES_TOGETHER = 10


def replicate(statistic: Callable[..., PyTree], randomness: PyTree, **options: Any) -> PyTree:
    """Return `statistic(row, *shared)` for each resample, stacked along a first axis.

    Args:
        randomness: A scheme's random numbers, whose arrays lead with the resamples.
        options: Those of `batch_map`, such as `shared` and `elements`.
    """
    count = len(jax.tree.leaves(randomness)[0])
    return batch_map(statistic, (randomness,), (count,), **options)


# Schemes for a `Sample`.


class Randomness(NamedTuple):
    """The random numbers of a bootstrap, or of one of its resamples.

    Attributes:
        arrivals: Cumulative sums of unit exponentials, whose ratios are sorted uniforms.
        key_data: The data of a key, for anything else that is random.
    """

    arrivals: Float[Array, "*resamples width+1"]
    key_data: Int[Array, "*resamples 2"]

    @classmethod
    def draw(cls, key: Array, resamples: int, sample: Sample) -> "Randomness":
        """Draw the numbers for so many resamples of a sample of this width and precision."""
        return _draw(key, resamples, sample.values.shape[-1], sample.values.dtype)

    def for_width(self, width: int) -> "Randomness":
        """Return as much as a narrower sample needs."""
        return self._replace(arrivals=self.arrivals[:, : width + 1])

    @property
    def key(self) -> Array:
        """One resample's JAX key."""
        return jax.random.wrap_key_data(self.key_data, impl="threefry2x32")

    def sorted_uniforms(self, sample: Sample) -> Float[Array, " width"]:
        """Return n uniforms in rising order, at no cost of sorting."""
        uniforms = self.arrivals[:-1] / self.arrivals[sample.n.astype(jnp.int32)]
        return jnp.minimum(uniforms, 1 - jnp.finfo(uniforms.dtype).epsneg)


@partial(Program, static_argnums=(1, 2, 3))
def _draw(key: Array, resamples: int, width: int, dtype: DTypeLike) -> Randomness:
    """Draw a table that starts with the same numbers whatever its size and precision."""

    def row(index: Array) -> tuple[Array, Array]:
        row_key = jax.random.fold_in(key, index)
        spacings = jax.random.exponential(row_key, (width + 1,), jnp.float32)
        key_data = jax.random.bits(jax.random.fold_in(row_key, 0), (2,), jnp.uint32)
        return spacings, key_data

    spacings, key_data = jax.vmap(row)(jnp.arange(resamples))
    arrivals = jnp.cumsum(jnp.maximum(spacings.astype(dtype), 1e-8), axis=1)
    return Randomness(arrivals, key_data)


class Scheme(Configured):
    """A way to make a resample of one sample, of the same size and in rising order."""

    # Whether it draws from the fitted model, and so gives exact values.
    is_parametric: bool = False

    def resample(self, estimate: Estimate, random: Randomness) -> Sample:
        """Return a resample of one sample's estimate, from one row of the random numbers."""
        raise NotImplementedError


class Values(Scheme):
    """The extremes, with replacement. Each keeps its bounds and its covariates, as a year does."""

    def resample(self, estimate: Estimate, random: Randomness) -> Sample:
        return resample_values(estimate.sample, random)


def resample_values(sample: Sample, random: Randomness) -> Sample:
    """Draw one sample's values with replacement. Sorted picks keep them in rising order."""
    picks = (random.sorted_uniforms(sample) * sample.n).astype(jnp.int32)
    picks = jnp.minimum(picks, sample.n.astype(jnp.int32) - 1)
    if sample.covariates is not None:
        # The padding takes the least value's covariates.
        picks = jnp.where(sample.present, picks, picks[0])
    resample = sample.map_rows(lambda rows: rows[..., picks])
    return resample._replace(values=jnp.where(sample.present, resample.values, jnp.nan))


class Simulation(Scheme):
    """Values drawn from the fitted model."""

    is_parametric = True

    def resample(self, estimate: Estimate, random: Randomness) -> Sample:
        sample = estimate.sample
        if estimate.kernel._tuned_family is None:
            return estimate.kernel.simulate(estimate.model_params, sample, random.key).in_order()
        distribution = estimate.distribution.observation(sample.threshold)
        variates = distribution.variate.quantile(random.sorted_uniforms(sample))
        values = distribution.value_at(variates)
        return sample._replace(values=jnp.where(sample.present, values, jnp.nan))


def refit_to_resample(estimate: Estimate, scheme: Scheme, random: Randomness) -> Estimate:
    """Return the estimate of one resample, by the estimate's own method."""
    resample = scheme.resample(estimate, random)
    family = estimate.kernel._tuned_family
    is_point_process = family is not None and family.observation_family() is not family
    if is_point_process:
        # Its count must vary too. A resample has a fixed size, so the record's length varies instead.
        count = jnp.maximum(jax.random.poisson(random.key, resample.n), 1)
        years = resample.years * resample.n / count.astype(resample.n.dtype)
        resample = resample._replace(years=years)
    return estimate.estimator.refit(estimate, resample, jax.random.fold_in(random.key, 1))


def chunking(estimate: Estimate) -> dict[str, int]:
    """Return the options of `replicate` that suit an estimate's refits."""
    if estimate.curvature is None:
        return {}
    return {"chunk_size": _SEARCHES_TOGETHER}


def refitted_vectors(
    estimate: Estimate, scheme: Scheme, randomness: Randomness
) -> Float[Array, "resamples p"]:
    """Return one sample's refits, with NaN for any that has no estimate."""

    def refitted_vector(random: Randomness) -> Float[Array, " p"]:
        return refit_to_resample(estimate, scheme, random).vector

    return replicate(refitted_vector, randomness, **chunking(estimate))


# Schemes for a table whose rows are whole storms.


def storm_counts(resamples: int, storms: int, seed: int) -> Float[np.ndarray, "resamples storms"]:
    """Return how often each storm is in each resample.

    The counts are Poisson, so that the rate of storms varies too. More storms leave the counts of
    the first as they were.
    """
    counts = np.random.default_rng(seed).poisson(1.0, (storms, resamples))
    return counts.T.astype(np.float32)


def storm_picks(resamples: int, storms: int, seed: int) -> Int[np.ndarray, "resamples storms"]:
    """Return the storms of each resample, drawn with replacement."""
    return np.random.default_rng(seed).integers(storms, size=(resamples, storms), dtype=np.int32)


def random_weights(
    key: Array, weight: Float[Array, " n"], resamples: int
) -> Float[Array, "resamples n"]:
    """Return gamma weights with these means. Being never zero, they keep each value in the support."""
    means = jnp.where(weight > 0, weight, 1)
    # With a row for each value, a sample has the same weights in a batch of any width.
    shape = (len(weight), resamples)
    # A gamma of shape 1 is an exponential, which needs no rejection loop and so is far quicker.
    draws = jax.lax.cond(
        (means == 1).all(),
        lambda: jax.random.exponential(key, shape, weight.dtype),
        lambda: jax.random.gamma(key, means[:, None], shape, weight.dtype),
    )
    positive = jnp.maximum(draws.T, jnp.finfo(weight.dtype).tiny)
    return jnp.where(weight[None] > 0, positive, 0)
