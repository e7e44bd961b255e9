"""The report of `jaxev fit` at a site, and of `jaxev grid` on a grid."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from jaxev.report.figures import Figures
from jaxev.report.labels import Units
from jaxev.report.sections import Section
from jaxev.report.site_sections import site_sections
from jaxev.workflows.levels.analysis import Analysis

if TYPE_CHECKING:
    import xarray as xr


class FitFigures(Figures):
    """The sections on the return levels of one variable."""

    def analysis(self, findings: Analysis) -> Analysis:
        return findings

    def sections(self, findings: Analysis, units: Units) -> Iterable[Section]:
        return site_sections(findings, units)

    def map_sections(self, maps: "xr.Dataset") -> Iterable[Section]:
        # The metocean reports extend this class, and a grid's report has a section of theirs.
        from jaxev.report.spatial_sections import grid_sections

        return grid_sections(maps)
