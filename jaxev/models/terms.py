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

# Each covariate's values at some points.
Values = Mapping[str, Float[np.ndarray, " n"]]
# Each covariate's smallest and largest fitted value.
Spans = Mapping[str, tuple[float, float]]


class ColumnBlock(NamedTuple):
    """Columns that share one roughness coefficient, or that have none."""

    name: str
    columns: Float[np.ndarray, "n k"]
    penalised: bool


class Basis:
    """How a parameter varies with covariates.

    Terms add with `+`. Every parameter has an intercept, whatever its terms.
    """

    def __add__(self, other: "Basis") -> "Basis":
        return Sum((*self.terms(), *other.terms()))

    def terms(self) -> tuple["Basis", ...]:
        """Return the single terms of which this basis is the sum."""
        return (self,)

    def periods(self) -> dict[str, float | None]:
        """Return the covariates that are used, each with its period or None."""
        return {name: period for term in self.terms() for name, period in term.periods().items()}

    def resolution(self) -> dict[str, int]:
        """Return about how many basis functions lie along each covariate."""
        sizes = [pair for term in self.terms() for pair in term.resolution().items()]
        # In rising order, so that of two terms in one covariate the finer one counts.
        return dict(sorted(sizes, key=lambda pair: pair[1]))

    def blocks(self, values: Values, spans: Spans) -> list[ColumnBlock]:
        """Return the columns of the design matrix, in blocks that each have one roughness or none.

        Args:
            values: Each covariate's values, with shape (n,).
            spans: Each covariate's smallest and largest fitted value.
        """
        return [block for term in self.terms() for block in term.blocks(values, spans)]


@dataclass(frozen=True)
class Sum(Basis):
    """Several terms, as `+` gives them."""

    parts: tuple[Basis, ...]

    def terms(self) -> tuple[Basis, ...]:
        return self.parts


@dataclass(frozen=True)
class Constant(Basis):
    """No variation: the parameter has only its intercept.

    Example:
        >>> import jaxev
        >>> model = jaxev.Regression("gpd", scale=Spline("direction"), rate=Constant())
    """

    def terms(self) -> tuple[Basis, ...]:
        return ()


@dataclass(frozen=True)
class Linear(Basis):
    """A straight line in a covariate, with no penalty.

    The column is centred and scaled for the fit. `Estimate.params` gives the slope per unit of the
    covariate, and the intercept where it is zero.

    Args:
        covariate: The covariate's name.

    Example:
        >>> (Linear("year") + Linear("soi")).terms()
        (Linear(covariate='year'), Linear(covariate='soi'))
    """

    covariate: str

    def periods(self) -> dict[str, float | None]:
        return {self.covariate: None}

    def resolution(self) -> dict[str, int]:
        return {self.covariate: 4}

    def blocks(self, values: Values, spans: Spans) -> list[ColumnBlock]:
        low, high = spans[self.covariate]
        column = (values[self.covariate] - (low + high) / 2) / (high - low)
        return [ColumnBlock(self.covariate, column[:, None], penalised=False)]


@dataclass(frozen=True)
class _Smooth(Basis):
    """A penalised curve in one covariate."""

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
        """Scale the covariate from 0 to 1: over its period, or else clipped to its fitted span."""
        if self.period is not None:
            return (values[self.covariate] / self.period) % 1
        low, high = spans[self.covariate]
        return ((values[self.covariate] - low) / (high - low)).clip(0, 1)

    def _modes(self, matrix: Float[np.ndarray, "size size"]) -> Modes:
        """Return the eigenvalues and eigenvectors of a penalty or a correlation matrix."""
        return circular_modes(matrix) if self.period else distinct_modes(matrix)


@dataclass(frozen=True)
class Fourier(_Smooth):
    """Sines and cosines of a periodic covariate.

    The roughness is the integral of the squared second derivative.

    Args:
        covariate: The covariate's name.
        size: The number of basis functions, at least 4. There are `size // 2` harmonics.
        period: In the covariate's units; by default 360 for "direction" and 1 for "season".

    Raises:
        ValueError: If the size is under 4, or there is no positive period.

    Example:
        >>> Fourier("season", 4)
        Fourier(covariate='season', size=4, period=1.0)
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.period is None:
            raise ValueError(f"a Fourier basis in {self.covariate!r} needs its period")

    def blocks(self, values: Values, spans: Spans) -> list[ColumnBlock]:
        order = np.arange(1, self.size // 2 + 1)
        angles = 2 * np.pi * self._position(values, spans)[:, None] * order
        xp = namespace(angles)
        columns = xp.hstack([xp.sin(angles) / order**2, xp.cos(angles) / order**2])
        return [ColumnBlock(self.covariate, columns, penalised=True)]


@dataclass(frozen=True)
class Spline(_Smooth):
    """Cubic B-splines on even knots, penalised by differences (Eilers and Marx 2010).

    Args:
        covariate: The covariate's name.
        size: The number of B-splines, at least 4.
        period: In the covariate's units; by default 360 for "direction", 1 for "season", and
            otherwise none. Without one, the penalised part is flat beyond the fitted span.
        order: That of the differences, 1 or 2. By default it is 1 where there is a period, around
            which they wrap, and 2 where there is none, which leaves a straight line unpenalised.

    Raises:
        ValueError: If the size, the period or the order is out of range.

    Example:
        >>> Spline("direction", 12)
        Spline(covariate='direction', size=12, period=360.0, order=None)
    """

    order: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.order not in (None, 1, 2):
            raise ValueError(f"order must be 1 or 2, not {self.order!r}")

    def functions(self, position: Float[np.ndarray, " n"]) -> Float[np.ndarray, "n size"]:
        """Return every B-spline at each position. Four of them are not zero there.

        Args:
            position: From 0 to 1, over the period or the fitted span.
        """
        xp = namespace(position)
        intervals = self.size if self.period else self.size - 3
        interval = xp.minimum(xp.floor(position * intervals), intervals - 1)
        u = position * intervals - interval
        pieces = [(1 - u) ** 3, 4 + u**2 * (3 * u - 6), 1 + 3 * u * (1 + u - u**2), u**3]
        index = (interval.astype(int)[:, None] + np.arange(4)) % self.size
        return sum_by_index(xp.stack(pieces, axis=1) / 6, index, self.size)

    @property
    def _difference_order(self) -> int:
        if self.order is not None:
            return self.order
        return 1 if self.period else 2

    def penalty(self) -> Float[np.ndarray, "size size"]:
        """Return the matrix P for which the roughness of coefficients b is b' P b."""
        differences = np.eye(self.size)
        for _ in range(self._difference_order):
            wrapped = np.roll(differences, -1, axis=0) - differences
            differences = wrapped if self.period else wrapped[:-1]
        return differences.T @ differences

    def blocks(self, values: Values, spans: Spans) -> list[ColumnBlock]:
        roughness, vectors = self._modes(self.penalty())
        # The modes with no roughness are a constant, which the intercept holds, and perhaps a line.
        line_is_free = self.period is None and self.order != 1
        free_count = 2 if line_is_free else 1
        whitened = vectors[:, free_count:] / np.sqrt(roughness[free_count:])
        columns = self.functions(self._position(values, spans)) @ whitened
        blocks = [ColumnBlock(self.covariate, columns, penalised=True)]
        if line_is_free:
            blocks += Linear(self.covariate).blocks(values, spans)
        return blocks


@dataclass(frozen=True)
class GaussianProcess(_Smooth):
    """A value at each of some even nodes, with a squared-exponential correlation between them.

    A point takes the value of its nearest node.

    Args:
        covariate: The covariate's name.
        size: The number of nodes, at least 4.
        period: In the covariate's units; by default 360 for "direction", 1 for "season", and
            otherwise none.
        length: The correlation length, in radians of the period, or of the fitted span taken as a
            half turn.

    Raises:
        ValueError: If the size is under 4, or the period is not positive.

    Example:
        >>> GaussianProcess("direction", 36)
        GaussianProcess(covariate='direction', size=36, period=360.0, length=0.6)
    """

    length: float = 0.6

    @property
    def _steps(self) -> int:
        return self.size if self.period else self.size - 1

    def _correlation(self) -> Float[np.ndarray, "size size"]:
        lag = np.subtract.outer(np.arange(self.size), np.arange(self.size)) / self._steps
        chord = 2 * np.sin(np.pi * lag) if self.period else np.pi * lag
        return np.exp(-((chord / self.length) ** 2) / 2)

    def blocks(self, values: Values, spans: Spans) -> list[ColumnBlock]:
        variances, vectors = self._modes(self._correlation())
        matters = variances > 1e-10 * variances.max()
        nearest = (self._position(values, spans) * self._steps).round().astype(int) % self.size
        at_nodes = namespace(nearest).asarray(vectors[:, matters] * np.sqrt(variances[matters]))
        return [ColumnBlock(self.covariate, at_nodes[nearest], penalised=True)]


@dataclass(frozen=True)
class Tensor(Basis):
    """The product of two bases: their main effects and their interaction, smoothed separately.

    Args:
        first: A basis in one covariate.
        second: A basis in another.

    Example:
        >>> Tensor(Spline("direction", 12), Spline("season", 6)).periods()
        {'direction': 360.0, 'season': 1.0}
    """

    first: Basis
    second: Basis

    def periods(self) -> dict[str, float | None]:
        return (self.first + self.second).periods()

    def resolution(self) -> dict[str, int]:
        return (self.first + self.second).resolution()

    def blocks(self, values: Values, spans: Spans) -> list[ColumnBlock]:
        first = self.first.blocks(values, spans)
        second = self.second.blocks(values, spans)
        interactions = [_interaction(a, b) for a in first for b in second]
        return first + second + interactions


def _interaction(first: ColumnBlock, second: ColumnBlock) -> ColumnBlock:
    """Return the product of each column of one block with each column of another."""
    products = first.columns[:, :, None] * second.columns[:, None, :]
    return ColumnBlock(
        name=f"{first.name} by {second.name}",
        columns=products.reshape(len(products), -1),
        penalised=first.penalised or second.penalised,
    )
