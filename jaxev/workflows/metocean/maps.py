"""Associated values and single waves, added to the return levels of a grid."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxev.extremes.cautions import Caution
from jaxev.metocean.storms import Series
from jaxev.numerics.notes import Note, warn
from jaxev.pipeline.extraction import lay_out
from jaxev.pipeline.grid.source import Grid, aligned
from jaxev.pipeline.grid.tasks import GridWork, Task
from jaxev.pipeline.meanings import Meaning
from jaxev.pipeline.outline import Block
from jaxev.pipeline.predictive import PredictiveBasis
from jaxev.pipeline.results import Results
from jaxev.pipeline.run import fit_block
from jaxev.pipeline.site_results import add_by_site
from jaxev.records.quantities import WAVE_PERIOD
from jaxev.records.site_screening import screen_sites
from jaxev.workflows.levels.maps import LevelsTask
from jaxev.workflows.metocean.associated import (
    JointStorms,
    associated_notes,
    associated_values,
    check_dependence_quantile,
)
from jaxev.workflows.metocean.companions import (
    PeriodFaults,
    are_not_seconds,
    check_units_of_a_period,
    in_seconds,
    is_period,
    may_be_metres,
    need_converting,
    refuse_a_direction,
    steepness_notes,
    without_impossible_periods,
)
from jaxev.workflows.metocean.seas import Seas
from jaxev.workflows.metocean.single_waves import check_record, single_waves, wave_notes
from jaxev.workflows.metocean.storm_settings import Resampling
from jaxev.workflows.metocean.wave_options import WaveInputs, WaveLaws

if TYPE_CHECKING:
    from jaxev.workflows.fit import FitOptions

# The roles of the grid's variables that single waves need.
_WAVE_PERIOD = "wave_period"
_DEPTH = "depth"
# The title of each by its name, in the order of the arrays of `SingleWaves`.
_SINGLE_WAVES = {"height": "single wave height", "crest": "crest over still water"}


class _Variable(NamedTuple):
    """A series beside the main variable."""

    name: str
    units: str | None
    is_period: bool
    is_of_waves: bool

    @classmethod
    def of(cls, name: str, units: str | None, is_given_as_period: bool) -> "_Variable":
        """Check a period's units, and say if it is to be converted."""
        is_a_period = is_given_as_period or is_period(name, units)
        if is_a_period:
            check_units_of_a_period(name, units)
        return cls(name, units, is_a_period, is_given_as_period or WAVE_PERIOD.is_called(name))

    @property
    def result_units(self) -> str | None:
        """The units of what is found of it."""
        if self.is_period and need_converting(self.units):
            return "s"
        return self.units


class _Associated(NamedTuple):
    """The companions by the names of their results, and the options of their joint model."""

    companions: Mapping[str, _Variable]
    dependence_quantile: float
    constrained: bool


class _Waves(NamedTuple):
    """The variable of periods, and the distributions within a sea state."""

    period: _Variable
    laws: WaveLaws


@dataclass(frozen=True, eq=False)
class SeaStatesTask(Task):
    """The return levels of each site, with its associated values or its single waves, or both.

    Attributes:
        resampling: How their limits are found.
        associated: The associated values that are wanted, if any.
        waves: The single waves that are wanted, if any.
        labels: For a lone site, the time of each place, which its notes quote.
    """

    resampling: Resampling
    associated: _Associated | None = None
    waves: _Waves | None = None
    labels: pd.Index | None = None

    @property
    def needs_every_value(self) -> bool:
        return True

    def run(self, block: Block) -> Results:
        fitted = fit_block(self.plan, block)
        # The notes on the levels come first, as they do at a site.
        warn(*fitted.results.notes)
        results = LevelsTask(self.plan).results_of(fitted)
        seas = Seas.of(self.plan, fitted.extremes, {})
        if self.waves is not None:
            self._add_single_waves(results, block, seas, self.waves)
        if self.associated is not None:
            self._add_associated(results, block, seas, self.associated)
        return results

    def _add_single_waves(self, results: Results, block: Block, seas: Seas, wanted: _Waves) -> None:
        laws = wanted.laws
        depth = block.maps[_DEPTH].astype(np.float64)
        wave_periods = self._screened(results, block.series[_WAVE_PERIOD], seas, wanted.period)
        waves = single_waves(
            seas,
            wave_periods,
            laws,
            depth,
            self.plan.periods,
            self.resampling,
            wants_predictive=self.plan.gives_predictive,
        )
        height = Meaning(f"{_SINGLE_WAVES['height']}: {laws.heights}; {laws.conversion}", "m")
        crest = Meaning(f"{_SINGLE_WAVES['crest']}: {laws.crests}; {laws.conversion}", "m")
        _add_levels(results, "height", height, waves.levels[:, 0], seas)
        _add_levels(results, "crest", crest, waves.levels[:, 1], seas)
        if waves.predictive is not None:
            for place, (name, title) in enumerate(_SINGLE_WAVES.items()):
                meaning = PredictiveBasis.weak().meaning(Meaning(title, "m"))
                levels = waves.predictive[:, place]
                add_by_site(results, f"{name}_predictive", levels, ["period"], meaning)
        _flag(results, Caution.SHALLOW, waves.is_shallow | waves.is_breaking)
        if self.plan.is_one_site:
            warn(*wave_notes(waves, seas, self.plan.outline.name, depth[0]))

    def _add_associated(
        self, results: Results, block: Block, seas: Seas, wanted: _Associated
    ) -> None:
        companions = {}
        for role, variable in wanted.companions.items():
            companions[variable.name] = self._screened(results, block.series[role], seas, variable)
        seas = seas._replace(companions=companions)
        storms = JointStorms.of(seas, wanted.dependence_quantile, wanted.constrained)
        medians = associated_values(storms.model, self.plan.periods, self.resampling)
        for place, (role, variable) in enumerate(wanted.companions.items(), start=1):
            title = f"median {role.removeprefix('associated_')} at the return level"
            meaning = Meaning(title, variable.result_units, units_of=variable.name)
            _add_levels(results, role, meaning, medians[:, :, place], seas)
        if self.plan.is_one_site:
            names = [self.plan.outline.name, *companions]
            warn(*associated_notes(names, storms.peaks[0], medians[0, :, :, 0]))

    def _screened(
        self, results: Results, series: Series, seas: Seas, variable: _Variable
    ) -> Series:
        """A series laid out, without its codes and impossible periods. Each of those is flagged."""
        outline = self.plan.outline
        has_data = ~np.isnan(seas.values).all(1, keepdims=True)
        values = np.where(has_data, lay_out(self.plan, series), np.nan)
        cautions = screen_sites(values, False, outline.reading.missing, outline.reading.keep)
        _flag(results, Caution.CODES, cautions & Caution.CODES > 0)
        if not variable.is_period:
            return values
        values = in_seconds(values, variable.units)
        faults = PeriodFaults.of(seas.values, values, outline.units)
        is_impossible = faults.not_positive
        if variable.is_of_waves:
            is_impossible = is_impossible | faults.too_long
            _flag(results, Caution.DOUBTFUL_MEANING, are_not_seconds(values))
        _flag(results, Caution.BAD_PERIODS, (is_impossible | faults.steep).any(1))
        if self.labels is not None and is_impossible.any():
            warn(Caution.BAD_PERIODS.note)
        if self.labels is not None:
            heights = seas.values[0]
            warn(*steepness_notes(heights, values[0], faults.steep[0], variable.name, self.labels))
        return without_impossible_periods(values, variable.is_of_waves)


def _flag(results: Results, caution: Caution, condition: Bool[np.ndarray, " sites"]) -> None:
    add_by_site(results, "cautions", results["cautions"] | caution.where(condition))


def _add_levels(
    results: Results,
    name: str,
    meaning: Meaning,
    levels: Float[np.ndarray, "sites periods 3"],
    seas: Seas,
) -> None:
    """Add a quantity with its limits, and flag the sites that have a record and no value of it."""
    estimate, lower, upper = np.moveaxis(levels, -1, 0)
    add_by_site(results, name, estimate, ["period"], meaning)
    add_by_site(results, f"{name}_lower", lower, ["period"], meaning.limit("lower"))
    add_by_site(results, f"{name}_upper", upper, ["period"], meaning.limit("upper"))
    _flag(results, Caution.FEW_JOINT, np.isnan(estimate).all(1) & (seas.years > 0))


def with_sea_states(work: GridWork, options: "FitOptions") -> GridWork:
    """Return the work on a grid's levels, with whatever `companions` and `waves` ask for."""
    companions = _by_name(options.companions)
    if options.waves is not None:
        work = with_single_waves(work, options.waves, Resampling.of(options))
    if companions:
        work = with_associated_values(
            work,
            companions,
            Resampling.of(options),
            dependence_quantile=options.dependence_quantile,
            constrained=options.constrained,
        )
    return work


def with_associated_values(
    work: GridWork,
    companions: Mapping[str, Any],
    resampling: Resampling,
    *,
    dependence_quantile: float,
    constrained: bool,
) -> GridWork:
    """Return the work on a grid's levels, with `associated_NAME` for each companion.

    Args:
        work: The work that gives the levels.
        companions: By name, a DataArray or the name of one of the data's variables.
        resampling: How the limits are found.
        dependence_quantile: Of the storms, over which the dependence is fitted.
        constrained: Whether the fit keeps to the constraints of Keef et al.
    """
    task = _sea_states_task(work, resampling)
    check_dependence_quantile(dependence_quantile)
    grid = work.grid
    variables = {}
    for name, source in companions.items():
        role = "associated_" + re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
        if role in variables:
            raise ValueError(f"two companions would both give {role}; rename one")
        grid = _with_series(grid, role, name, source)
        units = grid.units_of(role)
        refuse_a_direction(name, units)
        variables[role] = _Variable.of(name, units, is_given_as_period=False)
    task = replace(task, associated=_Associated(variables, dependence_quantile, constrained))
    identity = {"associated values": [list(companions), dependence_quantile, constrained]}
    return replace(work, grid=grid, task=task, identity={**work.identity, **identity})


def with_single_waves(
    work: GridWork, keywords: Mapping[str, Any], resampling: Resampling
) -> GridWork:
    """Return the work on a grid's levels, with `height` and `crest`, and their predictive levels.

    Args:
        work: The work that gives the levels.
        keywords: Those of `jaxev.waves`, from `tz` to `duration`.
        resampling: How the limits are found.
    """
    inputs = WaveInputs.of(keywords)
    task = _sea_states_task(work, resampling)
    check_record(task.plan, inputs.laws)
    name = str(getattr(inputs.period, "name", inputs.period) or _WAVE_PERIOD)
    grid = _with_series(work.grid, _WAVE_PERIOD, name, inputs.period)
    grid = grid.with_map(_DEPTH, _depth_in_metres(grid, inputs.depth))
    period = _Variable.of(name, grid.units_of(_WAVE_PERIOD), is_given_as_period=True)
    task = replace(task, waves=_Waves(period, inputs.laws))
    identity = {"single waves": [name, repr(inputs.depth), repr(inputs.laws)]}
    return replace(work, grid=grid, task=task, identity={**work.identity, **identity})


def _by_name(companions: Any) -> dict[str, Any]:
    """Companions by name, from a mapping, or from one or several names or DataArrays."""
    if isinstance(companions, Mapping):
        return {str(name): source for name, source in companions.items()}
    if isinstance(companions, str) or hasattr(companions, "dims"):
        companions = [companions]
    sources: dict[str, Any] = {}
    for source in companions:
        name = str(getattr(source, "name", source))
        if name in sources and not isinstance(source, str):
            raise ValueError(f"two companions are named {name!r}; give them in a mapping, by name")
        sources[name] = source
    return sources


def _sea_states_task(work: GridWork, resampling: Resampling) -> SeaStatesTask:
    """The work's task, as one to which associated values and single waves can be added."""
    if isinstance(work.task, SeaStatesTask):
        return work.task
    plan = work.task.plan
    is_of_plain_peaks = plan.model.uses_threshold and not plan.specification.varies
    is_selected = "direction" in work.grid.fields or plan.rules.block is not None
    if not is_of_plain_peaks or is_selected or plan.orientation.minima:
        raise ValueError(
            "associated values and single waves on a grid are for storm peaks, with no covariate, "
            "direction, block or minima; for those by direction, use jaxev joint at one site"
        )
    labels = None
    if plan.is_one_site:
        labels = pd.Index(work.grid.values.times)[plan.outline.layout.source.ravel()]
    return SeaStatesTask(plan, resampling, labels=labels)


def _with_series(grid: Grid, role: str, name: str, source: Any) -> Grid:
    if isinstance(source, str):
        return grid.with_series(role, source)
    dims = list(grid.values.parts[0].dims)
    if set(getattr(source, "dims", ())) != set(dims):
        raise ValueError(f"{role} must be a DataArray with the dimensions {dims}")
    # Units go by name, and an array that was computed from the main variable still has its name.
    if name == grid.template.name:
        name = role
    return grid.with_series(role, source.rename(name))


def _depth_in_metres(grid: Grid, depth: Any) -> Any:
    """A number or a map. A map of the bed's height, which is negative, is turned over."""
    if isinstance(depth, str):
        depth = grid.map_named(depth)
    units = getattr(depth, "attrs", {}).get("units")
    if not may_be_metres(units):
        raise ValueError(f"the depth is in {units}, and is needed in metres")
    if isinstance(depth, float):
        return depth
    depth = aligned("the depth", depth, grid.template, list(grid.sizes)).astype(np.float64).load()
    if (depth < 0).sum() <= (depth > 0).sum():
        return depth
    text = "most depths are negative, so they are taken as heights of the bed"
    warn(Note.warning("depths_negative", text))
    return -depth
