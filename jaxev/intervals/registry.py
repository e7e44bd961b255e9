"""Interval methods by name, and the choice among them."""

from collections.abc import Mapping

from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import Quantity
from jaxev.intervals.averaged import Averaged
from jaxev.intervals.base import IntervalMethod
from jaxev.intervals.bootstrap import Bootstrap
from jaxev.intervals.credible import CREDIBLE_METHODS, Credible
from jaxev.intervals.delta import Delta, Laplace
from jaxev.intervals.profile import Calibrated, Profile
from jaxev.methods.base import Mode
from jaxev.numerics.checks import require_choice
from jaxev.numerics.plugins import find_plugin

AnyInterval = str | IntervalMethod | type[IntervalMethod]

# The default is the first that applies, unless the method of estimation names another.
_BUILT_IN: list[IntervalMethod] = [
    Averaged(),
    Calibrated(),
    Profile(),
    Laplace(),
    Delta(),
    Bootstrap(),
    Bootstrap(kind="adjusted"),
    Bootstrap("model"),
    Bootstrap("model", "adjusted"),
    Bootstrap(kind="studentised"),
    Bootstrap("model", "inverted"),
    *map(Credible, CREDIBLE_METHODS),
]
BUILT_IN_INTERVALS: Mapping[str, IntervalMethod] = {method.name: method for method in _BUILT_IN}
INTERVALS: dict[str, IntervalMethod] = dict(BUILT_IN_INTERVALS)


class NoInterval(IntervalMethod):
    """The estimate alone, which a workflow's `interval="none"` asks for."""

    name = "none"
    allows_for_rate = True


def register_interval(method: IntervalMethod) -> None:
    """Make a user's method known by its name, which must not be one of the package's."""
    reserved_names = (*BUILT_IN_INTERVALS, IntervalMethod.name, NoInterval.name)
    if method.name in reserved_names:
        raise ValueError(f"an interval of your own needs a name of its own, not {method.name!r}")
    INTERVALS[method.name] = method


def resolve_interval(method: AnyInterval) -> IntervalMethod:
    """Return the method that a name, "module:Class" or a class stands for."""
    if isinstance(method, str):
        method = INTERVALS.get(method) or find_plugin("interval", method)
    if isinstance(method, type) and issubclass(method, IntervalMethod):
        method = method()
    if not isinstance(method, IntervalMethod):
        require_choice("interval method", method, INTERVALS)
    assert isinstance(method, IntervalMethod)
    return method


def suitable_intervals(estimate: Estimate, quantity: Quantity) -> tuple[str, ...]:
    """Return the names of the package's methods that suit an estimate, with the default first."""
    if isinstance(estimate.estimator, Mode):
        raise ValueError("a MAP has no interval of its own; pass the posterior")
    names = [
        name for name, method in BUILT_IN_INTERVALS.items() if not method.cannot(estimate, quantity)
    ]
    preferred = estimate.estimator.default_interval
    # Only the averaged interval allows for the choice of threshold, so it outranks any preference.
    if preferred is None or Averaged.name in names:
        return tuple(names)
    if resolve_interval(preferred).cannot(estimate, quantity):
        return tuple(names)
    others = [name for name in names if name != preferred]
    return (preferred, *others)


def choose_interval(
    estimate: Estimate, quantity: Quantity, method: AnyInterval | None
) -> IntervalMethod:
    """Return the requested method, or the default. Raise, with the reason, if it does not apply."""
    suitable = suitable_intervals(estimate, quantity)
    subject = f"{quantity.describe()} of a {estimate.model} fit by {estimate.method}"
    if method is None:
        if not suitable:
            raise ValueError(f"no interval applies to {subject}")
        method = suitable[0]
    method = resolve_interval(method)
    reason = method.cannot(estimate, quantity)
    if reason:
        raise ValueError(
            f"the {method.name} interval does not apply to {subject}; "
            f"use {', '.join(suitable)} ({reason})"
        )
    return method
