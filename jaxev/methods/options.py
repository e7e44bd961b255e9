"""Giving each option of `posterior` to the method that it belongs to, or saying that it has none."""

from dataclasses import replace

from jaxev.extremes.sample import Sample
from jaxev.methods.base import Method
from jaxev.methods.mcmc.method import MCMC
from jaxev.methods.quadrature import Quadrature
from jaxev.methods.registry import (
    METHODS,
    AnyMethod,
    require_method,
    resolve_method,
    usual_posterior,
)
from jaxev.models.base import Model
from jaxev.numerics.checks import require_choice
from jaxev.numerics.notes import Note, warn


def warn_unused(option: str, subject: str, used_by: str) -> None:
    """Warn that an option has no effect on `subject`, and say what it is for."""
    text = f"`{option}=` has no effect on {subject}"
    warn(Note.warning("option_unused", text, f"it is for {used_by}"))


def posterior_method(
    method: AnyMethod | None, model: Model, points: int | None, sampler: MCMC
) -> Method:
    """Return the method that `posterior` is asked for, with the options that belong to it.

    Args:
        sampler: It holds the user's `chains`, `draws` and `warmup`.
    """
    method = method or usual_posterior(model)
    if isinstance(method, str) and ":" not in method:
        _require_posterior_name(method, model)
    estimator = resolve_method(method)
    if not estimator.is_posterior:
        raise ValueError(f"method {estimator.name!r} gives no posterior; use jaxev.fit")

    defaults = MCMC()
    sampler_options = [
        name
        for name in ("chains", "draws", "warmup")
        if getattr(sampler, name) != getattr(defaults, name)
    ]
    if isinstance(method, str) and type(estimator) is MCMC:
        if points is not None:
            warn_unused("points", f"the method {method!r}", '`method="grid"`')
        return replace(sampler, kernel=method)
    if isinstance(method, str) and type(estimator) is Quadrature:
        for name in sampler_options:
            warn_unused(name, f"the method {method!r}", 'a sampler, such as `method="nuts"`')
        return Quadrature(points)
    if points is not None or sampler_options:
        raise ValueError("a Method carries its own options, so give points, chains or draws to it")
    return estimator


def _require_posterior_name(name: str, model: Model) -> None:
    """Raise unless the name is that of a Bayesian method that suits the model."""
    blank = Sample.blank()
    suitable = [
        candidate
        for candidate, method in METHODS.items()
        if method.is_posterior and not method.cannot(model, blank)
    ]
    if not suitable:
        # The refusal of the most general sampler says why the model has no posterior.
        require_method(METHODS["nuts"], model, blank)
    require_choice(f"{model.name} posterior method", name, suitable)
