"""The notes on a record of one site, which give the details that a grid leaves to its variables."""

from collections.abc import Iterable, Iterator

import numpy as np

from jaxev.estimates.estimate import Estimate
from jaxev.extremes.cautions import Caution
from jaxev.methods.predictive.draws import takes_weak_prior
from jaxev.models.base import plain_family
from jaxev.numerics.notes import Note
from jaxev.numerics.status import Status
from jaxev.pipeline.extraction import BlockExtremes
from jaxev.pipeline.meanings import PREDICTIVE_LEVEL
from jaxev.pipeline.plan import Plan
from jaxev.pipeline.results import Results
from jaxev.pipeline.site_results import site_slice
from jaxev.pipeline.stationary import shortest_period

# Relative to the spread of the levels. Less is within the accuracy of a search.
_NOTICEABLE_FALL = 0.01
# In standard deviations of the extremes.
_NOTICEABLE_SHORTFALL = 0.25
_INTERVAL_FAILURES = (Status.UNBOUNDED, Status.NO_VARIANCE, Status.NOT_CONVERGED)
Values = dict[str, np.ndarray]


def explain(
    plan: Plan, extremes: BlockExtremes, estimate: Estimate, results: Results
) -> Iterator[Note]:
    """The notes on a lone site's fit and levels."""
    if not estimate.point.has_result:
        return
    site = site_slice(results)
    if plan.specification.varies:
        yield from _of_sectors(plan, extremes, site)
    else:
        yield from _of_short_periods(plan, estimate)
        yield from _of_the_fit(estimate.point)
        yield from _of_the_limits(plan, site)
    yield from _of_implausible_levels(plan, extremes, site)
    if plan.gives_predictive:
        yield from _of_missing_predictive_levels(plan, site)
        yield from _of_lowered_predictive_levels(plan, estimate, site)


def _of_lowered_predictive_levels(plan: Plan, estimate: Estimate, site: Values) -> Iterator[Note]:
    """A reader expects the predictive level to be the more cautious one."""
    if not takes_weak_prior(estimate.kernel):
        return
    shortfall = plan.orientation.values(site["return_level"] - site[PREDICTIVE_LEVEL])
    is_lowered = shortfall > _NOTICEABLE_SHORTFALL * np.nanstd(estimate.sample.values)
    if is_lowered.any():
        yield Note.warning(
            "predictive_under_estimate",
            f"for {_listed(plan.periods[is_lowered])} years the predictive level is less extreme "
            "than the estimate, since the weak prior doubts so heavy a tail",
            "if you have reason to believe that tail, design to the estimate or give your own prior",
        )


def _of_missing_predictive_levels(plan: Plan, site: Values) -> Iterator[Note]:
    is_missing = np.isnan(site[PREDICTIVE_LEVEL]) & ~np.isnan(site["return_level"])
    if is_missing.any():
        yield Note.warning(
            "no_predictive_level",
            f"no predictive level for {_listed(plan.periods[is_missing])} years: the posterior "
            "could not be found, as when many values are tied or the model has too many parameters",
        )


def _listed(periods: Iterable[float]) -> str:
    return ", ".join(f"{period:g}" for period in periods)


def _of_short_periods(plan: Plan, estimate: Estimate) -> Iterator[Note]:
    shortest = shortest_period(estimate)
    is_short = plan.periods <= shortest
    if is_short.all() or (is_short.any() and not plan.periods_are_default):
        yield Note.warning(
            Status.SHORT_PERIOD.label,
            f"no return level for {_listed(plan.periods[is_short])} years: a period must be "
            f"longer than {shortest:.4g} years, the mean time between the extremes",
        )


def _of_the_fit(point: Estimate) -> Iterator[Note]:
    if point.status == Status.BOUNDARY:
        text = Status.BOUNDARY.message
        if plain_family(point.kernel):
            text += f" ({float(point.distribution.shape):g})"
        # At the heavy end of the range the interval is of no use either.
        if not point.params.get("xi", 0) > 0:
            text += ", so trust the interval more than the estimate"
        yield Note.warning(Status.BOUNDARY.label, text)
    if point.loglik == -np.inf:
        text = "the fitted distribution ends short of an observed value"
        yield Note.serious("value_beyond_the_fit", text, 'try `method="mle"`')


def _of_the_limits(plan: Plan, site: Values) -> Iterator[Note]:
    failures = np.max(site.get("failures", 0))
    if failures:
        resamples = plan.specification.interval.resamples
        text = f"{failures} of {resamples} resamples gave no estimate, and are left out"
        yield Note.warning("resamples_failed", text)
    if _a_limit_turns_back(plan, site):
        yield Note.serious(
            "limit_turns_back",
            "a limit turns back as the period rises, which the true level cannot do: this "
            "interval fails at the longest periods, so use the default one",
        )
    statuses = site.get("interval_status", np.full(len(plan.periods), site["status"]))
    for status in _INTERVAL_FAILURES:
        periods = plan.periods[statuses == status]
        if len(periods):
            yield Note.warning(status.label, f"for {_listed(periods)} years, {status.message}")


def _a_limit_turns_back(plan: Plan, site: Values) -> bool:
    levels = site["return_level"][np.isfinite(site["return_level"])]
    if len(levels) < 2:
        return False
    limits = np.stack([site["lower"], site["upper"]])[:, np.argsort(plan.periods)]
    with np.errstate(invalid="ignore"):
        rises = np.diff(plan.orientation.values(limits))
    return bool((rises < -_NOTICEABLE_FALL * levels.std(ddof=1)).any())


def _of_sectors(plan: Plan, extremes: BlockExtremes, site: Values) -> Iterator[Note]:
    """A note for each thing that is amiss, with the sectors and months in which it is."""
    labels = {"all": sector_labels(site, "", 1)}
    for group, sectors in plan.groups.items():
        group_labels = sector_labels(site, f"{group}_", site[f"{group}_n"][:, None])
        for place, sector in enumerate(sectors):
            if group != "month" or extremes.in_season[0, place]:
                labels[sector.name] = group_labels[place]
    notes = {
        "empty": Caution.EMPTY_SECTORS.saying(
            "no storm exceeded the threshold, so the record says nothing of a level there, and "
            "none is given"
        ),
        "under_threshold": Caution.UNDER_THRESHOLD.note,
        Status.SHORT_PERIOD.label: Note.warning(
            Status.SHORT_PERIOD.label, "some periods hold under one exceedance, and have no level"
        ),
    }
    for status in (Status.BOUNDARY, Status.UNBOUNDED, Status.NOT_CONVERGED):
        notes[status.label] = Note.warning(status.label, status.message)
    for label, note in notes.items():
        names = [name for name, by_period in labels.items() if label in by_period]
        if names:
            yield note.about(f"in {', '.join(names)}")


def sector_labels(site: Values, prefix: str, counts: np.ndarray | int) -> np.ndarray:
    """The status of each of a site's levels in words, with "empty" and "under_threshold" too.

    Args:
        site: The site's variables.
        prefix: The start of their names, such as "sector_".
        counts: The number of extremes on which each level rests.
    """
    labels = np.array([status.label for status in Status], object)
    labels = labels[site[f"{prefix}interval_status"]]
    labels = np.where(site.get(f"{prefix}under_threshold", 0), "under_threshold", labels)
    return np.where(np.equal(counts, 0), "empty", labels)


def _of_implausible_levels(plan: Plan, extremes: BlockExtremes, site: Values) -> Iterator[Note]:
    cautions = Caution(int(site["cautions"]))
    if Caution.IMPOSSIBLE in cautions:
        limits = np.stack([site["return_level"], site["lower"], site["upper"]])
        finite = limits[np.isfinite(limits)]
        detail = f"they run from {finite.min():.4g} to {finite.max():.4g}"
        yield _with_detail(Caution.IMPOSSIBLE, detail)
    for caution in cautions & (Caution.FAR_BEYOND | Caution.TWO_KINDS):
        yield _with_detail(caution, _most_extreme_value(plan, extremes))


def _with_detail(caution: Caution, detail: str) -> Note:
    return caution.saying(f"{caution.note.text}; {detail}")


def _most_extreme_value(plan: Plan, extremes: BlockExtremes) -> str:
    values = extremes.values
    if "lower" in extremes.bounds:
        lower = extremes.bounds["lower"]
        upper = extremes.bounds["upper"]
        is_censored = np.isinf(lower) | np.isinf(upper) | ((lower == 0) & (upper > 0))
        values = np.where(is_censored, np.nan, values)
    if plan.orientation.minima:
        return f"the least value seen is {np.fmin.reduce(values, None):.4g}"
    return f"the largest value seen is {np.fmax.reduce(values, None):.4g}"
