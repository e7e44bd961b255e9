"""The result of `jaxev.interval`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxev.numerics.display import batch_table
from jaxev.numerics.formatting import DOWN, UP, significant
from jaxev.numerics.labelled import labelled
from jaxev.numerics.precision import is_traced
from jaxev.numerics.sharding import elementwise_on_devices
from jaxev.numerics.status import Status, describe_batch
from jaxev.numerics.types import Numeric, static_field


class Limits(NamedTuple):
    """What an `IntervalMethod` finds, for the upper tail.

    Attributes:
        status: a `Status` code, such as `unbounded`; by default `ok`.
        failures: the number of resamples or draws that gave no value.
    """

    lower: Numeric
    upper: Numeric
    status: Numeric = 0
    failures: Numeric = 0


class Answer(NamedTuple):
    """An estimate and its limits, each with the batch's shape and then that of what was asked."""

    estimate: Any
    lower: Any
    upper: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Interval:
    """Estimates with their limits, each with the batch's shape and then the quantity's.

    An unbounded limit is infinite, and one that does not exist is NaN; `status` says why.
    `failures` counts the resamples, or the draws of a posterior, that gave no value and are left out.
    Where draws have weights, as on a grid, it is their share of the weight times the number of draws.
    """

    estimate: Numeric
    lower: Numeric
    upper: Numeric
    status: Numeric
    failures: Numeric
    periods: Numeric
    method: str = static_field()
    level: float = static_field()
    parameter: str | None = static_field(default=None)
    # The number of the quantity's own axes, where those are not the periods'.
    own_axes: int | None = static_field(default=None)

    @property
    @elementwise_on_devices
    def ok(self) -> Numeric:
        return self.status == int(Status.OK)

    @property
    def _batch_shape(self) -> tuple[int, ...]:
        own_axes = np.ndim(self.periods) if self.own_axes is None else self.own_axes
        return np.shape(self.status)[: np.ndim(self.status) - own_axes]

    def _labels(self) -> list[str]:
        """One for each element of the quantity."""
        own_shape = np.shape(self.status)[len(self._batch_shape) :]
        if self.periods is not None:
            years = [f"{T:g} years" for T in np.ravel(self.periods)]
            if len(own_shape) == np.ndim(self.periods):
                return years
            return [f"sector {index}, {x}" for index in range(own_shape[0]) for x in years]
        name = self.parameter or "quantity"
        return [f"{name}{list(index)}" if index else name for index in np.ndindex(own_shape)]

    def to_xarray(self) -> Any:
        """Return it as a Dataset, with the quantity's own axes made into one."""
        batch = self._batch_shape
        own_shape = np.shape(self.status)[len(batch) :]
        by_period = self.periods is not None and np.shape(self.periods) == own_shape
        dims = () if not own_shape else ("period",) if by_period else ("element",)
        arrays: dict[str, Any] = {
            name: (dims, np.reshape(getattr(self, name), batch + (-1,) * len(dims)))
            for name in ("estimate", "lower", "upper", "status", "failures")
        }
        if dims and by_period:
            arrays["period"] = dims, np.ravel(self.periods)
        return labelled(arrays, len(batch), {"method": self.method, "level": self.level})

    def _repr_html_(self) -> str | None:
        if is_traced(self):
            return None
        if self.periods is None:
            columns = {"quantity": self.parameter or "quantity"}
        else:
            columns = {"period": self.periods}
        columns |= {"estimate": self.estimate, "lower": self.lower, "upper": self.upper}
        return batch_table(repr(self).splitlines()[0], columns, self.status)

    def __repr__(self) -> str:
        title = f"{100 * self.level:g}% {self.method} interval"
        if is_traced(self) or self._batch_shape:
            return f"{title}: {describe_batch(self.status)}"
        columns = self.estimate, self.lower, self.upper, self.status, self.failures
        lines = [title]
        for label, *row in zip(self._labels(), *map(np.ravel, columns), strict=True):
            estimate, lower, upper, status, failures = row
            limits = f"{significant(lower, 5, DOWN)}, {significant(upper, 5, UP)}"
            line = f"  {label:>12}  {estimate:.5g}  ({limits})"
            if status:
                line += f"  {Status(status).label}"
            if failures:
                lost = "resamples failed" if "bootstrap" in self.method else "draws have no value"
                line += f"  [{failures} {lost}]"
            lines.append(line)
        return "\n".join(lines)
