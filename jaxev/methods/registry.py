"""Methods by name: the package's own, and any that a user or another package adds."""

from collections.abc import Mapping

from jaxev.extremes.sample import Sample
from jaxev.kernels.least_squares import LEAST_SQUARES
from jaxev.methods.backfit import Backfit
from jaxev.methods.base import Method
from jaxev.methods.family_posterior import logs_have_no_posterior
from jaxev.methods.mcmc.method import MCMC
from jaxev.methods.mcmc.options import KERNEL_NAMES
from jaxev.methods.ml import ML
from jaxev.methods.moments import PWM, LeastSquares, Moments
from jaxev.methods.quadrature import Quadrature
from jaxev.models.base import Model
from jaxev.models.boxcox import BoxCox
from jaxev.models.stationary import Stationary
from jaxev.numerics.checks import require_choice
from jaxev.numerics.plugins import find_plugin

AnyMethod = str | Method | type[Method]

_BUILT_IN: list[Method] = [
    ML(),
    PWM(),
    PWM(plotting=True),
    Moments(),
    LeastSquares(),
    *map(LeastSquares, LEAST_SQUARES["least-squares"]),
    Backfit(),
    Quadrature(),
    *map(MCMC, KERNEL_NAMES),
]
_ALIASES = {"lwm": Quadrature()}
BUILT_IN_METHODS: Mapping[str, Method] = {method.name: method for method in _BUILT_IN} | _ALIASES
# `register_method` adds to these.
METHODS: dict[str, Method] = dict(BUILT_IN_METHODS)


def register_method(method: Method) -> None:
    """Make a method available by its name, which must not be one of the package's."""
    if method.name in BUILT_IN_METHODS or method.name == Method.name:
        raise ValueError(f"a method of your own needs a name of its own, not {method.name!r}")
    METHODS[method.name] = method


def resolve_method(method: AnyMethod) -> Method:
    """Return the method that a name, "module:Class" or a class stands for."""
    if isinstance(method, str):
        method = METHODS.get(method) or find_plugin("method", method)
    if isinstance(method, type) and issubclass(method, Method):
        method = method()
    if not isinstance(method, Method):
        require_choice("method", method, METHODS)
    assert isinstance(method, Method)
    return method


def usual_posterior(model: Model) -> str:
    """Return the name of a model's default Bayesian method."""
    if isinstance(model, BoxCox):
        return "independence"
    if model._tuned_family is None:
        return "hmc"
    return "grid"


def require_method(method: Method, model: Model, sample: Sample) -> None:
    """Raise, with the reason, unless a method suits a model and the form of a sample."""
    reason = logs_have_no_posterior(model)
    if model._varies and reason:
        raise ValueError(reason)
    if sample.grouped and not isinstance(model, Stationary):
        raise ValueError(
            "delta and bounds are for stationary families, not for covariates or your own model"
        )
    reason = method.cannot(model, sample)
    if reason:
        raise ValueError(reason)
