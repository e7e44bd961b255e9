"""The result of `jaxev.analyse_response`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxev.pipeline.findings import Findings
from jaxev.pipeline.meanings import Meaning
from jaxev.pipeline.predictive import PredictiveBasis
from jaxev.pipeline.results import LIMITS, PREDICTIVE, Results
from jaxev.workflows.levels.writing import add_level_table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResponseAnalysis(Findings):
    """The return levels of a function of the sea state, and the sea states that cause them.

    Attributes:
        return_levels: The response's levels and their limits, by `period`; and its `predictive`
            levels, which rest on the weak prior on xi.
        design_points: The most likely sea state in which each estimate is reached.
        gradient: Each level's derivative in each parameter.
        storms: Each one's largest `response` (the most probable, if it is random), and its sea
            state at that time.
        name: The formula, or the name of the function.
        years: The observed length of the record.
        extremes: The number of storms to which the GPD is fitted.
        level: The share of the time that an interval should hold the truth.
        units: The known units of the sea state's variables, by name.
    """

    return_levels: pd.DataFrame
    design_points: pd.DataFrame
    gradient: pd.DataFrame
    storms: pd.DataFrame
    name: str
    years: float
    extremes: int
    level: float
    units: dict[str, str] | None = None

    def declared_units(self) -> tuple[str, dict[str, Any]]:
        return "response", self.units or {}

    def level_table(self) -> pd.DataFrame:
        return self.return_levels.copy()

    def write_into(self, results: Results) -> None:
        results.workflow = "response"
        results.title = "Return levels of a response"
        results.summary = {
            "Response": self.name,
            "Model": f"a GPD for its {self.extremes} highest storms in {self.years:.2f} years",
            "Interval": f"{100 * self.level:g}%, from the posterior of that tail and its rate",
        }
        add_level_table(results, self.return_levels)
        results.add_table(
            "design_points",
            "The most likely sea states",
            self.design_points,
            along={"period": "period", "name": "variable"},
            quantity=Meaning("median at the response's level", units_by="name"),
        )
        results.add_table(
            "gradient",
            "Derivatives in the parameters",
            self.gradient,
            meanings={"derivative": Meaning("derivative of the return level in the parameter")},
        )
        results.add_table(
            "design_values",
            "Levels with their sea states",
            self._levels_with_design_points(),
            quantity=Meaning("return level, or median at that level", units_by="quantity"),
            meanings={PREDICTIVE: Meaning("predictive return level", units_by="quantity")},
            is_printed=False,
            in_json=False,
        )
        if PREDICTIVE in self.return_levels:
            PredictiveBasis.weak().explain_in(results)
        results.csv_parts = [("design_values", {})]

    def _levels_with_design_points(self) -> pd.DataFrame:
        levels = self.return_levels.assign(quantity="response")
        points = self.design_points.rename(columns={"name": "quantity"})
        table = pd.concat([levels, points], ignore_index=True)
        return table.filter(["quantity", "period", *LIMITS, PREDICTIVE])
