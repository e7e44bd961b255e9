"""The second stage of a run: from a block's extremes to an `Estimate`."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxev.estimates.estimate import Estimate
from jaxev.extremes.cautions import Caution
from jaxev.extremes.low_floods import low_flood_threshold
from jaxev.methods.automatic import with_candidates
from jaxev.methods.fitting import fit
from jaxev.models.priors import level_priors, read_prior
from jaxev.numerics.notes import Note, warn
from jaxev.pipeline.extraction import BlockExtremes, PerExtreme
from jaxev.pipeline.plan import Plan


class Fitted(NamedTuple):
    """A block's estimate, and what was done to its extremes on the way.

    Attributes:
        estimate: That of every site. For a record of one site it has no batch axis.
        dry_years: The number of each site's years that are a mass at zero, and were not fitted.
        censored_below: The level under which values were censored, if any were to be.
    """

    estimate: Estimate
    dry_years: Int[np.ndarray, " sites"]
    censored_below: Float[np.ndarray, " sites"] | None


def fit_extremes(plan: Plan, extremes: BlockExtremes) -> Fitted:
    """Fit the plan's model to every site."""
    if plan.specification.learns_prior:
        raise ValueError(
            "a prior is learnt from many sites, by jaxev grid or jaxev.learn_prior; "
            "for one site, give their result or its file as `prior=`"
        )
    values = extremes.values
    if extremes.drift is not None:
        values = values - extremes.drift
    bounds = dict(extremes.bounds)
    is_dry = find_dry_years(plan, extremes)
    if is_dry.any() and level_priors(read_prior(plan.specification.prior)):
        raise ValueError(
            "a prior on a return level is not for records with dry years, whose fit is of the "
            "others alone; give one on xi"
        )
    if is_dry.any():
        values = np.where(is_dry, np.nan, values)
    # The engine sorts each row, which is slow for extremes that are stored by columns.
    values = np.ascontiguousarray(values)
    censored_below = None
    if plan.censor_below is not None:
        censored_below = _censoring_level(plan, values, bounds)
        is_low = bounds.get("upper", values) < censored_below[:, None]
        values, bounds = _censor(values, bounds, is_low, censored_below[:, None])
        if plan.is_one_site:
            text = f"{is_low.sum()} values count only as being under {censored_below[0]:g}"
            warn(Note.info("low_values_censored", text))
    if plan.is_one_site and is_dry.any():
        year_count = np.count_nonzero(~np.isnan(extremes.values))
        text = f"{is_dry.sum()} of {year_count} years are dry: {Caution.DRY_YEARS.note.text}"
        warn(Caution.DRY_YEARS.saying(text))

    specification = plan.specification
    estimate = fit(
        model=specification.model,
        method=specification.method,
        prior=specification.prior,
        minima=plan.orientation.minima,
        seed=plan.seed,
        **_observations(plan, extremes, values, bounds),
    )
    if extremes.candidates is not None:
        estimate = with_candidates(estimate, _for_the_engine(plan, extremes.candidates))
    return Fitted(estimate, is_dry.sum(1), censored_below)


def _for_the_engine(plan: Plan, arrays: Any) -> Any:
    """A lone site loses its batch axis, since the engine explains what goes wrong with one sample."""
    if not plan.is_one_site:
        return arrays
    return jax.tree.map(lambda array: array[0], arrays)


def _observations(
    plan: Plan, extremes: BlockExtremes, values: PerExtreme, bounds: dict[str, PerExtreme]
) -> dict[str, Any]:
    """The arguments of `jaxev.fit` that say what was observed."""
    arguments: dict[str, Any] = {"values": values, **bounds}
    if extremes.threshold is not None:
        arguments["threshold"] = extremes.threshold
        arguments["years"] = extremes.years
    arguments = _for_the_engine(plan, arguments)
    if plan.is_one_site and not arguments.get("years", 1) > 0:
        del arguments["years"]
    if plan.delta is not None:
        arguments["delta"] = plan.delta
    if extremes.background is not None:
        # A tree's map would sort the covariates, whose order is that of the model's terms.
        covariates = extremes.covariates.items()
        arguments["covariates"] = {name: _for_the_engine(plan, x) for name, x in covariates}
        shared = extremes.background._replace(spans=None)
        background = _for_the_engine(plan, shared)
        arguments["background"] = background._replace(spans=extremes.background.spans)
    return arguments


def find_dry_years(plan: Plan, extremes: BlockExtremes) -> np.ndarray:
    """Which yearly extremes are a mass at zero, as in a river that does not flow every year."""
    is_censored = plan.censor_below is not None or "lower" in extremes.bounds
    if plan.model.uses_threshold or plan.specification.varies or is_censored:
        return np.zeros(extremes.values.shape, bool)
    return (extremes.values == 0) & extremes.never_negative[:, None]


def _censoring_level(
    plan: Plan, values: PerExtreme, bounds: dict[str, PerExtreme]
) -> Float[np.ndarray, " sites"]:
    if plan.censor_below != "auto":
        return np.full(len(values), plan.censor_below, np.float64)
    if "lower" in bounds:
        # The test is of measured floods. A year known only by a bound says nothing of low ones.
        is_open = np.isinf(bounds["lower"]) | np.isinf(bounds["upper"])
        is_from_zero = (bounds["lower"] == 0) & (bounds["upper"] > 0)
        values = np.where(is_open | is_from_zero, np.nan, values)
    return low_flood_threshold(values)


def _censor(
    values: PerExtreme, bounds: dict[str, PerExtreme], is_low: np.ndarray, level: np.ndarray
) -> tuple[PerExtreme, dict[str, PerExtreme]]:
    """The values and their bounds, with each low one known only to be under the level."""
    lower = np.where(is_low, -np.inf, bounds.get("lower", values))
    upper = np.where(is_low, level, bounds.get("upper", values))
    return np.where(is_low, level, values), {"lower": lower, "upper": upper}
