"""From bases and covariate values to the arrays of a regression, and back to new values."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from jaxev.models.responses import Response
from jaxev.models.terms import Basis, Block, Values
from jaxev.numerics.precision import namespace
from jaxev.numerics.types import Numeric

_TRIAL_POINTS = 512
# The prior mean of a curve's standard deviation about its own mean: in logs for a scale or a rate,
# and for a location in units of the values' spread.
_WIGGLE, _OTHER_WIGGLE = {"xi": 0.06, "nu": 0.5, "scale": 0.5, "rate": 2.0, "loc": 1.0}, 0.25


@dataclass(frozen=True)
class Formula:
    """A basis for each predictor of a response, tied to the covariates' fitted spans."""

    response: Response
    bases: tuple[Basis, ...]
    spans: tuple[tuple[str, tuple[float, float]], ...]

    def blocks(self, basis: Basis, values: Values, rows: int) -> list[Block]:
        intercept = Block("intercept", np.ones((rows, 1)), penalised=False)
        # A term that two others both bring, as tensors can, is taken once.
        distinct = {
            (b.name, b.penalised, b.columns.shape): b
            for b in basis.blocks(values, dict(self.spans))
        }
        return [intercept, *distinct.values()]

    def layout(self) -> list[tuple[str, Block]]:
        """Each block in order, with the name of its predictor."""
        formula = self._on_unit_spans()
        anywhere = {name: np.zeros(1) for name, _ in self.spans}
        named = zip(self.response.names, self.bases, strict=True)
        return [
            (name, block) for name, basis in named for block in formula.blocks(basis, anywhere, 1)
        ]

    def resolutions(self) -> tuple[tuple[tuple[str, int], ...], ...]:
        """For each predictor, about how many basis functions lie along each covariate."""
        return tuple(tuple(basis.resolution().items()) for basis in self.bases)

    def block_numbers(self) -> tuple[int, ...]:
        """For each coefficient, the number of its roughness, or -1."""
        blocks: list[int] = []
        for _, block in self.layout():
            blocks += [max(blocks) + 1 if block.penalised else -1] * block.columns.shape[1]
        return tuple(blocks)

    def shrinkage(self) -> tuple[float, ...]:
        """For each roughness, the rate of the exponential prior on its inverse square root.

        This is the penalised-complexity prior of Simpson et al. (2017), whose mode is a flat curve.
        """
        steps = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19]) % 1
        spread = {
            name: np.arange(_TRIAL_POINTS) * steps[i % len(steps)] % 1
            for i, (name, _) in enumerate(self.spans)
        }
        rates = []
        for name, basis in zip(self.response.names, self.bases, strict=True):
            turns = {
                k: np.arange(_TRIAL_POINTS) * steps[list(spread).index(k) % len(steps)] % 1 * x
                for k, x in basis.periods().items()
                if x
            }
            for block in self._on_unit_spans().blocks(basis, spread | turns, _TRIAL_POINTS):
                if block.penalised:
                    rates.append(
                        float(np.sqrt(block.columns.var(0).sum()))
                        / _WIGGLE.get(name, _OTHER_WIGGLE)
                    )
        return tuple(round(x, 6) for x in rates)

    def coefficients(self, beta: Numeric) -> dict[str, Numeric]:
        """Return each predictor's intercept where the covariates are zero, and its slopes."""
        spans = dict(self.spans)
        coefficients = {}
        column = 0
        for name, block in self.layout():
            coefficient = beta[..., column][()]
            column += block.columns.shape[1]
            if block.name == "intercept":
                coefficients[name] = coefficient
            elif not block.penalised and block.name in spans:
                low, high = spans[block.name]
                slope = coefficient / (high - low)
                coefficients[f"{name}: {block.name}"] = slope
                coefficients[name] = coefficients[name] - slope * (low + high) / 2
        return coefficients

    def matrices(self, values: Values, rows: int) -> list[Float[np.ndarray, "rows k"]]:
        """Return each predictor's columns at these values of the covariates."""
        xp = namespace(values, [span for _, span in self.spans])
        return [
            xp.hstack([block.columns for block in self.blocks(basis, values, rows)])
            for basis in self.bases
        ]

    def predictors(self, beta: Numeric, values: Values, rows: int) -> tuple[Numeric, ...]:
        """For coefficients with shape (..., p), return each predictor with shape (..., rows)."""
        matrices = self.matrices(values, rows)
        parts = np.split(np.asarray(beta), np.cumsum([m.shape[1] for m in matrices])[:-1], axis=-1)
        return tuple(part @ matrix.T for part, matrix in zip(parts, matrices, strict=True))

    def _on_unit_spans(self) -> "Formula":
        """The columns' number and spread do not depend on the spans, which may be traced."""
        return replace(self, spans=tuple((name, (0.0, 1.0)) for name, _ in self.spans))
