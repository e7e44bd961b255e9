"""Each smooth term's roughness by the marginal likelihood, with the updates of Wood and Fasiolo (2017)."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.extremes.sample import has_estimate
from jaxev.methods.objective import ITERATIONS, Objective, differentiable_maximum, status_at
from jaxev.models.roughness import likeliest_roughness
from jaxev.numerics.ascent import Ascent, Matrix
from jaxev.numerics.derivatives import only_if, with_derivatives
from jaxev.numerics.newton import Point
from jaxev.numerics.types import Code, Flag

Roughness = Float[Array, " blocks"]

# Roughness is updated this many times, after this many Newton steps each.
_ROUNDS = 12
_STEPS_PER_ROUND = 3
# It stays between these multiples of its initial value.
_LEAST_MULTIPLE = 1e-7
_MOST_MULTIPLE = 1e4
# A fit with no maximum is tried again this many times, each time this much stiffer.
_RETRIES = 4
_STIFFENING = 4


class _RoughnessUpdates:
    """The rules by which one sample's roughness moves.

    Attributes:
        membership: 1 where a coefficient belongs to a block, with shape (blocks, p).
        initial: The roughness at which the penalty is half as curved as the likelihood.
        can_diverge: The blocks that shape the sizes of the extremes, when xi is estimated.
    """

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.start = objective.start()

        blocks = objective.model.smooth_blocks
        block_numbers = np.arange(max(blocks) + 1)
        self.membership = np.equal.outer(block_numbers, blocks).astype(self.start.dtype)

        curvatures = jnp.abs(jnp.diag(objective.expand(self.start).hessian))
        self.initial = self.membership @ curvatures / 2

        rate_coefficients = objective.layout.slices().get("rate", slice(0))
        shapes_sizes = np.ones(len(self.start))
        shapes_sizes[rate_coefficients] = 0
        self.can_diverge = (self.membership @ shapes_sizes > 0) & ("xi" in objective.layout.names)

    def penalised(self, roughness: Roughness) -> Objective:
        """Return the objective under the penalty of this roughness."""
        return replace(self.objective, precisions=roughness @ self.membership)

    def updated(self, roughness: Roughness, point: Point, covariance: Matrix) -> Roughness:
        """Return the next roughness, from a fit at the present one.

        With no prior it is each block's effective degrees of freedom over its sum of squares.
        """
        model = self.objective.model
        total_variance = self.membership @ jnp.diag(covariance)
        degrees = self.membership.sum(1) - roughness * total_variance
        squares = self.membership @ point**2
        if model.shrinkage:
            rates = jnp.array(model.shrinkage, point.dtype) / model.curve_units(self.objective.data)
            proposed = likeliest_roughness(roughness, degrees, squares, rates)
        else:
            factor = jnp.nan_to_num(degrees / (roughness * squares), nan=1).clip(0.1, 30)
            proposed = roughness * jnp.where(degrees > 0, factor, 3)
        return jnp.clip(proposed, _LEAST_MULTIPLE * self.initial, _MOST_MULTIPLE * self.initial)

    def stiffened(self, roughness: Roughness, is_retry: Flag) -> Roughness:
        """Return a larger roughness for the blocks that can diverge, if this is a retry.

        With few values the curves can bend an end point to the data, as xi falls to -1. They then
        have no maximum, and are stiffened until there is one.
        """
        stiffer = jnp.maximum(_STIFFENING * roughness, self.initial / 16)
        return jnp.where(is_retry & self.can_diverge, stiffer, roughness)


class _RoughnessSearch(NamedTuple):
    round: Code
    roughness: Roughness
    maximum: Ascent


def choose_roughness(objective: Objective) -> tuple[Point, Ascent, Flag]:
    """Return the penalty's precisions, the maximum under them, and whether they were stiffened.

    The precisions have derivatives in the data, and the maximum has none.
    """
    updates = _RoughnessUpdates(jax.lax.stop_gradient(objective))
    start = updates.start

    def has_maximum(search: _RoughnessSearch) -> Flag:
        return has_estimate(status_at(search.maximum, updates.objective.bounds))

    def is_unfinished(search: _RoughnessSearch) -> Flag:
        needs_retry = ~has_maximum(search) & updates.can_diverge.any()
        return search.round <= _ROUNDS + _RETRIES * needs_retry

    def next_round(search: _RoughnessSearch) -> _RoughnessSearch:
        is_last = search.round >= _ROUNDS
        is_retry = search.round > _ROUNDS
        roughness = updates.stiffened(search.roughness, is_retry)
        maximum = updates.penalised(roughness).maximise(
            start=jnp.where(is_retry, start, search.maximum.point),
            iterations=jnp.where(is_last, ITERATIONS, _STEPS_PER_ROUND),
        )
        updated = updates.updated(roughness, maximum.point, maximum.covariance)
        return _RoughnessSearch(search.round + 1, jnp.where(is_last, roughness, updated), maximum)

    # The first round reads only the point. The other fields just need the right shapes.
    placeholder = Ascent(start, start[0], jnp.outer(start, start), jnp.array(False))
    first = _RoughnessSearch(jnp.int32(0), updates.initial, placeholder)
    last = jax.lax.while_loop(is_unfinished, next_round, first)

    retries = last.round - (_ROUNDS + 1)
    objective = only_if(has_maximum(last), objective)
    roughness = with_derivatives(_replay_search, (objective, retries), last.roughness)
    return roughness @ updates.membership, last.maximum, retries > 0


def _replay_search(inputs: tuple[Objective, Code], _: Roughness) -> Roughness:
    """Repeat the search for the roughness, in a form that has derivatives.

    Each round is differentiated, and not the fixed point: a curve that is nearly flat creeps toward
    an infinite roughness, and is still on its way when the rounds end.
    """
    objective, retries = inputs
    updates = _RoughnessUpdates(objective)

    def next_round(state: tuple[Roughness, Point], _: None) -> tuple[tuple[Roughness, Point], None]:
        roughness, start = state
        penalised = updates.penalised(roughness)
        detached = jax.lax.stop_gradient(penalised)
        maximum = detached.maximise(jax.lax.stop_gradient(start), _STEPS_PER_ROUND)
        final_gradient = jax.grad(detached)(maximum.point)
        point, covariance = with_derivatives(
            differentiable_maximum, (penalised, final_gradient), (maximum.point, maximum.covariance)
        )
        return (updates.updated(roughness, point, covariance), maximum.point), None

    last, _outputs = jax.lax.scan(next_round, (updates.initial, updates.start), length=_ROUNDS)
    roughness, _point = last
    for retry in range(_RETRIES):
        roughness = updates.stiffened(roughness, retry < retries)
    return roughness
