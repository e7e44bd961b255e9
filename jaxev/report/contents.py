"""What a page or a workbook needs of a result: its `Results`, and its workflow's `Figures`."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxev.pipeline.findings import Findings
from jaxev.pipeline.results import Results
from jaxev.report.figures import Figures
from jaxev.report.headings import Sheet
from jaxev.report.labels import Units
from jaxev.report.sections import Section
from jaxev.report.tables import grid_table, is_maps
from jaxev.workflows.registry import all_workflows
from jaxev.workflows.storage import results_of_maps

if TYPE_CHECKING:
    import xarray as xr

# A study is made of workflows, and so is not itself in their registry.
_STUDY = "run"


@dataclass(frozen=True, eq=False)
class SiteContents:
    """The result of one site, or of a study. Each method asks the `Figures` method of its name."""

    findings: Findings
    results: Results
    figures: Figures
    units: Units

    def heading(self) -> dict[str, str]:
        return self.figures.heading(self.findings, self.units)

    def sections(self) -> Iterable[Section]:
        return self.figures.sections(self.findings, self.units)

    def trust(self) -> dict[str, str]:
        return self.figures.trust(self.findings, self.units)

    def sheets(self) -> dict[str, Sheet]:
        return self.figures.sheets(self.findings, self.units)

    def site_name(self, files: Sequence[str]) -> str | None:
        return self.figures.site_name(self.findings, files)

    def checksums(self, given: Mapping[str, str]) -> Mapping[str, str]:
        return self.figures.checksums(self.findings, given)

    def settings(self, command: str | None) -> str:
        return self.figures.settings(self.findings, command)

    def seed(self) -> int | None:
        return self.figures.seed(self.findings)


@dataclass(frozen=True, eq=False)
class MapContents:
    """The result of a grid, with the methods of `SiteContents`."""

    maps: "xr.Dataset"
    results: Results
    figures: Figures
    units: Units

    def heading(self) -> dict[str, str]:
        return {"Units": self.units.in_words}

    def sections(self) -> Iterable[Section]:
        if self.results.workflow not in all_workflows():
            raise ValueError("a report is of the maps of a workflow, and not of a prediction")
        return self.figures.map_sections(self.maps)

    def trust(self) -> dict[str, str]:
        return self.figures.map_trust(self.maps)

    def sheets(self) -> dict[str, Sheet]:
        units = {name: array.attrs.get("units") for name, array in self.maps.variables.items()}
        return {"Results": Sheet(grid_table(self.maps), units)}

    def site_name(self, files: Sequence[str]) -> str | None:
        return None

    def checksums(self, given: Mapping[str, str]) -> Mapping[str, str]:
        return given

    def settings(self, command: str | None) -> str:
        return ""

    def seed(self) -> int | None:
        return self.results.facts.get("settings", {}).get("seed")


def contents_of(
    result: Any, units: str | Mapping[str, str] | None, document: str
) -> SiteContents | MapContents:
    """Make any workflow's result ready for a page or a workbook. The result is not changed.

    Args:
        result: `Findings`, or the Dataset of a grid.
        units: Any units that the user adds to those of the data.
        document: What is being written, such as "report", for the message of an error.

    Raises:
        ValueError: If it is not the result of a workflow, or the units contradict its own.
    """
    if isinstance(result, Findings):
        results = result.results(units)
        return SiteContents(result, results, _figures_of(results), _units_of(results))
    if is_maps(result):
        # Lazy maps would otherwise be fitted again for every table and every plot.
        maps = result.compute()
        results = results_of_maps(maps).with_units(units)
        maps = _described_by(results, maps)
        return MapContents(maps, results, _figures_of(results), _units_of(results))
    raise ValueError(
        f"a {document} is of the result of a workflow, such as jaxev.analyse or "
        f"jaxev.analyse_grid, not of a {type(result).__name__}"
    )


def _figures_of(results: Results) -> Figures:
    if results.workflow == _STUDY:
        return import_module("jaxev.report.study").StudyFigures()
    workflow = all_workflows().get(results.workflow)
    if workflow is None:
        return Figures()
    return workflow.load_figures()


def _units_of(results: Results) -> Units:
    return Units(results.subject, results.input_units)


def _described_by(results: Results, maps: "xr.Dataset") -> "xr.Dataset":
    """A copy of the maps, which names its sites' dimensions and has all the units now known."""
    maps = maps.copy().assign_attrs(jaxev_site_dims=json.dumps(results.site_dims))
    for name, variable in results.variables.items():
        if variable.units is not None and name in maps.variables:
            maps[name].attrs.setdefault("units", variable.units)
    return maps
