"""The fits to the r largest values of one site."""

from dataclasses import dataclass

import pandas as pd

from jaxev.estimates.estimate import Estimate
from jaxev.intervals.curves import Curves
from jaxev.pipeline.findings import Findings
from jaxev.pipeline.meanings import RETURN_LEVEL, Meaning
from jaxev.pipeline.predictive import PredictiveBasis
from jaxev.pipeline.results import PREDICTIVE, Results
from jaxev.workflows.yearly import TABLE_VARIABLES

_R = Meaning("number of values from each year")
_P_VALUE = Meaning("p-value of the entropy-difference test of the r-th values")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Largest(Findings):
    """The fit to the r largest values of each year, for each r from 1 up.

    Attributes:
        return_levels: `estimate`, `lower`, `upper` and `predictive` for each `period`, from the largest r.
        by_r: The same, for each `r` and `period`.
        parameters: For each `r`, the GEV of the yearly extreme, its `loglik`, its `status`, and the
            `p_value` of the test that the r-th values follow the model.
        values: Each year's values, from the most extreme on.
        fits: The fits, as a batch along r.
        level: The share of the time that an interval should hold the truth.
    """

    return_levels: pd.DataFrame
    by_r: pd.DataFrame
    parameters: pd.DataFrame
    values: pd.DataFrame
    fits: Estimate
    level: float

    def curves(self) -> Curves:
        """Its levels and their limits at any periods, from the largest r."""
        return Curves.of(self.fits[-1], level=self.level)

    def write_into(self, results: Results) -> None:
        year_count, r = self.values.shape
        results.workflow = "largest"
        results.title = "Return levels from the r largest values"
        results.summary = {
            "Data": f"up to {r} values in each of {year_count} years",
            "Model": "the GEV of the yearly extreme, from the r largest",
            "Interval": f"{100 * self.level:g}% profile",
        }
        results.add_table(
            "return_levels",
            "Return levels",
            self.return_levels,
            along=["period"],
            quantity=RETURN_LEVEL,
            names=TABLE_VARIABLES,
        )
        results.add_table(
            "parameters",
            "For each r",
            self.parameters,
            along=["r"],
            meanings={"r": _R, "p_value": _P_VALUE},
            names={column: column for column in self.parameters},
        )
        results.add_table(
            "by_r",
            "Return levels for each r",
            self.by_r,
            along=["r", "period"],
            quantity=RETURN_LEVEL,
            meanings={"r": _R},
            is_printed=False,
        )
        if PREDICTIVE in self.return_levels:
            PredictiveBasis.of(self.fits).explain_in(results)
