"""The distribution of xi over a network of sites, by empirical Bayes.

Each site gives its likelihood of xi, with loc and scale integrated out. The sites' values of xi are
taken as normal, with a mean and a spread that the product of those likelihoods estimates.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int

from jaxev.distributions import GEV, GPD, Family
from jaxev.extremes.prepare import Data, prepare, trim
from jaxev.extremes.sample import Sample, screen
from jaxev.kernels.tail_posterior import NormalPrior, posterior_nodes
from jaxev.methods.fitting import fit
from jaxev.models.base import Model
from jaxev.models.learnt_prior import LearntPrior
from jaxev.numerics.batching import batch_map
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import Note, warn
from jaxev.numerics.precision import working_precision
from jaxev.numerics.status import Status

# More sites than this would change the prior by little, so an even sample of them is used.
MOST_SITES = 4000
LEAST_SITES = 5
LEAST_EXTREMES = 10
NOT_FROM_CENSORED = (
    "a prior is not learnt from censored values; learn it from records with none, or name one"
)

_STEP = 0.01
_SHAPES = np.arange(-1.5, 2 + _STEP / 2, _STEP)
_SPREADS = np.geomspace(0.015, 0.6, 40)
_MEAN_RANGE = (-1.0, 1.5)
# The nodes of a site's likelihood are laid out under this prior, which is then divided out.
_REFERENCE_DEVIATION = 0.6
_BENDS = 64
# No site's likelihood counts for less than this share of its greatest, so that one faulty record
# cannot move the whole prior.
_LEAST_LIKELIHOOD = 1e-6
_LEAST_SHARE_USED = 0.9
_JACKKNIFE_GROUPS = 20
# The sampling distribution of an estimate of xi is simulated at these values, so many times.
_SIMULATED_SHAPES = np.linspace(-0.6, 0.8, 8)
_SIMULATIONS = 2000
# Where the sites are nearly copies of one, the prior is widened no further than this.
_WIDEST_DEVIATION = 0.5
_DIGITS = 3

# Each site's likelihood at each of `_SHAPES`, with a greatest value of 1; NaN where it has none.
Likelihoods = Float[np.ndarray, "sites shapes"]


class Network(NamedTuple):
    """The extremes of some sites, as an upper tail.

    Attributes:
        values: The extremes, padded with NaN.
        years: For each, a number that is the same at all sites for extremes of the same year.
        thresholds: Each site's threshold, or None for yearly maxima.
    """

    values: Float[np.ndarray, "sites n"]
    years: Int[np.ndarray, "sites n"]
    thresholds: Float[np.ndarray, " sites"] | None = None

    def take(self, sites: np.ndarray) -> "Network":
        """Return the network of some of its sites."""
        thresholds = None if self.thresholds is None else self.thresholds[sites]
        return Network(self.values[sites], self.years[sites], thresholds)


def learning_family(model: Model) -> Family:
    """Return the family of one extreme, or raise if no prior can be learnt for the model."""
    family = model._family
    if family is None or family.observation_family() not in (GEV, GPD):
        raise ValueError(
            f"a prior is learnt for the xi of gev, gpd or pp, and not for {model.name}"
        )
    return family.observation_family()


def even_sample(sites: Int[np.ndarray, " sites"]) -> Int[np.ndarray, " sample"]:
    """Return every so many of some sites, so that there are at most `MOST_SITES`."""
    stride = max(math.ceil(len(sites) / MOST_SITES), 1)
    return sites[::stride]


def learn_from_extremes(network: Network, minima: bool) -> LearntPrior:
    """Learn a prior from the sites' records.

    The mean's standard error is by a jackknife that leaves out the same years at every site.

    Raises:
        NoEstimate: If too few sites have a usable record.
    """
    likelihoods = _likelihoods(network)
    is_long_enough = _counts(network) >= LEAST_EXTREMES
    is_used = is_long_enough & ~np.isnan(likelihoods[:, 0])
    _require_sites(int(is_used.sum()))
    if is_used.sum() < _LEAST_SHARE_USED * is_long_enough.sum():
        text = (
            f"the prior is learnt from only {is_used.sum():,} of {is_long_enough.sum():,} sites, "
            "since the others' values are mostly tied, or are not finite"
        )
        warn(Note.warning("sites_left_out", text))
    network = network.take(is_used)
    likelihoods = likelihoods[is_used]
    mean, spread = _population(likelihoods)

    is_present = ~np.isnan(network.values)
    years = np.unique(network.years[is_present])
    group_count = min(_JACKKNIFE_GROUPS, len(years))
    # A group is a run of years, so that it also holds what one year shares with the next.
    groups = np.searchsorted(years, network.years) * group_count // len(years)
    means = []
    for group in range(group_count):
        reduced = _likelihoods(
            network._replace(values=np.where(groups == group, np.nan, network.values))
        )
        reduced = np.where(np.isnan(reduced), likelihoods, reduced)
        means.append(_best_mean(reduced, spread)[0])
    error = np.sqrt((group_count - 1) * np.var(means))
    return _as_prior(mean, spread, error, likelihoods, minima)


def learn_from_estimates(
    family: Family,
    method: str,
    shapes: Float[np.ndarray, " sites"],
    counts: Int[np.ndarray, " sites"],
    correlation: float,
    minima: bool,
) -> LearntPrior:
    """Learn a prior from each site's estimate of xi, where the records are not at hand.

    An estimate is taken as normal, with the bias and the standard error that simulation shows.

    Args:
        family: The GEV or the GPD.
        method: The name of the method that gave the estimates.
        shapes: The estimates.
        counts: The number of extremes behind each.
        correlation: The mean correlation between the errors of two sites.
        minima: Whether they are of the lower tail.

    Raises:
        NoEstimate: If too few sites have an estimate.
    """
    is_used = np.isfinite(shapes) & (counts >= LEAST_EXTREMES)
    _require_sites(int(is_used.sum()))
    shapes = shapes[is_used, None]
    usual_count = int(np.median(counts[is_used]))
    bias, deviation = _sampling_errors(family, method, usual_count)
    shortness = usual_count / counts[is_used, None]
    deviations = deviation * np.sqrt(shortness)
    scores = (shapes - _SHAPES - bias * shortness) / deviations
    likelihoods = _relative(np.exp(-np.minimum(scores**2 / 2, 500)) / deviations)
    mean, spread = _population(likelihoods)

    variances = np.interp(mean, _SHAPES, deviation) ** 2 * shortness
    shared_part = max(correlation, 0) + 1 / len(shapes)
    error = np.sqrt(shared_part / np.mean(1 / variances))
    return _as_prior(mean, spread, error, likelihoods, minima)


def _require_sites(count: int) -> None:
    if count < LEAST_SITES:
        raise NoEstimate(
            f"a prior is learnt from at least {LEAST_SITES} sites with {LEAST_EXTREMES} or more "
            f"extremes each, and here there are {count}"
        )


def _as_prior(
    mean: float, spread: float, error: float, likelihoods: Likelihoods, minima: bool
) -> LearntPrior:
    """Widen the sites' spread for the storms that they share, and round the figures.

    Let V be the variance of the mean, and r its share of the variance of one site's own estimate.
    An error that all sites share hides V of their variance, and a site's prior is off by V again.
    Its own record then repeats that error. Dividing by 1 - 2 r makes the variance of its posterior
    equal to the mean squared error of its posterior mean.
    """
    site_count = len(likelihoods)
    # Even with no error in the estimates, the mean of so many sites is not that of their kind.
    spread *= np.sqrt(1 + 1 / site_count)
    variance = spread**2 + 2 * error**2
    shared_part = error**2 / np.median(_variances(likelihoods))
    widened = variance / max(1 - 2 * shared_part, variance / _WIDEST_DEVIATION**2)
    deviation = np.sqrt(max(variance, widened))
    # With rounded figures, the prior's text is the very same prior.
    mean, deviation, spread, error = np.round([mean, deviation, spread, error], _DIGITS).tolist()
    return LearntPrior(mean, deviation, spread, error, site_count, minima)


def _variances(likelihoods: Likelihoods) -> Float[np.ndarray, " sites"]:
    """Return the variance of xi under each site's likelihood alone."""
    weights = likelihoods / likelihoods.sum(1, keepdims=True)
    return weights @ _SHAPES**2 - (weights @ _SHAPES) ** 2


def _counts(network: Network) -> Int[np.ndarray, " sites"]:
    if network.thresholds is None:
        return (~np.isnan(network.values)).sum(1)
    return (network.values > network.thresholds[:, None]).sum(1)


def _nodes_of_one(family: Family, sample: Sample) -> tuple[Array, Array]:
    zero = 0 * sample.n
    reference = NormalPrior(zero, zero + _REFERENCE_DEVIATION)
    nodes = posterior_nodes(family, sample, reference, _BENDS)
    return nodes.theta[:, 2], nodes.weight


def _likelihoods(network: Network) -> Likelihoods:
    family = GEV if network.thresholds is None else GPD
    with working_precision() as precision:
        data = Data.read(network.values, network.thresholds, None, None, None, None)
        sample = trim(prepare(family, data, False, precision))
        shapes, weights = batch_map(
            _nodes_of_one,
            (sample,),
            np.shape(sample.n),
            static=(family,),
            where=screen(family, sample) == int(Status.OK),
            elements=4 * _BENDS * sample.values.shape[-1],
        )
    has_none = np.isnan(weights).any(1)
    masses = _on_the_grid(np.nan_to_num(shapes), np.nan_to_num(weights))
    masses[has_none] = np.nan
    return _relative(masses * np.exp((_SHAPES / _REFERENCE_DEVIATION) ** 2 / 2))


def _on_the_grid(
    shapes: Float[np.ndarray, "sites nodes"], weights: Float[np.ndarray, "sites nodes"]
) -> Float[np.ndarray, "sites shapes"]:
    """Share each node's weight between the two of `_SHAPES` that are nearest to it."""
    positions = np.clip((shapes - _SHAPES[0]) / _STEP, 0, len(_SHAPES) - 1.001)
    below = positions.astype(int)
    above_share = positions - below
    cells = below + len(_SHAPES) * np.arange(len(shapes))[:, None]
    size = len(shapes) * len(_SHAPES)
    masses = np.bincount(cells.ravel(), (weights * (1 - above_share)).ravel(), size)
    masses += np.bincount(cells.ravel() + 1, (weights * above_share).ravel(), size)
    return masses.reshape(len(shapes), -1)


def _relative(likelihoods: Likelihoods) -> Likelihoods:
    return np.maximum(likelihoods / likelihoods.max(1, keepdims=True), _LEAST_LIKELIHOOD)


def _best_mean(likelihoods: Likelihoods, spread: float) -> tuple[float, float]:
    """Return the likeliest mean of xi for a given spread, and the log-likelihood there."""
    from scipy.optimize import minimize_scalar

    def loss(mean: float) -> float:
        density = np.exp(-(((_SHAPES - mean) / spread) ** 2) / 2)
        return -np.log(likelihoods @ (density / density.sum())).sum()

    # Far from its peak the log-likelihood is level, so the search starts from a coarse grid.
    coarse = np.linspace(*_MEAN_RANGE, 26)
    start = coarse[np.argmin([loss(mean) for mean in coarse])]
    step = coarse[1] - coarse[0]
    best = minimize_scalar(loss, bounds=(start - step, start + step), options={"xatol": 1e-5})
    return float(best.x), -float(best.fun)


def _population(likelihoods: Likelihoods) -> tuple[float, float]:
    """Return the mean of xi, and its spread as the root of the posterior mean of its square.

    The likeliest spread is often zero in a small network, which would claim far too much. Its prior
    is flat.
    """
    means = np.empty(len(_SPREADS))
    logliks = np.empty(len(_SPREADS))
    for index, spread in enumerate(_SPREADS):
        means[index], logliks[index] = _best_mean(likelihoods, spread)
    # The spreads are even in their logs, so each stands for a width in proportion to itself.
    weights = np.exp(logliks - logliks.max()) * _SPREADS
    mean = np.average(means, weights=weights)
    mean_square_spread = np.average(_SPREADS**2, weights=weights)
    return float(mean), float(np.sqrt(mean_square_spread))


def _sampling_errors(
    family: Family, method: str, count: int
) -> tuple[Float[np.ndarray, " shapes"], Float[np.ndarray, " shapes"]]:
    """Return the bias and the standard deviation of a method's estimate at each of `_SHAPES`."""
    uniforms = np.random.default_rng(0).random((1, _SIMULATIONS, count))
    samples = family(0.0, 1.0, _SIMULATED_SHAPES[:, None, None]).quantile(uniforms)  # type: ignore[call-arg]
    threshold = 0.0 if family.uses_threshold else None
    estimates = fit(samples, family, threshold=threshold, method=method).xi
    bias = np.nanmean(estimates, axis=1) - _SIMULATED_SHAPES
    deviation = np.nanstd(estimates, axis=1)
    return np.interp(_SHAPES, _SIMULATED_SHAPES, bias), np.interp(
        _SHAPES, _SIMULATED_SHAPES, deviation
    )
