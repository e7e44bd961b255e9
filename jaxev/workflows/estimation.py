"""From settings to the calls that fit, for one site and for a grid alike."""

from operator import attrgetter
from typing import Any

import numpy as np

from jaxev.extremes.low_floods import low_flood_threshold
from jaxev.inference.automatic import remembering
from jaxev.inference.estimate import Estimate
from jaxev.inference.fitting import fit
from jaxev.inference.methods import METHODS
from jaxev.inference.posteriors.fitting import posterior
from jaxev.intervals.dispatch import choose_method
from jaxev.models.registry import AnyModel
from jaxev.numerics.checks import require_choice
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


def estimate(values: Numeric, family: AnyModel, settings: Settings, **data: Any) -> Any:
    """A fit or a posterior, as the method asks."""
    method = (
        data.pop("method", None)
        or settings.method
        or ("independence" if settings.is_boxcox else "mle")
    )
    require_choice("method", method, METHODS)
    candidates, data = data.pop("candidates", None), data | {"prior": settings.prior}
    if candidates is not None:
        return remembering(estimate(values, family, settings, method=method, **data), candidates)
    if settings.censor_below is not None:
        values, data = _censored(np.asarray(values), censoring_level(values, settings), data)
    if not METHODS[method].is_posterior:
        return fit(values, family, method=method, **data)
    run: dict[str, Any] = {"draws": settings.draws, "warmup": settings.draws, "seed": settings.seed}
    ends = settings.lam_range
    try:
        run["lam_range"] = tuple(map(float, ends.split(",") if isinstance(ends, str) else ends))
    except ValueError:
        raise ValueError(f"lam_range must be two numbers, such as 0,4, not {ends!r}") from None
    return posterior(values, family, method=method, **run, **data)


def interval_method(result: Estimate, settings: Settings) -> str:
    return "none" if settings.interval == "none" else choose_method(result, None, settings.interval)


point_fit = attrgetter("point")


def further_levels(result: Estimate, periods: Numeric) -> dict[str, Numeric]:
    return result.further_levels(periods)


def point_levels(result: Estimate, periods: Numeric) -> Numeric:
    return result.design_levels(periods)


def diagnostics_of(result: Estimate) -> dict[str, Numeric]:
    return result.figures()
