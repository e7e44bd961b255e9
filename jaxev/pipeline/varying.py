"""The third stage of a run, for a model with covariates: from the estimate to its variables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import ReturnLevel
from jaxev.estimates.varying import mean_parameters
from jaxev.intervals.sectors import design_values, lie_under_threshold
from jaxev.methods.predictive.levels import predictive_level
from jaxev.models.sectors import EVERYTHING, Sector
from jaxev.numerics.threads import concurrently
from jaxev.pipeline.extraction import BlockExtremes
from jaxev.pipeline.levels import curves_of
from jaxev.pipeline.meanings import (
    PREDICTIVE_LEVEL,
    Meaning,
    by_group,
    meaning_of,
    parameter_meaning,
)
from jaxev.pipeline.plan import Plan
from jaxev.pipeline.results import Results
from jaxev.pipeline.site_results import add_by_site
from jaxev.pipeline.stationary import add_answers, add_no_levels, add_outcome, labelled_results
from jaxev.validation.comparison import Comparison, covariate_tests

_INTEGER_TYPES = {"n": np.int32, "under_threshold": np.int8}


def varying_results(
    plan: Plan, extremes: BlockExtremes, estimate: Estimate
) -> tuple[Results, dict[str, Comparison]]:
    """The levels overall and by sector, the parameters and the answers; and the tests of trends."""
    results = labelled_results(plan)
    if plan.is_one_site and not estimate.has_result:
        add_no_levels(results, plan, estimate.status)
        add_outcome(results, estimate, estimate.loglik)
        return results, {}

    _add_levels(results, plan, estimate)
    if "month" in plan.groups:
        _clear_months_out_of_season(results, extremes)
    tests = covariate_tests(estimate)
    if plan.specification.is_regression:
        _add_mean_parameters(results, plan, estimate)
        _add_trends(results, plan, estimate, tests)
    else:
        for name, values in estimate.params.items():
            add_by_site(results, name, values)
    add_outcome(results, estimate, estimate.loglik)
    add_by_site(results, "aic", estimate.aic)
    if plan.questions.labels:
        add_answers(results, plan, curves_of(estimate, plan.specification.interval, plan.at))
    return results, tests


def levels_by_sector(
    plan: Plan, estimate: Estimate, at: Mapping[str, float], sectors: Sequence[Sector]
) -> dict[str, np.ndarray]:
    """The levels, their limits and their status, each with shape (..., sectors, periods)."""
    interval = plan.specification.interval
    steps = [partial(interval.limits, estimate, ReturnLevel(plan.periods, dict(at), sectors))]
    if plan.gives_predictive:
        steps.append(partial(predictive_level, estimate, plan.periods, dict(at), sectors))
    limits, *predictive = concurrently(*steps)
    levels = {
        "return_level": limits.estimate,
        "lower": limits.lower,
        "upper": limits.upper,
        "interval_status": limits.status,
    }
    if plan.gives_predictive:
        levels[PREDICTIVE_LEVEL] = predictive[0]
    if plan.groups:
        levels["under_threshold"] = lie_under_threshold(estimate, limits, sectors, dict(at))
    return levels


def _add_levels(results: Results, plan: Plan, estimate: Estimate) -> None:
    sectors = [EVERYTHING]
    for members in plan.groups.values():
        sectors += members
    levels = levels_by_sector(plan, estimate, plan.at, sectors)
    for name, values in levels.items():
        dtype = _INTEGER_TYPES.get(name, np.float64)
        add_by_site(results, name, values[..., 0, :], ["period"], dtype=dtype)

    def add_by_group(group: str, name: str, values: np.ndarray, dims: list[str]) -> None:
        dtype = _INTEGER_TYPES.get(name, np.float64)
        add_by_site(results, f"{group}_{name}", values, dims, by_group(name, group), dtype)

    counts = estimate.counts_in(sectors)
    first = 1
    for group, members in plan.groups.items():
        labels = range(1, 13) if group == "month" else [sector.name for sector in members]
        results.add_labels(group, np.array(labels))
        rows = slice(first, first + len(members))
        first = rows.stop
        for name, values in levels.items():
            add_by_group(group, name, values[..., rows, :], [group, "period"])
        add_by_group(group, "n", counts[..., rows], [group])
        design = design_values(estimate, plan.periods, members, dict(plan.at))
        add_by_group(group, "design", design, [group, "period"])


def _clear_months_out_of_season(results: Results, extremes: BlockExtremes) -> None:
    for name in ("return_level", "lower", "upper", "design", PREDICTIVE_LEVEL):
        if f"month_{name}" in results:
            results[f"month_{name}"][~extremes.in_season] = np.nan


def _add_mean_parameters(results: Results, plan: Plan, estimate: Estimate) -> None:
    """Add the family's parameters, as means over any covariates that are not held."""
    place = estimate.definition.place(dict(plan.at))
    theta = estimate.map_samples(mean_parameters, place, elements=estimate.work)
    assert estimate.family is not None
    parameters = dict(zip(estimate.family.field_names(), theta.T, strict=False))
    parameters["loc"] = plan.orientation.values(parameters["loc"])
    parameters = {"xi": 0 * parameters["scale"]} | parameters
    if estimate.uses_threshold:
        parameters["threshold"] = parameters["loc"]
    held = "".join(f", where {name} is {value:g}" for name, value in plan.at.items())
    for name, values in parameters.items():
        meaning = parameter_meaning(name, estimate.family)
        add_by_site(results, name, values, meaning=replace(meaning, title=meaning.title + held))


def _add_trends(
    results: Results, plan: Plan, estimate: Estimate, tests: Mapping[str, Comparison]
) -> None:
    """Add the slopes and the test of each covariate. With several, each name ends in its own."""
    lines = plan.specification.covariates.lines
    for covariate in lines:
        ending = f"_{covariate}" if len(lines) > 1 else ""
        for coefficient, slope in estimate.params.items():
            parameter, _, term = coefficient.partition(": ")
            if term != covariate:
                continue
            if parameter == "loc":
                add_by_site(results, f"trend{ending}", slope, meaning=meaning_of("trend"))
            else:
                title = f"change in {parameter} through its link, for each unit of the covariate"
                add_by_site(results, f"trend_{parameter}{ending}", slope, meaning=Meaning(title))
        if covariate in tests:
            p_value = tests[covariate].p_value
            meaning = meaning_of("trend_p_value")
            add_by_site(results, f"trend_p_value{ending}", p_value, meaning=meaning)
