"""Running any workflow: at a site or on a grid, on data in memory or on files."""

import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxev.extremes.cautions import Caution
from jaxev.numerics.notes import Note, collect_notes, merge_notes, warn
from jaxev.pipeline.datasets import notes_attribute, notes_in
from jaxev.pipeline.findings import Findings
from jaxev.pipeline.grid.arrays import maps_in_memory
from jaxev.pipeline.grid.job import Written, write_maps
from jaxev.pipeline.grid.source import Grid
from jaxev.pipeline.grid.tasks import GridWork
from jaxev.pipeline.options import count_as_used, unused_option_notes, watch
from jaxev.pipeline.settings import Execution, Reading
from jaxev.records.containers import Source
from jaxev.records.units import warn_of_idle_units
from jaxev.workflows.registry import Workflow

if TYPE_CHECKING:
    import xarray as xr


def run_workflow(workflow: Workflow, data: Any, options: Any, reading: Reading) -> Any:
    """`Findings` for one site's data in memory, or a Dataset for a grid's. Notes are raised too."""
    if workflow.maps and workflow.load_steps().is_grid(data, reading.value, options):
        maps = run_on_grid(workflow, data, options, reading)
        raise_notes(notes_in(maps))
        return maps
    findings = run_at_site(workflow, data, options, reading)
    raise_notes(findings.notes)
    return findings


def raise_notes(notes: Iterable[Note]) -> None:
    """Pass a result's notes to `warn`, but for one that any large grid has by chance."""
    for note in notes:
        if note.sites is None or note.code != Caution.FAR_BEYOND.label:
            warn(note)


def run_at_site(workflow: Workflow, data: Any, options: Any, reading: Reading) -> Findings:
    """The result for one site's data in memory. It holds its notes, and none is raised."""
    steps = workflow.load_steps()
    steps.check(options)
    watched = watch(options)
    with collect_notes() as notes:
        findings = steps.at_site(data, reading.value, watched, reading)
        warn(*findings.notes, *unused_option_notes(watched))
        subject, _ = findings.declared_units()
        if subject:
            others = [*getattr(data, "columns", ()), *getattr(data, "data_vars", ())]
            warn_of_idle_units(reading.units, [subject, *others])
    return replace(findings, notes=tuple(notes))


def run_on_files(
    workflow: Workflow, files: Sequence[Source], options: Any, reading: Reading
) -> Findings:
    """The result for one site's files. It holds its notes, and none is raised."""
    steps = workflow.load_steps()
    steps.check(options)
    with collect_notes() as notes:
        data, value = steps.read(files, options, reading)
    reading = replace(reading, value=value)
    if "reading" in getattr(data, "attrs", {}):
        # The reader has acted on these, so nothing needs to be screened again.
        reading = replace(reading, missing=(), values_are=None, rescale=())
    findings = run_at_site(workflow, data, options, reading)
    return replace(findings, notes=tuple(merge_notes([*notes, *findings.notes])))


def run_on_grid(workflow: Workflow, data: Any, options: Any, reading: Reading) -> "xr.Dataset":
    """The maps of a grid in memory. They hold their notes, and none is raised."""
    workflow.load_steps().check(options)
    with collect_notes() as notes:
        grid = Grid.of(data, reading, getattr(options, "members", None))
        maps = maps_in_memory(_work_on(workflow, grid, options))
    return maps.assign_attrs(jaxev_notes=notes_attribute(notes))


def write_workflow(
    workflow: Workflow,
    files: Source | Sequence[Source],
    out: Source,
    options: Any,
    reading: Reading,
    execution: Execution,
) -> Written:
    """Write the maps of a grid's files. After a stop, the same call carries on."""
    if isinstance(files, str | os.PathLike):
        files = [files]
    paths = [Path(file) for file in files]
    workflow.load_steps().check(options)

    def prepare() -> GridWork:
        grid = Grid.open(paths, reading, getattr(options, "members", None))
        return _work_on(workflow, grid, options)

    return write_maps(prepare, Path(out), [*paths, *_files_in(options)], execution)


def _files_in(options: Any) -> list[Path]:
    values = [getattr(options, field.name) for field in fields(options)]
    return [value for value in values if isinstance(value, Path)]


def _work_on(workflow: Workflow, grid: Grid, options: Any) -> GridWork:
    watched = watch(options)
    if grid.members is not None:
        count_as_used(watched, "members")
    work = workflow.load_steps().on_grid(grid, watched)
    warn(*unused_option_notes(watched))
    series_names = [str(series.template.name) for series in work.grid.fields.values()]
    warn_of_idle_units(grid.reading.units, series_names)
    # A stopped run carries on only under the same settings. By default they are all the options.
    every_option = {field.name: getattr(options, field.name) for field in fields(options)}
    attributes = dict(work.attributes)
    if "settings" not in attributes:
        attributes["settings"] = json.dumps(every_option, default=repr)
    return replace(work, workflow=workflow.name, attributes=attributes)
