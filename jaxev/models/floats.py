"""Passing a model's floats as data, so that a new value needs no new compilation."""

from functools import lru_cache
from typing import Any

import jax
import numpy as np

from jaxev.extremes.sample import Sample
from jaxev.models.base import Model
from jaxev.models.layout import Layout


def with_floats_as_data(model: Model, data: Sample) -> Model:
    """Return the model with its float attributes as arrays; or as it is, if it cannot take them."""
    floats = {}
    for name, attribute in vars(model).items():
        if type(attribute) is float:
            floats[name] = np.asarray(attribute, data.n.dtype)
    if not floats:
        return model
    candidate = model._replace(**floats)
    leaves, structure = jax.tree.flatten((candidate, data.abstract_row()))
    types = tuple(jax.ShapeDtypeStruct(np.shape(x), jax.dtypes.result_type(x)) for x in leaves)
    if _can_be_traced(structure, types):
        return candidate
    return model


@lru_cache(maxsize=128)
def _can_be_traced(structure: Any, types: tuple[jax.ShapeDtypeStruct, ...]) -> bool:
    """Whether a model and a sample of this structure work with abstract arrays as their leaves."""
    try:
        jax.eval_shape(_use_every_function, *jax.tree.unflatten(structure, types))
    except Exception:
        # A user's code may raise anything, and any real fault is raised again by the fit.
        return False
    return True


def _use_every_function(model: Model, data: Sample) -> None:
    """Call each function that a fit may trace. The results are not used."""
    params = model.start(data)
    Layout.of_params(params)
    at = jax.tree.map(lambda x: x[..., 0], data.covariates or {})
    model.bounds(params)
    model.log_posterior(params, data)
    model.expansion(params, data)
    model.exceedance_rate(params, data, data.n, at)
    model.return_level(params, data, data.n, at)
    model.summary(params, data, 1)
    if model.independent:
        model.simulate(params, data, jax.random.key(0))
