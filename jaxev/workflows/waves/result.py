"""The result of `jaxev.waves`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxev.pipeline.findings import Findings
from jaxev.pipeline.meanings import Meaning
from jaxev.pipeline.predictive import PredictiveBasis
from jaxev.pipeline.results import LIMITS, PREDICTIVE, Results
from jaxev.workflows.levels.analysis import Analysis
from jaxev.workflows.levels.writing import add_level_table, reading_summary
from jaxev.workflows.metocean.wave_options import WaveLaws


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Waves(Findings):
    """Return values of single waves, in metres. Crests are over still water, with no tide or surge.

    Attributes:
        heights: The return levels of the height from trough to crest, with their limits and
            their `predictive` levels, which rest on the weak prior on the storms' xi.
        crests: Those of the crest.
        storms: Each one's `start`, highest `hs`, most probable highest `height` and `crest`, and
            `log_count`, the log of the number of waves that it is worth.
        analysis: That of the significant wave height.
        laws: The distributions within a sea state.
        depth: That of the water, in metres.
    """

    heights: pd.DataFrame
    crests: pd.DataFrame
    storms: pd.DataFrame
    analysis: Analysis
    laws: WaveLaws
    depth: float

    def declared_units(self) -> tuple[str, dict[str, Any]]:
        name = str(self.analysis.extremes.column)
        return name, {name: "m"}

    def write_into(self, results: Results) -> None:
        extremes = self.analysis.extremes
        level = self.analysis.settings.level
        laws = self.laws
        results.workflow = "waves"
        results.title = "Single wave heights and crests"
        results.summary = reading_summary(self.analysis) | {
            "Data": f"{extremes.column}: {extremes.describe()}",
            "Laws": f"{laws.heights} heights; {laws.crests} crests in {self.depth:g} m of water",
            "Periods": laws.conversion,
            "Interval": f"{100 * level:g}%, from the storms' tail and rate",
        }
        results.facts = {
            "depth": self.depth,
            "laws": {"heights": laws.heights, "crests": laws.crests},
            "conversion": laws.conversion,
            "level": level,
            "years": extremes.years,
        }
        height = Meaning("single wave height", "m")
        crest = Meaning("crest over still water", "m")
        _add_levels(results, "height", "Single wave heights (m)", self.heights, height)
        _add_levels(results, "crest", "Crests over still water (m)", self.crests, crest)
        significant_heights = self.analysis.level_table().filter(["period", *LIMITS, PREDICTIVE])
        add_level_table(results, significant_heights, "Significant wave height (m)")
        if PREDICTIVE in self.heights:
            PredictiveBasis.weak().explain_in(results)
        results.csv_parts = [
            ("heights", {"quantity": "height"}),
            ("crests", {"quantity": "crest"}),
            ("return_levels", {"quantity": "hs"}),
        ]


def _add_levels(
    results: Results, name: str, title: str, table: pd.DataFrame, meaning: Meaning
) -> None:
    """Add the levels of the "height" or the "crest", whose variables are named as a grid's are."""
    names = {column: f"{name}_{column}" for column in ("lower", "upper", PREDICTIVE)}
    names["estimate"] = name
    results.add_table(f"{name}s", title, table, along=["period"], quantity=meaning, names=names)
