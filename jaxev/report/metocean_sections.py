"""The sections of the reports of joint extremes, single waves and responses."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from jaxev.pipeline.findings import Findings
from jaxev.pipeline.predictive import PredictiveBasis
from jaxev.pipeline.results import PREDICTIVE_PRIOR
from jaxev.report.canvas import literal
from jaxev.report.labels import Units, label_axes
from jaxev.report.maps import plot_map
from jaxev.report.metocean import plot_associated, plot_chi, plot_contours, plot_levels, plot_waves
from jaxev.report.sections import Part, Picture, Section, Table, panels
from jaxev.workflows.joint.result import Joint
from jaxev.workflows.joint.writing import CONTOUR_MEANINGS
from jaxev.workflows.response.result import ResponseAnalysis
from jaxev.workflows.waves.result import Waves

if TYPE_CHECKING:
    import xarray as xr

# The keys of the printed tables that have sections of their own, and so are not design values.
JOINT_SKIPPED = ("dependence_on_main", "contour_tops")
SINGLE_WAVES = (
    "Under the fitted model, each estimate is exceeded by one storm in the period, on average, "
    "counting all its sea states. It is higher than the most probable wave of the sea state with "
    "that period. Add tide and surge to the crests."
)
_LIMITS_OF_CONTOURS = (
    "Far more falls outside a contour of tangent lines than crosses any one of them. Contours "
    "of sea states count a storm's hours apart, which overstates short periods. None allows "
    "for the scatter of a response within a sea state."
)
_CONDITIONAL_MODEL = (
    "On the Laplace scale, a variable is a x + x^b Z, given that another is a large x. With a = 1 "
    "and b = 0 their largest values come together; with a = b = 0 they are independent."
)
_SEA_STATE_MAPS = "(raw_)?(height|crest|associated_.*)"
_STORMS_LISTED = 10


def predictive_parts(findings: Findings) -> list[Part]:
    """Return a statement of the prior behind a result's predictive levels, if it has any."""
    if PREDICTIVE_PRIOR not in findings.results().facts:
        return []
    return [PredictiveBasis.weak().sentences]


def joint_method(joint: Joint) -> dict[str, str]:
    """Return a statement of the joint model, under its label."""
    summary = joint.describe()
    return {"Joint model": f"{summary['Model']}; intervals of {summary['Interval']}."}


def waves_method(waves: Waves) -> dict[str, str]:
    """Return a statement of how single waves were found, under its label."""
    summary = waves.describe()
    text = f"{summary['Laws']}; {summary['Periods']}; intervals of {summary['Interval']}."
    return {"Single waves": text}


def joint_checks(joint: Joint, units: Units) -> Iterator[Section]:
    """Yield the sections on any contours, and on the dependence."""
    # The plots label their axes from the result's own units.
    joint = replace(joint, units=dict(units.known))
    if len(joint.contours):
        yield _contour_section(joint)
    yield _dependence_section(joint)


def _contour_section(joint: Joint) -> Section:
    pairs = joint.contours[["name", "kind"]].drop_duplicates().to_numpy()
    if len(pairs) == 1:
        figure, axes = panels(1, columns=1, height=5)
    else:
        figure, axes = panels(len(pairs), columns=2, height=3.8)
    for (name, kind), ax in zip(pairs, axes, strict=True):
        plot_contours(joint, name, kind, ax=ax)
    kinds = joint.contours["kind"].unique()
    parts: list[Part] = [
        Picture.of(figure, "Grey points are the record's sea states."),
        Table.listed(joint.results(), "contour_tops"),
        " ".join(f"On the {kind} contour, {CONTOUR_MEANINGS[kind]}." for kind in kinds),
        _LIMITS_OF_CONTOURS,
    ]
    return Section("Environmental contours", parts)


def _dependence_section(joint: Joint) -> Section:
    companions = joint.storms.columns[1:]
    figure, axes = panels(2 * len(companions), columns=2)
    for name, left, right in zip(companions, axes[::2], axes[1::2], strict=True):
        plot_associated(joint, name, ax=left)
        plot_chi(joint, name, ax=right)
    caption = "Storms' peaks with the associated values; and chi and chi-bar, with their bands."
    results = joint.results()
    parts: list[Part] = [
        Picture.of(figure, caption),
        Table.listed(results, "dependence"),
        _CONDITIONAL_MODEL,
        Table.listed(results, "margins"),
    ]
    return Section("Dependence", parts)


def waves_checks(waves: Waves) -> Section:
    """Return the section that sets the levels of single waves beside the record's own storms."""
    figure, (of_levels, of_storms) = panels(2, columns=2, height=3.4)
    plot_waves(waves, ax=of_levels)
    for name in ("height", "crest"):
        of_storms.plot(waves.storms["hs"], waves.storms[name], ".", ms=3, label=name)
    of_storms.set(
        xlabel="the storm's highest significant height (m)", ylabel="its most probable highest (m)"
    )
    of_storms.legend(fontsize=8, frameon=False)
    highest_storms = waves.storms.nlargest(_STORMS_LISTED, "height").reset_index()
    parts: list[Part] = [
        Picture.of(figure, "Return values; and each storm of the record."),
        Table.of(highest_storms, dict.fromkeys(("hs", "height", "crest"), "m")),
    ]
    return Section("Single waves, and the highest storms", parts)


def response_picture(response: ResponseAnalysis, units: Units) -> Picture:
    """Return the plots of a response's levels, and of its design points among the storms."""
    names = response.storms.columns[1:]
    figure, (of_levels, *of_variables) = panels(1 + len(names), columns=2)
    units.on(plot_levels({"response": response.return_levels}, response.name, of_levels))
    levels = response.return_levels["estimate"]
    for name, ax in zip(names, of_variables, strict=True):
        points = response.design_points[response.design_points["name"] == name]
        ax.plot(response.storms["response"], response.storms[name], ".", ms=2, color="0.5")
        ax.plot(levels, points["estimate"], "o")
        ax.vlines(levels, points["lower"], points["upper"], lw=1)
        ax.set(xlabel="response", ylabel=literal(name))
        units.on(ax, "x")
        label_axes(ax, "y", units.known.get(name))
    caption = "Return values; and each storm's worst state, with the design points."
    return Picture.of(figure, caption)


def further_sections(maps: "xr.Dataset") -> Iterator[Section]:
    """Yield the section on a grid's associated values and single waves, if it has any."""
    names = [
        name
        for name in map(str, maps)
        if f"{name}_upper" in maps and re.fullmatch(_SEA_STATE_MAPS, name)
    ]
    if not names:
        return
    longest = maps.sel(period=maps["period"].max())
    predictive_names = [f"{name}_predictive" for name in names if f"{name}_predictive" in maps]
    pair_count = 2 * len(names)
    figure, axes = panels(pair_count + len(predictive_names), columns=2, height=3.2)
    for name, left, right in zip(names, axes[:pair_count:2], axes[1:pair_count:2], strict=True):
        estimate = longest[name]
        width = longest[f"{name}_upper"] - longest[f"{name}_lower"]
        plot_map(estimate, ax=left)
        plot_map(width.assign_attrs(estimate.attrs, long_name="width of its interval"), ax=right)
    for name, ax in zip(predictive_names, axes[pair_count:], strict=True):
        plot_map(longest[name], ax=ax)

    names = sorted([*names, *predictive_names], key=list(maps).index)
    rows = []
    for name in names:
        values = pd.Series(longest[name].values.ravel())
        rows.append([name, values.min(), values.median(), values.max()])
    table = pd.DataFrame(rows, columns=["quantity", "least", "median", "most"])
    parts: list[Part] = [Table.of(table, {name: maps[name].attrs.get("units") for name in names})]
    parts += [f"{name}: {maps[name].attrs['long_name']}." for name in names]
    parts.append(Picture.of(figure, f"For {float(longest['period']):g} years."))
    yield Section("Associated values and single waves", parts)
