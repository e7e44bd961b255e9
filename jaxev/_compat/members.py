"""Members that the released classes of estimate had, which the engine itself no longer uses.

`Estimate` inherits them, so whatever they need of the layers above it is imported when called.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxev.estimates.quantities import checked_periods
from jaxev.numerics.batching import append_axes
from jaxev.numerics.types import Numeric, PyTree

Kind = TypeVar("Kind", bound=type)


class Optimum(NamedTuple):
    """A general search's maximum. `precisions` leave `degrees` effective parameters."""

    theta: Numeric
    covariance: Numeric
    precisions: Numeric
    loglik: Numeric
    degrees: Numeric
    status: Numeric


def needing_no_arguments(kind: Kind) -> Kind:
    """Let a dataclass be called with none, as `Estimate` could be while it had no fields."""
    initialise = vars(kind)["__init__"]
    required = initialise.__code__.co_argcount - 1 - len(initialise.__defaults__)
    initialise.__defaults__ = (None,) * required + initialise.__defaults__
    return kind


class ReleasedMembers:
    @property
    def intervals(self: Any) -> str:
        """Which released class it would have been: "tuned", "credible" or "general"."""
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
    def optimum(self: Any) -> Optimum:
        if self.curvature is None:
            raise AttributeError(f"a {self.model} estimate by {self.method} has no optimum")
        covariance, precisions, degrees, status = self.curvature
        return Optimum(self.vector, covariance, precisions, self.loglik, degrees, status)

    @property
    def density(self: Any) -> Any:
        if self.intervals != "credible":
            raise AttributeError(f"a {self.model} estimate by {self.method} has no density")
        return self.kernel.density(self.sample)

    @property
    def medians(self: Any) -> Any:
        """Of a Box-Cox posterior: the same as `point`."""
        if self.model != "boxcox-pp":
            raise AttributeError(f"a {self.model} estimate has no medians; use its median()")
        return self.point

    @property
    def profile(self: Any) -> Any:
        """Of a Box-Cox posterior: the transformed scale's shape and likelihood along `lam`."""
        return self.sample.context.profile

    @property
    def lam_range(self: Any) -> tuple[float, float]:
        return self.definition.lam_range

    def credible_limits(
        self: Any, periods: Numeric, parameter: str | None, method: str, level: float
    ) -> tuple[Numeric, Numeric]:
        """The lower and upper limits of `jaxev.interval`."""
        from jaxev.intervals.dispatch import interval

        limits = interval(self, None if parameter else periods, method, level, parameter=parameter)
        return limits.lower, limits.upper

    def checked(self: Any, periods: Numeric) -> Numeric:
        """The periods as an array, or an error if they cannot be periods of this model."""
        return checked_periods(self.definition, self.sample, periods, strict=False)

    def places(self: Any, cases: Sequence[tuple[Any, Any]]) -> PyTree:
        """For pairs of `at` and a sector, what the kernel takes as `at`, along a leading axis."""
        each = [(self.definition.place(*case), np.zeros(())) for case in cases]
        return jax.tree.map(lambda *x: np.stack(x), *each)

    def ask(
        self: Any,
        question: Callable[..., PyTree],
        over: Numeric,
        places: PyTree,
        *static: Any,
        rows: tuple = (),
        shared: tuple = (),
        elements: int = 1,
    ) -> PyTree:
        """Map `question(layout, *static, sample, optimum, *rows, kernel, over, places, *shared)`."""
        return self.map_samples(
            _ask_one,
            (np.ravel(over).astype(float), places, *shared),
            static=(question, static),
            rows=(rows,),
            elements=elements * self.work,
        )


def _ask_one(question: Any, static: tuple, estimate: Any, rows: tuple, shared: tuple) -> PyTree:
    own = estimate.sample, estimate.optimum, *rows, estimate.kernel
    return question(estimate.layout, *static, *own, *shared)
