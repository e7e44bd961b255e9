"""Why one sample has no estimate, in plain words."""

import numpy as np

from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import least_size
from jaxev.numerics.notes import Note, warn
from jaxev.numerics.precision import is_traced
from jaxev.numerics.status import Status


def warn_if_alone_and_failed(estimate: Estimate) -> None:
    """Warn if a lone sample has no estimate. In a batch, its status is enough."""
    if is_traced(estimate) or np.ndim(estimate.status) > 0:
        return
    if not estimate.has_result:
        warn(_explain_failure(estimate))


def _no_estimate(reason: str, remedy: str = "") -> Note:
    return Note.serious("no_estimate", f"no estimate: {reason}", remedy)


def _explain_failure(estimate: Estimate) -> Note:
    """Return the most specific reason that can be read from one sample and its status."""
    n = int(estimate.n)
    values = np.asarray(estimate.sample.values)
    family = estimate.family
    beyond_threshold = _describe_threshold(estimate)
    if estimate.status == Status.TOO_FEW:
        return _no_estimate(
            f"there are {n or 'no'} values{beyond_threshold}, "
            f"and {estimate.model} needs at least {_values_needed(estimate)}"
        )
    takes_logs = family is not None and family.of_logs is not None
    if takes_logs and (estimate.sign * values <= 0).any():
        return _no_estimate(
            f"{estimate.model} takes the log of every value, and one is not positive"
        )
    if np.isinf(values).any():
        return _no_estimate("the values include an infinity", "use NaN for a missing value")
    is_degenerate = estimate.status == Status.DEGENERATE
    if estimate.sample.grouped and is_degenerate:
        return _no_estimate(
            "the bounds of all the values overlap, so they say too little about the spread"
        )
    if values[0] == values[n - 1]:
        return _no_estimate(f"all {n} values{beyond_threshold} are equal")
    if is_degenerate and estimate.estimator.maximises_likelihood and values[0] == values[1]:
        tie_count = np.sum(values[:n] == values[0])
        return _no_estimate(
            f"the likelihood collapses onto {tie_count} tied values",
            'give their rounding with `delta=`, or use `method="pwm"`',
        )
    is_built_in = type(estimate.estimator).__module__.startswith("jaxev.")
    if is_degenerate and not is_built_in:
        return _no_estimate(
            f"method {estimate.method!r} gives NaN, or a scale that is not positive. Its "
            "sample.values are padded with NaN, which sample.mean() and sample.total() leave out"
        )
    return _no_estimate(Status(int(estimate.status)).message)


def _describe_threshold(estimate: Estimate) -> str:
    """Return words such as " above the threshold 4", or nothing if there is no fixed threshold."""
    if not estimate.uses_threshold or estimate.varies:
        return ""
    side = "below" if estimate.minima else "above"
    return f" {side} the threshold {estimate.threshold:g}"


def _values_needed(estimate: Estimate) -> int:
    """Return the fewest values that the family's kernels, or else the general search, will fit."""
    family = estimate.family
    if family is not None and estimate.curvature is None and not estimate.varies:
        return least_size(family)
    return estimate.kernel.least_size(estimate.layout.size)
