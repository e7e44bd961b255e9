"""Making the levels of several durations agree with each other."""

import numpy as np
from jaxtyping import Float

# The estimates, the lower limits and the upper limits, in that order.
Intensities = Float[np.ndarray, "3 *batch durations"]


def consistent(intensities: Intensities, hours: Float[np.ndarray, " durations"]) -> Intensities:
    """Return the `agreeing` curves of the estimates and of limits that still hold them."""
    estimate, lower, upper = agreeing(intensities, hours)
    return np.array([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])


def agreeing(
    intensities: Float[np.ndarray, "*batch durations"], hours: Float[np.ndarray, " durations"]
) -> Float[np.ndarray, "*batch durations"]:
    """Return the nearest curves whose intensity falls, and whose total rises, with duration.

    They are the nearest in their largest ratio to the given ones. Curves that agree already are
    unchanged, and those of different periods that were in order stay so.

    Args:
        intensities: The curves. A value that is not finite is kept, and one under zero becomes
            zero. Neither moves any other.
        hours: The durations.
    """
    is_known = np.isfinite(intensities) & (intensities > 0)
    logs = np.log(np.where(is_known, intensities, np.nan))
    # The lowest agreeing curve that is nowhere under the given one, and the highest that is
    # nowhere over it. The nearest lies halfway between them.
    envelope_above = logs
    envelope_below = logs
    for place, length in enumerate(hours):
        anchor = logs[..., place, None]
        # From the anchor to each duration, the log intensity changes by between 0 and this.
        change_at_equal_total = np.log(length / hours)
        envelope_above = np.fmax(envelope_above, anchor + np.minimum(change_at_equal_total, 0))
        envelope_below = np.fmin(envelope_below, anchor + np.maximum(change_at_equal_total, 0))
    halfway = np.exp((envelope_above + envelope_below) / 2)
    return np.where(is_known, halfway, intensities.clip(0))
