"""The result of `jaxev.interval`, and the smaller tuples of limits."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from jaxev.numerics.display import batch_table
from jaxev.numerics.formatting import DOWN, UP, significant
from jaxev.numerics.labelled import labelled
from jaxev.numerics.precision import is_traced
from jaxev.numerics.sharding import elementwise_on_devices
from jaxev.numerics.status import Status, describe_batch
from jaxev.numerics.types import Numeric, static_field

if TYPE_CHECKING:
    import xarray as xr


class Limits(NamedTuple):
    """The limits that an `IntervalMethod` finds, for the upper tail.

    Attributes:
        lower: The lower limit, with the quantity's shape.
        upper: The upper limit.
        status: A `Status` code, such as `unbounded`; by default `ok`.
        failures: The number of resamples or draws that gave no value.

    Example:
        >>> Limits(7.7, 12.1)
        Limits(lower=7.7, upper=12.1, status=0, failures=0)
    """

    lower: Numeric
    upper: Numeric
    status: Numeric = 0
    failures: Numeric = 0


class Answer(NamedTuple):
    """An estimate and its limits, each with the batch's shape and then the quantity's.

    Attributes:
        estimate: The estimate, such as a return period in years.
        lower: Its lower limit.
        upper: Its upper limit.

    Example:
        >>> estimate, lower, upper = Answer(8.3, 7.7, 12.1)
        >>> upper
        12.1
    """

    estimate: Numeric
    lower: Numeric
    upper: Numeric


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Interval:
    """Estimates with their limits, as `jaxev.interval` returns them.

    The first five attributes have the batch's shape and then the quantity's.

    Attributes:
        estimate: The quantity's estimate, in the data's own sign.
        lower: The lower limit. It is infinite if unbounded, and NaN if it does not exist.
        upper: The upper limit, likewise.
        status: `Status` codes, which say why a limit is infinite or NaN.
        failures: The number of resamples, or of a posterior's draws, that gave no value and are left
            out. Where draws have weights, as on a grid, it is their share of the weight times the
            number of draws.
        periods: The return periods in years, or None if the quantity is not a return level.
        method: The name of the interval method.
        level: The confidence level, such as 0.95.
        parameter: The parameter's name, if the quantity is a parameter.
        own_axes: The number of the quantity's axes. None stands for those of the periods.

    Example:
        >>> import jaxev
        >>> limits = jaxev.interval(jaxev.goda_sample().fit(), [10, 50], "delta")
        >>> limits.estimate.shape, limits.method, bool(limits.ok.all())
        ((2,), 'delta', True)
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
    own_axes: int | None = static_field(default=None)

    @property
    @elementwise_on_devices
    def ok(self) -> Numeric:
        """Whether each estimate and both of its limits are regular."""
        return self.status == int(Status.OK)

    def to_xarray(self) -> "xr.Dataset":
        """Convert to an xarray Dataset.

        Returns:
            The variables `estimate`, `lower`, `upper`, `status` and `failures`. The quantity's axes
            are flattened into one, named "period" if they are the periods', and else "element".
        """
        has_period_axes = (
            self.periods is not None and np.shape(self.periods) == self._quantity_shape
        )
        dims: tuple[str, ...]
        if not self._quantity_shape:
            dims = ()
        elif has_period_axes:
            dims = ("period",)
        else:
            dims = ("element",)

        shape = self._batch_shape
        if dims:
            shape = (*shape, -1)
        variables: dict[str, Any] = {}
        for name in ("estimate", "lower", "upper", "status", "failures"):
            variables[name] = (dims, np.reshape(getattr(self, name), shape))
        if "period" in dims:
            variables["period"] = (dims, np.ravel(self.periods))
        attributes = {"method": self.method, "level": self.level}
        return labelled(variables, len(self._batch_shape), attributes)

    @property
    def _batch_shape(self) -> tuple[int, ...]:
        quantity_axes = self.own_axes
        if quantity_axes is None:
            quantity_axes = np.ndim(self.periods)
        return np.shape(self.status)[: np.ndim(self.status) - quantity_axes]

    @property
    def _quantity_shape(self) -> tuple[int, ...]:
        return np.shape(self.status)[len(self._batch_shape) :]

    def _labels(self) -> list[str]:
        """Return a label for each element of the quantity."""
        shape = self._quantity_shape
        if self.periods is None:
            name = self.parameter or "quantity"
            if not shape:
                return [name]
            return [f"{name}{list(index)}" for index in np.ndindex(shape)]
        periods = [f"{period:g} years" for period in np.ravel(self.periods)]
        if len(shape) == np.ndim(self.periods):
            return periods
        return [f"sector {sector}, {period}" for sector in range(shape[0]) for period in periods]

    def _describe_element(self, index: int, label: str) -> str:
        """Return the line that shows one element of a lone sample's quantity."""
        estimate = np.ravel(self.estimate)[index]
        lower = significant(np.ravel(self.lower)[index], 5, DOWN)
        upper = significant(np.ravel(self.upper)[index], 5, UP)
        status = np.ravel(self.status)[index]
        failures = np.ravel(self.failures)[index]

        line = f"  {label:>12}  {estimate:.5g}  ({lower}, {upper})"
        if status:
            line += f"  {Status(status).label}"
        if failures and "bootstrap" in self.method:
            line += f"  [{failures} resamples failed]"
        elif failures:
            line += f"  [{failures} draws have no value]"
        return line

    def _repr_html_(self) -> str | None:
        if is_traced(self):
            return None
        if self.periods is None:
            columns = {"quantity": self.parameter or "quantity"}
        else:
            columns = {"period": self.periods}
        columns |= {"estimate": self.estimate, "lower": self.lower, "upper": self.upper}
        title = repr(self).splitlines()[0]
        return batch_table(title, columns, self.status)

    def __repr__(self) -> str:
        title = f"{100 * self.level:g}% {self.method} interval"
        if is_traced(self) or self._batch_shape:
            return f"{title}: {describe_batch(self.status)}"
        lines = [self._describe_element(*element) for element in enumerate(self._labels())]
        return "\n".join([title, *lines])
