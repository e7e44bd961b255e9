"""One object for each method of interval, which says where it cannot be used and why."""

from collections.abc import Callable
from typing import NamedTuple

from jaxev.inference.methods import METHODS, Task
from jaxev.numerics.checks import require_choice

Rule = Callable[[Task, str], str | None]


class IntervalMethod(NamedTuple):
    name: str
    rules: tuple[Rule, ...]

    def cannot(self, task: Task, method: str) -> str | None:
        """The reason, in a user's words, or None."""
        return next(filter(None, (rule(task, method) for rule in self.rules)), None)


def _of_a_posterior(task: Task, method: str) -> str | None:
    return None if METHODS[method].is_posterior else "it describes a posterior"


def _of_a_point(task: Task, method: str) -> str | None:
    return "a posterior has credible intervals" if METHODS[method].is_posterior else None


def _of_ml(task: Task, method: str) -> str | None:
    return None if method == "mle" else "it rests on the maximum of the likelihood"


def _tuned(task: Task, method: str) -> str | None:
    return (
        None
        if task.family
        else "it is written for stationary families with one shape, and no prior"
    )


def _general(task: Task, method: str) -> str | None:
    return "a family with one shape has better ones" if task.family else None


def _unpenalised(task: Task, method: str) -> str | None:
    return "smooth terms make its likelihood ratio unreliable" if task.smooth else None


def _exact_values(task: Task, method: str) -> str | None:
    return "it simulates exact values, but these have bounds" if task.bounded else None


def _independent(task: Task, method: str) -> str | None:
    return (
        None
        if task.model.independent
        else "it draws values one by one, but these depend on each other"
    )


def _with_a_variance(task: Task, method: str) -> str | None:
    if method == "moments":
        return "the method of moments has no standard errors here"
    return "least squares has no standard errors" if method.startswith("least-squares") else None


def _tabulated(task: Task, method: str) -> str | None:
    plain = task.family and not task.parameter
    return None if plain else "it is tabulated only for the return levels of a plain family"


def _by_cells(task: Task, method: str) -> str | None:
    return "with covariates the credible interval is equal-tailed" if task.varies else None


def _over_thresholds(task: Task, method: str) -> str | None:
    suits = task.chosen and task.can_average and not task.parameter
    return None if suits else "it is for the levels of a GPD of exact values, with threshold auto"


def _smooth_prior(task: Task, method: str) -> str | None:
    has_corner = any(getattr(x, "form", "") == "coles-dixon" for x in task.prior.values())
    return "this prior has a corner, where curvature says nothing" if has_corner else None


INTERVALS = {
    name: IntervalMethod(name, rules)
    for name, rules in {
        "averaged": (_over_thresholds,),
        "calibrated": (_of_a_point, _of_ml, _tuned, _exact_values, _tabulated),
        "profile": (_of_a_point, _of_ml, _unpenalised),
        "laplace": (_of_a_point, _general, _smooth_prior),
        "delta": (_of_a_point, _with_a_variance, _smooth_prior),
        "bootstrap": (_of_a_point, _independent),
        "adjusted-bootstrap": (_of_a_point, _tuned, _with_a_variance),
        "parametric-bootstrap": (_of_a_point, _exact_values, _independent),
        "adjusted-parametric-bootstrap": (_of_a_point, _tuned, _exact_values, _with_a_variance),
        "studentised-bootstrap": (_of_a_point, _tuned, _with_a_variance),
        "equal-tailed": (_of_a_posterior,),
        "hpd": (_of_a_posterior, _by_cells),
        "envelope": (_of_a_posterior, _tuned),
    }.items()
}


def suitable_intervals(task: Task, method: str) -> tuple[str, ...]:
    """With the default first."""
    names = [name for name, interval in INTERVALS.items() if not interval.cannot(task, method)]
    first = (
        "averaged"
        if "averaged" in names
        else "adjusted-bootstrap"
        if method.startswith("pwm")
        else "parametric-bootstrap"
        if method.startswith(("least", "moments"))
        else names[0]
    )
    return tuple(dict.fromkeys([first, *names]))


def choose_interval(task: Task, method: str, name: str | None) -> str:
    suitable = suitable_intervals(task, method)
    if name is None:
        return suitable[0]
    require_choice("interval method", name, INTERVALS)
    if reason := INTERVALS[name].cannot(task, method):
        what = f"the {task.parameter}" if task.parameter else "the return levels"
        raise ValueError(
            f"the {name} interval does not apply to {what} of a {task.model.name} fit by {method}; "
            f"use {', '.join(suitable)} ({reason})"
        )
    return name
