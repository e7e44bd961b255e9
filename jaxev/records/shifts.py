"""Stretches of a record that are in other units or on another datum, and the option that mends them."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.extremes.cautions import Caution
from jaxev.numerics.notes import Note
from jaxev.numerics.row_chunks import row_counts
from jaxev.records.timeline import Timeline

_LEAST_YEARS = 6
# Every run of years is tried, so a longer record is not searched.
_MOST_YEARS = 1000
# The least change of units is from metres a second to knots, by 1.94.
_LEAST_FACTOR = 1.8
# A shift is this many standard deviations of the years on each side of it. A steady trend that is
# cut in two gives 3.5.
_LEAST_SCALING = 4.5
_LEAST_OFFSET = 8.0
# An offset matters if it is over this share of the spread of the values within a year.
_LEAST_OFFSET_IN_SPREADS = 0.2
# One or two years may lie far from the rest by nature, as in the droughts of a dry river. So a
# series needs more evidence for them, and yearly extremes can give none.
_LEAST_LONG_RUN = 3
_LEAST_SCALING_IF_BRIEF = 20.0
# A new datum changes the spread within a year by less than this factor. Wet years change it more.
_MOST_CHANGE_OF_SPREAD = 1.3
_LEAST_VALUES_IN_A_YEAR = 10
_VALUES_SAMPLED_IN_A_YEAR = 5000
# Yearly extremes that shift have at least this correlation between one year and the next.
_LEAST_PERSISTENCE = 0.3
_DATE = r"\d{1,4}(?:-\d\d){0,2}"
_RESCALING = re.compile(
    rf"(?:(?P<first>{_DATE})(?:\.\.(?P<last>{_DATE}))?|(?P<from>\d{{4}})-(?P<to>\d{{4}}))"
    r"=(?P<factor>\d*\.?\d+(?:e[-+]?\d{1,2})?)"
)


class _Run(NamedTuple):
    """Successive years, from position `first` to `last`, and their mean less that of the others."""

    first: int
    last: int
    difference: float


def _outlying_run(
    yearly: Float[np.ndarray, " years"], least_length: int, least_effect: float
) -> _Run | None:
    """The run of years that differs most from the others, if it does so beyond all doubt."""
    count = len(yearly)
    if not _LEAST_YEARS <= count <= _MOST_YEARS:
        return None
    anomalies = yearly - yearly.mean()
    sums = np.concatenate([[0], np.cumsum(anomalies)])
    starts, stops = np.triu_indices(count + 1, least_length)
    is_the_lesser_part = stops - starts <= count / 2
    starts = starts[is_the_lesser_part]
    stops = stops[is_the_lesser_part]
    lengths = stops - starts
    weights = lengths * (count - lengths) / count
    differences = (sums[stops] - sums[starts]) / weights
    explained = weights * differences**2
    best = explained.argmax()

    deviation = np.sqrt(max(anomalies @ anomalies - explained[best], 0) / (count - 2))
    # Student's t, which must be the larger for fewer years.
    least_t = 6 + 60 / (count - 2)
    least_difference = deviation * max(least_effect, least_t / np.sqrt(weights[best]))
    if abs(differences[best]) <= least_difference:
        return None
    return _Run(int(starts[best]), int(stops[best]) - 1, float(differences[best]))


def _scaled_run(sizes: Float[np.ndarray, " years"], least_length: int) -> _Run | None:
    """The run of years whose sizes are those of the others times a large factor, as its logarithm."""
    logs = np.log(sizes)
    run = _outlying_run(logs, _LEAST_LONG_RUN, _LEAST_SCALING)
    if least_length < _LEAST_LONG_RUN:
        run = _outlying_run(logs, least_length, _LEAST_SCALING_IF_BRIEF) or run
    if run is None or abs(run.difference) < np.log(_LEAST_FACTOR):
        return None
    return run


def _span(years: Int[np.ndarray, " years"], run: _Run, between: str) -> str:
    if run.first == run.last:
        return str(years[run.first])
    return f"{years[run.first]}{between}{years[run.last]}"


def _note_of_scaling(name: str, years: Int[np.ndarray, " years"], run: _Run) -> Note:
    ratio = float(f"{np.exp(abs(run.difference)):.2g}")
    comparison = "larger" if run.difference > 0 else "smaller"
    text = (
        f"the values of {name!r} in {_span(years, run, '-')} are about {ratio:,g} times "
        f"{comparison} than in the other years, as if their units differed"
    )
    remedy = f'if so, give the true factor with `rescale=["{_span(years, run, "..")}=FACTOR"]`'
    return Caution.DOUBTFUL_MEANING.saying(text, remedy)


def shifts_in_extremes(
    name: str, values: Float[np.ndarray, " years"], years: Int[np.ndarray, " years"]
) -> list[Note]:
    """A note if a run of yearly extremes, which are in order of time, is on another scale."""
    is_positive = values > 0
    if (values < 0).any():
        return []
    run = _scaled_run(values[is_positive], _LEAST_LONG_RUN)
    if run is None:
        return []
    return [_note_of_scaling(name, years[is_positive], run)]


def have_shifts(extremes: Float[np.ndarray, "sites years"]) -> Bool[np.ndarray, " sites"]:
    """Whether `shifts_in_extremes` has a note for each site. Missing years are NaN."""
    is_positive = extremes > 0
    logs = np.log(np.where(is_positive, extremes, 1))
    mean_logs = logs.sum(1) / np.maximum(row_counts(is_positive), 1)
    anomalies = logs - mean_logs[:, None]
    anomalies[~is_positive] = 0
    # Quick tests leave few sites to search.
    persistence = np.einsum("ij,ij->i", anomalies[:, 1:], anomalies[:, :-1])
    is_persistent = persistence > _LEAST_PERSISTENCE * np.einsum("ij,ij->i", anomalies, anomalies)
    is_wide = np.ptp(anomalies, axis=1) > np.log(_LEAST_FACTOR)
    is_shifted = is_persistent & is_wide & ~(extremes < 0).any(1)
    for site in np.flatnonzero(is_shifted):
        sizes = extremes[site, is_positive[site]]
        is_shifted[site] = _scaled_run(sizes, _LEAST_LONG_RUN) is not None
    return is_shifted


class _Years(NamedTuple):
    """Statistics of each year of a series that saw the usual months."""

    numbers: Int[np.ndarray, " years"]
    sizes: Float[np.ndarray, " years"]
    means: Float[np.ndarray, " years"]
    spreads: Float[np.ndarray, " years"]
    counts: Float[np.ndarray, " years"]

    @classmethod
    def of(cls, values: Float[np.ndarray, " time"], timeline: Timeline) -> "_Years":
        calendar = timeline.calendar
        month_starts = np.searchsorted(timeline.seconds, np.asarray(calendar.edges))
        months_seen = (np.diff(month_starts) > 0).reshape(-1, 12).sum(1)
        usual_months = np.median(months_seen[months_seen > 0])
        rows = []
        for place in np.flatnonzero(months_seen >= max(usual_months - 1, 1)):
            in_year = values[month_starts[12 * place] : month_starts[12 * place + 12]]
            # A stride that is 1 more than a multiple of 24 favours no hour of the day.
            stride = 1 + 24 * (len(in_year) // (24 * _VALUES_SAMPLED_IN_A_YEAR))
            sample = in_year[::stride]
            nonzero = np.abs(sample[sample != 0])
            if len(nonzero) >= _LEAST_VALUES_IN_A_YEAR:
                size = np.quantile(nonzero, 0.9)
                rows.append(
                    [calendar.first_year + place, size, sample.mean(), sample.std(), len(in_year)]
                )
        numbers, sizes, means, spreads, counts = np.array(rows, np.float64).reshape(-1, 5).T
        return cls(numbers.astype(int), sizes, means, spreads, counts)


def _is_due_to_the_step(years: _Years, run: _Run) -> bool:
    """Whether the run's step differs by enough to explain it, as amounts grow with their step."""
    in_run = np.zeros(len(years.counts), bool)
    in_run[run.first : run.last + 1] = True
    log_step_ratio = np.log(np.median(years.counts[~in_run]) / np.median(years.counts[in_run]))
    is_the_same_way = log_step_ratio * run.difference > 0
    return bool(is_the_same_way and abs(run.difference) < abs(log_step_ratio) + np.log(1.3))


def shifts_in_series(
    name: str, values: Float[np.ndarray, " time"], timeline: Timeline
) -> list[Note]:
    """A note if some years of a series, which is in order of time, are scaled or offset."""
    years = _Years.of(values, timeline)
    run = _scaled_run(years.sizes, least_length=1)
    if run is not None and _is_due_to_the_step(years, run):
        return []
    if run is not None:
        return [_note_of_scaling(name, years.numbers, run)]
    run = _outlying_run(years.means, least_length=2, least_effect=_LEAST_OFFSET)
    if run is None or abs(run.difference) < _LEAST_OFFSET_IN_SPREADS * np.median(years.spreads):
        return []
    spread_in_run = np.median(years.spreads[run.first : run.last + 1])
    least_spread, most_spread = sorted([spread_in_run, np.median(years.spreads)])
    if most_spread > _MOST_CHANGE_OF_SPREAD * least_spread:
        return []
    comparison = "higher" if run.difference > 0 else "lower"
    text = (
        f"the values of {name!r} in {_span(years.numbers, run, '-')} are about "
        f"{abs(run.difference):.2g} {comparison} than in the other years, as if the datum, the "
        "units or the instrument differed"
    )
    return [Caution.DOUBTFUL_MEANING.saying(text, "if so, bring them into line in the file")]


def _as_day_number(date: str, default_month_and_day: list[int]) -> int:
    """A date such as "2004" or "2004-03" as a number such as 20040301."""
    parts = [int(part) for part in date.split("-")]
    year, month, day = parts + default_month_and_day[len(parts) - 1 :]
    return 10_000 * year + 100 * month + day


def rescaling_factors(
    rescale: Iterable[str], timeline: Timeline | None
) -> Float[np.ndarray, " time"]:
    """The factor that the option `rescale` gives each time, in order of time.

    Raises:
        ValueError: If an entry cannot be read or covers no time, or there are no times.
    """
    if timeline is None:
        raise ValueError("`rescale=` needs times")
    days = 10_000 * timeline.year + 100 * timeline.month + timeline.day
    factors = np.ones(len(days))
    for entry in rescale:
        match = _RESCALING.fullmatch(entry.replace(" ", ""))
        if match is None or not float(match["factor"]):
            raise ValueError(
                f"`rescale=` takes dates and a positive factor, such as 2004..2012=1000 or "
                f"2004-03-15..2012-06=0.1, not {entry!r}"
            )
        first = match["first"] or match["from"]
        last = match["last"] or match["to"] or first
        is_inside = (days >= _as_day_number(first, [1, 1])) & (
            days <= _as_day_number(last, [12, 31])
        )
        if not is_inside.any():
            raise ValueError(f"`rescale=` names {first} to {last}, in which there are no values")
        factors[is_inside] *= float(match["factor"])
    return factors
