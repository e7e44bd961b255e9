"""Running means and totals."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxev.extremes.cautions import Caution
from jaxev.extremes.clock import DAY
from jaxev.extremes.exposure import is_patchy
from jaxev.extremes.running import running
from jaxev.extremes.survey import survey
from jaxev.numerics.formatting import duration
from jaxev.pipeline.settings import Settings
from jaxev.records.arrangement import Arrangement
from jaxev.records.series import as_seconds

# A site that keeps a smaller share of its windows gets a caution.
_LEAST_SHARE_KEPT = 0.9


class Window(NamedTuple):
    """A running window: its length, and whether it gives totals or means."""

    seconds: float
    is_total: bool

    @classmethod
    def of(cls, settings: Settings) -> "Window | None":
        """The window that the settings ask for, if any."""
        if settings.running_mean is not None and settings.running_total is not None:
            raise ValueError("give `running_mean=` or `running_total=`, not both")
        is_total = settings.running_mean is None
        length = settings.running_total if is_total else settings.running_mean
        if length is None:
            return None
        seconds = as_seconds(length, "a running window")
        if not seconds:
            raise ValueError("a running window must be longer than zero")
        return cls(seconds, is_total)

    def check(self, layout: Arrangement) -> None:
        """Refuse a time axis over which no such window can be formed."""
        clock = layout.distinct_clock
        if clock is None or layout.is_yearly:
            raise ValueError("running means and totals need a series with times, not its extremes")
        steps = survey(clock, separation=2 * DAY)
        if steps.is_event_list[0] or is_patchy(steps, clock.calendar)[0]:
            raise ValueError(
                "the record leaves out too many times for running means or totals; "
                "if it lists only wet or high values, add the others"
            )
        zeros = np.zeros((1, len(clock.seconds)))
        if np.isnan(running(zeros, clock.seconds, self.seconds, self.is_total)).all():
            raise ValueError(
                f"no window of {duration(self.seconds)} fits the record: it must be a whole number "
                f"of the record's steps, of {duration(float(steps.usual_step[0]))}"
            )

    def over(
        self, values: Float[np.ndarray, "sites members time"], layout: Arrangement
    ) -> tuple[Float[np.ndarray, "sites members time"], Int[np.ndarray, " sites"]]:
        """The running values, and each site's caution. Repeated times must be merged first."""
        assert layout.clock is not None
        rows = values.reshape(-1, values.shape[-1])
        windows = running(rows, layout.clock.seconds, self.seconds, self.is_total)
        windows = windows.reshape(values.shape)
        window_count = np.count_nonzero(~np.isnan(windows), axis=(1, 2))
        value_count = np.count_nonzero(~np.isnan(values), axis=(1, 2))
        return windows, Caution.WINDOWS_LOST.where(window_count < _LEAST_SHARE_KEPT * value_count)
