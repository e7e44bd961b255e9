"""From a user's array to sorted samples, with every argument checked on the way."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxev.extremes.bounds import lift_over, read_bounds
from jaxev.extremes.sample import Sample
from jaxev.numerics.batching import padded_length
from jaxev.numerics.checks import require, require_broadcast
from jaxev.numerics.notes import warn
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.precision import Precision, as_numbers, is_traced, namespace
from jaxev.numerics.sharding import Placement, run_in_place
from jaxev.numerics.types import Numeric

# Past this many values, padding to a standard width costs more than one more compilation.
_WORTH_OWN_WIDTH = 2**21
# Up to these many samples, compiling is all of the cost, or most, so few widths are used.
_FEW_ROWS, _SOME_ROWS = 16, 2048


class Data(NamedTuple):
    """The numeric arguments of `fit` and `posterior`, each an array or None."""

    values: Numeric
    threshold: Numeric
    years: Numeric
    delta: Numeric
    lower: Numeric
    upper: Numeric

    @property
    def is_bounded(self) -> bool:
        return any(x is not None for x in (self.delta, self.lower, self.upper))

    @property
    def lead(self) -> Numeric:
        """The array that has the batch's shape."""
        return self.lower if self.values is None else self.values

    def aligned(self) -> "Data":
        """With an axis, of length one if need be, for each of the batch's."""
        ranks = (self.lead.ndim - (name in ("threshold", "years")) for name in self._fields)
        return Data._make(
            x if x is None else x.reshape((1,) * (rank - x.ndim) + x.shape)
            for x, rank in zip(self, ranks, strict=True)
        )

    @classmethod
    def read(cls, *given: Numeric) -> "Data":
        return cls(
            *(
                x if x is None else as_numbers(x, name)
                for name, x in zip(cls._fields, given, strict=True)
            )
        )


def _check_arguments(family: Any, values: Numeric, threshold: Numeric, years: Numeric) -> None:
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
    if years is None and getattr(getattr(family, "_family", family), "fits_location", False):
        raise ValueError(f"{family.name} models the rate of peaks, and needs years")
    require_broadcast("threshold", threshold, values.shape[:-1])
    # NaN stands for a cell with no data in a map of thresholds or years, but never alone.
    require(
        threshold,
        lambda u: np.isfinite(u) | (np.isnan(u) & (u.ndim > 0)),
        "threshold must be finite",
    )
    if years is not None:
        require_broadcast("years", years, values.shape[:-1])
        require(
            years,
            lambda y: (np.isfinite(y) & (y > 0)) | ((np.isnan(y) | (y == 0)) & (y.ndim > 0)),
            "years must be positive and finite",
        )


def run_sharded(function: Callable[..., Any], data: Data, model: Any, *rest: Any) -> Any:
    """`function(data, model, *rest)`, on its own devices if the data are a batch of JAX's."""
    where = Placement.of(data.lead, np.ndim(data.lead) - 1)
    if where is None:
        return function(data, model, *rest)
    # On the devices no value can be seen, so those from the host are checked first.
    _check_arguments(getattr(model, "family", model), data.lead, data.threshold, data.years)
    if data.delta is not None:
        require_broadcast("delta", data.delta, data.lead.shape)
        require(
            data.delta, lambda d: ~(d < 0) & ~np.isinf(d), "delta must be zero or more, and finite"
        )
    dtype = Precision(data).dtype
    data = jax.tree.map(lambda x: x if isinstance(x, jax.Array) else x.astype(dtype), data)
    return run_in_place(function, where, data.lead, data, model, *rest)


def _spread(name: str, covariate: Numeric, shape: tuple[int, ...]) -> Numeric:
    require_broadcast(f"covariate {name!r}", covariate, shape)
    require(
        covariate,
        lambda x: ~np.isinf(x),
        f"covariate {name!r} must be finite, or NaN where missing",
    )
    return namespace(covariate).broadcast_to(covariate, shape)


def fit_width(values: Numeric, width: int) -> Numeric:
    """Sorted rows, cut or padded with NaN to a width."""
    if width <= values.shape[-1]:
        return np.ascontiguousarray(values[..., :width])
    padding = [(0, 0)] * (values.ndim - 1) + [(0, width - values.shape[-1])]
    return np.pad(values, padding, constant_values=np.nan)


def _standard_width(values: np.ndarray, n: np.ndarray) -> int:
    longest = int(n.max(initial=1))
    if n.size <= _FEW_ROWS:
        return 128 * 4 ** max(0, math.ceil(math.log2(longest / 128) / 2))
    if n.size <= _SOME_ROWS:
        return max(16, 2 ** (longest - 1).bit_length())
    if values.size > _WORTH_OWN_WIDTH:
        return min(values.shape[-1], padded_length(longest))
    return padded_length(longest)


def prepare(
    family: Any,
    data: Data,
    minima: bool,
    precision: Precision,
    covariates: dict[str, Numeric] | None = None,
) -> Sample:
    """The samples to fit, for a family or a model. Minima are negated, to be an upper tail."""
    data = jax.tree.map(precision.cast, data)
    values, below, above = read_bounds(data.values, data.delta, data.lower, data.upper)
    _check_arguments(family, values, data.threshold, data.years)
    xp, shape = namespace(data, covariates), values.shape[:-1]
    threshold, years = (
        xp.broadcast_to(precision.cast(np.nan) if x is None else x, shape)
        for x in (data.threshold, data.years)
    )
    if minima:
        values, threshold = (
            Orientation(minima).values(values),
            Orientation(minima).values(threshold),
        )
        below, above = above, below
    if family.uses_threshold:
        if data.delta is None and below is not None:
            values, below, above = lift_over(threshold, values, below, above, minima)
        kept = values > threshold[..., None]
        values = values if not precision.traced and kept.all() else xp.where(kept, values, np.nan)
    if covariates:
        covariates = {
            name: _spread(name, precision.cast(x), values.shape) for name, x in covariates.items()
        }
        if values.ndim == 1 and not precision.traced:
            _warn_of_missing_covariates(values, covariates, minima)
        total, known = (~xp.isnan(values)).sum(-1), ~xp.isnan(sum(covariates.values()))
        values = xp.where(known, values, np.nan)
        # Peaks with no covariate are shared out as those with one are.
        years = years * (~xp.isnan(values)).sum(-1) / xp.maximum(total, 1)
        covariates = {name: xp.where(known, x, 0) for name, x in covariates.items()}
    n = precision.cast(values.shape[-1] - xp.isnan(values).sum(-1))
    sample = Sample(values, n, threshold, years, below, above, covariates)
    if covariates:
        sample = sample.in_order()
        return sample if precision.traced else trim(sample)
    if sample.grouped:
        order = xp.argsort(values, axis=-1)
        sample = sample.map_rows(lambda rows: xp.take_along_axis(rows, order, axis=-1))
    else:
        sample = sample.map_rows(lambda rows: xp.sort(rows, axis=-1))
    if precision.traced:
        return sample
    return sample.map_rows(partial(fit_width, width=_standard_width(values, n)))


def _warn_of_missing_covariates(
    upper_tail: np.ndarray, covariates: Mapping[str, np.ndarray], minima: bool
) -> None:
    is_extreme = ~np.isnan(upper_tail)
    lacking = [name for name, x in covariates.items() if np.isnan(x[is_extreme]).any()]
    if not lacking:
        return
    left_out = upper_tail[is_extreme & np.isnan(sum(covariates.values()))]
    furthest = Orientation(minima).values(left_out.max())
    warn(
        f"{len(left_out)} of {is_extreme.sum()} extremes have no {' or '.join(lacking)} "
        f"(the {'least' if minima else 'largest'} is {furthest:g}); "
        "they count in any rate, but their sizes are not fitted"
    )


def trim(sample: Sample) -> Sample:
    """Samples with little padding, for work that costs more than compiling it."""
    if is_traced(sample):
        return sample
    width = padded_length(int(np.max(sample.n, initial=1)))
    if width == sample.values.shape[-1]:
        return sample
    trimmed = sample.map_rows(partial(fit_width, width=width))
    return trimmed.in_order() if sample.covariates is not None else trimmed
