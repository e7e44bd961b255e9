"""Maximum penalised likelihood, with Optax."""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.methods.penalised.problem import (
    Coefficients,
    Conditional,
    PenalisedRegression,
    Roughness,
)
from jaxev.numerics.cholesky import cholesky, solve_factored, solve_upper
from jaxev.numerics.types import Code, Flag, Numeric, PyTree, Scalar

if TYPE_CHECKING:
    import optax

# L-BFGS may take this many steps for each sweep that back-fitting is allowed.
_STEPS_PER_SWEEP = 3


class Optimum(NamedTuple):
    """The coefficients at which a search ended, and whether it met its tolerance there."""

    beta: Coefficients
    converged: Flag


def scale_by_information() -> "optax.GradientTransformationExtraArgs":
    """Return an Optax transformation that turns the gradient of a loss into the Fisher-scoring step.

    Its `update` takes the keyword `information`, a positive definite matrix.
    """
    import optax

    def init(params: PyTree) -> PyTree:
        return optax.EmptyState()

    def update(
        updates: PyTree, state: PyTree, params: PyTree = None, *, information: Array, **_: object
    ) -> tuple[PyTree, PyTree]:
        return -solve_factored(cholesky(information), updates), state

    return optax.GradientTransformationExtraArgs(init, update)


def fisher_scoring() -> "optax.GradientTransformationExtraArgs":
    """Return an Optax optimiser whose step is -information^-1 gradient, halved until the loss falls.

    Its `update` takes `information`, a positive definite (p, p) matrix, and the `value`, `grad` and
    `value_fn` that Optax's line searches do. Optax passes `information` on to `value_fn`, which
    must accept it.

    Example:
        >>> def loss(x, information=None):
        ...     return ((x - 3) ** 2).sum() / 2
        >>> optimiser = fisher_scoring()
        >>> x = jnp.zeros(1)
        >>> value, grad = jax.value_and_grad(loss)(x)
        >>> extras = {"information": jnp.eye(1), "value": value, "grad": grad, "value_fn": loss}
        >>> step, state = optimiser.update(grad, optimiser.init(x), x, **extras)
        >>> step.tolist()
        [3.0]
    """
    import optax

    search = optax.scale_by_backtracking_linesearch(20, slope_rtol=0.1, decrease_factor=0.5)
    return optax.chain(scale_by_information(), search)


def _scoring_step(
    conditional: Conditional, beta: Float[Array, " k"]
) -> tuple[Float[Array, " k"], Scalar]:
    """Return one predictor's new coefficients, and the step's gain to first order."""

    def loss(beta: Float[Array, " k"], information: Array | None = None) -> Scalar:
        return jnp.nan_to_num(-conditional.log_density(beta), nan=jnp.inf, posinf=jnp.inf)

    optimiser = fisher_scoring()
    value, gradient = jax.value_and_grad(loss)(beta)
    step, _ = optimiser.update(
        gradient,
        optimiser.init(beta),
        beta,
        information=conditional.metric(beta),
        value=value,
        grad=gradient,
        value_fn=loss,
    )
    return beta + step, jnp.abs(step @ gradient)


class _BackfitState(NamedTuple):
    beta: Coefficients
    gain: Scalar
    sweeps: Code


def backfit(
    regression: PenalisedRegression,
    roughness: Roughness,
    start: Coefficients,
    tolerance: Numeric,
    sweeps: Numeric,
) -> Optimum:
    """Do Fisher scoring for each predictor in turn, until a sweep gains less than `tolerance`."""
    precisions = regression.precisions(roughness)

    def is_unfinished(state: _BackfitState) -> Flag:
        return (state.gain > tolerance) & (state.sweeps < sweeps)

    def sweep(state: _BackfitState) -> _BackfitState:
        beta = state.beta
        total_gain = jnp.zeros_like(state.gain)
        for index, part in enumerate(regression.slices):
            conditional = Conditional(regression, regression.predictors(beta), precisions, index)
            coefficients, gain = _scoring_step(conditional, beta[part])
            beta = beta.at[part].set(coefficients)
            total_gain += gain
        return _BackfitState(beta, total_gain, state.sweeps + 1)

    first = _BackfitState(start, jnp.array(jnp.inf, start.dtype), jnp.int32(0))
    last = jax.lax.while_loop(is_unfinished, sweep, first)
    converged = (last.gain <= tolerance) & jnp.isfinite(regression.log_likelihood(last.beta))
    return Optimum(last.beta, converged)


class _QuasiNewtonState(NamedTuple):
    position: Coefficients
    optimiser_state: PyTree
    squared_gradient: Scalar
    steps: Code


def quasi_newton(
    regression: PenalisedRegression,
    roughness: Roughness,
    start: Coefficients,
    tolerance: Numeric,
    sweeps: Numeric,
) -> Optimum:
    """Do L-BFGS on all coefficients at once, in coordinates that the start's information whitens.

    There the squared gradient is about twice the gain that is left, and is held to `tolerance`.
    """
    import optax

    precisions = regression.precisions(roughness)
    factor = cholesky(regression.full_information(start) + jnp.diag(precisions))
    inverse_factor = solve_upper(factor.T, jnp.eye(len(start), dtype=start.dtype))

    def beta_at(position: Coefficients) -> Coefficients:
        return start + inverse_factor @ position

    def loss(position: Coefficients) -> Scalar:
        beta = beta_at(position)
        penalty = precisions @ regression.from_centre(beta) ** 2 / 2
        return penalty - regression.log_likelihood(beta)

    search = optax.scale_by_backtracking_linesearch(30, decrease_factor=0.5, increase_factor=1e9)
    optimiser = optax.lbfgs(linesearch=search)

    def is_unfinished(state: _QuasiNewtonState) -> Flag:
        return (state.squared_gradient > tolerance) & (state.steps < _STEPS_PER_SWEEP * sweeps)

    def step(state: _QuasiNewtonState) -> _QuasiNewtonState:
        position = state.position
        value, gradient = jax.value_and_grad(loss)(position)
        move, optimiser_state = optimiser.update(
            gradient, state.optimiser_state, position, value=value, grad=gradient, value_fn=loss
        )
        return _QuasiNewtonState(
            position + move, optimiser_state, gradient @ gradient, state.steps + 1
        )

    origin = jnp.zeros_like(start)
    infinity = jnp.array(jnp.inf, start.dtype)
    first = _QuasiNewtonState(origin, optimiser.init(origin), infinity, jnp.int32(0))
    last = jax.lax.while_loop(is_unfinished, step, first)
    converged = (last.squared_gradient <= tolerance) & jnp.isfinite(loss(last.position))
    return Optimum(beta_at(last.position), converged)


def maximise_penalised(
    regression: PenalisedRegression,
    roughness: Roughness,
    start: Coefficients,
    tolerance: Numeric,
    sweeps: Numeric,
) -> Optimum:
    """Maximise by `backfit` if the response has its own information, or else by `quasi_newton`."""
    search = backfit if regression.response.has_information else quasi_newton
    return search(regression, roughness, start, tolerance, sweeps)
