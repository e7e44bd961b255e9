"""The result of `jaxev.interval`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxev.inference.fit_result import static_field
from jaxev.numerics.display import batch_table
from jaxev.numerics.formatting import DOWN, UP, significant
from jaxev.numerics.labelled import labelled
from jaxev.numerics.precision import is_traced
from jaxev.numerics.sharding import elementwise_on_devices
from jaxev.numerics.status import Status, describe_batch
from jaxev.numerics.types import Numeric


class Limits(NamedTuple):
    """What a method finds, before the statuses of the fit and the period are merged in."""

    lower: Numeric
    upper: Numeric
    status: Numeric
    failures: Numeric = 0


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Interval:
    """Estimates with their limits, each of shape (..., *periods.shape).

    An unbounded limit is infinite, and one that does not exist is NaN; `status` says why.
    `failures` counts the bootstrap resamples that gave no estimate.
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

    @property
    @elementwise_on_devices
    def ok(self) -> Numeric:
        return self.status == int(Status.OK)

    def to_xarray(self) -> Any:
        dims = ("period",) if np.size(self.periods) and np.ndim(self.periods) else ()
        batch = np.shape(self.status)[: np.ndim(self.status) - np.ndim(self.periods)]
        names = "estimate", "lower", "upper", "status", "failures"
        arrays: dict[str, Any] = {
            x: (dims, np.reshape(getattr(self, x), batch + (-1,) * len(dims))) for x in names
        }
        arrays |= {"period": (dims, np.ravel(self.periods))} if dims else {}
        return labelled(arrays, len(batch), {"method": self.method, "level": self.level})

    def _repr_html_(self) -> str | None:
        if is_traced(self):
            return None
        columns = {"quantity": self.parameter} if self.parameter else {"period": self.periods}
        columns |= {"estimate": self.estimate, "lower": self.lower, "upper": self.upper}
        return batch_table(repr(self).splitlines()[0], columns, self.status)

    def __repr__(self) -> str:
        title = f"{100 * self.level:g}% {self.method} interval"
        if is_traced(self) or np.ndim(self.status) > np.ndim(self.periods):
            return f"{title}: {describe_batch(self.status)}"
        names = (
            [self.parameter] if self.parameter else [f"{T:g} years" for T in np.ravel(self.periods)]
        )
        columns = (self.estimate, self.lower, self.upper, self.status, self.failures)
        lines = [title]
        for name, *row in zip(names, *map(np.ravel, columns), strict=True):
            limits = f"{significant(row[1], 5, DOWN)}, {significant(row[2], 5, UP)}"
            line = f"  {name:>12}  {row[0]:.5g}  ({limits})"
            line += f"  {Status(row[3]).label}" if row[3] else ""
            lines.append(line + (f"  [{row[4]} resamples failed]" if row[4] else ""))
        return "\n".join(lines)
