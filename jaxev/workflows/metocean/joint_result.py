"""The result of `jaxev.joint`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxev.intervals.curves import Curves
from jaxev.metocean.joint_model import JointModel
from jaxev.metocean.sea_state_model import SeaStateModel
from jaxev.workflows.fit.analysis import Analysis
from jaxev.pipeline.findings import Findings

MEANINGS = {
    "direct-iform": "a storm crosses any one tangent line once in the period, on average",
    "iform": "a sea state crosses any one tangent line, in normal space, once in the period",
    "direct-sampling": "a sea state crosses any one tangent line once in the period",
    "isorm": "a sea state falls anywhere outside once in the period",
    "highest-density": "a sea state falls anywhere outside once in the period",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Joint(Findings):
    """The joint extremes of a main variable and its companions.

    Attributes:
        analysis: that of the main variable alone, with its `return_levels`.
        associated: each companion's median, where the main variable is at its level.
        contours: points by `kind`, `name` and `period`. `x` is the main variable, and `y` the
            companion; `lower_*` and `upper_*` are the inner and outer edges of the band.
        dependence: `a` and `b` for each variable `given` each other.
        margins: each variable's GPD at the storms' peaks.
        chi: for each companion and level `u`: chi, chi_conditional and chi_bar.
        sectors: the levels and associated values of each direction sector.
        failure: the chance that a storm falls in the region, and the return period of that.
        model: the `JointModel`, to simulate from, or for the chance of other regions.
        sea_state_models: by companion, where a contour needed one.
        storms: the variables at each storm's peak; and `states`, at all times.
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
        if self.analysis is None:
            return pd.DataFrame(columns=["period", "estimate", "lower", "upper"])
        return self.analysis.return_levels.reset_index()

    def declared_units(self) -> tuple[str, dict[str, Any]]:
        return self.storms.columns[0], self.units

    def curves(self) -> Curves | None:
        return None if self.analysis is None else self.analysis.curves()

    def level_table(self) -> pd.DataFrame:
        return self.return_levels

    def describe(self) -> dict[str, str]:
        value, *others = self.storms.columns
        lines = {
            "Data": f"{value} with {', '.join(others)}, at the peaks of {len(self.storms):,} storms"
        }
        if self.analysis is not None:
            lines["Levels"] = f"a GPD for {self.analysis.extremes.describe()}"
        kept = ", with the constraints of Keef et al." if self.model.constrained else ""
        lines["Model"] = f"Heffernan and Tawn, over the {self.model.quantile:g} quantile{kept}"
        lines["Interval"] = f"{100 * self.level:g}%, from resampling whole storms"
        if kinds := [f"{kind}: {MEANINGS[kind]}" for kind in self.contours["kind"].unique()]:
            lines["Contour"] = "; ".join(kinds)
        return lines

    def tables(self) -> dict[str, pd.DataFrame]:
        names = "associated", "return_levels", "dependence", "margins", "chi", "sectors", "failure"
        return {name: getattr(self, name) for name in names}

    def table(self) -> pd.DataFrame:
        """The contours' points; or with none, the associated values."""
        return self.contours if len(self.contours) else self.associated

    def contour_tops(self) -> pd.DataFrame:
        """Where each contour is highest in the main variable, and how far it reaches in the other."""
        groups = self.contours.groupby(["kind", "name", "period"], sort=False)
        tops = self.contours.loc[groups["x"].idxmax()].set_index(["kind", "name", "period"])
        value = self.storms.columns[0]
        columns = {
            f"largest {value}": tops["x"],
            "lower": groups["lower_x"].max(),
            "upper": groups["upper_x"].max(),
        }
        return pd.DataFrame(
            columns | {"companion there": tops["y"], "its largest": groups["y"].max()}
        ).reset_index()

    def shown(self) -> dict[str, pd.DataFrame]:
        value, levels = self.storms.columns[0], self.return_levels
        found = {
            f"Return levels of {value}": levels[["period", "estimate", "lower", "upper"]],
            f"Medians at the peak, given that level of {value}": self.associated,
            "Dependence": self.dependence[self.dependence["given"] == value],
            "By direction": self.sectors.dropna(subset="estimate"),
            "Contours": self.contour_tops() if len(self.contours) else self.contours,
            "The failure region": self.failure,
        }
        return {title: x for title, x in found.items() if len(x)}

    def facts(self) -> dict[str, Any]:
        keys = ["kind", "name", "period"]
        contours = [
            dict(zip(keys, key, strict=True))
            | {"meaning": MEANINGS[key[0]]}
            | rows.drop(columns=keys).to_dict("list")
            for key, rows in self.contours.groupby(keys, sort=False)
        ]
        return {
            "contours": contours,
            "storms": len(self.storms),
            "level": self.level,
            "units": self.units,
        }
