"""Names that the first release's modules had for smooth fits, as calls of the engine."""

from collections.abc import Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxev._compat.covariate_fit import CovariateFit
from jaxev.distributions import Family
from jaxev.estimates.diagnostics import Diagnostics
from jaxev.estimates.varying import Sectors
from jaxev.intervals.sectors import SectorLevels
from jaxev.methods.mcmc.driver import Run
from jaxev.methods.mcmc.smooth import sample_part
from jaxev.methods.penalised.cross_validation import cross_validate, fit_at
from jaxev.methods.penalised.parts import build_part
from jaxev.methods.penalised.problem import PenalisedRegression
from jaxev.methods.penalised.refits import random_refits
from jaxev.methods.penalised.scoring import Optimum
from jaxev.models import formula
from jaxev.models.background import span_of
from jaxev.models.base import At
from jaxev.models.climate import Climate
from jaxev.models.responses import Response
from jaxev.models.terms import Basis, Values
from jaxev.numerics.roots import solve_decreasing
from jaxev.numerics.types import Numeric, Scalar

# Of the gamma prior that the roughness had in the first release.
PRIOR_SHAPE = 1e-3
PRIOR_RATE = 1e-3


class Formula(formula.Formula):
    """A `Formula` with the two methods that it was released with."""

    @classmethod
    def of(cls, response: Response, bases: Sequence[Basis], values: Values) -> "Formula":
        """Build a formula over the spans of these values of the covariates."""
        spans = tuple((name, span_of(column)) for name, column in values.items())
        return cls(response, tuple(bases), spans)

    def regression(self, y: Numeric, values: dict[str, Numeric]) -> PenalisedRegression:
        """Return the regression of `y` on the covariates, with equal weights and no rescaling."""
        y = jnp.asarray(y)
        columns = [jnp.asarray(matrix.T, y.dtype) for matrix in self.matrices(values, len(y))]
        # `build_part` reads only these attributes of a model.
        model: Any = SimpleNamespace(
            blocks=self.block_numbers(), resolutions=self.resolutions(), shrinkage=self.shrinkage()
        )
        weights = jnp.ones_like(y)
        scalings = [(1, 0)] * len(columns)
        part = build_part(model, self.response, 0, (y, weights), columns, values, scalings)
        return part.regression


class Penalised(NamedTuple):
    """The coefficients of a penalised fit, and the roughness at which they were found."""

    beta: Numeric
    roughness: Numeric
    converged: bool


class CoefficientDraws(NamedTuple):
    """A sampler's draws of the coefficients and of the roughness."""

    beta: Numeric
    roughness: Numeric
    diagnostics: Diagnostics


Draws = CoefficientDraws


class Outlook(NamedTuple):
    """A fit with its sectors and covariate values chosen. Its methods call those of the fit."""

    fit: CovariateFit
    sectors: Sectors
    at: At

    def return_levels(self, periods: Numeric, level: float) -> SectorLevels:
        return self.fit.return_levels(periods, self.sectors, level, self.at)

    def maximum_cdfs(self, x: Numeric, years: float) -> Numeric:
        return self.fit.maximum_cdf(x, years, self.sectors, self.at, draws=True)

    def maximum_quantile(self, p: float, years: Numeric) -> Numeric:
        return self.fit.maximum_quantile(p, years, self.sectors, self.at)


def _key(rng: np.random.Generator) -> Array:
    return jax.random.key(int(rng.integers(2**31)))


def fit_penalised(
    regression: PenalisedRegression, roughness: Numeric | None, rng: np.random.Generator
) -> Penalised:
    """Maximise the penalised likelihood. A roughness of None is chosen by cross-validation."""
    if roughness is None:
        roughness = cross_validate(regression, _key(rng))
    optimum = fit_at(regression, roughness)
    return Penalised(optimum.beta, roughness, bool(optimum.converged))


def bootstrap(
    regression: PenalisedRegression, fit: Penalised, resamples: int, rng: np.random.Generator
) -> Optimum:
    """Return bootstrap refits, with the roughness held at that of the fit."""
    return random_refits(regression, fit.beta, fit.roughness, resamples, _key(rng), chosen=False)


def sample_regression(
    method: str,
    chains: int,
    run: Run,
    extensions: int,
    regression: PenalisedRegression,
    rng: np.random.Generator,
) -> CoefficientDraws:
    """Draw the coefficients and the roughness. Each step of warm-up is `run.thin` sweeps."""
    run = Run(warmup=run.warmup * run.thin, draws=run.draws, thin=run.thin, extensions=extensions)
    states, diagnostics = sample_part(regression, method, chains, run, _key(rng))
    return CoefficientDraws(states.beta, states.roughness, diagnostics)


def return_level(family: Family, climate: Climate, share: Array, period: Scalar) -> Scalar:
    """Return the level exceeded once in the period, in a sector with this share of each cell."""
    target_hazard = 1 / period if family.uses_threshold else -jnp.log1p(-1 / period)

    def log_hazard_ratio(level: Scalar) -> Scalar:
        return jnp.log(climate.hazard(family, level) @ share / target_hazard)

    return solve_decreasing(log_hazard_ratio, *climate.typical(share))


def maximum_quantile(
    family: Family, share: Array, years: Scalar, p: Scalar, climate: Climate
) -> Scalar:
    """Return a quantile of a sector's maximum in `years`, averaged over the climate's draws."""

    def log_hazard_ratio(level: Scalar) -> Scalar:
        exceedance_probability = -jnp.expm1(-years * climate.hazard(family, level) @ share).mean()
        return jnp.log(jnp.log1p(-exceedance_probability) / jnp.log(p))

    return solve_decreasing(log_hazard_ratio, *climate.typical(share))


def maximum_cdfs(family: Family, climate: Climate, shares: Array, years: Scalar, x: Array) -> Array:
    """Return the cdf of each sector's maximum in `years`, with shape (sectors, x)."""
    hazards = jax.vmap(partial(climate.hazard, family))(x)
    return jnp.exp(-years * shares @ hazards.T)
