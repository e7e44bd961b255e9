"""Functions of the parameters: what an estimate is evaluated for, and what an interval is of."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.estimates.core import EstimateCore
from jaxev.extremes.sample import Sample
from jaxev.models.base import At, Model, Params
from jaxev.models.layout import named_leaves
from jaxev.models.sectors import Sector
from jaxev.numerics.checks import require, require_choice
from jaxev.numerics.configured import Configured
from jaxev.numerics.precision import as_numbers, is_traced, namespace, working_precision
from jaxev.numerics.types import Numeric, PyTree, Scalar


class Bound(NamedTuple):
    """A quantity that is ready to compile.

    Attributes:
        shape: that of the answer, where it is not the quantity's own.
        unobserved: for a batch, the computed values of which its records say nothing.
    """

    quantity: "Quantity"
    shape: tuple[int, ...] | None = None
    unobserved: Numeric = None

    def where_observed(self, values: Numeric, otherwise: Any = np.nan) -> Numeric:
        """Return a batch's computed values, with `otherwise` for those that are unobserved."""
        if self.unobserved is None:
            return values
        return namespace(values, self.unobserved).where(self.unobserved, otherwise, values)

    def reshape(self, values: Numeric, leading_axes: int) -> Numeric:
        """Give computed values, which lead with so many other axes, the shape that was asked for."""
        if self.shape is None:
            return values
        return values.reshape(values.shape[:leading_axes] + self.shape)[()]


class Quantity(Configured):
    """Any function of a model's parameters. Subclass it, and give `__call__`.

    `jaxev.interval` and `Estimate.evaluate` also take a plain function in its place.

    Attributes:
        is_level: it is a level of the upper tail, so it changes sign for minima, and is NaN only
            where it would lie under the threshold.
    """

    is_level: bool = False
    # In a mixture over thresholds, it takes the scale as referred to the lowest one.
    _of_reported_parameters: bool = False
    # For a family of logarithms, its interval is that of the same quantity for the logs.
    _suits_logs: bool = False

    def __call__(self, model: Model, params: Params, sample: Sample) -> Array:
        """Return its value, of any shape, for one sample. It must be a pure JAX function.

        Args:
            model: its `return_level` and `exceedance_rate` take covariates by name, as `at`.
            params: as the model takes them, for the upper tail. A regression's are centred and
                scaled, so read its slopes through a function of `Estimate.params` alone.
        """
        raise NotImplementedError

    def bind(self, estimate: EstimateCore) -> Bound:
        """Check the quantity against an estimate, and prepare what does not need compiling."""
        return Bound(_GivenNamedPlaces(self, estimate.definition) if estimate.varies else self)

    def describe(self) -> str:
        """Name it, for a message."""
        return "this quantity"

    @property
    def changes_sign(self) -> bool:
        """Whether the value for minima is the negative of that for the upper tail."""
        return self.is_level

    @property
    def points(self) -> int:
        """The number of cells that one evaluation sums over."""
        return 1

    def map_elements(
        self,
        function: Callable[["Quantity"], PyTree],
        estimate: EstimateCore,
        in_turn: bool = False,
    ) -> PyTree:
        """Apply a function to each element as a quantity of its own, and stack the results.

        Args:
            in_turn: loop over the elements. That suits a search, which is slow to trace in a `vmap`.
        """
        shape = jnp.shape(self(estimate.kernel, estimate.model_params, estimate.sample))
        indices = jnp.arange(np.prod(shape, dtype=int))
        results = _map(lambda index: function(_Element(self, index)), indices, in_turn)
        return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), results)


def _map(function: Callable[[Array], PyTree], items: Array, in_turn: bool) -> PyTree:
    return jax.lax.map(function, items) if in_turn else jax.vmap(function)(items)


class _Element(Quantity):
    def __init__(self, whole: Quantity, index: Array) -> None:
        self.whole = whole
        self.index = index
        self.is_level = whole.is_level
        self._of_reported_parameters = whole._of_reported_parameters

    def __call__(self, model: Model, params: Params, sample: Sample) -> Scalar:
        return jnp.ravel(self.whole(model, params, sample))[self.index]


class _GivenNamedPlaces(Quantity):
    """A user's quantity, which gets a model that takes covariates by name."""

    def __init__(self, quantity: Quantity, definition: Model) -> None:
        self.quantity = quantity
        self.definition = definition
        self.is_level = quantity.is_level

    @property
    def changes_sign(self) -> bool:
        return self.quantity.changes_sign

    @property
    def points(self) -> int:
        return self.quantity.points

    def __call__(self, model: Model, params: Params, sample: Sample) -> Array:
        return self.quantity(self.definition._with_named_places(model), params, sample)


# Levels and rates, for several arguments at each of several places.


class _AtOnePlace(Quantity):
    def __init__(self, argument: Scalar, place: PyTree) -> None:
        self.argument = argument
        self.place = place


class _Level(_AtOnePlace):
    is_level = True

    def __call__(self, model: Model, params: Params, sample: Sample) -> Scalar:
        return model.return_level(params, sample, self.argument, self.place)


class _Rate(_AtOnePlace):
    def __call__(self, model: Model, params: Params, sample: Sample) -> Scalar:
        rate = model.exceedance_rate(params, sample, self.argument, self.place)
        return unless_under_threshold(model, sample, self.argument, rate)


def unless_under_threshold(model: Model, sample: Sample, x: Scalar, answer: Array) -> Array:
    """Return an answer about the level x, or NaN where a model of peaks says nothing of x."""
    if model._varies or not model.uses_threshold:
        return answer
    return jnp.where(x < sample.threshold, jnp.nan, answer)


def count_points(place: PyTree, leading_axes: int = 0) -> int:
    """Return the number of cells in what a model takes as `at`."""
    arrays = [x for x in jax.tree.leaves(place) if np.ndim(x) > leading_axes]
    return max((x.shape[-1] for x in arrays), default=1)


class Table(Quantity):
    """One kind of quantity with shape (places, arguments). The places are taken one at a time."""

    def __init__(
        self, kind: type[_AtOnePlace], arguments: Float[Array, " k"], places: list[PyTree]
    ) -> None:
        self.kind = kind
        self.is_level = kind.is_level
        self._suits_logs = kind.is_level
        self.arguments = arguments
        self.count = len(places)
        xp = namespace(places)
        self.places = jax.tree.map(lambda *each: xp.stack(each), *places)

    @property
    def points(self) -> int:
        return count_points(self.places, leading_axes=1)

    def map_places(self, function: Callable[[PyTree], PyTree]) -> PyTree:
        """Apply a function to what the model takes as `at`, and stack the results."""
        if self.count == 1:
            result = function(jax.tree.map(lambda x: x[0], self.places))
            return jax.tree.map(lambda x: x[None], result)
        # A model with no covariates has places with no arrays, which alone could not be counted.
        return jax.lax.map(lambda row: function(row[0]), (self.places, jnp.zeros(self.count)))

    def map_elements(
        self, function: Callable[[Quantity], PyTree], estimate: Any = None, in_turn: bool = False
    ) -> PyTree:
        def at_place(place: PyTree) -> PyTree:
            return _map(lambda x: function(self.kind(x, place)), self.arguments, in_turn)

        return self.map_places(at_place)

    def __call__(self, model: Model, params: Params, sample: Sample) -> Float[Array, "places k"]:
        return self.map_elements(lambda element: element(model, params, sample))


class _OverSectors(Quantity):
    def __init__(self, at: At, sectors: Sequence[Sector] | None) -> None:
        if at is not None and not hasattr(at, "keys"):
            raise ValueError(f"give covariates by name, such as {{'year': 2050}}, not {at!r}")
        self.at = dict(at or {})
        self.sectors = None if sectors is None else tuple(sectors)

    def __call__(self, model: Model, params: Params, sample: Sample) -> Array:
        raise TypeError(
            f"{type(self).__name__} is for quantity= itself; inside a quantity of your own, "
            "use model.return_level or model.exceedance_rate"
        )

    def _table(self, kind: type[_AtOnePlace], arguments: Numeric, estimate: EstimateCore) -> Bound:
        if self.at and not estimate.varies:
            raise ValueError(f"at= is for a model with covariates, and {estimate.model} has none")
        for sector in self.sectors or ():
            # This refuses a sector of a covariate that the model does not have.
            sector.share_of(estimate.definition._cells)
        places = [estimate.definition.place(self.at, sector) for sector in self.sectors or [None]]
        leading = () if self.sectors is None else (len(self.sectors),)
        return Bound(Table(kind, arguments.ravel(), places), leading + arguments.shape)


class ReturnLevel(_OverSectors):
    """The levels for return periods, with shape ([sectors], *periods.shape).

    Args:
        periods: in years.
        at: values at which to fix covariates, such as {"year": 2050}. For a regression it may be
            a path, such as {"year": range(2025, 2075)}, over whose years the hazard is averaged.
        sectors: of direction or season, each of which gets its own levels. One with no extremes
            gets NaN, and in an interval the status `too_few`.
    """

    is_level = True

    def __init__(
        self, periods: Numeric, at: At = None, sectors: Sequence[Sector] | None = None
    ) -> None:
        super().__init__(at, sectors)
        self.periods = as_numbers(periods, "periods")

    def describe(self) -> str:
        return "the return levels"

    def bind(self, estimate: Any) -> Bound:
        # A fit of a plain family or its posterior refuses a short period. Elsewhere it gives NaN.
        has_tuned_kernels = estimate.kernel._tuned_family and estimate.curvature is None
        periods = checked_periods(
            estimate.definition, estimate.sample, self.periods, has_tuned_kernels
        )
        bound = self._table(_Level, periods, estimate)
        if self.sectors is None:
            return bound
        return bound._replace(unobserved=estimate.counts_in(self.sectors)[..., None] == 0)


class ExceedanceRate(_OverSectors):
    """The mean number of extremes a year beyond each level, with shape ([sectors], *levels.shape).

    It is NaN for a level short of a constant threshold.

    Args:
        levels: in the data's own sign.
        at: as for `ReturnLevel`, and so are `sectors`.
    """

    def __init__(
        self, levels: Numeric, at: At = None, sectors: Sequence[Sector] | None = None
    ) -> None:
        super().__init__(at, sectors)
        self.levels = as_numbers(levels, "levels")

    def describe(self) -> str:
        return "the rates of exceedance"

    def bind(self, estimate: EstimateCore) -> Bound:
        if estimate.uses_threshold:
            require_rate(estimate.sample)
        return self._table(_Rate, estimate.orientation.values(as_numbers(self.levels)), estimate)


class ProbabilityRatio(Quantity):
    """How many times as often a size is exceeded in one climate as in another.

    It is infinite where the size is impossible in the second climate alone, and NaN where in both.

    Args:
        size: in the data's own sign.
        at: the covariates in the first climate, such as {"gmst": 1.2}.
        against: those in the second.
    """

    def __init__(self, size: Numeric, at: At, against: At) -> None:
        self.first = ExceedanceRate(size, at)
        self.second = ExceedanceRate(size, against)

    def describe(self) -> str:
        return "the probability ratio"

    def bind(self, estimate: EstimateCore) -> Bound:
        first = self.first.bind(estimate)
        second = self.second.bind(estimate)
        return Bound(self._replace(first=first.quantity, second=second.quantity), first.shape)

    def __call__(self, model: Model, params: Params, sample: Sample) -> Array:
        return self.first(model, params, sample) / self.second(model, params, sample)


def require_rate(sample: Sample) -> None:
    """Raise if the length of the record is unknown, so that peaks have no rate."""
    if not is_traced(sample) and np.isnan(sample.years).all() and np.any(sample.n > 0):
        raise ValueError("this needs the rate of peaks: pass years= with the values")


def checked_periods(model: Any, sample: Sample, periods: Numeric, strict: Any = True) -> Numeric:
    """Return periods as an array, for a model or a family.

    With `strict`, a period that is too short for a lone sample is an error. In a batch it never is.
    """
    periods = as_numbers(periods, "periods")
    require(periods, lambda T: np.isfinite(T) & (T > 0), "a period must be a positive number")
    if not model.uses_threshold:
        require(periods, lambda T: T > 1, "for yearly maxima a period must be longer than 1 year")
        return periods
    require_rate(sample)
    if strict and not is_traced(sample) and np.ndim(sample.n) == 0 and sample.n > 0:
        rate = float(sample.rate)
        expected = f"at {rate:.4g} peaks a year a period must be longer than {1 / rate:.4g} years"
        require(periods, lambda T: T * rate > 1, expected)
    return periods


# Parameters, and a user's functions of them.


def _reports_its_own_pytree(model: Model) -> bool:
    return type(model).summary is Model.summary


class Parameter(Quantity):
    """One parameter, by its name in `Estimate.params`."""

    _of_reported_parameters = True
    _suits_logs = True

    def __init__(self, name: str) -> None:
        self.name = name

    def describe(self) -> str:
        return f"the {self.name}"

    @property
    def changes_sign(self) -> bool:
        return self.name == "loc"

    def bind(self, estimate: EstimateCore) -> Bound:
        model = estimate.definition
        if estimate.family is not None and not estimate.varies:
            require_choice(f"{estimate.model} parameter", self.name, estimate.layout.names)
            return Bound(self)
        require_choice(f"{estimate.model} parameter", self.name, estimate.params)
        return Bound(_Reported(self.name, model, estimate.sign))

    def __call__(self, model: Model, params: Params, sample: Sample) -> Scalar:
        return named_leaves(params)[self.name].reshape(())


class _Reported(Quantity):
    _of_reported_parameters = True

    def __init__(self, name: str, definition: Model, sign: int) -> None:
        self.name = name
        self.definition = definition
        self.sign = sign

    def __call__(self, model: Model, params: Params, sample: Sample) -> Scalar:
        return self.definition.summary(params, sample, self.sign)[self.name]


class _Function(Quantity):
    """A user's function of the reported parameters, or of (model, params, sample)."""

    def __init__(self, function: Callable[..., Numeric]) -> None:
        self.takes_model = _required_arguments(function) == 3
        self._of_reported_parameters = not self.takes_model
        # A new object is traced anew, so a function that reads a changing global is never stale.
        self.function = lambda *arguments: function(*arguments)

    def bind(self, estimate: EstimateCore) -> Bound:
        bound = self._replace(definition=estimate.definition, sign=estimate.sign)

        def call(vector: Array, sample: Sample) -> Array:
            return bound(estimate.kernel, estimate.layout.split(vector), sample)

        with working_precision(estimate.vector) as precision:
            one = jax.ShapeDtypeStruct((estimate.layout.size,), precision.dtype)
            try:
                closed = jax.make_jaxpr(call)(one, estimate.sample.abstract_row())
            except KeyError as error:
                names = ", ".join(estimate.layout.names if self.takes_model else estimate.params)
                raise ValueError(
                    f"the quantity asks for {error}; the parameters are {names}"
                ) from None
            except jax.errors.TracerBoolConversionError as error:
                raise ValueError("in a quantity, use jax.numpy.where in place of if") from error
            except jax.errors.TracerArrayConversionError as error:
                raise ValueError("write the quantity with jax.numpy, and not with NumPy") from error
        # The function may close over traced values, and then the whole call must be traced.
        return Bound(bound._replace(closed_over=[x for x in closed.consts if is_traced(x)]))

    def __call__(self, model: Model, params: Params, sample: Sample) -> Array:
        definition: Model = vars(self)["definition"]
        if self.takes_model:
            value = self.function(definition._with_named_places(model), params, sample)
        elif _reports_its_own_pytree(definition):
            value = self.function(params)
        else:
            value = self.function(definition.summary(params, sample, vars(self)["sign"]))
        if isinstance(value, dict):
            raise ValueError("a quantity must give a number or an array, and not a dictionary")
        return jnp.asarray(value, sample.n.dtype)


def _required_arguments(function: Callable[..., Any]) -> int:
    parameters = inspect.signature(function).parameters.values()
    positional = [x for x in parameters if x.kind in (x.POSITIONAL_ONLY, x.POSITIONAL_OR_KEYWORD)]
    return sum(x.default is x.empty for x in positional)


def as_quantity(quantity: Quantity | Callable[..., Numeric]) -> Quantity:
    """Return a quantity as it is, or wrap a plain function as one."""
    if isinstance(quantity, Quantity):
        return quantity
    if not callable(quantity):
        raise ValueError(
            f"quantity must be a function such as lambda params: params['xi'], not {quantity!r}"
        )
    return _Function(quantity)


def levels_or_parameter(periods: Numeric, parameter: str | None, at: At = None) -> Quantity:
    """Return the quantity that the arguments `periods` and `parameter` stand for."""
    if (periods is None) == (parameter is None):
        raise ValueError("give either periods, or parameter= with a name such as 'xi'")
    return ReturnLevel(periods, at) if parameter is None else Parameter(parameter)
