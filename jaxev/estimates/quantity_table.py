"""Levels and rates as they are compiled: for several arguments at each of several places."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.estimates.core import EstimateCore
from jaxev.estimates.quantity_base import Quantity, map_items
from jaxev.extremes.sample import Sample
from jaxev.models.base import Model, Params
from jaxev.numerics.precision import namespace
from jaxev.numerics.types import PyTree, Scalar


class AtOnePlace(Quantity):
    """A scalar quantity with one argument, at what the model takes as `at`."""

    def __init__(self, argument: Scalar, place: PyTree) -> None:
        self.argument = argument
        self.place = place


class LevelAtPlace(AtOnePlace):
    """The return level for one period."""

    is_level = True

    def __call__(self, model: Model, params: Params, sample: Sample) -> Scalar:
        return model.return_level(params, sample, self.argument, self.place)


class RateAtPlace(AtOnePlace):
    """The yearly rate at which one level is exceeded."""

    def __call__(self, model: Model, params: Params, sample: Sample) -> Scalar:
        rate = model.exceedance_rate(params, sample, self.argument, self.place)
        return unless_under_threshold(model, sample, self.argument, rate)


def unless_under_threshold(model: Model, sample: Sample, x: Scalar, result: Array) -> Array:
    """Return a result about the level x, or NaN where a model of peaks says nothing of x."""
    if model._varies or not model.uses_threshold:
        return result
    return jnp.where(x < sample.threshold, jnp.nan, result)


def count_points(place: PyTree, leading_axes: int = 0) -> int:
    """Return the number of cells in what a model takes as `at`."""
    arrays = [x for x in jax.tree.leaves(place) if np.ndim(x) > leading_axes]
    return max((x.shape[-1] for x in arrays), default=1)


class QuantityTable(Quantity):
    """One kind of quantity with shape (places, arguments). The places are taken one at a time."""

    def __init__(
        self, kind: type[AtOnePlace], arguments: Float[Array, " k"], places: list[PyTree]
    ) -> None:
        self.kind = kind
        self.is_level = kind.is_level
        self._suits_logs = kind.is_level
        self.arguments = arguments
        self.count = len(places)
        xp = namespace(places)
        self.places = jax.tree.map(lambda *arrays: xp.stack(arrays), *places)

    @property
    def points(self) -> int:
        return count_points(self.places, leading_axes=1)

    def map_places(self, function: Callable[[PyTree], PyTree]) -> PyTree:
        """Apply a function to what the model takes as `at`, and stack the results."""
        if self.count == 1:
            result = function(jax.tree.map(lambda x: x[0], self.places))
            return jax.tree.map(lambda x: x[None], result)
        # A model with no covariates has places with no arrays, which alone could not be counted.
        rows = (self.places, jnp.zeros(self.count))
        return jax.lax.map(lambda row: function(row[0]), rows)

    def map_elements(
        self,
        function: Callable[[Quantity], PyTree],
        estimate: EstimateCore | None = None,
        in_turn: bool = False,
    ) -> PyTree:
        def at_place(place: PyTree) -> PyTree:
            return map_items(lambda x: function(self.kind(x, place)), self.arguments, in_turn)

        return self.map_places(at_place)

    def __call__(self, model: Model, params: Params, sample: Sample) -> Float[Array, "places k"]:
        return self.map_elements(lambda element: element(model, params, sample))
