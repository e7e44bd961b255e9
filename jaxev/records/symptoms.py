"""Patterns in one site's values that show them to be other than they are taken for."""

from collections.abc import Collection

import numpy as np
from jaxtyping import Float

from jaxev.extremes.cautions import Caution
from jaxev.extremes.clock import DAY, SECONDS_PER_YEAR
from jaxev.numerics.formatting import duration
from jaxev.numerics.notes import Note
from jaxev.records.conversion import can_convert, convert
from jaxev.records.descriptions import Column, ValueKind
from jaxev.records.quantities import (
    DIRECTION,
    HUMIDITY,
    MOST_RAIN_IN_A_YEAR,
    PRECIPITATION,
    WAVE_HEIGHT,
    WIND_SPEED,
)
from jaxev.records.screening import is_any_code, upper_part

Values = Float[np.ndarray, " time"]

# The largest value is a ceiling if it comes this often, and this many times as often as each of
# the values just under it.
_LEAST_AT_A_CEILING = 5
_VALUES_UNDER_A_CEILING = 10
# With no units, rain is taken to be in tenths of a millimetre, the smallest that is usual.
_SMALLEST_UNITS_OF_RAIN = "0.1 mm"
# The lengths of the windows over which gauges and models give rolling totals, in seconds.
_ROLLING_WINDOWS = 3600 * np.array([1, 3, 6, 12, 24, 48, 72])
_LEAST_WET_SPELLS = 30
# A sensor is stuck if a value lasts this long, and this many times as long as nearly any other.
_LEAST_TIME_STUCK = 60 * DAY
_STUCK_RATIO = 30


def notes_on_a_ceiling(column: Column, values: Values, keep: Collection[float]) -> list[Note]:
    """A note if the values pile up at their largest."""
    largest = values.max()
    count = np.count_nonzero(values == largest)
    is_natural = column.quantity in (HUMIDITY, DIRECTION) or is_any_code(np.array(largest), keep)
    if count < _LEAST_AT_A_CEILING or is_natural:
        return []
    _, counts = np.unique(upper_part(values, _VALUES_UNDER_A_CEILING + 1), return_counts=True)
    counts_under = counts[-1 - _VALUES_UNDER_A_CEILING : -1]
    if len(counts_under) < _VALUES_UNDER_A_CEILING:
        return []
    if count < _LEAST_AT_A_CEILING * counts_under.mean():
        return []
    text = (
        f"the largest value of {column.name!r}, {largest:g}, comes {count:,} times, far more than "
        "those under it, so it may be the limit of the instrument, and the levels too low"
    )
    remedy = (
        f"if so, write each as >{largest:g}; if it is a code, use `missing=[{largest:.8g}]`; "
        f"if it is real, use `keep=[{largest:.8g}]`"
    )
    return [Caution.DOUBTFUL_MEANING.saying(text, remedy)]


def notes_on_thousands(column: Column, values: Values) -> list[Note]:
    """A note if whole numbers stop short of 1,000, and the rest look like 1.063 for 1,063."""
    if not 500 <= values.max() < 1000:
        return []
    is_whole = values == np.round(values)
    if is_whole.all() or is_whole.mean() < 0.5:
        return []
    others = values[~is_whole]
    has_three_places = np.isclose(others, others.round(3)) & ~np.isclose(others, others.round(2))
    if others.min() < 1 or others.max() > 100 or has_three_places.mean() < 0.6:
        return []
    text = (
        f"the whole numbers in {column.name!r} stop at {values.max():g}, and the others, such as "
        f"{others[0]:.3f}, may be thousands"
    )
    return [
        Caution.DOUBTFUL_MEANING.saying(text, "say which mark is the decimal one with `decimal=`")
    ]


def notes_on_rain(column: Column, values: Values, seconds: Values) -> list[Note]:
    """A note if amounts of rain, in order of time, cannot each be that of one step."""
    span = seconds[-1] - seconds[0]
    is_rain = column.quantity is PRECIPITATION and column.kind is ValueKind.AMOUNT
    if not is_rain or span < SECONDS_PER_YEAR or column.interval is not None:
        return []
    steps = np.diff(seconds)
    step = float(np.median(steps))
    window = _rolling_window(values, step) if step and column.given_kind is None else None
    if window is not None:
        text = (
            f"no wet spell of {column.name!r} is shorter than {duration(window)}, so its values "
            "look like rolling totals over that time, which must not be added up"
        )
        remedy = 'fit them as they stand; if they are not, use `values_are="amounts"`'
        return [Caution.DOUBTFUL_MEANING.saying(text, remedy)]

    units = column.units if can_convert(column.units, "m") else _SMALLEST_UNITS_OF_RAIN
    # The runs of an ensemble share their times.
    values_a_time = len(values) / (np.count_nonzero(steps) + 1)
    yearly = convert(float(values.sum()), units, "m") * SECONDS_PER_YEAR / span / values_a_time
    if yearly <= MOST_RAIN_IN_A_YEAR:
        return []
    text = (
        f"the values of {column.name!r} add up to {yearly:,.0f} m a year, more than falls anywhere"
    )
    remedy = 'check their units; if they are running totals, use `values_are="accumulations"`'
    return [Caution.DOUBTFUL_MEANING.saying(text, remedy)]


def _rolling_window(values: Values, step: float) -> float | None:
    """The window of rolling totals, in which the briefest shower lasts a whole window."""
    edges = np.flatnonzero(np.diff(values > 0, prepend=False, append=False))
    starts = edges[::2]
    lengths = edges[1::2] - starts
    if len(lengths) < _LEAST_WET_SPELLS:
        return None
    # A few spells are cut short by gaps.
    shortest = int(np.quantile(lengths, 0.03, method="lower"))
    if shortest < 3 or shortest * step not in _ROLLING_WINDOWS:
        return None
    # Amounts that are shared out over longer steps give only multiples of those.
    is_piled_up = np.mean(lengths == shortest) > 0.08
    has_longer_showers = np.mean(lengths == shortest + 1) > 0.02
    if is_piled_up and has_longer_showers:
        return shortest * step
    return None


def _may_be_stuck(values: Values, seconds: Values) -> bool:
    """A quick test: whether the value is the same at three successive times, weeks apart."""
    times = np.arange(seconds[0], seconds[-1], _LEAST_TIME_STUCK / 4)
    sample = values[np.searchsorted(seconds, times)]
    return bool(((sample[:-2] == sample[1:-1]) & (sample[1:-1] == sample[2:])).any())


def notes_on_a_stuck_sensor(
    column: Column, values: Values, seconds: Values, keep: Collection[float]
) -> list[Note]:
    """A note if one value lasts for months, in a series that otherwise keeps changing."""
    if not _may_be_stuck(values, seconds):
        return []
    starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(values))
    # Rain and rivers may well be dry for months, and a regulated flow may be held at its least.
    if column.quantity not in (WAVE_HEIGHT, WIND_SPEED):
        lengths = np.where(values[starts] == values.min(), 1, lengths)
    longest = lengths.argmax()
    value = values[starts[longest]]
    steps = np.diff(seconds[starts[longest] : starts[longest] + lengths[longest]])
    if not len(steps) or is_any_code(np.array(value), keep):
        return []
    time_stuck = len(steps) * np.median(steps)
    if time_stuck < _LEAST_TIME_STUCK or lengths[longest] < _STUCK_RATIO * np.quantile(
        lengths, 0.99
    ):
        return []
    text = (
        f"{column.name!r} stays at {value:g} for {duration(time_stuck)}, as if its sensor had "
        "stuck, and that time counts as observed"
    )
    remedy = f"if so, leave those values out, as with `missing=[{value:.8g}]`"
    return [Note.warning("stuck_sensor", text, remedy)]
