import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxev.extremes.buffers import RunningMaxima
from jaxev.extremes.exposure import Stretches
from jaxev.extremes.extraction import extract
from jaxev.extremes.rules import Rules
from jaxev.extremes.storms import Storms
from jaxev.extremes.survey import Survey, survey
from jaxev.records.timeline import Timeline

DAY = 86400.0


def broken_records(seed, sites=3, years=6, step="12h"):
    rng = np.random.default_rng(seed)
    times = pd.date_range("2001-03-07", f"{2001 + years}-03-07", freq=step)
    values = rng.gamma(2, size=(sites, len(times))).round(1)
    for row in values:
        for start in rng.integers(len(times), size=6):
            row[start : start + rng.integers(1, 150)] = np.nan
    return Timeline.of_dates(times).clock, values


def storms_by_a_loop(seconds, values, threshold, separation):
    peaks, last = [], -np.inf
    for i in np.flatnonzero(values > threshold):
        if seconds[i] - last > separation:
            peaks.append(i)
        elif values[i] > values[peaks[-1]]:
            peaks[-1] = i
        last = seconds[i]
    return peaks


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([37, 500, None]))
def test_storms_and_years_agree_with_a_plain_loop_in_any_pieces(seed, piece):
    clock, values = broken_records(seed)
    found = extract(values[:, None], clock, Rules(peaks=True, piece=piece), np.full(3, 5.0))
    for row, places in zip(values, found.positions, strict=True):
        assert places[places >= 0].tolist() == storms_by_a_loop(clock.seconds, row, 5, 2 * DAY)
    for row, years in zip(values, found.exposure.years, strict=True):
        steps = np.diff(clock.seconds[~np.isnan(row)])
        assert years == pytest.approx(steps[steps <= 2 * DAY].sum() / DAY / 365.25, rel=1e-12)


@pytest.mark.parametrize(
    "rules", [{"peaks": True}, {"peaks": True, "block": 5 * DAY}, {"peaks": False, "year_start": 7}]
)
def test_pieces_and_neighbours_change_nothing(rules):
    clock, values = broken_records(1)
    whole = extract(values[:, None], clock, Rules(**rules))
    cut = extract(values[:, None], clock, Rules(piece=11, **rules))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-12), whole, cut)
    alone = extract(values[1:2, None], clock, Rules(**rules))
    np.testing.assert_array_equal(alone.values[0], whole.values[1][whole.positions[1] >= 0])
    np.testing.assert_allclose(alone.exposure.years[0], whole.exposure.years[1], rtol=1e-12)


def test_the_kernels_carry_their_state_under_jit(x64, unoptimised):
    clock, values = broken_records(2, years=2)
    values, seconds = values[:, :1400], clock.seconds[:1400]
    calendar, level, apart = clock.calendar, np.full(3, 5.0), np.full(3, 2 * DAY)

    def step(state, seconds, values, offset):
        storms, months, seen = state
        places = offset + np.arange(len(seconds))[None]
        return (
            storms.add(seconds, values, offset, level, apart),
            months.add(calendar.month_number(seconds)[None], values, places),
            seen.add(clock._replace(seconds=seconds), values == values, 2 * DAY),
        )

    state = (
        Storms.none(3, 99),
        RunningMaxima.empty(3, calendar.months),
        Survey.empty(3, calendar, 9),
    )
    expected, compiled = step(state, seconds, values, 0), jax.jit(step)
    for first in (0, 700):
        state = compiled(state, seconds[first:][:700], values[:, first:][:, :700], first)
    storms, months, seen = jax.tree.map(np.asarray, state)
    np.testing.assert_array_equal(storms.peaks.positions, expected[0].peaks.positions)
    np.testing.assert_array_equal(months.positions, expected[1].positions)
    ours, theirs = (
        seen.finish(2 * DAY),
        survey(clock._replace(seconds=seconds), values == values, 2 * DAY),
    )
    np.testing.assert_allclose(
        Stretches.between(ours, ours.is_gap).seconds,
        Stretches.between(theirs, theirs.is_gap).seconds,
    )
