"""The first stage of a run: from a block's values to its extremes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.extremes.batch import ExtremeBatch
from jaxev.extremes.buffers import take
from jaxev.extremes.cautions import Caution
from jaxev.extremes.extraction import extract
from jaxev.extremes.rules import Rules
from jaxev.methods.threshold_choice import select_threshold
from jaxev.models.background import Background
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import warn
from jaxev.pipeline.drift import Drift, background_of
from jaxev.pipeline.outline import Block, Outline, RecordKind
from jaxev.pipeline.plan import Plan, warn_if_taken_as_given
from jaxev.records.declarations import DEFAULT_FILL
from jaxev.records.directions import Directions
from jaxev.records.extraction_notes import extraction_notes
from jaxev.records.screening import matches
from jaxev.records.selection import in_months, in_sector, peak_direction
from jaxev.records.shifts import rescaling_factors
from jaxev.records.site_screening import screen_sites

# The candidates for an automatic threshold are the storms over this quantile of a series.
AUTO_QUANTILE = 0.95
# The roles of the series that bound each value.
BOUNDS = ("delta", "lower", "upper")

Series = Float[np.ndarray, "sites places"]
PerSite = Float[np.ndarray, " sites"]
PerExtreme = Float[np.ndarray, "sites n"]


@dataclass(frozen=True, eq=False)
class BlockExtremes:
    """The extremes of a block's sites in the data's own sign, padded with NaN.

    Attributes:
        values: The extremes.
        places: Each one's place in the plan's layout, padded with -1.
        threshold: Each site's threshold, or None for yearly extremes.
        years: The observed length of each record.
        span_years: The time from its first value to its last.
        month_years: The years for which each month was observed.
        in_season: The months that the levels are for.
        cautions: The sum of the `Caution` flags that apply.
        never_negative: Whether no value of the record is negative.
        has_infinity: Whether the record holds an infinite value, and so was left out.
        candidates: The peaks from which the threshold was chosen, as an upper tail.
        selection: For a selected sector, its `peak_direction` and any share `retained`.
        bounds: The series in `BOUNDS` that the block has, at the extremes.
        covariates: The model's covariates, at the extremes.
        drift: How far the threshold had moved at each extreme. The model is fitted without it.
        background: The covariates over the whole record.
        series: The screened series from which the extremes came, as the layout lays them out.
            It is None where only each site's highest values were read.
    """

    values: PerExtreme
    places: Int[np.ndarray, "sites n"]
    threshold: PerSite | None
    years: PerSite
    span_years: PerSite
    month_years: Float[np.ndarray, "sites 12"]
    in_season: Bool[np.ndarray, "sites 12"]
    cautions: Int[np.ndarray, " sites"]
    never_negative: Bool[np.ndarray, " sites"]
    has_infinity: Bool[np.ndarray, " sites"]
    candidates: Float[np.ndarray, "sites storms"] | None = None
    selection: Mapping[str, PerSite] = field(default_factory=dict)
    bounds: Mapping[str, PerExtreme] = field(default_factory=dict)
    covariates: Mapping[str, PerExtreme] = field(default_factory=dict)
    drift: PerExtreme | None = None
    background: Background | None = None
    series: Series | None = None

    def __len__(self) -> int:
        return len(self.values)

    def take(self, series: Float[np.ndarray, "... places"]) -> PerExtreme:
        """Another variable at the extremes. It is laid out, for each site or once for all."""
        rows = np.broadcast_to(series, (len(self), series.shape[-1]))
        return np.asarray(take(rows, self.places))


def joined_rows(arrays: list[np.ndarray], fill: float) -> np.ndarray:
    """The rows of several blocks' arrays, padded to one width."""
    width = max(1, *(array.shape[1] for array in arrays))
    padded = []
    for array in arrays:
        padding = ((0, 0), (0, width - array.shape[1]))
        padded.append(np.pad(array, padding, constant_values=fill))
    return np.concatenate(padded)


class LiveSites(NamedTuple):
    """The sites of a block that have data. Land and ice are left out of all the work on series."""

    positions: Int[np.ndarray, " live"]
    total: int

    def spread(self, values: Any, fill: Any = np.nan) -> np.ndarray:
        """The live sites' values as those of all the sites, with `fill` at the others."""
        values = np.asarray(values)
        dtype = np.result_type(values, fill)
        if len(self.positions) == self.total:
            return values.astype(dtype, copy=False)
        spread = np.full((self.total, *values.shape[1:]), fill, dtype)
        spread[self.positions] = values
        return spread


class _Screened(NamedTuple):
    live: LiveSites
    upper_tail: Series
    cautions: Int[np.ndarray, " live"]
    never_negative: Bool[np.ndarray, " live"]


def draw_extremes(plan: Plan, block: Block) -> BlockExtremes:
    """Screen each site of a block, and draw its storm peaks or its yearly extremes."""
    has_infinity = np.isinf(block.values).any(1)
    live, upper_tail, cautions, never_negative = _screen(plan, block, has_infinity)
    series = live.spread(plan.orientation.values(upper_tail))
    directions = _directions(plan, block)
    live_directions = None
    if directions is not None:
        live_directions = directions.degrees[live.positions]
        is_doubtful = directions.is_doubtful | directions.were_tens
        cautions = cautions | Caution.DOUBTFUL_MEANING.where(is_doubtful[live.positions])

    drift = Drift.of(plan, series)
    if drift.slopes:
        offset = drift.offset(plan.lines)[live.positions]
        upper_tail = upper_tail - plan.orientation.values(offset)
    selected, selection = _select(plan, upper_tail, live_directions)

    threshold = given_thresholds(plan, block.maps, live)
    candidates = None
    if plan.chooses_threshold:
        storms = _extract(plan, candidate_rules(plan), upper_tail, None, selected)
        threshold, candidates = choose_thresholds(plan, np.asarray(storms.values))
    batch = _extract(plan, plan.rules, upper_tail, threshold, selected)
    if _selects_blocks(plan, selected):
        selection["retained"] = _share_retained(plan, upper_tail, batch)

    extremes = gather_extremes(plan, live, batch, cautions, never_negative, candidates)
    extremes = replace(
        extremes,
        has_infinity=has_infinity,
        selection={name: live.spread(values) for name, values in selection.items()},
        series=series,
    )
    return with_companions(plan, extremes, block, drift)


def gather_extremes(
    plan: Plan,
    live: LiveSites,
    batch: ExtremeBatch,
    cautions: Int[np.ndarray, " live"],
    never_negative: Bool[np.ndarray, " live"],
    candidates: Float[np.ndarray, "live storms"] | None,
) -> BlockExtremes:
    """The extremes of all a block's sites, from those of the upper tails of its live ones."""
    if plan.is_one_site and len(live.positions):
        warn(*extraction_notes(batch, plan.outline.layout, plan.rules, plan.orientation))
    threshold = None
    if plan.rules.peaks:
        threshold = live.spread(plan.orientation.values(batch.threshold))
    return BlockExtremes(
        values=live.spread(plan.orientation.values(batch.values)),
        places=live.spread(batch.positions, -1),
        threshold=threshold,
        years=live.spread(batch.exposure.years),
        span_years=live.spread(batch.exposure.span_years),
        month_years=live.spread(batch.exposure.by_month),
        in_season=live.spread(batch.exposure.season, True),
        cautions=live.spread(cautions | batch.cautions, 0),
        never_negative=live.spread(never_negative, False),
        has_infinity=np.zeros(live.total, bool),
        candidates=None if candidates is None else live.spread(candidates),
    )


def with_companions(
    plan: Plan, extremes: BlockExtremes, block: Block, drift: Drift
) -> BlockExtremes:
    """The extremes with their bounds and their covariates, and with any drift put back."""
    roles = [role for role in BOUNDS if role in block.series]
    bounds = {role: extremes.take(lay_out(plan, block.series[role])) for role in roles}
    extremes = replace(extremes, bounds=bounds)
    if not plan.specification.varies:
        return extremes

    lines, periodic = plan.specification.covariates
    covariates = {}
    for name in (*periodic, *lines):
        if name == "direction":
            directions = _directions(plan, block)
            assert directions is not None
            covariates[name] = extremes.take(directions.degrees)
        else:
            covariates[name] = extremes.take(plan.covariates[name])
    assert extremes.series is not None
    background = background_of(
        plan, drift, extremes.series, extremes.cautions, extremes.month_years
    )
    extremes = replace(extremes, covariates=covariates, background=background)
    if not drift.slopes:
        return extremes
    offset = drift.offset(covariates)
    return replace(extremes, values=extremes.values + offset, drift=offset)


def lay_out(plan: Plan, values: Float[np.ndarray, "sites items"]) -> Series:
    """A block's variable in double precision, in the order of the plan's layout."""
    layout = plan.outline.layout
    laid_out = layout.lay_out(values.astype(np.float64, copy=False))
    return laid_out.reshape(len(values), layout.source.size)


def given_thresholds(plan: Plan, maps: Mapping[str, PerSite], live: LiveSites) -> PerSite | None:
    """The threshold that is given for each live site, if any is, in the sign of an upper tail."""
    if "threshold" in maps:
        threshold = maps["threshold"][live.positions].astype(np.float64)
    elif plan.threshold is not None:
        threshold = np.full(len(live.positions), plan.threshold, np.float64)
    else:
        return None
    return plan.orientation.values(threshold)


def candidate_rules(plan: Plan) -> Rules:
    """The rules for the storms from which a threshold is chosen."""
    return replace(plan.rules, quantile=AUTO_QUANTILE, candidates=True)


def choose_thresholds(
    plan: Plan, peaks: Float[np.ndarray, "live storms"]
) -> tuple[PerSite, Float[np.ndarray, "live storms"] | None]:
    """Each site's threshold; and the peaks, if an interval can allow for the choice."""
    threshold = np.asarray(select_threshold(peaks, seed=plan.seed).threshold)
    if plan.is_one_site and len(threshold):
        if np.isnan(threshold[0]):
            count = np.count_nonzero(~np.isnan(peaks))
            raise NoEstimate(f"{count} peaks are too few to choose a threshold from")
        chosen = plan.orientation.values(threshold[0])
        warn_if_taken_as_given(plan, f"the threshold {chosen:g} was")
    if plan.specification.keeps_candidates:
        return threshold, peaks
    return threshold, None


def _screen(plan: Plan, block: Block, has_infinity: Bool[np.ndarray, " sites"]) -> _Screened:
    """Set codes aside, merge repeated times and take any running windows, at the live sites."""
    outline = plan.outline
    layout = outline.layout
    if outline.is_screened:
        positions = np.arange(len(block))
    else:
        positions = np.flatnonzero(~np.isnan(block.values).all(1) & ~has_infinity)
    series = lay_out(plan, _copy_of_sites(plan, block.values, positions))
    cautions = np.zeros(len(positions), np.int32)
    if not outline.is_screened:
        reading = outline.reading
        cautions = screen_sites(series, outline.is_dated, reading.missing, reading.keep)
        series = _as_they_are_meant(outline, series)
    never_negative = np.fmin.reduce(series, 1, initial=np.nan) >= 0

    by_member = plan.orientation.values(series).reshape(len(series), *layout.source.shape)
    merged = layout.merge(by_member)
    if merged.is_several_records and not outline.is_screened:
        raise ValueError(merged.objection())
    upper_tail = merged.values
    if plan.window is not None:
        upper_tail, windows_lost = plan.window.over(upper_tail, layout)
        cautions = cautions | windows_lost
    live = LiveSites(positions, len(block))
    return _Screened(live, upper_tail.reshape(series.shape), cautions, never_negative)


def _copy_of_sites(
    plan: Plan, values: Float[np.ndarray, "sites items"], sites: Int[np.ndarray, " live"]
) -> Float[np.ndarray, "live items"]:
    """A copy of some sites' values, which screening may change."""
    if plan.outline.kind is not RecordKind.EXTREMES or plan.specification.varies:
        return values[sites]
    # These rows are short, so NumPy is several times faster if they are stored by columns.
    if len(sites) == len(values):
        return np.array(values, np.float64, order="F")
    return values.T.take(sites, axis=1).T


def _as_they_are_meant(outline: Outline, series: Series) -> Series:
    """The series with any stretches rescaled, and with amounts in place of running totals."""
    timeline = outline.layout.timeline
    by_member = series.reshape(-1, outline.layout.source.shape[1])
    if outline.reading.rescale:
        by_member = by_member * rescaling_factors(outline.reading.rescale, timeline)
    if outline.accumulation is not None:
        assert timeline is not None
        by_member = outline.accumulation.amounts(by_member, timeline.seconds)
    return by_member.reshape(series.shape)


def _directions(plan: Plan, block: Block) -> Directions | None:
    """The block's directions in degrees, laid out."""
    if "direction" not in block.series:
        return None
    directions = lay_out(plan, block.series["direction"])
    if plan.outline.is_screened:
        return Directions.as_given(directions)
    for code in (DEFAULT_FILL, *plan.outline.reading.missing):
        directions = np.where(matches(directions, code), np.nan, directions)
    return Directions.of(directions, plan.outline.direction_units)


def selected_months(plan: Plan) -> Bool[np.ndarray, " places"] | None:
    """The places of the layout that lie in the selected months, if any are selected."""
    layout = plan.outline.layout
    if plan.rules.months is None:
        return None
    return np.tile(in_months(layout.timeline, plan.rules.months), len(layout.source))


def _select(
    plan: Plan, upper_tail: Series, directions: Series | None
) -> tuple[Bool[np.ndarray, "live places"] | None, dict[str, PerSite]]:
    """Which values may be extremes; and the peak direction, which is that of the chosen months."""
    selection = {}
    selected = selected_months(plan)
    if selected is not None:
        selected = np.broadcast_to(selected, upper_tail.shape)
    if plan.sector_half_width is not None:
        in_season = upper_tail if selected is None else np.where(selected, upper_tail, np.nan)
        selection["peak_direction"] = peak_direction(in_season, directions)
        inside = in_sector(directions, selection["peak_direction"], plan.sector_half_width)
        selected = inside if selected is None else inside & selected
    if plan.outline.is_screened and selected is not None and not selected.any():
        raise NoEstimate("the selected months and sector hold no data")
    return selected, selection


def _extract(
    plan: Plan,
    rules: Rules,
    upper_tail: Series,
    threshold: PerSite | None,
    selected: Bool[np.ndarray, "live places"] | None,
) -> ExtremeBatch:
    layout = plan.outline.layout
    shape = (len(upper_tail), *layout.source.shape)
    if selected is not None:
        selected = selected.reshape(shape)
    return extract(upper_tail.reshape(shape), layout.clock, rules, threshold, selected)


def _selects_blocks(plan: Plan, selected: np.ndarray | None) -> bool:
    if selected is None or not (plan.rules.peaks and plan.rules.block):
        return False
    return plan.outline.kind is RecordKind.SERIES


def _share_retained(plan: Plan, upper_tail: Series, batch: ExtremeBatch) -> PerSite:
    """The share of the block maxima over the threshold that the selection keeps."""
    unselected = _extract(plan, plan.rules, upper_tail, np.asarray(batch.threshold), None)
    selected_count = np.count_nonzero(batch.positions >= 0, axis=1)
    whole_count = np.count_nonzero(unselected.positions >= 0, axis=1)
    return selected_count / np.maximum(whole_count, 1)
