"""The reports of `jaxev joint`, `jaxev waves` and `jaxev response`."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from jaxev.report.figures import Figures
from jaxev.report.findings import design_values
from jaxev.report.fit import FitFigures
from jaxev.report.labels import Units
from jaxev.report.metocean_sections import (
    JOINT_SKIPPED,
    SINGLE_WAVES,
    joint_checks,
    joint_method,
    predictive_parts,
    response_picture,
    waves_checks,
    waves_method,
)
from jaxev.report.sections import Section
from jaxev.report.site_sections import basis_sections
from jaxev.workflows.joint.result import Joint
from jaxev.workflows.response.result import ResponseAnalysis
from jaxev.workflows.waves.result import Waves

if TYPE_CHECKING:
    import xarray as xr


class _LevelMapFigures(Figures):
    """The figures of a workflow whose maps are those of `jaxev grid`."""

    def map_sections(self, maps: "xr.Dataset") -> Iterable[Section]:
        return FitFigures().map_sections(maps)


class JointFigures(_LevelMapFigures):
    """The sections on associated values, contours and dependence."""

    def sections(self, findings: Joint, units: Units) -> Iterator[Section]:
        yield design_values(findings, units, *predictive_parts(findings), skipped=JOINT_SKIPPED)
        yield from joint_checks(findings, units)
        if findings.analysis is not None:
            yield from basis_sections(findings.analysis, units, joint_method(findings))


class WavesFigures(_LevelMapFigures):
    """The sections on single wave heights and crests."""

    def sections(self, findings: Waves, units: Units) -> Iterator[Section]:
        yield design_values(findings, units, SINGLE_WAVES, *predictive_parts(findings))
        yield waves_checks(findings)
        yield from basis_sections(findings.analysis, units, waves_method(findings))


class ResponseFigures(Figures):
    """The section on a response's levels and design points."""

    def sections(self, findings: ResponseAnalysis, units: Units) -> Iterator[Section]:
        picture = response_picture(findings, units)
        yield design_values(findings, units, *predictive_parts(findings), picture)
