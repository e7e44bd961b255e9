"""What a model must say, for every method, interval, check and grid to work with it."""

import math
from collections.abc import Callable, Mapping
from types import FunctionType, MappingProxyType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.extremes.sample import Sample
from jaxev.numerics.checks import require_choice
from jaxev.numerics.newton import Point, Quadratic
from jaxev.numerics.roots import differentiable_root
from jaxev.numerics.types import AnyArray, Numeric, PyTree, Scalar

Params = dict[str, Array]
_SETTINGS = str, bool, int, float, tuple, type(None)


class Model:
    """Subclass this, and give `start`, `log_likelihood` and `exceedance_rate`.

    Each is a pure JAX function of one sample's upper tail. `params` is a dictionary of arrays,
    `data` is a `jaxev.Sample`, and `at` is a dictionary with a value for each covariate.
    Instances are pytrees, whose numbers, text and tuples are settings and whose arrays are data.

    Attributes:
        uses_threshold: a model of peaks, as against one of yearly maxima.
        ranges: the least and the most of each parameter that has bounds.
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

    def __init_subclass__(cls) -> None:
        def flatten(self: Model) -> tuple[list[Any], Any]:
            fixed = {
                k: x
                for k, x in vars(self).items()
                if type(x) in _SETTINGS or isinstance(x, type | FunctionType)
            }
            names = tuple(name for name in vars(self) if name not in fixed)
            return [vars(self)[name] for name in names], (names, tuple(fixed.items()))

        def rebuild(fixed: Any, leaves: Any) -> Model:
            instance = object.__new__(cls)
            vars(instance).update(zip(fixed[0], leaves, strict=True), **dict(fixed[1]))
            return instance

        jax.tree_util.register_pytree_node(cls, flatten, rebuild)

    def start(self, data: Sample) -> Params:
        """Parameters under which every value is possible. Their names are the model's."""
        raise NotImplementedError

    def log_likelihood(self, params: Params, data: Sample) -> Scalar:
        """Usually `data.total(log_density(data.filled))`; -inf where a value is impossible."""
        raise NotImplementedError

    def exceedance_rate(self, params: Params, data: Sample, x: Scalar, at: PyTree) -> Scalar:
        """The mean number of extremes a year over x. The T-year level makes it 1 / T.

        With F the distribution of one extreme, that is `data.rate * (1 - F(x))` for peaks. A year
        has just one maximum, so for yearly maxima it is `1 - F(x)`, and not `-log F(x)`. A fit
        checks it against `log_likelihood`.
        """
        raise NotImplementedError

    # What a model may add.

    def log_prior(self, params: Params) -> Scalar | float:
        """ML maximises the sum with this. For a sampler it multiplies a flat prior, which is flat
        in the log of any parameter that has only a lower bound."""
        return 0.0

    def simulate(self, params: Params, data: Sample, key: Array) -> Sample:
        """A sample like `data`. By default each value is drawn by inverting `exceedance_rate`."""
        chances = jax.random.uniform(key, data.values.shape, data.values.dtype, 1e-7, 1 - 1e-6)
        periods = 1 / (chances * (data.rate if self.uses_threshold else 1))
        values = jax.vmap(self.return_level, (None, None, 0, 0))(
            params, data, periods, data.covariates or {}
        )
        return data._replace(values=jnp.where(data.present, values, jnp.nan))

    def return_level(self, params: Params, data: Sample, period: Scalar, at: PyTree) -> Scalar:
        """By default the root of `exceedance_rate`, or NaN where the period is too short."""
        centre = jnp.nanmean(data.values)
        level = differentiable_root(
            lambda g, x: jnp.log(g[3] * g[0].exceedance_rate(g[1], g[2], x, g[4])),
            (self, params, data, period, at),
            centre,
            jnp.nanstd(data.values),
        )
        return jnp.where(period * (data.rate if self.uses_threshold else 1) > 1, level, jnp.nan)

    def least_size(self, parameters: int) -> int:
        return parameters + 2

    def bounds(self, start: Params) -> tuple[Params, Params]:
        """The least and the most of each parameter, in its own shape."""
        ends = {name: self.ranges.get(name, (-np.inf, np.inf)) for name in start}
        lower, upper = ({k: jnp.full_like(x, ends[k][i]) for k, x in start.items()} for i in (0, 1))
        return lower, upper

    def expansion(self, params: Params, data: Sample) -> Quadratic | None:
        """The log-likelihood with its derivatives, where a model has a faster way than autodiff."""
        return None

    @property
    def smooth_blocks(self) -> tuple[int, ...]:
        """For each number in `params`, the roughness that shrinks it, or -1. Empty if none is."""
        return ()

    def curve_units(self, data: Sample) -> Numeric:
        """For each roughness, the unit in which its `shrinkage` is meant."""
        return 1.0

    def bind(self, data: Sample, sign: int, background: Any) -> tuple["Model", "Model", Sample]:
        """Once for a batch, outside JAX: this model as tied to the data, what is to be compiled
        in its place, and the samples as that takes them."""
        return self, self, data

    def place(self, at: Mapping[str, float] | None, sector: Any = None) -> PyTree:
        """Outside JAX: what `exceedance_rate` gets as `at`."""
        for name in at or {}:
            require_choice("covariate to fix", name, self.covariates)
        if missing := [name for name in self.covariates if name not in (at or {})]:
            raise ValueError(f"the levels of {self.name} depend on {missing[0]}: give it, as at=")
        if any(np.ndim(x) for x in (at or {}).values()):
            raise ValueError(f"{self.name} takes one value of each covariate, and not a path")
        return {name: np.float64(x) for name, x in (at or {}).items()}

    def summary(self, params: dict[str, Numeric], data: Sample, sign: int) -> dict[str, Numeric]:
        """Outside JAX: the parameters to report for a batch, each with the batch's shape."""
        found: dict[str, Numeric] = {}
        for name, x in params.items():
            own = np.shape(x)[np.ndim(data.n) :]
            found |= {
                name + (str(list(i)) if own else ""): x[(..., *i)][()] for i in np.ndindex(own)
            }
        return found


class Layout(NamedTuple):
    """The names and shapes of a model's parameters, which methods hold as one vector."""

    shapes: tuple[tuple[str, tuple[int, ...]], ...]

    @classmethod
    def of(cls, model: Model, data: Sample) -> "Layout":
        shapes: list[Any] = []

        def look(model: Model, one: Sample) -> None:
            shapes.extend((name, jnp.shape(x)) for name, x in model.start(one).items())

        axes = np.ndim(data.n)
        jax.eval_shape(
            look, model, jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[axes:], x.dtype), data)
        )
        return cls(tuple(shapes))

    @property
    def size(self) -> int:
        return sum(math.prod(shape) for _, shape in self.shapes)

    def split(self, theta: Float[AnyArray, "... p"]) -> Params:
        found, first = {}, 0
        for name, shape in self.shapes:
            last = first + math.prod(shape)
            found[name], first = theta[..., first:last].reshape(theta.shape[:-1] + shape), last
        return found

    def join(self, params: Params, like: Array) -> Point:
        return jnp.concatenate(
            [jnp.ravel(params[name]).astype(like.dtype) for name, _ in self.shapes]
        )

    def flat(self, function: Callable[..., Scalar], *rest: Any) -> Callable[[Point], Scalar]:
        """A function of the parameters, as one of their vector."""
        return lambda theta: function(self.split(theta), *rest)
