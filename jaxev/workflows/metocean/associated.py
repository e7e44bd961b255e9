"""The joint model of the storms' peaks, and its associated values, for a batch of sites."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from jaxev.extremes.buffers import take
from jaxev.extremes.thresholds import row_quantiles
from jaxev.metocean.joint_model import JointModel, fit_joint
from jaxev.metocean.storms import Places, peak_places
from jaxev.numerics.checks import require
from jaxev.numerics.notes import Note
from jaxev.pipeline.extraction import AUTO_QUANTILE, PerSite
from jaxev.workflows.metocean.seas import Seas
from jaxev.workflows.metocean.storm_settings import Resampling

Peaks = Float[np.ndarray, "sites storms variables"]


class JointStorms(NamedTuple):
    """Every variable at each storm's peak, with the model of their joint extremes.

    Attributes:
        peaks: The main variable and then each companion, padded with NaN.
        places: Each peak's place in the record, padded with -1.
        model: The conditional model of each site.
    """

    peaks: Peaks
    places: Places
    model: JointModel

    @classmethod
    def of(cls, seas: Seas, dependence_quantile: float, constrained: bool) -> Self:
        """Find the storms of some sea states, and set up their model."""
        # The storms reach well under the threshold, since the model needs the body of each margin.
        floor = np.full(len(seas.values), -np.inf)
        if seas.seconds is not None:
            floor = np.minimum(row_quantiles(seas.values, AUTO_QUANTILE), seas.threshold)
        places = peak_places(seas.seconds, seas.values, floor, seas.separation)
        variables = [seas.values, *seas.companions.values()]
        peaks = np.stack([take(series, places) for series in variables], axis=-1)

        # The main variable's GPD is over the threshold of its return levels.
        thresholds = np.full((len(peaks), len(variables)), np.nan)
        thresholds[:, 0] = seas.threshold
        model = fit_joint(
            peaks,
            years=years_with_every_variable(seas.years, peaks),
            thresholds=thresholds,
            quantile=dependence_quantile,
            constrained=constrained,
        )
        return cls(peaks, places, model)


def check_dependence_quantile(quantile: float) -> None:
    """Raise a ValueError unless the joint model can be fitted over this quantile."""
    expected = "the dependence quantile must be from 0.55 to 1"
    require(quantile, lambda q: (q >= 0.55) & (q < 1), expected)


def years_with_every_variable(years: PerSite, peaks: Peaks) -> PerSite:
    """Return the years, less the share of storms that lack a value and so are missing at random."""
    is_seen = ~np.isnan(peaks)
    complete_count = is_seen.all(-1).sum(-1)
    storm_count = is_seen[..., 0].sum(-1)
    return years * complete_count / np.maximum(storm_count, 1)


def associated_values(
    model: JointModel, periods: Float[np.ndarray, " periods"], resampling: Resampling
) -> Float[np.ndarray, "sites periods variables 3"]:
    """Return each variable's median and its limits, where the first is at its return levels."""
    if not len(periods):
        site_count, _, variable_count = model.storms.values.shape
        return np.empty((site_count, 0, variable_count, 3))
    medians = model.associated(periods, **resampling._asdict())
    return np.stack(medians, axis=-1)


def associated_notes(
    names: Sequence[str],
    peaks: Float[np.ndarray, "storms variables"],
    medians: Float[np.ndarray, "periods variables"],
) -> list[Note]:
    """Return the notes on one site's associated values. The main variable is the first."""
    notes = []
    peaks = peaks[~np.isnan(peaks[:, 0])]
    complete = peaks[~np.isnan(peaks).any(1)]
    if len(complete) < len(peaks):
        text = (
            f"{len(peaks) - len(complete):,} of {len(peaks):,} storms lack a companion at their "
            "peak, and are left out"
        )
        notes.append(Note.warning("storms_lack_a_companion", text))
    is_at_least_seen = (medians <= np.fmin.reduce(complete, 0, initial=np.nan)).any(0)
    for name, has_stopped in zip(names[1:], is_at_least_seen[1:], strict=True):
        if has_stopped:
            text = (
                f"{name} falls as {names[0]} rises, and its median stops at the least seen in a "
                "storm"
            )
            notes.append(Note.warning("median_at_least_seen", text))
    return notes
