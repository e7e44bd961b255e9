"""Penalised likelihood by back-fitting, as in Jones, Randell, Ewans and Jonathan (2016)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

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
from jaxev.numerics.notes import Note, warn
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

    The method is that of Jones, Randell, Ewans and Jonathan (2016).

    Args:
        roughness: That of the sizes' smooth terms: one positive number, or one for each. It is about
            one over the variance of a curve, so a larger one is smoother. By default it comes from
            five-fold cross-validation, as those of the rate and the threshold always do. The folds
            are random, so the estimate moves with the seed, most of all in a sparse sector.
        resamples: The number of refits.

    Raises:
        ValueError: For a roughness that is not positive, or fewer than 20 resamples.

    Example:
        >>> import jaxev
        >>> jaxev.Backfit(roughness=10, resamples=100)
        Backfit(roughness=(10.0,), resamples=100)
    """

    roughness: Numeric | None = None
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
        """Refuse a model whose sizes and rate cannot be fitted apart. See `Method.cannot`."""
        return parts.why_not_separable(model, "method 'backfit'")

    def threshold_method(self) -> Method:
        """Return back-fitting with a cross-validated roughness, for a smooth threshold."""
        return Backfit()

    def run(self, model: Model, sample: Sample, key: Array) -> Estimate:
        """Fit and refit the samples of a batch, one after another. See `Method.run`."""
        layout = model._layout(sample)
        screened = screen_any_model(model, sample, layout)
        usable = screened == int(Status.OK)
        fit_one = _fit_threshold if isinstance(model, QuantileCurve) else _fit_process
        sample = without_derivative("A fit by back-fitting", sample)
        vector, loglik, converged, refits = map_in_turn(fit_one, sample, usable, model, self, key)
        xp = namespace(vector)
        status = xp.where(converged, int(Status.OK), int(Status.NOT_CONVERGED))
        status = xp.where(usable, status, screened).astype(np.int32)
        if refits is not None and not is_traced(status):
            _warn_if_not_converged(usable & ~converged)
        return Estimate.of(
            model, sample, self, layout.split(vector), loglik, status, posterior=refits
        )


def _warn_if_not_converged(failed: Numeric) -> None:
    if not np.any(failed):
        return
    note = Note.serious(
        "backfit_not_converged",
        f"the penalised fit, or over {_MOST_FAILING:.0%} of its resamples, did not converge",
        'use smoother terms, or `method="hmc"`',
    )
    warn(note.at(failed))


@dataclass(frozen=True, eq=False)
class Refits(Chains):
    """Refits as one chain.

    Attributes:
        roughness: That of each smooth term of the sizes, for standardised values.
        failures: The number of refits that stopped short. Each is still the best point found, and stays.
        band_theta: Other refits, where there are any, for the bands of the parameters' own curves.
    """

    roughness: Numeric = None
    failures: Numeric = None
    band_theta: Numeric = None

    def for_bands(self) -> Chains:
        if self.band_theta is None:
            return self
        return replace(self, theta=self.band_theta)

    def describe(self) -> str:
        return f"{self.theta.shape[-2]} resamples, of which {self.failures} did not converge"


class _FittedPart(NamedTuple):
    """The coefficients of the sizes or of the rate in the model's units, and their refits."""

    estimate: Numeric
    draws: Numeric
    band_draws: Numeric = None
    roughness: Numeric = None
    failures: Numeric = 0
    converged: Numeric = True


class _SampleFit(NamedTuple):
    """One sample's fit. That of a threshold has no log-likelihood and no refits."""

    vector: Numeric
    loglik: Numeric
    converged: Numeric
    refits: Refits | None


_sizes_part = compiled(parts.sizes_part)
_rate_part = compiled(parts.rate_part)
_threshold_part = compiled(parts.threshold_part)
_plain_rate = compiled(parts.plain_rate, static_argnums=3)


@compiled
def _log_likelihood(model: Model, sample: Sample, vector: Array) -> Array:
    return model.log_likelihood(model._layout(sample).split(vector), sample)


def _fit_part(
    part: parts.Part, fixed_roughness: tuple[float, ...] | None, resamples: int, key: Array
) -> _FittedPart:
    """Fit and refit one part. Unless its roughness is fixed, it is chosen by cross-validation."""
    regression = part.regression
    blocks = len(regression.membership)
    folds_key, refits_key, bands_key = jax.random.split(key, 3)
    chosen = fixed_roughness is None
    if fixed_roughness is None:
        roughness = cross_validate(regression, folds_key)
    elif len(fixed_roughness) in (1, blocks):
        roughness = np.broadcast_to(np.array(fixed_roughness, regression.y.dtype), blocks)
    else:
        raise ValueError(
            f"roughness must be one positive number, or {blocks}, not {fixed_roughness}"
        )

    fit = fit_at(regression, roughness)
    refits = random_refits(regression, fit.beta, roughness, resamples, refits_key, chosen)
    band_draws = None
    if chosen and parts.smooth_xi_blocks(regression).any():
        band_refits = random_refits(
            regression, fit.beta, roughness, resamples, bands_key, chosen, for_bands=True
        )
        band_draws = part.coefficients(band_refits.beta)

    failures = (~refits.converged).sum(dtype=np.int32)
    return _FittedPart(
        estimate=part.coefficients(fit.beta),
        draws=part.coefficients(refits.beta),
        band_draws=band_draws,
        roughness=roughness,
        failures=failures,
        converged=fit.converged & (failures <= _MOST_FAILING * resamples),
    )


def _fit_process(sample: Sample, model: Process, method: Backfit, key: Array) -> _SampleFit:
    """Fit one sample's sizes and its rate apart, and join their coefficients."""
    _, sizes_key, rate_key = jax.random.split(key, 3)
    sizes = _fit_part(_sizes_part(model, sample), method.roughness, method.resamples, sizes_key)
    if parts.has_smooth_rate(model):
        rate = _fit_part(_rate_part(model, sample), None, method.resamples, rate_key)
    else:
        rate_estimate, rate_draws = _plain_rate(model, sample, rate_key, (method.resamples,))
        rate = _FittedPart(rate_estimate, rate_draws)
    xp = namespace(sizes, rate)

    def as_one_chain(size_draws: Numeric) -> Numeric:
        if size_draws is None:
            return None
        return xp.hstack([size_draws, rate.draws])[None]

    vector = xp.concatenate([sizes.estimate, rate.estimate])
    refits = Refits(
        theta=as_one_chain(sizes.draws),
        roughness=sizes.roughness,
        failures=sizes.failures,
        band_theta=as_one_chain(sizes.band_draws),
    )
    loglik = _log_likelihood(model, sample, vector)
    return _SampleFit(vector, loglik, sizes.converged & rate.converged, refits)


def _fit_threshold(sample: Sample, model: QuantileCurve, method: Backfit, key: Array) -> _SampleFit:
    """Fit one sample's smooth quantile, at a cross-validated roughness."""
    part = _threshold_part(model, sample)
    fit = fit_at(part.regression, cross_validate(part.regression, key))
    vector = part.coefficients(fit.beta)
    return _SampleFit(vector, loglik=np.nan * vector[0], converged=fit.converged, refits=None)
