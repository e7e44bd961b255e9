"""The one way from values to extremes, for a series, a table and a grid. One site is a grid of one."""

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.extremes.batch import ExtremeBatch
from jaxev.extremes.buffers import positions, take, widen
from jaxev.extremes.candidates import Candidates, SiftedSampling
from jaxev.extremes.cautions import Caution
from jaxev.extremes.clock import Clock
from jaxev.extremes.exposure import Exposure
from jaxev.extremes.rules import Rules
from jaxev.extremes.samplings import (
    ALL_SITES,
    IndependentSampling,
    LocatedExtremes,
    PerSite,
    Positions,
    Sampling,
    SeriesSampling,
    SiteIndex,
    Values,
    pool_members,
)
from jaxev.extremes.survey import is_yearly
from jaxev.extremes.thresholds import (
    BLOCK_QUANTILE,
    DEFAULT_QUANTILE,
    LOWER_QUANTILES,
    row_quantiles,
)

# These concern how the years were inferred, and so do not apply when the user gives them.
_EXPOSURE_CAUTIONS = (
    Caution.UNEVEN_OUTAGES | Caution.UNLISTED_QUIET | Caution.UNLISTED_MISSING | Caution.LONG_LULL
)
# A default threshold that leaves fewer storms a year than the first is lowered towards the second.
_LEAST_RATE = 1
_TARGET_RATE = 2


def extract(
    values: Values,
    clock: Clock | None,
    rules: Rules,
    threshold: PerSite | None = None,
    where: Bool[np.ndarray, "sites members time"] | None = None,
) -> ExtremeBatch:
    """The upper extremes of each site. Its members are separate runs, whose extremes are pooled.

    Args:
        values: The record, in order of time, with NaN where missing.
        clock: Its times, or None for values that are independent already and have none.
        rules: Which extremes to take, and how.
        threshold: Each site's threshold for peaks. By default it is a quantile.
        where: True for each value that may be an extreme. The others still count as observed.
    """
    eligible = values if where is None else np.where(where, values, np.nan)
    sampling: Sampling
    if clock is None or (is_yearly(clock) and not rules.decluster):
        sampling = IndependentSampling(values, clock, rules)
    else:
        sampling = SeriesSampling.of(values, clock, rules)
    return _extract_batch(sampling, values, eligible, threshold, rules)


def extract_sifted(
    found: Candidates, clock: Clock, rules: Rules, threshold: PerSite | None = None
) -> tuple[ExtremeBatch, Bool[np.ndarray, " sites"]]:
    """The upper extremes of each site, from the candidates that the sieve kept.

    Returns:
        The extremes, whose positions count along the candidates, and the sites for which the
        candidates were not enough. Those need `extract` on their whole series.
    """
    sampling = SiftedSampling(found, clock, rules)
    values = found.values[:, None]
    batch = _extract_batch(sampling, values, values, threshold, rules)
    return batch, sampling.needs_whole_series


def _extract_batch(
    sampling: Sampling, values: Values, eligible: Values, threshold: PerSite | None, rules: Rules
) -> ExtremeBatch:
    if rules.peaks:
        extremes = _locate_peaks(sampling, eligible, threshold, rules)
    else:
        extremes = sampling.yearly_maxima(eligible)
    packed_positions = _packed(extremes.positions)

    is_seasonal = ~sampling.season.all(1)
    cautions = sampling.cautions | extremes.cautions | Caution.SEASON.where(is_seasonal)
    if rules.years:
        cautions &= ~int(_EXPOSURE_CAUTIONS)
    return ExtremeBatch(
        values=_values_at(pool_members(values), packed_positions),
        positions=packed_positions,
        threshold=extremes.threshold,
        exposure=Exposure(
            extremes.years, sampling.span_years, sampling.month_years, sampling.season
        ),
        cautions=cautions,
        steps=sampling.steps,
        dropped=extremes.dropped,
    )


def _packed(located: Positions) -> Positions:
    """The positions with all their padding at the end of each row, and no more than is needed."""
    is_extreme = located >= 0
    is_packed = (is_extreme[:, :-1] >= is_extreme[:, 1:]).all() and is_extreme[:, -1:].any()
    if is_packed:
        return located
    return take(located, positions(is_extreme), -1)


def _values_at(values: Float[np.ndarray, "sites n"], at: Positions) -> Float[np.ndarray, "sites k"]:
    """The values at some positions. In a complete record of yearly maxima, that is all of them."""
    if at.shape == values.shape and (at == np.arange(at.shape[1])).all():
        return np.copy(values)
    return take(values, at)


def _locate_peaks(
    sampling: Sampling, eligible: Values, threshold: PerSite | None, rules: Rules
) -> LocatedExtremes:
    """The peaks over each site's threshold, which is given or else a quantile."""
    needs_declustering = not sampling.independent.all()
    if rules.block is not None and isinstance(sampling, SeriesSampling) and needs_declustering:
        block_maxima = sampling.block_maxima(eligible, rules.block)
        return _block_peaks(sampling, eligible, block_maxima, threshold, rules)
    if threshold is not None:
        return _storm_peaks(sampling, eligible, threshold, rules, ALL_SITES)

    ordered = np.sort(pool_members(eligible), axis=1)
    quantile = DEFAULT_QUANTILE if rules.quantile is None else rules.quantile
    threshold = sampling.quantiles(ordered, quantile, ALL_SITES)
    under_every_value = np.nextafter(ordered[:, 0], -np.inf)
    threshold = np.where(sampling.independent & rules.candidates, under_every_value, threshold)
    peaks = _storm_peaks(sampling, eligible, threshold, rules, ALL_SITES)
    if rules.quantile is not None:
        return peaks

    sites = np.flatnonzero(peaks.rate < _LEAST_RATE)
    for quantile in LOWER_QUANTILES:
        if not len(sites):
            break
        threshold = sampling.quantiles(ordered[sites], quantile, sites)
        lowered = _storm_peaks(sampling, eligible, threshold, rules, sites)
        peaks = _adopt_lowered_thresholds(peaks, lowered, sites)
        sites = sites[lowered.rate < _TARGET_RATE]
    return peaks


def _block_peaks(
    sampling: Sampling,
    eligible: Values,
    block_maxima: Positions,
    threshold: PerSite | None,
    rules: Rules,
) -> LocatedExtremes:
    """The block maxima that exceed the threshold, which by default is a quantile of them."""
    maxima = take(pool_members(eligible), block_maxima)
    if threshold is None:
        quantile = BLOCK_QUANTILE if rules.quantile is None else rules.quantile
        threshold = np.asarray(row_quantiles(maxima, quantile))
    peaks = np.where(maxima > threshold[:, None], block_maxima, -1)
    return _with_exposure(sampling, peaks, threshold, rules, ALL_SITES)


def _storm_peaks(
    sampling: Sampling, eligible: Values, threshold: PerSite, rules: Rules, sites: SiteIndex
) -> LocatedExtremes:
    """The storm peaks of some of the sites, with a `threshold` for each of those."""
    peaks = sampling.storm_peaks(eligible[sites], threshold, sites)
    return _with_exposure(sampling, peaks, threshold, rules, sites)


def _with_exposure(
    sampling: Sampling, peaks: Positions, threshold: PerSite, rules: Rules, sites: SiteIndex
) -> LocatedExtremes:
    years, cautions = sampling.exposure(peaks, sites)
    if rules.years is not None:
        years = np.full(len(years), float(rules.years))
    no_dropped_years = np.zeros((len(peaks), 0), bool)
    return LocatedExtremes(peaks, threshold, years, cautions, no_dropped_years)


def _adopt_lowered_thresholds(
    peaks: LocatedExtremes, lowered: LocatedExtremes, sites: Int[np.ndarray, " lowered"]
) -> LocatedExtremes:
    """The peaks of all sites, with those of `sites` replaced where `lowered` has more a year."""
    # Under a low threshold storms merge, and their number can fall again.
    improved = lowered.rate > peaks.rate[sites]

    def merge(current: np.ndarray, replacement: np.ndarray) -> np.ndarray:
        merged = current.copy()
        merged[sites[improved]] = replacement[improved]
        return merged

    width = max(peaks.positions.shape[1], lowered.positions.shape[1])
    return peaks._replace(
        positions=merge(widen(peaks.positions, width, -1), widen(lowered.positions, width, -1)),
        threshold=merge(peaks.threshold, lowered.threshold),
        years=merge(peaks.years, lowered.years),
        cautions=merge(peaks.cautions, lowered.cautions | int(Caution.THRESHOLD_LOWERED)),
    )
