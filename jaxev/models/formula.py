"""From bases and covariate values to the arrays of a regression, and back to new values."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from jaxev.models.responses import Response
from jaxev.models.terms import Basis, ColumnBlock, Values
from jaxev.numerics.precision import namespace
from jaxev.numerics.types import Numeric

# A curve's variance is measured at so many points, whose steps along the covariates are irrational,
# so that they fill the space evenly.
_TRIAL_POINTS = 512
_TRIAL_STEPS = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19]) % 1
# The prior mean of a curve's standard deviation about its own mean: in logs for a scale or a rate,
# and for a location in units of the values' spread.
_PRIOR_DEVIATIONS = {"xi": 0.06, "nu": 0.5, "scale": 0.5, "rate": 2.0, "loc": 1.0}
_DEFAULT_PRIOR_DEVIATION = 0.25


@dataclass(frozen=True)
class Formula:
    """A basis for each linear predictor of a response, tied to the covariates' fitted spans.

    Attributes:
        response: It names the predictors.
        bases: One for each predictor, in the same order.
        spans: Each covariate's name, with its smallest and largest fitted value.
    """

    response: Response
    bases: tuple[Basis, ...]
    spans: tuple[tuple[str, tuple[float, float]], ...]

    def blocks(self, basis: Basis, values: Values, rows: int) -> list[ColumnBlock]:
        """Return an intercept and the blocks of a basis, at so many values of the covariates."""
        intercept = ColumnBlock("intercept", np.broadcast_to(1.0, (rows, 1)), penalised=False)
        # A term that two others both bring, as tensors can, is taken once.
        distinct = {}
        for block in basis.blocks(values, dict(self.spans)):
            distinct[block.name, block.penalised, block.columns.shape] = block
        return [intercept, *distinct.values()]

    def layout(self) -> list[tuple[str, ColumnBlock]]:
        """Return each block in the order of the coefficients, with the name of its predictor."""
        formula = self._on_unit_spans()
        any_point = {name: np.zeros(1) for name, _ in self.spans}
        layout = []
        for predictor, basis in zip(self.response.names, self.bases, strict=True):
            for block in formula.blocks(basis, any_point, 1):
                layout.append((predictor, block))
        return layout

    def resolutions(self) -> tuple[tuple[tuple[str, int], ...], ...]:
        """For each predictor, about how many basis functions lie along each covariate."""
        return tuple(tuple(basis.resolution().items()) for basis in self.bases)

    def block_numbers(self) -> tuple[int, ...]:
        """For each coefficient, the index of the roughness that penalises it, or -1."""
        numbers: list[int] = []
        for _, block in self.layout():
            number = max(numbers) + 1 if block.penalised else -1
            numbers.extend([number] * block.columns.shape[1])
        return tuple(numbers)

    def shrinkage(self) -> tuple[float, ...]:
        """For each roughness, the rate of the exponential prior on its inverse square root.

        This is the penalised-complexity prior of Simpson et al. (2017), whose mode is a flat curve.
        """
        formula = self._on_unit_spans()
        rates = []
        for predictor, basis in zip(self.response.names, self.bases, strict=True):
            prior_deviation = _PRIOR_DEVIATIONS.get(predictor, _DEFAULT_PRIOR_DEVIATION)
            for block in formula.blocks(basis, self._trial_points(basis), _TRIAL_POINTS):
                if block.penalised:
                    deviation = float(np.sqrt(block.columns.var(0).sum()))
                    rates.append(round(deviation / prior_deviation, 6))
        return tuple(rates)

    def _trial_points(self, basis: Basis) -> Values:
        """Return points that evenly cover each covariate's period, or else the span from 0 to 1."""
        points = {}
        for i, (name, _) in enumerate(self.spans):
            step = _TRIAL_STEPS[i % len(_TRIAL_STEPS)]
            points[name] = np.arange(_TRIAL_POINTS) * step % 1
        for name, period in basis.periods().items():
            if period:
                points[name] = points[name] * period
        return points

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
        """Return each predictor's design matrix at these values of the covariates."""
        xp = namespace(values, [span for _, span in self.spans])
        matrices = []
        for basis in self.bases:
            columns = [block.columns for block in self.blocks(basis, values, rows)]
            # An intercept alone stays a view of one number, which takes no memory in a batch.
            is_constant = len(columns) == 1 and xp is np
            matrices.append(columns[0] if is_constant else xp.hstack(columns))
        return matrices

    def predictors(self, beta: Numeric, values: Values, rows: int) -> tuple[Numeric, ...]:
        """For coefficients with shape (..., p), return each predictor with shape (..., rows)."""
        matrices = self.matrices(values, rows)
        ends = np.cumsum([matrix.shape[1] for matrix in matrices])
        parts = np.split(np.asarray(beta), ends[:-1], axis=-1)
        return tuple(part @ matrix.T for part, matrix in zip(parts, matrices, strict=True))

    def _on_unit_spans(self) -> "Formula":
        """Return the formula with every span from 0 to 1.

        The columns' number and variance do not depend on the real spans, which may be traced.
        """
        return replace(self, spans=tuple((name, (0.0, 1.0)) for name, _ in self.spans))
