"""A `Joint` as `Results`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from jaxev.pipeline.meanings import Meaning, in_data_units
from jaxev.pipeline.predictive import PredictiveBasis
from jaxev.pipeline.results import PREDICTIVE, Results
from jaxev.workflows.levels.writing import add_level_table, reading_summary

if TYPE_CHECKING:
    from jaxev.workflows.joint.result import Joint

CONTOUR_LABELS = ["kind", "name", "period"]
CONTOUR_MEANINGS = {
    "direct-iform": "a storm crosses any one tangent line once in the period, on average",
    "iform": "a sea state crosses any one tangent line, in normal space, once in the period",
    "direct-sampling": "a sea state crosses any one tangent line once in the period",
    "isorm": "a sea state falls anywhere outside once in the period",
    "highest-density": "a sea state falls anywhere outside once in the period",
}
_COMPANION = Meaning("companion")
_VARIABLE = Meaning("variable")
_KIND = Meaning("kind of contour")


def write_joint(joint: "Joint", results: Results) -> None:
    """Put all that is known of the joint extremes into some results."""
    results.workflow = "joint"
    results.title = "Joint extremes"
    results.summary = reading_summary(joint.analysis) | _summary(joint)
    results.facts = {"storms": len(joint.storms), "level": joint.level, "units": dict(joint.units)}
    add_level_table(results, joint.return_levels, f"Return levels of {results.subject}")
    results.add_table(
        "associated",
        f"Medians at the peak, given that level of {results.subject}",
        joint.associated,
        along={"period": "period", "name": "companion"},
        quantity=_of_each_variable("median at the return level"),
        meanings={"name": _COMPANION},
    )
    _add_dependence(joint, results)
    _add_sectors(joint, results)
    _add_contours(joint, results)
    results.add_table(
        "failure",
        "The failure region",
        joint.failure,
        quantity=Meaning("chance that a storm is in the region, or its return period in years"),
    )
    if PREDICTIVE in joint.return_levels:
        PredictiveBasis.weak().explain_in(results)
    results.csv_parts = [("contours" if len(joint.contours) else "associated", {})]


def _of_each_variable(title: str) -> Meaning:
    """The meaning of a column whose rows have the units of the variable that each names."""
    return Meaning(title, units_by="name")


def _summary(joint: "Joint") -> dict[str, str]:
    name, *companions = joint.storms.columns
    storm_count = len(joint.storms)
    lines = {"Data": f"{name} with {', '.join(companions)}, at the peaks of {storm_count:,} storms"}
    if joint.analysis is not None:
        lines["Levels"] = f"a GPD for {joint.analysis.extremes.describe()}"
    lines["Model"] = f"Heffernan and Tawn, over the {joint.model.quantile:g} quantile"
    if joint.model.constrained:
        lines["Model"] += ", with the constraints of Keef et al."
    lines["Interval"] = f"{100 * joint.level:g}%, from resampling whole storms"
    kinds = joint.contours["kind"].unique()
    if len(kinds):
        lines["Contour"] = "; ".join(f"{kind}: {CONTOUR_MEANINGS[kind]}" for kind in kinds)
    return lines


def _add_dependence(joint: "Joint", results: Results) -> None:
    meanings = {
        "given": Meaning("variable that is extreme"),
        "name": _VARIABLE,
        "a": Meaning("slope of the conditional model"),
        "b": Meaning("power of the conditional model's spread"),
    }
    dependence = joint.dependence
    results.add_table(
        "dependence_on_main",
        "Dependence",
        dependence[dependence["given"] == results.subject],
        meanings=meanings,
        in_json=False,
    )
    results.add_table(
        "dependence", "Dependence of every pair", dependence, meanings=meanings, is_printed=False
    )
    results.add_table(
        "margins",
        "Margins",
        joint.margins,
        along={"name": "variable"},
        meanings={
            "name": _VARIABLE,
            "threshold": _of_each_variable("threshold"),
            "scale": _of_each_variable("scale"),
        },
        is_printed=False,
    )
    results.add_table(
        "chi",
        "Tail dependence",
        joint.chi,
        along={"name": "companion", "u": "u", "measure": "measure"},
        quantity=Meaning("measure of tail dependence"),
        meanings={"name": _COMPANION, "u": Meaning("probability at which it is measured")},
        is_printed=False,
    )


def _add_sectors(joint: "Joint", results: Results) -> None:
    quantity = _of_each_variable("return level, or median at that level, by sector")
    meanings = {
        "name": _VARIABLE,
        "storms": Meaning("number of storms by sector"),
        PREDICTIVE: _of_each_variable("predictive return level by sector"),
    }
    results.add_table(
        "sectors_with_values",
        "By direction",
        joint.sectors.dropna(subset="estimate"),
        quantity=quantity,
        meanings=meanings,
        in_json=False,
    )
    results.add_table(
        "sectors",
        "Every direction sector",
        joint.sectors,
        along={"sector": "sector", "period": "period", "name": "variable"},
        quantity=quantity,
        meanings=meanings,
        is_printed=False,
    )


def _add_contours(joint: "Joint", results: Results) -> None:
    results.nested["contours"] = _contours_in_json(joint)
    if not len(joint.contours):
        return
    names = joint.contours["name"].unique()
    of_companion = _of_each_variable("companion")
    if len(names) == 1:
        of_companion = Meaning("companion", units_of=names[0])

    largest = in_data_units("largest value of the main variable on the contour")
    largest_column = f"largest {results.subject}"
    results.add_table(
        "contour_tops",
        "Contours",
        joint.contour_tops(),
        quantity=largest,
        meanings={
            "kind": _KIND,
            "name": _COMPANION,
            largest_column: largest,
            "companion there": replace(of_companion, title="companion at that largest value"),
            "its largest": replace(of_companion, title="largest companion on the contour"),
        },
        names={
            largest_column: "contour_tops",
            "companion there": "contour_tops_companion",
            "its largest": "contour_tops_largest_companion",
        },
        in_json=False,
    )

    meanings = {"kind": _KIND, "name": _COMPANION}
    curves = {"": "contour", "lower_": "band's inner edge", "upper_": "band's outer edge"}
    for prefix, curve in curves.items():
        meanings[f"{prefix}x"] = in_data_units(f"main variable on the {curve}")
        meanings[f"{prefix}y"] = replace(of_companion, title=f"companion on the {curve}")
    results.add_table(
        "contours",
        "Points of the contours",
        joint.contours,
        meanings=meanings,
        is_printed=False,
        in_json=False,
    )


def _contours_in_json(joint: "Joint") -> list[dict[str, Any]]:
    """An entry for each contour, with a list for each coordinate of its points."""
    entries = []
    for (kind, name, period), rows in joint.contours.groupby(CONTOUR_LABELS, sort=False):
        labels = {"kind": kind, "name": name, "period": period, "meaning": CONTOUR_MEANINGS[kind]}
        entries.append(labels | rows.drop(columns=CONTOUR_LABELS).to_dict("list"))
    return entries
