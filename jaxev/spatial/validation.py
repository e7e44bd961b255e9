"""Cross-validation of smoothing, by proper scores of the distribution of the yearly maximum."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxev.distributions import Family
from jaxev.methods.fitting import fit
from jaxev.numerics.batching import batch_map
from jaxev.numerics.types import Scalar, Theta
from jaxev.spatial.errors import Estimates
from jaxev.spatial.field import SmoothField
from jaxev.spatial.half_samples import half_sample_bits
from jaxev.spatial.neighbours import NeighbourSearch
from jaxev.spatial.places import Places
from jaxev.spatial.waterways import label_basins

FOLDS = 5
SCORES = ("crps", "tail")
_PROBABILITIES = (np.arange(100) + 0.5) / 100
_IS_IN_TAIL = _PROBABILITIES > 0.9

Scores = Float[np.ndarray, "sites years scores"]


class Records(NamedTuple):
    """The extremes of every site, of an upper tail.

    Attributes:
        values: The extremes, padded with NaN.
        blocks: The year of each, counted from 0.
        threshold: Each site's threshold, or NaN for maxima.
        years: The length of each record.
    """

    values: Float[np.ndarray, "sites n"]
    blocks: Int[np.ndarray, "sites n"]
    threshold: Float[np.ndarray, " sites"]
    years: Float[np.ndarray, " sites"]

    @property
    def year_count(self) -> int:
        """The number of years from the first of any record to the last."""
        return int(self.blocks.max()) + 1

    def yearly_maxima(self) -> Float[np.ndarray, "sites years"]:
        """Return each year's largest extreme.

        A year with no peak takes the threshold, or NaN if the record has gaps in which it may lie.
        """
        site, column = np.nonzero(~np.isnan(self.values))
        maxima = np.full((len(self.values), self.year_count), np.nan)
        np.fmax.at(maxima, (site, self.blocks[site, column]), self.values[site, column])
        is_complete = self.years > 0.9 * self.year_count
        floor = np.where(is_complete, self.threshold, np.nan)
        return np.fmax(maxima, floor[:, None])


class ScoreComparison(NamedTuple):
    """The mean of each of `SCORES` on held-out data, of which less is better.

    Attributes:
        plain: Without smoothing.
        smoothed: With it.
        error: The standard error of their difference, with the years taken as independent.
    """

    plain: Float[np.ndarray, " scores"]
    smoothed: Float[np.ndarray, " scores"]
    error: Float[np.ndarray, " scores"]


def cross_validate(
    family: Family, method: str, records: Records, places: Places, ratio: bool, seed: int
) -> dict[str, ScoreComparison]:
    """Score a smoothed map on held-out data. The arguments are as for `SmoothField`.

    Returns:
        Under "years", held-out years, where the alternative is each site's own fit. Under "sites",
        held-out sites, where it is the fit of the nearest other site.
    """
    scorer = _Scorer(family, method, records, places, ratio, records.yearly_maxima())
    return {"years": _hold_out_years(scorer), "sites": _hold_out_sites(scorer, seed)}


@dataclass(frozen=True)
class _Scorer:
    """Fits parts of the records, and scores estimates against all the yearly maxima."""

    family: Family
    method: str
    records: Records
    places: Places
    ratio: bool
    maxima: Float[np.ndarray, "sites years"]

    def fit_sites(self, values: Float[np.ndarray, "sites n"], share_of_years: float) -> Estimates:
        """Fit each site alone, to those of its extremes that lie in a share of the years."""
        records = self.records
        is_peaks = self.family.uses_threshold
        threshold = records.threshold if is_peaks else None
        fits = fit(values, self.family, method=self.method, threshold=threshold)
        bits = half_sample_bits(values, records.blocks, records.year_count, is_peaks)
        years = share_of_years * records.years
        return Estimates(fits.theta, fits.n, fits.status, years, bits, rate=fits.n / years)

    def blank_scores(self) -> Scores:
        """Return scores that are all NaN, for the folds to fill."""
        return np.full((*self.maxima.shape, len(SCORES)), np.nan)

    def score_plain(self, estimates: Estimates) -> Scores:
        """Score the estimates as they are. Those that are not usable score NaN."""
        usable = estimates.usable(self.family)
        return self._score(np.where(usable[:, None], estimates.theta, np.nan), estimates.rate)

    def score_smoothed(self, estimates: Estimates) -> Scores:
        """Smooth the estimates, and score the map."""
        field = SmoothField(self.family, self.method, estimates, self.places, self.ratio)
        sites = np.arange(len(self.maxima))
        mean, _ = field.posterior(field.spots(sites), sites)
        return self._score(field.parameters(mean), np.full(len(sites), field.rate))

    def _score(self, theta: np.ndarray, rate: np.ndarray) -> Scores:
        site_count, year_count = self.maxima.shape
        return batch_map(
            _quantile_scores,
            (theta, rate, self.records.threshold, self.maxima),
            (site_count,),
            static=(self.family,),
            elements=year_count * len(_PROBABILITIES),
        )


def _hold_out_years(scorer: _Scorer) -> ScoreComparison:
    records = scorer.records
    fold_of_year = np.arange(records.year_count) % FOLDS
    plain = scorer.blank_scores()
    smoothed = scorer.blank_scores()
    for fold in range(FOLDS):
        held_out = fold_of_year == fold
        training_values = np.where(held_out[records.blocks], np.nan, records.values)
        estimates = scorer.fit_sites(training_values, share_of_years=1 - held_out.mean())
        plain[:, held_out] = scorer.score_plain(estimates)[:, held_out]
        smoothed[:, held_out] = scorer.score_smoothed(estimates)[:, held_out]
    return _compare(plain, smoothed)


def _hold_out_sites(scorer: _Scorer, seed: int) -> ScoreComparison:
    sites = np.arange(len(scorer.maxima))
    fold_of_site = np.random.default_rng(seed).permutation(sites) % FOLDS
    search = NeighbourSearch.within_basins(scorer.places.points, label_basins(scorer.places))
    estimates = scorer.fit_sites(scorer.records.values, share_of_years=1)
    plain = scorer.blank_scores()
    smoothed = scorer.blank_scores()
    for fold in range(FOLDS):
        held_out = fold_of_site == fold
        # An estimate from no extremes is not usable, which is how a site is hidden.
        training = estimates._replace(n=np.where(held_out, 0, estimates.n))
        training_sites = np.flatnonzero(training.usable(scorer.family))
        nearest = search.nearest(sites, among=training_sites, count=1)[:, 0]
        copied = estimates.only(nearest)
        copied = copied._replace(n=np.where(nearest >= 0, copied.n, 0))
        plain[held_out] = scorer.score_plain(copied)[held_out]
        smoothed[held_out] = scorer.score_smoothed(training)[held_out]
    return _compare(plain, smoothed)


def _quantile_scores(
    family: Family, theta: Theta, rate: Scalar, threshold: Scalar, maxima: Float[Array, " years"]
) -> Float[Array, "years scores"]:
    """Return the CRPS, as a mean of quantile scores, and their mean over the top tenth alone."""
    probabilities = jnp.asarray(_PROBABILITIES)
    distribution = family.from_theta(theta)
    if family.uses_threshold:
        # With Poisson arrivals, the yearly maximum has P = exp(-rate exp(-variate)).
        variates = jnp.log(-rate / jnp.log(probabilities))
        quantiles = jnp.maximum(distribution.value_at(variates), threshold)
    else:
        quantiles = distribution.value_at(family.variate.quantile(probabilities))
    errors = quantiles - maxima[:, None]
    scores = 2 * ((errors > 0) - probabilities) * errors
    return jnp.stack([scores.mean(1), scores[:, _IS_IN_TAIL].mean(1)], axis=1)


def _compare(plain: Scores, smoothed: Scores) -> ScoreComparison:
    """Average the scores over the site-years that both methods could score."""
    is_scored = np.isfinite(plain + smoothed).all(2, keepdims=True)
    count = is_scored.sum()
    # Each year's contribution to the mean. Sites share storms, so only years are independent.
    plain_by_year = np.where(is_scored, plain, 0).sum(0) / count
    smoothed_by_year = np.where(is_scored, smoothed, 0).sum(0) / count
    share_by_year = is_scored.sum(0) / count

    gain_by_year = plain_by_year - smoothed_by_year
    residuals = gain_by_year - share_by_year * gain_by_year.sum(0)
    standard_error = np.sqrt((residuals**2).sum(0))
    return ScoreComparison(plain_by_year.sum(0), smoothed_by_year.sum(0), standard_error)
