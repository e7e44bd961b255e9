"""The sections of one site's report, in their order."""

from collections.abc import Iterator, Mapping

from jaxev.numerics.errors import NoEstimate
from jaxev.report.findings import table_parts
from jaxev.report.labels import Units
from jaxev.report.sections import LabelledStatements, Part, Section, Table
from jaxev.report.site.checks import checks_section
from jaxev.report.site.covariates import varying_sections as varying_sections
from jaxev.report.site.data import data_section
from jaxev.report.site.intervals import intervals_section
from jaxev.report.site.threshold import threshold_section
from jaxev.report.trust import site_method
from jaxev.workflows.levels.analysis import Analysis

Parts = list[Part]


def site_sections(analysis: Analysis, units: Units) -> Iterator[Section]:
    """Yield all the sections on one site's return levels, from the design values on.

    Raises:
        NoEstimate: If no period has a level.
    """
    if not analysis.has_levels:
        raise NoEstimate("there is no estimate to report")
    yield design_section(analysis, units)
    yield from basis_sections(analysis, units)
    if not analysis.fit.varies:
        yield intervals_section(analysis, units)


def design_section(analysis: Analysis, units: Units) -> Section:
    """Return the section of the levels and any other answers. Those by group have their own."""
    levels = Table.listed(analysis.results(units.known), "return_levels")
    answers = table_parts(analysis, units, skipped=("return_levels", *analysis.groups))
    return Section("Design values", [levels, _meaning_of_levels(analysis), *answers])


def _meaning_of_levels(analysis: Analysis) -> str:
    if analysis.fit.uses_threshold:
        text = "Each estimate is the level exceeded on average once in the period"
    else:
        text = "Each estimate is the level exceeded in a year with a chance of one over the period"
    if analysis.posterior is None:
        text += " if the fitted parameters are exact"
    else:
        text += ", averaged over the uncertainty of the parameters"
    for covariate, value in (analysis.at or {}).items():
        text += f", where {covariate} is {value:g}"
    if analysis.interval != "none":
        text += f", with its {100 * analysis.settings.level:g}% interval"
    if analysis.predictive_basis is None:
        return f"{text}."
    return f"{text}. {analysis.predictive_basis.sentences}"


def basis_sections(
    analysis: Analysis, units: Units, more: Mapping[str, str] | None = None
) -> Iterator[Section]:
    """Yield the sections on what the levels rest on: the data, the method and the diagnostics.

    Args:
        analysis: The analysis of one variable.
        units: The units of that variable.
        more: Further statements on the method, by their labels.
    """
    yield data_section(analysis, units)
    yield Section("Method", [LabelledStatements({**site_method(analysis, units), **(more or {})})])
    if analysis.fit.varies:
        yield from varying_sections(analysis, units)
        return
    yield checks_section(analysis, units)
    if analysis.fit.uses_threshold:
        yield threshold_section(analysis, units)
