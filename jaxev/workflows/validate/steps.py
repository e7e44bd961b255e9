"""The steps of `jaxev validate`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxev.distributions import GEV
from jaxev.numerics.checks import require_count
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import Note, collect_notes, warn
from jaxev.pipeline.grid.source import Grid
from jaxev.pipeline.options import (
    derive,
    is_set,
    unused_option_note,
    unused_option_notes,
    unwatched,
)
from jaxev.pipeline.outline import RecordKind
from jaxev.pipeline.periods import read_periods, require_over_a_year
from jaxev.pipeline.plan import Plan
from jaxev.pipeline.settings import Extraction, Modelling, Reading, Settings
from jaxev.pipeline.specification import base_model, refuse_early
from jaxev.pipeline.terms import companion_columns
from jaxev.records.columns import SeveralColumns
from jaxev.records.containers import Source
from jaxev.records.datasets import is_gridded
from jaxev.records.quality import censoring_of
from jaxev.workflows.steps import Steps
from jaxev.workflows.validate import ValidateOptions
from jaxev.workflows.validate.forecasts import Forecaster
from jaxev.workflows.validate.result import Validation
from jaxev.workflows.validate.rivals import (
    BASE,
    Change,
    change_in_words,
    changes_by_method,
    errors_of,
    settings_with,
)
from jaxev.workflows.validate.sources import Records, SiteRecord, open_records
from jaxev.workflows.validate.tally import chances_to_score
from jaxev.workflows.validate.trial import Trial
from jaxev.workflows.validate.years import YearlyExtremes, draw_yearly_extremes

_USUAL_FIT_YEARS = 30
_LEAST_FIT_YEARS = 2
_MOST_SPLITS = 1000
_MOST_PERIODS = 20
# This concerns only intervals, of which there are none here.
_OF_INTERVALS = "threshold_taken_as_given"


class ValidateSteps(Steps[ValidateOptions]):
    """From the records of one site or many to each method's scores on held-out years."""

    def check(self, options: ValidateOptions) -> None:
        if options.fit_years is not None:
            require_count("fit_years", options.fit_years, _LEAST_FIT_YEARS)
        require_count("splits", options.splits, 0, _MOST_SPLITS)
        require_count("seed", options.seed, 0)
        _periods(options)
        base = settings_with(options, {})
        for name, change in changes_by_method(options.compare).items():
            with errors_of(name):
                _check_settings(settings_with(options, change), base)

    def columns(self, options: ValidateOptions) -> list[str]:
        columns = []
        for change in changes_by_method(options.compare).values():
            columns += companion_columns(settings_with(options, change))
        return list(dict.fromkeys(columns))

    def read(
        self, files: Sequence[Source], options: ValidateOptions, reading: Reading
    ) -> tuple[Any, Any]:
        picks_a_site = "=" in (reading.site or "")
        has_many_sites = reading.site is not None or any(map(is_gridded, files))
        if has_many_sites and not picks_a_site:
            return Grid.open(files, reading, options.members), reading.value
        try:
            with collect_notes() as notes:
                record = super().read(files, options, reading)
        except SeveralColumns:
            if picks_a_site:
                raise
            return _open_wide_tables(files, options, reading), None
        warn(*notes)
        return record

    def at_site(
        self, data: Any, value: Any, options: ValidateOptions, reading: Reading
    ) -> Validation:
        changes = changes_by_method(options.compare)
        periods = _periods(options)
        base = settings_with(options, {})
        records = open_records(data, base, reading, self.columns(unwatched(options)))
        extremes = _yearly_extremes(records, base)

        forecasters = {}
        for name, change in changes.items():
            with errors_of(name):
                forecasters[name] = _forecaster(records, options, name, change, extremes, periods)
        extremes = _with_every_covariate(extremes, forecasters)
        year_counts = extremes.is_present.sum(1)
        fit_years = options.fit_years or _default_fit_years(year_counts)
        is_used = _usable_sites(extremes, fit_years)
        if not is_used.all():
            for name, forecaster in forecasters.items():
                forecasters[name] = replace(forecaster, block=forecaster.block.take(is_used))

        trial = Trial(forecasters, extremes.take(is_used), periods, fit_years)
        scores = trial.run(options.splits, options.seed)
        sites = pd.DataFrame({"site": records.names, "n": year_counts, "used": is_used})
        sites["splits_left_out"] = 0
        sites.loc[is_used, "splits_left_out"] = trial.splits_left_out
        plans = {name: forecaster.plan for name, forecaster in forecasters.items()}
        return Validation(
            scores=scores,
            sites=sites,
            methods={name: _describe(plan, changes[name]) for name, plan in plans.items()},
            predictive_bases=trial.bases,
            fit_years=int(fit_years),
            splits=int(options.splits),
            seed=options.seed,
            variable=plans[BASE].outline.name,
            variable_units=plans[BASE].outline.units,
        )


def _periods(options: ValidateOptions) -> Float[np.ndarray, " periods"]:
    periods = np.unique(read_periods(options.periods, GEV))
    require_over_a_year(periods)
    if len(periods) > _MOST_PERIODS:
        raise ValueError(f"{len(periods)} periods are beyond the limit of {_MOST_PERIODS}")
    return periods


def _check_settings(settings: Settings, base: Settings) -> None:
    if settings.lower is not None or settings.upper is not None:
        raise ValueError("a score needs exact values, so this takes no `lower=` or `upper=`")
    if settings.sector_half_width != base.sector_half_width:
        raise ValueError("it selects other directions than the base does; give `peak_sector=`")
    refuse_early(settings)


def _open_wide_tables(files: Sequence[Source], options: ValidateOptions, reading: Reading) -> Grid:
    grid = Grid.open(files, reading, options.members)
    if grid.outline.kind is not RecordKind.EXTREMES:
        text = f"each of the table's {grid.outline.site_count:,} columns is taken as a site"
        warn(Note.info("columns_are_sites", text, "if they are variables, pick one with `value=`"))
    return grid


def _yearly_extremes(records: Records, base: Settings) -> YearlyExtremes:
    """Draw the extremes on which every method is scored."""
    shared = set(Extraction.__annotations__) - {"threshold", "quantile", "block"}
    others = set(Settings.__dataclass_fields__) - shared
    fixed = {name: getattr(Settings, name) for name in others}
    fixed |= {"model": "gumbel", "interval": "none"}
    if base.sector_half_width is not None:
        fixed |= {"direction": base.direction, "peak_sector": base.sector_half_width}
    plan, block = records.prepare(derive(Settings, base, **fixed))
    if isinstance(records, SiteRecord):
        site = records.site
        if censoring_of(site.table, site.column).any():
            # This says how many of the extremes are known only by a bound.
            site.draw(plan)
    return draw_yearly_extremes(plan, block)


def _forecaster(
    records: Records,
    options: ValidateOptions,
    name: str,
    change: Change,
    extremes: YearlyExtremes,
    periods: Float[np.ndarray, " periods"],
) -> Forecaster:
    settings = settings_with(options, change)
    is_of_peaks = base_model(unwatched(settings), may_be_maxima=True).uses_threshold
    if is_of_peaks and not records.outline.is_dated:
        raise ValueError("a model of peaks needs their times, so that whole years can be held out")
    with collect_notes() as notes:
        plan, block = records.prepare(settings)
        forecaster = Forecaster.of(plan, block, extremes, chances_to_score(periods))
    warn(*(note for note in notes if note.code != _OF_INTERVALS))

    unused = unused_option_notes(settings)
    for key in change:
        note = unused_option_note(Settings, key)
        if is_set(settings, key) and note in unused:
            warn(note.about(name))
    return forecaster


def _with_every_covariate(
    extremes: YearlyExtremes, forecasters: Mapping[str, Forecaster]
) -> YearlyExtremes:
    """Leave out the years that some method could neither fit nor be scored on."""
    has_all = np.all([each.climate_of_year >= 0 for each in forecasters.values()], axis=0)
    kept = extremes.only_in(has_all)
    lost_count = extremes.is_present.sum() - kept.is_present.sum()
    if lost_count:
        text = (
            f"{lost_count:,} yearly extremes have no covariate, and are left out for every method"
        )
        warn(Note.warning("missing_covariates", text))
    return kept


def _default_fit_years(year_counts: np.ndarray) -> int:
    if not year_counts.any():
        return _USUAL_FIT_YEARS
    two_thirds = int(2 * np.median(year_counts[year_counts > 0]) / 3)
    return int(np.clip(two_thirds, _LEAST_FIT_YEARS, _USUAL_FIT_YEARS))


def _usable_sites(extremes: YearlyExtremes, fit_years: int) -> Bool[np.ndarray, " sites"]:
    """Return the sites that have a year to hold out, and a spread by which to scale their scores."""
    year_counts = extremes.is_present.sum(1)
    is_long_enough = year_counts > fit_years
    if not year_counts.any():
        raise NoEstimate("no site has a yearly extreme")
    if not is_long_enough.any():
        raise NoEstimate(
            f"the longest record has {year_counts.max()} years, so a fit to {fit_years} leaves "
            "none to hold out; give fewer `fit_years=`"
        )
    varies = np.fmax.reduce(extremes.values, 1) > np.fmin.reduce(extremes.values, 1)
    if not (is_long_enough & varies).any():
        raise NoEstimate("the yearly extremes are all equal, at each site that has enough of them")
    if not is_long_enough.all():
        text = f"the record has no more than the {fit_years} years that are fitted, and is left out"
        warn(Note.info("too_few_years", text).at(~is_long_enough))
    if not varies[is_long_enough].all():
        text = "the yearly extremes are all equal, and are left out"
        warn(Note.warning("no_spread", text).at(is_long_enough & ~varies))
    return is_long_enough & varies


def _describe(plan: Plan, change: Change) -> str:
    """Describe a method, such as "gev by mle, with prior=floods"."""
    settings = plan.settings
    method = plan.specification.method.name
    if isinstance(settings.method, str):
        method = settings.method
    text = f"{plan.model.name} by {method}"
    others = {}
    for name in (*Modelling.__annotations__, "threshold", "quantile", "block", *change):
        if name not in ("model", "method") and is_set(settings, name):
            others[name] = getattr(settings, name)
    if others:
        text += f", with {change_in_words(others)}"
    return text
