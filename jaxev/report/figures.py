"""What a workflow can add to its report and its workbook."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from jaxev.pipeline.exceedance_table import PRINTED
from jaxev.report.findings import design_values
from jaxev.report.headings import Sheet
from jaxev.report.labels import Units
from jaxev.report.map_sections import map_sections, variable_sections
from jaxev.report.sections import Section
from jaxev.report.trust import grid_trust, site_trust
from jaxev.workflows.levels.analysis import Analysis
from jaxev.workflows.levels.censoring import Censoring

if TYPE_CHECKING:
    import xarray as xr


class Figures:
    """A workflow's own part of its report and its workbook.

    With no subclass, a report has the result's summary and its tables, or its maps. Most workflows
    override only `sections`. Each `findings` is of the workflow's own subclass of `Findings`.
    """

    # The report of one site.

    def sections(self, findings: Any, units: Units) -> Iterable[Section]:
        """Return the sections for one site. The first gives the design values."""
        return [design_values(findings, units)]

    def trust(self, findings: Any, units: Units) -> dict[str, str]:
        """Say how far to trust the design values, in short statements by their labels."""
        analysis = self.analysis(findings)
        if analysis is None:
            return findings.results(units.known).summary
        return site_trust(analysis, units)

    def heading(self, findings: Any, units: Units) -> dict[str, str]:
        """Return what stands under the title, between the site and the source, by its labels."""
        return {"Variable": units.name, "Units": units.in_words}

    # Where one site's result came from.

    def analysis(self, findings: Any) -> Analysis | None:
        """Return the analysis of one variable on which the result rests, if there is one.

        By default it is the result's attribute `analysis`. It supplies the default statements of
        trust, the site's name, the checksums, the settings and the sheet of extremes.
        """
        return getattr(findings, "analysis", None)

    def site_name(self, findings: Any, files: Sequence[str]) -> str | None:
        """Return the site's name, where the user gives none. `files` are the inputs' names."""
        name = self._reading(findings).get("site")
        if not name and files:
            return files[0].split(".")[0]
        return name

    def checksums(self, findings: Any, given: Mapping[str, str]) -> Mapping[str, str]:
        """Return the SHA-256 of each input by its path. `given` are those that the caller gave."""
        return given or self._reading(findings).get("files") or {}

    def settings(self, findings: Any, command: str | None) -> str:
        """Return the text that a reader needs, beside any command, to get the result again."""
        analysis = self.analysis(findings)
        if command or analysis is None:
            return ""
        changed = []
        for field in dataclasses.fields(analysis.settings):
            text = repr(getattr(analysis.settings, field.name))
            if text != repr(field.default):
                changed.append(f"{field.name}={text}")
        return ", ".join(changed)

    def seed(self, findings: Any) -> int | None:
        """Return the seed of anything random in the result."""
        return getattr(findings, "settings", findings).seed

    def _reading(self, findings: Any) -> Mapping[str, Any]:
        analysis = self.analysis(findings)
        if analysis is None:
            return {}
        return analysis.reading or {}

    # The workbook of one site.

    def sheets(self, findings: Any, units: Units) -> dict[str, Sheet]:
        """Return the sheets of the workbook by their titles: every table, and any extremes."""
        results = findings.results(units.known)
        sheets = {}
        for key, listing in results.listings.items():
            sheet = Sheet.listed(results, key)
            # The printed counts only restate the whole table of them, as text.
            if len(sheet.frame) and key != PRINTED:
                sheets[listing.title] = sheet
        analysis = self.analysis(findings)
        if analysis is not None:
            sheets["Extremes"] = _extremes_sheet(analysis, units)
        return sheets

    # The report of a grid.

    def map_sections(self, maps: "xr.Dataset") -> Iterable[Section]:
        """Return the sections for a grid. The first gives the design values."""
        if "return_level" in maps:
            return map_sections(maps)
        return variable_sections(maps)

    def map_trust(self, maps: "xr.Dataset") -> dict[str, str]:
        """Say how far to trust a grid's design values, in short statements by their labels."""
        return grid_trust(maps)


def _extremes_sheet(analysis: Analysis, units: Units) -> Sheet:
    table = analysis.extremes.table.copy()
    is_censored = Censoring.of_record(analysis).censored
    if is_censored.any():
        # A censored row has only its bounds.
        column = analysis.extremes.column
        table[column] = table[column].mask(is_censored)
    return Sheet(table.reset_index(), units.known)
