"""Joint draws of the fields, by sequential simulation.

Each step draws the locations of one patch, conditional on some that were drawn before around it.
The simulation is of standard scores, which get each location's mean and covariance at the end.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxev.numerics.cholesky import cholesky, solve_lower, solve_upper
from jaxev.spatial.dependence import Dependence
from jaxev.spatial.field import SmoothField
from jaxev.spatial.kriging import PatchData, VarianceFactors, joint_covariance
from jaxev.spatial.patches import MAX_MEMBERS, Patches, grouped
from jaxev.spatial.places import chord
from jaxev.spatial.prior import FieldPrior, Spots

_MAX_VALUES = 5 * 10**7
# Each location's scores are standardised over the draws, which takes a fair number of them.
_MIN_DRAWS = 256
_STEPS_PER_BATCH = 64
# The number of locations already drawn on which a step is conditioned.
_PREDECESSORS = 96
# Patches differ a little in their view of a site, so what was drawn is taken as this noisy.
_PREDECESSOR_VARIANCE = 0.01
_JITTER = 1e-6


class _Schedule(NamedTuple):
    """The steps of the simulation, in order.

    Attributes:
        patches: The patch in which each step is computed.
        spots: Each step's predecessors, and then the locations that it draws. Both are indices
            into all the locations, padded with -1.
        detours: The detours to those from the patch's landmarks.
    """

    patches: Int[np.ndarray, " steps"]
    spots: Int[np.ndarray, "steps spots"]
    detours: Float[np.ndarray, "steps spots landmarks"]


def joint_draws(
    field: SmoothField, spots: Spots, sites: Int[np.ndarray, " spots"], count: int, seed: int
) -> Float[np.ndarray, "spots fields draws"]:
    """Draw the fields at many locations together, in single precision.

    Each location's draws have the mean and covariance of `field.posterior(spots, sites)`.

    Raises:
        ValueError: If the draws would take too much memory.
    """
    _, distinct, distinct_of_spot = np.unique(spots.number, return_index=True, return_inverse=True)
    spots = spots.take(distinct)
    sites = sites[distinct]

    all_spots, all_sites = _add_conditioning_sites(field, spots, sites)
    draw_count = max(count, _MIN_DRAWS)
    if len(all_sites) * draw_count > _MAX_VALUES:
        raise ValueError(
            f"{draw_count:,} draws at {len(all_sites):,} places are beyond the limit of "
            f"{_MAX_VALUES:,} values; ask for fewer draws, or for the places that matter"
        )
    scores = _simulate_scores(field, all_spots, all_sites, draw_count, np.random.default_rng(seed))

    mean, covariance = field.posterior(spots, sites)
    root = np.linalg.cholesky(covariance).astype(np.float32)
    draws = mean[:, :, None].astype(np.float32) + root @ scores[: len(sites), :, :count]
    return draws[distinct_of_spot]


def _add_conditioning_sites(
    field: SmoothField, spots: Spots, sites: np.ndarray
) -> tuple[Spots, np.ndarray]:
    """Append the sites that inform the locations' patches, which link distant locations."""
    patches = np.unique(field.patches.patch_of_site[sites])
    conditioning = field.patches.conditioning[patches]
    extra_sites = np.setdiff1d(conditioning[conditioning >= 0], spots.number)
    all_spots = jax.tree.map(lambda *parts: np.concatenate(parts), spots, field.spots(extra_sites))
    return all_spots, np.concatenate([sites, extra_sites])


def _simulate_scores(
    field: SmoothField, spots: Spots, sites: np.ndarray, draw_count: int, rng: np.random.Generator
) -> Float[np.ndarray, "spots fields draws"]:
    """Draw standard scores that have the posterior's correlation between locations."""
    schedule = _schedule_steps(field.patches, spots, sites, rng)
    field_count = field.link.field_count
    # The last row stays zero, and is what the padding index -1 reads.
    scores = np.zeros((len(sites) + 1, field_count, draw_count), np.float32)

    for first in range(0, len(schedule.spots), _STEPS_PER_BATCH):
        batch = slice(first, first + _STEPS_PER_BATCH)
        steps = schedule.spots[batch]
        targets = spots.take(steps)
        targets = targets._replace(
            detours=schedule.detours[batch], number=np.where(steps >= 0, targets.number, -1)
        )
        regressions = field.map_posterior(_step_regression, schedule.patches[batch], targets)

        for step, weights, noise_root in zip(steps, *regressions, strict=True):
            predecessors, members = np.split(step, [_PREDECESSORS])
            noise = rng.standard_normal((len(noise_root), draw_count))
            new_scores = weights @ scores[predecessors].reshape(-1, draw_count) + noise_root @ noise
            new_scores = new_scores.reshape(MAX_MEMBERS, field_count, draw_count)
            present = members >= 0
            scores[members[present]] = _standardise(new_scores[present])
    return scores[:-1]


def _standardise(
    draws: Float[np.ndarray, "spots fields draws"],
) -> Float[np.ndarray, "spots fields draws"]:
    """Give each location's draws a sample mean of zero, and the identity as sample covariance."""
    centred = draws - draws.mean(2, keepdims=True)
    covariance = centred @ centred.transpose(0, 2, 1) / draws.shape[2]
    return np.linalg.inv(np.linalg.cholesky(covariance)) @ centred


def _step_regression(
    data: PatchData,
    dependence: Dependence,
    variance_factors: VarianceFactors,
    targets: Spots,
    priors: FieldPrior,
) -> tuple[Float[Array, "new earlier"], Float[Array, "new new"]]:
    """Return the weights of the predecessors' scores, and of fresh noise, in a step's new scores."""
    covariance = joint_covariance(data, dependence, variance_factors, targets, priors)
    covariance = covariance.transpose(1, 0, 3, 2)
    spot_count, field_count = covariance.shape[:2]
    size = spot_count * field_count

    def inverse_root(block: Array) -> Array:
        return solve_lower(cholesky(block), jnp.eye(field_count))

    each_spot = jnp.arange(spot_count)
    whitening = jax.lax.map(inverse_root, covariance[each_spot, :, each_spot])
    correlation = jnp.einsum("iab,ibjc,jdc->iajd", whitening, covariance, whitening)
    correlation = correlation.reshape(size, size)
    present = targets.present.repeat(field_count)
    correlation = jnp.where(present[:, None] & present, correlation, jnp.eye(size))

    split = _PREDECESSORS * field_count
    added_variance = jnp.where(jnp.arange(size) < split, _PREDECESSOR_VARIANCE, _JITTER)
    factor = cholesky(correlation + jnp.diag(added_variance))
    weights = solve_upper(factor[:split, :split].T, factor[split:, :split].T).T
    return weights, factor[split:, split:]


def _schedule_steps(
    patches: Patches, spots: Spots, sites: np.ndarray, rng: np.random.Generator
) -> _Schedule:
    """Group the locations into steps in random order, and choose each step's predecessors."""
    shuffled = rng.permutation(len(sites))
    rows, _ = grouped(patches.patch_of_site[sites[shuffled]], MAX_MEMBERS)
    rows = rng.permutation(np.where(rows >= 0, shuffled[rows], -1))
    step_patches = patches.patch_of_site[sites[rows[:, 0]]]
    step_spots = np.hstack([np.full((len(rows), _PREDECESSORS), -1), rows])
    step_detours = spots.detours[step_spots]

    spots_by_site = _SpotsBySite(sites, len(patches.patch_of_site))
    is_drawn = np.zeros(len(sites), bool)
    for step, patch in enumerate(step_patches):
        members = rows[step, rows[step] >= 0]
        patch_sites, site_detours = _sites_in_view(patches, patch)
        candidates, spot_counts = spots_by_site.at(patch_sites)
        detours = site_detours.repeat(spot_counts, 0)
        detours = detours[is_drawn[candidates]]
        candidates = candidates[is_drawn[candidates]]

        centre = spots.points[members].mean(0)
        distances = chord(spots.points[candidates], centre) + detours[:, 0]
        chosen = _choose_predecessors(distances, rng)
        step_spots[step, : len(chosen)] = candidates[chosen]
        step_detours[step, : len(chosen)] = detours[chosen]
        is_drawn[members] = True
    return _Schedule(step_patches, step_spots, step_detours)


class _SpotsBySite:
    """An index from each site of the map to the locations for which it is the nearest site."""

    def __init__(self, site_of_spot: Int[np.ndarray, " spots"], site_count: int) -> None:
        self._order = np.argsort(site_of_spot)
        self._starts = np.searchsorted(site_of_spot[self._order], np.arange(site_count + 1))

    def at(self, sites: Int[np.ndarray, " n"]) -> tuple[np.ndarray, Int[np.ndarray, " n"]]:
        """Return the locations of these sites, one site after another, and how many each has."""
        counts = self._starts[sites + 1] - self._starts[sites]
        rank_in_site = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return self._order[self._starts[sites].repeat(counts) + rank_in_site], counts


def _sites_in_view(
    patches: Patches, patch: int
) -> tuple[Int[np.ndarray, " n"], Float[np.ndarray, "n landmarks"]]:
    """Return a patch's conditioning sites and members, once each, and the detours to them."""
    members = patches.members[patch]
    sites = np.concatenate([patches.conditioning[patch], members])
    detours = np.concatenate([patches.conditioning_detours[patch], patches.member_detours[members]])
    sites, first_occurrence = np.unique(sites, return_index=True)
    present = sites >= 0
    return sites[present], detours[first_occurrence][present]


def _choose_predecessors(distances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Take the nearest candidates for half of the predecessors, and the other half at random."""
    nearest, others = np.split(np.argsort(distances), [_PREDECESSORS // 2])
    return np.concatenate([nearest, rng.permutation(others)])[:_PREDECESSORS]
