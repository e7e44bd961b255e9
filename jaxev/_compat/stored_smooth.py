"""A stored result of `fit_covariates` in format 1, as an `Estimate` of a `Regression`.

It kept its sizes in standard units, its threshold over spans of its own, and its rate only as a
table of cells. So the regression that stands for it has two bases that nothing else needs.
"""

from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev._compat.covariate_fit import CovariateFit
from jaxev._compat.curves import Curves, Threshold
from jaxev._compat.stored_bases import Rebuild, as_saved
from jaxev.estimates.core import Setup, hold
from jaxev.estimates.draws import MOST_DRAWS, Draws, WeightedDraws
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample
from jaxev.methods.backfit import Backfit, Refits
from jaxev.methods.base import Method
from jaxev.methods.mcmc.method import MCMC
from jaxev.methods.mcmc.smooth import SmoothChains
from jaxev.models.background import Background
from jaxev.models.regression import Regression
from jaxev.models.sectors import Cells
from jaxev.models.terms import Basis, ColumnBlock, Constant, Spans, Values
from jaxev.numerics.precision import namespace, working_precision

_Fitted = TypeVar("_Fitted", Curves, Threshold)

# The view gives these as they were stored, and does not derive them from its estimate.
_STORED_ATTRIBUTES = (
    "values",
    "covariates",
    "years",
    "missing",
    "loglik",
    "unit",
    "threshold",
    "events",
)


@dataclass(frozen=True)
class OverOwnSpans(Basis):
    """A basis that keeps the spans over which it was fitted."""

    basis: Basis
    spans: tuple[tuple[str, tuple[float, float]], ...]

    def periods(self) -> dict[str, float | None]:
        return self.basis.periods()

    def resolution(self) -> dict[str, int]:
        return self.basis.resolution()

    def blocks(self, values: Values, spans: Spans) -> list[ColumnBlock]:
        return self.basis.blocks(values, dict(self.spans))


@dataclass(frozen=True)
class ByCell(Basis):
    """Columns that are looked up by cell of direction and season, with a row for each."""

    cell_periods: tuple[tuple[str, float], ...]
    table: tuple[tuple[float, ...], ...]

    def periods(self) -> dict[str, float | None]:
        return dict(self.cell_periods)

    def resolution(self) -> dict[str, int]:
        return {}

    def blocks(self, values: Values, spans: Spans) -> list[ColumnBlock]:
        cell = Cells(dict(self.cell_periods)).index_of(values)
        return [ColumnBlock("cells", namespace(cell).asarray(self.table)[cell], penalised=False)]


def _linear_quantiles(draws: Array, probabilities: Array) -> tuple[Array, Array]:
    """Return linearly interpolated quantiles, and the number of draws that are NaN."""
    return jnp.nanquantile(draws, probabilities, axis=0), jnp.isnan(draws).sum(0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _AsReleased(WeightedDraws):
    """The draws and the quantiles that the release took, so that a stored result's limits stay."""

    def thinned(self, most: int) -> Self:
        count = len(self.vector)
        indices = np.linspace(1, count, min(most, count, MOST_DRAWS)).astype(int) - 1
        return replace(self, vector=self.vector[indices])

    @classmethod
    def of(cls, chains: Array) -> Self:
        return cls(chains.reshape(-1, chains.shape[-1]), rank_rule=_linear_quantiles)


class StoredRefits(Refits):
    """The bootstrap refits of a stored result, summarised as the release did."""

    def weighted(self, estimate: Any) -> WeightedDraws:
        return _AsReleased.of(self.theta)


class StoredChains(SmoothChains):
    """The chains of a stored result, summarised as the release did."""

    def weighted(self, estimate: Any) -> WeightedDraws:
        return _AsReleased.of(self.theta)


def _sizes_in_data_units(
    stored: SimpleNamespace, beta: Float[np.ndarray, "... p"]
) -> Float[np.ndarray, "... p"]:
    """Convert coefficients for the standardised sizes to coefficients for the data."""
    factors = []
    offsets = []
    for parameter, block in stored.sizes.formula.layout():
        factor, offset = _parameter_units(stored, parameter)
        if block.name != "intercept":
            offset = 0.0
        width = block.columns.shape[1]
        factors.extend([factor] * width)
        offsets.extend([offset] * width)
    return beta * np.array(factors) + np.array(offsets)


def _parameter_units(stored: SimpleNamespace, parameter: str) -> tuple[float, float]:
    """Return the factor and the offset that take a parameter's predictor to the data's units."""
    if parameter == "xi":
        return 1.0, 0.0
    if parameter == "loc":
        return stored.unit, stored.threshold.origin
    if parameter in ("nu", "scale") and stored.sizes.formula.response.link == "log":
        return 1.0, np.log(stored.unit)
    return stored.unit, 0.0


class _RateTerm(NamedTuple):
    """The stored table of rates, as a term of a regression for the log rate.

    Attributes:
        basis: The term's basis.
        coefficients: Those of the estimate, and then of each draw.
        in_season: 1 for a cell that has any peaks, and 0 for one that has none.
    """

    basis: Basis
    coefficients: Float[np.ndarray, "1+draws k"]
    in_season: Float[np.ndarray, " cells"]


def _rate_term(stored: SimpleNamespace) -> _RateTerm:
    cells = stored.cells
    row_count = len(stored.sizes.stacked)
    events = 1.0 if stored.events is None else stored.events
    events = np.broadcast_to(events, (row_count, cells.count))
    has_peaks = events[0] > 0
    in_season = has_peaks.astype(np.float64)
    log_rates = np.log(np.where(has_peaks, events * cells.count, 1))
    if not cells.periods:
        return _RateTerm(Constant(), log_rates, in_season)

    # The rates came from a basis of a few columns, and the SVD recovers the space that it spans.
    left, singular_values, right = np.linalg.svd(log_rates, full_matrices=False)
    rank = max(np.count_nonzero(singular_values > 1e-10 * singular_values[0]), 1)
    table = tuple(tuple(row) for row in right[:rank].T.tolist())
    intercepts = np.zeros(row_count)
    coefficients = np.column_stack([intercepts, (left * singular_values)[:, :rank]])
    return _RateTerm(ByCell(tuple(cells.periods.items()), table), coefficients, in_season)


def with_bases(curves: _Fitted, rebuild: Rebuild) -> _Fitted:
    """Return a `Curves` or a `Threshold` with each of its bases rebuilt."""
    formula = curves.formula
    if formula is None:
        return curves
    bases = tuple(rebuild(basis) for basis in formula.bases)
    return curves._replace(formula=replace(formula, bases=bases))


def _with_saved_bases(stored: SimpleNamespace) -> tuple[Curves, Threshold]:
    """Return the sizes and the threshold with the bases that give the stored log-likelihood."""
    n = len(stored.values)

    def misfit(rebuild: Rebuild) -> float:
        sizes = with_bases(stored.sizes, rebuild)
        excess = stored.values - with_bases(stored.threshold, rebuild).at(stored.covariates, n)
        predictors = sizes.formula.predictors(sizes.estimate, stored.covariates, n)
        with working_precision() as precision:
            standard = precision.adopt((excess / stored.unit, predictors))
            log_density = np.asarray(sizes.formula.response.log_density(*standard))
        mean_loglik = log_density.mean() - np.log(stored.unit)
        return abs(mean_loglik - stored.loglik / n)

    bases = list(stored.sizes.formula.bases)
    if stored.threshold.formula is not None:
        bases.extend(stored.threshold.formula.bases)
    rebuild = as_saved(bases, misfit, stored.sizes.estimate.dtype)
    return with_bases(stored.sizes, rebuild), with_bases(stored.threshold, rebuild)


def from_covariate_fit(stored: SimpleNamespace) -> CovariateFit:
    """Rebuild a `CovariateFit` from the fields that format 1 stored."""
    stored.sizes, stored.threshold = _with_saved_bases(stored)
    sizes = stored.sizes
    vectors = _sizes_in_data_units(stored, sizes.stacked)
    band_vectors = None
    if sizes.band_draws is not None:
        band_vectors = _sizes_in_data_units(stored, sizes.band_draws)

    rate = None
    in_season = np.ones(1)
    if stored.model == "gpd":
        rate = _rate_term(stored)
        in_season = rate.in_season
        vectors = np.hstack([vectors, rate.coefficients])
        if band_vectors is not None:
            band_vectors = np.hstack([band_vectors, rate.coefficients[1:]])

    regression: Any = _regression(stored, rate)
    model, kernel, sample = regression.bind(_sample(stored), 1, Background())
    sample = sample._replace(context=sample.context._replace(in_season=in_season))
    chains = vectors[1:].reshape(*sizes.draws.shape[:2], -1)
    method, draws = _method_and_draws(stored, chains, band_vectors)
    estimate = Estimate(
        vector=vectors[0],
        loglik=np.float64(stored.loglik),
        status=np.int32(stored.status),
        sample=sample,
        curvature=None,
        posterior=draws,
        held_setup=hold(Setup(model, kernel, method), ()),
        layout=kernel._layout(sample),
    )
    view = CovariateFit(estimate)
    vars(view).update({name: getattr(stored, name) for name in _STORED_ATTRIBUTES})
    return view


def _regression(stored: SimpleNamespace, rate: _RateTerm | None) -> Regression:
    """Return the one model that joins the stored sizes, rate and threshold."""
    formula = stored.sizes.formula
    terms = dict(zip(formula.response.names, formula.bases, strict=True))
    if rate is not None:
        terms["rate"] = rate.basis
    quantile = None
    threshold_formula = stored.threshold.formula
    if threshold_formula is not None:
        quantile = threshold_formula.response.probability
        terms["threshold"] = OverOwnSpans(threshold_formula.bases[0], threshold_formula.spans)
    model = Regression(stored.model, quantile=quantile, link=formula.response.link, **terms)
    return model.with_spans(dict(formula.spans))


def _sample(stored: SimpleNamespace) -> Sample:
    """Return the stored extremes in rising order, with any threshold curve as their context."""
    n = np.float64(len(stored.values))
    unknown = np.float64(np.nan)
    sample = Sample(
        stored.values, n, threshold=unknown, years=unknown, covariates=stored.covariates
    )
    threshold = stored.threshold
    if stored.model == "gpd":
        sample = sample._replace(threshold=np.float64(threshold.origin))
        if stored.events is not None:
            years = stored.years or n / stored.events[0].sum()
            sample = sample._replace(years=np.float64(years))
    if threshold.formula is not None:
        sample = sample._replace(context=threshold.unit * threshold.beta)
    return sample.in_order()


def _method_and_draws(
    stored: SimpleNamespace,
    chains: Float[np.ndarray, "chains draws p"],
    band_vectors: Float[np.ndarray, "draws p"] | None,
) -> tuple[Method, Draws]:
    sizes = stored.sizes
    chain_count, draw_count, _ = chains.shape
    if stored.method == "mle":
        refits = StoredRefits(
            theta=chains,
            diagnostics=None,
            roughness=sizes.roughness[0, 0],
            failures=np.int32(sizes.failures),
            band_theta=band_vectors,
        )
        return Backfit(resamples=draw_count), refits
    method = MCMC(stored.method, draw_count, chains=chain_count, sample_roughness=True)
    return method, StoredChains(chains, sizes.diagnostics, sizes.roughness)
