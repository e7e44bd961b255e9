"""The result of `jaxev.joint`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxev.intervals.curves import Curves
from jaxev.metocean.joint_model import JointModel
from jaxev.metocean.sea_state_model import SeaStateModel
from jaxev.pipeline.findings import Findings
from jaxev.pipeline.results import Results
from jaxev.workflows.joint.writing import CONTOUR_LABELS, write_joint
from jaxev.workflows.levels.analysis import Analysis


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Joint(Findings):
    """The joint extremes of a main variable and its companions.

    Attributes:
        analysis: That of the main variable alone. A list of storms of no known length has none.
        associated: Each companion's median, where the main variable is at its level.
        contours: Points by `kind`, `name` and `period`. `x` is the main variable, and `y` the
            companion; `lower_*` and `upper_*` are the inner and outer edges of the band.
        dependence: `a` and `b` for each variable `given` each other.
        margins: Each variable's GPD at the storms' peaks.
        chi: For each companion and level `u`: chi, chi_conditional and chi_bar.
        sectors: The levels and associated values of each direction sector, and the main variable's
            `predictive` levels there.
        failure: The chance that a storm falls in the region, and the return period of that.
        model: The `JointModel`, to simulate from, or for the chance of other regions.
        sea_state_models: By companion, the model of height and period that a contour needed.
        storms: The variables at each storm's peak.
        states: The variables at all times.
        units: The known units of the variables, by name.
        level: The share of the time that an interval should hold the truth.
    """

    analysis: Analysis | None
    associated: pd.DataFrame
    contours: pd.DataFrame
    dependence: pd.DataFrame
    margins: pd.DataFrame
    chi: pd.DataFrame
    sectors: pd.DataFrame
    failure: pd.DataFrame
    model: JointModel
    sea_state_models: dict[str, SeaStateModel]
    storms: pd.DataFrame
    states: pd.DataFrame
    units: dict[str, str]
    level: float

    @property
    def return_levels(self) -> pd.DataFrame:
        """The return levels of the main variable, with a column `period`."""
        if self.analysis is None:
            return pd.DataFrame(columns=["period", "estimate", "lower", "upper"], dtype=float)
        return self.analysis.level_table()

    def contour_tops(self) -> pd.DataFrame:
        """Return where each contour is highest in the main variable, and the companion's most."""
        contours = self.contours.groupby(CONTOUR_LABELS, sort=False)
        tops = self.contours.loc[contours["x"].idxmax()].set_index(CONTOUR_LABELS)
        columns = {
            f"largest {self.storms.columns[0]}": tops["x"],
            "lower": contours["lower_x"].max(),
            "upper": contours["upper_x"].max(),
            "companion there": tops["y"],
            "its largest": contours["y"].max(),
        }
        return pd.DataFrame(columns).reset_index()

    def declared_units(self) -> tuple[str, dict[str, Any]]:
        return self.storms.columns[0], self.units

    def curves(self) -> Curves | None:
        if self.analysis is None:
            return None
        return self.analysis.curves()

    def level_table(self) -> pd.DataFrame:
        return self.return_levels

    def write_into(self, results: Results) -> None:
        write_joint(self, results)
