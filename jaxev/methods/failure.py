"""Why one sample has no estimate, in plain words."""

import numpy as np

from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import least_size
from jaxev.numerics.notes import warn
from jaxev.numerics.precision import is_traced
from jaxev.numerics.status import Status


def warn_if_alone_and_failed(estimate: Estimate) -> None:
    """In a batch a status is enough, but one sample's NaN should not pass unseen."""
    if not is_traced(estimate) and np.ndim(estimate.status) == 0 and not estimate.has_result:
        warn(f"no estimate: {_why_no_estimate(estimate)}")


def _why_no_estimate(estimate: Estimate) -> str:
    n = int(estimate.n)
    values = np.asarray(estimate.sample.values)
    family = estimate.family
    where = ""
    if estimate.uses_threshold and not estimate.varies:
        side = "below" if estimate.minima else "above"
        where = f" {side} the threshold {estimate.threshold:g}"
    if estimate.status == Status.TOO_FEW:
        needed = estimate.kernel.least_size(estimate.layout.size)
        if family is not None and estimate.curvature is None and not estimate.varies:
            needed = least_size(family)
        return f"there are {n or 'no'} values{where}, and {estimate.model} needs at least {needed}"
    if family is not None and family.of_logs is not None and (estimate.sign * values <= 0).any():
        return f"{estimate.model} takes the log of every value, and one is not positive"
    if np.isinf(values).any():
        return "the values include an infinity; use NaN for a missing value"
    is_degenerate = estimate.status == Status.DEGENERATE
    if estimate.sample.grouped and is_degenerate:
        return "the bounds of all the values overlap, so they say too little about the spread"
    if values[0] == values[n - 1]:
        return f"all {n} values{where} are equal"
    if is_degenerate and estimate.estimator.maximises_likelihood and values[0] == values[1]:
        return (
            f"the likelihood collapses onto {np.sum(values[:n] == values[0])} tied values; give their "
            "rounding with --delta, or use --method pwm"
        )
    if is_degenerate and not type(estimate.estimator).__module__.startswith("jaxev."):
        return (
            f"method {estimate.method!r} gives NaN, or a scale that is not positive. Its "
            "sample.values are padded with NaN, which sample.mean() and sample.total() leave out"
        )
    return Status(int(estimate.status)).message
