"""`jaxev.fit_covariates`, as a call of `jaxev.fit`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxev._compat.covariate_fit import CovariateFit
from jaxev.methods.backfit import Backfit
from jaxev.methods.base import Method
from jaxev.methods.fitting import fit
from jaxev.methods.mcmc.method import MCMC
from jaxev.models.background import Background
from jaxev.models.covariates import Terms, choose_terms, periods_of, read_covariates, wrap
from jaxev.models.regression import Regression
from jaxev.models.terms import Constant, Values
from jaxev.numerics.checks import require, require_choice
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import collected_warnings, warn
from jaxev.numerics.precision import as_numbers
from jaxev.numerics.types import Numeric

COVARIATE_METHODS = ("hmc", "nuts", "mmala", "mh", "mle")
DEFAULT_LOCAL_QUANTILE = 0.7
_LEAST_VALUES = 15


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

    It is `jaxev.fit` of a `Regression` by `Backfit`, or by `MCMC` with `sample_roughness`. Those
    also take batches.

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
    if method != "mle" and roughness is not None:
        raise ValueError("a sampler finds the roughness itself; roughness is for method 'mle'")
    estimators: list[Method] = [
        MCMC("hmc" if method == "mle" else method, draws, warmup, chains, thin, True),
        Backfit(roughness, resamples),
    ]
    _check_threshold(model, threshold, quantile, years, rate)
    y = np.asarray(as_numbers(values), np.float64)
    if y.ndim != 1:
        raise ValueError(f"values must be one sample, with shape (n,), not {y.shape}")
    require(y, lambda v: ~np.isinf(v), "values must be finite, or NaN where missing")
    x = read_covariates(covariates, len(y))
    bases = choose_terms(terms, list(x), peaks=model == "gpd")
    present = ~np.isnan(y) if threshold is None else y > threshold
    y, x = y[present], wrap({name: v[present] for name, v in x.items()}, periods_of(bases))
    missing = int((~_known_rows(y, x)).sum())
    peaks: dict[str, Any] = {}
    if model == "gpd":
        if threshold is None:
            quantile = quantile or DEFAULT_LOCAL_QUANTILE
            threshold = y.min() - np.ptp(y)
        else:
            del bases["threshold"]
        # With no length of record, the sizes are fitted beside a rate that is never used.
        known_rate = (lambda **_: 1.0) if rate is None and years is None else rate
        if known_rate is not None:
            bases["rate"] = Constant()
        background = Background(month_years=month_years, rate=known_rate)
        peaks = {"threshold": threshold, "years": years or 1.0, "background": background}
    regression = Regression(model, quantile=quantile, link=link, **bases)
    with collected_warnings() as notes:
        estimate = fit(
            y, regression, method=estimators[method == "mle"], covariates=x, seed=seed, **peaks
        )
    if estimate.n < _LEAST_VALUES:
        raise NoEstimate(
            f"a model with covariates needs at least {_LEAST_VALUES} extremes, not {estimate.n}"
        )
    for note in notes:
        warn(note)
    sample = estimate.sample
    if model == "gpd" and years is None:
        length = np.nan if rate is None else sample.n / sample.context.in_season.mean()
        estimate = estimate.with_sample(sample._replace(years=np.float64(length)))
    view = CovariateFit(estimate, missing, observed=(y, x))
    vars(view)["years"] = years
    return view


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
