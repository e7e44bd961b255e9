"""A comparison of families at one site."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from jaxev.pipeline.findings import Findings
from jaxev.pipeline.meanings import RETURN_LEVEL
from jaxev.pipeline.predictive import PredictiveBasis
from jaxev.pipeline.results import PREDICTIVE, Results
from jaxev.workflows.families.task import AIC_CHANGE, FAMILY
from jaxev.workflows.levels.analysis import Analysis
from jaxev.workflows.yearly import TABLE_VARIABLES, describe_interval


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FamilyComparison(Findings):
    """Several families' fits to one record. The tables run from the least AIC up.

    Attributes:
        fits: For each `model`, its `aic`, its `aic_change` over the least, the `p_value` of its
            Anderson-Darling test by simulation, and its `status`.
        return_levels: `estimate`, `lower`, `upper` and `predictive`, for each `model` and `period`.
        analyses: Each family's own analysis, by its name.
        l_ratios: The record's L-skewness and L-kurtosis.
    """

    fits: pd.DataFrame
    return_levels: pd.DataFrame
    analyses: dict[str, Analysis]
    l_ratios: tuple[float, float]

    @property
    def first_analysis(self) -> Analysis:
        """The analysis of the first family, whose record and extremes are those of them all."""
        return next(iter(self.analyses.values()))

    def declared_units(self) -> tuple[str, dict[str, Any]]:
        return self.first_analysis.declared_units()

    def write_into(self, results: Results) -> None:
        results.workflow = "families"
        results.title = "A comparison of families"
        results.summary = self._summary()
        results.add_table(
            "return_levels",
            "Return levels by family",
            self.return_levels,
            along=["model", "period"],
            quantity=RETURN_LEVEL,
            meanings={"model": FAMILY},
            names=TABLE_VARIABLES,
            is_printed=False,
        )
        results.add_table(
            "fits",
            "Fits",
            self.fits,
            along=["model"],
            meanings={"model": FAMILY, "aic_change": AIC_CHANGE},
            names={column: column for column in self.fits},
        )
        if PREDICTIVE in self.return_levels:
            estimates = {name: analysis.estimate for name, analysis in self.analyses.items()}
            PredictiveBasis.of_several(estimates).explain_in(results)
        # A reader compares the families at one period, so the printed rows go period by period.
        by_family = results.listings["return_levels"]
        results.listings["by_period"] = replace(
            by_family,
            title="Return levels",
            dims=by_family.dims[::-1],
            is_printed=True,
            in_json=False,
        )

    def _summary(self) -> dict[str, str]:
        analysis = self.first_analysis
        interval = describe_interval(analysis)
        if analysis.interval != "none":
            interval += ", each assuming its own family"
        skewness, kurtosis = self.l_ratios
        return {
            "Data": f"{analysis.extremes.column}: {analysis.extremes.describe()}",
            "L-ratios": f"skewness {skewness:.3f}, kurtosis {kurtosis:.3f}",
            "Interval": interval,
        }
