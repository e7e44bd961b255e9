"""The tables of a result as parts of its report. Their titles and units come from its `Results`."""

from collections.abc import Collection

from jaxev.pipeline.exceedance_table import PRINTED
from jaxev.pipeline.findings import Findings
from jaxev.pipeline.results import Results
from jaxev.report.labels import Units
from jaxev.report.sections import Caption, Part, Section, Table


def table_parts(findings: Findings, units: Units, skipped: Collection[str] = ()) -> list[Part]:
    """Return each table that the terminal prints, under its title.

    Args:
        findings: The result of any workflow at one site.
        units: The units of its variables.
        skipped: The keys of tables to leave out, such as "return_levels".

    Returns:
        A `Caption` and then a `Table`, for each table in turn.
    """
    results = findings.results(units.known)
    parts: list[Part] = []
    for key in results.printed_keys():
        if key not in skipped:
            parts.append(Caption(results.listings[key].title))
            parts.append(Table.listed(results, key))
    return parts


def exceedance_parts(results: Results) -> list[Part]:
    """Return the counts of exceedances under their title, if the result has any."""
    if PRINTED not in results.listings:
        return []
    return [Caption(results.listings[PRINTED].title), Table.listed(results, PRINTED)]


def design_values(
    findings: Findings, units: Units, *more: Part, skipped: Collection[str] = ()
) -> Section:
    """Return the first section of a report, which holds the result's tables.

    Args:
        findings: The result of any workflow at one site.
        units: The units of its variables.
        *more: Text and pictures to follow the tables.
        skipped: The keys of tables to leave out.
    """
    return Section("Design values", [*table_parts(findings, units, skipped), *more])
