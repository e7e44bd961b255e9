"""Each smooth term's roughness by the marginal likelihood, with the updates of Wood and Fasiolo (2017)."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.extremes.sample import has_estimate
from jaxev.methods.objective import ITERATIONS, Objective, moved_with_data, status_at
from jaxev.models.roughness import likeliest_roughness
from jaxev.numerics.ascent import Ascent, Matrix
from jaxev.numerics.derivatives import only_if, with_derivatives
from jaxev.numerics.newton import Point
from jaxev.numerics.types import Code, Flag

Roughness = Float[Array, " blocks"]

# Roughness is updated this many times, after this many Newton steps each, within these factors.
_ROUNDS = 12
_STEPS_A_ROUND = 3
_RANGE = (1e-7, 1e4)
# A fit with no maximum is tried again this many times, each time this much stiffer.
_RETRIES = 4
_STIFFENING = 4


class _Updates:
    """The rules by which one sample's roughness moves.

    Attributes:
        member: 1 where a coefficient belongs to a block, with shape (blocks, p).
        initial: the roughness at which the penalty is half as curved as the likelihood.
        can_run_away: the blocks that shape the sizes of the extremes, when xi is estimated.
    """

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.start = objective.start()
        blocks = objective.model.smooth_blocks
        self.member = np.equal.outer(np.arange(max(blocks) + 1), blocks).astype(self.start.dtype)
        self.initial = self.member @ jnp.abs(jnp.diag(objective.expand(self.start).hessian)) / 2
        of_sizes = np.ones(len(self.start))
        of_sizes[objective.layout.slices().get("rate", slice(0))] = 0
        self.can_run_away = (self.member @ of_sizes > 0) & ("xi" in objective.layout.names)

    def penalised(self, roughness: Roughness) -> Objective:
        return replace(self.objective, precisions=roughness @ self.member)

    def updated(self, roughness: Roughness, point: Point, covariance: Matrix) -> Roughness:
        model = self.objective.model
        freedom = self.member.sum(1) - roughness * (self.member @ jnp.diag(covariance))
        squares = self.member @ point**2
        if model.shrinkage:
            rates = jnp.array(model.shrinkage, point.dtype) / model.curve_units(self.objective.data)
            moved = likeliest_roughness(roughness, freedom, squares, rates)
        else:
            factor = jnp.nan_to_num(freedom / (roughness * squares), nan=1).clip(0.1, 30)
            moved = roughness * jnp.where(freedom > 0, factor, 3)
        return jnp.clip(moved, _RANGE[0] * self.initial, _RANGE[1] * self.initial)

    def stiffened(self, roughness: Roughness, wanted: Flag) -> Roughness:
        """With few values the curves can bend an end point to the data, as xi falls to -1.

        They then have no maximum, and are stiffened until there is one.
        """
        stiffer = jnp.maximum(_STIFFENING * roughness, self.initial / 16)
        return jnp.where(wanted & self.can_run_away, stiffer, roughness)


class _Search(NamedTuple):
    round: Code
    roughness: Roughness
    top: Ascent


def choose_roughness(moving: Objective) -> tuple[Point, Ascent, Flag]:
    """Return the penalty's precisions, the maximum under them, and whether they were stiffened.

    The precisions have derivatives in the data, and the maximum has none.
    """
    updates = _Updates(jax.lax.stop_gradient(moving))
    start = updates.start

    def is_unsettled(search: _Search) -> Flag:
        failed = ~has_estimate(status_at(search.top, updates.objective.bounds))
        return search.round <= _ROUNDS + _RETRIES * (failed & updates.can_run_away.any())

    def next_round(search: _Search) -> _Search:
        is_last = search.round >= _ROUNDS
        is_retry = search.round > _ROUNDS
        roughness = updates.stiffened(search.roughness, is_retry)
        top = updates.penalised(roughness).maximise(
            jnp.where(is_retry, start, search.top.point),
            jnp.where(is_last, ITERATIONS, _STEPS_A_ROUND),
        )
        updated = updates.updated(roughness, top.point, top.covariance)
        return _Search(search.round + 1, jnp.where(is_last, roughness, updated), top)

    unknown = Ascent(start, start[0], jnp.outer(start, start), jnp.array(False))
    end = jax.lax.while_loop(
        is_unsettled, next_round, _Search(jnp.int32(0), updates.initial, unknown)
    )
    retries = end.round - (_ROUNDS + 1)
    moving = only_if(has_estimate(status_at(end.top, updates.objective.bounds)), moving)
    roughness = with_derivatives(_replayed, (moving, retries), end.roughness)
    return roughness @ updates.member, end.top, retries > 0


def _replayed(given: tuple[Objective, Code], _: Roughness) -> Roughness:
    """The same search in a form that has derivatives.

    Each round is differentiated, and not the fixed point: a curve that is nearly flat creeps toward
    an infinite roughness, and is still on its way when the rounds end.
    """
    objective, retries = given
    updates = _Updates(objective)

    def next_round(state: tuple[Roughness, Point], _: None) -> tuple[tuple[Roughness, Point], None]:
        roughness, start = state
        penalised = updates.penalised(roughness)
        held = jax.lax.stop_gradient(penalised)
        top = held.maximise(jax.lax.stop_gradient(start), _STEPS_A_ROUND)
        slope_left = jax.grad(held)(top.point)
        point, covariance = with_derivatives(
            moved_with_data, (penalised, slope_left), (top.point, top.covariance)
        )
        return (updates.updated(roughness, point, covariance), top.point), None

    first = updates.initial, updates.start
    roughness = jax.lax.scan(next_round, first, length=_ROUNDS)[0][0]
    for retry in range(_RETRIES):
        roughness = updates.stiffened(roughness, retry < retries)
    return roughness
