"""Names that the first release's modules had for smooth fits, as calls of the engine."""

from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxev._compat.covariate_fit import CovariateFit
from jaxev.distributions import Family
from jaxev.methods.mcmc.driver import Run
from jaxev.methods.mcmc.smooth import sample_part
from jaxev.methods.penalised.cross_validation import cross_validate, fit_at
from jaxev.methods.penalised.parts import build_part
from jaxev.methods.penalised.problem import PenalisedRegression
from jaxev.methods.penalised.refits import random_refits
from jaxev.models import formula
from jaxev.models.background import span_of
from jaxev.models.climate import Climate
from jaxev.numerics.roots import solve_decreasing
from jaxev.numerics.types import Numeric, Scalar

# Of the gamma prior that the roughness had in the first release.
PRIOR_SHAPE = PRIOR_RATE = 1e-3


class Formula(formula.Formula):
    @classmethod
    def of(cls, response: Any, bases: Any, values: Any) -> "Formula":
        return cls(response, tuple(bases), tuple((name, span_of(x)) for name, x in values.items()))

    def regression(self, y: Numeric, values: Any) -> PenalisedRegression:
        y = jnp.asarray(y)
        columns = [jnp.asarray(matrix.T, y.dtype) for matrix in self.matrices(values, len(y))]
        model: Any = SimpleNamespace(
            blocks=self.block_numbers(), resolutions=self.resolutions(), shrinkage=self.shrinkage()
        )
        rows = y, jnp.ones_like(y)
        scalings = [(1, 0)] * len(columns)
        return build_part(model, self.response, 0, rows, columns, values, scalings).regression


class Penalised(NamedTuple):
    beta: Numeric
    roughness: Numeric
    converged: bool


class Draws(NamedTuple):
    beta: Numeric
    roughness: Numeric
    diagnostics: Any


class Outlook(NamedTuple):
    fit: CovariateFit
    sectors: Any
    at: Any

    def return_levels(self, periods: Numeric, level: float) -> Any:
        return self.fit.return_levels(periods, self.sectors, level, self.at)

    def maximum_cdfs(self, x: Numeric, years: float) -> Numeric:
        return self.fit.maximum_cdf(x, years, self.sectors, self.at, draws=True)

    def maximum_quantile(self, p: float, years: Numeric) -> Numeric:
        return self.fit.maximum_quantile(p, years, self.sectors, self.at)


def _key(rng: np.random.Generator) -> Array:
    return jax.random.key(int(rng.integers(2**31)))


def fit_penalised(regression: PenalisedRegression, roughness: Any, rng: Any) -> Penalised:
    roughness = cross_validate(regression, _key(rng)) if roughness is None else roughness
    top = fit_at(regression, roughness)
    return Penalised(top.beta, roughness, bool(top.converged))


def bootstrap(regression: PenalisedRegression, fit: Penalised, resamples: int, rng: Any) -> Any:
    return random_refits(regression, fit.beta, fit.roughness, resamples, _key(rng), chosen=False)


def sample_regression(
    method: str, chains: int, run: Run, extensions: int, regression: PenalisedRegression, rng: Any
) -> Draws:
    run = Run(run.warmup * run.thin, run.draws, run.thin, extensions)
    states, diagnostics = sample_part(regression, method, chains, run, _key(rng))
    return Draws(states.beta, states.roughness, diagnostics)


def return_level(family: Family, climate: Climate, share: Array, period: Scalar) -> Scalar:
    wanted = 1 / period if family.uses_threshold else -jnp.log1p(-1 / period)
    return solve_decreasing(
        lambda x: jnp.log(climate.hazard(family, x) @ share / wanted), *climate.typical(share)
    )


def maximum_quantile(
    family: Family, share: Array, years: Scalar, p: Scalar, climate: Climate
) -> Scalar:
    def shortfall(x: Scalar) -> Scalar:
        exceeded = -jnp.expm1(-years * climate.hazard(family, x) @ share).mean()
        return jnp.log(jnp.log1p(-exceeded) / jnp.log(p))

    return solve_decreasing(shortfall, *climate.typical(share))


def maximum_cdfs(family: Family, climate: Climate, shares: Array, years: Scalar, x: Array) -> Array:
    return jnp.exp(-years * shares @ jax.vmap(lambda at: climate.hazard(family, at))(x).T)
