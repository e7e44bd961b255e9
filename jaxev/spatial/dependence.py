"""How the errors of two sites agree with distance, fitted in each patch to the half-samples' bits."""

from functools import cache
from itertools import product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxev.spatial.half_samples import BITS

# Distances are in units of the sites' usual spacing, and are binned by half-octaves.
_BINS, _BIN_OF_ONE = 32, 8


class Dependence(NamedTuple):
    """At a distance d, the correlation is (1 - white) (common + (1 - common) exp(-(d / reach)^power)).

    That holds for each part of the error. A storm also ties one part at a site to another nearby,
    which raises the variance of an average over sites by the factor `crossed`.
    """

    white: Array
    common: Array
    reach: Array
    power: Array
    crossed: Array


@cache
def _choices() -> tuple[np.ndarray, np.ndarray]:
    """The forms among which to choose, and the share of differing bits that each gives in each bin."""
    forms = np.array(
        list(
            product(
                (0.005, 0.015, 0.04, 0.08, 0.14, 0.22, 0.32, 0.45, 0.6, 0.75, 0.88),
                (0, 0.02, 0.05, 0.1, 0.2, 0.35),
                2 ** np.arange(-2, 10, 0.25),
                (0.7, 1, 1.3, 1.6, 1.9),
            )
        )
    )
    white, common, reach, power = forms.T[:, :, None]
    decay = np.exp(-((2 ** ((np.arange(_BINS) - _BIN_OF_ONE) / 2) / reach) ** power))
    return forms, np.arccos((1 - white) * (common + (1 - common) * decay)) / np.pi


def overlap(years: Float[Array, " n"]) -> Float[Array, "n n"]:
    """What is left of a correlation when the shorter record lies within the longer."""
    root = jnp.sqrt(years)
    return jnp.minimum(root[:, None], root) / jnp.maximum(root[:, None], root)


def _crossed(first: Array, second: Array, weight: Float[Array, " pairs"], sites: Array) -> Array:
    """From the correlation of the parts' local sums, of which a return level takes about equal shares."""
    differ = jax.lax.population_count(first.T[:, None] ^ second.T[None])
    pairs = jnp.asarray(np.cos(np.pi * np.arange(BITS + 1) / BITS))[differ] @ weight
    total = pairs + pairs.T + (sites + 1) * jnp.eye(len(pairs))
    root = jnp.sqrt(jnp.maximum(jnp.diagonal(total), sites + 1))
    matrix = jnp.fill_diagonal(total / root / root[:, None], 1, inplace=False)
    return jnp.maximum(matrix.sum() / len(pairs), 1)


def fit_dependence(
    distances: Float[Array, "n n"], bits: Int[Array, "n parts"], years: Array, present: Array
) -> Dependence:
    i, j = np.triu_indices(len(bits), 1)
    place = jnp.clip(jnp.rint(2 * jnp.log2(distances[i, j])) + _BIN_OF_ONE, 0, _BINS - 1)
    weight = (present[i] & present[j]) * overlap(years)[i, j] ** 8
    differ = jax.lax.population_count(bits[i] ^ bits[j]) / BITS
    rows = weight[:, None] * jnp.column_stack([jnp.ones_like(weight), differ])
    sums = jax.ops.segment_sum(rows, place.astype(int), _BINS)
    pairs, shares = sums[:, 0], (sums[:, 1:] / jnp.maximum(sums[:, :1], 1e-9)).T
    # All pairs see the same years, so beyond a few hundred more of them add little.
    weights = pairs / (pairs + 200) / (shares + 0.05)
    forms, expected = _choices()
    misfit = weights @ (expected**2).T - 2 * (weights * shares) @ expected.T
    best = misfit.argmin(1)
    closeness = jnp.cos(jnp.pi * jnp.asarray(expected)[best[-1]])[place.astype(int)]
    crossed = _crossed(bits[i], bits[j], weight * closeness, present.sum())
    return Dependence._make([*jnp.asarray(forms)[best].T, crossed])


def correlations(
    dependence: Dependence, distances: Float[Array, "n n"], years: Array
) -> Float[Array, "parts n n"]:
    white, common, reach, power = (x[:, None, None] for x in dependence[:4])
    decay = jnp.exp(-jnp.exp(power * (jnp.log(distances + 1e-12) - jnp.log(reach))))
    shared = (1 - white) * (common + (1 - common) * decay) * overlap(years)
    return shared + white * jnp.eye(len(years))
