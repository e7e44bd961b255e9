"""From the extremes of a block of sites to their results."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxev.estimates.varying import mean_parameters
from jaxev.extremes.cautions import Caution
from jaxev.intervals.sectors import design_values
from jaxev.methods.conflict import in_conflict, without_prior
from jaxev.models.background import Background
from jaxev.models.sectors import EVERYTHING
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.precision import host_precision
from jaxev.numerics.status import Status
from jaxev.spatial.half_samples import half_sample_bits
from jaxev.validation.comparison import covariate_tests
from jaxev.workflows.doubts import doubts, physical_range
from jaxev.workflows.estimation import censoring_level, estimate
from jaxev.workflows.grid.extremes import (
    GridExtremes,
)
from jaxev.workflows.grid.plan import Plan
from jaxev.workflows.levels import curves_of, levels_of
from jaxev.workflows.questions import answer_arrays
from jaxev.workflows.regression import (
    Drift,
    curves_at,
    levels_at,
    sector_groups,
)

Results = dict[str, np.ndarray]
HALF_SAMPLES = ("half_samples_1", "half_samples_2", "half_samples_3")
_INTEGERS = dict.fromkeys(HALF_SAMPLES, np.int64) | {
    "cautions": np.int32,
    "n": np.int32,
    "failures": np.int32,
    "status": np.int8,
    "interval_status": np.int8,
}


class Drawn(NamedTuple):
    """Every site's extremes in the data's own sign. `peaks` has any threshold and years."""

    extremes: np.ndarray
    blocks: np.ndarray
    peaks: Results
    notes: Results
    cautions: np.ndarray
    never_negative: np.ndarray

    @classmethod
    def of(
        cls,
        plan: Plan,
        for_all: Callable[..., np.ndarray],
        extremes: np.ndarray,
        places: np.ndarray,
        found: GridExtremes,
        notes: Results,
        cautions: np.ndarray,
        never_negative: np.ndarray,
    ) -> "Drawn":
        """`places` are those of the extremes along the plan's layout."""
        cautions, peaks = for_all(cautions | notes.pop("cautions"), 0), {}
        notes = {name: for_all(x) for name, x in notes.items()}
        if found.threshold is not None:
            threshold = Orientation(plan.settings.minima).values(found.threshold)
            peaks = {"threshold": for_all(threshold), "years": notes["years"]}
        blocks = for_all(plan.blocks[np.maximum(places, 0)], 0)
        return cls(
            for_all(extremes), blocks, peaks, notes, cautions, for_all(never_negative, False)
        )


def _with_half_samples(plan: Plan, drawn: Drawn) -> Drawn:
    """All that smoothing needs of the records, so that it can run on a stored result."""
    if plan.settings.prior or plan.specification.is_posterior:
        return drawn
    upper = Orientation(plan.settings.minima).values(drawn.extremes)
    bits = half_sample_bits(upper, drawn.blocks, int(plan.blocks.max()) + 1, bool(drawn.peaks))
    return drawn._replace(notes=drawn.notes | dict(zip(HALF_SAMPLES, bits.T, strict=True)))


def fit_stationary(plan: Plan, drawn: Drawn) -> tuple[Drawn, Results]:
    drawn = _with_half_samples(plan, drawn)
    with host_precision(plan.context.dtype):
        if drawn.peaks:
            kept = (
                {"candidates": drawn.notes.pop("candidates")}
                if plan.specification.keeps_candidates
                else {}
            )
            return drawn, _stationary(plan, drawn.extremes, 0, **drawn.peaks, **kept) | drawn.peaks
        dry = (drawn.extremes == 0) & drawn.never_negative[:, None]
        dry &= plan.settings.censor_below is None
        results = _with_dry_years(plan, np.where(dry, np.nan, drawn.extremes), dry.sum(1))
    return drawn._replace(cautions=drawn.cautions | Caution.DRY_YEARS.where(dry.any(1))), results


def concluded(plan: Plan, drawn: Drawn, results: Results, infinite: Any = False) -> Results:
    context, results = plan.context, results | drawn.notes
    conflict = Caution.PRIOR_CONFLICT.where(results.pop("conflict", False))
    results["cautions"] = (
        drawn.cautions
        | conflict
        | doubts(
            drawn.extremes,
            drawn.peaks.get("threshold"),
            drawn.notes["years"],
            plan.periods,
            np.stack([results[name] for name in ("return_level", "lower", "upper")]),
            physical_range(context.name, context.units, drawn.never_negative),
            plan.settings.minima,
        )
    )
    # Covariates are there to tell kinds of storm apart, and a trend can lead far from the record.
    if plan.specification.varies:
        results["cautions"] &= ~int(Caution.TWO_KINDS | Caution.FAR_BEYOND)
    spoilt = infinite | (drawn.cautions & Caution.DOUBTFUL_CODE > 0)
    for name in {"status", "interval_status"} & set(results):
        results[name] = np.where(spoilt, Status.DEGENERATE, results[name].T).T
    return {
        name: x.astype(
            _INTEGERS.get(name.removeprefix("sector_").removeprefix("month_"), np.float64)
        )
        for name, x in results.items()
    }


def _conflict(result: Any) -> Results:
    return {"conflict": in_conflict(result, without_prior(result))} if result.prior else {}


def _with_dry_years(plan: Plan, wet: np.ndarray, dry: np.ndarray) -> Results:
    """Sites with the same counts of years share their periods, and so make one batch."""
    results = _stationary(plan, np.where(dry[:, None] > 0, np.nan, wet))
    results = {name: np.array(x) for name, x in results.items()}
    counts = np.stack([dry, (~np.isnan(wet)).sum(1)], axis=1)
    for pair in np.unique(counts[dry > 0], axis=0):
        sites = (counts == pair).all(1)
        for name, x in _stationary(plan, wet[sites], int(pair[0])).items():
            results[name][sites] = x
    return results


def _stationary(plan: Plan, extremes: np.ndarray, dry: int = 0, **peaks: np.ndarray) -> Results:
    settings = plan.settings
    result = estimate(
        extremes, plan.family, settings, minima=settings.minima, delta=settings.delta, **peaks
    )
    fit, method = result.point, plan.specification.interval
    return (
        levels_of(result, plan.periods, method, settings, dry)
        | fit.params
        | {"loglik": fit.loglik, "n": fit.n, "status": result.status}
        | result.figures()
        | _conflict(result)
        | answer_arrays(curves_of(result, method, settings, dry), settings)
        | (
            {}
            if settings.censor_below is None
            else {"censored_below": censoring_level(extremes, settings)}
        )
    )


def fit_varying(
    plan: Plan,
    drift: Drift,
    extremes: np.ndarray,
    covariates: Results,
    background: Background,
    **peaks: np.ndarray,
) -> Results:
    asked, settings = drift.specification, plan.settings
    fit: Any = estimate(
        extremes,
        asked.model,
        settings,
        method=asked.estimator,
        minima=settings.minima,
        covariates=covariates,
        background=background,
        **peaks,
    )
    at: Any = dict.fromkeys(asked.lines, plan.reference)
    groups = sector_groups(asked)
    sectors = [EVERYTHING, *(sector for part in groups.values() for sector in part)]
    ci, n, first = levels_at(fit, asked, plan.periods, at, sectors), fit.counts_in(sectors), 1
    levels = {"return_level": ci.estimate, "lower": ci.lower, "upper": ci.upper}
    levels |= {} if asked.interval == "none" else {"interval_status": ci.status}
    found = {name: x[:, 0] for name, x in levels.items()}
    for group, part in groups.items():
        own, first = slice(first, first + len(part)), first + len(part)
        found |= {f"{group[:-1]}_{name}": x[:, own] for name, x in (levels | {"n": n}).items()}
        found[f"{group[:-1]}_design"] = design_values(fit, plan.periods, part, at)
    if asked.is_regression:
        theta = fit.map_samples(mean_parameters, fit.definition.place(at), elements=fit.work)
        named = dict(zip(fit.family.field_names(), theta.T, strict=False))
        found |= {"xi": 0 * named["scale"]} | named | {"loc": fit.sign * named["loc"]}
        found |= {"threshold": found["loc"]} if peaks else {}
        for name in asked.lines:
            slopes = {
                key.removesuffix(f": {name}"): x
                for key, x in fit.params.items()
                if key.endswith(f": {name}")
            }
            found |= {"trend" if key == "loc" else f"trend_{key}": x for key, x in slopes.items()}
        for test in covariate_tests(fit).values():
            found["trend_p_value"] = test.p_value
    else:
        found |= fit.params
    return (
        found
        | {"loglik": fit.loglik, "aic": fit.aic, "n": fit.n, "status": fit.status}
        | fit.figures()
        | _conflict(fit)
        | answer_arrays(curves_at(fit, asked.interval, settings, at), settings)
    )
