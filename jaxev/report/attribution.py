"""The plots and the report of an attribution."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxev.attribution.events import QUANTITIES
from jaxev.distributions import FAMILIES
from jaxev.numerics.orientation import Orientation
from jaxev.report.canvas import Axes, axes_or_new, literal
from jaxev.report.figures import Figures
from jaxev.report.headings import Sheet
from jaxev.report.labels import Units, label_axes
from jaxev.report.map_sections import outcome_tables
from jaxev.report.maps import plot_map
from jaxev.report.sections import Caption, Part, Picture, Section, Table, panels
from jaxev.workflows.attribution.result import Attribution

if TYPE_CHECKING:
    import xarray as xr

_MEANING = (
    "The probability ratio is the event's yearly chance in its own climate over that in the "
    "cooler one. The change in intensity is against an event of the same rarity there. The fit "
    "shows a link with the covariate, and not by itself a cause."
)
_PLOTTED_PERIODS = 1 + np.geomspace(0.02, 1e4, 100)
# The largest period or ratio that a map tells apart from infinity.
_MOST_MAPPED = 1e3

Values = Float[np.ndarray, " n"]


def plot_attribution(result: Attribution, *, ax: Axes | None = None) -> Axes:
    """Plot the return levels in the two climates, with the record moved into each, and the event.

    Args:
        result: The result of `jaxev.attribute` at one site.
        ax: The axes to draw on. By default there is a new figure.

    Returns:
        The axes.
    """
    ax = axes_or_new(ax)
    orientation = Orientation(result.question.minima)
    now = np.array(list(result.now.values()))
    values = result.record.iloc[:, 0].to_numpy()
    covariates = result.record.iloc[:, 1:].to_numpy()
    values_now = _moved(result, values, now - covariates)
    ranked_values = orientation.values(np.sort(orientation.values(values_now)))
    empirical_periods = (len(values) + 1) / np.arange(len(values), 0, -1)
    levels = _levels_now(result)

    cooling = np.zeros(len(now))
    cooling[0] = -abs(result.question.cooler)
    for label, change, colour in (
        ("the event's climate", np.zeros(len(now)), "C3"),
        ("the cooler climate", cooling, "C0"),
    ):
        ax.plot(_PLOTTED_PERIODS, _moved(result, levels, change), color=colour, label=label)
        ax.plot(empirical_periods, _moved(result, ranked_values, change), ".", ms=3, color=colour)
    ax.axhline(result.size, color="0.3", ls="--", lw=1, label="the event")
    ax.set(xscale="log", xlabel="return period (years)", ylabel=literal(result.record.columns[0]))
    ax.legend(fontsize=8, frameon=False)
    return ax


def _levels_now(result: Attribution) -> Values:
    """Return the levels of the plotted periods in the event's own climate."""
    question = result.question
    sign = Orientation(question.minima).sign
    is_logged = question.model == "lognormal"
    family = FAMILIES["normal" if is_logged else question.model]
    loc, *others = (result.parameters[name] for name in question.parameter_names)
    levels = sign * family(sign * loc, *others).return_level(_PLOTTED_PERIODS)
    if is_logged:
        return np.exp(levels)
    return levels


def _moved(result: Attribution, values: Values, change: Float[np.ndarray, "... k"]) -> Values:
    """Return values as they would be if the covariates were higher by `change`."""
    slopes = np.array([result.parameters[f"slope: {name}"] for name in result.now])
    effect = change @ slopes
    if result.question.kind == "shift":
        return values + effect
    # A lognormal's slopes are those of the logarithm already.
    if result.question.model == "lognormal":
        return values * np.exp(effect)
    return values * np.exp(effect / result.parameters["loc"])


class AttributionFigures(Figures):
    """The answers, with the two climates at one site, or with their maps on a grid."""

    def sections(self, findings: Attribution, units: Units) -> Iterator[Section]:
        parts: list[Part] = []
        for title, sheet in self.sheets(findings, units).items():
            parts += [Caption(title), Table.of_sheet(sheet)]
        yield Section("The event", [*parts, _MEANING, _climates_and_record(findings, units)])

    def sheets(self, findings: Attribution, units: Units) -> dict[str, Sheet]:
        # The labels of the other rows give their own units.
        row_units = {"intensity change": units.main}
        return {title: Sheet.of(table, row_units) for title, table in findings.shown().items()}

    def map_sections(self, maps: "xr.Dataset") -> Iterator[Section]:
        names = [quantity + ending for quantity in QUANTITIES for ending in ("", "_lower")]
        drawing, axes = panels(len(names), 2, 3.1)
        for name, ax in zip(names, axes, strict=True):
            _plot_answer_map(maps[name], ax)
        caption = (
            "Periods and ratios over 1,000, and infinite ones, are drawn at 1,000. "
            "Grey has no estimate."
        )
        table = pd.DataFrame([_over_the_sites(maps[name]) for name in names])
        settings = json.loads(maps.attrs["settings"])
        basis = "; ".join(f"{name} {value}" for name, value in settings.items())
        parts: list[Part] = [Table.of(table), _MEANING, Picture.of(drawing, caption)]
        yield Section("The event", [*parts, f"Basis: {basis}.", *outcome_tables(maps)])


def _climates_and_record(result: Attribution, units: Units) -> Picture:
    drawing, (level_axes, record_axes) = panels(2, 2, 3.4)
    units.on(plot_attribution(result, ax=level_axes))
    record = result.record
    variable, covariate = record.columns[:2]
    record_axes.plot(record.iloc[:, 1], record.iloc[:, 0], ".", color="0.4")
    record_axes.plot(result.now[covariate], result.size, "*", color="C3", ms=10)
    record_axes.set(xlabel=literal(covariate), ylabel=literal(variable))
    units.on(record_axes)
    label_axes(record_axes, "x", units.known.get(covariate))
    caption = "The two climates; and the record against the covariate, with the event."
    return Picture.of(drawing, caption)


def _known_values(answer: "xr.DataArray") -> pd.Series:
    return pd.Series(answer.values.ravel()).dropna()


def _plot_answer_map(answer: "xr.DataArray", ax: Axes) -> None:
    name = str(answer.name)
    title = name.replace("_lower", ", lower limit").replace("_", " ")
    answer = answer.assign_attrs(long_name=title)
    if name.startswith("intensity_change"):
        most = _known_values(answer).abs().quantile(0.99, "nearest")
        plot_map(answer, ax=ax, cmap="RdBu_r", vmin=-most, vmax=most)
        return
    least = 1 / _MOST_MAPPED
    clipped = answer.clip(least, _MOST_MAPPED).assign_attrs(answer.attrs)
    if name.startswith("probability_ratio"):
        plot_map(clipped, ax=ax, norm="log", cmap="RdBu_r", vmin=least, vmax=_MOST_MAPPED)
    else:
        plot_map(clipped, ax=ax, norm="log", cmap="viridis", vmin=1, vmax=_MOST_MAPPED)


def _over_the_sites(answer: "xr.DataArray") -> dict[str, object]:
    """Return a row that says how one answer varies over the sites."""
    label = str(answer.name).replace("_", " ")
    if answer.attrs.get("units"):
        label += f" ({answer.attrs['units']})"
    values = _known_values(answer)
    low, median, high = values.quantile([0.05, 0.5, 0.95], interpolation="nearest")
    return {
        "over the sites": label,
        "5%": low,
        "median": median,
        "95%": high,
        "infinite at": int(np.isinf(values).sum()),
    }
