"""Maximum penalised likelihood, with Optax."""

from typing import Any, NamedTuple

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


class Optimum(NamedTuple):
    beta: Coefficients
    converged: Flag


def scale_by_information() -> Any:
    """An Optax transformation that turns the gradient of a loss into the Fisher-scoring step.

    Its `update` takes the keyword `information`, a positive definite matrix.
    """
    import optax

    def update(
        updates: PyTree, state: PyTree, params: PyTree = None, *, information: Array, **_: Any
    ) -> tuple[PyTree, PyTree]:
        return -solve_factored(cholesky(information), updates), state

    return optax.GradientTransformationExtraArgs(lambda _: optax.EmptyState(), update)


def fisher_scoring() -> Any:
    """The scoring step, halved until the loss falls. `update` takes `information`, and the
    `value`, `grad` and `value_fn` that Optax's line searches do; Optax passes `information` on to
    `value_fn`, which must accept it."""
    import optax

    search = optax.scale_by_backtracking_linesearch(20, slope_rtol=0.1, decrease_factor=0.5)
    return optax.chain(scale_by_information(), search)


def _score_once(block: Conditional, own: Float[Array, " k"]) -> tuple[Float[Array, " k"], Scalar]:
    """One predictor's new coefficients, and the gain that the step promised."""

    def loss(at: Float[Array, " k"], information: Array | None = None) -> Scalar:
        return jnp.nan_to_num(-block.log_density(at), nan=jnp.inf, posinf=jnp.inf)

    optimiser, (value, gradient) = fisher_scoring(), jax.value_and_grad(loss)(own)
    extra = {"information": block.metric(own), "value": value, "grad": gradient, "value_fn": loss}
    step, _ = optimiser.update(gradient, optimiser.init(own), own, **extra)
    return own + step, jnp.abs(step @ gradient)


def backfit(
    regression: PenalisedRegression,
    roughness: Roughness,
    start: Coefficients,
    tolerance: Numeric,
    sweeps: Numeric,
) -> Optimum:
    """Fisher scoring for each predictor in turn, until a sweep gains less than `tolerance`."""
    precisions = regression.precisions(roughness)

    def sweep(state: tuple[Coefficients, Scalar, Code]) -> tuple[Coefficients, Scalar, Code]:
        beta, gain = state[0], jnp.zeros_like(state[1])
        for which, part in enumerate(regression.slices):
            block = Conditional(regression, regression.predictors(beta), precisions, which)
            own, promised = _score_once(block, beta[part])
            beta, gain = beta.at[part].set(own), gain + promised
        return beta, gain, state[2] + 1

    first = start, jnp.array(jnp.inf, start.dtype), jnp.int32(0)
    beta, gain, _ = jax.lax.while_loop(lambda s: (s[1] > tolerance) & (s[2] < sweeps), sweep, first)
    return Optimum(beta, (gain <= tolerance) & jnp.isfinite(regression.log_likelihood(beta)))


def quasi_newton(
    regression: PenalisedRegression,
    roughness: Roughness,
    start: Coefficients,
    tolerance: Numeric,
    sweeps: Numeric,
) -> Optimum:
    """L-BFGS on all coefficients at once, in coordinates that make the start about spherical."""
    import optax

    precisions = regression.precisions(roughness)
    factor = cholesky(regression.full_information(start) + jnp.diag(precisions))
    stretch = solve_upper(factor.T, jnp.eye(len(start), dtype=start.dtype))

    def loss(at: Coefficients) -> Scalar:
        beta = start + stretch @ at
        return precisions @ regression.from_centre(beta) ** 2 / 2 - regression.log_likelihood(beta)

    optimiser = optax.lbfgs(
        linesearch=optax.scale_by_backtracking_linesearch(
            30, decrease_factor=0.5, increase_factor=1e9
        )
    )

    def step(state: PyTree) -> PyTree:
        at, memory, _, count = state
        value, gradient = jax.value_and_grad(loss)(at)
        move, memory = optimiser.update(
            gradient, memory, at, value=value, grad=gradient, value_fn=loss
        )
        return at + move, memory, gradient @ gradient, count + 1

    zero = jnp.zeros_like(start)
    first = zero, optimiser.init(zero), jnp.array(jnp.inf, start.dtype), jnp.int32(0)
    at, _, gain, _ = jax.lax.while_loop(
        lambda s: (s[2] > tolerance) & (s[3] < 3 * sweeps), step, first
    )
    return Optimum(start + stretch @ at, (gain <= tolerance) & jnp.isfinite(loss(at)))


def maximise_penalised(regression: PenalisedRegression, *arguments: Any) -> Optimum:
    return (backfit if regression.response.has_information else quasi_newton)(
        regression, *arguments
    )
