"""`jaxev.interval`: one call for every estimate, quantity and method."""

from collections.abc import Callable, Sequence

import numpy as np

from jaxev._compat.paths import released_names
from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import (
    Parameter,
    Quantity,
    ReturnLevel,
    as_quantity,
    levels_or_parameter,
)
from jaxev.intervals.base import IntervalMethod
from jaxev.intervals.bootstrap import Bootstrap
from jaxev.intervals.computation import compute_intervals
from jaxev.intervals.credible import shares_score_with_rate
from jaxev.intervals.delta import Delta
from jaxev.intervals.registry import AnyInterval, choose_interval
from jaxev.intervals.result import Interval
from jaxev.kernels.information import INFORMATION_KINDS
from jaxev.models.base import At
from jaxev.numerics.checks import require_choice, require_level
from jaxev.numerics.notes import Note, warn
from jaxev.numerics.precision import as_key, working_precision
from jaxev.numerics.types import Numeric

__getattr__ = released_names(__name__)

_DEFAULT_RESAMPLES = 1000


def interval(
    fit: Estimate,
    periods: Numeric = None,
    method: AnyInterval | None = None,
    level: float = 0.95,
    seed: Numeric = 0,
    *,
    parameter: str | None = None,
    resamples: int = _DEFAULT_RESAMPLES,
    information: str = "observed",
    at: At = None,
    quantity: Quantity | Callable[..., Numeric] | None = None,
) -> Interval:
    """Find limits for the return levels, a parameter or any other quantity, of every sample.

    Args:
        fit: The result of `jaxev.fit` or `jaxev.posterior`.
        periods: Return periods in years, of any shape. Give these, or `parameter`, or `quantity`.
        method: "calibrated" (the default for a family's levels by ML), "profile" (the default for
            anything else by ML), "laplace" (that with smooth terms), "delta", "bootstrap",
            "adjusted-bootstrap", "parametric-bootstrap", "adjusted-parametric-bootstrap",
            "studentised-bootstrap" or "inverted-parametric-bootstrap" (the default for PWM,
            moments and least squares).
            For a posterior: "equal-tailed" (the default), "hpd" or "envelope".
            With `threshold="auto"`: "averaged" (the default), or any of these, which take the
            threshold as known. Or any `IntervalMethod`, which carries its own options.
            For peaks, a default allows for the uncertainty in their rate. So do "calibrated",
            "averaged", "equal-tailed" and "hpd" by name; the others take the rate as known.
        level: The confidence level: the probability that the interval contains the true value.
        seed: A whole number or a JAX key, for the bootstraps and "laplace".
        parameter: A name from `fit.params`.
        resamples: The number of resamples, for a bootstrap that is given by name.
        information: "observed" or "expected", for the standard errors of a plain family's ML fit.
        at: For a model with covariates, the values at which to fix them, such as {"year": 2050}.
        quantity: A JAX function from one sample's `params` to a number or an array, such as
            `lambda params: params["loc"] - params["scale"] / params["xi"]`; one of
            `(model, params, sample)`, as `Quantity.__call__` describes them; or a `Quantity`. The
            `params` of a regression are on the scale of each link, so there "scale" is its logarithm.

    Returns:
        Limits with the batch's shape and then the quantity's. Its `estimate` is the value at the
        point estimate. For a posterior it is the median, but for the levels of a model that does not
        vary, where it is the predictive level. A sample with no interval gets NaN and a status.

    Raises:
        ValueError: Unless exactly one of `periods`, `parameter` and `quantity` is given; or if the
            method does not apply to the fit, in which case the message lists those that do.

    Example:
        >>> import jaxev
        >>> fit = jaxev.goda_sample().fit()
        >>> limits = interval(fit, 50, "profile")
        >>> round(float(limits.lower), 2), round(float(limits.upper), 2)
        (7.73, 12.12)
        >>> excess = interval(fit, quantity=lambda params: params["scale"] / (1 - params["xi"]))
        >>> round(float(excess.estimate), 2)
        1.56
    """
    if callable(periods):
        raise ValueError("give a function of the parameters as `quantity=`, and not as the periods")
    if parameter is not None and at:
        warn(
            Note.warning(
                "at_has_no_effect",
                "`at=` has no effect on a parameter",
                "for its value at a covariate, use `quantity=`",
            )
        )
    has_options = resamples != _DEFAULT_RESAMPLES or information != "observed"
    if has_options and not _is_named(method):
        warn(
            Note.warning(
                "interval_options_have_no_effect",
                "resamples and information have no effect on an IntervalMethod, which carries its own",
            )
        )

    if quantity is None:
        if periods is None and parameter is None:
            raise ValueError(
                "give either periods, or `parameter=` with a name such as 'xi', or `quantity=`"
            )
        quantity = levels_or_parameter(periods, parameter, at)
    elif periods is not None or parameter is not None or at:
        raise ValueError("`quantity=` takes the place of periods, parameter and at; give only one")
    quantity = as_quantity(quantity)
    return intervals_of(fit, quantity, [method], level, seed, resamples, information)[0]


def intervals_of(
    estimate: Estimate,
    quantity: Quantity,
    methods: Sequence[AnyInterval | None],
    level: float = 0.95,
    seed: Numeric = 0,
    resamples: int = _DEFAULT_RESAMPLES,
    information: str = "observed",
) -> list[Interval]:
    """Return `interval` by each method, without repeating refits that two of them share."""
    require_level(level)
    require_choice("information", information, INFORMATION_KINDS)
    if not hasattr(estimate, "unwrapped"):
        raise ValueError(
            f"expected the result of jaxev.fit or jaxev.posterior, not {type(estimate).__name__}"
        )
    estimate = estimate.unwrapped()
    if information != "observed" and estimate.curvature is not None:
        text = f"{estimate.model} has no expected information here, so the observed one is used"
        warn(Note.info("observed_information_used", text))
        information = "observed"

    resolved = []
    needs_widening = []
    for requested in methods:
        method = choose_interval(estimate, quantity, requested)
        if _is_named(requested):
            method = _with_options(method, resamples, information)
        resolved.append(method)
        is_default = requested is None
        needs_widening.append(_needs_widening_for_rate(estimate, quantity, method, is_default))
    results = compute_intervals(
        estimate, quantity, resolved, needs_widening, float(level), as_key(seed)
    )

    periods = None
    if isinstance(quantity, ReturnLevel):
        with working_precision(results[0]) as precision:
            periods = precision.deliver(precision.cast(quantity.periods))
    parameter = quantity.name if isinstance(quantity, Parameter) else None
    quantity_axes = np.ndim(results[0].estimate) - np.ndim(estimate.status)
    return [
        Interval(
            **arrays._asdict(),
            periods=periods,
            method=method.name,
            level=float(level),
            parameter=parameter,
            own_axes=quantity_axes,
        )
        for arrays, method in zip(results, resolved, strict=True)
    ]


def _is_named(method: AnyInterval | None) -> bool:
    """Whether a method is the default or a registered name, and not an object or "module:Class"."""
    return method is None or (isinstance(method, str) and ":" not in method)


def _with_options(method: IntervalMethod, resamples: int, information: str) -> IntervalMethod:
    """Give a method that was chosen by name the options that were passed to `interval`."""
    if type(method) is Bootstrap:
        return Bootstrap(method.scheme, method.kind, resamples, information)
    if type(method) is Delta:
        return Delta(information)
    return method


def _needs_widening_for_rate(
    estimate: Estimate, quantity: Quantity, method: IntervalMethod, is_default: bool
) -> bool:
    """Whether limits should allow for the uncertainty in the rate of peaks, and do not yet."""
    if isinstance(quantity, Parameter) or not estimate.uses_threshold:
        return False
    if method.allows_for_rate or estimate.kernel._models_the_rate:
        return False
    if estimate.is_posterior:
        return not (isinstance(quantity, ReturnLevel) and shares_score_with_rate(estimate))
    # A method that is named keeps its usual definition, in which the rate is known.
    return is_default
