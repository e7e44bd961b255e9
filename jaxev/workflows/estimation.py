"""From settings to the calls that fit, for one site and for a grid alike."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxev.estimates.estimate import Estimate
from jaxev.extremes.low_floods import low_flood_threshold
from jaxev.methods.automatic import with_candidates
from jaxev.methods.backfit import Backfit
from jaxev.methods.base import Method
from jaxev.methods.fitting import fit
from jaxev.methods.mcmc.method import MCMC
from jaxev.methods.registry import BUILT_IN_METHODS, resolve_method
from jaxev.models.boxcox import BoxCox
from jaxev.models.registry import AnyModel
from jaxev.numerics.types import Numeric
from jaxev.workflows.settings import Settings


def censoring_level(values: Numeric, settings: Settings) -> np.ndarray:
    if settings.censor_below == "auto":
        return low_flood_threshold(np.asarray(values))
    return np.full(np.shape(values)[:-1], settings.censor_below, np.float64)


def _censored(
    values: np.ndarray, level: np.ndarray, data: dict[str, Any]
) -> tuple[np.ndarray, dict[str, Any]]:
    lower, upper = data.get("lower", values), data.get("upper", values)
    low = upper < (level := level[..., None])
    bounds = {"lower": np.where(low, -np.inf, lower), "upper": np.where(low, level, upper)}
    return np.where(low, level, values), data | bounds


def method_of(settings: Settings, usual: str = "mle") -> Method:
    """Return the method that the settings ask for. One of the package's names takes their options."""
    asked = settings.method or ("independence" if settings.is_boxcox else usual)
    method = resolve_method(asked)
    if not (isinstance(asked, str) and asked in BUILT_IN_METHODS):
        return method
    if isinstance(method, MCMC):
        return replace(method, draws=settings.draws, warmup=settings.draws)
    return Backfit(resamples=settings.resamples) if isinstance(method, Backfit) else method


def _boxcox(settings: Settings) -> BoxCox:
    ends = settings.lam_range
    try:
        numbers: Any = tuple(map(float, ends.split(",") if isinstance(ends, str) else ends))
    except ValueError:
        raise ValueError(f"lam_range must be two numbers, such as 0,4, not {ends!r}") from None
    return BoxCox(numbers)


def estimate(values: Numeric, family: AnyModel, settings: Settings, **data: Any) -> Estimate:
    """Return `jaxev.fit` under the settings. `data` are its other arguments, and any `candidates`."""
    method = resolve_method(data.pop("method", None) or method_of(settings))
    candidates = data.pop("candidates", None)
    if settings.censor_below is not None:
        values, data = _censored(np.asarray(values), censoring_level(values, settings), data)
    model = _boxcox(settings) if settings.is_boxcox else family
    result = fit(values, model, method=method, prior=settings.prior, seed=settings.seed, **data)
    if candidates is None:
        return result
    return with_candidates(result, result.orientation.values(candidates))
