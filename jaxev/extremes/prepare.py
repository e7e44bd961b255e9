"""From a user's array to sorted samples, with every argument checked on the way."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import NamedTuple, Protocol, Self, TypeVar

import jax
import numpy as np
from jaxtyping import Float

from jaxev.extremes.bounds import lift_over, read_bounds
from jaxev.extremes.sample import Sample
from jaxev.numerics.batching import padded_length
from jaxev.numerics.checks import require, require_broadcast
from jaxev.numerics.notes import Note, warn
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.precision import Precision, as_numbers, is_traced, namespace
from jaxev.numerics.sharding import Placement, run_in_place
from jaxev.numerics.types import AnyArray, Numeric

Values = Float[AnyArray, "*batch n"]
PerSample = Float[AnyArray, " *batch"]
_Result = TypeVar("_Result")

# Up to this many samples compiling is all of the cost, so widths go up in fours.
_FEW_SAMPLES = 16
# Up to this many it is most of the cost, so widths go up in twos.
_SOME_SAMPLES = 2048
# Past this many values, padding to a standard width costs more than one more compilation.
_VERY_MANY_VALUES = 2**21

_EXPECTED_SIZE: ContextVar[int] = ContextVar("expected_size", default=1)


@contextmanager
def expecting_samples_of(size: int) -> Iterator[None]:
    """Pad each batch as if a sample had at least this size, so that all share a compilation."""
    token = _EXPECTED_SIZE.set(size)
    try:
        yield
    finally:
        _EXPECTED_SIZE.reset(token)


class FamilyOrModel(Protocol):
    """What preparing a sample needs to know of the family or the model that will be fitted."""

    @property
    def name(self) -> str: ...

    @property
    def uses_threshold(self) -> bool: ...


class Data(NamedTuple):
    """The numeric arguments of `fit` and `posterior`, each an array or None."""

    values: Numeric
    threshold: Numeric
    years: Numeric
    delta: Numeric
    lower: Numeric
    upper: Numeric

    @classmethod
    def read(cls, *arguments: Numeric) -> Self:
        """Convert a user's arguments, one for each field in order, to arrays."""
        arrays = []
        for name, argument in zip(cls._fields, arguments, strict=True):
            arrays.append(None if argument is None else as_numbers(argument, name))
        return cls._make(arrays)

    @property
    def is_bounded(self) -> bool:
        """Whether the values come with a delta or with bounds."""
        return any(bound is not None for bound in (self.delta, self.lower, self.upper))

    @property
    def lead(self) -> Values:
        """The array that sets the batch's shape: the values, or without them the lower bounds."""
        return self.lower if self.values is None else self.values

    def aligned(self) -> Self:
        """The data with leading axes of length one added, so that all have the batch's axes."""
        value_axes = self.lead.ndim
        batch_axes = value_axes - 1
        return self._replace(
            values=_with_rank(self.values, value_axes),
            threshold=_with_rank(self.threshold, batch_axes),
            years=_with_rank(self.years, batch_axes),
            delta=_with_rank(self.delta, value_axes),
            lower=_with_rank(self.lower, value_axes),
            upper=_with_rank(self.upper, value_axes),
        )


def _with_rank(array: AnyArray | None, rank: int) -> AnyArray | None:
    if array is None:
        return None
    return array.reshape((1,) * (rank - array.ndim) + array.shape)


def prepare(
    family: FamilyOrModel,
    data: Data,
    minima: bool,
    precision: Precision,
    covariates: dict[str, Numeric] | None = None,
) -> Sample:
    """Check the data, and turn them into sorted samples of an upper tail.

    Minima are negated, and values that do not exceed the threshold are dropped. Unless the call is
    traced, the samples are padded to one of a few widths, so that like sizes share a compilation.
    """
    data = jax.tree.map(precision.cast, data)
    values, below, above = read_bounds(data.values, data.delta, data.lower, data.upper)
    _check_arguments(family, values, data.threshold, data.years)
    xp = namespace(data, covariates)
    batch_shape = values.shape[:-1]

    def per_sample(argument: PerSample | None) -> PerSample:
        if argument is None:
            argument = precision.cast(np.nan)
        return xp.broadcast_to(argument, batch_shape)

    threshold = per_sample(data.threshold)
    years = per_sample(data.years)
    if minima:
        orientation = Orientation(minima)
        values = orientation.values(values)
        threshold = orientation.values(threshold)
        below, above = above, below
    if family.uses_threshold:
        if data.lower is not None:
            values, below, above = lift_over(threshold, values, below, above, minima)
        exceeds = values > threshold[..., None]
        if precision.traced or not exceeds.all():
            values = xp.where(exceeds, values, np.nan)
    if covariates:
        covariates = {
            name: _broadcast_covariate(name, precision.cast(covariate), values.shape)
            for name, covariate in covariates.items()
        }
        if values.ndim == 1 and not precision.traced:
            _warn_of_missing_covariates(values, covariates, minima)
        values, years, covariates = _drop_missing_covariates(values, years, covariates)
    n = precision.cast(values.shape[-1] - xp.isnan(values).sum(-1))
    sample = Sample(values, n, threshold, years, below, above, covariates)

    if covariates:
        sample = sample.in_order()
        return sample if precision.traced else trim(sample)
    if sample.grouped:
        order = xp.argsort(values, axis=-1)
        sample = sample.map_rows(lambda rows: xp.take_along_axis(rows, order, axis=-1))
    else:
        sample = sample.map_rows(partial(xp.sort, axis=-1))
    if precision.traced:
        return sample
    return sample.map_rows(partial(fit_width, width=_standard_width(values, n)))


def run_sharded(
    function: Callable[..., _Result], data: Data, model: FamilyOrModel, *rest: object
) -> _Result:
    """Call `function(data, model, *rest)`, on the data's devices if they are a JAX batch."""
    placement = Placement.of(data.lead, np.ndim(data.lead) - 1)
    if placement is None:
        return function(data, model, *rest)
    # On the devices no value can be seen, so those from the host are checked first.
    _check_arguments(getattr(model, "family", model), data.lead, data.threshold, data.years)
    if data.delta is not None:
        require_broadcast("delta", data.delta, data.lead.shape)
        require(
            data.delta, lambda x: ~(x < 0) & ~np.isinf(x), "delta must be zero or more, and finite"
        )
    dtype = Precision(data).dtype

    def cast_host_array(array: AnyArray) -> AnyArray:
        return array if isinstance(array, jax.Array) else array.astype(dtype)

    data = jax.tree.map(cast_host_array, data)
    return run_in_place(function, placement, data.lead, data, model, *rest)


def _check_arguments(
    family: FamilyOrModel, values: Values, threshold: PerSample | None, years: PerSample | None
) -> None:
    if values.ndim == 0 or values.shape[-1] == 0:
        raise ValueError(f"values is empty: expected shape (..., n) with n > 0, not {values.shape}")
    if not family.uses_threshold:
        if threshold is not None or years is not None:
            raise ValueError(
                f"{family.name} is a model of yearly maxima, and takes no threshold or years; "
                "for peaks over a threshold use gpd or pp"
            )
        return
    if threshold is None:
        raise ValueError(f"{family.name} is a model of peaks, and needs a threshold")
    if years is None and _is_point_process(family):
        raise ValueError(f"{family.name} models the rate of peaks, and needs years")
    require_broadcast("threshold", threshold, values.shape[:-1])
    require(threshold, _is_valid_threshold, "threshold must be finite")
    if years is not None:
        require_broadcast("years", years, values.shape[:-1])
        require(years, _is_valid_years, "years must be positive and finite")


def _is_point_process(model_of_peaks: FamilyOrModel) -> bool:
    """Whether a model of peaks fits a location, which only their rate can determine."""
    family = getattr(model_of_peaks, "_family", model_of_peaks)
    return getattr(family, "fits_location", False)


def _is_valid_threshold(threshold: np.ndarray) -> np.ndarray:
    """In a map, but never alone, NaN may stand for a cell with no data."""
    is_empty_cell = np.isnan(threshold) & (threshold.ndim > 0)
    return np.isfinite(threshold) | is_empty_cell


def _is_valid_years(years: np.ndarray) -> np.ndarray:
    """In a map, but never alone, NaN or zero may stand for a cell with no data."""
    is_empty_cell = (np.isnan(years) | (years == 0)) & (years.ndim > 0)
    return (np.isfinite(years) & (years > 0)) | is_empty_cell


def _broadcast_covariate(name: str, covariate: AnyArray, shape: tuple[int, ...]) -> Values:
    require_broadcast(f"covariate {name!r}", covariate, shape)
    require(
        covariate,
        lambda x: ~np.isinf(x),
        f"covariate {name!r} must be finite, or NaN where missing",
    )
    return namespace(covariate).broadcast_to(covariate, shape)


def _drop_missing_covariates(
    values: Values, years: PerSample, covariates: Mapping[str, Values]
) -> tuple[Values, PerSample, dict[str, Values]]:
    """Drop the values that lack a covariate, and shorten the years so that the rate is the same."""
    xp = namespace(values, years, covariates)
    count_before = (~xp.isnan(values)).sum(-1)
    has_covariates = ~xp.isnan(sum(covariates.values()))
    values = xp.where(has_covariates, values, np.nan)
    count_after = (~xp.isnan(values)).sum(-1)
    years = years * count_after / xp.maximum(count_before, 1)
    filled = {name: xp.where(has_covariates, x, 0) for name, x in covariates.items()}
    return values, years, filled


def _warn_of_missing_covariates(
    upper_tail: np.ndarray, covariates: Mapping[str, np.ndarray], minima: bool
) -> None:
    is_extreme = ~np.isnan(upper_tail)
    incomplete = [name for name, x in covariates.items() if np.isnan(x[is_extreme]).any()]
    if not incomplete:
        return
    left_out = upper_tail[is_extreme & np.isnan(sum(covariates.values()))]
    most_extreme = Orientation(minima).values(left_out.max())
    superlative = "least" if minima else "largest"
    text = (
        f"{len(left_out)} of {is_extreme.sum()} extremes have no {' or '.join(incomplete)} "
        f"(the {superlative} is {most_extreme:g}); "
        "they count in any rate, but their sizes are not fitted"
    )
    warn(Note.warning("missing_covariates", text))


def fit_width(values: Values, width: int) -> Float[np.ndarray, "*batch width"]:
    """Sorted rows, cut or padded with NaN to a width."""
    if width <= values.shape[-1]:
        return np.ascontiguousarray(values[..., :width])
    padding = [(0, 0)] * (values.ndim - 1) + [(0, width - values.shape[-1])]
    return np.pad(values, padding, constant_values=np.nan)


def _standard_width(values: Values, n: PerSample) -> int:
    """The width to pad to, which is the more generous the more that compiling dominates the cost."""
    longest = int(n.max(initial=_EXPECTED_SIZE.get()))
    if n.size <= _FEW_SAMPLES:
        quadruplings = math.ceil(math.log2(longest / 128) / 2)
        return 128 * 4 ** max(0, quadruplings)
    if n.size <= _SOME_SAMPLES:
        next_power_of_two = 2 ** (longest - 1).bit_length()
        return max(16, next_power_of_two)
    if values.size > _VERY_MANY_VALUES:
        return min(values.shape[-1], padded_length(longest))
    return padded_length(longest)


def trim(sample: Sample) -> Sample:
    """The samples with little padding, for work that costs more than compiling it."""
    if is_traced(sample):
        return sample
    width = padded_length(int(np.max(sample.n, initial=1)))
    if width == sample.values.shape[-1]:
        return sample
    if sample.covariates is None:
        return sample.map_rows(partial(fit_width, width=width))
    # New padding takes the least value's bounds and covariates, as the old has.
    columns = np.arange(width)
    columns[columns >= sample.values.shape[-1]] = 0
    padded = sample.map_rows(lambda rows: np.take(rows, columns, axis=-1))
    return padded._replace(values=fit_width(sample.values, width))
