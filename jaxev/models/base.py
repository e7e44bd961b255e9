"""The interface that a model implements, for every method, interval and check to work with it."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import GEV, GPD, Distribution, ExtendedGPD, Family, Kappa, PointProcess
from jaxev.extremes.sample import Sample
from jaxev.models.background import Background
from jaxev.models.layout import Layout, named_leaves
from jaxev.models.sectors import Cells, Sector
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

UNBOUNDED = (-np.inf, np.inf)


class Model(Configured):
    """A model of extremes. Subclass it, and give `start`, `log_likelihood` and `exceedance_rate`.

    Each is a pure JAX function of one sample's upper tail. `params` is any pytree of arrays,
    `data` is a `jaxev.Sample`, and `at` is a dictionary with a value for each covariate.

    An instance is a pytree. Its text, whole numbers and tuples are compiled in, and its arrays are
    data. So are its floats, unless its Python code branches on them.

    Attributes:
        name: The model's name in results and messages.
        uses_threshold: True for a model of peaks, and False for one of yearly maxima.
        ranges: The lower and upper bound of each parameter that has bounds. In a nested pytree a
            parameter is named by its path, such as "tail.xi".
        covariates: The names of the covariates that it needs.
        independent: Whether the values are independent, so that a bootstrap may draw them singly.
        shrinkage: For each roughness coefficient, the rate of an exponential prior on its inverse
            square root.

    Example:
        >>> import jaxev
        >>> class MyGumbel(jaxev.Model):
        ...     ranges = {"scale": (0.0, np.inf)}
        ...
        ...     def start(self, data):
        ...         return {"loc": data.mean(), "scale": jnp.nanstd(data.values)}
        ...
        ...     def log_likelihood(self, params, data):
        ...         return data.total(jaxev.Gumbel(**params).log_density(data.filled))
        ...
        ...     def exceedance_rate(self, params, data, x, at):
        ...         return jaxev.Gumbel(**params).survival(x)
        >>> params = {"loc": 30.0, "scale": 3.0}
        >>> round(float(MyGumbel().exceedance_rate(params, None, 43.8, {})), 3)
        0.01

        `jaxev.fit(maxima, MyGumbel())` then fits it.
    """

    name: str = "model"
    uses_threshold: bool = False
    ranges: Mapping[str, tuple[float, float]] = MappingProxyType({})
    covariates: tuple[str, ...] = ()
    independent: bool = True
    shrinkage: tuple[float, ...] = ()

    def start(self, data: Sample) -> Params:
        """Return starting values for a fit.

        Args:
            data: One sample.

        Returns:
            Parameters whose support holds every value. They fix the structure of the pytree.
        """
        raise NotImplementedError

    def log_likelihood(self, params: Params, data: Sample) -> Scalar:
        """Return the log-likelihood, which is usually `data.total(log_density(data.filled))`.

        Args:
            params: The parameters, in the structure that `start` gives.
            data: One sample.

        Returns:
            A scalar, which is -inf if a value lies outside the support.
        """
        raise NotImplementedError

    def exceedance_rate(self, params: Params, data: Sample, x: Scalar, at: PyTree) -> Scalar:
        """Return the mean number of extremes a year over x. The T-year level makes it 1 / T.

        With F the distribution of one extreme, that is `data.rate * (1 - F(x))` for peaks. A year
        has just one maximum, so for yearly maxima it is `1 - F(x)`, and not `-log F(x)`. A fit
        checks it against `log_likelihood`.

        Args:
            params: The parameters.
            data: One sample.
            x: A level of the upper tail, in the data's units.
            at: The values of the covariates, as `place` gives them.
        """
        raise NotImplementedError

    # What a model may add.

    def log_prior(self, params: Params) -> Scalar | float:
        """Return the log prior density. ML maximises its sum with the log-likelihood.

        For a sampler it multiplies a flat prior, which is flat in the log of any parameter that
        has only a lower bound.

        Args:
            params: The parameters.
        """
        return 0.0

    def log_posterior(self, params: Params, data: Sample) -> Scalar:
        """Return the log density, up to a constant, whose contours bound the credible regions.

        Args:
            params: The parameters.
            data: One sample.
        """
        log_prior = self.log_prior(params) + self._log_prior_of_levels(params, data)
        return self.log_likelihood(params, data) + log_prior

    def simulate(self, params: Params, data: Sample, key: Array) -> Sample:
        """Simulate a sample from the model, by default by inverting `exceedance_rate`.

        Args:
            params: The true parameters.
            data: The sample whose size, threshold and covariates are copied.
            key: A JAX random key.

        Returns:
            `data` with new values, which need not be in order.
        """
        survivals = jax.random.uniform(key, data.values.shape, data.values.dtype, 1e-7, 1 - 1e-6)
        periods = 1 / (survivals * self._extremes_a_year(data))
        level_of_each = jax.vmap(self.return_level, in_axes=(None, None, 0, 0))
        values = level_of_each(params, data, periods, data.covariates or {})
        return data._replace(values=jnp.where(data.present, values, jnp.nan))

    def return_level(self, params: Params, data: Sample, period: Scalar, at: PyTree) -> Scalar:
        """Return the level x at which `exceedance_rate` is 1 / period, by default by a search.

        Args:
            params: The parameters.
            data: One sample.
            period: The return period, in years.
            at: The values of the covariates, as `place` gives them.

        Returns:
            The level, or NaN if the period is no longer than the mean time between extremes.
        """

        def log_events_in_period(arguments: tuple, x: Scalar) -> Scalar:
            model, params, data, period, at = arguments
            return jnp.log(period * model.exceedance_rate(params, data, x, at))

        level = differentiable_root(
            log_events_in_period,
            (self, params, data, period, at),
            jnp.nanmean(data.values),
            jnp.nanstd(data.values),
        )
        return jnp.where(period * self._extremes_a_year(data) > 1, level, jnp.nan)

    def residuals(self, params: Params, data: Sample) -> Float[Array, " width"]:
        """Return -log(1 - F) for each value, which is a unit exponential if the model is right.

        Args:
            params: The parameters.
            data: One sample.
        """
        # The rate cancels, so a record of unknown length may have any.
        data = data._replace(years=data.n)
        covariates = data.covariates or {}
        rate_of_each = jax.vmap(self.exceedance_rate, in_axes=(None, None, 0, 0))
        survivals = rate_of_each(params, data, data.filled, covariates)
        if self.uses_threshold:
            thresholds = jnp.full_like(survivals, data.threshold)
            survivals /= rate_of_each(params, data, thresholds, covariates)
        return -jnp.log(survivals)

    def _extremes_a_year(self, data: Sample) -> Scalar | int:
        return data.rate if self.uses_threshold else 1

    def least_size(self, parameters: int) -> int:
        """Return the smallest sample that is fitted. A smaller one gets the status `too_few`.

        Args:
            parameters: The number of parameters.
        """
        return parameters + 2

    def bounds(self, start: Params) -> tuple[Params, Params]:
        """Return the bounds of the parameters, by default from `ranges`.

        Args:
            start: Parameters as the method `start` gives them.

        Returns:
            The lower and the upper bounds, each with the structure and shapes of `start`.
        """
        layout = Layout.of_params(start)
        lower = {}
        upper = {}
        for name, array in named_leaves(start).items():
            limits = self.ranges.get(name, UNBOUNDED)
            lower[name] = jnp.full_like(array, limits[0])
            upper[name] = jnp.full_like(array, limits[1])
        return layout.unflatten(lower), layout.unflatten(upper)

    def expansion(self, params: Params, data: Sample) -> Quadratic | None:
        """Return the log-likelihood with its gradient and Hessian, if that can beat autodiff.

        Args:
            params: The parameters.
            data: One sample.

        Returns:
            The three together, or None to have `log_likelihood` differentiated.
        """
        return None

    @property
    def smooth_blocks(self) -> tuple[int, ...]:
        """For each number in `params`, the index of the roughness that penalises it, or -1.

        It is empty if nothing is penalised.
        """
        return ()

    def curve_units(self, data: Sample) -> Numeric:
        """Return, for each roughness coefficient, the unit in which its `shrinkage` is meant.

        Args:
            data: One sample.
        """
        return 1.0

    def bind(
        self, data: Sample, sign: int, background: Background
    ) -> tuple["Model", "Model", Sample]:
        """Tie the model to a whole batch, once, before it is fitted.

        Args:
            data: The batch of samples.
            sign: -1 if the values are negated minima, and otherwise 1.
            background: The covariates over the whole record.

        Returns:
            The model as tied to the data; the kernel, which is compiled in its place; and the
            samples as the kernel takes them.
        """
        return self, self, data

    def place(self, at: At, sector: Sector | None = None) -> PyTree:
        """Return what `exceedance_rate` gets as `at`, from the values that a user fixes.

        Args:
            at: One value for each covariate, such as `{"year": 2050}`.
            sector: A sector of direction or season. Only a regression uses it.

        Raises:
            ValueError: If a covariate is unknown, has no value, or has several.
        """
        at = at or {}
        for name in at:
            require_choice("covariate to fix", name, self.covariates)
        for name in self.covariates:
            if name not in at:
                raise ValueError(f"the levels of {self.name} depend on {name}: give it, as `at=`")
        if any(np.ndim(value) for value in at.values()):
            raise ValueError(f"{self.name} takes one value of each covariate, and not a path")
        return {name: namespace(value).asarray(value, float) for name, value in at.items()}

    def summary(self, params: Params, data: Sample, sign: int) -> dict[str, Numeric]:
        """Return the parameters as `Estimate.params` reports them.

        Args:
            params: The parameters of a batch, whose arrays lead with the batch's axes.
            data: The batch of samples.
            sign: -1 if the values are negated minima, and otherwise 1.

        Returns:
            Arrays with the batch's shape, by name. By default an array of parameters gives one
            entry for each element, such as "beta[0]".
        """
        batch_axes = np.ndim(data.n)
        reported = {}
        for name, array in named_leaves(params).items():
            parameter_shape = np.shape(array)[batch_axes:]
            for index in np.ndindex(parameter_shape):
                label = f"{name}{list(index)}" if parameter_shape else name
                reported[label] = array[(..., *index)][()]
        return reported

    # What the package's models tell the engine. A user's model may want these names for other
    # purposes, so each starts with an underscore.

    @property
    def _family(self) -> Family | None:
        """The family of one extreme, if the model has one."""
        return None

    @property
    def _tuned_family(self) -> Family | None:
        """The family, if the model is stationary with one shape, so that tuned kernels suit it."""
        return None

    @property
    def _priors(self) -> dict[str, Any]:
        """The distributions that were chosen with `prior=`, by parameter."""
        return {}

    @property
    def _has_tail_index(self) -> bool:
        """Whether its parameters have one number "xi", which is a GEV's or a GPD's tail index."""
        return False

    @property
    def _models_the_rate(self) -> bool:
        """Whether the likelihood includes the count of peaks, so that intervals allow for it."""
        return False

    @property
    def _varies(self) -> bool:
        """Whether the distribution differs from one extreme to the next."""
        return bool(self.covariates)

    @property
    def _is_smooth(self) -> bool:
        """Whether any term is penalised. Unlike `smooth_blocks`, it is known before `bind`."""
        return bool(self.smooth_blocks)

    @property
    def _cells(self) -> Cells:
        """The grid of direction and season over which rates of exceedance are summed."""
        return Cells({})

    def _log_prior_of_levels(self, params: Params, data: Sample) -> Scalar | float:
        """Return the part of the log prior that is on return levels, which depend on the sample."""
        return 0.0

    def _layout(self, data: Sample) -> Layout:
        """Find the structure of the parameters, by tracing `start` for one sample of a batch."""
        layouts = []

        def record_layout(model: Model, sample: Sample) -> None:
            layouts.append(Layout.of_params(model.start(sample)))

        jax.eval_shape(record_layout, self, data.abstract_row())
        return layouts[0]

    def _distribution(self, params: Params, data: Sample) -> Distribution | None:
        """Return the distribution of a stationary family, or None for any other model."""
        return None

    def _for_levels(self, data: Sample) -> Sample:
        """Return as little of a batch as `exceedance_rate` and `return_level` need."""
        return data

    def _tabulate(self, params: Params, data: Sample, at: PyTree) -> PyTree:
        """Compute the part of `exceedance_rate` that does not depend on the level."""
        return params

    def _tabulated_rate(self, table: PyTree, data: Sample, x: Scalar, at: PyTree) -> Scalar:
        """Return `exceedance_rate` from the result of `_tabulate`."""
        return self.exceedance_rate(table, data, x, at)

    def _with_named_places(self, kernel: "Model") -> Any:
        """Return this model's kernel in a form whose `at` is a dictionary of covariates."""
        return kernel

    def _observed(self, data: Sample) -> tuple[Numeric, dict[str, Numeric]]:
        """Return the values and the covariates of a batch as they were before `bind`."""
        return data.values, data.covariates or {}

    def _with_prior(self, prior: dict[str, Any]) -> "Model":
        raise ValueError("`prior=` is for families; a model of your own has its own log_prior")

    def _without_prior(self) -> "Model":
        return self

    def _for_minima(self) -> "Model":
        """Return the model of the negated values."""
        return self


def has_tail_index(family: Family) -> bool:
    """Whether a family's xi is a GEV's or a GPD's. That of a GLO, say, is larger for a like tail."""
    return family in (GEV, GPD, PointProcess, ExtendedGPD, Kappa)


def plain_family(model: Model) -> Family | None:
    """Return the family of a stationary model with one shape and no prior; otherwise None."""
    if model._priors:
        return None
    return model._tuned_family
