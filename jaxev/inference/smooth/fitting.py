"""`jaxev.fit_covariates`: the threshold, the sizes and the rate of extremes that vary."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxev.inference.samplers.chains import Run
from jaxev.inference.samplers.diagnostics import LEAST_ESS
from jaxev.inference.smooth.penalised import bootstrap, fit_penalised
from jaxev.inference.smooth.result import CovariateFit, Curves, Threshold
from jaxev.inference.smooth.sampling import sample_regression
from jaxev.inference.smooth.sweeps import SAMPLERS
from jaxev.models.covariates import Terms, choose_terms, periods_of, read_covariates, wrap
from jaxev.models.formula import Formula
from jaxev.models.predictors import Regression
from jaxev.models.responses import BlockMaxima, Counts, Excesses, Quantile
from jaxev.models.sectors import Cells
from jaxev.models.terms import Basis, Values
from jaxev.numerics.checks import MOST_REPEATS, require, require_choice, require_count
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.precision import as_key, as_numbers, working_precision
from jaxev.numerics.status import JaxevWarning, Status
from jaxev.numerics.types import Numeric

COVARIATE_METHODS = (*SAMPLERS, "mle")
DEFAULT_LOCAL_QUANTILE = 0.7
_LEAST_VALUES = 15


class _Effort(NamedTuple):
    method: str
    chains: int
    run: Run
    extensions: int
    resamples: int


def fit_covariates(
    values: Numeric,
    covariates: Mapping[str, Numeric],
    model: str = "gpd",
    terms: Terms = None,
    *,
    threshold: Numeric | None = None,
    quantile: float | None = None,
    years: float | None = None,
    rate: Callable[..., Numeric] | None = None,
    method: str = "hmc",
    link: str = "log",
    roughness: Numeric | None = None,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 300,
    thin: int | None = None,
    resamples: int = 200,
    seed: Numeric = 0,
    month_years: Numeric | None = None,
) -> CovariateFit:
    """Fit a GPD or a GEV whose parameters vary with covariates, to one sample.

    Args:
        values: independent storm peaks for "gpd", or yearly maxima for "gev".
        covariates: a value of each for every extreme. "direction" is in degrees, and "season" is
            the fraction of the year gone.
        terms: a basis, or one for each of "nu" (or "scale"), "xi", "threshold" and "rate" for a
            GPD, and of "loc", "scale" and "xi" for a GEV. A parameter left out is constant. By
            default, splines in direction and season and a line in anything else.
        threshold: a fixed threshold. Without one, it is the smooth `quantile` of the peaks, 0.7.
        rate: the exceedances a year, if known, as a function of the periodic covariates by name.
            Its mean over their periods is the total rate. By default it is estimated.
        method: "hmc", "nuts", "mmala" or "mh" for a posterior; or "mle" for penalised likelihood,
            with `roughness` from cross-validation unless given, and `resamples` bootstrap refits.
        link: "log" or "identity", for nu or the scale.
        thin: the sweeps between kept draws. Unless it is given, chains that mix poorly are run on,
            for up to thirteen times their first length.
        month_years: the years for which each month was observed, where outages make them differ.
    """
    require_choice("model with covariates", model, ("gpd", "gev"))
    require_choice("method with covariates", method, COVARIATE_METHODS)
    require_choice("link", link, ("log", "identity"))
    extensions = 2 if thin is None and draws * chains >= 2 * LEAST_ESS else 0
    thin = SAMPLERS[method].thin if thin is None and method != "mle" else thin or 1
    counts = {"chains": chains, "draws": draws, "warmup": warmup, "resamples": resamples}
    for name, count in counts.items():
        require_count(name, count, 2 if name == "chains" else 20, MOST_REPEATS)
    require_count("thin", thin, 1)
    _check_threshold(model, threshold, quantile, years, rate)
    y = np.asarray(as_numbers(values), np.float64)
    if y.ndim != 1:
        raise ValueError(f"values must be one sample, with shape (n,), not {y.shape}")
    require(y, lambda v: ~np.isinf(v), "values must be finite, or NaN where missing")
    x = read_covariates(covariates, len(y))
    bases = choose_terms(terms, list(x), peaks=model == "gpd")
    periods = periods_of(bases)
    present = ~np.isnan(y) if threshold is None else y > threshold
    y, x = y[present], wrap({name: v[present] for name, v in x.items()}, periods)
    known = _known_rows(y, x)
    y, x = y[known], {name: v[known] for name, v in x.items()}
    effort, key = (
        _Effort(method, chains, Run(warmup, draws, thin), extensions, resamples),
        as_key(seed),
    )
    with working_precision(values) as precision:
        keys = jax.random.split(key, 3)
        if model == "gev":
            level = Threshold(None, None, float(y.mean()), 1.0)
            response: Any = BlockMaxima(link)
        else:
            level = _fit_threshold(
                y, x, bases["threshold"], threshold, quantile, precision, keys[0]
            )
            over, response = y > level.at(x, len(y)), Excesses(link)
            y, x = y[over], {name: v[over] for name, v in x.items()}
        excess = y - level.at(x, len(y))
        _require_enough(excess, x)
        unit = float(np.abs(excess).mean())
        formula = Formula.of(response, [bases[name] for name in response.names], x)
        regression = precision.adopt(formula.regression(excess / unit, x))
        sizes = _estimate(formula, regression, effort, roughness, keys[1])
        loglik = float(jax.jit(Regression.log_likelihood)(regression, sizes.estimate)) - len(
            y
        ) * np.log(unit)
        cells, events, counted = Cells(periods if model == "gpd" else {}), None, None
        if rate is not None:
            events = np.broadcast_to(rate(**cells.centres), (1, cells.count)) / cells.count
        elif model == "gpd" and years is not None:
            counted, events = _fit_rate(
                cells, x, len(y), bases["rate"], effort, precision, keys[2], month_years
            )
            # Peaks with no covariate are shared out as those with one are.
            events = events / known.mean() / years
    troubled = [part for part in (sizes, counted) if part is not None and not part.converged]
    for part in troubled:
        part.warn()
    status = Status.NOT_CONVERGED if troubled else Status.OK
    return CovariateFit(
        model,
        method,
        y,
        x,
        level,
        unit,
        sizes,
        cells,
        events,
        years,
        int((~known).sum()),
        loglik,
        status,
    )


def _check_threshold(model: str, threshold: Any, quantile: Any, years: Any, rate: Any) -> None:
    if model == "gev" and any(x is not None for x in (threshold, quantile, years, rate)):
        raise ValueError(
            "gev is a model of yearly maxima, and takes no threshold, quantile, years or rate"
        )
    if threshold is not None and quantile is not None:
        raise ValueError("give a threshold or a quantile, not both")
    if threshold is not None and (np.ndim(threshold) or not np.isfinite(threshold)):
        raise ValueError(
            "threshold must be one finite number; for one that varies, give a quantile"
        )
    if quantile is not None and not 0 < quantile < 1:
        raise ValueError(f"quantile must be between 0 and 1, not {quantile}")
    if years is not None and not 0 < years < np.inf:
        raise ValueError(f"years must be positive and finite, not {years}")


def _known_rows(y: np.ndarray, x: Values) -> np.ndarray:
    known = np.isnan(list(x.values())).sum(0) == 0
    if not known.all():
        lacking = " or ".join(name for name, v in x.items() if np.isnan(v).any())
        warnings.warn(
            f"{(~known).sum()} of {len(y)} extremes have no {lacking} (the largest is "
            f"{y[~known].max():g}); they count in any rate, but their sizes are not fitted",
            JaxevWarning,
            stacklevel=3,
        )
    _require_enough(y[known], {name: v[known] for name, v in x.items()})
    return known


def _require_enough(y: np.ndarray, x: Values) -> None:
    if len(y) < _LEAST_VALUES:
        raise NoEstimate(
            f"a model with covariates needs at least {_LEAST_VALUES} extremes, not {len(y)}"
        )
    if np.ptp(y) == 0:
        raise NoEstimate(f"all {len(y)} extremes are equal")
    for name, values in x.items():
        if np.ptp(values) == 0:
            raise ValueError(
                f"covariate {name!r} is {values[0]:g} for every extreme, so it explains nothing"
            )


def _generator(key: jax.Array) -> np.random.Generator:
    return np.random.default_rng(np.asarray(jax.random.key_data(key)))


def _estimate(
    formula: Formula, regression: Regression, effort: _Effort, roughness: Any, key: jax.Array
) -> Curves:
    blocks = len(regression.membership)
    if effort.method != "mle":
        if roughness is not None:
            raise ValueError("a sampler finds the roughness itself; roughness is for method 'mle'")
        beta, roughness, report = sample_regression(
            effort.method, effort.chains, effort.run, effort.extensions, regression, _generator(key)
        )
        # With no penalty the prior is flat, and the mode is the familiar ML estimate.
        centre = (
            beta.mean((0, 1))
            if blocks
            else fit_penalised(regression, np.ones(0), _generator(key)).beta
        )
        return Curves(formula, centre, beta, roughness, bool(report.sound), report, 0)
    if roughness is not None:
        if np.shape(roughness) not in ((), (blocks,)) or not np.all(np.greater(roughness, 0)):
            raise ValueError(f"roughness must be one positive number, or {blocks}, not {roughness}")
        roughness = np.broadcast_to(roughness, blocks)
    rng = _generator(key)
    fit = fit_penalised(regression, roughness, rng)
    refits = bootstrap(regression, fit, effort.resamples, rng, roughness is None)
    # A refit that stopped short is still the best point found, and stays, so that none is dropped.
    failures = int((~refits.converged).sum())
    converged, bands = fit.converged and failures <= effort.resamples / 20, None
    if roughness is None and any(name == "xi" and x.penalised for name, x in formula.layout()):
        bands = bootstrap(regression, fit, effort.resamples, rng, True, for_bands=True).beta
    return Curves(
        formula,
        fit.beta,
        refits.beta[None],
        fit.roughness[None, None],
        converged,
        None,
        failures,
        bands,
    )


def _fit_threshold(
    y: np.ndarray,
    x: Values,
    basis: Basis,
    fixed: Any,
    quantile: float | None,
    precision: Any,
    key: jax.Array,
) -> Threshold:
    if fixed is not None:
        return Threshold(None, None, float(fixed), 1.0)
    quantile, origin = quantile or DEFAULT_LOCAL_QUANTILE, float(np.median(y))
    unit, formula = float(np.abs(y - origin).mean()), Formula.of(Quantile(quantile), [basis], x)
    fit = fit_penalised(
        precision.adopt(formula.regression((y - origin) / unit, x)), None, _generator(key)
    )
    smooth = Threshold(formula, fit.beta, origin, unit)
    # Rounding the loss shifts the curve a little; this puts the right share of peaks under it.
    return smooth._replace(origin=origin + float(np.quantile(y - smooth.at(x, len(y)), quantile)))


def _fit_rate(
    cells: Cells,
    x: Values,
    count: int,
    basis: Basis,
    effort: _Effort,
    precision: Any,
    key: jax.Array,
    month_years: Numeric | None,
) -> tuple[Curves | None, np.ndarray]:
    """The expected count in each cell over the record: the estimate, and then each draw."""
    reach = cells.in_reach(x, np.ones(count, bool))
    if not basis.periods():
        draws = effort.resamples if effort.method == "mle" else effort.chains * effort.run.draws
        totals = np.append(count, _generator(key).gamma(count, size=draws))
        return None, totals[:, None] * reach / reach.sum()
    formula = Formula.of(Counts(), [basis], cells.centres)
    tally = cells.tally(x, count)
    exposure = cells.exposure(month_years, tally)
    # A count over its exposure, weighted by that exposure, has the Poisson likelihood.
    regression = formula.regression(tally / exposure, cells.centres)
    weight = regression.weight * np.resize(exposure * reach, len(regression.weight))
    regression = precision.adopt(dataclasses.replace(regression, weight=weight))
    if effort.method != "mle":
        effort = effort._replace(method="hmc", run=effort.run._replace(thin=1))
    curves = _estimate(formula, regression, effort, None, key)
    return curves, reach * np.exp(formula.predictors(curves.stacked, cells.centres, cells.count)[0])
