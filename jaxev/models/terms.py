"""Bases for a parameter's variation with a covariate, each with its roughness penalty.

A basis hands over its columns in the eigenbasis of its penalty, scaled so that the roughness is
the plain sum of squared coefficients. No penalty matrix is ever inverted.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxev.numerics.checks import require_count
from jaxev.numerics.modes import Modes, circular_modes, distinct_modes
from jaxev.numerics.precision import namespace
from jaxev.numerics.scatter import sum_by_index

# Covariates with these names are periodic unless a basis says otherwise.
PERIODS = {"direction": 360.0, "season": 1.0}

Values = Mapping[str, Float[np.ndarray, " n"]]
Spans = Mapping[str, tuple[float, float]]  # the least and the largest value that was fitted


class Block(NamedTuple):
    """Columns that share one roughness coefficient, or that have none."""

    name: str
    columns: Float[np.ndarray, "n k"]
    penalised: bool


class Basis:
    """Terms add with `+`. Every parameter has an intercept, whatever its terms."""

    def __add__(self, other: "Basis") -> "Basis":
        return Sum((*self.terms(), *other.terms()))

    def terms(self) -> tuple["Basis", ...]:
        return (self,)

    def periods(self) -> dict[str, float | None]:
        """The covariates that are used, each with its period if it has one."""
        return {name: period for term in self.terms() for name, period in term.periods().items()}

    def resolution(self) -> dict[str, int]:
        """About how many basis functions lie along each covariate."""
        sizes = [pair for term in self.terms() for pair in term.resolution().items()]
        return dict(sorted(sizes, key=lambda pair: pair[1]))

    def blocks(self, values: Values, spans: Spans) -> list[Block]:
        return [block for term in self.terms() for block in term.blocks(values, spans)]


@dataclass(frozen=True)
class Sum(Basis):
    parts: tuple[Basis, ...]

    def terms(self) -> tuple[Basis, ...]:
        return self.parts


@dataclass(frozen=True)
class Constant(Basis):
    """No variation."""

    def terms(self) -> tuple[Basis, ...]:
        return ()


@dataclass(frozen=True)
class Linear(Basis):
    """A straight line in a covariate, with no penalty."""

    covariate: str

    def periods(self) -> dict[str, float | None]:
        return {self.covariate: None}

    def resolution(self) -> dict[str, int]:
        return {self.covariate: 4}

    def blocks(self, values: Values, spans: Spans) -> list[Block]:
        low, high = spans[self.covariate]
        column = (values[self.covariate] - (low + high) / 2) / (high - low)
        return [Block(self.covariate, column[:, None], penalised=False)]


@dataclass(frozen=True)
class _Smooth(Basis):
    covariate: str
    size: int = 24
    period: float | None = None

    def __post_init__(self) -> None:
        require_count(f"the size of a {type(self).__name__}", self.size, 4)
        if self.period is None:
            object.__setattr__(self, "period", PERIODS.get(self.covariate))
        elif not self.period > 0:
            raise ValueError(f"period must be positive, not {self.period}")

    def periods(self) -> dict[str, float | None]:
        return {self.covariate: self.period}

    def resolution(self) -> dict[str, int]:
        return {self.covariate: self.size}

    def _position(self, values: Values, spans: Spans) -> Float[np.ndarray, " n"]:
        """From 0 to 1 over the period, or over the fitted span, beyond which the curve is flat."""
        if self.period is not None:
            return (values[self.covariate] / self.period) % 1
        low, high = spans[self.covariate]
        return ((values[self.covariate] - low) / (high - low)).clip(0, 1)

    def _modes(self, matrix: Float[np.ndarray, "size size"]) -> Modes:
        return circular_modes(matrix) if self.period else distinct_modes(matrix)


@dataclass(frozen=True)
class Fourier(_Smooth):
    """`size` // 2 harmonics. The roughness is the integral of the squared second derivative."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.period is None:
            raise ValueError(f"a Fourier basis in {self.covariate!r} needs its period")

    def blocks(self, values: Values, spans: Spans) -> list[Block]:
        order = np.arange(1, self.size // 2 + 1)
        angles = 2 * np.pi * self._position(values, spans)[:, None] * order
        xp = namespace(angles)
        columns = xp.hstack([xp.sin(angles) / order**2, xp.cos(angles) / order**2])
        return [Block(self.covariate, columns, penalised=True)]


@dataclass(frozen=True)
class Spline(_Smooth):
    """`size` cubic B-splines on even knots, penalised by differences (Eilers and Marx 2010).

    The differences are of the first `order` by default where there is a period, around which
    they wrap, and of the second where there is none.
    """

    order: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.order not in (None, 1, 2):
            raise ValueError(f"order must be 1 or 2, not {self.order!r}")

    def functions(self, position: Float[np.ndarray, " n"]) -> Float[np.ndarray, "n size"]:
        """Return every B-spline at each position. Four of them are not zero there."""
        xp = namespace(position)
        intervals = self.size if self.period else self.size - 3
        interval = xp.minimum(xp.floor(position * intervals), intervals - 1)
        u = position * intervals - interval
        pieces = [(1 - u) ** 3, 4 + u**2 * (3 * u - 6), 1 + 3 * u * (1 + u - u**2), u**3]
        index = (interval.astype(int)[:, None] + np.arange(4)) % self.size
        return sum_by_index(xp.stack(pieces, axis=1) / 6, index, self.size)

    @property
    def _difference_order(self) -> int:
        return self.order or (1 if self.period else 2)

    def penalty(self) -> Float[np.ndarray, "size size"]:
        differences = np.eye(self.size)
        for _ in range(self._difference_order):
            wrapped = np.roll(differences, -1, axis=0) - differences
            differences = wrapped if self.period else wrapped[:-1]
        return differences.T @ differences

    def blocks(self, values: Values, spans: Spans) -> list[Block]:
        roughness, vectors = self._modes(self.penalty())
        free = 2 if self.period is None and self.order != 1 else 1
        whitened = vectors[:, free:] / np.sqrt(roughness[free:])
        smooth = Block(
            self.covariate, self.functions(self._position(values, spans)) @ whitened, True
        )
        return [smooth, *(Linear(self.covariate).blocks(values, spans) if free == 2 else [])]


@dataclass(frozen=True)
class GaussianProcess(_Smooth):
    """A value at each of `size` nodes, with a squared-exponential correlation between them.

    `length` is in radians of the period, or of the fitted span taken as a half turn.
    """

    length: float = 0.6

    @property
    def _steps(self) -> int:
        return self.size if self.period else self.size - 1

    def _correlation(self) -> Float[np.ndarray, "size size"]:
        lag = np.subtract.outer(np.arange(self.size), np.arange(self.size)) / self._steps
        chord = 2 * np.sin(np.pi * lag) if self.period else np.pi * lag
        return np.exp(-((chord / self.length) ** 2) / 2)

    def blocks(self, values: Values, spans: Spans) -> list[Block]:
        variances, vectors = self._modes(self._correlation())
        kept = variances > 1e-10 * variances.max()
        nearest = (self._position(values, spans) * self._steps).round().astype(int) % self.size
        at_nodes = namespace(nearest).asarray(vectors[:, kept] * np.sqrt(variances[kept]))
        return [Block(self.covariate, at_nodes[nearest], True)]


@dataclass(frozen=True)
class Tensor(Basis):
    """The product of two bases: each one's own effect, and their interaction, smoothed separately."""

    first: Basis
    second: Basis

    def periods(self) -> dict[str, float | None]:
        return (self.first + self.second).periods()

    def resolution(self) -> dict[str, int]:
        return (self.first + self.second).resolution()

    def blocks(self, values: Values, spans: Spans) -> list[Block]:
        first, second = self.first.blocks(values, spans), self.second.blocks(values, spans)
        products = [
            Block(
                f"{a.name} by {b.name}",
                (a.columns[:, :, None] * b.columns[:, None, :]).reshape(len(a.columns), -1),
                a.penalised or b.penalised,
            )
            for a in first
            for b in second
        ]
        return first + second + products
