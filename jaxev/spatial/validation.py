"""Cross-validation by year and by site, on proper scores of the distribution of the yearly maximum."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxev.distributions import Family
from jaxev.methods.fitting import fit
from jaxev.numerics.batching import batch_map
from jaxev.numerics.types import Scalar, Theta
from jaxev.spatial.errors import Estimates, is_usable
from jaxev.spatial.field import SmoothField
from jaxev.spatial.half_samples import half_sample_bits
from jaxev.spatial.patches import basins_of, kept_apart, nearest
from jaxev.spatial.places import Places

FOLDS = 5
SCORES = ("crps", "tail")
_CHANCES = (np.arange(100) + 0.5) / 100


class Records(NamedTuple):
    """Each site's extremes, of an upper tail, with the year of each. Maxima have no threshold."""

    values: Float[np.ndarray, "sites n"]
    blocks: Int[np.ndarray, "sites n"]
    threshold: Float[np.ndarray, " sites"]
    years: Float[np.ndarray, " sites"]

    def yearly_maxima(self) -> Float[np.ndarray, "sites years"]:
        """A year with no peak has the threshold, unless the record has gaps that it may lie in."""
        site, item = np.nonzero(~np.isnan(self.values))
        maxima = np.full((len(self.values), self.blocks.max() + 1), np.nan)
        np.fmax.at(maxima, (site, self.blocks[site, item]), self.values[site, item])
        whole = self.years > 0.9 * maxima.shape[1]
        return np.fmax(maxima, np.where(whole, self.threshold, np.nan)[:, None])


class Comparison(NamedTuple):
    """Mean scores, of which less is better; and the standard error of their difference, over years."""

    plain: Float[np.ndarray, " scores"]
    smoothed: Float[np.ndarray, " scores"]
    error: Float[np.ndarray, " scores"]


def quantile_scores(
    family: Family, theta: Theta, rate: Scalar, threshold: Scalar, maxima: Float[Array, " years"]
) -> Float[Array, "years scores"]:
    """The CRPS, as a mean of quantile scores; and their mean over the top tenth alone."""
    chances, model = jnp.asarray(_CHANCES), family.from_theta(theta)
    if family.uses_threshold:
        levels = jnp.maximum(model.value_at(jnp.log(-rate / jnp.log(chances))), threshold)
    else:
        levels = model.value_at(family.variate.quantile(chances))
    misses = levels - maxima[:, None]
    scores = 2 * ((misses > 0) - chances) * misses
    return jnp.stack([scores.mean(1), scores[:, _CHANCES > 0.9].mean(1)], axis=1)


def _estimates(family: Family, method: str, records: Records, share: float) -> Estimates:
    peaks, years = family.uses_threshold, share * records.years
    found = fit(
        records.values, family, method=method, threshold=records.threshold if peaks else None
    )
    bits = half_sample_bits(records.values, records.blocks, int(records.blocks.max()) + 1, peaks)
    return Estimates(found.theta, found.n, found.status, years, bits, found.n / years)


def _compare(plain: np.ndarray, smoothed: np.ndarray) -> Comparison:
    """Over the values that both can score."""
    both = np.isfinite(plain + smoothed).all(2, keepdims=True)
    plain, smoothed = (np.where(both, x, 0).sum(0) / both.sum() for x in (plain, smoothed))
    gains, shares = plain - smoothed, both.sum(0) / both.sum()
    error = np.sqrt(((gains - shares * gains.sum(0)) ** 2).sum(0))
    return Comparison(plain.sum(0), smoothed.sum(0), error)


def cross_validate(
    family: Family, method: str, records: Records, places: Places, ratio: bool, seed: int
) -> dict[str, Comparison]:
    """Held-out "years", against each site's own fit; and held-out "sites", against the nearest one's."""
    maxima, rng = records.yearly_maxima(), np.random.default_rng(seed)
    every = np.arange(len(maxima))

    def scored(theta: np.ndarray, rate: np.ndarray) -> np.ndarray:
        rows = theta, rate, records.threshold, maxima
        size = maxima.shape[1] * len(_CHANCES)
        return batch_map(quantile_scores, rows, every.shape, static=(family,), elements=size)

    def of_smoothed(estimates: Estimates) -> np.ndarray:
        field = SmoothField(family, method, estimates, places, ratio)
        mean = field.posterior(field.spots(every), every)[0]
        return scored(field.parameters(mean), np.full(len(every), field.rate))

    def of_own(own: Estimates) -> np.ndarray:
        usable = is_usable(family, *own[:3])
        return scored(np.where(usable[:, None], own.theta, np.nan), own.rate)

    by_year, by_site = np.full((2, 2, *maxima.shape, len(SCORES)), np.nan)
    whole, year_fold = _estimates(family, method, records, 1), np.arange(maxima.shape[1]) % FOLDS
    site_fold, (apart, reach) = (
        rng.permutation(every) % FOLDS,
        kept_apart(places.points, basins_of(places)),
    )
    for fold in range(FOLDS):
        held = year_fold == fold
        kept = records._replace(values=np.where(held[records.blocks], np.nan, records.values))
        estimates = _estimates(family, method, kept, 1 - held.mean())
        by_year[:, :, held] = np.stack([of_own(estimates), of_smoothed(estimates)])[:, :, held]
        held = site_fold == fold
        estimates = whole._replace(n=np.where(held, 0, whole.n))
        among = np.flatnonzero(is_usable(family, *estimates[:3]))
        beside = nearest(apart, among, every, 1, reach)[:, 0]
        copied = whole.only(beside)._replace(n=np.where(beside >= 0, whole.n[beside], 0))
        by_site[:, held] = np.stack([of_own(copied), of_smoothed(estimates)])[:, held]
    return {"years": _compare(*by_year), "sites": _compare(*by_site)}
