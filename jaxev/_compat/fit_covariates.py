"""`jaxev.fit_covariates`, as a call of `jaxev.fit`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxev._compat.covariate_fit import CovariateFit
from jaxev.estimates.estimate import Estimate
from jaxev.methods.backfit import Backfit
from jaxev.methods.fitting import fit
from jaxev.methods.mcmc.method import MCMC
from jaxev.models.background import Background
from jaxev.models.covariates import Terms, choose_terms, periods_of, read_covariates, wrap
from jaxev.models.regression import Regression
from jaxev.models.terms import Constant, Values
from jaxev.numerics.checks import require, require_choice
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import collect_notes, warn
from jaxev.numerics.precision import as_numbers
from jaxev.numerics.types import Numeric

COVARIATE_METHODS = ("hmc", "nuts", "mmala", "mh", "mle")
DEFAULT_LOCAL_QUANTILE = 0.7
_MIN_EXTREMES = 15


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
        values: Independent storm peaks for "gpd", or yearly maxima for "gev", with shape (n,).
            NaN marks a missing one.
        covariates: A value of each for every extreme. "direction" is in degrees, and "season" is
            the fraction of the year gone.
        model: "gpd" or "gev".
        terms: A basis, or one for each of "nu" (or "scale"), "xi", "threshold" and "rate" for a
            GPD, and of "loc", "scale" and "xi" for a GEV. A parameter left out is constant. By
            default, splines in direction and season and a line in anything else.
        threshold: A fixed threshold for a GPD, in the data's units.
        quantile: With no `threshold`, the threshold is this smooth quantile of the peaks; 0.7 by
            default.
        years: The observed length of the record of peaks. Return levels need this or `rate`.
        rate: The exceedances a year, if known, as a function of the periodic covariates by name.
            Its mean over their periods is the total rate. By default it is estimated.
        method: "hmc", "nuts", "mmala" or "mh" for a posterior, or "mle" for penalised likelihood.
        link: "log" or "identity", for nu or the scale.
        roughness: For "mle", the smooth terms' roughness coefficients. By default they are chosen
            by cross-validation.
        chains: The number of a sampler's chains.
        draws: The number of draws that each chain keeps.
        warmup: The steps of tuning before them, each of which is `thin` sweeps.
        thin: The sweeps between kept draws. Unless it is given, chains that mix poorly are run on,
            for up to thirteen times their first length.
        resamples: For "mle", the number of bootstrap refits.
        seed: An integer or a JAX key.
        month_years: The years for which each month was observed, where outages make them differ.

    Returns:
        The fit, whose `values` and `covariates` are those that were used, in their original order.

    Raises:
        ValueError: If an option is invalid or does not suit the model, or a covariate is constant.
        NoEstimate: If there are fewer than 15 extremes, or they are all equal.

    Example:
        The fit compiles for several seconds on its first call.

        >>> import jaxev
        >>> year = np.arange(1961.0, 2021.0)
        >>> maxima = jaxev.GEV(10, 2, 0.0).sample(0, 60) + 0.05 * (year - 1961)
        >>> trend = jaxev.fit_covariates(maxima, {"year": year}, "gev")  # doctest: +SKIP
        >>> trend.return_level(100, at={"year": 2020})  # doctest: +SKIP
    """
    require_choice("model with covariates", model, ("gpd", "gev"))
    require_choice("method with covariates", method, COVARIATE_METHODS)
    if method != "mle" and roughness is not None:
        raise ValueError(
            f'the sampler {method!r} finds the roughness itself; `roughness=` is for `method="mle"`'
        )
    # Both are built, so that a bad option is refused even if this method has no use for it.
    kernel = "hmc" if method == "mle" else method
    sampler = MCMC(kernel, draws, warmup, chains, thin, sample_roughness=True)
    backfit = Backfit(roughness, resamples)
    estimator = backfit if method == "mle" else sampler
    _check_peak_options(model, threshold, quantile, years, rate)

    extremes = _read_values(values)
    columns = read_covariates(covariates, len(extremes))
    bases = choose_terms(terms, list(columns), peaks=model == "gpd")
    is_extreme = ~np.isnan(extremes) if threshold is None else extremes > threshold
    extremes = extremes[is_extreme]
    columns = wrap(_select_rows(columns, is_extreme), periods_of(bases))
    missing_by_row = np.isnan(list(columns.values())).sum(0)
    is_complete = missing_by_row == 0
    _require_informative(extremes[is_complete], _select_rows(columns, is_complete))

    peak_options: dict[str, Any] = {}
    if model == "gpd":
        if threshold is None:
            quantile = quantile or DEFAULT_LOCAL_QUANTILE
            # Every peak is over this, which leaves the selection to the smooth quantile.
            threshold = extremes.min() - np.ptp(extremes)
        else:
            del bases["threshold"]
        known_rate = rate
        if rate is None and years is None:
            known_rate = _placeholder_rate
        if known_rate is not None:
            bases["rate"] = Constant()
        background = Background(month_years=month_years, rate=known_rate)
        peak_options = {"threshold": threshold, "years": years or 1.0, "background": background}

    regression = Regression(model, quantile=quantile, link=link, **bases)
    # The notes are held back, since they would only distract from an error about the count.
    with collect_notes() as notes:
        estimate = fit(
            extremes, regression, method=estimator, covariates=columns, seed=seed, **peak_options
        )
    _require_enough(estimate.n)
    warn(*notes)

    if model == "gpd" and years is None:
        estimate = _with_implied_years(estimate, rate_is_known=rate is not None)
    view = CovariateFit(estimate, missing=int((~is_complete).sum()), observed=(extremes, columns))
    vars(view)["years"] = years
    return view


def _placeholder_rate(**covariates: Numeric) -> float:
    """Stand in for the rate where there is no length of record, so that the sizes can be fitted."""
    return 1.0


def _with_implied_years(estimate: Estimate, rate_is_known: bool) -> Estimate:
    """Give the record the length that a known rate implies, or else NaN."""
    sample = estimate.sample
    years = np.nan
    if rate_is_known:
        years = sample.n / sample.context.in_season.mean()
    return estimate.with_sample(sample._replace(years=np.float64(years)))


def _read_values(values: Numeric) -> Float[np.ndarray, " n"]:
    array = np.asarray(as_numbers(values), np.float64)
    if array.ndim != 1:
        raise ValueError(f"values must be one sample, with shape (n,), not {array.shape}")
    require(array, lambda x: ~np.isinf(x), "values must be finite, or NaN where missing")
    return array


def _select_rows(columns: Values, mask: Bool[np.ndarray, " n"]) -> dict[str, np.ndarray]:
    return {name: column[mask] for name, column in columns.items()}


def _check_peak_options(
    model: str,
    threshold: Numeric | None,
    quantile: float | None,
    years: float | None,
    rate: Callable[..., Numeric] | None,
) -> None:
    if model == "gev" and any(option is not None for option in (threshold, quantile, years, rate)):
        raise ValueError(
            "gev is a model of yearly maxima, and takes no threshold, quantile, years or rate"
        )
    if threshold is not None and quantile is not None:
        raise ValueError("give a threshold or a quantile, not both")
    if threshold is not None and (np.ndim(threshold) or not np.isfinite(threshold)):
        bad = f"an array of shape {np.shape(threshold)}" if np.ndim(threshold) else threshold
        raise ValueError(
            f"threshold must be one finite number, not {bad}; for one that varies, give `quantile=`"
        )
    if quantile is not None and not 0 < quantile < 1:
        raise ValueError(f"quantile must be between 0 and 1, not {quantile}")
    if years is not None and not 0 < years < np.inf:
        raise ValueError(f"years must be positive and finite, not {years}")


def _require_enough(count: int) -> None:
    if count < _MIN_EXTREMES:
        raise NoEstimate(
            f"a model with covariates needs at least {_MIN_EXTREMES} extremes, not {count}"
        )


def _require_informative(extremes: Float[np.ndarray, " n"], columns: Values) -> None:
    """Raise unless there are enough extremes, and both they and each covariate vary."""
    _require_enough(len(extremes))
    if np.ptp(extremes) == 0:
        raise NoEstimate(f"all {len(extremes)} extremes are equal")
    for name, column in columns.items():
        if np.ptp(column) == 0:
            raise ValueError(
                f"covariate {name!r} is {column[0]:g} for every extreme, so it explains nothing"
            )
