"""The result of a study."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxev.pipeline.results import json_ready
from jaxev.pipeline.findings import Findings

_COLUMNS = [
    "site",
    "quantity",
    "name",
    "period",
    "estimate",
    "lower",
    "upper",
    "units",
    "design",
    "status",
]


def _rows(parts: dict[str, Any], units: dict[str, str]) -> Iterator[pd.DataFrame]:
    for part, result in parts.items():
        name = result.declared_units()[0]
        own = {"units": units.get(name, "")}
        if part == "all_round":
            yield result.return_levels.reset_index().assign(quantity="all round", name=name, **own)
        elif part == "joint":
            table = result.associated
            yield table.assign(
                quantity="associated", units=[units.get(x, "") for x in table["name"]]
            )
        elif part == "waves":
            for quantity, table in (("height", result.heights), ("crest", result.crests)):
                yield table.assign(quantity="single wave", name=quantity, units="m")
        else:
            group = "sector" if part == "by_direction" else "month"
            yield result.groups[f"{group}s"].reset_index().assign(quantity=group, **own)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study(Findings):
    """A design basis for each site.

    Attributes:
        sites: by name, each one's "all_round", "by_direction" and "by_month" `Analysis`, its "joint"
            `Joint` and its "waves" `Waves`, as far as they were asked for.
        units: by site, those of each variable.
        failures: for each part that has no result, the reason.
        text: that of the study file, with no folders; and `checksums`, those of it and of the records.
    """

    title: str
    sites: dict[str, dict[str, Any]]
    units: dict[str, dict[str, str]]
    failures: list[str]
    text: str
    checksums: dict[str, str]

    def describe(self) -> dict[str, str]:
        return {"Study": self.title, "Sites": ", ".join(self.sites)}

    def table(self) -> pd.DataFrame:
        """Every design value, one a row."""
        rows = [
            x.assign(site=site).reindex(columns=_COLUMNS)
            for site, parts in self.sites.items()
            for x in _rows(parts, self.units[site])
        ]
        return pd.concat(
            [x.assign(status=x["status"].astype(object).fillna("ok")) for x in rows],
            ignore_index=True,
        )

    def contours(self) -> pd.DataFrame:
        """Their points, at every site."""
        own = {site: x["joint"].contours for site, x in self.sites.items() if "joint" in x}
        return pd.concat(own, names=["site"]).reset_index(0) if own else pd.DataFrame()

    def level_table(self) -> pd.DataFrame:
        return self.table().query("quantity != 'associated'")

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"design_values": self.table()}

    def shown(self) -> dict[str, pd.DataFrame]:
        table = self.table().query("quantity not in ('sector', 'month')")[_COLUMNS[:-2]]
        return {k: x.drop(columns="site") for k, x in table.groupby("site", sort=False)}

    def facts(self) -> dict[str, Any]:
        sites = [
            {"name": site, "units": self.units[site]} | {k: x.to_dict() for k, x in parts.items()}
            for site, parts in self.sites.items()
        ]
        return json_ready({"title": self.title, "sites": sites, "failures": self.failures})
