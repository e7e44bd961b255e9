"""What a workflow can add to its report and its workbook."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from jaxev.report.findings import design_values
from jaxev.report.labels import Units
from jaxev.report.map_sections import map_sections
from jaxev.report.sections import Section

if TYPE_CHECKING:
    import xarray as xr


class Figures:
    """A workflow's own part of its report. With no subclass, a report has its tables or its maps."""

    def sections(self, findings: Any, units: Units) -> Iterable[Section]:
        """The sections for one site. The first gives the design values."""
        return [design_values(findings, units)]

    def trust(self, findings: Any, units: Units) -> dict[str, str]:
        """How far to trust the design values: short statements, by their labels."""
        return findings.results().summary

    def map_sections(self, maps: "xr.Dataset") -> Iterable[Section]:
        """The sections for a grid. The first gives the design values."""
        return map_sections(maps)
