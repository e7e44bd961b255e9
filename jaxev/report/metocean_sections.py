"""The sections of the reports of joint extremes, single waves and responses."""

import dataclasses
import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from jaxev.report.canvas import literal
from jaxev.report.findings import contour_units, design_values
from jaxev.report.labels import Units, label_axes
from jaxev.report.maps import plot_map
from jaxev.report.metocean import plot_associated, plot_chi, plot_contours, plot_levels, plot_waves
from jaxev.report.sections import Picture, Section, Table, panels
from jaxev.report.site_sections import basis_sections
from jaxev.workflows.metocean.joint_result import MEANINGS, Joint
from jaxev.workflows.metocean.response import ResponseAnalysis
from jaxev.workflows.metocean.waves import Waves

JOINT_SKIPPED = ("Dependence", "Contours")
SINGLE_WAVES = (
    "Each value is passed by one storm in the period, on average, counting all its sea states. "
    "It is higher than the most probable wave of the sea state with that period. Add tide and "
    "surge to the crests."
)


def joint_method(result: Joint) -> dict[str, str]:
    lines = result.describe()
    return {"Joint model": f"{lines['Model']}; intervals of {lines['Interval']}."}


def waves_method(result: Waves) -> dict[str, str]:
    lines = result.describe()
    return {
        "Single waves": f"{lines['Laws']}; {lines['Periods']}; intervals of {lines['Interval']}."
    }


def joint_sections(result: Joint, units: Units) -> Iterator[Section]:
    yield design_values(result, units, skipped=JOINT_SKIPPED)
    yield from joint_checks(result, units)
    if result.analysis is not None:
        yield from basis_sections(result.analysis, units, joint_method(result))


def joint_checks(result: Joint, units: Units) -> Iterator[Section]:
    names, result = (
        list(result.storms.columns[1:]),
        dataclasses.replace(result, units=dict(units.known)),
    )
    if pairs := list(result.contours.groupby(["name", "kind"], sort=False).groups):
        drawing, axes = panels(len(pairs), min(len(pairs), 2), 5 if len(pairs) == 1 else 3.8)
        for (name, kind), ax in zip(pairs, axes, strict=True):
            plot_contours(result, name, kind, ax=ax)
        meanings = [
            f"On the {kind} contour, {MEANINGS[kind]}." for kind in result.contours["kind"].unique()
        ]
        caution = (
            "Far more falls outside a contour of tangent lines than crosses any one of them. Contours "
            "of sea states count a storm's hours apart, which overstates short periods. None allows "
            "for the scatter of a response within a sea state."
        )
        picture = Picture.of(drawing, "Grey points are the record's sea states.")
        yield Section(
            "Environmental contours",
            [
                picture,
                Table.of(result.contour_tops(), contour_units(result, units)),
                " ".join(meanings),
                caution,
            ],
        )
    drawing, axes = panels(2 * len(names), 2)
    for i, name in enumerate(names):
        plot_associated(result, name, ax=axes[2 * i])
        plot_chi(result, name, ax=axes[2 * i + 1])
    meaning = (
        "On the Laplace scale, a variable is a x + x^b Z, given that another is a large x. With a = 1 "
        "and b = 0 their largest values come together; with a = b = 0 they are independent."
    )
    caption = "Storms' peaks with the associated values; and chi and chi-bar, with their bands."
    yield Section(
        "Dependence",
        [
            Picture.of(drawing, caption),
            Table.of(result.dependence),
            meaning,
            Table.of(result.margins, units.known),
        ],
    )


def waves_sections(result: Waves, units: Units) -> Iterator[Section]:
    yield design_values(result, units, SINGLE_WAVES)
    yield waves_checks(result)
    yield from basis_sections(result.analysis, units, waves_method(result))


def waves_checks(result: Waves) -> Section:
    drawing, axes = panels(2, 2, 3.4)
    plot_waves(result, ax=axes[0])
    for name in ("height", "crest"):
        axes[1].plot(result.storms["hs"], result.storms[name], ".", ms=3, label=name)
    axes[1].set(
        xlabel="the storm's highest significant height (m)", ylabel="its most probable highest (m)"
    )
    axes[1].legend(fontsize=8, frameon=False)
    storms = result.storms.nlargest(10, "height").reset_index()
    return Section(
        "Single waves, and the highest storms",
        [
            Picture.of(drawing, "Return values; and each storm of the record."),
            Table.of(storms, dict.fromkeys(("hs", "height", "crest"), "m")),
        ],
    )


def response_sections(result: ResponseAnalysis, units: Units) -> Iterator[Section]:
    names = list(result.storms.columns[1:])
    drawing, axes = panels(1 + len(names), 2)
    units.on(plot_levels({"response": result.return_levels}, result.name, axes[0]))
    for name, ax in zip(names, axes[1:], strict=True):
        ax.plot(result.storms["response"], result.storms[name], ".", ms=2, color="0.5")
        rows = result.design_points[result.design_points["name"] == name]
        ax.plot(result.return_levels["estimate"], rows["estimate"], "o")
        ax.vlines(result.return_levels["estimate"], rows["lower"], rows["upper"], lw=1)
        ax.set(xlabel="response", ylabel=literal(name))
        label_axes(units.on(ax, "x"), "y", units.known.get(name))
    yield design_values(
        result,
        units,
        Picture.of(drawing, "Return values; and each storm's worst state, with the design points."),
    )


def further_sections(result: Any) -> Iterator[Section]:
    """A grid's associated values and single waves."""
    names = [
        x
        for x in result
        if f"{x}_upper" in result and re.fullmatch("(raw_)?(height|crest|associated_.*)", x)
    ]
    if not names:
        return
    here, (drawing, axes) = (
        result.sel(period=result["period"].max()),
        panels(2 * len(names), 2, 3.2),
    )
    for i, name in enumerate(names):
        plot_map(here[name], ax=axes[2 * i])
        width = here[f"{name}_upper"] - here[f"{name}_lower"]
        plot_map(
            width.assign_attrs(here[name].attrs, long_name="width of its interval"),
            ax=axes[2 * i + 1],
        )
    table = pd.DataFrame(
        {name: pd.Series(here[name].values.ravel()).agg(["min", "median", "max"]) for name in names}
    )
    table = (
        table.T.set_axis(["least", "median", "most"], axis=1).rename_axis("quantity").reset_index()
    )
    meanings = [f"{name}: {here[name].attrs['long_name']}." for name in names]
    picture = Picture.of(drawing, f"For {float(here['period']):g} years.")
    yield Section(
        "Associated values and single waves",
        [Table.of(table, {x: here[x].attrs.get("units") for x in names}), *meanings, picture],
    )
