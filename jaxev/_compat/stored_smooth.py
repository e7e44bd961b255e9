"""A stored result of `fit_covariates` in format 1, as an `Estimate` of a `Regression`.

It kept its sizes in standard units, its threshold over spans of its own, and its rate only as a
table of cells. So the regression that stands for it has two bases that nothing else needs.
"""

from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev._compat.covariate_fit import CovariateFit, Curves, Threshold
from jaxev._compat.stored_bases import Rebuild, as_saved
from jaxev.estimates.core import Setup, hold
from jaxev.estimates.draws import MOST_DRAWS, WeightedDraws
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample
from jaxev.methods.backfit import Backfit, Refits
from jaxev.methods.mcmc.method import MCMC
from jaxev.methods.mcmc.smooth import SmoothChains
from jaxev.models.background import Background
from jaxev.models.regression import Regression
from jaxev.models.sectors import Cells
from jaxev.models.terms import Basis, Block, Constant, Spans, Values
from jaxev.numerics.precision import namespace, working_precision
from jaxev.numerics.types import Numeric

_Fitted = TypeVar("_Fitted", Curves, Threshold)


@dataclass(frozen=True)
class OverOwnSpans(Basis):
    """A basis that keeps the spans over which it was fitted."""

    basis: Basis
    spans: tuple[tuple[str, tuple[float, float]], ...]

    def periods(self) -> dict[str, float | None]:
        return self.basis.periods()

    def resolution(self) -> dict[str, int]:
        return self.basis.resolution()

    def blocks(self, values: Values, spans: Spans) -> list[Block]:
        return self.basis.blocks(values, dict(self.spans))


@dataclass(frozen=True)
class ByCell(Basis):
    """Columns that are looked up by cell of direction and season."""

    cell_periods: tuple[tuple[str, float], ...]
    table: tuple[tuple[float, ...], ...]

    def periods(self) -> dict[str, float | None]:
        return dict(self.cell_periods)

    def resolution(self) -> dict[str, int]:
        return {}

    def blocks(self, values: Values, spans: Spans) -> list[Block]:
        cell = Cells(dict(self.cell_periods)).index_of(values)
        return [Block("cells", namespace(cell).asarray(self.table)[cell], penalised=False)]


def _linear_quantiles(draws: Array, probabilities: Array) -> tuple[Array, Array]:
    return jnp.nanquantile(draws, probabilities, axis=0), jnp.isnan(draws).sum(0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _AsReleased(WeightedDraws):
    """The draws and the quantiles that the release took, so that a stored result's limits stay."""

    def thinned(self, most: int) -> Self:
        count = len(self.vector)
        kept = np.linspace(1, count, min(most, count, MOST_DRAWS)).astype(int) - 1
        return replace(self, vector=self.vector[kept])

    @classmethod
    def of(cls, chains: Array) -> Self:
        return cls(chains.reshape(-1, chains.shape[-1]), rank_rule=_linear_quantiles)


class StoredRefits(Refits):
    def weighted(self, estimate: Any) -> WeightedDraws:
        return _AsReleased.of(self.theta)


class StoredChains(SmoothChains):
    def weighted(self, estimate: Any) -> WeightedDraws:
        return _AsReleased.of(self.theta)


def _sizes_in_data_units(stored: Any, beta: Float[np.ndarray, "... p"]) -> Numeric:
    formula = stored.sizes.formula
    units, origins = [], []
    for name, block in formula.layout():
        in_logs = name in ("nu", "scale") and formula.response.link == "log"
        origin = np.log(stored.unit) if in_logs else stored.threshold.origin * (name == "loc")
        width = block.columns.shape[1]
        units += [1.0 if in_logs or name == "xi" else stored.unit] * width
        origins += [origin * (block.name == "intercept")] * width
    return beta * np.array(units) + np.array(origins)


def _rate(stored: Any) -> tuple[Basis, Float[np.ndarray, "1+draws k"], Float[np.ndarray, " cells"]]:
    """A basis for the log rate, its coefficients, and which cells have peaks at all."""
    cells = stored.cells
    count = len(stored.sizes.stacked)
    events = np.broadcast_to(1.0 if stored.events is None else stored.events, (count, cells.count))
    in_reach = events[0] > 0
    logs = np.log(np.where(in_reach, events * cells.count, 1))
    if not cells.periods:
        return Constant(), logs, 1.0 * in_reach
    scores, sizes, columns = np.linalg.svd(logs, full_matrices=False)
    rank = max(np.count_nonzero(sizes > 1e-10 * sizes[0]), 1)
    basis = ByCell(tuple(cells.periods.items()), tuple(map(tuple, columns[:rank].T.tolist())))
    return basis, np.column_stack([np.zeros(count), (scores * sizes)[:, :rank]]), 1.0 * in_reach


def with_bases(curves: _Fitted, rebuild: Rebuild) -> _Fitted:
    """Return a `Curves` or a `Threshold` with each of its bases rebuilt."""
    formula = curves.formula
    if formula is None:
        return curves
    bases = tuple(rebuild(basis) for basis in formula.bases)
    return curves._replace(formula=replace(formula, bases=bases))


def _with_saved_bases(stored: Any) -> tuple[Curves, Threshold]:
    """Return the sizes and the threshold with the bases that give the stored log-likelihood."""
    n = len(stored.values)

    def misfit(rebuild: Rebuild) -> float:
        sizes = with_bases(stored.sizes, rebuild)
        excess = stored.values - with_bases(stored.threshold, rebuild).at(stored.covariates, n)
        predictors = sizes.formula.predictors(sizes.estimate, stored.covariates, n)
        with working_precision() as precision:
            standard = precision.adopt((excess / stored.unit, predictors))
            log_density = np.asarray(sizes.formula.response.log_density(*standard))
        return abs(log_density.mean() - np.log(stored.unit) - stored.loglik / n)

    formulas = filter(None, (stored.sizes.formula, stored.threshold.formula))
    bases = [basis for formula in formulas for basis in formula.bases]
    rebuild = as_saved(bases, misfit, stored.sizes.estimate.dtype)
    return with_bases(stored.sizes, rebuild), with_bases(stored.threshold, rebuild)


def from_covariate_fit(stored: Any) -> CovariateFit:
    stored.sizes, stored.threshold = _with_saved_bases(stored)
    sizes, threshold = stored.sizes, stored.threshold
    formula = sizes.formula
    terms = dict(zip(formula.response.names, formula.bases, strict=True))
    vectors = _sizes_in_data_units(stored, sizes.stacked)
    bands = None if sizes.band_draws is None else _sizes_in_data_units(stored, sizes.band_draws)
    n = np.float64(len(stored.values))
    sample = Sample(stored.values, n, np.nan * n, np.nan * n, covariates=stored.covariates)
    quantile = None
    in_reach = np.ones(1)
    if stored.model == "gpd":
        terms["rate"], rates, in_reach = _rate(stored)
        vectors = np.hstack([vectors, rates])
        bands = None if bands is None else np.hstack([bands, rates[1:]])
        years = np.nan if stored.events is None else stored.years or n / stored.events[0].sum()
        sample = sample._replace(threshold=np.float64(threshold.origin), years=np.float64(years))
    if threshold.formula is not None:
        quantile = threshold.formula.response.probability
        terms["threshold"] = OverOwnSpans(threshold.formula.bases[0], threshold.formula.spans)
        sample = sample._replace(context=threshold.unit * threshold.beta)
    model: Any = Regression(stored.model, quantile=quantile, link=formula.response.link, **terms)
    model, kernel, sample = model.with_spans(dict(formula.spans)).bind(
        sample.in_order(), 1, Background()
    )
    sample = sample._replace(context=sample.context._replace(in_season=in_reach))
    chains = vectors[1:].reshape(*sizes.draws.shape[:2], -1)
    method: Any = Backfit(resamples=chains.shape[1])
    if stored.method == "mle":
        failures = np.int32(sizes.failures)
        draws: Any = StoredRefits(chains, None, sizes.roughness[0, 0], failures, bands)
    else:
        method = MCMC(stored.method, chains.shape[1], chains=len(chains), sample_roughness=True)
        draws = StoredChains(chains, sizes.diagnostics, sizes.roughness)
    own = vectors[0], np.float64(stored.loglik), np.int32(stored.status), sample, None, draws
    view = CovariateFit(
        Estimate(*own, hold(Setup(model, kernel, method), ()), kernel._layout(sample))
    )
    kept = ("values", "covariates", "years", "missing", "loglik", "unit", "threshold", "events")
    vars(view).update({name: getattr(stored, name) for name in kept})
    return view
