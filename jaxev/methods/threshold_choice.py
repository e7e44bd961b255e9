"""Choosing a threshold by expected quantile discrepancy (Murphy, Tawn and Varty)."""

import math
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxev.distributions import GEV, GPD
from jaxev.extremes.prepare import Data, prepare, trim
from jaxev.extremes.sample import Sample
from jaxev.kernels.batches import maximise_resample, solve_resample
from jaxev.methods.resampling import Randomness, replicate, resample_values
from jaxev.numerics.batching import append_axes, batch_map
from jaxev.numerics.checks import MOST_REPEATS, require, require_count
from jaxev.numerics.logarithm import expm1
from jaxev.numerics.precision import as_key, as_numbers, is_traced, namespace, working_precision
from jaxev.numerics.sample_axis import check_sample_axis
from jaxev.numerics.types import Numeric, Scalar

_LEVELS = 200
_LEAST_EXCESSES = 10
# With this many samples, it pays to compile apart for the candidates that leave few values.
_MANY = 32


class ThresholdChoice(NamedTuple):
    """The best `threshold`, or NaN where no candidate leaves ten values; and each candidate's score."""

    threshold: Numeric
    candidates: Numeric
    discrepancy: Numeric


def _sample_quantiles(sample: Sample, p: Array) -> Array:
    rank = p * (sample.n - 1)
    low, high = (sample.values[f(rank).astype(jnp.int32)] for f in (jnp.floor, jnp.ceil))
    return low + rank % 1 * (high - low)


def _discrepancy(
    width: int, whole: Sample, share: Scalar, randomness: Randomness
) -> tuple[Scalar, Scalar]:
    """One candidate, and the mean gap between fitted and sample quantiles over resamples."""
    moving = _sample_quantiles(whole, share)
    whole, threshold = jax.lax.stop_gradient((whole, moving))
    skipped = (whole.values <= threshold).sum()
    over = jnp.take(whole.values, jnp.arange(width) + skipped, fill_value=jnp.nan)
    sample = Sample(over, whole.n - skipped.astype(share.dtype), threshold, whole.n)
    p = jnp.arange(1, _LEVELS + 1, dtype=share.dtype) / (_LEVELS + 1)
    variates = -jnp.log1p(-p)

    def gap(random: Randomness) -> Scalar:
        again = resample_values(sample, random)
        _, scale, xi = solve_resample(maximise_resample, GPD, again)
        xi = jnp.where(jnp.abs(xi) < 1e-7, 1e-7, xi)
        fitted = threshold + scale / xi * expm1(xi * variates)
        return jnp.abs(fitted - _sample_quantiles(again, p)).mean()

    gaps = replicate(gap, randomness, where=sample.n >= _LEAST_EXCESSES)
    return moving, jnp.nanmean(gaps)


def select_threshold(
    values: Numeric, quantiles: Numeric | None = None, *, resamples: int = 100, seed: Numeric = 0
) -> ThresholdChoice:
    """For each sample of independent peaks, the threshold over which a GPD fits best.

    An interval at that threshold takes it as given; `jaxev.fit(threshold="auto")` does not.

    Args:
        quantiles: the candidates, as quantiles of each sample; by default 0, 0.05, ..., 0.95.
    """
    quantiles = (
        np.arange(20) / 20 if quantiles is None else np.ravel(as_numbers(quantiles, "quantiles"))
    )
    require(quantiles, lambda q: (q >= 0) & (q < 1), "quantiles must be from 0 to under 1")
    require_count("resamples", resamples, 10, MOST_REPEATS)
    check_sample_axis(values, yearly=False)
    data, key = Data.read(values, None, None, None, None, None), as_key(seed)
    with working_precision(data, key) as precision:
        sample = trim(prepare(GEV, data, False, precision))
        xp, shape = namespace(sample), (*sample.n.shape, len(quantiles))
        rows = append_axes(sample, shape[:-1], shape[-1:])
        shares, whole = xp.broadcast_to(precision.cast(quantiles), shape), sample.values.shape[-1]
        randomness = Randomness.draw(key, resamples, sample)
        found = None
        apart = sample.n.size >= _MANY and not is_traced(quantiles)
        for least, most in [(0, 0.5), (0.5, 0.75), (0.75, 1)] if apart else [(0, 1)]:
            width = min(whole, math.ceil(whole * (1 - least)) + 1)
            found = batch_map(
                _discrepancy,
                (rows, shares),
                shape,
                static=(width,),
                shared=(randomness.for_width(width) if least else randomness,),
                where=(rows.n > _LEAST_EXCESSES) & (shares >= least) & (shares < most),
                otherwise=found,
                elements=resamples * width,
                on_cpu=1,
            )
        candidates, scores = cast(tuple, found)
        best = xp.where(xp.isnan(scores), np.inf, scores).argmin(-1)[..., None]
        chosen = xp.take_along_axis(xp.where(xp.isnan(scores), np.nan, candidates), best, axis=-1)[
            ..., 0
        ]
        return precision.deliver(ThresholdChoice(chosen, candidates, scores))
