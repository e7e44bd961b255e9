"""What a model must say, for every method, interval, check and grid to work with it."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import Distribution, Family
from jaxev.extremes.sample import Sample
from jaxev.models.layout import Layout, named_leaves
from jaxev.models.sectors import Cells
from jaxev.numerics.checks import require_choice
from jaxev.numerics.configured import Configured
from jaxev.numerics.newton import Quadratic
from jaxev.numerics.precision import namespace
from jaxev.numerics.roots import differentiable_root
from jaxev.numerics.types import Numeric, PyTree, Scalar

# Usually a dictionary of arrays, but any pytree of them will do.
Params = PyTree
# Values at which to fix covariates, such as {"year": 2050}.
At = Mapping[str, Any] | None


class Model(Configured):
    """A model of extremes. Subclass it, and give `start`, `log_likelihood` and `exceedance_rate`.

    Each is a pure JAX function of one sample's upper tail. `params` is any pytree of arrays,
    `data` is a `jaxev.Sample`, and `at` is a dictionary with a value for each covariate.

    An instance is a pytree. Its text, whole numbers and tuples are compiled in, and its arrays are
    data. So are its floats, unless its Python code branches on them.

    Attributes:
        uses_threshold: a model of peaks, as against one of yearly maxima.
        ranges: the least and the most of each parameter that has bounds. In a nested pytree a
            parameter is named by its path, such as "tail.xi".
        covariates: the names of the covariates that it needs.
        independent: whether its values are, so that a bootstrap may draw them one by one.
    """

    name: str = "model"
    uses_threshold: bool = False
    ranges: Mapping[str, tuple[float, float]] = MappingProxyType({})
    covariates: tuple[str, ...] = ()
    independent: bool = True
    # For each roughness, the rate of an exponential prior on its inverse square root.
    shrinkage: tuple[float, ...] = ()

    def start(self, data: Sample) -> Params:
        """Return parameters under which every value is possible. They fix the pytree's form."""
        raise NotImplementedError

    def log_likelihood(self, params: Params, data: Sample) -> Scalar:
        """Usually `data.total(log_density(data.filled))`; -inf where a value is impossible."""
        raise NotImplementedError

    def exceedance_rate(self, params: Params, data: Sample, x: Scalar, at: PyTree) -> Scalar:
        """Return the mean number of extremes a year over x. The T-year level makes it 1 / T.

        With F the distribution of one extreme, that is `data.rate * (1 - F(x))` for peaks. A year
        has just one maximum, so for yearly maxima it is `1 - F(x)`, and not `-log F(x)`. A fit
        checks it against `log_likelihood`.
        """
        raise NotImplementedError

    # What a model may add.

    def log_prior(self, params: Params) -> Scalar | float:
        """Return the log prior density. ML maximises its sum with the log-likelihood.

        For a sampler it multiplies a flat prior, which is flat in the log of any parameter that
        has only a lower bound.
        """
        return 0.0

    def log_posterior(self, params: Params, data: Sample) -> Scalar:
        """Return the log density, up to a constant, whose contours bound the credible regions."""
        return self.log_likelihood(params, data) + self.log_prior(params)

    def simulate(self, params: Params, data: Sample, key: Array) -> Sample:
        """Return a sample like `data`. By default each value inverts `exceedance_rate`."""
        chances = jax.random.uniform(key, data.values.shape, data.values.dtype, 1e-7, 1 - 1e-6)
        periods = 1 / (chances * self._extremes_a_year(data))
        values = jax.vmap(self.return_level, (None, None, 0, 0))(
            params, data, periods, data.covariates or {}
        )
        return data._replace(values=jnp.where(data.present, values, jnp.nan))

    def return_level(self, params: Params, data: Sample, period: Scalar, at: PyTree) -> Scalar:
        """By default the root of `exceedance_rate`, or NaN where the period is too short."""

        def log_events_in_period(given: tuple, x: Scalar) -> Scalar:
            model, params, data, period, at = given
            return jnp.log(period * model.exceedance_rate(params, data, x, at))

        level = differentiable_root(
            log_events_in_period,
            (self, params, data, period, at),
            jnp.nanmean(data.values),
            jnp.nanstd(data.values),
        )
        return jnp.where(period * self._extremes_a_year(data) > 1, level, jnp.nan)

    def residuals(self, params: Params, data: Sample) -> Float[Array, " width"]:
        """Return -log(1 - F) for each value, which is a unit exponential if the model is right."""
        # The rate cancels, so a record of unknown length may have any.
        data = data._replace(years=data.n)
        rates = jax.vmap(self.exceedance_rate, (None, None, 0, 0))(
            params, data, data.filled, data.covariates or {}
        )
        if self.uses_threshold:
            rates /= jax.vmap(self.exceedance_rate, (None, None, 0, 0))(
                params, data, jnp.full_like(rates, data.threshold), data.covariates or {}
            )
        return -jnp.log(rates)

    def _extremes_a_year(self, data: Sample) -> Numeric:
        return data.rate if self.uses_threshold else 1

    def least_size(self, parameters: int) -> int:
        """Return the fewest values to which so many parameters are fitted."""
        return parameters + 2

    def bounds(self, start: Params) -> tuple[Params, Params]:
        """Return the least and the most of each parameter, in the form of `start`."""
        layout = Layout.of_params(start)
        arrays = named_leaves(start)

        def end(side: int) -> Params:
            ends = {
                name: jnp.full_like(x, self.ranges.get(name, (-np.inf, np.inf))[side])
                for name, x in arrays.items()
            }
            if layout.structure is None:
                return ends
            return jax.tree.unflatten(layout.structure, list(ends.values()))

        return end(0), end(1)

    def expansion(self, params: Params, data: Sample) -> Quadratic | None:
        """Return the log-likelihood with its derivatives, where there is a way to beat autodiff."""
        return None

    @property
    def smooth_blocks(self) -> tuple[int, ...]:
        """For each number in `params`, the roughness that shrinks it, or -1. Empty if none is."""
        return ()

    def curve_units(self, data: Sample) -> Numeric:
        """Return, for each roughness, the unit in which its `shrinkage` is meant."""
        return 1.0

    def bind(self, data: Sample, sign: int, background: Any) -> tuple["Model", "Model", Sample]:
        """Tie the model to a whole batch, once, before it is fitted.

        Returns:
            The model as tied to the data; the kernel, which is compiled in its place; and the
            samples as the kernel takes them.
        """
        return self, self, data

    def place(self, at: At, sector: Any = None) -> PyTree:
        """Return what `exceedance_rate` gets as `at`, from the values that a user fixes."""
        at = at or {}
        for name in at:
            require_choice("covariate to fix", name, self.covariates)
        if missing := [name for name in self.covariates if name not in at]:
            raise ValueError(f"the levels of {self.name} depend on {missing[0]}: give it, as at=")
        if any(np.ndim(x) for x in at.values()):
            raise ValueError(f"{self.name} takes one value of each covariate, and not a path")
        return {name: namespace(x).asarray(x, float) for name, x in at.items()}

    def summary(self, params: Params, data: Sample, sign: int) -> dict[str, Numeric]:
        """Return the parameters to report for a batch, each with the batch's shape."""
        reported = {}
        for name, x in named_leaves(params).items():
            own_shape = np.shape(x)[np.ndim(data.n) :]
            for index in np.ndindex(own_shape):
                label = f"{name}{list(index)}" if own_shape else name
                reported[label] = x[(..., *index)][()]
        return reported

    # What the package's own models tell the engine. A user's model may use these names for ends
    # of its own, so each starts with an underscore.

    # The family of one extreme, if the model has one.
    @property
    def _family(self) -> Family | None:
        return None

    # The family, if the model is stationary with one shape, so that tuned kernels suit it.
    @property
    def _tuned_family(self) -> Family | None:
        return None

    # The distributions that were chosen with `prior=`, by parameter.
    @property
    def _priors(self) -> dict[str, Any]:
        return {}

    # Whether the likelihood holds the count of peaks, so that intervals allow for their rate.
    @property
    def _models_the_rate(self) -> bool:
        return False

    # Whether the distribution differs from one extreme to the next.
    @property
    def _varies(self) -> bool:
        return bool(self.covariates)

    # Whether any term is penalised. Unlike `smooth_blocks`, it is known before `bind`.
    @property
    def _is_smooth(self) -> bool:
        return bool(self.smooth_blocks)

    def _layout(self, data: Sample) -> Layout:
        """Find the form of the parameters, by tracing `start` for one sample of a batch."""
        layouts = []

        def look(model: Model, sample: Sample) -> None:
            layouts.append(Layout.of_params(model.start(sample)))

        jax.eval_shape(look, self, data.abstract_row())
        return layouts[0]

    def _distribution(self, params: Params, data: Sample) -> Distribution | None:
        """Return the one distribution of a stationary family."""
        return None

    def _for_levels(self, data: Sample) -> Sample:
        """Return as little of a batch as `exceedance_rate` and `return_level` need."""
        return data

    def _tabulate(self, params: Params, data: Sample, at: PyTree) -> PyTree:
        """Return what `_tabulated_rate` needs: any part of a rate that is the same at each level."""
        return params

    def _tabulated_rate(self, table: PyTree, data: Sample, x: Scalar, at: PyTree) -> Scalar:
        return self.exceedance_rate(table, data, x, at)

    def _with_named_places(self, kernel: "Model") -> Any:
        """Return this model's kernel in a form whose `at` is a dictionary of covariates."""
        return kernel

    def _observed(self, data: Sample) -> tuple[Numeric, dict[str, Numeric]]:
        """Return the values and the covariates of a batch as they were before `bind`."""
        return data.values, data.covariates or {}

    # The grid of direction and season over which levels are summed.
    @property
    def _cells(self) -> Cells:
        return Cells({})

    def _with_prior(self, prior: dict[str, Any]) -> "Model":
        raise ValueError("prior= is for families; a model of your own has its own log_prior")

    def _without_prior(self) -> "Model":
        return self

    def _for_minima(self) -> "Model":
        """Return the model of the negated values."""
        return self


def plain_family(model: Model) -> Family | None:
    """Return the family of a stationary model with one shape and no prior; otherwise None."""
    return None if model._priors else model._tuned_family
