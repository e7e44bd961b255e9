"""`threshold="auto"`: choosing it, and keeping the peaks from which it was chosen."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxev.distributions import GEV
from jaxev.extremes.prepare import Data, prepare, trim
from jaxev.inference.methods import Task
from jaxev.inference.threshold_choice import select_threshold
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import warn
from jaxev.numerics.precision import is_traced, working_precision
from jaxev.numerics.types import Numeric

AS_GIVEN = "the intervals take it as given, so they leave out the uncertainty of that choice"


def is_auto(threshold: Any) -> bool:
    if isinstance(threshold, str) and threshold != "auto":
        try:
            float(threshold)
        except ValueError:
            raise ValueError(f"threshold must be a number or 'auto', not {threshold!r}") from None
    return isinstance(threshold, str) and threshold == "auto"


def remembering(result: Any, candidates: Numeric) -> Any:
    """The result, with the peaks from which its threshold was chosen, as an upper tail."""
    with working_precision(result.sample) as precision:
        data = Data.read(candidates, None, None, None, None, None)
        kept = precision.deliver(trim(prepare(GEV, data, False, precision)).values)
    return result.with_sample(result.sample._replace(candidates=kept))


def over_chosen_threshold(
    data: Data, model: Any, task: Task, function: Callable[..., Any], *rest: Any
) -> Any:
    """`function(data, model, *rest)`, with each sample's threshold by `select_threshold`."""
    sign = -1 if task.minima else 1
    threshold = sign * select_threshold(sign * data.values).threshold
    if not is_traced(threshold) and np.ndim(threshold) == 0 and np.isnan(threshold):
        count = np.count_nonzero(~np.isnan(data.values))
        raise NoEstimate(f"{count} peaks are too few to choose a threshold from")
    result = function(data._replace(threshold=threshold), model, *rest)
    return remembering(result, sign * data.values) if task.can_average else result


def warn_if_taken_as_given(task: Task, values: Numeric) -> None:
    if not task.model.uses_threshold:
        raise ValueError(f"{task.model.name} is a model of yearly maxima, and takes no threshold")
    if values is None:
        raise ValueError("threshold='auto' needs values, and not only their bounds")
    if not task.can_average:
        warn(f"the threshold is chosen from the data; for this model {AS_GIVEN}")
