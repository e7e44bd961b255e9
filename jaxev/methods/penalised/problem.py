"""A penalised regression as arrays: what the optimisers and the samplers work on."""

from dataclasses import dataclass
from itertools import pairwise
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
    """One predictor's columns.

    Its information is summed over groups of similar rows, for speed. That alters the path of a
    search or a chain, and never where it ends.

    Attributes:
        matrix: The basis functions at each value.
        group: The group of each value.
        group_rows: The mean row of each group.
    """

    matrix: Float[Array, "n k"]
    group: Int[Array, " n"]
    group_rows: Float[Array, "groups k"]

    def gram(self, weights: Float[Array, " n"]) -> Float[Array, "k k"]:
        """Return B'WB, with each row of B replaced by the mean of its group."""
        totals = jax.ops.segment_sum(weights, self.group, len(self.group_rows))
        return self.group_rows.T @ (totals[:, None] * self.group_rows)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class PenalisedRegression:
    """Values with weights, which are zero for padding, and a design for each predictor.

    The coefficients of all predictors make one vector, in which each starts with its intercept.

    Attributes:
        start: The coefficients from which a search starts.
        blocks: For each coefficient, the index of the roughness that penalises it, or -1 for none.
        shrinkage: For each roughness, the rate of an exponential prior on its inverse square root.
        centre: The coefficients toward which the penalty pulls; by default zero.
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
        """Where each predictor's coefficients lie in the vector."""
        widths = [design.matrix.shape[-1] for design in self.designs]
        edges = np.cumsum([0, *widths]).tolist()
        return [slice(start, stop) for start, stop in pairwise(edges)]

    @property
    def membership(self) -> Float[np.ndarray, "blocks p"]:
        """1 where a coefficient belongs to a block, and 0 elsewhere."""
        block_numbers = np.arange(max(self.blocks) + 1)
        return np.equal.outer(block_numbers, self.blocks).astype(self.y.dtype)

    @property
    def block_indices(self) -> list[Int[np.ndarray, " _"]]:
        """The indices of each block's coefficients."""
        return [np.flatnonzero(row) for row in self.membership]

    def precisions(self, roughness: Roughness) -> Coefficients:
        """Return each coefficient's prior precision."""
        # The block number -1 picks the value that is appended.
        return jnp.append(roughness, _VAGUE)[np.array(self.blocks)]

    def from_centre(self, beta: Array, part: slice = slice(None)) -> Array:
        """Return how far some of the coefficients are from where the penalty pulls them."""
        if self.centre is None:
            return beta
        return beta - self.centre[part]

    def log_roughness_prior(self, roughness: Roughness) -> Roughness:
        """Return the log prior density of each log roughness, up to a constant."""
        spread = roughness**-0.5
        return jnp.log(spread) - np.array(self.shrinkage, self.y.dtype) * spread

    def predictors(self, beta: Coefficients) -> Predictors:
        """Return each linear predictor at every value."""
        pairs = zip(self.designs, self.slices, strict=True)
        return tuple(design.matrix @ beta[part] for design, part in pairs)

    def total(self, terms: Float[Array, " n"]) -> Scalar:
        """Return the weighted sum of a term for each value. One with no weight may be NaN."""
        return (self.weight * jnp.where(self.weight > 0, terms, 0)).sum()

    def log_likelihood(self, beta: Coefficients) -> Scalar:
        """Return the weighted log-likelihood, with no penalty."""
        return self.total(self.response.log_density(self.y, self.predictors(beta)))

    def information(self, eta: Predictors, index: int) -> Float[Array, "k k"]:
        """Return the information about one predictor's coefficients."""
        per_value = self.response.information(self.y, eta)[index]
        return self.designs[index].gram(self.weight * per_value)

    def full_information(self, beta: Coefficients) -> Float[Array, "p p"]:
        """Return the information about all coefficients, with zeros between predictors."""
        eta = self.predictors(beta)
        diagonal_blocks = [self.information(eta, index) for index in range(len(eta))]
        return jax.scipy.linalg.block_diag(*diagonal_blocks)


class Conditional(NamedTuple):
    """The penalised likelihood as a function of one predictor's coefficients, with the rest held.

    Attributes:
        eta: Every linear predictor, as it now is.
        precisions: Those of all the coefficients.
        which: The index of the predictor that moves.
    """

    regression: PenalisedRegression
    eta: Predictors
    precisions: Coefficients
    which: int

    @property
    def part(self) -> slice:
        """Where this predictor's coefficients lie in the whole vector."""
        return self.regression.slices[self.which]

    def predictors(self, beta: Float[Array, " k"]) -> Predictors:
        """Return every linear predictor, with this one at these coefficients."""
        predictor = self.regression.designs[self.which].matrix @ beta
        return (*self.eta[: self.which], predictor, *self.eta[self.which + 1 :])

    def log_density(self, beta: Float[Array, " k"]) -> Scalar:
        """Return the log-likelihood, less this predictor's penalty."""
        regression = self.regression
        terms = regression.response.log_density(regression.y, self.predictors(beta))
        penalty = self.precisions[self.part] @ regression.from_centre(beta, self.part) ** 2 / 2
        return regression.total(terms) - penalty

    def metric(self, beta: Float[Array, " k"]) -> Float[Array, "k k"]:
        """Return the information about these coefficients, with the penalty's."""
        information = self.regression.information(self.predictors(beta), self.which)
        return information + jnp.diag(self.precisions[self.part])
