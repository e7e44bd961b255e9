"""The section on one site's record: what was read, its extremes, its gaps and its storms."""

import calendar

import numpy as np

from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.orientation import Orientation
from jaxev.records.clustering import extremal_index
from jaxev.records.extremes import Extremes
from jaxev.records.reading import describe_reading
from jaxev.report.labels import Units
from jaxev.report.record import plot_censored_record, plot_record
from jaxev.report.sections import Part, Picture, Section, Table, panels
from jaxev.report.trust import has_gaps
from jaxev.workflows.levels.analysis import Analysis
from jaxev.workflows.levels.censoring import Censoring

_EXTREMES_LISTED = 5
# The years of each month are shown if they differ by more than this share of the longest.
_UNEVEN_MONTHS = 0.1


def data_section(analysis: Analysis, units: Units) -> Section:
    """Return the section on the record."""
    censoring = Censoring.of_record(analysis)
    parts: list[Part] = []
    if analysis.reading:
        parts.append(f"Read: {'; '.join(describe_reading(analysis.reading))}.")
    if analysis.record is not None:
        parts.append(_record_picture(analysis, censoring, units))
    if not censoring.censored.all():
        parts.append(_most_extreme_values(analysis, censoring, units))
    if censoring.censored.any():
        parts.append(_bounds(censoring, units))
    parts += _years_by_month(analysis.extremes)
    if was_declustered(analysis):
        parts += _clustering(analysis)
    return Section("Data", parts)


def was_declustered(analysis: Analysis) -> bool:
    """Return whether the extremes are storm peaks of one whole series, with other exceedances."""
    settings = analysis.settings
    threshold = analysis.extremes.threshold
    if analysis.record is None or threshold is None:
        return False
    if settings.block or settings.months or settings.members or settings.sector_half_width:
        return False
    sign = Orientation(settings.minima).sign
    exceedance_count = (sign * analysis.record > sign * threshold).sum()
    return bool(exceedance_count > len(analysis.extremes))


def _record_picture(analysis: Analysis, censoring: Censoring, units: Units) -> Picture:
    extremes = analysis.extremes
    figure, (ax,) = panels(1, 1, 3.2)
    if censoring.censored.any():
        units.on(plot_censored_record(extremes, censoring, ax))
        return Picture.of(figure, "The extremes. Each censored one is drawn at its bound.")
    units.on(plot_record(analysis.record, extremes, analysis.settings.separation, ax=ax))
    caption = "The record."
    if extremes.season:
        caption += " The months out of season do not shorten its years."
    elif has_gaps(analysis):
        caption += " Its gaps do not count as observed years."
    return Picture.of(figure, caption)


def _most_extreme_values(analysis: Analysis, censoring: Censoring, units: Units) -> str:
    extremes = analysis.extremes
    rows = np.argsort(-Orientation(extremes.minima).values(extremes.values))
    known_rows = rows[~censoring.censored[rows]]
    texts = []
    for row in known_rows[:_EXTREMES_LISTED]:
        text = f"{censoring.lower[row]:g}"
        if censoring.upper[row] != censoring.lower[row]:
            text += f" to {censoring.upper[row]:g}"
        text = units.after(text)
        if analysis.record is not None:
            date = str(extremes.times[row])[:10]
            text += f" ({date})"
        texts.append(text)
    return f"The most extreme values are {', '.join(texts)}."


def _bounds(censoring: Censoring, units: Units) -> str:
    texts = []
    for count, side, bound in censoring.groups():
        texts.append(units.after(f"{count:,} {side} {bound:,.7g}"))
    return f"Some are known only by a bound: {'; '.join(texts)}."


def _years_by_month(extremes: Extremes) -> list[Part]:
    month_years = extremes.month_years
    if not month_years:
        return []
    is_uneven = np.ptp(month_years) > _UNEVEN_MONTHS * max(month_years)
    if not extremes.season and not is_uneven:
        return []
    table = Table(calendar.month_abbr[1:], [[f"{years:.1f}" for years in month_years]])
    return ["The years for which each month was observed:", table]


def _clustering(analysis: Analysis) -> list[Part]:
    extremes = analysis.extremes
    assert extremes.threshold is not None
    try:
        index = extremal_index(
            analysis.record, threshold=extremes.threshold, minima=extremes.minima
        )
    except NoEstimate:
        return []
    text = (
        f"The extremal index is {index.estimate:.2f}, which implies {index.storms} storms at a "
        f"separation of {index.separation_hours:g} hours. The separation used, "
        f"{analysis.settings.separation}, gives {len(extremes)}."
    )
    return [text]
