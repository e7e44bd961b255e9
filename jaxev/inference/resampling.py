"""Resamples of one sorted sample, which come out sorted, and their estimates."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions import Family
from jaxev.extremes.sample import Estimate, Sample, has_estimate, screen
from jaxev.inference import mle
from jaxev.inference.least_squares import LEAST_SQUARES, fit_least_squares
from jaxev.inference.product_moments import fit_product_moments
from jaxev.inference.pwm import fit_moments
from jaxev.inference.sensitivity import attach_derivatives
from jaxev.numerics.derivatives import only_if, unless_missing, with_derivatives
from jaxev.numerics.status import Status
from jaxev.numerics.types import Theta


@partial(jax.jit, static_argnums=(1, 2, 3))
def arrival_times(key: Array, count: int, width: int, dtype: type) -> Float[Array, "count width+1"]:
    """Sums of exponential spacings. For any n, the first n over the next are sorted uniforms.

    A wider or longer table starts with the same numbers, so a sample's resamples do not depend
    on the batch that it is in.
    """

    def spacings(index: Array) -> Array:
        return jax.random.exponential(jax.random.fold_in(key, index), (width + 1,), jnp.float32)

    # Drawing in float32 gives the same resamples in either precision.
    steps = jax.vmap(spacings)(jnp.arange(count)).astype(dtype)
    return jnp.cumsum(jnp.maximum(steps, 1e-8), axis=1)


def resample(
    family: Family, theta: Theta | None, sample: Sample, arrivals: Float[Array, " width+1"]
) -> Sample:
    """A sample of the same size: from the fitted model, or, with no `theta`, from the values."""
    n = sample.n.astype(jnp.int32)
    uniform = jnp.minimum(arrivals[:-1] / arrivals[n], 1 - jnp.finfo(arrivals.dtype).epsneg)
    if theta is None:
        picks = jnp.minimum((uniform * sample.n).astype(jnp.int32), n - 1)
        return sample.map_rows(lambda rows: jnp.where(sample.present, rows[picks], jnp.nan))
    model = family.from_theta(theta).observation(sample.threshold)
    values = model.value_at(model.variate.quantile(uniform))
    return sample._replace(values=jnp.where(sample.present, values, jnp.nan))


def _moving(family: Family, sample: Sample, found: Estimate) -> Estimate:
    return attach_derivatives(family, only_if(has_estimate(found.status), sample), found)


def refit(family: Family, estimator: str, sample: Sample) -> Theta:
    """The estimate from one search, or NaN. An estimate on the boundary counts."""
    single = family.observation_family()
    if estimator == "mle":
        found = mle.fit_from_moments(single, jax.lax.stop_gradient(sample))
        theta = with_derivatives(partial(_moving, single), sample, found).theta
    elif estimator == "moments":
        theta = fit_product_moments(single, sample).theta
    elif estimator in LEAST_SQUARES:
        theta = fit_least_squares(LEAST_SQUARES[estimator], sample).theta
    else:
        plotting = estimator == "pwm-plotting"
        theta = unless_missing(lambda data: fit_moments(single, plotting, data).theta, sample)
    rate = only_if(jnp.isfinite(theta[1]), sample.rate)
    theta = family.from_observation(single.from_theta(theta), rate).theta
    return jnp.where(screen(family, sample) == int(Status.OK), theta, jnp.nan)
