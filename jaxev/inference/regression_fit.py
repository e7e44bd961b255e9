"""One sample's fitted `Regression`, as a `CovariateFit`: curves, residuals, sectors and their plots."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxev.distributions import Family
from jaxev.inference.model_fit import ModelFit
from jaxev.inference.smooth.result import CovariateFit, Curves, Threshold
from jaxev.models.background import nodes_over
from jaxev.models.climate import Climate
from jaxev.models.process import Place
from jaxev.models.terms import Values
from jaxev.numerics.precision import working_precision
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric

_DRAWS, _STAND_INS = 1000, 45


@jax.jit
def _climates(model: Any, params: Any, data: Any, points: Any) -> Climate:
    return jax.vmap(lambda one: model.climate(one, data, points))(params)


def _normal_draws(fit: ModelFit, seed: int) -> Float[np.ndarray, "1 draws p"]:
    top = fit.optimum
    spread = np.sqrt(np.diag(top.covariance))
    safe = np.where(spread > 0, spread, 1)
    sizes, axes = np.linalg.eigh(top.covariance / np.outer(safe, safe))
    noise = np.random.default_rng(seed).standard_normal((1, _DRAWS, len(spread)))
    return top.theta + spread * ((noise * np.sqrt(sizes.clip(0))) @ axes.T)


@dataclass(frozen=True, eq=False, repr=False)
class RegressionFit(CovariateFit):
    """Its draws are the sampler's, or after ML those of the normal approximation."""

    estimate: ModelFit

    @classmethod
    def of(cls, fit: ModelFit, missing: int = 0, seed: int = 0) -> "RegressionFit":
        model: Any = fit.definition
        sample, n, top = fit.sample, int(fit.n), fit.optimum
        draws = _normal_draws(fit, seed) if fit.posterior is None else fit.posterior.theta
        blocks = np.array(model.formula.block_numbers())
        roughness = np.array([top.precisions[blocks == i][0] for i in range(blocks.max() + 1)])
        roughness = np.broadcast_to(roughness, (*draws.shape[:2], len(roughness)))
        moves = model.quantile is not None or sample.context.drift.any()
        return cls(
            fit.model,
            fit.method,
            fit.sign * (sample.values + sample.context.drift @ sample.covariates.drift)[:n],
            {name: x[:n] for name, x in sample.covariates.values.items()},
            Threshold(
                model.threshold_formula if moves else None,
                sample.context.threshold,
                float(np.nan_to_num(sample.threshold)),
                1.0,
            ),
            1.0,
            Curves(model.formula, top.theta, draws, roughness, bool(fit.ok), fit.diagnostics, 0),
            model.cells,
            np.ones(1) if fit.uses_threshold else None,
            float(fit.years) if fit.uses_threshold else None,
            missing,
            float(fit.loglik),
            Status(int(fit.status)),
            fit,
        )

    @property
    def family(self) -> Family:
        assert self.estimate.family is not None
        return self.estimate.family

    @property
    def sign(self) -> int:
        return self.estimate.sign

    def coefficients(self, draws: bool = False) -> dict[str, Numeric]:
        fit = self.estimate
        beta = self.sizes.draws if draws else self.sizes.estimate
        return fit.definition.summary(fit.layout.split(beta), fit.sample, fit.sign)

    def _at(self, beta: Numeric, values: Values) -> Climate:
        fit, rows = self.estimate, len(next(iter(values.values())))
        model: Any = fit.definition
        with working_precision():
            found = _climates(
                fit.kernel,
                fit.layout.split(np.atleast_2d(beta)),
                fit.sample,
                model.points(values, (rows,)),
            )
        return jax.tree.map(lambda x: np.array(x).reshape(np.shape(beta)[:-1] + x.shape[1:]), found)

    def _theta(self, beta: Numeric, values: Values) -> Float[np.ndarray, "*draws rows 3"]:
        return np.asarray(self._at(beta, values).theta)

    def _climate(self, used: np.ndarray, values: Values, nodes: int) -> Climate:
        found = self._at(self.sizes.stacked[used], values)
        open_cells = np.repeat(self.estimate.sample.context.in_season, nodes)
        return found._replace(events=found.events * open_cells / len(open_cells))

    def _ranging(self) -> dict[str, np.ndarray]:
        """The rate varies, so the extremes' own covariates are no fair sample of the record's."""
        model: Any = self.estimate.definition
        so_far = np.cumsum(self.estimate.sample.context.marginal)
        picks = np.searchsorted(so_far, (np.arange(_STAND_INS) + 0.5) / _STAND_INS)
        return {
            name: x[picks] for name, x in nodes_over(model.lines, bool(self.cells.periods)).items()
        }

    def describe(self) -> str:
        return self.estimate.describe()


def parameters_at(
    layout: Any, data: Any, top: Any, model: Any, _: Numeric, places: tuple[Place, Any]
) -> Numeric:
    """A question for `ModelFit.ask`: the parameters at one place, as means over its extremes."""
    place = jax.tree.map(lambda x: x[0], places[0])
    climate = model.climate(layout.split(top.theta), data, place.points)
    weights = model.weights(data, place) * climate.events
    return weights @ climate.theta / weights.sum()
