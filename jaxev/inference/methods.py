"""One object for each method of estimation, which says where it cannot be used and why."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxev.distributions import GPD, BoxCoxProcess, Family, Weibull
from jaxev.inference.least_squares import LEAST_SQUARES
from jaxev.inference.product_moments import has_moments_as_parameters
from jaxev.inference.pwm import has_moment_estimator
from jaxev.models.base import Model
from jaxev.models.registry import tuned_family
from jaxev.models.regression import Regression
from jaxev.models.stationary import Stationary
from jaxev.numerics.checks import require_choice


class Task(NamedTuple):
    """What is asked of a method, as far as can be told without the data.

    Attributes:
        bounded: the values have a delta or bounds.
        smooth: the model has penalised terms.
        parameter: an interval is for this parameter, and not for return levels.
        chosen: the threshold was chosen from the data.
    """

    model: Model
    bounded: bool = False
    minima: bool = False
    smooth: bool = False
    parameter: str | None = None
    chosen: bool = False

    @property
    def family(self) -> Family | None:
        """Where the tuned kernels apply."""
        return tuned_family(self.model)

    @property
    def varies(self) -> bool:
        return isinstance(self.model, Regression)

    @property
    def prior(self) -> dict[str, Any]:
        return dict(self.model.prior) if isinstance(self.model, Stationary | Regression) else {}

    @property
    def can_average(self) -> bool:
        """Whether an interval can be averaged over thresholds."""
        plain = isinstance(self.model, Stationary) and self.model.family.observation_family() is GPD
        return plain and not self.bounded and set(self.prior) <= {"xi"}


Rule = Callable[[Task, str], str | None]


class Method(NamedTuple):
    name: str
    is_posterior: bool
    rules: tuple[Rule, ...]

    def cannot(self, task: Task) -> str | None:
        """The reason, in a user's words, or None."""
        return next(
            filter(None, (rule(task, self.name) for rule in (_suits_model, *self.rules))), None
        )


def _suits_model(task: Task, name: str) -> str | None:
    if task.family is BoxCoxProcess:
        if name not in ("independence", "mh", "nuts"):
            return "boxcox-pp is fitted by sampling: use jaxev.posterior, or a method such as independence"
        return (
            "boxcox-pp takes no delta, bounds, prior or minima"
            if task.bounded or task.minima
            else None
        )
    if getattr(getattr(task.model, "family", None), "of_logs", None) and (
        task.varies or name in _POSTERIORS
    ):
        return f"{task.model.name} takes no covariates and has no posterior; fit the values' logs instead"
    if task.bounded and not hasattr(task.model, "distribution"):
        return "delta and bounds are for stationary families, not for covariates or your own model"
    return None


def _without_prior(task: Task, name: str) -> str | None:
    return f"a prior needs a likelihood: use method 'mle', not {name!r}" if task.prior else None


def _tuned(task: Task, name: str) -> str | None:
    return (
        None
        if task.family
        else f"method {name!r} is for stationary families with one shape; use mle or a sampler"
    )


def _general(task: Task, name: str) -> str | None:
    return (
        f"{task.model.name} has samplers of its own: use mh, mmala or nuts" if task.family else None
    )


def _exact_values(task: Task, name: str) -> str | None:
    return (
        f"delta and bounds need a likelihood: use method 'mle', not {name!r}"
        if task.bounded
        else None
    )


def _with_moments(task: Task, name: str) -> str | None:
    known = task.family and has_moment_estimator(task.family)
    return None if known else f"{task.model.name} defines no from_l_moments, so use method 'mle'"


def _with_product_moments(task: Task, name: str) -> str | None:
    suits = has_moments_as_parameters(task.family)
    return (
        None if suits else f"method {name!r} is for pearson3, normal and their logs; use pwm or mle"
    )


def _only(family: Family) -> Rule:
    def rule(task: Task, name: str) -> str | None:
        wrong = f"method {name!r} is for the model {family.name!r}, not {task.model.name!r}"
        return None if task.family is family else wrong

    return rule


_POINTS: dict[str, tuple[Rule, ...]] = {
    "mle": (),
    **dict.fromkeys(
        ("pwm", "pwm-plotting"), (_without_prior, _tuned, _with_moments, _exact_values)
    ),
    "moments": (_without_prior, _with_product_moments, _exact_values),
    **dict.fromkeys(LEAST_SQUARES, (_without_prior, _only(Weibull), _exact_values)),
}
_POSTERIORS: dict[str, tuple[Rule, ...]] = {
    **dict.fromkeys(("grid", "lwm"), (_tuned,)),
    "hmc": (_general,),
    **dict.fromkeys(("mh", "mmala", "nuts"), ()),
    "independence": (_only(BoxCoxProcess),),
}
METHODS = {
    name: Method(name, name in _POSTERIORS, x) for name, x in (_POINTS | _POSTERIORS).items()
}


def require_method(task: Task, name: str) -> Method:
    require_choice("method", name, METHODS)
    if reason := METHODS[name].cannot(task):
        raise ValueError(reason)
    return METHODS[name]
