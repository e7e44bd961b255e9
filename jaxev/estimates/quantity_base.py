"""The base of quantities: functions of the parameters that an estimate or an interval is of."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxev.estimates.core import EstimateCore
from jaxev.extremes.sample import Sample
from jaxev.models.base import Model, Params
from jaxev.numerics.configured import Configured
from jaxev.numerics.precision import namespace
from jaxev.numerics.types import Numeric, PyTree, Scalar


class Bound(NamedTuple):
    """A quantity that is bound to an estimate, and so is ready to compile.

    Attributes:
        quantity: What is computed for each sample.
        shape: The shape of one sample's result, if that differs from the computed shape.
        unobserved: For a batch, True for the values about which its records say nothing.
    """

    quantity: "Quantity"
    shape: tuple[int, ...] | None = None
    unobserved: Numeric = None

    def where_observed(self, values: Numeric, otherwise: Numeric = np.nan) -> Numeric:
        """Return a batch's computed values, with `otherwise` for those that are unobserved."""
        if self.unobserved is None:
            return values
        return namespace(values, self.unobserved).where(self.unobserved, otherwise, values)

    def reshape(self, values: Numeric, leading_axes: int) -> Numeric:
        """Give computed values, which lead with so many other axes, their final shape."""
        if self.shape is None:
            return values
        return values.reshape(values.shape[:leading_axes] + self.shape)[()]


class Quantity(Configured):
    """Any function of a model's parameters. Subclass it, and give `__call__`.

    `jaxev.interval` and `Estimate.evaluate` also take a plain function in its place.

    Attributes:
        is_level: Whether it is a level of the upper tail, so that it changes sign for minima, and
            is NaN only where it would lie under the threshold.

    Example:
        >>> import jaxev
        >>> fit = jaxev.fit([4.2, 4.6, 5.0, 5.4, 5.8], "exponential", threshold=4, years=5)
        >>> class MeanPeak(jaxev.Quantity):
        ...     is_level = True
        ...
        ...     def __call__(self, model, params, sample):
        ...         return sample.threshold + params["scale"]
        >>> round(float(fit.evaluate(MeanPeak())), 2)
        5.0
    """

    is_level: bool = False
    # In a mixture over thresholds, it takes the scale as referred to the lowest one.
    _of_reported_parameters: bool = False
    # For a family of logarithms, its interval is that of the same quantity for the logs.
    _suits_logs: bool = False

    def __call__(self, model: Model, params: Params, sample: Sample) -> Array:
        """Return its value, of any shape, for one sample. It must be a pure JAX function.

        Args:
            model: Its `return_level` and `exceedance_rate` take covariates by name, as `at`.
            params: As the model takes them, for the upper tail. A regression's are centred and
                scaled, so read its slopes through a function of `Estimate.params` alone.
            sample: The sample that was fitted.
        """
        raise NotImplementedError

    def bind(self, estimate: EstimateCore) -> Bound:
        """Check the quantity against an estimate, and prepare what does not need compiling.

        Args:
            estimate: That of the whole batch.

        Returns:
            The quantity that is compiled in this one's place, with the shape of its result.
        """
        if estimate.varies:
            return Bound(_WithNamedPlaces(self, estimate.definition))
        return Bound(self)

    def describe(self) -> str:
        """Return the quantity's name for a message, such as "the return levels"."""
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
            function: A JAX function of a scalar quantity.
            estimate: That of one sample.
            in_turn: Loop over the elements. That suits a search, which is slow to trace in a `vmap`.
        """
        shape = jnp.shape(self(estimate.kernel, estimate.model_params, estimate.sample))
        indices = jnp.arange(np.prod(shape, dtype=int))
        results = map_items(lambda index: function(_Element(self, index)), indices, in_turn)
        return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), results)


def map_items(function: Callable[[Array], PyTree], items: Array, in_turn: bool) -> PyTree:
    """Apply a function along a first axis: in a loop if `in_turn`, and otherwise vectorised."""
    if in_turn:
        return jax.lax.map(function, items)
    return jax.vmap(function)(items)


class _Element(Quantity):
    """One element of a quantity, by its flat index."""

    def __init__(self, whole: Quantity, index: Array) -> None:
        self.whole = whole
        self.index = index
        self.is_level = whole.is_level
        self._of_reported_parameters = whole._of_reported_parameters

    def __call__(self, model: Model, params: Params, sample: Sample) -> Scalar:
        return jnp.ravel(self.whole(model, params, sample))[self.index]


class _WithNamedPlaces(Quantity):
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
