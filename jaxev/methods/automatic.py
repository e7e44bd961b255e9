"""`threshold="auto"`: choosing it, and keeping the peaks from which it was chosen."""

import numpy as np

from jaxev.distributions import GEV, GPD
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.prepare import Data, prepare, trim
from jaxev.extremes.sample import Sample
from jaxev.methods.threshold_choice import select_threshold
from jaxev.models.base import Model
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import Note, warn
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.precision import is_traced, working_precision
from jaxev.numerics.types import Numeric

AS_GIVEN = "the intervals take it as given, so they leave out the uncertainty of that choice"


def is_auto(threshold: object) -> bool:
    """Whether a threshold is "auto". Any other text must be a number."""
    if not isinstance(threshold, str):
        return False
    if threshold == "auto":
        return True
    try:
        float(threshold)
    except ValueError:
        raise ValueError(f"threshold must be a number or 'auto', not {threshold!r}") from None
    return False


def choose_threshold(values: Numeric, orientation: Orientation) -> Numeric:
    """Return each sample's threshold by `select_threshold`, in the data's own sign."""
    threshold = select_threshold(orientation.values(values)).threshold
    if not is_traced(threshold) and np.ndim(threshold) == 0 and np.isnan(threshold):
        count = np.count_nonzero(~np.isnan(values))
        raise NoEstimate(f"{count} peaks are too few to choose a threshold from")
    return orientation.values(threshold)


def can_average(model: Model, sample: Sample) -> bool:
    """Whether an interval can be averaged over thresholds.

    That needs a stationary GPD or point process, exact values, and no prior but on xi.
    """
    family = model._tuned_family
    is_gpd = family is not None and family.observation_family() is GPD
    return is_gpd and not sample.grouped and set(model._priors) <= {"xi"}


def with_candidates(estimate: Estimate, peaks: Numeric) -> Estimate:
    """Return the estimate with the peaks from which its threshold was chosen, as an upper tail."""
    with working_precision(estimate.sample) as precision:
        data = Data.read(peaks, None, None, None, None, None)
        # Preparing the peaks as maxima sorts and pads them, and leaves none out.
        all_peaks = trim(prepare(GEV, data, False, precision))
        candidates = precision.deliver(all_peaks.values)
    return estimate.with_sample(estimate.sample._replace(candidates=candidates))


def check_automatic_threshold(model: Model, data: Data) -> None:
    """Raise if no threshold can be chosen, and warn if the intervals will ignore the choice."""
    if not model.uses_threshold:
        raise ValueError(f"{model.name} is a model of yearly maxima, and takes no threshold")
    if data.values is None:
        raise ValueError("threshold='auto' needs values, and not only their bounds")
    if not can_average(model, Sample.blank(data.is_bounded)):
        text = f"the threshold is chosen from the data; for this model {AS_GIVEN}"
        warn(Note.warning("threshold_taken_as_given", text))
