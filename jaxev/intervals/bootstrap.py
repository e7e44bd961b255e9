"""Percentile, adjusted, studentised and inverted bootstraps."""

from dataclasses import dataclass
from functools import partial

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
    limits_from_percentiles,
    reason_unless_exact_values,
    reason_unless_point_estimate,
    reason_unless_standard_errors,
    require_resamples,
)
from jaxev.intervals.delta import standard_errors
from jaxev.intervals.inverted import inverted_vectors, matches_statistics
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
_KINDS = ("percentile", "adjusted", "studentised", "inverted")
# The kinds that are taken from one set of plain refits.
_KINDS_OF_REFITS = ("percentile", "adjusted")


@dataclass(frozen=True, repr=False, init=False)
class Bootstrap(IntervalMethod):
    """Limits from resamples, each refitted by the estimate's own method.

    With B resamples, the limit at probability p is the (B + 1) p order statistic. A resample with no
    estimate is counted in `failures`, and with over half failing there is no interval. See Caires
    (2007), and for the studentised kind Jonathan and Ewans (2007).

    Args:
        scheme: "values", drawn with replacement, each with its covariates; or "model", for values
            that are simulated from the fit.
        kind: "percentile"; "adjusted", which first moves the refitted parameters so that their mean
            is the estimate; "studentised", which takes percentiles of (refit - estimate) / the
            refit's standard error; or "inverted", which solves for the parameters at which each
            simulated sample has the observed statistics, and takes percentiles at those. That kind
            needs the scheme "model", and is the default for PWM, moments and least squares.
        resamples: Their number, which must be at least 2 / (1 - level).
        information: For the standard errors of the studentised kind, as for `Delta`.

    Raises:
        ValueError: For an unknown scheme, kind or information, a bad number of resamples, or the
            inverted kind with values that are not simulated.

    Example:
        >>> Bootstrap("model", "adjusted", resamples=500).name
        'adjusted-parametric-bootstrap'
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
        if kind == "inverted" and not isinstance(scheme, Simulation):
            raise ValueError('the inverted bootstrap simulates, so it needs the scheme "model"')
        require_choice("information", information, INFORMATION_KINDS)
        require_count("resamples", resamples, 1, MOST_REPEATS)
        vars(self).update(
            scheme=scheme, kind=kind, resamples=int(resamples), information=information
        )

    @property
    def name(self) -> str:  # type: ignore[override]
        """The name by which `jaxev.interval` knows this scheme and kind."""
        name = "parametric-bootstrap" if self.scheme.is_parametric else "bootstrap"
        if self.kind == "percentile":
            return name
        return f"{self.kind}-{name}"

    @property
    def holds_estimate(self) -> bool:  # type: ignore[override]
        """Whether limits are widened to hold the estimate, which the inverted kind does not use."""
        return self.kind == "inverted"

    def cannot(self, estimate: Estimate, quantity: Quantity) -> str | None:
        """Refuse a posterior, dependent values, and a model that does not suit the scheme or kind."""
        if reason := reason_unless_point_estimate(estimate):
            return reason
        if self.kind == "inverted":
            if not matches_statistics(estimate):
                return "it is written for PWM, moments and least squares"
        elif self.kind != "percentile":
            if plain_family(estimate.kernel) is None:
                return "it is written for stationary families with one shape, and no prior"
            if reason := reason_unless_standard_errors(estimate):
                return reason
        if not estimate.definition.independent:
            return "it draws values one by one, but these depend on each other"
        if self.scheme.is_parametric:
            return reason_unless_exact_values(estimate)
        return None

    def run(self, estimate: Estimate, quantity: Quantity, level: float, key: Array) -> Limits:
        """Return a batch's limits. A sample gets the same resamples alone as in any batch."""
        return run_together([self], estimate, quantity, level, key)[0]

    def shares_refits_with(self, other: IntervalMethod) -> bool:
        """Whether another method would refit the very same resamples."""
        if not isinstance(other, Bootstrap):
            return False
        if self.kind not in _KINDS_OF_REFITS or other.kind not in _KINDS_OF_REFITS:
            return False
        return Frozen(self.scheme) == Frozen(other.scheme) and self.resamples == other.resamples


def run_together(
    methods: list[Bootstrap], estimate: Estimate, quantity: Quantity, level: float, key: Array
) -> list[Limits]:
    """Return `Bootstrap.run` for each of some methods that share their refits."""
    first = methods[0]
    require_resamples(first.resamples, level)
    kinds = _kinds_computed_with(first.kind, estimate)
    with working_precision(estimate, key) as precision:
        estimate = precision.adopt(estimate)
        estimate = estimate.with_sample(trim(estimate.sample))
        # The random numbers are not adopted: they stay on the device, where they are being drawn.
        randomness = Randomness.draw(jax.random.split(key)[0], first.resamples, estimate.sample)
        kernel, estimator = precision.adopt((estimate.kernel, estimate.estimator))
        quantity, level = precision.adopt((quantity, level))
        results = estimate.map_with(
            kernel,
            estimator,
            _limits_of_each_kind,
            first._replace(kind=kinds[0]),
            quantity,
            level,
            randomness,
            static=(kinds,),
            elements=first.resamples * estimate.work,
        )
    return [results[kinds.index(method.kind)] for method in methods]


def _kinds_computed_with(kind: str, estimate: Estimate) -> tuple[str, ...]:
    """Return the kinds that are found together with this one, so that they share a compilation."""
    if kind not in _KINDS_OF_REFITS:
        return (kind,)
    if estimate.varies:
        return ("percentile",)
    return _KINDS_OF_REFITS


def _evaluate_refits(
    estimate: Estimate, quantity: Quantity, vectors: Float[Array, "resamples p"]
) -> tuple[Float[Array, "resamples ..."], Bool[Array, " resamples"]]:
    """Return the quantity at each refit, and which refits have failed."""
    is_impossible = partial(has_impossible_scale, estimate.kernel, estimate.layout)
    failed = jnp.isnan(vectors).any(1) | jax.vmap(is_impossible)(vectors)
    safe_vectors = jnp.where(failed[:, None], estimate.vector[None], vectors)
    return WeightedDraws(safe_vectors).evaluate(quantity, estimate), failed


def _limits_of_each_kind(
    kinds: tuple[str, ...],
    estimate: Estimate,
    method: Bootstrap,
    quantity: Quantity,
    level: Scalar,
    randomness: Randomness,
) -> tuple[Limits, ...]:
    """Return one sample's limits of each kind, from one set of refits."""
    if method.kind == "studentised":
        return (_studentised_limits(estimate, method, quantity, level, randomness),)
    if method.kind == "inverted":
        vectors = {"inverted": inverted_vectors(estimate, randomness)}
    else:
        refits = refitted_vectors(estimate, method.scheme, randomness)
        correction = estimate.vector - jnp.nanmean(refits, axis=0)
        vectors = {"percentile": refits, "adjusted": refits + correction[None]}
    results = []
    for kind in kinds:
        values, failed = _evaluate_refits(estimate, quantity, vectors[kind])
        percentiles, failures = ranked_quantiles(
            values, tail_probabilities(level), quantity.is_level, failed
        )
        results.append(limits_from_percentiles(percentiles, failures))
    return tuple(results)


def _studentised_limits(
    estimate: Estimate, method: Bootstrap, quantity: Quantity, level: Scalar, randomness: Randomness
) -> Limits:
    """Return one sample's bootstrap-t limits."""
    errors_of = partial(standard_errors, information=method.information)

    def refit_with_errors(resample: Randomness) -> tuple[Array, Array]:
        refit = refit_to_resample(estimate, method.scheme, resample)
        return refit.vector, unless_missing(errors_of, refit, quantity)

    elements = max(estimate.work, estimate.estimator.covariance_work)
    vectors, errors = replicate(refit_with_errors, randomness, elements=elements)
    values, failed = _evaluate_refits(estimate, quantity, vectors)
    centre = value_of(estimate, quantity)
    is_usable = (errors > 0) & ~failed.reshape((-1,) + (1,) * centre.ndim)
    pivots = (values - centre[None]) / jnp.where(is_usable, errors, 1)
    (low_pivot, high_pivot), failures = tail_quantiles(jnp.where(is_usable, pivots, jnp.nan), level)

    error = errors_of(estimate, quantity)
    lower = centre - high_pivot * error
    upper = centre - low_pivot * error
    status = status_where(jnp.isnan(lower), Status.NO_VARIANCE, Status.OK)
    return Limits(lower, upper, status, failures)
