"""`jaxev.run_study`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import collected_warnings, warn
from jaxev.numerics.orientation import Orientation
from jaxev.records.columns import find_column
from jaxev.records.containers import Source
from jaxev.records.datasets import checksum
from jaxev.records.reading import read_record
from jaxev.records.units import with_units
from jaxev.workflows.metocean.joint import joint
from jaxev.workflows.metocean.waves import waves
from jaxev.pipeline.settings import Settings
from jaxev.workflows.fit.calls import analyse
from jaxev.pipeline.specification import covariate_names
from jaxev.workflows.study.file import SitePlan, read_study
from jaxev.workflows.study.result import Study

_WORKFLOWS: dict[str, Callable[..., Any]] = {"joint": joint, "waves": waves}


def _read(site: SitePlan) -> pd.DataFrame:
    named = [x.get(key) for x in site.parts.values() for key in ("direction", "tz", "tp")]
    named += site.parts.get("joint", {}).get("companions", [])
    columns = list(dict.fromkeys(filter(None, named)))
    lines = covariate_names(Settings(**site.parts["all_round"]))[0]
    try:
        with collected_warnings():
            record = read_record(site.files, companions=[*columns, *lines], **site.reading)
        for name in columns:
            find_column(record, name)
        return with_units(record, site.units)
    except ValueError as error:
        raise ValueError(f"site {site.name}: {error}") from None


def _run_part(part: str, record: pd.DataFrame, options: dict[str, Any]) -> Any:
    with collected_warnings():
        result = _WORKFLOWS.get(part, analyse)(record, record.columns[0], **options)
    if part not in _WORKFLOWS and result.return_levels["estimate"].isna().all():
        raise NoEstimate("; ".join(result.warnings))
    return result


def _disagreements(parts: dict[str, Any]) -> list[str]:
    """The parts are separate models, and so need not agree."""
    if (main := parts.get("all_round")) is None:
        return []
    notes = []
    sign = Orientation(main.settings.minima).sign
    for part, group in (("by_direction", "sectors"), ("by_month", "months")):
        if part in parts:
            levels = parts[part].groups[group]["estimate"]
            beyond = sign * levels.sub(main.return_levels["estimate"], level="period") > 0
            if len(names := beyond.index[beyond].unique("name")):
                notes.append(
                    f"the levels of {', '.join(names)} pass the all-round level, which comes from a "
                    "simpler model; the all-round level may fall short"
                )
    for part in {"joint", "waves"} & set(parts):
        if (own := parts[part].analysis) is not None and own.params != main.params:
            notes.append(
                f"[{part}] rests on a GPD of its own, and not on the all-round levels shown"
            )
    return sorted(notes)


def run_study(path: Source, *, progress: Callable[[int, int, str], object] | None = None) -> Study:
    """Make the design basis that a TOML file describes. The same file gives the same numbers.

    The file, and every record, is checked first. A part that then has no result is named in
    `failures`, and the rest go on. Nothing is written; see `write_report` and `write_workbook`.

    Args:
        progress: called with the parts that are done, their total, and the one in hand.
    """
    study = read_study(Path(path))
    checksums = {str(path): checksum(path)}
    for site in study.sites:
        checksums |= _read(site).attrs["reading"]["files"]
    sites: dict[str, dict[str, Any]] = {}
    units, notes, failures = {}, list[str](), list[str]()
    done, total = 0, sum(len(x.parts) for x in study.sites)
    for site in study.sites:
        record, parts = _read(site), {}
        for part, options in site.parts.items():
            doing = f"{site.name}, {part.replace('_', ' ')}"
            if progress is not None:
                progress(done, total, doing)
            try:
                parts[part] = _run_part(part, record, options)
            except ValueError as error:
                failures.append(
                    f"{doing}: no result, since {str(error).removeprefix('no estimate: ')}"
                )
            done += 1
        said = [*(x for own in parts.values() for x in own.warnings), *_disagreements(parts)]
        notes += [f"{site.name}: {x}" for x in dict.fromkeys(said)]
        sites[site.name] = parts
        units[site.name] = {str(k): x for k, x in record.attrs["units"].items()}
    if not any(sites.values()):
        raise NoEstimate("; ".join(failures))
    warn(*failures, *notes)
    return Study(
        title=study.title,
        sites=sites,
        units=units,
        failures=failures,
        text=study.text,
        checksums=checksums,
        warnings=[*failures, *notes],
        seed=study.sites[0].parts["all_round"].get("seed", 0),
    )
