"""Percentile, adjusted and studentised bootstraps (Caires 2007; Jonathan and Ewans 2007)."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxev._compat.paths import released_names
from jaxev.estimates.draws import WeightedDraws, ranked_quantiles
from jaxev.estimates.estimate import Estimate
from jaxev.estimates.levels import value_of
from jaxev.estimates.quantities import Quantity
from jaxev.extremes.prepare import trim
from jaxev.extremes.sample import status_where
from jaxev.intervals.base import (
    IntervalMethod,
    from_percentiles,
    require_resamples,
    unless_a_point,
    unless_exact,
    unless_standard_errors,
)
from jaxev.intervals.delta import standard_errors
from jaxev.intervals.result import Limits
from jaxev.kernels.information import INFORMATION_KINDS
from jaxev.methods.base import has_impossible_scale
from jaxev.methods.resampling import (
    Randomness,
    Scheme,
    Simulation,
    Values,
    refit_to_resample,
    refitted_vectors,
    replicate,
)
from jaxev.models.base import plain_family
from jaxev.numerics.checks import MOST_REPEATS, require_choice, require_count
from jaxev.numerics.configured import Frozen
from jaxev.numerics.derivatives import unless_missing
from jaxev.numerics.percentiles import tail_probabilities, tail_quantiles
from jaxev.numerics.precision import working_precision
from jaxev.numerics.status import Status
from jaxev.numerics.types import Scalar

__getattr__ = released_names(__name__)

_SCHEMES: dict[str, Scheme] = {"values": Values(), "model": Simulation()}
_KINDS = ("percentile", "adjusted", "studentised")


@dataclass(frozen=True, repr=False, init=False)
class Bootstrap(IntervalMethod):
    """Limits from refits of resamples, by the estimate's own method.

    The limits are the (B + 1) p order statistics. A resample with no estimate is counted in
    `failures`, and with over half failing there is no interval.

    Args:
        scheme: "values", drawn with replacement, each with its covariates; or "model", for values
            that are simulated from the fit.
        kind: "percentile"; "adjusted", which first moves the refitted parameters so that their mean
            is the estimate; or "studentised".
        information: for the standard errors of the last kind, as for `Delta`.
    """

    scheme: Scheme
    kind: str
    resamples: int
    information: str

    def __init__(
        self,
        scheme: str | Scheme = "values",
        kind: str = "percentile",
        resamples: int = 1000,
        information: str = "observed",
    ) -> None:
        if not isinstance(scheme, Scheme):
            require_choice("bootstrap scheme", scheme, _SCHEMES)
            scheme = _SCHEMES[scheme]
        require_choice("kind of bootstrap", kind, _KINDS)
        require_choice("information", information, INFORMATION_KINDS)
        require_count("resamples", resamples, 1, MOST_REPEATS)
        vars(self).update(
            scheme=scheme, kind=kind, resamples=int(resamples), information=information
        )

    @property
    def name(self) -> str:  # type: ignore[override]
        name = "parametric-bootstrap" if self.scheme.is_parametric else "bootstrap"
        return name if self.kind == "percentile" else f"{self.kind}-{name}"

    def cannot(self, estimate: Estimate, quantity: Quantity) -> str | None:
        if reason := unless_a_point(estimate):
            return reason
        if self.kind != "percentile":
            if plain_family(estimate.kernel) is None:
                return "it is written for stationary families with one shape, and no prior"
            if reason := unless_standard_errors(estimate):
                return reason
        if not estimate.definition.independent:
            return "it draws values one by one, but these depend on each other"
        return unless_exact(estimate) if self.scheme.is_parametric else None

    def run(self, estimate: Estimate, quantity: Quantity, level: float, key: Array) -> Limits:
        return run_together([self], estimate, quantity, level, key)[0]

    def shares_refits_with(self, other: IntervalMethod) -> bool:
        """Whether another method would refit the very same resamples."""
        if not isinstance(other, Bootstrap) or "studentised" in (self.kind, other.kind):
            return False
        return Frozen(self.scheme) == Frozen(other.scheme) and self.resamples == other.resamples


def run_together(
    methods: list[Bootstrap], estimate: Estimate, quantity: Quantity, level: float, key: Array
) -> list[Limits]:
    """`Bootstrap.run`, for methods that share their refits."""
    first = methods[0]
    require_resamples(first.resamples, level)
    with working_precision(estimate, key) as precision:
        estimate = precision.adopt(estimate)
        estimate = estimate.with_sample(trim(estimate.sample))
        randomness = Randomness.draw(jax.random.split(key)[0], first.resamples, estimate.sample)
        # The two plain kinds are always found together, so that they share a compilation too.
        kinds = _KINDS[2:] if first.kind == "studentised" else _KINDS[: 2 - estimate.varies]
        # The random numbers stay on the device, where they are still being drawn.
        results = estimate.map_with(
            *precision.adopt((estimate.kernel, estimate.estimator)),
            _limits,
            first._replace(kind=kinds[0]),
            *precision.adopt((quantity, level)),
            randomness,
            static=(kinds,),
            elements=first.resamples * estimate.work,
        )
    return [results[kinds.index(method.kind)] for method in methods]


def _evaluate(
    estimate: Estimate, quantity: Quantity, vectors: Float[Array, "resamples p"]
) -> tuple[Float[Array, "resamples ..."], Bool[Array, " resamples"]]:
    """The quantity at each refit, and which have failed."""
    impossible = jax.vmap(lambda x: has_impossible_scale(estimate.kernel, estimate.layout, x))
    failed = jnp.isnan(vectors).any(1) | impossible(vectors)
    safe = jnp.where(failed[:, None], estimate.vector[None], vectors)
    return WeightedDraws(safe).evaluate(quantity, estimate), failed


def _limits(
    kinds: tuple[str, ...],
    estimate: Estimate,
    method: Bootstrap,
    quantity: Quantity,
    level: Scalar,
    randomness: Randomness,
) -> tuple[Limits, ...]:
    if method.kind == "studentised":
        return (_studentised(estimate, method, quantity, level, randomness),)
    vectors = refitted_vectors(estimate, method.scheme, randomness)
    centred = vectors + (estimate.vector - jnp.nanmean(vectors, axis=0))[None]
    results = []
    for kind in kinds:
        values, failed = _evaluate(estimate, quantity, centred if kind == "adjusted" else vectors)
        ends, failures = ranked_quantiles(
            values, tail_probabilities(level), quantity.is_level, failed
        )
        results.append(from_percentiles(ends, failures))
    return tuple(results)


def _studentised(
    estimate: Estimate, method: Bootstrap, quantity: Quantity, level: Scalar, randomness: Randomness
) -> Limits:
    def errors_of(fitted: Estimate, quantity: Quantity) -> Array:
        return standard_errors(fitted, quantity, method.information)

    def refit_with_errors(random: Randomness) -> tuple[Array, Array]:
        fitted = refit_to_resample(estimate, method.scheme, random)
        return fitted.vector, unless_missing(errors_of, fitted, quantity)

    elements = max(estimate.work, estimate.estimator.covariance_work)
    vectors, errors = replicate(refit_with_errors, randomness, elements=elements)
    values, failed = _evaluate(estimate, quantity, vectors)
    centre = value_of(estimate, quantity)
    usable = (errors > 0) & ~failed.reshape(-1, *[1] * centre.ndim)
    pivots = (values - centre[None]) / jnp.where(usable, errors, 1)
    (low, high), failures = tail_quantiles(jnp.where(usable, pivots, jnp.nan), level)
    error = errors_of(estimate, quantity)
    lower = centre - high * error
    status = status_where(jnp.isnan(lower), Status.NO_VARIANCE, Status.OK)
    return Limits(lower, centre - low * error, status, failures)
