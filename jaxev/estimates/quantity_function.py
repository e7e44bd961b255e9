"""A user's plain function of the parameters, as a quantity."""

import inspect
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxev.estimates.core import EstimateCore
from jaxev.estimates.quantity_base import Bound, Quantity
from jaxev.extremes.sample import Sample
from jaxev.models.base import Model, Params
from jaxev.numerics.precision import is_traced, working_precision
from jaxev.numerics.types import Numeric


class FunctionQuantity(Quantity):
    """A user's function of the reported parameters, or of (model, params, sample)."""

    # `bind` sets these.
    definition: Model
    sign: int

    def __init__(self, function: Callable[..., Numeric]) -> None:
        self.takes_model = _required_arguments(function) == 3
        self._of_reported_parameters = not self.takes_model
        # A new object is traced anew, so a function that reads a changing global is never stale.
        self.function = lambda *arguments: function(*arguments)

    def bind(self, estimate: EstimateCore) -> Bound:
        """Trace the function once, so that a mistake in it gets a plain message."""
        bound = self._replace(definition=estimate.definition, sign=estimate.sign)

        def call(vector: Array, sample: Sample) -> Array:
            return bound(estimate.kernel, estimate.layout.split(vector), sample)

        with working_precision(estimate.vector) as precision:
            vector = jax.ShapeDtypeStruct((estimate.layout.size,), precision.dtype)
            try:
                jaxpr = jax.make_jaxpr(call)(vector, estimate.sample.abstract_row())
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
        closed_over = [constant for constant in jaxpr.consts if is_traced(constant)]
        return Bound(bound._replace(closed_over=closed_over))

    def __call__(self, model: Model, params: Params, sample: Sample) -> Array:
        definition = self.definition
        if self.takes_model:
            value = self.function(definition._with_named_places(model), params, sample)
        elif _reports_its_own_pytree(definition):
            value = self.function(params)
        else:
            value = self.function(definition.summary(params, sample, self.sign))
        if isinstance(value, dict):
            raise ValueError("a quantity must give a number or an array, and not a dictionary")
        return jnp.asarray(value, sample.n.dtype)


def _required_arguments(function: Callable[..., Numeric]) -> int:
    """Count a function's positional parameters that have no default."""
    count = 0
    for parameter in inspect.signature(function).parameters.values():
        is_positional = parameter.kind in (
            parameter.POSITIONAL_ONLY,
            parameter.POSITIONAL_OR_KEYWORD,
        )
        if is_positional and parameter.default is parameter.empty:
            count += 1
    return count


def _reports_its_own_pytree(model: Model) -> bool:
    return type(model).summary is Model.summary
