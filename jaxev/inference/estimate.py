"""What every result of a method can answer, so that levels, plots and reports are written once."""

import dataclasses
from typing import Any, ClassVar

import numpy as np

from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric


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

    def with_sample(self, sample: Any) -> Any:
        own: Any = self
        return dataclasses.replace(own, sample=sample)

    def design_levels(self, periods: Numeric) -> Numeric:
        """The levels to report: for a posterior, the predictive ones."""
        return self.point.return_level(periods)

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
