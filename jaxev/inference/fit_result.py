"""The result of a fit."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxev.distributions import Distribution, Family
from jaxev.distributions.period_maximum import PeriodMaximum
from jaxev.extremes.sample import Sample, has_estimate, in_logs
from jaxev.inference.estimate import Estimate
from jaxev.inference.information import INFORMATION_KINDS, covariance, information
from jaxev.numerics.batching import append_axes, batch_map, take_samples
from jaxev.numerics.checks import require, require_choice
from jaxev.numerics.display import batch_table
from jaxev.numerics.precision import as_numbers, is_traced, namespace, working_precision
from jaxev.numerics.sharding import elementwise_on_devices, on_devices
from jaxev.numerics.status import Status, describe_batch
from jaxev.numerics.types import Numeric
from jaxev.numerics.types import static_field as static_field

# The covariance of PWM is a double integral, on about this many nodes.
QUADRATURE_ELEMENTS = 2**13


def _require_rate(sample: Sample) -> None:
    if not is_traced(sample) and np.isnan(sample.years).all() and np.any(sample.n > 0):
        raise ValueError("this needs the rate of peaks: pass years= with the values")


def checked_periods(family: Family, sample: Sample, periods: Numeric) -> Numeric:
    """Return periods as an array. One too short for a lone sample is an error; in a batch, NaN."""
    periods = as_numbers(periods, "periods")
    require(periods, lambda T: np.isfinite(T) & (T > 0), "a period must be a positive number")
    if not family.uses_threshold:
        require(periods, lambda T: T > 1, "for yearly maxima a period must be longer than 1 year")
    elif not is_traced(sample):
        _require_rate(sample)
        if np.ndim(sample.n) == 0 and sample.n > 0:
            rate = float(sample.rate)
            expected = (
                f"at {rate:.4g} peaks a year a period must be longer than {1 / rate:.4g} years"
            )
            require(periods, lambda T: T * rate > 1, expected)
    return periods


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimate):
    """Estimates for a batch of samples: an immutable pytree, with NaN where there is none.

    For minima, `loc`, `threshold` and return levels are in the data's own sign, while `theta`,
    `distribution` and `sample` describe the negated values.
    """

    theta: Numeric
    loglik: Numeric
    status: Numeric
    sample: Sample
    family: Family = static_field()
    method: str = static_field()
    minima: bool = static_field(default=False)

    intervals = "tuned"

    @property
    def uses_threshold(self) -> bool:
        return self.family.uses_threshold

    @property
    def model(self) -> str:
        return self.family.name

    @property
    def sign(self) -> int:
        """The factor between the data and the values that were fitted."""
        return -1 if self.minima else 1

    @property
    @elementwise_on_devices
    def distribution(self) -> Distribution:
        return self.family.from_theta(self.theta)

    @property
    @elementwise_on_devices
    def loc(self) -> Numeric:
        """The location; for a family of peaks, the threshold."""
        return self.sign * self.distribution.loc

    @property
    def scale(self) -> Numeric:
        return self.distribution.scale

    @property
    @elementwise_on_devices
    def xi(self) -> Numeric:
        """The tail index: positive for a heavy tail, and zero for Gumbel, exponential and Weibull."""
        model = self.distribution
        return getattr(model, "xi", self.family.tail_index(model.shape))

    @property
    @elementwise_on_devices
    def params(self) -> dict[str, Numeric]:
        """`loc`, `scale`, `xi`, and any shape of another name, such as the Weibull's `k`."""
        own = {name: getattr(self.distribution, name) for name in self.family.field_names()[2:]}
        return {"loc": self.loc, "scale": self.scale, "xi": self.xi} | own

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The estimated parameters, in the order of `information` and `covariance`."""
        return self.family.parameter_names()

    @property
    @elementwise_on_devices
    def n(self) -> Numeric:
        return self.sample.n.astype(np.int32)

    @property
    @elementwise_on_devices
    def threshold(self) -> Numeric:
        return self.sign * self.sample.threshold

    @property
    def years(self) -> Numeric:
        return self.sample.years

    @property
    @elementwise_on_devices
    def ok(self) -> Numeric:
        return self.status == int(Status.OK)

    @property
    @elementwise_on_devices
    def aic(self) -> Numeric:
        return 2 * len(self.parameter_names) - 2 * self.loglik

    @on_devices
    def return_level(self, periods: Numeric) -> Numeric:
        """The level for each period in years, with shape (..., *periods.shape)."""
        periods = checked_periods(self.family, self.sample, periods)
        with working_precision(self, periods) as precision:
            fit, periods = precision.adopt(self), precision.cast(periods)
            shape, xp = np.shape(self.status), namespace(fit, periods)
            rows = append_axes((fit.theta, fit.sample.rate, fit.status), shape, periods.shape)
            shape += periods.shape
            levels = batch_map(
                _return_level,
                (*rows[:2], xp.broadcast_to(periods, shape)),
                shape,
                static=(self.family,),
                where=has_estimate(rows[2]),
                on_cpu=256,
            )
            return precision.deliver(self.sign * levels)

    @elementwise_on_devices
    def maximum(self, years: Numeric) -> PeriodMaximum:
        """The distribution of the largest value in `years`; for minima, of the least."""
        years = as_numbers(years, "years")
        require(years, lambda T: np.isfinite(T) & (T > 0), "years must be positive and finite")
        if self.family.fits_location:
            return PeriodMaximum(self.distribution, years, self.minima)
        _require_rate(self.sample)
        return PeriodMaximum(self.distribution, years * self.sample.rate, self.minima)

    def exceedance_probability(self, level: Numeric, years: Numeric) -> Numeric:
        """The chance that `level` is passed at least once in a design life of `years`."""
        return self.maximum(years).exceedance_probability(level)

    def extreme_quantile(self, p: Numeric) -> Numeric:
        """Of one extreme, for the upper tail; and so is `extreme_cdf`."""
        return self.distribution.extreme_quantile(self.sample.threshold, p)

    def extreme_cdf(self, x: Numeric) -> Numeric:
        return self.distribution.extreme_cdf(self.sample.threshold, x)

    @on_devices
    def information(self, kind: str = "observed") -> Numeric:
        """The "observed" or "expected" information. The latter exists only for xi > -1/2."""
        require_choice("information", kind, INFORMATION_KINDS)
        if self.method != "mle":
            raise ValueError(f"information belongs to method 'mle', not {self.method!r}")
        return self._matrix(information, kind)

    @on_devices
    def covariance(self, information: str = "observed") -> Numeric:
        """The asymptotic covariance: the inverse information for ML, and its own for PWM."""
        require_choice("information", information, INFORMATION_KINDS)
        if self.method != "mle" and not self.method.startswith("pwm"):
            raise ValueError(f"method {self.method!r} has no asymptotic covariance")
        return self._matrix(covariance, information if self.method == "mle" else "moments")

    def of_logs(self) -> "Fit":
        """For a family of logarithms, the same fit as one to the logs; and else itself."""
        if self.family.of_logs is None:
            return self
        logs, gain = in_logs(self.family, self.sample)
        own = self.family.of_logs, self.method, self.minima
        return Fit(self.theta, self.loglik + gain, self.status, logs, *own)

    def return_period(self, levels: Numeric, **options: Any) -> Numeric:
        """In years, with shape (..., *levels.shape). NaN for a level on the near side of the threshold."""
        levels = as_numbers(levels, "levels")
        if self.uses_threshold:
            _require_rate(self.sample)
        with working_precision(self, levels) as precision:
            fit, x = precision.adopt(self), self.sign * precision.cast(levels)
            shape, xp = np.shape(self.status), namespace(fit, x)
            rows = append_axes((fit.theta, fit.sample.rate, fit.sample.threshold), shape, x.shape)
            shape += x.shape
            found = batch_map(
                _return_period, (*rows, xp.broadcast_to(x, shape)), shape, static=(self.family,)
            )
            return precision.deliver(found)

    def _matrix(self, function: Any, kind: str) -> Numeric:
        with working_precision(self) as precision:
            fit = precision.adopt(self).of_logs()
            matrix = batch_map(
                function,
                (fit.theta, fit.sample),
                np.shape(fit.status),
                static=(fit.family, kind),
                where=fit.ok,
                elements=QUADRATURE_ELEMENTS if kind == "moments" else None,
            )
            signs = np.array([self.sign if name == "loc" else 1 for name in self.parameter_names])
            signs = np.broadcast_to(np.outer(signs, signs), matrix.shape)
            return precision.deliver(matrix * precision.cast(signs))

    def __getitem__(self, index: Any) -> "Fit":
        """One sample of a batch, or some of them."""
        return take_samples(self, index, np.ndim(self.status))

    def _repr_html_(self) -> str | None:
        if is_traced(self):
            return None
        columns = {"n": self.n} | self.params | {"loglik": self.loglik}
        return batch_table(repr(self).splitlines()[0], columns, self.status)

    def __repr__(self) -> str:
        title = f"{self.model} fit by {self.method}" + (" to minima" if self.minima else "")
        if is_traced(self) or np.ndim(self.status):
            return f"{title}: {describe_batch(self.status)}"
        status = Status(int(self.status))
        lines = [f"{title}: {status.label}" + (f" ({status.message})" if status else "")]
        rows = {"n": self.n} | self.params | {"loglik": self.loglik}
        return "\n".join(lines + [f"  {name:<7}{float(x):.6g}" for name, x in rows.items()])


def _return_period(
    family: Family, theta: jax.Array, rate: jax.Array, threshold: jax.Array, x: jax.Array
) -> jax.Array:
    return jax.numpy.where(x < threshold, np.nan, 1 / family.from_theta(theta).events_over(x, rate))


def _return_level(
    family: Family, theta: jax.Array, rate: jax.Array, period: jax.Array
) -> jax.Array:
    level = family.from_theta(theta).return_level(period, rate)
    return jax.numpy.where(period * rate <= 1, np.nan, level)
