"""The steps of `jaxev families`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxev.kernels.l_moments import sample_ratios
from jaxev.models.registry import resolve_model
from jaxev.numerics.checks import MOST_REPEATS, require_count
from jaxev.numerics.notes import collect_notes, warn
from jaxev.numerics.status import Status
from jaxev.pipeline.exceedance_table import exceedance_table
from jaxev.pipeline.exceedances import COUNT_VARIABLES, counts_in
from jaxev.pipeline.grid.source import Grid
from jaxev.pipeline.grid.tasks import GridWork
from jaxev.pipeline.meanings import PREDICTIVE_LEVEL
from jaxev.pipeline.options import derive, is_set
from jaxev.pipeline.plan import Plan, resolve
from jaxev.pipeline.results import LIMITS, PREDICTIVE, Results
from jaxev.pipeline.settings import Reading, Settings
from jaxev.pipeline.site import open_site
from jaxev.pipeline.site_results import site_slice
from jaxev.pipeline.specification import specify
from jaxev.workflows.families import USUAL_FAMILIES, FamilyOptions
from jaxev.workflows.families.result import FamilyComparison
from jaxev.workflows.families.task import FamiliesTask, lacks_a_logarithm
from jaxev.workflows.levels.analysis import Analysis
from jaxev.workflows.levels.site import no_estimate
from jaxev.workflows.steps import Steps
from jaxev.workflows.yearly import (
    LEVEL_VARIABLES,
    OUTCOME_VARIABLES,
    analysis_with_notes,
    check_settings,
    identity_of,
    map_attributes,
    resolve_yearly,
)

if TYPE_CHECKING:
    import xarray as xr

_LEAST_RESAMPLES = 20
# With any of these, some values are known only within bounds, and the test does not apply.
_BOUNDING_OPTIONS = ("censor_below", "delta", "lower", "upper")
_MAP_ORDER = [*LEVEL_VARIABLES.values(), "aic", "p_value", *OUTCOME_VARIABLES, "aic_change"]
_MAP_ORDER += [*COUNT_VARIABLES.values(), PREDICTIVE_LEVEL]


class FamilySteps(Steps[FamilyOptions]):
    """From a record to each family's fit, scores and levels."""

    def check(self, options: FamilyOptions) -> None:
        require_count("resamples", options.resamples, _LEAST_RESAMPLES, MOST_REPEATS)
        for name, settings in _settings_by_family(options).items():
            if not _can_be_compared(settings):
                raise ValueError(
                    f"{name} cannot be compared: that takes plain ML fits of yearly extremes"
                )
            check_settings(settings)

    def at_site(
        self, data: Any, value: Any, options: FamilyOptions, reading: Reading
    ) -> FamilyComparison:
        settings = _settings_by_family(options)
        with collect_notes() as opening_notes:
            site = open_site(data, value, next(iter(settings.values())), reading)
            site = site.with_censoring(resolve(next(iter(settings.values())), site.outline))
            plans = {name: resolve(each, site.outline) for name, each in settings.items()}
        task = _task(plans, options)
        with collect_notes() as drawing_notes:
            extremes = site.draw(task.plan)
        left_out = [name for name, plan in plans.items() if lacks_a_logarithm(plan, extremes)]
        if left_out and options.models:
            raise ValueError(
                f"{left_out[0]} takes the log of every value, so each must be positive; "
                f"the least is {np.nanmin(extremes.values):g}"
            )

        fits = task.fit_each(extremes, drawing_notes)
        results = task.compare(fits)
        if np.isnan(results["aic"]).all():
            raise no_estimate(fits[next(iter(fits))].results.notes)
        warn(*opening_notes, *results.notes)
        analyses = {}
        for name, fitted in fits.items():
            if name not in left_out:
                analyses[name] = analysis_with_notes(site, fitted, opening_notes)
        return _comparison(results, analyses)

    def on_grid(self, grid: Grid, options: FamilyOptions) -> GridWork:
        settings = _settings_by_family(options)
        plans = {name: resolve_yearly(each, grid) for name, each in settings.items()}
        task = _task(plans, options)
        interval = task.plan.specification.interval
        return GridWork(
            grid,
            task,
            title=f"Families for the extremes of {grid.outline.name}",
            attributes=map_attributes(
                interval=interval.name, level=interval.level, seed=task.plan.seed
            ),
            identity=identity_of(plans.values()) | {"resamples": task.resamples},
            finish=_in_order,
        )


def _settings_by_family(options: FamilyOptions) -> dict[str, Settings]:
    models = options.models or USUAL_FAMILIES
    if isinstance(models, str):
        models = [models]
    settings = {}
    for model in models:
        name = model if isinstance(model, str) else resolve_model(model).name
        # The option `resamples` is for the tests. A bootstrap interval keeps its usual number.
        settings[name] = derive(Settings, options, model=model, resamples=Settings.resamples)
    return settings


def _can_be_compared(settings: Settings) -> bool:
    """Whether it is a fit of one family by maximum likelihood, to exact yearly extremes."""
    if any(is_set(settings, name) for name in _BOUNDING_OPTIONS):
        return False
    specification = specify(replace(settings, interval="none"), may_be_maxima=True)
    method = specification.method
    if specification.model.uses_threshold or method.is_posterior:
        return False
    return method.maximises_likelihood and specification.family is not None


def _task(plans: Mapping[str, Plan], options: FamilyOptions) -> FamiliesTask:
    return FamiliesTask(next(iter(plans.values())), plans, options.resamples)


def _in_order(maps: "xr.Dataset") -> "xr.Dataset":
    return maps[[name for name in _MAP_ORDER if name in maps]]


def _comparison(results: Results, analyses: dict[str, Analysis]) -> FamilyComparison:
    """One site's result, for the families that have an analysis."""
    scores = site_slice(results)
    fits = pd.DataFrame({"model": results["model"].tolist()})
    for name in ("aic", "aic_change", "p_value"):
        fits[name] = scores[name]
    fits["status"] = [Status(code).label for code in scores["status"]]
    fits = fits[fits["model"].isin(analyses)]
    fits = fits.sort_values("aic", kind="stable", ignore_index=True)

    levels = {
        name: analyses[name].return_levels.filter([*LIMITS, PREDICTIVE]) for name in fits["model"]
    }
    best = analyses[fits["model"][0]]
    skewness, kurtosis = sample_ratios(np.asarray(best.fit.sample.values))[2:]
    models = results["model"].tolist()
    answers = {name: counts_in(results, "", (0, models.index(name))) for name in fits["model"]}
    return FamilyComparison(
        fits=fits,
        return_levels=pd.concat(levels, names=["model"]).reset_index(),
        analyses=analyses,
        l_ratios=(float(skewness), float(kurtosis)),
        exceedances=exceedance_table(results["period"], answers),
        seed=best.settings.seed,
    )
