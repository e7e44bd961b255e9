"""Joint draws of the fields: a patch at a time, each given what has been drawn around it."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.numerics.cholesky import cholesky, solve_lower, solve_upper
from jaxev.spatial.dependence import Dependence
from jaxev.spatial.field import SmoothField
from jaxev.spatial.kriging import Given, joint_covariance
from jaxev.spatial.patches import OWN, grouped
from jaxev.spatial.places import chord
from jaxev.spatial.prior import FieldPrior, Spots

MOST_VALUES = 5 * 10**7
_EARLIER, _LEAST_DRAWS, _STEPS_TOGETHER = 96, 256, 64
# Patches differ a little in their view of a site, so what was drawn is taken with this much noise.
_SLACK = 0.01


def _step(
    given: Given, dependence: Dependence, gains: Array, at: Spots, priors: FieldPrior
) -> tuple[Array, Array]:
    """The weights of the earlier spots' standard scores, and of new noise, in those of the rest."""
    covariance = joint_covariance(given, dependence, gains, at, priors).transpose(1, 0, 3, 2)
    spots, fields = covariance.shape[:2]
    each = jnp.arange(spots)
    whiten = jax.lax.map(
        lambda x: solve_lower(cholesky(x), jnp.eye(fields)), covariance[each, :, each]
    )
    size, earlier = spots * fields, _EARLIER * fields
    present = (at.number >= 0).repeat(fields)
    shared = jnp.einsum("iab,ibjc,jdc->iajd", whiten, covariance, whiten).reshape(size, size)
    slack = jnp.diag(jnp.where(jnp.arange(size) < earlier, _SLACK, 1e-6))
    factor = cholesky(jnp.where(present[:, None] & present, shared, jnp.eye(size)) + slack)
    weights = solve_upper(factor[:earlier, :earlier].T, factor[earlier:, :earlier].T).T
    return weights, factor[earlier:, earlier:]


def _with_helpers(field: SmoothField, spots: Spots, sites: np.ndarray) -> tuple[Spots, np.ndarray]:
    """With the far sites that their patches use, which carry what distant spots have in common."""
    used = field.patches.given[np.unique(field.patches.owner[sites])]
    helpers = np.setdiff1d(used[used >= 0], spots.number)
    joined = Spots(*map(np.concatenate, zip(spots, field.spots(helpers), strict=True)))
    return joined, np.concatenate([sites, helpers])


def _plan(
    field: SmoothField, spots: Spots, sites: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each step its patch; its earlier spots and then its own; and their detours from it."""
    patches, order = field.patches, rng.permutation(len(sites))
    rows = grouped(patches.owner[sites[order]], OWN)[0]
    rows = rng.permutation(np.where(rows >= 0, order[rows], -1))
    by_site, drawn = np.argsort(sites), np.zeros(len(sites), bool)
    bounds = np.searchsorted(sites[by_site], np.arange(len(patches.owner) + 1))
    steps = np.hstack([np.full((len(rows), _EARLIER), -1), rows])
    detours, owners = spots.detours[steps], patches.owner[sites[rows[:, 0]]]
    for i, patch in enumerate(owners):
        known = np.concatenate([patches.given[patch], patches.own[patch]])
        ways = np.concatenate([patches.detours[patch], patches.own_detours[patches.own[patch]]])
        known, first = np.unique(known, return_index=True)
        known, ways = known[known >= 0], ways[first][known >= 0]
        counts = bounds[known + 1] - bounds[known]
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        around, ways = by_site[bounds[known].repeat(counts) + within], ways.repeat(counts, 0)
        around, ways = around[drawn[around]], ways[drawn[around]]
        own = rows[i, rows[i] >= 0]
        near = np.argsort(chord(spots.points[around], spots.points[own].mean(0)) + ways[:, 0])
        chosen = np.concatenate([near[: _EARLIER // 2], rng.permutation(near[_EARLIER // 2 :])])
        chosen = chosen[:_EARLIER]
        steps[i, : len(chosen)], detours[i, : len(chosen)] = around[chosen], ways[chosen]
        drawn[own] = True
    return owners, steps, detours


def joint_draws(
    field: SmoothField, spots: Spots, sites: np.ndarray, count: int, seed: int
) -> Float[np.ndarray, "spots fields draws"]:
    """Each spot's draws have the mean and covariance of `field.posterior`."""
    _, first, back = np.unique(spots.number, return_index=True, return_inverse=True)
    spots, sites = Spots(*(x[first] for x in spots)), sites[first]
    every, of_every = _with_helpers(field, spots, sites)
    width, fields = max(count, _LEAST_DRAWS), field.link.count
    if len(of_every) * width > MOST_VALUES:
        raise ValueError(
            f"{width:,} draws at {len(of_every):,} places are beyond the limit of {MOST_VALUES:,} "
            "values; ask for fewer draws, or for the places that matter"
        )
    rng = np.random.default_rng(seed)
    owners, steps, detours = _plan(field, every, of_every, rng)
    # The last row stands for the padding.
    scores = np.zeros((len(of_every) + 1, fields, width), np.float32)
    for start in range(0, len(steps), _STEPS_TOGETHER):
        now = slice(start, start + _STEPS_TOGETHER)
        at = Spots(*(x[steps[now]] for x in every))
        at = at._replace(detours=detours[now], number=np.where(steps[now] >= 0, at.number, -1))
        found = field.over(_step, owners[now], field.with_gains, field.priors, at=at)
        for step, weights, root in zip(steps[now], *found, strict=True):
            noise = rng.standard_normal((len(root), width))
            new = weights @ scores[step[:_EARLIER]].reshape(-1, width) + root @ noise
            own = step[_EARLIER:]
            new = new.reshape(OWN, fields, width)[own >= 0]
            new -= new.mean(2, keepdims=True)
            spread = np.linalg.cholesky(new @ new.transpose(0, 2, 1) / width)
            scores[own[own >= 0]] = np.linalg.inv(spread) @ new
    mean, covariance = field.posterior(spots, sites)
    root = np.linalg.cholesky(covariance).astype(np.float32)
    return (mean[:, :, None].astype(np.float32) + root @ scores[: len(sites), :, :count])[back]
