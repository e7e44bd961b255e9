"""Functions that the first release had in `jaxev.sites`, as calls of the pipeline.

Each `plan` here is the pipeline's, which `make_plan` gives.
"""

from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.distributions import Family
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.clock import SECONDS_PER_YEAR
from jaxev.methods.fitting import fit
from jaxev.numerics.types import Numeric
from jaxev.pipeline import plan as plans
from jaxev.pipeline.datasets import annotate
from jaxev.pipeline.extraction import PerSite, Series, draw_extremes
from jaxev.pipeline.grid import tasks
from jaxev.pipeline.outline import Block, Outline
from jaxev.pipeline.plan import Plan, resolve
from jaxev.pipeline.settings import Reading, Settings
from jaxev.pipeline.site import open_site
from jaxev.pipeline.site_results import site_arrays
from jaxev.pipeline.specification import base_model, specify
from jaxev.records.arrangement import Arrangement
from jaxev.records.descriptions import Column
from jaxev.records.extremes import Extremes
from jaxev.records.selection import in_months, in_sector, peak_direction
from jaxev.records.timeline import Timeline
from jaxev.workflows.fit.calls import analyse
from jaxev.workflows.levels.analysis import Analysis
from jaxev.workflows.levels.maps import FORMAT_VERSION, LevelsTask, settings_text

if TYPE_CHECKING:
    import xarray as xr

Results = dict[str, np.ndarray]

# Values that come further apart than this share of a year are yearly.
_NEARLY_A_YEAR = 0.75


# One site.


def choose_family(settings: Settings, may_be_maxima: bool) -> Family | None:
    """Return the family that the settings name: by default a GPD, or a GEV for yearly maxima."""
    return base_model(settings, may_be_maxima)._family


def is_yearly(seconds: Float[np.ndarray, " time"]) -> bool:
    """Return whether these times are usually a year apart."""
    if len(seconds) < 2:
        return False
    return bool(np.median(np.diff(seconds)) > _NEARLY_A_YEAR * SECONDS_PER_YEAR)


def extract(
    data: Any, value: Any, settings: Settings, storm_quantile: float | None = None
) -> tuple[Extremes, Family | None]:
    """Return one site's extremes, and the family to fit to them."""
    if storm_quantile is not None:
        settings = replace(settings, threshold=None, quantile=storm_quantile)
    site = open_site(data, value, settings, Reading())
    plan = resolve(settings, site.outline)
    extremes = site.labelled(plan, draw_extremes(plan, site.block))
    return extremes, plan.model._family


def estimate(values: Numeric, family: Family, settings: Settings, **data: Any) -> Estimate:
    """Return `jaxev.fit` by the method of the settings. `data` are its other arguments."""
    chosen = specify(replace(settings, model=family), not family.uses_threshold)
    arguments = {"method": chosen.method, "prior": chosen.prior, "seed": settings.seed}
    return fit(values, chosen.model, **(arguments | data))


def point_levels(result: Estimate, periods: Numeric) -> Numeric:
    """Return a posterior's predictive levels, or a point estimate's return levels."""
    if result.is_posterior:
        return result.predictive_return_level(periods)
    return result.return_level(periods)


def further_levels(result: Estimate, periods: Numeric) -> dict[str, Numeric]:
    """Return a posterior's median levels, and for a Box-Cox model their `ratio`."""
    if not result.is_posterior:
        return {}
    levels = {"median": result.median(periods)}
    if result.model == "boxcox-pp":
        levels["ratio"] = result.ratio_to_three_parameters(periods)
    return levels


def diagnostics_of(result: Estimate) -> dict[str, Numeric]:
    """Return the figures that say how well each sample's posterior was computed."""
    return result.unwrapped().figures()


def analyse_varying(data: Any, value: Any, settings: Settings) -> Analysis:
    """Return `jaxev.analyse` under settings that name covariates."""
    options = {field.name: getattr(settings, field.name) for field in fields(Settings)}
    return analyse(data, value, **options)


class Selection(NamedTuple):
    """Which values count, and the centre of any sector that was selected."""

    where: Bool[np.ndarray, "... time"] | None
    peak_direction: Float[np.ndarray, "..."] | None


def select(
    settings: Settings, times: Any, values: np.ndarray, directions: np.ndarray | None
) -> Selection:
    """Return the values that lie in the months and in the sector of the settings."""
    in_season = None
    if settings.months is not None:
        if not hasattr(times, "month"):
            raise ValueError("`months=` needs times")
        in_season = np.broadcast_to(in_months(times, settings.months), values.shape)
        values = np.where(in_season, values, np.nan)
    if settings.sector_half_width is None:
        return Selection(in_season, None)
    if directions is None:
        raise ValueError("`peak_sector=` needs `direction=`")
    centre = peak_direction(values, directions)
    inside = in_sector(directions, centre, settings.sector_half_width)
    return Selection(inside if in_season is None else inside & in_season, centre)


# Grids.


def year_covariate(times: Any) -> Float[np.ndarray, " time"]:
    """Return the calendar year of each time, in the data's own order."""
    timeline = Timeline.of(times)
    if timeline is None:
        raise ValueError("a trend in the year needs times")
    return plans.year_covariate(timeline, of_peaks=False)


def make_plan(
    times: np.ndarray, settings: Settings, covariate: np.ndarray | None, has_map: bool
) -> tuple[Plan, np.ndarray | None]:
    """Return the plan for a grid with these times; and its covariate, if it has one."""
    timeline = Timeline.of(times)
    layout = Arrangement.of(timeline, len(times), None)
    covariates = {}
    if covariate is not None:
        settings = replace(settings, covariate=settings.covariate or ("covariate",))
        covariates[settings.covariate[0]] = covariate
    if settings.covariate and settings.at is None:
        settings = replace(settings, at="last")
    outline = Outline(
        layout=layout,
        timeline=timeline,
        # The count is not known yet. All that matters is that there may be several.
        site_count=2,
        column=Column("the data"),
        covariates=covariates,
        may_be_maxima=layout.distinct_clock is None or layout.is_yearly,
        has_thresholds=has_map,
    )
    plan = resolve(settings, outline)
    if settings.covariate and covariate is None:
        covariate = year_covariate(times)
    return plan, covariate


def interval_name(plan: Plan) -> str:
    """Return the name of the plan's method of interval."""
    return plan.specification.interval.name


def sites_per_block(plan: Plan, times: int) -> int:
    """Return how many sites are worked on together. The plan knows the number of `times`."""
    return tasks.sites_per_block(LevelsTask(plan))


def analyse_block(plan: Plan, values: np.ndarray, **companions: np.ndarray) -> Results:
    """Return the results for values with shape (..., time).

    Args:
        plan: The plan, which holds any covariate.
        values: The series.
        companions: Any `direction`, and any `threshold`, which has no axis of time.
    """
    *shape, time_count = values.shape
    series = {}
    maps = {}
    if "direction" in companions:
        directions = np.broadcast_to(companions["direction"], values.shape)
        series["direction"] = directions.reshape(-1, time_count)
    if "threshold" in companions:
        maps["threshold"] = np.broadcast_to(companions["threshold"], shape).ravel()
    block = Block(values.reshape(-1, time_count), series, maps)
    arrays = site_arrays(tasks.run_task(LevelsTask(plan), block))
    return {name: array.reshape((*shape, *array.shape[1:])) for name, array in arrays.items()}


def blank_results(plan: Plan, times: int, companions: list[str]) -> Results:
    """Return the results of one empty site, which show their names and types."""
    zeros = {name: np.zeros(()) for name in companions}
    return analyse_block(plan, np.full(times, np.nan), **zeros)


class GridExtremes(NamedTuple):
    """Each site's extremes. `rows` holds the index of each one's time, padded with -1."""

    rows: Int[np.ndarray, "sites n"]
    threshold: PerSite | None = None
    years: PerSite | None = None

    def take(self, series: Series) -> Float[np.ndarray, "sites n"]:
        """Return a series at the extremes, padded with NaN."""
        return np.where(self.rows >= 0, np.take_along_axis(series, self.rows, axis=1), np.nan)


def extract_grid(
    values: Series, plan: Plan, threshold: PerSite | None, directions: Series | None
) -> tuple[GridExtremes, dict[str, PerSite]]:
    """Return the extremes of upper tails in order of time, and what any selection came to."""
    own_order = np.argsort(plan.outline.layout.source.ravel())
    in_own_sign = plan.orientation.values
    series = {} if directions is None else {"direction": directions[:, own_order]}
    maps = {}
    if threshold is not None:
        maps["threshold"] = in_own_sign(threshold)
        plan = replace(plan, chooses_threshold=False)
    drawn = draw_extremes(plan, Block(in_own_sign(values[:, own_order]), series, maps))
    if drawn.threshold is None:
        return GridExtremes(drawn.places), dict(drawn.selection)
    extremes = GridExtremes(drawn.places, in_own_sign(drawn.threshold), drawn.years)
    return extremes, dict(drawn.selection)


def automatic_thresholds(values: Series, plan: Plan, directions: Series | None) -> PerSite | None:
    """Return the threshold that is chosen for each upper tail."""
    extremes, _ = extract_grid(values, replace(plan, chooses_threshold=True), None, directions)
    return extremes.threshold


def describe(arrays: Results, source: "xr.DataArray", dim: str, plan: Plan) -> "xr.Dataset":
    """Return arrays with shape (*sites, [period]) as a Dataset, labelled like the `source`."""
    import xarray as xr

    dims = [*(name for name in source.dims if name != dim), "period"]
    variables = {name: (dims[: array.ndim], array) for name, array in arrays.items()}
    coords = {name: labels for name, labels in source.coords.items() if dim not in labels.dims}
    maps = xr.Dataset(variables, coords).assign_coords(period=plan.periods)
    subject = str(source.attrs.get("long_name", source.name or "the data"))
    for name in ("period", *arrays):
        annotate(maps, name, subject, source.attrs.get("units"))
    return maps.transpose("period", ...).assign_attrs(
        title=f"Return levels of {subject}",
        jaxev_format_version=FORMAT_VERSION,
        model=plan.model.name,
        interval=interval_name(plan),
        level=plan.specification.interval.level,
        settings=settings_text(plan),
    )
