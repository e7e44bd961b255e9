"""The Gaussian algebra of one patch. Each function is pure, and is mapped over the patches."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxev.numerics.cholesky import cholesky, solve_lower
from jaxev.numerics.types import Scalar
from jaxev.spatial.dependence import Dependence, correlations, fit_dependence
from jaxev.spatial.patches import NEAR, OWN
from jaxev.spatial.prior import FieldPrior, Gaps, Spots, of_field, trend, variation

# The factors by which a patch's fields may vary more, or less, than those of the map at large.
GAINS = np.exp(np.arange(-4.0, 7.0))


class Given(NamedTuple):
    """The sites from which a patch is estimated: their fields less the bias, and their errors."""

    spots: Spots
    values: Float[Array, "n fields"]
    loadings: Float[Array, "n fields parts"]
    years: Float[Any, " n"]
    bits: Int[Any, "n parts"]

    @property
    def present(self) -> Array:
        return self.spots.number >= 0

    @property
    def distances(self) -> Array:
        along = self.spots.points.T
        return jnp.sqrt(((along[:, :, None] - along[:, None, :]) ** 2).sum(0))

    @property
    def centre(self) -> Array:
        near = self.present[:NEAR, None]
        return (near * self.values[:NEAR]).sum(0) / jnp.maximum(near.sum(), 1)

    @property
    def centred(self) -> Float[Array, "fields n"]:
        return jnp.where(self.present, (self.values - self.centre).T, 0)

    def noise(self, shared: Array, a: int, b: int) -> Array:
        """The covariance of the errors of two fields, from the correlations of their parts."""
        return (self.loadings[:, a].T[:, :, None] * shared * self.loadings[:, b].T[:, None]).sum(0)


def _factor(covariance: Array, present: Array) -> Array:
    """Cholesky's, with the padding made independent of everything."""
    padded = jnp.where(present[:, None] & present, covariance, jnp.eye(len(present)))
    return cholesky(padded)


def _log_density(factor: Array, values: Array) -> Scalar:
    white = solve_lower(factor, values)
    return -jnp.log(jnp.diagonal(factor)).sum() - (white**2).sum() / 2


def dependence_of(given: Given) -> Dependence:
    return fit_dependence(given.distances, given.bits, given.years, given.present)


def own_noise(given: Given, dependence: Dependence) -> Float[Array, "fields n n"]:
    shared = correlations(dependence, given.distances, given.years)
    return jnp.stack([given.noise(shared, k, k) for k in range(len(shared))])


def evidence(prior: FieldPrior, gaps: Gaps, noise: Array, values: Array, present: Array) -> Scalar:
    """The log marginal likelihood of one field."""
    covariance = variation(prior, gaps) + trend(prior, gaps) + noise
    factor = _factor(jax.lax.stop_gradient(covariance), present)
    root = solve_lower(factor, jnp.diag(present.astype(values.dtype)))
    precision = root.T @ root
    weights = precision @ values
    # The closed form of the gradient costs a third of differentiating the factorisation.
    slope = ((weights[:, None] * weights - precision) * covariance).sum() / 2
    return _log_density(factor, values) + slope - jax.lax.stop_gradient(slope)


def _near(given: Given) -> Given:
    return jax.tree.map(lambda x: x[:NEAR], given)


def gain_evidence(
    given: Given, dependence: Dependence, priors: FieldPrior
) -> Float[Array, "fields gains"]:
    given = _near(given)
    gaps = Gaps.between(given.spots, given.spots)

    def of_one(prior: FieldPrior, noise: Array, values: Array) -> Array:
        varying, rest = variation(prior, gaps), trend(prior, gaps) + noise
        return jax.vmap(
            lambda gain: _log_density(_factor(gain * varying + rest, given.present), values)
        )(jnp.asarray(GAINS))

    return jax.vmap(of_one)(priors, own_noise(given, dependence), given.centred)


def left_out(
    given: Given, dependence: Dependence, gains: Array, priors: FieldPrior
) -> tuple[Float[Array, "own fields"], Float[Array, "own fields"]]:
    """How far each of the first sites is from what the others predict, and the variance of that."""
    given = _near(given)
    gaps = Gaps.between(given.spots, given.spots)

    def of_one(prior: FieldPrior, gain: Scalar, noise: Array, values: Array) -> tuple[Array, Array]:
        factor = _factor(gain * variation(prior, gaps) + trend(prior, gaps) + noise, given.present)
        root = solve_lower(factor, jnp.eye(NEAR))
        variance = 1 / (root**2).sum(0)
        return (variance * (root.T @ (root @ values)))[:OWN], variance[:OWN]

    noise = own_noise(given, dependence)
    return jax.vmap(of_one, out_axes=1)(priors, gains, noise, given.centred)


def _prior_covariances(priors: FieldPrior, gains: Array, a: Spots, b: Spots) -> list[Array]:
    gaps, each = Gaps.between(a, b), [of_field(priors, k) for k in range(len(gains))]
    return [
        gains[k] * variation(prior, gaps) + trend(prior, gaps) + gaps.same * b.excess[:, k]
        for k, prior in enumerate(each)
    ]


def _condition(
    given: Given, dependence: Dependence, gains: Array, at: Spots, priors: FieldPrior
) -> tuple[Float[Array, "m fields"], Float[Array, "fields m values"]]:
    """The posterior mean at some spots, and a root of what the data take from their covariance."""
    fields, shared = range(len(gains)), correlations(dependence, given.distances, given.years)
    prior = _prior_covariances(priors, gains, given.spots, given.spots)
    blocks = [[given.noise(shared, a, b) + (a == b) * prior[a] for b in fields] for a in fields]
    factor = _factor(jnp.block(blocks), jnp.tile(given.present, len(gains)))
    cross = [x * given.present for x in _prior_covariances(priors, gains, at, given.spots)]
    sides = jnp.vstack([jax.scipy.linalg.block_diag(*cross), given.centred.ravel()])
    solved = solve_lower(factor, sides.T).T
    root = solved[:-1].reshape(len(gains), len(at.number), -1)
    return given.centre + (root @ solved[-1]).T, root


def posterior(
    given: Given, dependence: Dependence, gains: Array, at: Spots, priors: FieldPrior
) -> tuple[Float[Array, "m fields"], Float[Array, "m fields fields"]]:
    """The mean and covariance of the fields at each spot."""
    mean, root = _condition(given, dependence, gains, at, priors)
    before = jnp.stack([jnp.diagonal(x) for x in _prior_covariances(priors, gains, at, at)], 1)
    taken = (root[:, None] * root[None]).sum(-1).transpose(2, 0, 1)
    return mean, dependence.crossed * (before[:, :, None] * jnp.eye(len(gains)) - taken)


def joint_covariance(
    given: Given, dependence: Dependence, gains: Array, at: Spots, priors: FieldPrior
) -> Float[Array, "fields m fields m"]:
    root = _condition(given, dependence, gains, at, priors)[1]
    before = jax.scipy.linalg.block_diag(*_prior_covariances(priors, gains, at, at))
    flat = root.reshape(len(before), -1)
    return (before - flat @ flat.T).reshape(2 * root.shape[:2])
