"""Penalised likelihood by back-fitting, as in Jones, Randell, Ewans and Jonathan (2016)."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxev.estimates.draws import Chains
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample
from jaxev.methods.base import Method, screen_any_model
from jaxev.methods.penalised import parts
from jaxev.methods.penalised.cross_validation import compiled, cross_validate, fit_at
from jaxev.methods.penalised.refits import random_refits
from jaxev.models.base import Model
from jaxev.models.process import Process, QuantileCurve
from jaxev.numerics.batching import map_in_turn
from jaxev.numerics.checks import MOST_REPEATS, require_count
from jaxev.numerics.derivatives import without_derivative
from jaxev.numerics.notes import warn
from jaxev.numerics.precision import is_traced, namespace
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric

# Of the refits, this share may stop short before the fit is flagged.
_MOST_FAILING = 0.05


@dataclass(frozen=True, repr=False)
class Backfit(Method):
    """Penalised likelihood with Optax, for a regression: the method "backfit".

    The GPD is fitted by Fisher scoring on each parameter in turn, and the GEV by L-BFGS. The
    estimate's draws are refits under random weights, and give its equal-tailed interval. It is for
    a regression of the GEV, or of the GPD with no terms in `loc`.

    Args:
        roughness: of the sizes' smooth terms: one positive number, or one for each. It is about one
            over the variance of a curve, so a larger one is smoother. By default it comes from
            five-fold cross-validation, as those of the rate and the threshold always do. The folds
            are random, so the estimate moves with the seed, most of all in a sparse sector.
        resamples: the number of refits.
    """

    roughness: Any = None
    resamples: int = 200

    name = "backfit"
    makes_draws = True

    def __post_init__(self) -> None:
        require_count("resamples", self.resamples, 20, MOST_REPEATS)
        vars(self)["resamples"] = int(self.resamples)
        if self.roughness is not None:
            if np.ndim(self.roughness) > 1 or not np.all(np.greater(self.roughness, 0)):
                raise ValueError(f"roughness must be positive numbers, not {self.roughness}")
            vars(self)["roughness"] = tuple(map(float, np.ravel(self.roughness)))

    def cannot(self, model: Model, sample: Sample) -> str | None:
        return parts.why_not_separable(model, "method 'backfit'")

    def threshold_method(self) -> Method:
        return Backfit()

    def run(self, model: Model, sample: Sample, key: Array) -> Estimate:
        layout = model._layout(sample)
        screened = screen_any_model(model, sample, layout)
        usable = screened == int(Status.OK)
        fit_one = _fit_threshold if isinstance(model, QuantileCurve) else _fit_process
        sample = without_derivative("A fit by back-fitting", sample)
        vector, loglik, converged, refits = map_in_turn(fit_one, sample, usable, model, self, key)
        xp = namespace(vector)
        status = xp.where(converged, int(Status.OK), int(Status.NOT_CONVERGED))
        status = xp.where(usable, status, screened).astype(np.int32)
        if refits is not None and not is_traced(status) and np.any(usable & ~converged):
            warn(
                "the penalised fit, or over 5% of its resamples, did not converge; "
                "use smoother terms, or method 'hmc'"
            )
        return Estimate.of(
            model, sample, self, layout.split(vector), loglik, status, posterior=refits
        )


@dataclass(frozen=True, eq=False)
class Refits(Chains):
    """Refits as one chain.

    Attributes:
        roughness: of each smooth term of the sizes, for standardised values.
        failures: the refits that stopped short. Each is still the best point found, and stays.
        band_theta: other refits, where there are any, for the bands of the parameters' own curves.
    """

    roughness: Numeric = None
    failures: Numeric = None
    band_theta: Numeric = None

    def for_bands(self) -> Chains:
        return self if self.band_theta is None else replace(self, theta=self.band_theta)

    def describe(self) -> str:
        return f"{self.theta.shape[-2]} resamples, of which {self.failures} did not converge"


class _FittedPart(NamedTuple):
    estimate: Numeric
    draws: Numeric
    band_draws: Numeric = None
    roughness: Numeric = None
    failures: Numeric = 0
    converged: Numeric = True


_sizes_part = compiled(parts.sizes_part)
_rate_part = compiled(parts.rate_part)
_threshold_part = compiled(parts.threshold_part)
_plain_rate = compiled(parts.plain_rate, static_argnums=3)


@compiled
def _log_likelihood(model: Model, sample: Sample, vector: Array) -> Array:
    return model.log_likelihood(model._layout(sample).split(vector), sample)


def _fit_part(part: parts.Part, given: Any, resamples: int, key: Array) -> _FittedPart:
    regression = part.regression
    blocks = len(regression.membership)
    for_folds, for_refits, for_bands = jax.random.split(key, 3)
    if given is None:
        roughness = cross_validate(regression, for_folds)
    elif len(given) in (1, blocks):
        roughness = np.broadcast_to(np.array(given, regression.y.dtype), blocks)
    else:
        raise ValueError(f"roughness must be one positive number, or {blocks}, not {given}")
    fit = fit_at(regression, roughness)
    refit = partial(random_refits, regression, fit.beta, roughness, resamples, chosen=given is None)
    refits = refit(for_refits)
    bands = None
    if given is None and parts.smooth_xi_blocks(regression).any():
        bands = part.coefficients(refit(for_bands, for_bands=True).beta)
    failures = (~refits.converged).sum(dtype=np.int32)
    converged = fit.converged & (failures <= _MOST_FAILING * resamples)
    estimate = part.coefficients(fit.beta)
    return _FittedPart(
        estimate, part.coefficients(refits.beta), bands, roughness, failures, converged
    )


def _fit_process(sample: Sample, model: Process, method: Backfit, key: Array) -> tuple:
    _, for_sizes, for_rate = jax.random.split(key, 3)
    sizes = _fit_part(_sizes_part(model, sample), method.roughness, method.resamples, for_sizes)
    if parts.has_smooth_rate(model):
        rate = _fit_part(_rate_part(model, sample), None, method.resamples, for_rate)
    else:
        rate = _FittedPart(*_plain_rate(model, sample, for_rate, (method.resamples,)))
    xp = namespace(sizes, rate)

    def with_rate(draws: Numeric) -> Numeric:
        return None if draws is None else xp.hstack([draws, rate.draws])[None]

    vector = xp.concatenate([sizes.estimate, rate.estimate])
    refits = Refits(
        with_rate(sizes.draws), None, sizes.roughness, sizes.failures, with_rate(sizes.band_draws)
    )
    return vector, _log_likelihood(model, sample, vector), sizes.converged & rate.converged, refits


def _fit_threshold(sample: Sample, model: QuantileCurve, method: Backfit, key: Array) -> tuple:
    part = _threshold_part(model, sample)
    fit = fit_at(part.regression, cross_validate(part.regression, key))
    vector = part.coefficients(fit.beta)
    return vector, np.nan * vector[0], fit.converged, None
