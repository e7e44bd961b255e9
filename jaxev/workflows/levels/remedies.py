"""Notes that lead from an implausible shape or an absurd limit to the remedy, and what it gives."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import ReturnLevel
from jaxev.methods.ml import ML
from jaxev.methods.predictive.draws import takes_weak_prior
from jaxev.methods.rerun import rerun
from jaxev.models.named_priors import WEAK_PRIOR
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.formatting import rounded_limits
from jaxev.numerics.notes import Note, collect_notes
from jaxev.numerics.orientation import Orientation
from jaxev.pipeline.levels import levels_of
from jaxev.pipeline.plan import Plan
from jaxev.pipeline.run import FittedBlock
from jaxev.pipeline.site_results import site_slice
from jaxev.pipeline.stored_priors import can_teach, prior_of_maps

if TYPE_CHECKING:
    import xarray as xr

CODE = "needs_a_prior"
# Beyond this a tail has no variance; or, below its negative, a density that stays high to its end.
_MOST_PLAUSIBLE_SHAPE = 0.5
# A limit is absurd if it is this many times as far as the estimate from the lowest extremes.
_MOST_LIMIT_RATIO = 5
# On a grid, fewer sites than this share have such fits by chance.
_LEAST_SHARE = 0.05
# The remedy is shown for the period that is nearest to this.
_USUAL_PERIOD = 100


class Symptoms(NamedTuple):
    """Where a fit's shape is implausible, and at which periods its outer limit is absurd."""

    shape: Bool[np.ndarray, " *sites"]
    limits: Bool[np.ndarray, "*sites periods"]

    @classmethod
    def of(cls, values: Mapping[str, np.ndarray], orientation: Orientation) -> "Symptoms":
        """Find them in the variables of a site or of many, which have the periods last."""
        if "threshold" in values:
            base = orientation.values(values["threshold"])
        else:
            base = orientation.values(values["loc"]) - values["scale"]
        base = base[..., None]
        _, outer_limit = orientation.limits(values["lower"], values["upper"])
        excess = orientation.values(values["return_level"]) - base
        # A level near the base has an excess of about nothing, which any limit would far exceed.
        excess = np.maximum(excess, values["scale"][..., None])
        is_absurd = outer_limit - base > _MOST_LIMIT_RATIO * excess
        return cls(np.abs(values["xi"]) > _MOST_PLAUSIBLE_SHAPE, is_absurd)


def remedy_at_site(fitted: FittedBlock) -> Iterator[Note]:
    """Yield a note if one site's fit needs a prior, with the level that the weak one gives."""
    plan = fitted.plan
    estimate = fitted.estimate
    values = site_slice(fitted.results)
    has_level = np.isfinite(values["return_level"])
    if not has_level.any() or not takes_weak_prior(estimate.kernel) or estimate.prior:
        return
    if estimate.varies and not plan.specification.is_regression:
        return
    symptoms = Symptoms.of(values, plan.orientation)
    findings = []
    periods = plan.periods[has_level]
    if symptoms.shape:
        findings.append(f"the shape xi = {float(values['xi']):.2f} is implausible")
    if symptoms.limits.any():
        periods = plan.periods[symptoms.limits]
        findings.append(f"the {periods.min():g}-year interval is too wide to be of use")
    if not findings:
        return

    period = periods[np.abs(np.log(periods / _USUAL_PERIOD)).argmin()]
    options = '`prior="weak"`'
    if not estimate.estimator.maximises_likelihood:
        options += ' with `method="mle"`'
    outcome = _with_weak_prior(plan, estimate, period, int(fitted.dry_years[0]))
    remedy = (
        f"{options} {outcome}; a prior that is named for your kind of data, or learnt from a "
        "network by jaxev grid, may do better"
    )
    yield Note.warning(
        CODE, f"{', and '.join(findings)}: the record says little of its tail", remedy
    )


def _with_weak_prior(plan: Plan, estimate: Estimate, period: float, dry_years: int) -> str:
    """Say what the same analysis gives by maximum likelihood under the weak prior."""
    interval = plan.specification.interval
    if interval.gives_limits:
        interval = replace(interval, is_default=True)
    periods = np.array([period])
    with collect_notes():
        refit = rerun(estimate, ML(), kernel=estimate.kernel._with_prior({"xi": WEAK_PRIOR}))
        if not refit.has_result:
            return "may steady it"
        if estimate.varies:
            limits = interval.limits(refit, ReturnLevel(periods, dict(plan.at)))
            level, lower, upper = limits.estimate, limits.lower, limits.upper
        else:
            levels = levels_of(refit, periods, interval, dry_years)
            level, lower, upper = levels["return_level"], levels["lower"], levels["upper"]
    level, lower, upper = rounded_limits(level[0], lower[0], upper[0])
    text = f"gives a {period:g}-year level of {level}"
    if interval.gives_limits:
        text += f" ({lower} to {upper})"
    return text


def remedy_on_grid(maps: "xr.Dataset", plan: Plan) -> Iterator[Note]:
    """Yield a note if many of a grid's fits need a prior, with the one that it would learn."""
    if plan.is_one_site or plan.specification.varies or not can_teach(maps):
        return
    site_dims = maps["status"].dims
    names = ("return_level", "lower", "upper", "threshold", "loc", "scale", "xi")
    # The maps of a run in chunks are lazy, and only the flags are held in memory.
    values = {name: maps[name].transpose(*site_dims, ...).data for name in names if name in maps}
    symptoms = Symptoms.of(values, plan.orientation)
    needs_a_prior = np.asarray(symptoms.shape | symptoms.limits.any(-1))
    if needs_a_prior.sum() <= _LEAST_SHARE * int(np.isfinite(values["xi"]).sum()):
        return
    try:
        with collect_notes():
            remedy = f'`prior="learn"` would hold every site to about {prior_of_maps(maps)}'
    except NoEstimate:
        remedy = 'steady them with `prior="weak"`'
    text = "the shape is implausible, or an interval is too wide to be of use"
    yield Note.warning(CODE, text, remedy).at(needs_a_prior)
