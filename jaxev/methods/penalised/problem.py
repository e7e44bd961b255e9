"""A penalised regression as arrays: what the optimisers and the samplers work on."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxev.models.responses import Predictors, Response
from jaxev.numerics.types import Scalar, static_field

Coefficients = Float[Array, " p"]
Roughness = Float[Array, " blocks"]
# The prior precision of a coefficient with no penalty: it only keeps systems solvable.
_VAGUE = 1e-8


class Design(NamedTuple):
    """One predictor's columns. Its information is summed over groups of like rows, for speed;
    that alters the path of a search or a chain, and never where it ends."""

    matrix: Float[Array, "n k"]
    group: Int[Array, " n"]
    group_rows: Float[Array, "groups k"]

    def gram(self, weights: Float[Array, " n"]) -> Float[Array, "k k"]:
        totals = jax.ops.segment_sum(weights, self.group, len(self.group_rows))
        return self.group_rows.T @ (totals[:, None] * self.group_rows)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class PenalisedRegression:
    """Values with weights, which are zero for padding, and a design for each predictor.

    The coefficients of all predictors make one vector. `blocks` gives the roughness coefficient
    that each one answers to, or -1 for none; each predictor starts with its intercept. `shrinkage`
    is as `Formula.shrinkage` gives it. The penalty pulls toward `centre`, which by default is zero.
    """

    y: Float[Array, " n"]
    weight: Float[Array, " n"]
    designs: tuple[Design, ...]
    start: Coefficients
    response: Response = static_field()
    blocks: tuple[int, ...] = static_field()
    shrinkage: tuple[float, ...] = static_field(default=())
    centre: Coefficients | None = None

    @property
    def slices(self) -> list[slice]:
        ends = np.cumsum([design.matrix.shape[-1] for design in self.designs]).tolist()
        return [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]

    @property
    def membership(self) -> Float[np.ndarray, "blocks p"]:
        return np.equal.outer(np.arange(max(self.blocks) + 1), self.blocks).astype(self.y.dtype)

    def precisions(self, roughness: Roughness) -> Coefficients:
        return jnp.append(roughness, _VAGUE)[np.array(self.blocks)]

    def from_centre(self, beta: Array, part: slice = slice(None)) -> Array:
        return beta if self.centre is None else beta - self.centre[part]

    def log_roughness_prior(self, roughness: Roughness) -> Roughness:
        """The density of each log roughness."""
        spread = roughness**-0.5
        return jnp.log(spread) - np.array(self.shrinkage, self.y.dtype) * spread

    def predictors(self, beta: Coefficients) -> Predictors:
        return tuple(
            d.matrix @ beta[part] for d, part in zip(self.designs, self.slices, strict=True)
        )

    def total(self, terms: Float[Array, " n"]) -> Scalar:
        return (self.weight * jnp.where(self.weight > 0, terms, 0)).sum()

    def log_likelihood(self, beta: Coefficients) -> Scalar:
        return self.total(self.response.log_density(self.y, self.predictors(beta)))

    def information(self, eta: Predictors, index: int) -> Float[Array, "k k"]:
        """About one predictor's coefficients."""
        return self.designs[index].gram(self.weight * self.response.information(self.y, eta)[index])

    def full_information(self, beta: Coefficients) -> Float[Array, "p p"]:
        eta = self.predictors(beta)
        return jax.scipy.linalg.block_diag(*(self.information(eta, i) for i in range(len(eta))))


class Conditional(NamedTuple):
    """The penalised likelihood as a function of one predictor's coefficients, with the rest held."""

    regression: PenalisedRegression
    eta: Predictors
    precisions: Coefficients
    which: int

    def predictors(self, own: Float[Array, " k"]) -> Predictors:
        moved = self.regression.designs[self.which].matrix @ own
        return (*self.eta[: self.which], moved, *self.eta[self.which + 1 :])

    def _own_precisions(self) -> Float[Array, " k"]:
        return self.precisions[self.regression.slices[self.which]]

    def log_density(self, own: Float[Array, " k"]) -> Scalar:
        terms = self.regression.response.log_density(self.regression.y, self.predictors(own))
        away = self.regression.from_centre(own, self.regression.slices[self.which])
        return self.regression.total(terms) - self._own_precisions() @ away**2 / 2

    def metric(self, own: Float[Array, " k"]) -> Float[Array, "k k"]:
        information = self.regression.information(self.predictors(own), self.which)
        return information + jnp.diag(self._own_precisions())
