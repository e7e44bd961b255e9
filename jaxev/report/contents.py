"""What goes into the report of each kind of result."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from jaxev.report import trust
from jaxev.report.attribution import attribution_map_sections, attribution_sections
from jaxev.report.floods import family_sections, idf_sections, largest_sections
from jaxev.report.labels import Units
from jaxev.report.map_sections import map_sections
from jaxev.report.metocean_sections import joint_sections, response_sections, waves_sections
from jaxev.report.regional import regional_sections
from jaxev.report.sections import Section
from jaxev.report.site_sections import site_sections
from jaxev.report.spatial_sections import grid_sections, pooled_sections
from jaxev.report.study import study_sections, study_trust
from jaxev.workflows.fit.analysis import Analysis
from jaxev.workflows.attribution.site import Attribution
from jaxev.workflows.durations import IDF
from jaxev.workflows.families import FamilyComparison
from jaxev.workflows.grid.output import with_declared_units
from jaxev.workflows.largest import Largest
from jaxev.workflows.metocean.joint_result import Joint
from jaxev.workflows.metocean.response import ResponseAnalysis
from jaxev.workflows.metocean.waves import Waves
from jaxev.workflows.pooling import Pooled
from jaxev.workflows.regional.result import Regional
from jaxev.workflows.study.result import Study

_REPORTS: dict[type, tuple[str, Any]] = {
    Analysis: ("Return levels of {}", site_sections),
    Pooled: ("Return levels from pooled sites", pooled_sections),
    Regional: ("Regional frequency analysis", regional_sections),
    Attribution: ("Attribution of an event", attribution_sections),
    FamilyComparison: ("A comparison of families", family_sections),
    Largest: ("Return levels from the r largest values", largest_sections),
    IDF: ("Intensity, duration and frequency", idf_sections),
    Joint: ("Joint extremes", joint_sections),
    Waves: ("Single wave heights and crests", waves_sections),
    ResponseAnalysis: ("Return levels of a response", response_sections),
}
_OF_MAPS = {
    "jaxev_attribution_version": attribution_map_sections,
    "jaxev_maps_version": map_sections,
    "jaxev_format_version": grid_sections,
}
_NO_UNITS = "those of the input, which does not state them"


class Contents(NamedTuple):
    """The first of the `sections` gives the design values. `about` and `site` head the page."""

    title: str
    about: dict[str, str]
    trust: dict[str, str]
    sections: Iterable[Section]
    site: str | None = None


def _trust(result: Any, units: Units) -> dict[str, str]:
    if isinstance(own := getattr(result, "analysis", result), Analysis):
        return trust.site_trust(own, units)
    if isinstance(result, IDF | FamilyComparison):
        return trust.record_trust(next(iter(result.analyses.values()))) | {
            "Interval": result.describe()["Interval"]
        }
    return {"Data": result.describe()} if isinstance(result, Pooled) else result.describe()


def contents_of(result: Any, given: str | Mapping[str, str] | None) -> Contents:
    if isinstance(result, Study):
        sites = ", ".join(result.sites)
        return Contents(result.title, {}, study_trust(result), study_sections(result), sites)
    if kinds := [x for x in _OF_MAPS if x in getattr(result, "attrs", {})]:
        units = Units.of(result, given)
        result = with_declared_units(result, units.main)
        about = {"Units": units.main or _NO_UNITS}
        return Contents(
            result.attrs["title"], about, trust.grid_trust(result), _OF_MAPS[kinds[0]](result)
        )
    if type(result) not in _REPORTS:
        raise ValueError(
            "a report is of the result of a workflow, such as jaxev.analyse or jaxev.analyse_grid"
        )
    (title, sections), units = _REPORTS[type(result)], Units.of(result, given)
    about = {"Variable": units.name, "Units": units.main or _NO_UNITS}
    reading = getattr(getattr(result, "analysis", result), "reading", None) or {}
    made = list(sections(result, units))
    return Contents(
        title.format(units.name), about, _trust(result, units), made, reading.get("site")
    )
