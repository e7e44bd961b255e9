"""From bases and covariate values to the arrays of a regression, and back to new values."""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxev.models.predictors import Design, Regression
from jaxev.models.responses import Response
from jaxev.models.terms import Basis, Block, Spans, Values
from jaxev.numerics.batching import padded_length
from jaxev.numerics.types import Numeric

_GROUPS_PER_FUNCTION, _TRIAL_POINTS = 3, 512
# The prior mean of a curve's standard deviation about its own mean: in logs for a scale or a rate,
# and for a location in units of the values' spread.
_WIGGLE, _OTHER_WIGGLE = {"xi": 0.06, "nu": 0.5, "scale": 0.5, "rate": 2.0, "loc": 1.0}, 0.25


@dataclass(frozen=True)
class Formula:
    """A basis for each predictor of a response, tied to the covariates' fitted spans."""

    response: Response
    bases: tuple[Basis, ...]
    spans: tuple[tuple[str, tuple[float, float]], ...]

    @classmethod
    def of(cls, response: Response, bases: list[Basis], values: Values) -> "Formula":
        spans = tuple((name, (float(x.min()), float(x.max()))) for name, x in values.items())
        return cls(response, tuple(bases), spans)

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
        anywhere = {name: np.array(span[:1]) for name, span in self.spans}
        named = zip(self.response.names, self.bases, strict=True)
        return [(name, block) for name, basis in named for block in self.blocks(basis, anywhere, 1)]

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
            name: low + (high - low) * (np.arange(_TRIAL_POINTS) * steps[i % len(steps)] % 1)
            for i, (name, (low, high)) in enumerate(self.spans)
        }
        rates = []
        for name, basis in zip(self.response.names, self.bases, strict=True):
            turns = {
                k: np.arange(_TRIAL_POINTS) * steps[list(spread).index(k)] % 1 * x
                for k, x in basis.periods().items()
                if x
            }
            for block in self.blocks(basis, spread | turns, _TRIAL_POINTS):
                if block.penalised:
                    rates.append(
                        float(np.sqrt(block.columns.var(0).sum()))
                        / _WIGGLE.get(name, _OTHER_WIGGLE)
                    )
        return tuple(round(x, 6) for x in rates)

    def coefficients(
        self, beta: Numeric, unit: float = 1.0, origin: float = 0.0
    ) -> dict[str, Numeric]:
        """Each predictor's intercept and slopes, for values that were fitted as (x - origin) / unit."""
        spans, logged = dict(self.spans), getattr(self.response, "link", "") == "log"
        found, column = {}, 0
        for name, block in self.layout():
            own, column = beta[..., column], column + block.columns.shape[1]
            in_logs = logged and name in ("nu", "scale")
            own = own * (1 if in_logs or name == "xi" else unit)
            if block.name == "intercept":
                found[name] = own + (np.log(unit) if in_logs else origin * (name == "loc"))
            elif not block.penalised and block.name in spans:
                low, high = spans[block.name]
                found[f"{name}: {block.name}"] = own / (high - low)
                found[name] = found[name] - own * (low + high) / 2 / (high - low)
        return found

    def matrices(self, values: Values, rows: int) -> list[Float[np.ndarray, "rows k"]]:
        return [
            np.hstack([b.columns for b in self.blocks(basis, values, rows)]) for basis in self.bases
        ]

    def predictors(self, beta: Numeric, values: Values, rows: int) -> tuple[Numeric, ...]:
        """For coefficients with shape (..., p), each predictor with shape (..., rows)."""
        matrices = self.matrices(values, rows)
        parts = np.split(np.asarray(beta), np.cumsum([m.shape[1] for m in matrices])[:-1], axis=-1)
        return tuple(part @ matrix.T for part, matrix in zip(parts, matrices, strict=True))

    def regression(self, y: Float[np.ndarray, " n"], values: Values) -> Regression:
        n = len(y)
        rows = np.minimum(np.arange(padded_length(n)), n - 1)
        values = {name: x[rows] for name, x in values.items()}
        matrices = self.matrices(values, len(rows))
        designs = [
            _design(m, b, values, dict(self.spans))
            for m, b in zip(matrices, self.bases, strict=True)
        ]
        intercepts = zip(self.response.intercepts(y), matrices, strict=True)
        start = np.concatenate([x * (np.arange(m.shape[1]) == 0) for x, m in intercepts])
        arrays: list[Numeric] = [y[rows], (np.arange(len(rows)) < n) * 1.0, tuple(designs), start]
        return Regression(
            arrays[0],
            arrays[1],
            arrays[2],
            arrays[3],
            self.response,
            self.block_numbers(),
            self.shrinkage(),
        )


def _design(matrix: Numeric, basis: Basis, values: Values, spans: Spans) -> Design:
    bins = {name: _GROUPS_PER_FUNCTION * size for name, size in basis.resolution().items()}
    groups = math.prod(bins.values())
    group: Numeric = np.arange(len(matrix), dtype=np.int32)
    if groups >= len(matrix):
        return Design(matrix, group, matrix)
    group = 0 * group
    for name, count in bins.items():
        low, high = spans[name]
        position = np.minimum(count * (values[name] - low) / ((high - low) or 1), count - 1)
        group = group * count + position.astype(np.int32)
    totals: Numeric = np.zeros((groups, matrix.shape[1]))
    np.add.at(totals, group, matrix)
    return Design(
        matrix, group, totals / np.maximum(np.bincount(group, minlength=groups), 1)[:, None]
    )
