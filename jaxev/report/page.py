"""`jaxev.write_report`: one self-contained, printable page."""

import json
import platform
from collections.abc import Mapping, Sequence
from importlib import metadata, resources
from pathlib import Path
from typing import Any

from jaxev import __version__
from jaxev.records.containers import Source
from jaxev.report.attribution import attribution_map_sections, attribution_sections
from jaxev.report.floods import family_sections, largest_sections
from jaxev.report.map_sections import map_sections
from jaxev.report.metocean_sections import joint_sections, response_sections, waves_sections
from jaxev.report.regional import regional_sections
from jaxev.report.saving import check_replaceable, write_text
from jaxev.report.site_sections import site_sections
from jaxev.report.spatial_sections import grid_sections, pooled_sections
from jaxev.workflows.analysis import Analysis, collected_warnings
from jaxev.workflows.attribution.site import Attribution
from jaxev.workflows.families import FamilyComparison
from jaxev.workflows.largest import Largest
from jaxev.workflows.metocean.joint_result import Joint
from jaxev.workflows.metocean.response import ResponseAnalysis
from jaxev.workflows.metocean.waves import Waves
from jaxev.workflows.pooling import Pooled
from jaxev.workflows.regional.result import Regional

_REPORTS: dict[type, tuple[str, Any]] = {
    Regional: ("Regional frequency analysis", regional_sections),
    Attribution: ("Attribution of an event", attribution_sections),
    FamilyComparison: ("A comparison of families", family_sections),
    Largest: ("Return levels from the r largest values", largest_sections),
    Joint: ("Joint extremes", joint_sections),
    Waves: ("Single wave heights and crests", waves_sections),
    ResponseAnalysis: ("Return levels of a response", response_sections),
}


def write_report(
    result: Any,
    path: Source,
    *,
    command: str | None = None,
    checksums: Mapping[str, str] | None = None,
    warnings: Sequence[str] = (),
    seed: int | None = None,
) -> None:
    """Write the report of any workflow's result, such as an `Analysis` or a grid's Dataset.

    The other arguments are printed in it, so that a reader can reproduce it.
    """
    import jinja2

    check_replaceable(Path(path), ".html")
    # What the extra fits of a report warn of is not about the result itself.
    with collected_warnings():
        if isinstance(result, Analysis):
            title, sections = (
                f"Return levels of {result.extremes.column}",
                list(site_sections(result)),
            )
            warnings, seed = [*result.warnings, *warnings], result.settings.seed
            checksums = checksums or (result.reading or {}).get("files")
        elif isinstance(result, Pooled):
            title, sections = "Return levels from pooled sites", list(pooled_sections(result))
        elif type(result) in _REPORTS:
            title, sections = _REPORTS[type(result)][0], list(_REPORTS[type(result)][1](result))
            warnings, seed = [*result.warnings, *warnings], result.seed
        elif "jaxev_attribution_version" in getattr(result, "attrs", {}):
            title, sections = result.attrs["title"], list(attribution_map_sections(result))
        elif "jaxev_maps_version" in getattr(result, "attrs", {}):
            title, sections = result.attrs["title"], list(map_sections(result))
        elif "jaxev_format_version" in getattr(result, "attrs", {}):
            title, sections = result.attrs["title"], list(grid_sections(result))
            seed = json.loads(result.attrs["settings"])["seed"]
        else:
            raise ValueError(
                "a report is of the result of a workflow, such as jaxev.analyse or jaxev.analyse_grid"
            )
    versions = {"jaxev": __version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in ("jax", "numpy", "pandas")}
    source = resources.files("jaxev.report").joinpath("page.html").read_text("utf-8")
    template = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True
    ).from_string(source)
    page = template.render(
        title=title,
        sections=sections,
        warnings=warnings,
        command=command,
        seed=seed,
        versions=versions,
        checksums=checksums or {},
    )
    write_text(Path(path), ".html", page)
