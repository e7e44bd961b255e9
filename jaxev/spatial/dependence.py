"""The correlation of two sites' errors by distance, fitted in each patch to the half-sample bits.

A site's error has one independent component for each field; see `errors.error_moments`. Distances
are in units of the sites' typical spacing.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxev.numerics.logarithm import log
from jaxev.numerics.types import Scalar
from jaxev.spatial.half_samples import BITS

# Pairs of sites are binned by distance, with two bins to each doubling.
_BINS = 32
_BIN_OF_UNIT_DISTANCE = 8
# All pairs see the same years, so beyond about this many in a bin, more of them add little.
_SATURATING_PAIRS = 200

# The fit tries every combination of these.
_NUGGETS = (0.005, 0.015, 0.04, 0.08, 0.14, 0.22, 0.32, 0.45, 0.6, 0.75, 0.88)
_COMMON_SHARES = (0, 0.02, 0.05, 0.1, 0.2, 0.35)
_LENGTHS = 2 ** np.arange(-2, 10, 0.25)
_POWERS = (0.7, 1, 1.3, 1.6, 1.9)


class Dependence(NamedTuple):
    """The correlogram of each component of the error.

    At a distance d > 0, it is (1 - nugget) (common + (1 - common) exp(-(d / length)^power)).

    Attributes:
        nugget: The share of the variance that a site has to itself.
        common: The share of the rest that does not decay with distance.
        length: The distance over which the remainder decays.
        power: The exponent of that decay.
        variance_inflation: A storm also ties one component at a site to another nearby, which
            raises the variance of an average over sites by this factor.
    """

    nugget: Float[Array, " components"]
    common: Float[Array, " components"]
    length: Float[Array, " components"]
    power: Float[Array, " components"]
    variance_inflation: Scalar

    def correlations(
        self, distances: Float[Array, "n n"], years: Float[Array, " n"]
    ) -> Float[Array, "components n n"]:
        """Return each component's correlation matrix, for records of these lengths."""
        log_distances = log(distances + 1e-12)
        overlap = _record_overlap(years[:, None], years)

        def of_component(correlogram: tuple[Scalar, ...]) -> Float[Array, "n n"]:
            nugget, common, log_length, power = correlogram
            decay = jnp.exp(-jnp.exp(power * (log_distances - log_length)))
            shared = (1 - nugget) * (common + (1 - common) * decay) * overlap
            return shared + nugget * jnp.eye(len(years))

        correlograms = (self.nugget, self.common, jnp.log(self.length), self.power)
        return jax.lax.map(of_component, correlograms)


def fit_dependence(
    distances: Float[Array, "n n"],
    bits: Int[Array, "n components"],
    years: Float[Array, " n"],
    present: Bool[Array, " n"],
) -> Dependence:
    """Choose each correlogram by weighted least squares on the binned shares of differing bits."""
    i, j = np.triu_indices(len(bits), 1)
    half_octaves = jnp.rint(2 / np.log(2) * log(distances[i, j] + 1e-12))
    bin_of_pair = jnp.clip(half_octaves + _BIN_OF_UNIT_DISTANCE, 0, _BINS - 1).astype(int)
    # Records of unequal length understate the correlation, so such pairs count for little.
    pair_weights = (present[i] & present[j]) * _record_overlap(years[i], years[j]) ** 8
    pair_shares = jax.lax.population_count(bits[i] ^ bits[j]) / BITS

    terms = pair_weights[:, None] * jnp.column_stack([jnp.ones_like(pair_weights), pair_shares])
    sums = jax.ops.segment_sum(terms, bin_of_pair, _BINS)
    pair_counts = sums[:, 0]
    observed = (sums[:, 1:] / jnp.maximum(sums[:, :1], 1e-9)).T
    bin_weights = pair_counts / (pair_counts + _SATURATING_PAIRS) / (observed + 0.05)

    candidates, expected = _candidate_correlograms()
    # The weighted sum of squares, less the term that is the same for every candidate.
    misfit = bin_weights @ (expected**2).T - 2 * (bin_weights * observed) @ expected.T
    best = _first_least(misfit)
    nugget, common, length, power = jnp.asarray(candidates)[best].T

    last_correlogram = jnp.cos(jnp.pi * jnp.asarray(expected)[best[-1]])
    local_weights = pair_weights * last_correlogram[bin_of_pair]
    inflation = _variance_inflation(bits[i], bits[j], local_weights, present.sum())
    return Dependence(nugget, common, length, power, inflation)


def _first_least(misfit: Float[Array, "components candidates"]) -> Int[Array, " components"]:
    """Return `misfit.argmin(1)`. That is not vectorised on a CPU, so it is kept to short rows."""
    groups = misfit.reshape(len(misfit), len(_NUGGETS) * len(_COMMON_SHARES), -1)
    best_group = groups.min(2).argmin(1)
    best_in_group = groups[jnp.arange(len(misfit)), best_group].argmin(1)
    return best_group * groups.shape[2] + best_in_group


@cache
def _candidate_correlograms() -> tuple[
    Float[np.ndarray, "candidates 4"], Float[np.ndarray, "candidates bins"]
]:
    """Return each candidate's parameters, and the share of differing bits it gives in each bin."""
    candidates = np.array(list(product(_NUGGETS, _COMMON_SHARES, _LENGTHS, _POWERS)))
    nugget, common, length, power = candidates.T[:, :, None]
    distances = 2 ** ((np.arange(_BINS) - _BIN_OF_UNIT_DISTANCE) / 2)
    decay = np.exp(-((distances / length) ** power))
    correlation = (1 - nugget) * (common + (1 - common) * decay)
    return candidates, np.arccos(correlation) / np.pi


def _record_overlap(first: Float[Array, "..."], second: Float[Array, "..."]) -> Float[Array, "..."]:
    """Return the factor by which a correlation falls if the shorter record lies within the longer."""
    first_root = jnp.sqrt(first)
    second_root = jnp.sqrt(second)
    return jnp.minimum(first_root, second_root) / jnp.maximum(first_root, second_root)


def _variance_inflation(
    first_bits: Int[Array, "pairs components"],
    second_bits: Int[Array, "pairs components"],
    pair_weights: Float[Array, " pairs"],
    site_count: Int[Array, ""],
) -> Scalar:
    """Return the variance of the components' total, over what it would be were they independent.

    Each component is first summed over nearby sites. A return level takes about equal shares of
    them, so this is also the factor on its variance. It is at least 1.
    """
    components = first_bits.shape[1]
    differing_bits = jax.lax.population_count(first_bits.T[:, None] ^ second_bits.T[None])
    correlation_by_count = jnp.asarray(np.cos(np.pi * np.arange(BITS + 1) / BITS))
    between_sites = correlation_by_count[differing_bits] @ pair_weights
    covariance = between_sites + between_sites.T + (site_count + 1) * jnp.eye(components)
    deviations = jnp.sqrt(jnp.maximum(jnp.diagonal(covariance), site_count + 1))
    correlation = jnp.fill_diagonal(covariance / deviations / deviations[:, None], 1, inplace=False)
    return jnp.maximum(correlation.sum() / components, 1)
