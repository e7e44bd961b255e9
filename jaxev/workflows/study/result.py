"""The result of a study."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxev.pipeline.exceedance_table import PRINTED
from jaxev.pipeline.findings import Findings
from jaxev.pipeline.meanings import Meaning
from jaxev.pipeline.predictive import WHICH_LEVEL
from jaxev.pipeline.results import LIMITS, PREDICTIVE, PREDICTIVE_PRIOR, Results
from jaxev.workflows.study.parts import ALL_ROUND, VARYING

_COLUMNS = ["site", "quantity", "name", "period", *LIMITS, "units", "design", "status"]
# The parts may differ in what their predictive levels rest on, so each row names its own prior.
_PREDICTIVE_COLUMNS = [PREDICTIVE, PREDICTIVE_PRIOR]
_PRINTED_COLUMNS = ["quantity", "name", "period", *LIMITS, "units", PREDICTIVE]
# For the parts of a metocean design basis, the quantity that each of their tables gives. Any other
# part gives each table that it prints with an estimate for a period, under its own name.
QUANTITIES = {
    "all_round": {"return_levels": "all round"},
    "by_direction": {"sectors": "sector"},
    "by_month": {"months": "month"},
    "joint": {"associated": "associated"},
    "waves": {"heights": "single wave", "crests": "single wave"},
}
_DESIGN_VALUE = Meaning("design value, in the units of its row")
_PREDICTIVE_MEANINGS = {
    PREDICTIVE: Meaning("predictive level, in the units and under any prior of its row"),
    PREDICTIVE_PRIOR: Meaning("prior on which the predictive level rests"),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study(Findings):
    """A design basis for each site.

    Attributes:
        title: The study's title.
        sites: By name, each site's results by part. The parts "all_round", "by_direction" and
            "by_month" are each an `Analysis`, and any other is the result of its workflow.
        units: By site, the units of each variable.
        failures: For each part that has no result, the reason.
        text: The text of the study file, with no folders.
        checksums: The SHA-256 of that file and of each record, by path.
    """

    title: str
    sites: dict[str, dict[str, Any]]
    units: dict[str, dict[str, str]]
    failures: list[str]
    text: str
    checksums: dict[str, str]

    @cached_property
    def reused(self) -> list[tuple[str, str]]:
        """The site and the name of each part that came from an earlier run.

        It describes the run and not the result, so no output or saved file holds it.
        """
        return []

    def part_results(self, site: str) -> dict[str, Results]:
        """The `Results` of each of a site's parts."""
        units = self.units[site]
        return {name: findings.results(units) for name, findings in self.sites[site].items()}

    def predictive_bases(self) -> list[str]:
        """A line for each thing that predictive levels rest on, after the parts that it serves."""
        return _predictive_bases({site: self.part_results(site) for site in self.sites})

    def write_into(self, results: Results) -> None:
        results.workflow = "run"
        results.title = self.title
        results.summary = {"Study": self.title, "Sites": ", ".join(self.sites)}
        results.facts = {"title": self.title, "failures": self.failures}
        parts_by_site = {site: self.part_results(site) for site in self.sites}
        table = _design_values(parts_by_site)
        bases = _predictive_bases(parts_by_site)
        if bases:
            results.summary["Predictive"] = "\n".join([*bases, WHICH_LEVEL])
        results.add_table(
            "design_values",
            "Design values",
            table,
            quantity=_DESIGN_VALUE,
            meanings=_PREDICTIVE_MEANINGS,
            is_printed=False,
        )
        results.nested["sites"] = []
        for number, (site, parts) in enumerate(parts_by_site.items(), 1):
            _add_printed_tables(results, f"site_{number}", site, parts, table)
            in_json = {name: part.to_dict() for name, part in parts.items()}
            results.nested["sites"].append({"name": site, "units": self.units[site]} | in_json)

    def contours(self) -> pd.DataFrame:
        """The points of the contours at every site."""
        points = {}
        for site, parts in self.sites.items():
            if "joint" in parts:
                points[site] = parts["joint"].contours
        if not points:
            return pd.DataFrame()
        return pd.concat(points, names=["site"]).reset_index(0)

    def level_table(self) -> pd.DataFrame:
        return self.table().query("quantity != 'associated'")


def _design_values(parts_by_site: dict[str, dict[str, Results]]) -> pd.DataFrame:
    """Every design value, one a row."""
    tables = []
    for site, parts in parts_by_site.items():
        for name, part in parts.items():
            for rows in _rows_of(name, part):
                rows = rows.assign(site=site).reindex(columns=[*_COLUMNS, PREDICTIVE])
                prior = part.facts.get(PREDICTIVE_PRIOR) or ""
                rows[PREDICTIVE_PRIOR] = np.where(rows[PREDICTIVE].notna(), prior, "")
                tables.append(rows.assign(status=rows["status"].astype(object).fillna("ok")))
    table = pd.concat(tables, ignore_index=True)
    if table[PREDICTIVE].isna().all():
        return table.drop(columns=_PREDICTIVE_COLUMNS)
    return table


def _predictive_bases(parts_by_site: dict[str, dict[str, Results]]) -> list[str]:
    names_by_basis: dict[str, dict[str, None]] = {}
    for parts in parts_by_site.values():
        for name, part in parts.items():
            if "Predictive" in part.summary:
                basis = part.summary["Predictive"].splitlines()[0]
                names_by_basis.setdefault(basis, {})[name.replace("_", " ")] = None
    return [f"{', '.join(names)}: {basis}" for basis, names in names_by_basis.items()]


def _rows_of(name: str, part: Results) -> Iterator[pd.DataFrame]:
    quantities = QUANTITIES.get(name) or dict.fromkeys(part.printed_keys(), name)
    for key, quantity in quantities.items():
        rows = part.frame(key)
        if not {"period", "estimate"} <= set(rows):
            continue
        units = part.row_units(key) or part.column_units(key).get("estimate", "")
        yield rows.assign(quantity=quantity, name=_row_names(part, key, rows), units=units)


def _row_names(part: Results, key: str, rows: pd.DataFrame) -> "pd.Series | str":
    """What each row is of: its labels; or else the variable, or the quantity that was derived."""
    if "name" in rows:
        return rows["name"]
    listing = part.listings[key]
    subject = part.subject if key == "return_levels" else listing.columns["estimate"]
    is_label = rows.columns.slice_indexer(None, "estimate")
    labels = rows.columns[is_label].drop(["period", "estimate"], errors="ignore")
    names = pd.Series(subject, rows.index)
    for label in labels:
        names += f", {label} " + rows[label].astype(str)
    return names


def _add_printed_tables(
    results: Results, key: str, site: str, parts: dict[str, Results], design_values: pd.DataFrame
) -> None:
    """Add a site's main design values, and then its other tables as their workflows print them."""
    is_main = design_values["quantity"].isin(["all round", "associated", "single wave"])
    rows = design_values[is_main & (design_values["site"] == site)]
    results.add_table(
        key,
        site,
        rows.filter(_PRINTED_COLUMNS),
        quantity=_DESIGN_VALUE,
        meanings=_PREDICTIVE_MEANINGS,
        in_json=False,
    )
    for name, part in parts.items():
        for own_key in _further_keys(name, part):
            listing = part.listings[own_key]
            meanings = {}
            for column, variable_name in listing.columns.items():
                variable = part.variables[variable_name]
                meanings[column] = Meaning(variable.title, variable.units)
            results.add_table(
                f"{key}_{name}_{own_key}",
                f"{site}, {name.replace('_', ' ')}: {listing.title}",
                part.frame(own_key),
                meanings=meanings,
                in_json=False,
            )


def _further_keys(name: str, part: Results) -> list[str]:
    """The tables of a part that are printed after the main design values."""
    # The study has one table of exceedances for all of its parts.
    printed = [key for key in part.printed_keys() if key != PRINTED]
    if name == ALL_ROUND:
        # These are the answers to `life` and `return_period_of`, and any levels by covariate.
        return [key for key in printed if key not in QUANTITIES[name]]
    if name in VARYING:
        return list(QUANTITIES[name])
    if name in QUANTITIES:
        return []
    return printed
