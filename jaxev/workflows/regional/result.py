"""The result of a regional analysis."""

from dataclasses import dataclass

import pandas as pd

from jaxev.pipeline.findings import Findings
from jaxev.pipeline.meanings import PREDICTIVE_LEVEL, RETURN_LEVEL, Meaning, in_data_units
from jaxev.pipeline.predictive import PredictiveBasis
from jaxev.pipeline.results import PREDICTIVE, Results
from jaxev.spatial.regions.growth import CANDIDATES
from jaxev.workflows.regional import WORKFLOW

CURVE_PARAMETERS = ["loc", "scale", "shape", "h"]
_MOST_ROWS_PRINTED = 30
_GROWTH = Meaning("return level over the site's mean")
PREDICTIVE_BASIS = PredictiveBasis("from the simulated regions")
_GROWTH_MEANINGS = {PREDICTIVE: PREDICTIVE_BASIS.meaning(_GROWTH)}
_RATIO_MEANINGS = {
    "t": Meaning("L-CV"),
    "t3": Meaning("L-skewness"),
    "t4": Meaning("L-kurtosis"),
}
_SITE_MEANINGS = {
    "n": Meaning("number of yearly maxima"),
    "mean": in_data_units("mean of the yearly maxima"),
    **_RATIO_MEANINGS,
    "region": Meaning("region whose growth curve the site has"),
    "discordancy": Meaning("discordancy D within its region"),
    "status": Meaning("whether the site is usable, and like the others"),
}
_REGION_MEANINGS = {
    "sites": Meaning("number of sites"),
    "years": Meaning("number of station-years"),
    **_RATIO_MEANINGS,
    **{f"v{k}": Meaning(f"dispersion V{k} of the sites' ratios") for k in (1, 2, 3)},
    **{f"h{k}": Meaning(f"heterogeneity H{k}") for k in (1, 2, 3)},
    **{f"z_{name}": Meaning(f"goodness of fit Z of the {name}") for name in CANDIDATES},
    "verdict": Meaning("verdict on homogeneity, by H1"),
    "correlation": Meaning("correlation between the sites' years"),
    "model": Meaning("family of the growth curve"),
    "loc": Meaning("location of the growth curve"),
    "scale": Meaning("scale of the growth curve"),
    "shape": Meaning("shape of the growth curve, with the sign of xi"),
    "h": Meaning("second shape of a kappa growth curve"),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Regional(Findings):
    """Growth curves, and each site's levels. A region of influence has the name of its site.

    Attributes:
        regions: Each one's size, ratios `t`, `t3` and `t4`, dispersions `v1` to `v3`, heterogeneity
            `h1` to `h3`, `z_*` for each family, `verdict`, `correlation`, and the `model` with its
            parameters.
        sites: Each one's `n`, `mean`, ratios, `region`, `discordancy` and `status`.
        growth: The growth factors by `region` and `period`, for any one of a region's sites, with
            their limits and their `predictive` values.
        return_levels: The levels by `site` and `period`. Their limits and their `predictive` levels
            allow for the error in the site's mean as well.
        members: The names of each region's sites.
        level: The share of the time that an interval should hold the truth.
        replicates: The number of simulated regions.
        name: The name of the variable, as `variable` has it.
    """

    regions: pd.DataFrame
    sites: pd.DataFrame
    growth: pd.DataFrame
    return_levels: pd.DataFrame
    members: dict[str, list[str]]
    level: float
    replicates: int
    name: str = ""

    def write_into(self, results: Results) -> None:
        results.workflow = WORKFLOW.name
        results.title = "Regional frequency analysis"
        results.summary = self._summary()
        results.facts = {
            "level": self.level,
            "replicates": self.replicates,
            "members": self.members,
        }
        if PREDICTIVE in self.return_levels:
            PREDICTIVE_BASIS.describe_in(results)
        self._add_whole_tables(results)
        self._add_extracts(results)

    def _summary(self) -> dict[str, str]:
        used = self.sites[self.sites["region"] != ""]
        regions = "1 region" if len(self.regions) == 1 else f"{len(self.regions):,} regions"
        models = ", ".join(self.regions["model"].value_counts().index)
        return {
            "Data": f"{used['n'].sum():,} years at {len(used):,} sites, in {regions}",
            "Model": f"index flood, by L-moments: {models}",
            "Interval": f"{100 * self.level:g}%, from {self.replicates:,} simulated regions",
        }

    def _add_whole_tables(self, results: Results) -> None:
        results.add_table(
            "return_levels",
            "Return levels",
            self.return_levels,
            along=["site", "period"],
            quantity=RETURN_LEVEL,
            meanings={PREDICTIVE: PREDICTIVE_BASIS.meaning(RETURN_LEVEL)},
            names={
                "estimate": "return_level",
                "lower": "lower",
                "upper": "upper",
                PREDICTIVE: PREDICTIVE_LEVEL,
            },
            is_printed=False,
        )
        results.add_table(
            "growth",
            "Growth",
            self.growth,
            along=["region", "period"],
            quantity=_GROWTH,
            meanings=_GROWTH_MEANINGS,
            is_printed=False,
        )
        results.add_table(
            "regions",
            "Regions",
            self.regions,
            along=["region"],
            meanings=_REGION_MEANINGS,
            is_printed=False,
        )
        results.add_table(
            "sites", "Sites", self.sites, along=["site"], meanings=_SITE_MEANINGS, is_printed=False
        )

    def _add_extracts(self, results: Results) -> None:
        """Add the parts of those tables that are short and narrow enough to print."""

        def add(key: str, title: str, table: pd.DataFrame, meanings: dict[str, Meaning]) -> None:
            rows = table.head(_MOST_ROWS_PRINTED)
            results.add_table(key, title, rows, quantity=_GROWTH, meanings=meanings, in_json=False)

        homogeneity = ["region", "sites", "t", "t3", "t4", "h1", "h2", "h3", "verdict"]
        add("homogeneity", "Regions", self.regions[homogeneity], _REGION_MEANINGS)
        families = ["region", *self.regions.filter(like="z_"), "model"]
        add("families", "Choice of family", self.regions[families], _REGION_MEANINGS)
        add("growth_curves", "Growth curves", self.growth, _GROWTH_MEANINGS)
        discordant = self.sites[self.sites["status"] == "discordant"]
        add("discordant", "Discordant sites", discordant, _SITE_MEANINGS)
