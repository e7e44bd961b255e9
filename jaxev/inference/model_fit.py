"""The estimate of any model: a point, and for a sampler its draws."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import Distribution, Family
from jaxev.extremes.sample import Sample, has_estimate
from jaxev.inference.estimate import Estimate
from jaxev.inference.export import to_arviz
from jaxev.inference.general import Draws, Optimum
from jaxev.inference.samplers.diagnostics import Diagnostics
from jaxev.models.base import Layout, Model
from jaxev.models.process import Process
from jaxev.models.stationary import Stationary
from jaxev.numerics.batching import batch_map, take_samples
from jaxev.numerics.checks import require
from jaxev.numerics.derivatives import without_derivative
from jaxev.numerics.display import batch_table
from jaxev.numerics.precision import as_numbers, is_traced, working_precision
from jaxev.numerics.roots import solve_decreasing
from jaxev.numerics.sharding import elementwise_on_devices, on_devices
from jaxev.numerics.status import Status, describe_batch
from jaxev.numerics.types import Numeric, PyTree, Scalar, static_field

At = Mapping[str, Any] | None
_MOST_DRAWS = 1000


def each_level(
    layout: Layout, model: Model, data: Sample, theta: Array, periods: Array, places: PyTree
) -> Float[Array, "places periods"]:
    def at_one(place: PyTree) -> Array:
        return jax.vmap(
            lambda period: model.return_level(layout.split(theta), data, period, place)
        )(periods)

    return jax.lax.map(lambda both: at_one(both[0]), places)


def thinned(draws: Float[Array, "chains draws p"]) -> Float[Array, "kept p"]:
    flat = draws.reshape(-1, draws.shape[-1])
    return flat[:: -(-len(flat) // _MOST_DRAWS)]


def _levels(
    layout: Layout, data: Sample, top: Optimum, model: Model, periods: Array, places: PyTree
) -> Array:
    return each_level(layout, model, data, top.theta, periods, places)


def _rates(
    layout: Layout, data: Sample, top: Optimum, model: Model, x: Array, places: PyTree
) -> Array:
    place = jax.tree.map(lambda leaf: leaf[0], places[0])
    return jax.vmap(lambda at: model.exceedance_rate(layout.split(top.theta), data, at, place))(x)[
        None
    ]


def _predictive(
    layout: Layout,
    data: Sample,
    top: Optimum,
    draws: Array,
    model: Model,
    periods: Array,
    places: PyTree,
) -> Array:
    periods, places = without_derivative("This model's predictive level", (periods, places))
    place, params = jax.tree.map(lambda leaf: leaf[0], places[0]), layout.split(thinned(draws))

    def level(period: Scalar) -> Scalar:
        def excess(x: Scalar) -> Scalar:
            return jnp.log(
                period
                * jax.vmap(lambda one: model.exceedance_rate(one, data, x, place))(params).mean()
            )

        return solve_decreasing(
            excess,
            model.return_level(layout.split(top.theta), data, period, place),
            jnp.nanstd(data.values),
        )

    return jax.vmap(level)(periods)[None]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class ModelFit(Estimate):
    """Estimates of a `Model` for a batch of samples: an immutable pytree, with NaN where there is none.

    Where a method takes `at`, it fixes covariates, such as {"year": 2050}. For a regression it may be a
    path, such as {"year": range(2025, 2075)}, over whose years the hazard is averaged.

    Attributes:
        definition: the model as it was given; `kernel` is what was compiled for it.
        posterior: a sampler's draws, or None.
    """

    optimum: Optimum
    status: Numeric
    sample: Sample
    kernel: Model
    posterior: Draws | None
    definition: Model = static_field()
    layout: Layout = static_field()
    method: str = static_field()
    minima: bool = static_field(default=False)

    intervals = "general"

    @property
    def is_posterior(self) -> bool:  # type: ignore[override]
        return self.posterior is not None

    @property
    def point(self) -> "ModelFit":
        return dataclasses.replace(self, posterior=None, status=self.optimum.status, method="mle")

    @property
    def model(self) -> str:
        return self.definition.name

    @property
    def family(self) -> Family | None:
        return getattr(self.definition, "family", None)

    @property
    def prior(self) -> dict[str, Any]:
        return dict(self.kernel.prior) if isinstance(self.kernel, Stationary | Process) else {}

    @property
    def uses_threshold(self) -> bool:
        return self.definition.uses_threshold

    @property
    def varies(self) -> bool:
        return self.sample.covariates is not None

    @property
    def lines(self) -> tuple[str, ...]:
        return tuple(getattr(self.definition, "lines", self.definition.covariates))

    @property
    def sign(self) -> int:
        return -1 if self.minima else 1

    @property
    @elementwise_on_devices
    def params(self) -> dict[str, Numeric]:
        """By name. For a regression, the intercepts and slopes, such as "loc: year"."""
        return self.definition.summary(
            self.layout.split(self.optimum.theta), self.sample, self.sign
        )

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The estimated parameters, in the order of `covariance`."""
        return tuple(name for name, _ in self.layout.shapes)

    @property
    @elementwise_on_devices
    def distribution(self) -> Distribution:
        """For a stationary family."""
        definition: Any = self.definition
        return definition.distribution(self.layout.split(self.optimum.theta), self.sample)

    @property
    def loglik(self) -> Numeric:
        return self.optimum.loglik

    @property
    @elementwise_on_devices
    def degrees(self) -> Numeric:
        """The number of parameters, or with smooth terms the effective one. A plain rate is not counted."""
        return self.optimum.degrees - (self.uses_threshold and self.sample.context is not None)

    @property
    @elementwise_on_devices
    def aic(self) -> Numeric:
        return 2 * self.degrees - 2 * self.loglik

    @property
    @elementwise_on_devices
    def n(self) -> Numeric:
        return self.sample.n.astype(np.int32)

    @property
    @elementwise_on_devices
    def threshold(self) -> Numeric:
        return self.sign * self.sample.threshold

    @property
    def years(self) -> Numeric:
        return self.sample.years

    @property
    @elementwise_on_devices
    def ok(self) -> Numeric:
        return self.status == int(Status.OK)

    @property
    def diagnostics(self) -> Diagnostics | None:
        return None if self.posterior is None else self.posterior.diagnostics

    @property
    def chains(self) -> dict[str, Numeric]:
        """Every kept draw of each parameter, with shape (..., chains, draws)."""
        if self.posterior is None:
            raise ValueError(f"a fit by {self.method} has no draws; use a sampler such as nuts")
        sample = self.sample._replace(
            n=self.posterior.theta[..., 0],
            threshold=self.sample.threshold[..., None, None],
        )
        found = self.definition.summary(self.layout.split(self.posterior.theta), sample, self.sign)
        fixed = {"loc", "xi"} - set(self.parameter_names)
        return {name: x for name, x in found.items() if name not in fixed}

    def __getattr__(self, name: str) -> Numeric:
        if (
            "layout" in vars(self)
            and name in ("loc", *self.parameter_names)
            and name in self.params
        ):
            return self.params[name]
        raise AttributeError(name)

    def covariance(self) -> Numeric:
        """The inverse of the observed information, for the upper tail."""
        return self.optimum.covariance

    def places(self, cases: Sequence[tuple[At, Any]]) -> PyTree:
        """For pairs of `at` and a sector, what the kernel takes as `at`, along a leading axis."""
        each = [(self.definition.place(*case), np.zeros(())) for case in cases]
        return jax.tree.map(lambda *x: np.stack(x), *each)

    def ask(
        self,
        question: Callable[..., PyTree],
        over: Numeric,
        places: PyTree,
        *static: Any,
        rows: tuple = (),
        shared: tuple = (),
        elements: int = 1,
    ) -> PyTree:
        """Map `question(layout, *static, sample, optimum, *rows, kernel, over, places, *shared)`."""
        with working_precision(self.optimum, over) as precision:
            given = precision.adopt(
                (
                    (self.sample, self.optimum, *rows),
                    (self.kernel, precision.cast(over).ravel(), places, *shared),
                )
            )
            found = batch_map(
                question,
                given[0],
                np.shape(self.status),
                static=(self.layout, *static),
                shared=given[1],
                where=has_estimate(self.optimum.status),
                elements=elements * self.sample.values.shape[-1] * self.layout.size,
            )
            return precision.deliver(found)

    def _at_one_place(
        self, question: Callable[..., Array], over: Numeric, at: At, *rows: Any
    ) -> Numeric:
        found = self.ask(
            question, over, self.places([(at, None)]), rows=rows, elements=100 if rows else 1
        )
        return found.reshape(np.shape(self.status) + np.shape(over))[()]

    def checked(self, periods: Numeric) -> Numeric:
        periods, least = as_numbers(periods, "periods"), 0 if self.uses_threshold else 1
        require(
            periods, lambda T: np.isfinite(T) & (least < T), f"a period must be over {least} years"
        )
        if (
            self.uses_threshold
            and not is_traced(self.sample)
            and np.isnan(self.years).all()
            and np.any(self.n)
        ):
            raise ValueError("this needs the rate of peaks: pass years= with the values")
        return periods

    @on_devices
    def return_level(self, periods: Numeric, at: At = None) -> Numeric:
        """At the point estimate, with shape (..., *periods.shape)."""
        return self.sign * self._at_one_place(_levels, self.checked(periods), at)

    @on_devices
    def predictive_return_level(self, periods: Numeric, at: At = None) -> Numeric:
        """The level passed once in each period on average, over both chance and the parameters."""
        if self.posterior is None:
            raise ValueError("a predictive level needs a posterior; use jaxev.posterior")
        return self.sign * self._at_one_place(
            _predictive, self.checked(periods), at, self.posterior.theta
        )

    @on_devices
    def exceedance_rate(self, levels: Numeric, at: At = None) -> Numeric:
        """The mean number of extremes a year beyond each level."""
        return self._at_one_place(_rates, self.sign * as_numbers(levels, "levels"), at)

    def exceedance_probability(self, level: Numeric, years: Numeric, at: At = None) -> Numeric:
        """The chance that `level` is passed at least once in a design life of `years`."""
        rate = self.exceedance_rate(level, at)
        xp = jnp if isinstance(rate, jax.Array) else np
        return -xp.expm1(years * (-rate if self.uses_threshold else xp.log1p(-rate)))

    def design_levels(self, periods: Numeric, at: At = None) -> Numeric:
        return (self.predictive_return_level if self.is_posterior else self.return_level)(
            periods, at
        )

    def extreme_quantile(self, p: Numeric) -> Numeric:
        """Of one extreme, for the upper tail of a model that does not vary; and so is `extreme_cdf`."""
        return self.sign * self.return_level(
            1 / ((1 - p) * (self.sample.rate if self.uses_threshold else 1))
        )

    def extreme_cdf(self, x: Numeric) -> Numeric:
        return 1 - self.exceedance_rate(self.sign * x) / (
            self.sample.rate if self.uses_threshold else 1
        )

    def named_arrays(self) -> dict[str, tuple[tuple[str, ...], Numeric]]:
        draws = self.chains if self.is_posterior else {}
        return super().named_arrays() | {
            f"{name} draws": (("chain", "draw"), x) for name, x in draws.items()
        }

    def to_arviz(self) -> Any:
        return to_arviz(self.chains, {})

    def describe(self) -> str:
        if self.posterior is None:
            return f"{float(self.degrees):.3g} degrees of freedom, AIC {float(self.aic):.2f}"
        return f"{self.posterior.theta.shape[-3]} chains: {self.posterior.diagnostics.describe()}"

    def __getitem__(self, index: Any) -> "ModelFit":
        """One sample of a batch, or some of them."""
        own = take_samples(
            (self.optimum, self.status, self.sample, self.posterior), index, np.ndim(self.status)
        )
        return dataclasses.replace(
            self, optimum=own[0], status=own[1], sample=own[2], posterior=own[3]
        )

    def _repr_html_(self) -> str | None:
        if is_traced(self.optimum):
            return None
        return batch_table(
            repr(self).splitlines()[0],
            {"n": self.n} | self.params | {"loglik": self.loglik},
            self.status,
        )

    def __repr__(self) -> str:
        title = f"{self.model} by {self.method}" + (" to minima" if self.minima else "")
        if is_traced(self.optimum) or np.ndim(self.status):
            return f"{title}: {describe_batch(self.status)}"
        rows = {"n": self.n} | self.params | {"loglik": self.loglik}
        lines = [f"  {name:<12}{float(x):.6g}" for name, x in rows.items()]
        return "\n".join([f"{title}: {Status(int(self.status)).label}", *lines])
