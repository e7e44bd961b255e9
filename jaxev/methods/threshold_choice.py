"""Choosing a threshold by expected quantile discrepancy (Murphy, Tawn and Varty)."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import GEV, GPD
from jaxev.extremes.prepare import Data, prepare, trim
from jaxev.extremes.sample import Sample
from jaxev.kernels.batches import maximise_resample, solve_resample
from jaxev.methods.resampling import Randomness, replicate, resample_values
from jaxev.numerics.batching import append_axes, batch_map
from jaxev.numerics.checks import MOST_REPEATS, require, require_count
from jaxev.numerics.logarithm import expm1
from jaxev.numerics.precision import (
    Precision,
    as_key,
    as_numbers,
    is_traced,
    namespace,
    working_precision,
)
from jaxev.numerics.sample_axis import check_sample_axis
from jaxev.numerics.types import Numeric, PyTree, Scalar

# The number of evenly spaced probabilities at which quantiles are compared.
_PROBABILITIES = 200
_LEAST_EXCESSES = 10
# With this many samples, it pays to compile narrower programs for the higher candidates, which
# leave fewer values. Each of these ranges of quantiles then has its own.
_MANY_SAMPLES = 32
_QUANTILE_RANGES = ((0, 0.5), (0.5, 0.75), (0.75, 1))


class ThresholdChoice(NamedTuple):
    """The result of `select_threshold`, in the units of the values.

    Attributes:
        threshold: Each sample's best candidate, or NaN where none leaves ten values.
        candidates: The thresholds that were tried, with shape (..., candidates).
        discrepancy: Each one's expected quantile discrepancy; NaN if it leaves under ten values.
    """

    threshold: Numeric
    candidates: Numeric
    discrepancy: Numeric


def select_threshold(
    values: Numeric, quantiles: Numeric | None = None, *, resamples: int = 100, seed: Numeric = 0
) -> ThresholdChoice:
    """Choose, for each sample of independent peaks, the threshold over which a GPD fits best.

    A candidate's score is its expected quantile discrepancy (Murphy, Tawn and Varty): the mean
    absolute gap between the fitted and the sample quantiles at 200 probabilities, averaged over
    resamples of its exceedances. The lowest score wins.

    An interval at that threshold takes it as given; `jaxev.fit(threshold="auto")` does not.

    Args:
        values: Independent peaks, with shape (..., n). NaN marks a missing value.
        quantiles: The candidates, as quantiles of each sample; by default 0, 0.05, ..., 0.95.
        resamples: The number of resamples for each candidate.
        seed: A whole number or a JAX key. Every sample gets the same random numbers.

    Returns:
        Each sample's best threshold, with all its candidates and their scores.

    Raises:
        ValueError: For a quantile outside [0, 1), or fewer than ten resamples.

    Example:
        >>> from jaxev import goda_sample
        >>> choice = select_threshold(goda_sample().values, [0, 0.25], resamples=10)
        >>> choice.discrepancy.shape
        (2,)
    """
    if quantiles is None:
        quantiles = np.arange(20) / 20
    quantiles = np.ravel(as_numbers(quantiles, "quantiles"))
    require(quantiles, lambda q: (q >= 0) & (q < 1), "quantiles must be from 0 to under 1")
    require_count("resamples", resamples, 10, MOST_REPEATS)
    check_sample_axis(values, yearly=False)
    data = Data.read(values, None, None, None, None, None)
    key = as_key(seed)
    with working_precision(data, key) as precision:
        # Preparing the peaks as maxima sorts and pads them, and leaves none out.
        peaks = trim(prepare(GEV, data, False, precision))
        candidates, scores = _score_candidates(peaks, quantiles, resamples, key, precision)
        xp = namespace(peaks)
        is_unscored = xp.isnan(scores)
        best = xp.where(is_unscored, np.inf, scores).argmin(-1)
        scored_candidates = xp.where(is_unscored, np.nan, candidates)
        threshold = xp.take_along_axis(scored_candidates, best[..., None], axis=-1)[..., 0]
        return precision.deliver(ThresholdChoice(threshold, candidates, scores))


def _score_candidates(
    peaks: Sample, quantiles: Numeric, resamples: int, key: Array, precision: Precision
) -> tuple[Numeric, Numeric]:
    """Return a batch's candidates and their discrepancies, each with shape (..., candidates)."""
    batch_shape = peaks.n.shape
    shape = (*batch_shape, len(quantiles))
    rows = append_axes(peaks, batch_shape, (len(quantiles),))
    row_quantiles = namespace(peaks).broadcast_to(precision.cast(quantiles), shape)
    full_width = peaks.values.shape[-1]
    randomness = Randomness.draw(key, resamples, peaks)

    is_split = peaks.n.size >= _MANY_SAMPLES and not is_traced(quantiles)
    ranges = _QUANTILE_RANGES if is_split else ((0, 1),)
    results: PyTree = None
    for least, most in ranges:
        width = min(full_width, math.ceil(full_width * (1 - least)) + 1)
        in_range = (row_quantiles >= least) & (row_quantiles < most)
        results = batch_map(
            _discrepancy,
            (rows, row_quantiles),
            shape,
            static=(width,),
            shared=(randomness.for_width(width) if least else randomness,),
            where=(rows.n > _LEAST_EXCESSES) & in_range,
            otherwise=results,
            elements=resamples * width,
            on_cpu=1,
        )
    return results


def _sample_quantiles(sample: Sample, p: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Interpolate linearly between the order statistics of one sample."""
    rank = p * (sample.n - 1)
    below = sample.values[jnp.floor(rank).astype(jnp.int32)]
    above = sample.values[jnp.ceil(rank).astype(jnp.int32)]
    return below + rank % 1 * (above - below)


def _discrepancy(
    width: int, peaks: Sample, quantile: Scalar, randomness: Randomness
) -> tuple[Scalar, Scalar]:
    """Return one candidate and its expected quantile discrepancy. Only the first has a derivative.

    Args:
        width: The most exceedances that the candidate can leave.
    """
    candidate = _sample_quantiles(peaks, quantile)
    peaks, threshold = jax.lax.stop_gradient((peaks, candidate))
    count_below = (peaks.values <= threshold).sum()
    exceedances = Sample(
        values=jnp.take(peaks.values, jnp.arange(width) + count_below, fill_value=jnp.nan),
        n=peaks.n - count_below.astype(quantile.dtype),
        threshold=threshold,
        years=peaks.n,  # The rate plays no part, so any positive number will do.
    )
    p = jnp.arange(1, _PROBABILITIES + 1, dtype=quantile.dtype) / (_PROBABILITIES + 1)
    variates = -jnp.log1p(-p)

    def mean_gap(random: Randomness) -> Scalar:
        resample = resample_values(exceedances, random)
        _, scale, xi = solve_resample(maximise_resample, GPD, resample)
        xi = jnp.where(jnp.abs(xi) < 1e-7, 1e-7, xi)
        fitted = threshold + scale / xi * expm1(xi * variates)
        return jnp.abs(fitted - _sample_quantiles(resample, p)).mean()

    gaps = replicate(mean_gap, randomness, where=exceedances.n >= _LEAST_EXCESSES)
    return candidate, jnp.nanmean(gaps)
