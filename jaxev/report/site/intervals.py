"""The section that sets one site's interval beside those of other methods, with their coverage."""

from typing import Any

import pandas as pd

from jaxev.distributions import GEV, GPD, Exponential, Gumbel, Weibull
from jaxev.estimates.quantities import ReturnLevel
from jaxev.intervals.dispatch import intervals_of
from jaxev.intervals.registry import suitable_intervals
from jaxev.models.base import plain_family
from jaxev.pipeline.results import LIMITS
from jaxev.report.labels import Units
from jaxev.report.sections import Section, Table, coverage_columns
from jaxev.validation.coverage import coverage
from jaxev.workflows.levels.analysis import Analysis
from jaxev.workflows.levels.censoring import Censoring

_REPLICATES = 500
_FEWEST_RESAMPLES = 200
# For any other model, a bootstrap's coverage would take minutes.
_QUICK_TO_REFIT = (GEV, GPD, Gumbel, Exponential, Weibull)


def intervals_section(analysis: Analysis, units: Units) -> Section:
    """Return the section on the longest period's interval by each suitable method."""
    methods = _methods_to_compare(analysis)
    table = _interval_table(analysis, methods)
    explanation = _why_coverage_is_not_simulated(analysis)
    if explanation is None:
        table = table.merge(_coverage_table(analysis, methods), how="left")
        explanation = (
            f"The shares are of {_REPLICATES} exact samples of {analysis.fit.n} simulated from "
            f"this fit, with {_resamples(analysis)} resamples in each bootstrap. They are good to "
            "about 2 points, and assume that the model is right"
        )
        if analysis.fit.uses_threshold:
            explanation += " and the threshold fixed"
        miss_percentage = 50 * (1 - analysis.settings.level)
        explanation += f". Each side should miss {miss_percentage:g}% of the time."
    title = f"Interval methods for the {analysis.longest_period:g}-year level"
    return Section(title, [Table.of(table, units.main), explanation])


def _methods_to_compare(analysis: Analysis) -> dict[str, Any]:
    """The methods by name. The analysis's own is as it was given, which may be an object."""
    estimate = analysis.posterior or analysis.fit
    family = plain_family(analysis.fit.kernel)
    is_slow = family is None or family.observation_family() not in _QUICK_TO_REFIT
    methods: dict[str, Any] = {}
    for name in suitable_intervals(estimate, ReturnLevel(analysis.longest_period)):
        takes_minutes = "bootstrap" in name and (is_slow or "student" in name)
        if name == analysis.interval or not takes_minutes:
            methods[name] = name
    methods[analysis.interval] = analysis.settings.interval
    methods.pop("none", None)
    return methods


def _interval_table(analysis: Analysis, methods: dict[str, Any]) -> pd.DataFrame:
    settings = analysis.settings
    intervals = intervals_of(
        analysis.posterior or analysis.fit,
        ReturnLevel(analysis.longest_period),
        list(methods.values()),
        settings.level,
        settings.seed,
        settings.resamples,
    )
    table = pd.DataFrame({"method": list(methods)})
    for column in LIMITS:
        table[column] = [float(getattr(interval, column)) for interval in intervals]
    return table


def _why_coverage_is_not_simulated(analysis: Analysis) -> str | None:
    fit = analysis.fit
    if fit.prior:
        return "Coverage under a prior rests on that prior being right, and is not simulated."
    if analysis.posterior is not None:
        return "Credible intervals describe belief, and no coverage is simulated for them."
    if Censoring.of_fit(fit).censored.any():
        return "Coverage is not simulated for a record with censored values."
    if fit.sample.grouped and plain_family(fit.kernel) is None:
        return "Coverage is not simulated for this model where its values have bounds."
    return None


def _resamples(analysis: Analysis) -> int:
    """Enough for two resamples to lie beyond each limit."""
    return max(_FEWEST_RESAMPLES, int(4 / (1 - analysis.settings.level)))


def _coverage_table(analysis: Analysis, methods: dict[str, Any]) -> pd.DataFrame:
    # The simulation holds the threshold fixed, so it cannot test an average over thresholds.
    tested = {name: method or name for name, method in methods.items() if name != "averaged"}
    check = coverage(
        analysis.fit,
        None,
        list(tested.values()),
        analysis.longest_period,
        level=analysis.settings.level,
        replicates=_REPLICATES,
        resamples=_resamples(analysis),
        seed=analysis.settings.seed,
    )
    return pd.DataFrame({"method": list(tested), **coverage_columns(check)})
