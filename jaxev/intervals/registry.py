"""Methods of interval by name, and the choice among them."""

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
    *map(Credible, CREDIBLE_METHODS),
]
BUILT_IN_INTERVALS: Mapping[str, IntervalMethod] = {x.name: x for x in _BUILT_IN}
INTERVALS: dict[str, IntervalMethod] = dict(BUILT_IN_INTERVALS)


class NoInterval(IntervalMethod):
    """The estimate alone, which a workflow's `interval="none"` asks for."""

    name = "none"
    allows_for_rate = True


def register_interval(method: IntervalMethod) -> None:
    if method.name in (*BUILT_IN_INTERVALS, IntervalMethod.name, NoInterval.name):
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
    names = [name for name, x in BUILT_IN_INTERVALS.items() if not x.cannot(estimate, quantity)]
    preferred = None if Averaged.name in names else estimate.estimator.default_interval
    if preferred is not None and not resolve_interval(preferred).cannot(estimate, quantity):
        names.insert(0, preferred)
    return tuple(dict.fromkeys(names))


def choose_interval(
    estimate: Estimate, quantity: Quantity, method: AnyInterval | None
) -> IntervalMethod:
    """Return the method asked for, or the default. Raise, with the reason, if it does not apply."""
    suitable = suitable_intervals(estimate, quantity)
    subject = f"{quantity.describe()} of a {estimate.model} fit by {estimate.method}"
    if method is None and not suitable:
        raise ValueError(f"no interval applies to {subject}")
    chosen = resolve_interval(suitable[0] if method is None else method)
    if reason := chosen.cannot(estimate, quantity):
        raise ValueError(
            f"the {chosen.name} interval does not apply to {subject}; "
            f"use {', '.join(suitable)} ({reason})"
        )
    return chosen
