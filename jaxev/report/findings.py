"""Each result's tables with their titles and units, for the page and for the workbook alike."""

from typing import Any

import pandas as pd

from jaxev.report.labels import Units
from jaxev.report.sections import Caption, Part, Section, Table, TableUnits
from jaxev.workflows.fit.analysis import Analysis
from jaxev.workflows.attribution.site import Attribution
from jaxev.workflows.durations import IDF
from jaxev.workflows.metocean.joint_result import Joint
from jaxev.workflows.metocean.response import ResponseAnalysis
from jaxev.workflows.metocean.waves import Waves
from jaxev.workflows.pooling import Pooled
from jaxev.workflows.regional.result import Regional

Titled = dict[str, tuple[pd.DataFrame, TableUnits]]


def intensity_units(result: IDF, units: Units) -> str | None:
    return units.main if result.rates or not units.main else f"{units.main}/h"


def contour_units(result: Joint, units: Units) -> dict[str, str | None]:
    names = result.contours["name"].unique()
    other = " or ".join(dict.fromkeys(units.known.get(x, "?") for x in names))
    own = dict.fromkeys(
        (f"largest {units.name}", "lower", "upper", "x", "lower_x", "upper_x"), units.main
    )
    others = "companion there", "its largest", "y", "lower_y", "upper_y"
    return own | dict.fromkeys(others, None if "?" in other else other)


def _units_of(result: Any, title: str, units: Units) -> TableUnits:
    if isinstance(result, Waves) or title.startswith(("Depend", "Deriv", "The failure", "Growth")):
        return None
    if isinstance(result, Attribution):
        return {"intensity change": units.main}
    if isinstance(result, IDF) and title != "Totals":
        return intensity_units(result, units)
    if isinstance(result, Joint | ResponseAnalysis) and not title.startswith("Return levels"):
        return contour_units(result, units) if "ontours" in title else units.known  # type: ignore[arg-type]
    return units.main


def _site_tables(analysis: Analysis, units: Units, whole: bool) -> Titled:
    found: Titled = {"Return levels": (analysis.return_levels.reset_index(), units.main)}
    for title, table in analysis.titled_answers().items():
        found[title] = table, {"size": units.main} if "size" in table else units.main
    for group, table in analysis.groups.items() if whole else ():
        found[f"By {group[:-1]}"] = table.reset_index(), units.main
    return found


def titled_tables(result: Any, units: Units, whole: bool = False) -> Titled:
    """Those that are printed; or with `whole`, all that it has."""
    if isinstance(result, Analysis):
        return _site_tables(result, units, whole)
    if isinstance(result, Pooled):
        table = result.table()
        own = {x: units.main for x in table["quantity"] if x != "xi"}
        return {"Return levels": (table, own), "Sites": (result.sites.reset_index(), None)}
    tables = result.shown()
    if whole and isinstance(result, Regional):
        tables = {k.replace("_", " ").capitalize(): x for k, x in result.tables().items()}
    if whole and isinstance(result, Joint) and len(result.contours):
        tables = tables | {"Points of the contours": result.contours}
    return {title: (x, _units_of(result, title, units)) for title, x in tables.items()}


def table_parts(result: Any, units: Units, skipped: tuple[str, ...] = ()) -> list[Part]:
    return [
        part
        for title, own in titled_tables(result, units).items()
        if title not in skipped
        for part in (Caption(title), Table.of(*own))
    ]


def design_values(result: Any, units: Units, *more: Part, skipped: tuple[str, ...] = ()) -> Section:
    return Section("Design values", [*table_parts(result, units, skipped), *more])
