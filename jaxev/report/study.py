"""The report of a study: a summary of all its sites, and then a chapter for each."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from jaxev.numerics.formatting import doubt_of, rounded_level, rounded_limits
from jaxev.pipeline.exceedance_table import PRINTED, WHOLE
from jaxev.pipeline.predictive import WHICH_LEVEL
from jaxev.pipeline.results import PREDICTIVE
from jaxev.report import metocean_sections as metocean
from jaxev.report.figures import Figures
from jaxev.report.findings import exceedance_parts, table_parts
from jaxev.report.headings import Sheet
from jaxev.report.labels import Units
from jaxev.report.sections import Caption, LabelledStatements, Part, Section, Table
from jaxev.report.site_sections import basis_sections, design_section, varying_sections
from jaxev.report.trust import site_method, site_trust
from jaxev.workflows.levels.analysis import Analysis
from jaxev.workflows.registry import workflow_named
from jaxev.workflows.study.parts import ALL_ROUND
from jaxev.workflows.study.result import QUANTITIES, Study

_COVARIATE_OF_PART = {"by_direction": "direction", "by_month": "season"}
_HOW_TO_READ_THE_SUMMARY = (
    "Under the fitted model, each estimate is exceeded on average once in its period. Its interval "
    "is in brackets. An associated value is the median that comes with the all-round estimate. "
    "Each site's chapter has its sectors, months and contours."
)


class StudyFigures(Figures):
    """The report and the workbook of a study."""

    def sections(self, findings: Study, units: Units) -> Iterator[Section]:
        yield _summary(findings)
        for site, parts in findings.sites.items():
            if not parts:
                continue
            is_one_of_several = len(findings.sites) > 1
            for section in _chapter(site, parts, _units_at(findings, site), is_one_of_several):
                if is_one_of_several and not section.opens:
                    section = section._replace(title=f"{section.title}: {site}")
                yield section

    def trust(self, findings: Study, units: Units) -> dict[str, str]:
        by_site = {}
        for site, parts in findings.sites.items():
            if ALL_ROUND in parts:
                by_site[site] = site_trust(parts[ALL_ROUND], _units_at(findings, site))
        if len(findings.sites) == 1:
            return next(iter(by_site.values()), {})
        in_brief = {}
        for site, points in by_site.items():
            # The summary has the intervals already.
            points.pop("Uncertainty", None)
            in_brief[site] = " ".join(f"{label}: {text}" for label, text in points.items())
        return in_brief

    def heading(self, findings: Study, units: Units) -> dict[str, str]:
        return {}

    def site_name(self, findings: Study, files: Sequence[str]) -> str:
        return ", ".join(findings.sites)

    def checksums(self, findings: Study, given: Mapping[str, str]) -> Mapping[str, str]:
        return findings.checksums

    def settings(self, findings: Study, command: str | None) -> str:
        return findings.text

    def sheets(self, findings: Study, units: Units) -> dict[str, Sheet]:
        results = findings.results()
        sheets = {"Design values": Sheet(results.frame("design_values"), {})}
        contours = findings.contours()
        if len(contours):
            sheets["Contours"] = Sheet(contours, {})
        for key in results.printed_keys():
            is_a_design_value = "period" in results.listings[key].columns
            if not is_a_design_value and key != PRINTED:
                sheets[results.listings[key].title] = Sheet.listed(results, key)
        if WHOLE in results.listings:
            sheets[results.listings[WHOLE].title] = Sheet.listed(results, WHOLE)
        return sheets


def _units_at(study: Study, site: str) -> Units:
    first_part = next(iter(study.sites[site].values()))
    results = first_part.results(study.units[site])
    return Units(results.subject, results.input_units)


def _summary(study: Study) -> Section:
    """A table with a row for each design value, and a column for each period."""
    table = study.table().query("quantity in ('all round', 'associated', 'single wave')")
    cells = []
    for row in table.itertuples():
        estimate, lower, upper = rounded_limits(row.estimate, row.lower, row.upper)
        text = estimate if lower == "-" else f"{estimate} ({lower} to {upper})"
        in_units = f" ({row.units})" if row.units else ""
        label = f"{row.name}, {row.quantity}"
        cells.append([row.site, f"{label}{in_units}", row.period, text])
        predictive = getattr(row, PREDICTIVE, math.nan)
        if not math.isnan(predictive):
            text = rounded_level(predictive, doubt_of(row.estimate, row.lower, row.upper))
            cells.append([row.site, f"{label}, predictive{in_units}", row.period, text])
    wide = pd.DataFrame(cells, columns=["site", "value", "period", "cell"]).pivot_table(
        "cell",
        index=["site", "value"],
        columns="period",
        aggfunc="first",
        fill_value="-",
        sort=False,
    )
    wide = wide.sort_index(axis=1).rename(columns="{:,g}-year".format).reset_index()
    if len(study.sites) == 1:
        wide = wide.drop(columns="site")
    parts: list[Part] = [Table.of(wide), _HOW_TO_READ_THE_SUMMARY]
    bases = study.predictive_bases()
    if bases:
        parts.append(f"Predictive levels of {'; '.join(bases)}. {WHICH_LEVEL.capitalize()}.")
    return Section("Design values", parts)


def _chapter(
    site: str, parts: Mapping[str, Any], units: Units, is_one_of_several: bool
) -> Iterator[Section]:
    opening = _design_values(parts, units)
    # The first page says this in full of a lone site.
    if is_one_of_several and ALL_ROUND in parts:
        opening.append(Caption("How far to trust them"))
        opening.append(LabelledStatements(site_trust(parts[ALL_ROUND], units)))
    yield Section(site, opening, opens=True)
    for name, covariate in _COVARIATE_OF_PART.items():
        if name in parts:
            yield from _varying_part(parts[name], covariate, units)
    method: dict[str, str] = {}
    if "joint" in parts:
        yield from metocean.joint_checks(parts["joint"], units)
        method |= metocean.joint_method(parts["joint"])
    if "waves" in parts:
        yield metocean.waves_checks(parts["waves"])
        method |= metocean.waves_method(parts["waves"])
    for name, findings in parts.items():
        if name not in QUANTITIES:
            yield from _other_part(name, findings, units)
    if ALL_ROUND in parts:
        yield from basis_sections(parts[ALL_ROUND], units, method)


def _design_values(parts: Mapping[str, Any], units: Units) -> list[Part]:
    """The tables with which a site's chapter opens."""
    all_round = parts.get(ALL_ROUND)
    opening: list[Part] = []
    if all_round is not None:
        opening.append(Caption(f"All-round levels of {units.name}"))
        opening += design_section(all_round, units).parts
    if "joint" in parts:
        opening += table_parts(parts["joint"], units, (*metocean.JOINT_SKIPPED, "return_levels"))
    if "waves" in parts:
        opening += table_parts(parts["waves"], units, ["return_levels"])
        opening.append(metocean.SINGLE_WAVES)
        opening += metocean.predictive_parts(parts["waves"])
    return opening


def _varying_part(analysis: Analysis, covariate: str, units: Units) -> Iterator[Section]:
    levels, *checks = varying_sections(analysis, units)
    results = analysis.results(units.known)
    all_round: list[Part] = [
        Caption("The all-round levels by this model, as a check"),
        Table.listed(results, "return_levels"),
    ]
    yield levels._replace(parts=[*levels.parts, *all_round, *exceedance_parts(results)])
    method = LabelledStatements(site_method(analysis, units))
    for check in checks:
        yield Section(f"The model by {covariate}", [method, *check.parts])


def _other_part(name: str, findings: Any, units: Units) -> Iterator[Section]:
    """The sections of any other workflow's own report, under its title."""
    results = findings.results(units.known)
    own_units = Units(results.subject, results.input_units)
    first, *others = workflow_named(name).load_figures().sections(findings, own_units)
    yield first._replace(
        title=results.title, parts=[LabelledStatements(results.summary), *first.parts]
    )
    yield from others
