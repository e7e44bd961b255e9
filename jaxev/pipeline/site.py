"""One site's data as a block of one, and its extremes as the labelled rows that they came from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxev.extremes.bounds import lift_over, read_bounds
from jaxev.intervals.curves import is_time
from jaxev.numerics.notes import Note, collect_notes, warn
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.precision import as_numbers
from jaxev.pipeline.drift import Drift
from jaxev.pipeline.extraction import BOUNDS, BlockExtremes, draw_extremes, with_companions
from jaxev.pipeline.options import unwatched
from jaxev.pipeline.outline import Block, Outline
from jaxev.pipeline.plan import Plan, resolve, rounding_of
from jaxev.pipeline.run import FittedBlock, fit_block, fit_drawn
from jaxev.pipeline.settings import Reading, Settings
from jaxev.pipeline.site_table import site_table
from jaxev.pipeline.terms import covariate_names
from jaxev.records.arrangement import Arrangement
from jaxev.records.columns import find_column, matching_column
from jaxev.records.descriptions import Column
from jaxev.records.extremes import Extremes
from jaxev.records.long_tables import arrange_rows, merge_rows
from jaxev.records.quality import EXACT, UNDER, bounds_of, censoring_of, taken_as_exact
from jaxev.records.reading import YEAR_BY_MONTH
from jaxev.records.timeline import Timeline
from jaxev.records.times import is_dated

_CENTRAL_COLUMN = "bounded value"
# The rank correlation between one value and the next, over which they look like a series.
_PERSISTENT = 0.2


@dataclass(frozen=True, eq=False)
class Site:
    """One site's record, ready for the pipeline.

    Attributes:
        table: The rows that have a value, indexed by any times.
        column: The name of the column that holds the values.
        outline: What `resolve` needs to know.
        block: The values, with the series that the settings name.
        provenance: What was read to get it, if it came from files.
        drawn: The data themselves, if they are an `Extremes` already.
    """

    table: pd.DataFrame
    column: Any
    outline: Outline
    block: Block
    provenance: dict[str, Any] | None
    drawn: Extremes | None = None

    def draw(self, plan: Plan) -> BlockExtremes:
        """Draw its extremes by a plan, for a fit that takes each as exact."""
        extremes = self._extremes(plan)
        censored_count = np.count_nonzero(self._censoring_of(plan, extremes))
        if censored_count and "lower" not in extremes.bounds:
            warn(taken_as_exact(int(censored_count)))
        return extremes

    def fit(self, plan: Plan) -> FittedBlock:
        """Run a plan on it. Extremes that its file gives only by a bound are censored."""
        site = self.with_censoring(plan)
        if site is not self:
            plan = resolve(plan.settings, site.outline)
        if site.drawn is None:
            return fit_block(plan, site.block)
        return fit_drawn(plan, site._extremes(plan))

    def with_censoring(self, plan: Plan) -> "Site":
        """This site with the bounds of its values, if some of a plan's extremes are censored.

        Where the plan has no censored likelihood, they stay at their bounds, with a note.

        Raises:
            ValueError: If it is not known whether such a value passed the threshold.
        """
        if "lower" in self.block.series or not censoring_of(self.table, self.column).any():
            return self
        if plan.window is not None:
            text = "values that are known only by a bound count at that bound in running windows"
            warn(Note.warning("bounds_in_windows", text))
            return self
        # The notes of drawing come again with the fit.
        with collect_notes():
            extremes = self._extremes(plan)
        censoring = self._censoring_of(plan, extremes)
        if not censoring.any():
            return self
        if extremes.threshold is not None:
            _require_a_threshold_beyond(extremes.values[0], censoring, plan.orientation)

        lower, upper = bounds_of(self.table, self.column)
        series = dict(self.block.series)
        rounding = series.pop("delta", plan.delta or 0)
        series |= {"lower": lower[None] - rounding, "upper": upper[None] + rounding}
        outline = replace(self.outline, is_censored=True)
        try:
            with collect_notes():
                resolve(plan.settings, outline)
        except ValueError:
            remedy = "a model with no covariates allows for them, by mle with its default interval"
            warn(replace(taken_as_exact(int(np.count_nonzero(censoring))), remedy=remedy))
            return self
        return replace(self, outline=outline, block=replace(self.block, series=series))

    def _extremes(self, plan: Plan) -> BlockExtremes:
        if self.drawn is None:
            return draw_extremes(plan, self.block)
        return _as_block_extremes(plan, self.drawn, self.block)

    def _censoring_of(self, plan: Plan, extremes: BlockExtremes) -> Int[np.ndarray, " n"]:
        """Whether the truth is `UNDER`, `EXACT` or `OVER` each extreme. A window's are exact."""
        places = extremes.places[0]
        by_row = censoring_of(self.table, self.column)
        if plan.window is not None or not by_row.any():
            return np.full(len(places), EXACT)
        return np.where(places >= 0, by_row[self.outline.layout.source.ravel()[places]], EXACT)

    def record(self, plan: Plan, extremes: BlockExtremes) -> pd.Series | None:
        """The dated series from which the extremes came, with any running windows taken."""
        if self.drawn is not None or not self.outline.is_dated:
            return None
        if plan.window is None:
            return self.table[self.column]
        assert extremes.series is not None
        has_value = ~np.isnan(extremes.series[0])
        rows = self.outline.layout.source.ravel()[has_value]
        return pd.Series(extremes.series[0, has_value], self.table.index[rows], name=self.column)

    def labelled(self, plan: Plan, extremes: BlockExtremes) -> Extremes:
        """Its extremes, as the rows of its table."""
        if self.drawn is not None:
            return self.drawn
        layout = self.outline.layout
        is_extreme = extremes.places[0] >= 0
        table = self.table.iloc[layout.source.ravel()[extremes.places[0, is_extreme]]]
        if plan.window is not None:
            table = table.copy()
            table[self.column] = extremes.values[0, is_extreme]
        labelled = Extremes(
            table,
            self.column,
            threshold=None if extremes.threshold is None else float(extremes.threshold[0]),
            years=float(extremes.years[0]),
            minima=plan.orientation.minima,
            members=len(layout.source),
            cautions=int(extremes.cautions[0]),
        )
        return replace(labelled, **_optional_fields(extremes))


def _require_a_threshold_beyond(
    peaks: Float[np.ndarray, " n"], censoring: Int[np.ndarray, " n"], orientation: Orientation
) -> None:
    """A value that is less than a limit over the threshold may be no exceedance at all."""
    is_open_to_the_threshold = orientation.values(censoring) == UNDER
    if not is_open_to_the_threshold.any():
        return
    limit = orientation.values(orientation.values(peaks[is_open_to_the_threshold]).max())
    side = "greater" if orientation.minima else "less"
    raise ValueError(
        f"some values are known only to be {side} than {limit:g}, so they may or may not pass the "
        f"threshold; use `threshold={limit:g}` or one beyond it"
    )


def _optional_fields(extremes: BlockExtremes) -> dict[str, Any]:
    """The fields of `Extremes` that only some records have."""
    fields: dict[str, Any] = {}
    if extremes.threshold is not None and not extremes.years[0]:
        fields["years"] = None
    if not np.isnan(extremes.span_years[0]):
        fields["span_years"] = float(extremes.span_years[0])
        fields["month_years"] = tuple(extremes.month_years[0].tolist())
    if not extremes.in_season[0].all():
        fields["season"] = tuple((np.flatnonzero(extremes.in_season[0]) + 1).tolist())
    if "peak_direction" in extremes.selection:
        fields["peak_direction"] = float(extremes.selection["peak_direction"][0])
    if extremes.candidates is not None:
        peaks = extremes.candidates[0]
        fields["candidates"] = peaks[~np.isnan(peaks)]
    return fields


def open_site(data: Any, value: Any, settings: Settings, reading: Reading) -> Site:
    """Make one site's data ready for the pipeline. What its reader noted is said again here.

    Args:
        data: A Series, a DataFrame, a DataArray, an array or an `Extremes`.
        value: The column to use, where there are several.
        settings: The settings, which name any other columns that are needed.
        reading: The numbers that are codes, and those that are real.
    """
    if isinstance(data, Extremes):
        return _open_extremes(data, settings)
    attributes = getattr(data, "attrs", {})
    provenance = attributes.get("reading")
    warn(*map(Note.from_dict, attributes.get("notes", ()) if provenance else ()))
    data, value = with_central_values(data, value, settings)
    table, column = site_table(data, value, unwatched(settings), reading)

    timeline = Timeline.of_dates(table.index) if is_dated(table.index) else None
    members = None if timeline is None else settings.members
    layout = arrange_rows(table, timeline, members)
    merged, objection = merge_rows(table, column, layout, settings.minima)
    objection = objection or table.attrs.get("reading", {}).get("objection")
    if objection:
        raise ValueError(str(objection))
    warn(*merged.notes)

    block = _block_of(table, column, settings)
    outline = Outline(
        layout=layout,
        timeline=timeline,
        site_count=1,
        column=Column.in_table(table, column),
        covariates=_covariate_columns(table, settings),
        reading=reading,
        is_screened=True,
        may_be_maxima=timeline is None or layout.is_yearly,
        is_year_by_month=(provenance or {}).get("layout") == YEAR_BY_MONTH,
        is_said_undated=((provenance or {}).get("time") or "").lower() == "none",
        is_persistent=timeline is None and _is_persistent(block.values[0]),
    )
    return Site(table, column, outline, block, provenance)


def _open_extremes(extremes: Extremes, settings: Settings) -> Site:
    table = extremes.table
    has_times = len(table) and is_dated(table.index)
    outline = Outline(
        layout=Arrangement.of(None, max(len(table), 1)),
        timeline=Timeline.of_dates(table.index) if has_times else None,
        site_count=1,
        column=Column.in_table(table, extremes.column),
        covariates=_covariate_columns(table, settings),
        is_screened=True,
        may_be_maxima=extremes.threshold is None,
        has_thresholds=extremes.threshold is not None,
        is_drawn=True,
        is_of_minima=extremes.minima,
    )
    block = _block_of(table, extremes.column, settings)
    return Site(table, extremes.column, outline, block, None, extremes)


def _as_block_extremes(plan: Plan, extremes: Extremes, block: Block) -> BlockExtremes:
    def of_one_site(value: Any) -> np.ndarray:
        return np.array([np.nan if value is None else value], np.float64)

    values = block.values
    in_season = np.isin(np.arange(1, 13), extremes.season or range(1, 13))
    block_extremes = BlockExtremes(
        values=values,
        places=np.arange(values.shape[1])[None],
        threshold=None if extremes.threshold is None else of_one_site(extremes.threshold),
        years=of_one_site(extremes.years),
        span_years=of_one_site(extremes.span_years),
        month_years=of_one_site(extremes.month_years or np.full(12, np.nan)),
        in_season=in_season[None],
        # What there was to say of these was said when they were drawn.
        cautions=np.zeros(1, np.int32),
        never_negative=values.min(1) >= 0,
        has_infinity=np.zeros(1, bool),
        candidates=None if extremes.candidates is None else extremes.candidates[None],
        series=values,
    )
    return with_companions(plan, block_extremes, block, Drift({}, {}))


def _numbers_in(table: pd.DataFrame, name: Any) -> Float[np.ndarray, " items"]:
    """A column as numbers. An empty table gives one missing value, which has a status."""
    cells = table[find_column(table, name)]
    if not len(cells):
        return np.array([np.nan])
    return np.asarray(as_numbers(cells, f"column {name!r}"), np.float64)


def _block_of(table: pd.DataFrame, column: Any, settings: Settings) -> Block:
    columns: dict[str, Any] = {role: getattr(settings, role) for role in (*BOUNDS, "direction")}
    if rounding_of(settings) is not None:
        del columns["delta"]
    series = {}
    for role, name in columns.items():
        if name is not None:
            series[role] = _numbers_in(table, name)[None]
    values = table[column].to_numpy(np.float64) if len(table) else np.array([np.nan])
    return Block(values[None], series)


def _covariate_columns(table: pd.DataFrame, settings: Settings) -> Mapping[str, np.ndarray]:
    """The covariates that come from columns. The plan finds the year and the season from times."""
    names = covariate_names(unwatched(settings))
    has_times = is_dated(table.index)
    covariates = {}
    for name in names.lines:
        if not (has_times and is_time(name) and name not in table):
            covariates[name] = _numbers_in(table, name)
    has_seasons = matching_column(table.columns, "season") is not None
    if "season" in names.periodic and has_seasons and not has_times:
        covariates["season"] = _numbers_in(table, "season")
    return covariates


def with_central_values(data: Any, value: Any, settings: Settings) -> tuple[Any, Any]:
    """The data and the name of their values. A table of only bounds gets values within them."""
    has_bounds = settings.lower is not None and settings.upper is not None
    if value is not None or not has_bounds or not isinstance(data, pd.DataFrame):
        return data, value
    lower = as_numbers(data[find_column(data, settings.lower)], str(settings.lower))
    upper = as_numbers(data[find_column(data, settings.upper)], str(settings.upper))
    values, below, above = read_bounds(None, None, lower, upper)
    if settings.given_threshold is not None and not is_dated(data.index):
        orientation = Orientation(settings.minima)
        if settings.minima:
            below, above = above, below
        threshold = orientation.values(np.array(settings.given_threshold))
        lifted = lift_over(threshold, orientation.values(values), below, above, settings.minima)
        values = orientation.values(lifted[0])
    return data.assign(**{_CENTRAL_COLUMN: values}), _CENTRAL_COLUMN


def _is_persistent(values: Float[np.ndarray, " items"]) -> bool:
    """Whether each value follows the last, though they are not simply sorted."""
    steps = np.diff(values)
    if (steps >= 0).all() or (steps <= 0).all():
        return False
    ranks = pd.Series(values).rank().to_numpy() - (len(values) + 1) / 2
    return bool(ranks[1:] @ ranks[:-1] > _PERSISTENT * (ranks @ ranks))
