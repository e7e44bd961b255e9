"""The sieve's kernels against plain loops, and the length of their own loops."""

import re
from functools import partial

import jax
import numpy as np
import pytest
from jax.extend.core import jaxprs_in_params

from jaxev.extremes.sieve import gather_kept, sift
from jaxev.extremes.storms import peaks_of_candidates
from jaxev.extremes.tally import Tally
from jaxev.pipeline.grid.sifting import piece_length

CODES = np.array([-999.0])
TIMES = 4096
SITES = 12


def record():
    """Series with ties and gaps, and with extremes at the seams between blocks and pieces."""
    rng = np.random.default_rng(0)
    values = (50 + rng.standard_normal((TIMES, SITES)).cumsum(0)).round(1)
    values[:, 0] = np.nan
    values[:1500, 1] = np.nan
    values[400:2600, 2] = np.nan
    values[[399, 2600], 2] = 900, -800
    values[rng.random(TIMES) < 0.3, 3] = np.nan
    values[[511, 1024], 4] = 900, -800
    values[[512, 2047], 5] = 900, -800
    values[[100, 1536, 2048], 6] = 900
    values[1020:1030, 7] = -999
    values[:, 8] = 3
    values[-1, 9] = 900
    values[np.arange(TIMES) != 700, 10] = np.nan
    return values


def sifted(values, length, sign=1, by_month=False):
    """The tally, the bits with time first, and the codes met, from pieces of a length."""
    kernel = jax.jit(partial(sift, sign, by_month))
    times = np.arange(TIMES)
    tally = Tally.empty(SITES, values.dtype)
    pieces = []
    with jax.enable_x64():
        for part in times.reshape(-1, length):
            floor = np.full(SITES, sign * 50.0)
            tally, marks = kernel(tally, values[part], floor, CODES, part % 7 > 0, part % 240 == 0)
            pieces.append(jax.device_get(marks))
    valid = np.concatenate([unpacked(marks.valid) for marks in pieces])
    kept = np.concatenate([unpacked(marks.kept) for marks in pieces])
    coded = np.any([marks.coded for marks in pieces], axis=0)
    return jax.device_get(tally), valid, kept, coded


def unpacked(words):
    return np.unpackbits(words.astype(">u4", order="C").view(np.uint8), axis=1).T.astype(bool)


@pytest.mark.parametrize(("length", "sign"), [(64, 1), (2048, 1), (4096, -1)])
def test_the_tally_and_the_marks_are_those_of_each_series_by_itself(length, sign):
    raw = record()
    tally, valid, kept, coded = sifted(raw, length, sign)
    values = np.where(raw == -999, np.nan, raw)
    chosen = np.arange(TIMES)[:, None] % 7 > 0
    np.testing.assert_array_equal(valid, ~np.isnan(values))
    np.testing.assert_array_equal(kept, chosen & (sign * values > sign * 50))
    np.testing.assert_array_equal(coded[:, 0], np.arange(SITES) == 7)
    np.testing.assert_array_equal(tally.count, valid.sum(0))
    for site in range(1, SITES):
        series = values[valid[:, site], site]
        assert (tally.first[site], tally.latest[site]) == (series[0], series[-1])
        deviations = series - series[0]
        sums = [deviations.sum(), (deviations**2).sum(), (np.diff(series) ** 2).sum()]
        found = [tally.total[site], tally.squares[site], tally.jumps[site]]
        np.testing.assert_allclose(found, sums, rtol=1e-10)
        for end, tail in ((tally.high, series), (tally.low, -series)):
            padded = np.pad(tail, 3, constant_values=-np.inf)
            assert [top[site] for top in end.tops] == sorted(padded, reverse=True)[:4]
            peak = padded.argmax()
            assert end.beside[site] == max(padded[peak - 1], padded[peak + 1])
            assert end.is_latest[site] == (tail.argmax() == len(tail) - 1)


@pytest.mark.parametrize("length", [64, 2048])
def test_every_record_of_a_month_is_kept_and_little_else(length):
    values = record()
    _, valid, kept, _ = sifted(values, length, by_month=True)
    records = np.zeros_like(kept)
    for time in range(TIMES):
        if time % 240 == 0:
            highest = np.full(SITES, -np.inf)
        records[time] = valid[time] & (values[time] > highest) & (time % 7 > 0)
        highest = np.where(records[time], values[time], highest)
    assert kept[records].all()
    assert not kept[~valid].any()
    assert kept.sum() < 1.3 * records.sum()


@pytest.mark.parametrize("share", [0.001, 0.1, 1])
def test_marked_values_are_listed_by_site_and_time(share):
    rng = np.random.default_rng(1)
    piece = rng.standard_normal((128, 20), np.float32)
    is_kept = rng.random((20, 128)) < share
    words = np.packbits(is_kept, axis=1).view(">u4").astype(np.uint32)
    sites, times = np.nonzero(is_kept)
    gather = jax.jit(partial(gather_kept, -1))
    batches = [gather(words, piece, np.int32(first)) for first in range(0, len(sites), words.size)]
    offsets, values = (np.concatenate(parts)[: len(sites)] for parts in zip(*batches, strict=True))
    np.testing.assert_array_equal(offsets, times)
    np.testing.assert_array_equal(values, -piece[times, sites])


def test_the_listing_exports_for_cuda_with_no_host_callback():
    words = jax.ShapeDtypeStruct((20, 4), np.uint32)
    piece = jax.ShapeDtypeStruct((128, 20), np.float32)
    export = jax.export.export(jax.jit(partial(gather_kept, 1)), platforms=["cuda"])
    module = export(words, piece, np.int32(0)).mlir_module()
    assert not re.findall(r"custom_call @(?!mhlo\.)\w+", module)


def steps_in_sequence(jaxpr):
    """The number of passes through the bodies of a program's innermost loops."""
    steps = 0
    for equation in jaxpr.eqns:
        assert equation.primitive.name != "while"
        inner = sum(map(steps_in_sequence, jaxprs_in_params(equation.params)))
        if equation.primitive.name == "scan":
            inner = equation.params["length"] * max(inner, 1)
        steps += inner
    return steps


@pytest.mark.parametrize("by_month", [False, True])
def test_forty_years_of_hours_at_a_few_sites_take_few_steps_in_sequence(by_month):
    times = 350_640
    sites = 96
    length = piece_length(sites, times)

    def one_piece(piece, floor, flags):
        tally = Tally.empty(sites, piece.dtype)
        tally, marks = sift(1, by_month, tally, piece, floor, CODES.astype("f4"), flags, flags)
        return tally, gather_kept(1, marks.kept, piece, np.int32(0))

    program = jax.make_jaxpr(one_piece)(
        jax.ShapeDtypeStruct((length, sites), np.float32),
        jax.ShapeDtypeStruct((sites,), np.float32),
        jax.ShapeDtypeStruct((length,), bool),
    )
    steps = steps_in_sequence(program.jaxpr)
    assert 0 < steps <= 600
    assert steps * np.ceil(times / length) < times / 50


def test_storms_among_candidates_are_those_of_a_plain_loop():
    rng = np.random.default_rng(2)
    seconds = rng.integers(1, 4, 500).cumsum().astype(float)
    places = np.sort([rng.choice(500, 90, replace=False) for _ in range(8)])
    values = rng.integers(0, 6, places.shape).astype(float)
    is_padding = np.arange(90) >= np.array([0, 90, 40, 0, 1, 90, 90, 0])[:, None]
    places[is_padding] = -1
    values[is_padding] = np.nan
    threshold = np.array([0, 2, 0, 1, -1, 9, -1, 0.0])
    found = peaks_of_candidates(values, places, seconds, threshold, 12)
    for row, columns in enumerate(found):
        peaks = []
        latest = -np.inf
        for column in np.flatnonzero(values[row] > threshold[row]):
            time = seconds[places[row, column]]
            if time - latest > 12:
                peaks.append(column)
            elif values[row, column] > values[row, peaks[-1]]:
                peaks[-1] = column
            latest = time
        assert columns[columns >= 0].tolist() == peaks
