"""The plot and the report of a validation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxev.numerics.checks import require_choice
from jaxev.report.canvas import Axes, axes_or_new, literal
from jaxev.report.figures import Figures
from jaxev.report.headings import Sheet
from jaxev.report.labels import Units
from jaxev.report.sections import Caption, Part, Picture, Section, Table, panels
from jaxev.workflows.validate.result import Validation

_AXIS_LABELS = {
    "exceeded": "held-out years over the level (%)",
    "quantile_ratio": "quantile score / base's estimate",
    "crps_ratio": "CRPS / base's estimate",
}
_SPLIT_TITLES = {"random": "random splits", "time": "split in order of time"}
# Each level's style, and how far its point lies from the line of its method.
_STYLES: dict[str, dict[str, Any]] = {
    "estimate": {"color": "C1", "marker": "o", "markerfacecolor": "white"},
    "predictive": {"color": "C0", "marker": "o"},
}
_OFFSETS = {"estimate": -0.14, "predictive": 0.14}
_ERRORS_IN_A_BAR = 2
_MOST_PERIODS_DRAWN = 3


def plot_validation(
    result: Validation,
    score: str = "exceeded",
    *,
    period: float | None = None,
    split: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot one score of each method's estimate and predictive level, with the best method on top.

    A bar reaches two standard errors to each side. The dashed line is at the nominal share, or at
    the score of the base's estimate.

    Args:
        result: The result of `jaxev.validate`.
        score: "exceeded", "quantile_ratio" or "crps_ratio".
        period: One of the result's return periods. The default is the longest.
        split: "random" or "time". The default is the first that the result has.
        ax: The axes to draw on. By default there is a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the result does not have that score, period or split.

    Example:
        >>> import jaxev
        >>> from matplotlib.figure import Figure
        >>> maxima = jaxev.GEV(100, 30, 0.1).sample(0, (20, 60))  # simulated
        >>> result = jaxev.validate(maxima, "gev")
        >>> plot_validation(result, ax=Figure().subplots()).get_title()
        '100-year level, random splits'
    """
    require_choice("score", score, _AXIS_LABELS)
    rows = _rows_of(result.scores, period, split)
    methods = list(rows.sort_values("rank", kind="stable")["method"].unique())
    factor = 100 if score == "exceeded" else 1
    reference = 100 * rows["nominal"].iloc[0] if score == "exceeded" else 1

    ax = axes_or_new(ax)
    ax.axvline(reference, color="0.4", linestyle="--", linewidth=1)
    for level, style in _STYLES.items():
        of_level = rows[rows["level"] == level].set_index("method").loc[methods]
        heights = np.arange(len(methods)) + _OFFSETS[level]
        bars = _ERRORS_IN_A_BAR * factor * of_level[f"{score}_error"]
        ax.errorbar(factor * of_level[score], heights, xerr=bars, ls="", label=level, **style)
    ax.set_yticks(range(len(methods)), [literal(name) for name in methods])
    # The room at the top is for the legend.
    ax.set(xlabel=_AXIS_LABELS[score], ylim=(len(methods) - 0.5, -0.5 - 0.15 * len(methods)))
    if score == "exceeded":
        ax.set_xlim(left=0)
    title = _SPLIT_TITLES[rows["split"].iloc[0]]
    if score != "crps_ratio":
        title = f"{rows['period'].iloc[0]:g}-year level, {title}"
    ax.set_title(title, fontsize=10)
    ax.legend(fontsize=8, ncols=2, loc="upper right", edgecolor="none", framealpha=1)
    return ax


def _rows_of(scores: pd.DataFrame, period: float | None, split: str | None) -> pd.DataFrame:
    if split is None:
        split = scores["split"].iloc[0]
    require_choice("split", split, list(scores["split"].unique()))
    if period is None:
        period = scores["period"].max()
    rows = scores[(scores["split"] == split) & (scores["period"] == period)]
    if rows.empty:
        periods = ", ".join(f"{each:g}" for each in scores["period"].unique())
        raise ValueError(f"period must be one of those that were scored, {periods}; not {period!r}")
    return rows


class ValidationFigures(Figures):
    """The ranking of the methods, and its plots."""

    def sections(self, findings: Validation, units: Units) -> Iterator[Section]:
        results = findings.results(units.known)
        meaning = (
            "A level is right if it is exceeded in the nominal share of the held-out years. The "
            "quantile score judges that level, and sets the rank; the CRPS judges the whole "
            "distribution of a year's extreme. Standard errors are in brackets. Two scores differ "
            "clearly only if they are over two standard errors apart."
        )
        ranking: list[Part] = [
            Caption(results.listings["ranking"].title),
            Table.listed(results, "ranking"),
            meaning,
        ]
        yield Section("Scores on held-out years", ranking)
        periods = findings.scores["period"].unique()[::-1][:_MOST_PERIODS_DRAWN]
        yield Section("The methods side by side", [_picture(findings, x) for x in periods])

    def sheets(self, findings: Validation, units: Units) -> dict[str, Sheet]:
        # The printed table only restates the scores, as text.
        results = findings.results(units.known)
        whole = {key: listing for key, listing in results.listings.items() if listing.in_json}
        return {listing.title: Sheet.listed(results, key) for key, listing in whole.items()}


def _picture(result: Validation, period: float) -> Picture:
    splits = result.scores["split"].unique()
    drawing, axes = panels(2 * len(splits), 2, 1.6 + 0.4 * len(result.methods))
    for row, split in enumerate(splits):
        for column, score in enumerate(("exceeded", "quantile_ratio")):
            plot_validation(result, score, period=period, split=split, ax=axes[2 * row + column])
    caption = (
        f"The {period:g}-year level: how often it is exceeded, and its quantile score. "
        "Bars reach two standard errors to each side."
    )
    return Picture.of(drawing, caption)
