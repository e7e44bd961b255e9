"""What the workflows that make several fits to yearly extremes have in common."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxev.extremes.rules import Rules
from jaxev.numerics.notes import Note, merge_notes
from jaxev.pipeline.exceedances import COUNT_VARIABLES
from jaxev.pipeline.grid.model_identity import model_identity
from jaxev.pipeline.grid.source import Grid
from jaxev.pipeline.grid.tasks import resolve_for_grid
from jaxev.pipeline.meanings import PREDICTIVE_LEVEL, Meaning
from jaxev.pipeline.options import derive, is_set, unwatched
from jaxev.pipeline.periods import read_periods
from jaxev.pipeline.plan import Plan, rounding_of
from jaxev.pipeline.results import PREDICTIVE, Results
from jaxev.pipeline.run import FittedBlock
from jaxev.pipeline.settings import Reading, Settings
from jaxev.pipeline.site import Site
from jaxev.pipeline.site_results import add_by_site, start_results
from jaxev.pipeline.specification import base_model, refuse_early
from jaxev.pipeline.terms import covariate_names
from jaxev.records.containers import Source
from jaxev.records.series import as_seconds
from jaxev.records.station_tables import from_wide_table
from jaxev.workflows.levels.analysis import Analysis
from jaxev.workflows.levels.maps import settings_text
from jaxev.workflows.levels.site import analysis_of

# The version of the layout of the maps of families, of the r largest values and of durations.
MAPS_VERSION = 1
# The variables that hold a level's estimate and its limits, by the columns of a table.
LEVEL_VARIABLES = {"estimate": "return_level", "lower": "lower", "upper": "upper"}
# The same, with the variable of any predictive level.
TABLE_VARIABLES = LEVEL_VARIABLES | {PREDICTIVE: PREDICTIVE_LEVEL}
# The variables that say what a fit rests on, and how it ended.
OUTCOME_VARIABLES = ("n", "status", "cautions")


def check_settings(settings: Settings) -> None:
    """Refuse settings that cannot work with any data."""
    refuse_early(settings)
    read_periods(settings.periods, base_model(settings, may_be_maxima=True))
    as_seconds(settings.separation)
    Rules(peaks=False, year_start=settings.year_start, min_coverage=settings.min_coverage)


def is_table_of_years(files: Sequence[Source], reading: Reading) -> bool:
    """Whether the input may be one table with a row for each year, since no column is picked."""
    return len(files) == 1 and reading.value is None and reading.site is None


def read_table_of_years(file: Source, reading: Reading) -> Any:
    """Read every numeric column of a table, as a DataFrame that is indexed by any years."""
    table = from_wide_table(
        file,
        None,
        reading.time,
        sheet=reading.sheet,
        decimal=reading.decimal,
        date_order=reading.date_order,
        missing=reading.missing,
        keep=reading.keep,
        site=reading.site,
    )
    return table.to_pandas()


def resolve_yearly(settings: Settings, grid: Grid) -> Plan:
    """Resolve the settings for the yearly extremes of a grid.

    These maps have no place for the answers to `life=` and `return_period_of=`. So those are left
    unread, and a note names them.

    Raises:
        ValueError: If the settings ask for peaks, or for any variable beside the values.
    """
    given = unwatched(settings)
    of_peaks = base_model(given, may_be_maxima=True).uses_threshold
    if of_peaks or given.direction is not None or any(covariate_names(given)):
        raise ValueError("on a grid this takes yearly extremes, with no covariate or direction")
    has_column_of_rounding = given.delta is not None and rounding_of(given) is None
    if has_column_of_rounding or is_set(given, "lower") or is_set(given, "upper"):
        raise ValueError(
            "on a grid this takes no `lower=` or `upper=`, and `delta=` only as a number"
        )
    return resolve_for_grid(derive(Settings, settings, life=None, return_period_of=None), grid)


def map_attributes(**settings: Any) -> dict[str, Any]:
    """Return the attributes that mark such maps, and record their main settings."""
    return {"jaxev_maps_version": MAPS_VERSION, "settings": json.dumps(settings, default=str)}


def identity_of(plans: Iterable[Plan]) -> dict[str, Any]:
    """Return all that bears on these fits, so that a run never carries on from other ones."""
    fits = [[settings_text(plan), model_identity(plan.model)] for plan in plans]
    return {"fits or their settings": fits}


def side_by_side(
    fits: Sequence[FittedBlock], dim: str, labels: Sequence[Any], meaning: Meaning
) -> Results:
    """Stack the levels, the outcomes and the counts of exceedances of several fits to the same sites.

    Args:
        fits: The fits, which have the same periods.
        dim: The new dimension. It comes straight after the sites.
        labels: Each fit's label along it.
        meaning: What those labels are.
    """
    first = fits[0]
    results = start_results(first.plan.outline)
    results.add_labels(dim, labels, meaning)
    results.add_labels("period", first.plan.periods)
    names = [*LEVEL_VARIABLES.values(), *OUTCOME_VARIABLES, *COUNT_VARIABLES.values()]
    if first.plan.gives_predictive:
        names.append(PREDICTIVE_LEVEL)
    for name in names:
        values = np.stack([fitted.results[name] for fitted in fits], axis=1)
        other_dims = first.results.variables[name].dims[1:]
        add_by_site(results, name, values, [dim, *other_dims], dtype=values.dtype)
    return results


def notes_of_each(fits: Mapping[str, FittedBlock]) -> list[Note]:
    """Gather the notes of several fits. One that holds for only some carries each one's name."""
    notes = []
    for name, fitted in fits.items():
        for note in fitted.results.notes:
            is_shared = all(note in other.results.notes for other in fits.values())
            notes.append(note if is_shared else note.about(name))
    return merge_notes(notes)


def analysis_with_notes(site: Site, fitted: FittedBlock, earlier: Iterable[Note]) -> Analysis:
    """Return one fit as an `Analysis`, with the `earlier` notes of opening its record too."""
    analysis = analysis_of(site, fitted)
    return replace(analysis, notes=tuple(merge_notes([*earlier, *analysis.notes])))


def describe_interval(analysis: Analysis) -> str:
    """Describe an analysis's interval, such as "95% profile"."""
    if analysis.interval == "none":
        return "none"
    return f"{100 * analysis.settings.level:g}% {analysis.interval}"
