"""The result of a regional analysis."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxev.pipeline.findings import Findings

_MOST_SHOWN = 30


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Regional(Findings):
    """Growth curves, and each site's levels. A region of influence has the name of its site.

    Attributes:
        regions: each one's size, ratios `t`, `t3` and `t4`, spreads `v1` to `v3`, heterogeneity `h1`
            to `h3`, `verdict`, `z_*` for each family, `correlation`, and the `model` with its parameters.
        sites: each one's `n`, `mean`, ratios, `discordancy`, and `status`.
        growth: by `region` and `period`, for any one of its sites.
        return_levels: by `site` and `period`, with the doubt in the site's mean as well.
        members: the sites of each region.
    """

    regions: pd.DataFrame
    sites: pd.DataFrame
    growth: pd.DataFrame
    return_levels: pd.DataFrame
    members: dict[str, list[str]]
    level: float
    replicates: int
    name: str = ""

    def describe(self) -> dict[str, str]:
        used, count = self.sites[self.sites["region"] != ""], len(self.regions)
        models = ", ".join(self.regions["model"].value_counts().index)
        regions = f"{count:,} region{'s' * (count > 1)}"
        return {
            "Data": f"{used['n'].sum():,} years at {len(used):,} sites, in {regions}",
            "Model": f"index flood, by L-moments: {models}",
            "Interval": f"{100 * self.level:g}%, from {self.replicates:,} simulated regions",
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            name: getattr(self, name) for name in ("return_levels", "growth", "regions", "sites")
        }

    def shown(self) -> dict[str, pd.DataFrame]:
        regions, z = self.regions, [x for x in self.regions if x.startswith("z_")]
        found = {
            "Regions": regions[["region", "sites", "t", "t3", "t4", "h1", "h2", "h3", "verdict"]],
            "Choice of family": regions[["region", *z, "model"]],
            "Growth curves": self.growth,
            "Discordant sites": self.sites[self.sites["status"] == "discordant"],
        }
        return {name: x.head(_MOST_SHOWN) for name, x in found.items() if len(x)}

    def facts(self) -> dict[str, Any]:
        return {"level": self.level, "replicates": self.replicates, "members": self.members}
