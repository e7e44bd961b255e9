"""What every result of a method can answer, so that levels, plots and reports are written once."""

import dataclasses
from typing import Any, ClassVar

import numpy as np

from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric


def period_grid(rate: float | None, count: int) -> np.ndarray:
    """From just over the shortest period that any sample has, to 10^9 years."""
    shortest = 1 / (rate or 1)
    return shortest * (1 + np.geomspace(0.01, 1e9 / shortest, count))


def periods_at(
    curves: np.ndarray, periods: np.ndarray, levels: np.ndarray, origin: float = 0.0
) -> np.ndarray:
    """Where rising curves first reach each level; NaN where there is no curve.

    The `periods` are geometric beyond the `origin`, so a tail's steps are nearly geometric too.
    """
    curves, x = np.fmax.accumulate(curves, axis=-1)[..., None, :], np.reshape(levels, (-1, 1))
    after = (~(curves >= x)).sum(-1, keepdims=True)
    around = np.clip(after, 1, len(periods) - 1) + np.arange(-2, 2)
    before, low, high, beyond = np.moveaxis(
        np.take_along_axis(curves, around.clip(0, len(periods) - 1), -1), -1, 0
    )
    with np.errstate(all="ignore"):
        share = np.clip(np.nan_to_num((x[:, 0] - low) / (high - low), nan=1), 0, 1)
        bend = np.log((beyond - high) / (low - before)) / 2
        bent = np.log1p(share * np.expm1(bend)) / bend
    share = np.where(np.isfinite(bent) & np.isfinite(bend), bent, share)
    first, second = (periods[around[..., i]] - origin for i in (1, 2))
    found = origin + first ** (1 - share) * second**share
    found = np.where(after[..., 0] == len(periods), np.where(np.isnan(high), np.nan, np.inf), found)
    return found.reshape(curves.shape[:-2] + np.shape(levels))[()]


class Estimate:
    """The base of `Fit`, `Posterior`, `ModelFit` and `CovariateFit`.

    Each has its `model`'s name, its `method`, the count `n` and a `status` for each sample.
    """

    # Which intervals are written for it: "tuned", "credible", "general" or "smooth".
    intervals: ClassVar[str]
    is_posterior: ClassVar[bool] = False

    @property
    def point(self) -> Any:
        """The estimate whose `params` and `loglik` are reported: for a posterior, its mode."""
        return self

    @property
    def varies(self) -> bool:
        """Whether the distribution differs from one extreme to the next."""
        return False

    @property
    def prior(self) -> dict[str, Any]:
        """The distributions that were chosen, by parameter."""
        return {}

    @property
    def top_rate(self) -> float | None:
        """The most peaks a year that any sample has; None for yearly extremes."""
        if not self.point.uses_threshold:
            return None
        rates = np.ravel(np.asarray(self.point.n) / np.asarray(self.point.years, np.float64))
        return float(np.max(rates[rates > 0], initial=1e-6))

    @property
    def lines(self) -> tuple[str, ...]:
        """The covariates that are not periodic."""
        return ()

    def with_sample(self, sample: Any) -> Any:
        own: Any = self
        return dataclasses.replace(own, sample=sample)

    def design_levels(self, periods: Numeric) -> Numeric:
        """The levels to report: for a posterior, the predictive ones."""
        return self.point.return_level(periods)

    def return_period(self, levels: Numeric, **options: Any) -> Numeric:
        """In years: where the reported levels reach these. `jaxev.return_period` adds limits."""
        own: Any = self
        periods, sign = period_grid(self.top_rate, 64), self.point.sign
        curves = own.return_level(periods, **options) if options else self.design_levels(periods)
        return periods_at(
            sign * np.asarray(curves),
            periods,
            sign * np.asarray(levels, np.float64),
            1 / (self.top_rate or 1),
        )

    def further_levels(self, periods: Numeric) -> dict[str, Numeric]:
        """Other columns of the table of levels."""
        return {}

    def figures(self) -> dict[str, Numeric]:
        """For each sample, how well the estimate was computed."""
        chains = getattr(self, "diagnostics", None)
        if chains is None:
            return {}
        return {
            "rhat": chains.rhat.max(-1),
            "ess": chains.ess.min(-1),
            "acceptance": chains.acceptance,
        }

    def named_arrays(self) -> dict[str, tuple[tuple[str, ...], Numeric]]:
        """What `to_xarray` holds: each array, with the names of its axes beyond the batch's."""
        point = self.point
        found = point.params | {
            "loglik": point.loglik,
            "n": point.n,
            "status": vars(self)["status"],
        }
        if point.uses_threshold:
            found |= {"threshold": point.threshold, "years": point.years}
        return {name: ((), x) for name, x in (found | self.figures()).items()}

    def to_xarray(self) -> Any:
        """The parameters, statuses and any draws, as a Dataset."""
        from jaxev.numerics.labelled import labelled

        own: Any = self
        attrs = {"model": own.model, "method": own.method}
        return labelled(self.named_arrays(), np.ndim(own.status), attrs)

    def require_one(self) -> None:
        status, point = vars(self)["status"], self.point
        if np.ndim(status):
            raise ValueError(f"this shows one sample, not a batch of shape {np.shape(status)}")
        if np.isnan(point.loglik):
            raise ValueError(f"there is nothing to show: {Status(int(status)).message}")
