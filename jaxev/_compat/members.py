"""Members that the released classes of estimate had, which the engine itself no longer uses.

`Estimate` inherits them, so whatever they need of the layers above it is imported when called.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxev.estimates.quantities import checked_periods
from jaxev.numerics.batching import append_axes
from jaxev.numerics.types import Numeric, PyTree

if TYPE_CHECKING:
    from jaxev.estimates.estimate import Estimate
    from jaxev.models.base import At
    from jaxev.models.boxcox import ShapeProfile
    from jaxev.models.density import Density
    from jaxev.models.sectors import Sector

_Class = TypeVar("_Class", bound=type)


class SearchOptimum(NamedTuple):
    """The maximum that the general search found, as `estimate.optimum` gives it.

    Attributes:
        theta: The vector of parameters.
        covariance: The inverse of minus the Hessian.
        precisions: Those of the roughness penalty on each parameter.
        loglik: The log-likelihood.
        degrees: The effective number of parameters.
        status: That of the search.
    """

    theta: Numeric
    covariance: Numeric
    precisions: Numeric
    loglik: Numeric
    degrees: Numeric
    status: Numeric


def needing_no_arguments(cls: _Class) -> _Class:
    """Give a dataclass's required fields the default None, since `Estimate()` was a valid call."""
    initialise = vars(cls)["__init__"]
    parameter_count = initialise.__code__.co_argcount - 1  # less `self`
    required_count = parameter_count - len(initialise.__defaults__)
    initialise.__defaults__ = (None,) * required_count + initialise.__defaults__
    return cls


class ReleasedMembers:
    """A base of `Estimate`. Each `self` is an `Estimate`, which cannot be imported here."""

    @property
    def intervals(self: Any) -> str:
        """The kind of its intervals: "tuned" for a `Fit`, "credible", or "general" for a `ModelFit`."""
        if self.curvature is not None or self.varies or self.family is None:
            return "general"
        return "credible" if self.is_posterior else "tuned"

    @property
    def theta(self: Any) -> Numeric:
        """A stationary family's (loc, scale, shape) along a last axis, for the upper tail.

        For a posterior by a sampler they are the chains, with shape (..., chains, draws, 3).
        """
        if self.intervals != "credible" or self.diagnostics is None:
            return super().theta  # type: ignore[misc]
        vectors = self.posterior.chains
        sample = append_axes(self.sample, np.shape(self.status), vectors.shape[-3:-1])
        return self.kernel.theta(self.layout.split(vectors), sample)

    @property
    def sampler(self: Any) -> str:
        """Of a posterior by a sampler: the same as `method`."""
        if self.diagnostics is None:
            raise AttributeError(f"a {self.model} estimate by {self.method} has no sampler")
        return self.method

    @property
    def optimum(self: Any) -> SearchOptimum:
        """Of an estimate by the general search: its maximum, and the curvature there."""
        if self.curvature is None:
            raise AttributeError(f"a {self.model} estimate by {self.method} has no optimum")
        return SearchOptimum(
            theta=self.vector,
            covariance=self.curvature.covariance,
            precisions=self.curvature.precisions,
            loglik=self.loglik,
            degrees=self.curvature.degrees,
            status=self.curvature.status,
        )

    @property
    def density(self: Any) -> "Density":
        """Of a stationary family's posterior: its prior and likelihood, bound to the sample."""
        if self.intervals != "credible":
            raise AttributeError(f"a {self.model} estimate by {self.method} has no density")
        return self.kernel.density(self.sample)

    @property
    def medians(self: Any) -> "Estimate":
        """Of a Box-Cox posterior: the same as `point`."""
        if self.model != "boxcox-pp":
            raise AttributeError(f"a {self.model} estimate has no medians; use its median()")
        return self.point

    @property
    def profile(self: Any) -> "ShapeProfile":
        """Of a Box-Cox posterior: the transformed scale's shape and likelihood along `lam`."""
        return self.sample.context.profile

    @property
    def lam_range(self: Any) -> tuple[float, float]:
        """Of a Box-Cox posterior: the bounds of the prior on the exponent `lam`."""
        return self.definition.lam_range

    def credible_limits(
        self: Any, periods: Numeric, parameter: str | None, method: str, level: float
    ) -> tuple[Numeric, Numeric]:
        """Return the lower and upper limits of `jaxev.interval`.

        Args:
            periods: Return periods in years. They are ignored if there is a `parameter`.
            parameter: The name of a parameter, or None for return levels.
            method: The name of the interval.
            level: The probability that the interval covers.
        """
        from jaxev.intervals.dispatch import interval

        if parameter:
            periods = None
        limits = interval(self, periods, method, level, parameter=parameter)
        return limits.lower, limits.upper

    def checked(self: Any, periods: Numeric) -> Numeric:
        """Return the periods as an array.

        Raises:
            ValueError: If they cannot be return periods of this model.
        """
        return checked_periods(self.definition, self.sample, periods, strict=False)

    def places(self: Any, cases: Sequence[tuple["At", "Sector"]]) -> PyTree:
        """Convert pairs of `at` and a sector to the `places` of `ask`, along a leading axis."""
        # The scalar gives the stack its axis even for a model whose places are empty.
        places = [(self.definition.place(*case), np.zeros(())) for case in cases]
        return jax.tree.map(lambda *leaves: np.stack(leaves), *places)

    def ask(
        self: Any,
        question: Callable[..., PyTree],
        over: Numeric,
        places: PyTree,
        *static: Hashable,
        rows: tuple = (),
        shared: tuple = (),
        elements: int = 1,
    ) -> PyTree:
        """Apply a JAX function to each sample. `map_samples` is the present way to do so.

        Args:
            question: Called as
                `question(layout, *static, sample, optimum, *rows, kernel, over, places, *shared)`.
            over: Numbers such as periods or levels, which are flattened.
            places: The result of `places`.
            static: Settings for which the function is compiled.
            rows: Pytrees whose arrays lead with the batch's axes.
            shared: Pytrees that are the same for every sample.
            elements: The function's working memory, in multiples of a likelihood's.

        Returns:
            The function's results, which lead with the batch's axes.
        """
        return self.map_samples(
            _ask_one_sample,
            (np.ravel(over).astype(float), places, *shared),
            static=(question, static),
            rows=(rows,),
            elements=elements * self.work,
        )


def _ask_one_sample(
    question: Callable[..., PyTree], static: tuple, estimate: "Estimate", rows: tuple, shared: tuple
) -> PyTree:
    return question(
        estimate.layout, *static, estimate.sample, estimate.optimum, *rows, estimate.kernel, *shared
    )
