"""The intensity-duration-frequency curves of one site."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxev.pipeline.findings import Findings
from jaxev.pipeline.meanings import Meaning, in_data_units
from jaxev.pipeline.results import Results
from jaxev.workflows.durations.task import HOURS, intensity_meaning
from jaxev.workflows.levels.analysis import Analysis
from jaxev.workflows.levels.writing import reading_summary
from jaxev.workflows.yearly import TABLE_VARIABLES, describe_interval


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IDF(Findings):
    """Intensity-duration-frequency curves: levels by `hours` and `period`.

    Each table has `estimate`, `lower`, `upper` and `predictive`.

    Attributes:
        intensities: The mean over the duration: an amount an hour, or a rate as the record has it.
        totals: The intensities times the hours.
        analyses: Each duration's own analysis, before the curves were made to agree.
        rates: Whether the record's values are rates, and not amounts.
        name: What was analysed.
    """

    intensities: pd.DataFrame
    totals: pd.DataFrame
    analyses: dict[str, Analysis]
    rates: bool
    name: str

    @property
    def first_analysis(self) -> Analysis:
        """The analysis of the shortest duration."""
        return next(iter(self.analyses.values()))

    def declared_units(self) -> tuple[str, dict[str, Any]]:
        return self.first_analysis.declared_units()

    def write_into(self, results: Results) -> None:
        results.workflow = "idf"
        results.title = "Intensity, duration and frequency"
        results.summary = reading_summary(self.first_analysis) | self._summary()
        if self.rates:
            title = "Means over each duration"
            total = Meaning("mean over the duration times its hours")
        else:
            title = "Intensities, as amounts an hour"
            total = in_data_units("total over the duration")
        results.add_table(
            "intensities",
            title,
            self.intensities,
            along=["hours", "period"],
            quantity=intensity_meaning(self.rates),
            meanings={"hours": HOURS},
            names=TABLE_VARIABLES,
        )
        results.add_table(
            "totals",
            "Totals",
            self.totals,
            along=["hours", "period"],
            quantity=total,
            meanings={"hours": HOURS},
            is_printed=not self.rates,
        )
        results.csv_parts = [
            ("intensities", {"quantity": "intensity"}),
            ("totals", {"quantity": "total"}),
        ]
        if self.first_analysis.predictive_basis is not None:
            self.first_analysis.predictive_basis.explain_in(results)

    def _summary(self) -> dict[str, str]:
        analysis = self.first_analysis
        model = f"{analysis.fit.model} by {analysis.method}"
        names_by_record = defaultdict(list)
        for name, of_duration in self.analyses.items():
            names_by_record[of_duration.extremes.describe()].append(name)
        records = [
            f"{self.name} over {', '.join(names)}: {record}"
            for record, names in names_by_record.items()
        ]
        return {
            "Data": "\n".join(records),
            "Model": f"{model} at each duration, made to agree across them",
            "Interval": describe_interval(analysis),
        }
