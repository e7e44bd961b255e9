"""The running means or totals that the settings ask for, for one site and for a grid alike."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxev.extremes.cautions import Caution
from jaxev.extremes.clock import DAY
from jaxev.extremes.exposure import is_patchy
from jaxev.extremes.running import running
from jaxev.extremes.survey import survey
from jaxev.numerics.formatting import duration
from jaxev.records.arrangement import Arrangement
from jaxev.records.series import as_seconds
from jaxev.workflows.settings import Settings


class Window(NamedTuple):
    seconds: float
    total: bool

    @classmethod
    def of(cls, settings: Settings) -> "Window | None":
        mean, total = settings.running_mean, settings.running_total
        if mean is not None and total is not None:
            raise ValueError("give --running-mean or --running-total, not both")
        if (length := total if mean is None else mean) is None:
            return None
        if not (seconds := as_seconds(length, "a running window")):
            raise ValueError("a running window must be longer than zero")
        return cls(seconds, mean is None)

    def check(self, layout: Arrangement) -> None:
        """Refuse a time axis over which no such window can be formed."""
        if (clock := layout.distinct_clock) is None or layout.is_yearly:
            raise ValueError("running means and totals need a series with times, not its extremes")
        found = survey(clock, separation=2 * DAY)
        if found.is_event_list[0] or is_patchy(found, clock.calendar)[0]:
            raise ValueError(
                "the record leaves out too many times for running means or totals; "
                "if it lists only wet or high values, add the others"
            )
        if np.isnan(running(np.zeros((1, len(clock.seconds))), clock.seconds, *self)).all():
            raise ValueError(
                f"no window of {duration(self.seconds)} fits the record: it must be a whole number "
                f"of the record's steps, of {duration(float(found.usual_step[0]))}"
            )

    def over(
        self, values: Float[np.ndarray, "sites members time"], layout: Arrangement
    ) -> tuple[Float[np.ndarray, "sites members time"], Int[np.ndarray, " sites"]]:
        """From values whose repeated times are merged; and each site's caution."""
        assert layout.clock is not None
        rows = values.reshape(-1, values.shape[-1])
        found = running(rows, layout.clock.seconds, *self).reshape(values.shape)
        kept, seen = ((~np.isnan(x)).sum((1, 2)) for x in (found, values))
        return found, Caution.WINDOWS_LOST.where(kept < 0.9 * seen)
