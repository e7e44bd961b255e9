"""The built-in quantities: return levels, rates of exceedance, their ratios, and parameters."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Array

from jaxev.distributions import Family
from jaxev.estimates.core import EstimateCore
from jaxev.estimates.quantity_base import Bound, Quantity
from jaxev.estimates.quantity_function import FunctionQuantity
from jaxev.estimates.quantity_table import AtOnePlace, LevelAtPlace, QuantityTable, RateAtPlace
from jaxev.extremes.sample import Sample
from jaxev.models.base import At, Model, Params
from jaxev.models.layout import named_leaves
from jaxev.models.sectors import Sector
from jaxev.numerics.checks import require, require_choice
from jaxev.numerics.precision import as_numbers, is_traced
from jaxev.numerics.types import Numeric, Scalar


class _OverSectors(Quantity):
    """The base of quantities that have a value in each sector, at some covariates."""

    def __init__(self, at: At, sectors: Sequence[Sector] | None) -> None:
        if at is not None and not hasattr(at, "keys"):
            raise ValueError(f"give covariates by name, such as {{'year': 2050}}, not {at!r}")
        self.at = dict(at or {})
        self.sectors = None if sectors is None else tuple(sectors)

    def __call__(self, model: Model, params: Params, sample: Sample) -> Array:
        raise TypeError(
            f"{type(self).__name__} is for `quantity=` itself; inside a quantity of your own, "
            "use model.return_level or model.exceedance_rate"
        )

    def _table(self, kind: type[AtOnePlace], arguments: Numeric, estimate: EstimateCore) -> Bound:
        """Bind one kind of quantity, for each of its arguments in each sector."""
        if self.at and not estimate.varies:
            raise ValueError(f"`at=` is for a model with covariates, and {estimate.model} has none")
        for sector in self.sectors or ():
            # This refuses a sector of a covariate that the model does not have.
            sector.share_of(estimate.definition._cells)
        places = [estimate.definition.place(self.at, sector) for sector in self.sectors or [None]]
        sector_axis = () if self.sectors is None else (len(self.sectors),)
        return Bound(QuantityTable(kind, arguments.ravel(), places), sector_axis + arguments.shape)


class ReturnLevel(_OverSectors):
    """The levels for return periods, with shape ([sectors], *periods.shape).

    The T-year level is exceeded by 1 / T extremes a year, on average.

    Args:
        periods: Return periods, in years.
        at: Values at which to fix covariates, such as {"year": 2050}. For a regression it may be
            a path, such as {"year": range(2025, 2075)}, over whose years the hazard is averaged.
        sectors: Sectors of direction or season, each of which gets its own levels. One with no
            extremes gets NaN, and in an interval the status `too_few`.

    Example:
        >>> import jaxev
        >>> fit = jaxev.fit([4.2, 4.6, 5.0, 5.4, 5.8], "exponential", threshold=4, years=5)
        >>> fit.evaluate(ReturnLevel([10, 100])).round(2).tolist()
        [6.3, 8.61]
    """

    is_level = True

    def __init__(
        self, periods: Numeric, at: At = None, sectors: Sequence[Sector] | None = None
    ) -> None:
        super().__init__(at, sectors)
        self.periods = as_numbers(periods, "periods")

    def describe(self) -> str:
        return "the return levels"

    def bind(self, estimate: Any) -> Bound:
        # A fit of a plain family or its posterior refuses a short period. Elsewhere it gives NaN.
        has_tuned_kernels = estimate.kernel._tuned_family is not None and estimate.curvature is None
        periods = checked_periods(
            estimate.definition, estimate.sample, self.periods, strict=has_tuned_kernels
        )
        bound = self._table(LevelAtPlace, periods, estimate)
        if self.sectors is None:
            return bound
        is_empty = estimate.counts_in(self.sectors)[..., None] == 0
        return bound._replace(unobserved=is_empty)


class ExceedanceRate(_OverSectors):
    """The mean number of extremes a year beyond each level, with shape ([sectors], *levels.shape).

    It is NaN for a level short of a constant threshold.

    Args:
        levels: In the data's own units and sign.
        at: Values at which to fix covariates, as for `ReturnLevel`.
        sectors: Sectors of direction or season, each of which gets its own rates.

    Example:
        >>> import jaxev
        >>> fit = jaxev.fit([4.2, 4.6, 5.0, 5.4, 5.8], "exponential", threshold=4, years=5)
        >>> fit.evaluate(ExceedanceRate([5.0, 6.0])).round(2).tolist()
        [0.37, 0.14]
    """

    def __init__(
        self, levels: Numeric, at: At = None, sectors: Sequence[Sector] | None = None
    ) -> None:
        super().__init__(at, sectors)
        self.levels = as_numbers(levels, "levels")

    def describe(self) -> str:
        return "the rates of exceedance"

    def bind(self, estimate: EstimateCore) -> Bound:
        if estimate.uses_threshold:
            require_rate(estimate.sample)
        levels = estimate.orientation.values(as_numbers(self.levels))
        return self._table(RateAtPlace, levels, estimate)


class ProbabilityRatio(Quantity):
    """How many times as often a size is exceeded in one climate as in another.

    It is the ratio of two values of `ExceedanceRate`: infinite where the size is impossible in the
    second climate alone, and NaN where it is impossible in both.

    Args:
        size: In the data's own units and sign, of any shape.
        at: The covariates in the first climate.
        against: The covariates in the second.

    Example:
        >>> ratio = ProbabilityRatio(34.0, at={"gmst": 1.2}, against={"gmst": 0.0})

        Pass it to `Estimate.evaluate` or `jaxev.interval`, as the example of `jaxev.Warming` does.
    """

    def __init__(self, size: Numeric, at: At, against: At) -> None:
        self.first = ExceedanceRate(size, at)
        self.second = ExceedanceRate(size, against)

    def describe(self) -> str:
        return "the probability ratio"

    def bind(self, estimate: EstimateCore) -> Bound:
        first = self.first.bind(estimate)
        second = self.second.bind(estimate)
        return Bound(self._replace(first=first.quantity, second=second.quantity), first.shape)

    def __call__(self, model: Model, params: Params, sample: Sample) -> Array:
        return self.first(model, params, sample) / self.second(model, params, sample)


def require_rate(sample: Sample) -> None:
    """Raise if the length of the record is unknown, so that peaks have no rate."""
    if not is_traced(sample) and np.isnan(sample.years).all() and np.any(sample.n > 0):
        raise ValueError("this needs the rate of peaks: pass `years=` with the values")


def checked_periods(
    model: Model | Family, sample: Sample, periods: Numeric, strict: bool = True
) -> Numeric:
    """Return periods as an array, for a model or a family.

    With `strict`, a period that is too short for a lone sample is an error. In a batch it never is.
    """
    periods = as_numbers(periods, "periods")
    require(periods, lambda T: np.isfinite(T) & (T > 0), "a period must be a positive number")
    if not model.uses_threshold:
        require(periods, lambda T: T > 1, "for yearly maxima a period must be longer than 1 year")
        return periods
    require_rate(sample)
    if strict and not is_traced(sample) and np.ndim(sample.n) == 0 and sample.n > 0:
        rate = float(sample.rate)
        expected = f"at {rate:.4g} peaks a year a period must be longer than {1 / rate:.4g} years"
        require(periods, lambda T: T * rate > 1, expected)
    return periods


class Parameter(Quantity):
    """One parameter of the model.

    Args:
        name: Its name in `Estimate.params`, such as "xi" or "loc: year".

    Example:
        >>> import jaxev
        >>> fit = jaxev.fit([4.2, 4.6, 5.0, 5.4, 5.8], "exponential", threshold=4, years=5)
        >>> round(float(fit.evaluate(Parameter("scale"))), 2)
        1.0
    """

    _of_reported_parameters = True
    _suits_logs = True

    def __init__(self, name: str) -> None:
        self.name = name

    def describe(self) -> str:
        return f"the {self.name}"

    @property
    def changes_sign(self) -> bool:
        return self.name == "loc"

    def bind(self, estimate: EstimateCore) -> Bound:
        model = estimate.definition
        if estimate.family is not None and not estimate.varies:
            require_choice(f"{estimate.model} parameter", self.name, estimate.layout.names)
            return Bound(self)
        require_choice(f"{estimate.model} parameter", self.name, estimate.params)
        return Bound(_ReportedParameter(self.name, model, estimate.sign))

    def __call__(self, model: Model, params: Params, sample: Sample) -> Scalar:
        return named_leaves(params)[self.name].reshape(())


class _ReportedParameter(Quantity):
    """A parameter that a model's `summary` derives from its pytree, such as a regression's slope."""

    _of_reported_parameters = True

    def __init__(self, name: str, definition: Model, sign: int) -> None:
        self.name = name
        self.definition = definition
        self.sign = sign

    def __call__(self, model: Model, params: Params, sample: Sample) -> Scalar:
        return self.definition.summary(params, sample, self.sign)[self.name]


def as_quantity(quantity: Quantity | Callable[..., Numeric]) -> Quantity:
    """Return a quantity as it is, or wrap a plain function as one."""
    if isinstance(quantity, Quantity):
        return quantity
    if not callable(quantity):
        raise ValueError(
            f"quantity must be a function such as lambda params: params['xi'], not {quantity!r}"
        )
    return FunctionQuantity(quantity)


def levels_or_parameter(periods: Numeric, parameter: str | None, at: At = None) -> Quantity:
    """Return the quantity that the arguments `periods` and `parameter` stand for."""
    if (periods is None) == (parameter is None):
        raise ValueError("give either periods, or `parameter=` with a name such as 'xi'")
    if parameter is None:
        return ReturnLevel(periods, at)
    return Parameter(parameter)
