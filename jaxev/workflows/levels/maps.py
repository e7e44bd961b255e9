"""Return levels at every site of a grid."""

import json
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxev.intervals.base import IntervalMethod
from jaxev.intervals.curves import is_time
from jaxev.methods.base import Method
from jaxev.models.boxcox import POOR_FIT
from jaxev.models.learnt_prior import LEARNT_PRIOR
from jaxev.models.priors import read_prior
from jaxev.models.regression import Regression
from jaxev.models.terms import Basis
from jaxev.numerics.notes import warn
from jaxev.pipeline.encoding import Encoder
from jaxev.pipeline.extraction import BlockExtremes
from jaxev.pipeline.grid.labels import subject_of
from jaxev.pipeline.grid.learning import learn_from_grid, prior_note
from jaxev.pipeline.grid.source import Grid
from jaxev.pipeline.grid.tasks import GridWork, Task, resolve_for_grid
from jaxev.pipeline.learning import with_prior
from jaxev.pipeline.meanings import HALF_SAMPLES
from jaxev.pipeline.options import derive, is_set, unwatched
from jaxev.pipeline.outline import Block, RecordKind
from jaxev.pipeline.plan import Plan, rounding_of
from jaxev.pipeline.results import Results
from jaxev.pipeline.run import FittedBlock, fit_block, fit_drawn
from jaxev.pipeline.settings import Settings
from jaxev.pipeline.site_results import add_by_site
from jaxev.pipeline.terms import covariate_names
from jaxev.spatial.half_samples import half_sample_bits
from jaxev.workflows.levels.goodness import check_fit
from jaxev.workflows.levels.remedies import remedy_at_site, remedy_on_grid

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
# Any other option is left out of the stored settings while it is unset, so that the chunks of a
# run by an earlier release are still recognised.
_ALWAYS_STORED = (
    *("threshold", "quantile", "separation", "years", "months", "peak_sector", "block"),
    *("year_start", "min_coverage", "minima", "model", "direction", "season", "covariate"),
    *("local_quantile", "delta", "lower", "upper", "lam_range", "method", "draws", "seed"),
    *("periods", "at", "sectors", "interval", "level", "resamples"),
)


@dataclass(frozen=True, eq=False)
class LevelsTask(Task):
    """The return levels of each site, with what smoothing needs of its record."""

    @property
    def is_light(self) -> bool:
        specification = self.plan.specification
        is_of_extremes = self.plan.outline.kind is RecordKind.EXTREMES
        is_plain_fit = not (specification.varies or specification.method.is_posterior)
        return is_of_extremes and is_plain_fit and specification.interval.resamples is None

    def run(self, block: Block) -> Results:
        return self.results_of(fit_block(self.plan, block))

    def from_extremes(self, extremes: BlockExtremes) -> Results:
        return self.results_of(fit_drawn(self.plan, extremes))

    def results_of(self, fitted: FittedBlock) -> Results:
        """The variables that a grid keeps of a fitted block."""
        results = fitted.results
        specification = self.plan.specification
        is_plain = not (specification.prior or specification.method.is_posterior)
        if is_plain and not specification.varies:
            _add_half_samples(results, self.plan, fitted.extremes)
        if "fit_p_value" in results:
            add_by_site(results, "poor_fit", results["fit_p_value"] < POOR_FIT, dtype=np.int8)
        if self.plan.is_one_site:
            _, notes = check_fit(fitted)
            warn(*notes, *remedy_at_site(fitted))
        return results


def _add_half_samples(results: Results, plan: Plan, extremes: BlockExtremes) -> None:
    # The padding takes the last year, which is not read.
    years = plan.year_numbers[extremes.places]
    year_count = int(plan.year_numbers.max()) + 1
    upper_tail = plan.orientation.values(extremes.values)
    bits = half_sample_bits(upper_tail, years, year_count, plan.model.uses_threshold)
    for name, values in zip(HALF_SAMPLES, bits.T, strict=True):
        add_by_site(results, name, values, dtype=np.int64)


def levels_work(grid: Grid, settings: Settings, dtype: type = np.float64) -> GridWork:
    """The work that gives each site's return levels under some settings."""
    given = unwatched(settings)
    for name in ("lower", "upper"):
        if is_set(given, name):
            raise ValueError(
                f"`{name}=` names a column of one site's table; on a grid use `delta=`"
            )
    grid = _with_named_variables(grid, settings)
    if given.at is None:
        settings = derive(Settings, settings, at="last")
    plan = replace(resolve_for_grid(settings, grid, dtype), settings=given)
    attributes = {
        "jaxev_format_version": FORMAT_VERSION,
        "model": plan.model.name,
        "interval": plan.specification.interval.name,
        "level": plan.specification.interval.level,
        "precision": np.dtype(dtype).name,
        "settings": settings_text(plan),
    }
    if plan.at:
        references = list(plan.at.values())
        attributes["covariate_reference"] = references[0] if len(references) == 1 else references
    title = f"Return levels of {subject_of(grid)}"
    return GridWork(grid, LevelsTask(plan), title, attributes, finish=_with_periods_first)


def with_any_learnt_prior(work: GridWork) -> GridWork:
    """The work, with the prior that its grid teaches if one is to be learnt. The maps keep it."""
    plan = work.task.plan
    if not plan.specification.learns_prior:
        return work
    prior = learn_from_grid(plan, work.grid)
    warn(prior_note(prior))
    kept = {LEARNT_PRIOR: prior.to_json()}
    return replace(
        work,
        task=replace(work.task, plan=with_prior(plan, str(prior))),
        attributes={**work.attributes, **kept},
        identity={**work.identity, "learnt prior": str(prior)},
    )


def with_remedies(work: GridWork) -> GridWork:
    """The work, which ends with a note if many of its sites need a prior."""
    return replace(work, review=partial(remedy_on_grid, plan=work.task.plan))


def _with_named_variables(grid: Grid, settings: Settings) -> Grid:
    if settings.direction is not None and "direction" not in grid.fields:
        grid = grid.with_series("direction", settings.direction)
    if settings.delta is not None and rounding_of(settings) is None:
        grid = grid.with_series("delta", str(settings.delta))
    for name in covariate_names(settings).lines:
        is_in_the_data = grid.has_covariate(name) or (grid.paths and not is_time(name))
        if name not in grid.covariates and is_in_the_data:
            grid = grid.with_covariate(name)
    return grid


def _with_periods_first(maps: "xr.Dataset") -> "xr.Dataset":
    site_dims = maps["status"].dims
    return maps.transpose("period", *site_dims, ...)


def settings_text(plan: Plan) -> str:
    """The settings as JSON, for a result to record and for checkpoints to compare."""
    settings = plan.settings
    stored = {}
    for field in fields(Settings):
        if field.name in _ALWAYS_STORED or is_set(settings, field.name):
            stored[field.name] = getattr(settings, field.name)
    if settings.life is not None:
        stored["risk"] = settings.risk
    stored["periods"] = plan.periods.tolist()
    return json.dumps(stored, sort_keys=True, default=_in_words)


def _in_words(setting: Any) -> Any:
    if hasattr(setting, "log_prob") or hasattr(setting, "dist"):
        return Encoder().encode(read_prior({"": setting})[""])
    if isinstance(setting, Basis | Regression):
        return repr(setting)
    if isinstance(setting, type) and issubclass(setting, Method | IntervalMethod):
        return repr(setting())
    if isinstance(setting, Method | IntervalMethod):
        return repr(setting)
    if hasattr(setting, "uses_threshold"):
        return setting.name
    return np.asarray(setting).tolist()
