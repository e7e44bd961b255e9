"""The third stage of a run, for a model with no covariates: from the estimate to its variables."""

from functools import partial

import numpy as np
from jaxtyping import Bool

from jaxev.estimates.estimate import Estimate
from jaxev.intervals.curves import Curves
from jaxev.numerics.status import Status
from jaxev.numerics.threads import concurrently
from jaxev.pipeline.fitting import Fitted
from jaxev.pipeline.levels import curves_of, levels_of, predictive_levels_of
from jaxev.pipeline.meanings import PREDICTIVE_LEVEL, parameter_meaning
from jaxev.pipeline.plan import Plan
from jaxev.pipeline.questions import ANSWER_DIMS, ENDINGS
from jaxev.pipeline.results import Results
from jaxev.pipeline.site_results import add_by_site, put_sites, start_results

# What a period with no level holds, where that is not NaN.
_WHERE_TOO_SHORT = {"interval_status": int(Status.SHORT_PERIOD), "failures": 0}


def stationary_results(plan: Plan, fitted: Fitted) -> Results:
    """The levels, the parameters and the answers of every site."""
    estimate = fitted.estimate
    if plan.is_one_site:
        results = _levels_and_answers(plan, estimate, int(fitted.dry_years[0]))
    else:
        results = _levels_and_answers(plan, estimate, 0)
        _allow_for_dry_years(plan, fitted, results)
    point = estimate.point
    for name, values in point.params.items():
        add_by_site(results, name, values, meaning=parameter_meaning(name, point.family))
    add_outcome(results, estimate, point.loglik)
    if fitted.censored_below is not None:
        add_by_site(results, "censored_below", fitted.censored_below)
    return results


def labelled_results(plan: Plan) -> Results:
    """Empty results, with the labels of the plan's periods and questions."""
    results = start_results(plan.outline)
    results.add_labels("period", plan.periods)
    for dim, labels in plan.questions.labels.items():
        results.add_labels(dim, labels)
    return results


def add_outcome(results: Results, estimate: Estimate, loglik: np.ndarray) -> None:
    """Add what each site's fit rests on, and how it ended."""
    add_by_site(results, "loglik", loglik)
    add_by_site(results, "n", estimate.n, dtype=np.int32)
    add_by_site(results, "status", estimate.status)
    for name, values in estimate.figures().items():
        add_by_site(results, name, values)


def add_answers(results: Results, plan: Plan, curves: Curves) -> None:
    """Add the answers to the plan's questions."""
    for name, answer in plan.questions.answers(curves).items():
        for ending, values in zip(ENDINGS, answer, strict=True):
            add_by_site(results, name + ending, values, [ANSWER_DIMS[name]])


def add_no_levels(results: Results, plan: Plan, status: np.ndarray) -> None:
    """Add the levels of a lone site that has none, without the cost of computing them."""
    for name in ("return_level", "lower", "upper"):
        add_by_site(results, name, np.nan * plan.periods, ["period"])
    if plan.gives_predictive:
        add_by_site(results, PREDICTIVE_LEVEL, np.nan * plan.periods, ["period"])
    if plan.specification.interval.gives_limits:
        add_by_site(results, "interval_status", np.full(len(plan.periods), status), ["period"])


def periods_with_a_level(plan: Plan, estimate: Estimate) -> Bool[np.ndarray, " periods"]:
    """The periods for which the engine is asked. In a batch of peaks it marks the short ones."""
    if not estimate.uses_threshold:
        return plan.periods > 1
    if plan.is_one_site and not estimate.varies:
        return plan.periods > shortest_period(estimate)
    return np.ones(len(plan.periods), bool)


def shortest_period(estimate: Estimate) -> float:
    """The mean time in years between the extremes of one sample."""
    if not estimate.uses_threshold:
        return 1.0
    if estimate.sample.rate is None:
        raise ValueError("the data have no times, so give the length of the record with `years=`")
    return 1 / float(estimate.sample.rate)


def _levels_and_answers(plan: Plan, estimate: Estimate, dry_years: int) -> Results:
    results = labelled_results(plan)
    if plan.is_one_site and not estimate.point.has_result:
        add_no_levels(results, plan, estimate.point.status)
        return results
    has_level = periods_with_a_level(plan, estimate)
    if not has_level.any():
        add_no_levels(results, plan, np.array(Status.SHORT_PERIOD))
        return results

    interval = plan.specification.interval
    periods = plan.periods[has_level]
    find_levels = partial(levels_of, estimate, periods, interval, dry_years)
    if plan.gives_predictive:
        find_predictive = partial(predictive_levels_of, estimate, periods, dry_years)
        levels, predictive = concurrently(find_levels, find_predictive)
        levels[PREDICTIVE_LEVEL] = predictive
    else:
        levels = find_levels()
    for name, values in levels.items():
        shape = (*np.shape(values)[:-1], len(plan.periods))
        all_periods = np.full(shape, _WHERE_TOO_SHORT.get(name, np.nan))
        all_periods[..., has_level] = values
        dtype = np.int32 if name == "failures" else np.float64
        add_by_site(results, name, all_periods, ["period"], dtype=dtype)
    if plan.questions.labels:
        add_answers(results, plan, curves_of(estimate, interval, dry_years=dry_years))
    return results


def _allow_for_dry_years(plan: Plan, fitted: Fitted, results: Results) -> None:
    """Sites with the same counts of wet and dry years share their periods, and so make a batch."""
    counts = np.stack([fitted.dry_years, np.asarray(fitted.estimate.n)], axis=1)
    for dry_years, wet_years in np.unique(counts[fitted.dry_years > 0], axis=0):
        sites = np.flatnonzero((counts == (dry_years, wet_years)).all(1))
        put_sites(results, sites, _levels_and_answers(plan, fitted.estimate[sites], int(dry_years)))
