"""The GPD tail of one variable, for any counts of its storms, as an `Estimate`.

Time is counted in lengths of the record, so a period here is the number of such records.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions import GPD
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample
from jaxev.kernels.gpd_bends import Excesses
from jaxev.methods.ml import ML
from jaxev.models.stationary import Stationary
from jaxev.numerics.types import Elementwise, Scalar


def tail_of(threshold: Scalar, scale: Scalar, xi: Scalar, n: Scalar) -> Estimate:
    """Return the estimate with these parameters, and `n` peaks in a record. It keeps no values."""
    threshold, scale, xi, n = jnp.broadcast_arrays(threshold, scale, xi, n)
    sample = Sample(threshold[None], n, threshold, years=jnp.ones_like(n))
    params = {"scale": scale, "xi": xi}
    return Estimate.of(Stationary(GPD), sample, ML(), params, jnp.nan * xi, jnp.int32(0))


def fitted_tail(excesses: Excesses, counts: Float[Array, " n"], exact: bool = False) -> Estimate:
    """Return the ML estimate. Unless it is `exact`, it is good to about 1e-3."""
    scale, xi, n = excesses.maximise(counts, exact)
    return tail_of(excesses.threshold, scale, xi, n)


def drawn_tail(
    excesses: Excesses, counts: Float[Array, " n"], scores: Float[Array, "3"]
) -> Estimate:
    """Return the posterior's draw at three normal scores. Such draws cover better than refits do."""
    scale, xi, n = excesses.posterior(counts).draw(scores)
    return tail_of(excesses.threshold, scale, xi, n)


def value_at(tail: Estimate, variate: Elementwise) -> Elementwise:
    """Return the value that a share exp(-variate) of the peaks exceed."""
    params = tail.model_params
    return tail.sample.threshold + params["scale"] * GPD.expand(variate, params["xi"])


def level_of(tail: Estimate, records: Elementwise) -> Elementwise:
    """Return the level for this many records; or the threshold, if that is exceeded less often."""
    return value_at(tail, jnp.log(jnp.maximum(tail.sample.n * records, 1)))


def log_share_over(tail: Estimate, x: Elementwise) -> Elementwise:
    """Return the log of the share of the peaks that exceed x."""
    return tail.distribution.log_survival(x)
