"""The section on how one site's fit would change with its threshold."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxev.numerics.notes import collect_notes
from jaxev.numerics.orientation import Orientation
from jaxev.records.peaks import storm_peaks
from jaxev.report.labels import Units
from jaxev.report.record import plot_stability
from jaxev.report.sections import Picture, Section, panels
from jaxev.report.site.data import was_declustered
from jaxev.workflows.levels.analysis import Analysis
from jaxev.workflows.stability import threshold_stability

_TITLE = "The threshold"
_FEWEST_PEAKS = 20
_THRESHOLD_COUNT = 20
_PEAKS_OVER_THE_HIGHEST = 10
_QUANTITIES = ("mean_excess", "xi", "modified_scale", "return_level")


def threshold_section(analysis: Analysis, units: Units) -> Section:
    """Return the section of GPD fits at a range of thresholds around the one that was used."""
    peaks = _peaks_from_a_lower_threshold(analysis)
    if len(peaks) < _FEWEST_PEAKS:
        return Section(_TITLE, ["There are too few peaks to compare thresholds."])
    table = _fits_by_threshold(analysis, peaks)
    figure, axes = panels(len(_QUANTITIES), 2, 2.6)
    for ax, quantity in zip(axes, _QUANTITIES, strict=True):
        plot_stability(table, quantity, ax=ax)
        ax.axvline(analysis.extremes.threshold, color="C3", lw=1)
        if quantity == "return_level":
            ax.set_ylabel(f"{analysis.longest_period:g}-year level")
        units.on(ax, "x" if quantity == "xi" else "xy")
    caption = (
        "GPD fits against the threshold; red marks the one used. Beyond a sound "
        "threshold the mean excess is linear and the rest are level."
    )
    treatment = "Every interval here takes the threshold as given."
    if analysis.interval == "averaged":
        treatment = (
            "The threshold was chosen from the data. The averaged interval allows for that, by "
            "mixing the fits over eight thresholds; any other here takes it as given."
        )
    return Section(_TITLE, [Picture.of(figure, caption), treatment])


def _peaks_from_a_lower_threshold(analysis: Analysis) -> Float[np.ndarray, " peaks"]:
    """More peaks than were fitted, where the record has them, to show both sides of the choice."""
    extremes = analysis.extremes
    if not was_declustered(analysis):
        return extremes.values
    assert analysis.record is not None and extremes.threshold is not None
    sign = Orientation(extremes.minima).sign
    share_exceeding = (sign * analysis.record > sign * extremes.threshold).mean()
    # Four times as many values, but no more than a tenth of them, past which storms run together.
    wider_share = min(4 * share_exceeding, max(0.1, share_exceeding))
    # Whatever there is to say of the record has been said by the analysis.
    with collect_notes():
        peaks = storm_peaks(
            analysis.record,
            quantile=1 - wider_share,
            separation=analysis.settings.separation,
            minima=extremes.minima,
        )
    return peaks.values


def _fits_by_threshold(analysis: Analysis, peaks: Float[np.ndarray, " peaks"]) -> pd.DataFrame:
    extremes = analysis.extremes
    assert extremes.threshold is not None and extremes.years is not None
    sign = Orientation(extremes.minima).sign
    rising = np.sort(sign * peaks)
    lowest = min(rising[0], sign * extremes.threshold)
    highest = rising[-_PEAKS_OVER_THE_HIGHEST - 1]
    return threshold_stability(
        peaks,
        sign * np.linspace(lowest, highest, _THRESHOLD_COUNT),
        years=extremes.years,
        period=analysis.longest_period,
        minima=extremes.minima,
    )
