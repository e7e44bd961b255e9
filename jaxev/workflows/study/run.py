"""`jaxev.run_study`."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxev.intervals.curves import is_time
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import Note, collect_notes, merge_notes, warn
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.programs import short_process
from jaxev.pipeline.exceedance_table import join_tables
from jaxev.pipeline.findings import Findings
from jaxev.pipeline.options import unused_option_note
from jaxev.records.columns import find_column
from jaxev.records.containers import Source
from jaxev.records.datasets import checksum
from jaxev.workflows.runner import run_on_files
from jaxev.workflows.study.file import SitePlan, StudyFile, read_study
from jaxev.workflows.study.parts import ALL_ROUND, VARYING, PartPlan, notes_on_other_data
from jaxev.workflows.study.result import Study
from jaxev.workflows.study.reuse import PartStore

# It is called with the parts that are done, their total, and the one in hand.
StudyProgress = Callable[[int, int, str], object]


def run_study(path: Source, *, progress: StudyProgress | None = None, reuse: bool = True) -> Study:
    """Make the design basis that a TOML file describes. The same file gives the same numbers.

    The file, and every record, is checked first. A part that then has no result is named in
    `failures`, and the rest go on. Nothing is written outside jaxev's cache; see `write_report`
    and `write_workbook`.

    Args:
        path: The study file, which docs/study.md describes.
        progress: Called with the parts that are done, their total, and the one in hand.
        reuse: Whether to keep each part in the cache, and to take it from there while nothing that
            it rests on has changed. The study's `reused` names the parts that were taken.

    Returns:
        The study, with each part's own result. Its notes are raised as warnings too.

    Raises:
        ValueError: For a fault in the file or in a record, or if no part has a result.
    """
    study = carry_out(read_study(Path(path)), progress, reuse)
    warn(*study.notes)
    return study


def carry_out(plan: StudyFile, progress: StudyProgress | None, reuse: bool) -> Study:
    """The study that a file asks for. It holds its notes, and none is raised."""
    units = {site.name: _check_record(site) for site in plan.sites}
    checksums = {name: checksum(name) for name in plan.inputs}
    work = [(site, name) for site in plan.sites for name in site.parts]
    sites: dict[str, dict[str, Findings]] = {site.name: {} for site in plan.sites}
    failures = []
    reused = []
    store = PartStore.in_cache() if reuse else None
    for done, (site, name) in enumerate(work):
        label = f"{site.name}, {name.replace('_', ' ')}"
        if progress is not None:
            progress(done, len(work), label)
        part = site.parts[name]
        entry = store.entry_for(site, part) if store else None
        findings = entry.load() if entry else None
        if findings is not None:
            sites[site.name][name] = findings
            reused.append((site.name, name))
            continue
        try:
            findings = _run_part(site, part)
        except ValueError as error:
            failures.append(Note.serious("part_failed", f"no result ({error})").about(label))
            continue
        sites[site.name][name] = findings
        if entry:
            entry.keep(findings)
    if not any(sites.values()):
        raise NoEstimate("; ".join(note.message for note in failures))

    notes = list(failures)
    for site in plan.sites:
        notes += [note.about(site.name) for note in _site_notes(site, sites[site.name])]
    study = Study(
        title=plan.title,
        sites=sites,
        units=units,
        failures=[note.message for note in failures],
        text=plan.text,
        checksums=checksums,
        exceedances=_exceedances(sites),
        notes=tuple(merge_notes(notes)),
        seed=plan.sites[0].parts[ALL_ROUND].options().seed,
    )
    study.reused.extend(reused)
    return study


def _exceedances(sites: dict[str, dict[str, Any]]) -> pd.DataFrame | None:
    """The counts of every part, with each answer named by its site and its part too."""
    tables = []
    for site, parts in sites.items():
        for part, findings in parts.items():
            table = findings.exceedances
            if table is not None:
                label = f"{site}, {part.replace('_', ' ')}: "
                tables.append(table.assign(answer=label + table["answer"]))
    return join_tables(tables)


def _check_record(site: SitePlan) -> dict[str, str]:
    """See that a site's files can be read and have every column. The result is their units."""
    all_round = site.parts[ALL_ROUND]
    try:
        # Each part says again what the reader has to say.
        with collect_notes():
            steps = all_round.workflow.load_steps()
            record, _ = steps.read(site.files, all_round.options(), site.reading)
        units = dict(record.attrs["units"])
        for name, part in site.parts.items():
            if name != ALL_ROUND:
                units |= _check_columns(site, part)
    except ValueError as error:
        raise ValueError(f"site {site.name}: {error}") from None
    return {str(column): symbol for column, symbol in units.items()}


def _check_columns(site: SitePlan, part: PartPlan) -> Mapping[Any, str]:
    steps = part.workflow.load_steps()
    columns = steps.columns(part.options())
    if not columns:
        return {}
    with collect_notes():
        record, _ = steps.read(site.files, part.options(), site.reading)
    for column in columns:
        if not is_time(column):
            find_column(record, column)
    return record.attrs["units"]


def _run_part(site: SitePlan, part: PartPlan) -> Findings:
    # As in the part's own command, so that it has the same digits whatever else was computed.
    with short_process():
        findings = run_on_files(part.workflow, site.files, part.options(), site.reading)
    reasons = [note.message for note in findings.notes if note.voids_the_result]
    if reasons:
        raise NoEstimate("; ".join(reasons))
    return findings


def _site_notes(site: SitePlan, parts: Mapping[str, Findings]) -> list[Note]:
    """The notes of a site's parts. A key of the site's own is unused only if no part used it."""
    idle_in: dict[str, list[tuple[str, Note]]] = {}
    used: set[str] = set()
    for name, findings in parts.items():
        plan = site.parts[name]
        for key in plan.inherited:
            idle_note = unused_option_note(plan.workflow.options, key)
            if idle_note in findings.notes:
                idle_in.setdefault(name, []).append((key, idle_note))
            else:
                used.add(key)
    notes = []
    for name, findings in parts.items():
        needless = [note for key, note in idle_in.get(name, []) if key in used]
        notes += [note for note in findings.notes if note not in needless]
    return [*notes, *notes_on_other_data(site.parts), *_disagreements(parts)]


def _disagreements(parts: Mapping[str, Any]) -> Iterator[Note]:
    """The parts are separate models, and so need not agree."""
    all_round = parts.get(ALL_ROUND)
    if all_round is None:
        return
    sign = Orientation(all_round.settings.minima).sign
    for name, group in VARYING.items():
        if name not in parts:
            continue
        levels = parts[name].groups[group]["estimate"]
        is_beyond = sign * levels.sub(all_round.return_levels["estimate"], level="period") > 0
        sectors = ", ".join(is_beyond.index[is_beyond].unique("name"))
        if sectors:
            yield Note.warning(
                "beyond_all_round",
                f"the levels of {sectors} pass the all-round level, which comes from a simpler "
                "model; the all-round level may fall short",
            )
    for name in ("joint", "waves"):
        analysis = getattr(parts.get(name), "analysis", None)
        if analysis is not None and analysis.params != all_round.params:
            text = f"[{name}] rests on a GPD of its own, and not on the all-round levels shown"
            yield Note.warning("part_has_its_own_fit", text)
