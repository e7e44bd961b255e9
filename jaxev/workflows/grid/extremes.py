"""The extremes of many sites at once, by the same kernels as those of one site."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.extremes.batch import ExtremeBatch
from jaxev.extremes.buffers import take
from jaxev.extremes.candidates import Candidates
from jaxev.extremes.extraction import extract, extract_sifted
from jaxev.extremes.rules import Rules
from jaxev.methods.threshold_choice import select_threshold
from jaxev.workflows.extraction import AUTO_QUANTILE
from jaxev.workflows.grid.plan import Plan
from jaxev.workflows.preparation import rules_for, select

Series = Float[np.ndarray, "sites time"]
PerSite = Float[np.ndarray, " sites"]
Notes = dict[str, np.ndarray]


class GridExtremes(NamedTuple):
    """`rows` holds the time index of each site's extremes, padded with -1."""

    rows: Int[np.ndarray, "sites n"]
    threshold: PerSite | None = None
    years: PerSite | None = None

    def take(self, series: Series) -> Float[np.ndarray, "sites n"]:
        return np.asarray(take(series, self.rows))


def extract_grid(
    values: Series,
    plan: Plan,
    threshold: PerSite | None,
    directions: Series | None,
    storm_quantile: float | None = None,
) -> tuple[GridExtremes, dict[str, np.ndarray]]:
    """From values as the plan lays them out, whose upper tail is wanted; and what else was learnt."""
    layout, shape = plan.layout, (len(values), *plan.layout.source.shape)
    rules = rules_for(plan.settings, plan.family.uses_threshold, storm_quantile)
    timeline = plan.timeline and plan.timeline._replace(
        seconds=np.tile(plan.timeline.seconds, shape[1])
    )
    where, peak = select(plan.settings, timeline, values, directions)
    where, values = None if where is None else where.reshape(shape), values.reshape(shape)
    found = extract(values, layout.clock, rules, threshold, where)
    notes = (
        {"month_years": found.exposure.by_month} if "season" in plan.specification.periodic else {}
    )
    notes |= {} if peak is None else {"peak_direction": peak}
    if rules.peaks and rules.block and where is not None and plan.kind == "series":
        unselected = extract(values, layout.clock, rules, np.asarray(found.threshold)).positions
        notes["retained"] = (found.positions >= 0).sum(1) / np.maximum((unselected >= 0).sum(1), 1)
    return _with_notes(found, rules, notes)


def _with_notes(found: ExtremeBatch, rules: Rules, more: Notes) -> tuple[GridExtremes, Notes]:
    years, span = found.exposure[:2]
    notes = {"years": years, "span_years": span, "cautions": found.cautions} | more
    peaks: Any = (found.threshold, years) if rules.peaks else ()
    return GridExtremes(np.asarray(found.positions), *peaks), notes


def extract_candidates(
    found: Candidates, plan: Plan, threshold: PerSite | None
) -> tuple[GridExtremes, Notes, Bool[np.ndarray, " sites"]]:
    """As `extract_grid`, with `rows` along the candidates; and the sites that they do not settle."""
    clock, settings, lacking = plan.layout.clock, plan.settings, np.zeros(len(found.floor), bool)
    assert clock is not None
    notes: Notes = {}
    if settings.threshold == "auto":
        storms, lacking = extract_sifted(found, clock, rules_for(settings, True, AUTO_QUANTILE))
        threshold, notes = _choose(np.asarray(storms.values), plan)
    rules = rules_for(settings, plan.family.uses_threshold)
    batch, unsettled = extract_sifted(found, clock, rules, threshold)
    return *_with_notes(batch, rules, notes), unsettled | lacking


def automatic_thresholds(
    values: Series, plan: Plan, directions: Series | None
) -> tuple[PerSite, Notes]:
    candidates, _ = extract_grid(values, plan, None, directions, AUTO_QUANTILE)
    return _choose(candidates.take(values), plan)


def _choose(peaks: Float[np.ndarray, "sites n"], plan: Plan) -> tuple[PerSite, Notes]:
    threshold = select_threshold(peaks, seed=plan.settings.seed).threshold
    return threshold, {"candidates": peaks} if plan.specification.keeps_candidates else {}
