"""One pass along time that keeps each site's highest values, which settle all but awkward sites."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Bool, Float, Int

from jaxev.extremes.buffers import take
from jaxev.extremes.candidates import Candidates
from jaxev.extremes.cautions import Caution
from jaxev.extremes.extraction import extract_sifted
from jaxev.extremes.sieve import Marks, Tally, sift, without_codes
from jaxev.extremes.thresholds import DEFAULT_QUANTILE, row_quantiles
from jaxev.numerics.batching import padded_length
from jaxev.numerics.devices import compiler_options, piece_values
from jaxev.numerics.spool import Spool
from jaxev.pipeline.extraction import (
    AUTO_QUANTILE,
    BlockExtremes,
    LiveSites,
    candidate_rules,
    choose_thresholds,
    gather_extremes,
    given_thresholds,
)
from jaxev.pipeline.outline import RecordKind
from jaxev.pipeline.plan import Plan
from jaxev.records.declarations import DEFAULT_FILL
from jaxev.records.running_screen import Piles, count_piles, has_spikes, may_hold_codes
from jaxev.records.selection import in_months

Piece = Float[np.ndarray, "time sites"]

# Sifting saves too little on a shorter series, or under a lower threshold.
_LEAST_TIMES = 2048
_LEAST_QUANTILE = 0.95
# The bounds on the times in a piece. A candidate's offset in its piece must fit in 16 bits.
_SHORTEST_PIECE = 32
_LONGEST_PIECE = 2**15
# The marks of eight times make a byte, so even the shortest record has a piece this long.
_TIMES_PER_BYTE = 8
# A site's floor is the value of this rank in a random sample of its times, of which half as many
# are expected over its threshold. One site in a million is unlucky, and is read again.
_FLOOR_RANK = 64
# The sample is sorted only when it has grown to this size, which spares a sort for most pieces.
_FULL_FLOOR_SAMPLE = _FLOOR_RANK + _FLOOR_RANK // 8
# The test for spikes needs only a rough median, which is that of this many random times.
_MEDIAN_SAMPLE_SIZE = 127
# A site with a larger share of its values over a given threshold is no smaller for being sifted.
_MOST_CANDIDATE_SHARE = 0.25
# Each piece adds two entries to the spool: the bits for which times have values, and the candidates.
_VALID_ENTRY = 0
_CANDIDATE_ENTRY = 1
_ENTRIES_PER_PIECE = 2


@cache
def _compiled_sift() -> Callable[..., tuple[Tally, Marks]]:
    return jax.jit(sift, static_argnums=(0, 1), compiler_options=compiler_options("long"))


def can_sift(plan: Plan) -> bool:
    """Whether the plan's extremes can be drawn from each site's highest values alone."""
    needs_every_value = (
        plan.specification.varies
        or plan.rules.block is not None
        or plan.sector_half_width is not None
        or plan.window is not None
        or plan.outline.accumulation is not None
        or plan.outline.reading.rescale
    )
    if needs_every_value or plan.is_one_site or _quantile(plan) < _LEAST_QUANTILE:
        return False
    layout = plan.outline.layout
    is_one_run_in_order = np.array_equal(layout.source, layout.starts[None])
    is_long = layout.source.size >= _LEAST_TIMES
    return is_one_run_in_order and is_long and plan.outline.kind is RecordKind.SERIES


def _quantile(plan: Plan) -> float:
    """The quantile over which the plan needs a site's values."""
    if plan.chooses_threshold:
        return AUTO_QUANTILE
    if plan.rules.quantile is None:
        return DEFAULT_QUANTILE
    return plan.rules.quantile


def piece_length(sites: int, times: int) -> int:
    """The number of times in a piece: a power of two that suits the memory and the record."""
    longest = max(_SHORTEST_PIECE, piece_values() // sites)
    longest = min(longest, _LONGEST_PIECE, 2 * times)
    longest = max(longest, _TIMES_PER_BYTE)
    return 2 ** (longest.bit_length() - 1)


def _join(parts: list[Piece]) -> Piece:
    """Parts end to end in time. A lone part is not copied."""
    if len(parts) == 1:
        return parts[0]
    return np.concatenate(parts)


def in_pieces(slabs: Iterable[Piece], length: int) -> Iterator[Piece]:
    """Cut slabs of any lengths into pieces of `length` times. Only the last piece is short."""
    parts: list[Piece] = []
    for slab in slabs:
        while len(slab):
            room = length - sum(map(len, parts))
            parts.append(slab[:room])
            slab = slab[room:]
            if len(parts[-1]) == room:
                yield _join(parts)
                parts = []
    if parts:
        yield np.concatenate(parts)


class SieveState(NamedTuple):
    """All that a sieve remembers of the times so far, beside its spool.

    Checkpoints store the arrays by their order here.

    Attributes:
        position: The number of times that have been sifted.
        tally: The running statistics that screening needs.
        floor: The level that a candidate must exceed, as an upper tail. It only rises.
        floor_sample: The highest values at the times sampled for the floor, as an upper tail.
        median_sample: The values at the times sampled for the median.
        has_code: Whether each of the sieve's `codes` has occurred.
        piles: The counts of the values that may be undeclared codes.
    """

    position: int
    tally: Tally
    floor: Float[np.ndarray, " sites"]
    floor_sample: Float[np.ndarray, "sample sites"]
    median_sample: Float[np.ndarray, "sample sites"]
    has_code: Bool[np.ndarray, "codes sites"]
    piles: Piles


class SiftedSites(NamedTuple):
    """What is left of some sites after their whole record has been sifted.

    Attributes:
        live: The sites that have data, and that their candidates may settle.
        candidates: The highest values of the live sites, as an upper tail.
        cautions: The sum of each live site's `Caution` flags from screening.
        never_negative: Whether each live site has values, none of which is under zero.
        needs_whole_series: Whether each site may hold codes, or has too many candidates.
    """

    live: Int[np.ndarray, " live"]
    candidates: Candidates
    cautions: Int[np.ndarray, " live"]
    never_negative: Bool[np.ndarray, " live"]
    needs_whole_series: Bool[np.ndarray, " sites"]


class _CandidateList(NamedTuple):
    """The candidates of several sites, end to end.

    Attributes:
        site: The site of each, counted from the first that was read.
        place: Its time index in the record.
        value: Its value, in the data's own sign.
    """

    site: Int[np.ndarray, " n"]
    place: Int[np.ndarray, " n"]
    value: Float[np.ndarray, " n"]


def _round_down(values: Float[np.ndarray, " n"], dtype: np.dtype) -> Float[np.ndarray, " n"]:
    """The nearest numbers of a `dtype` that are not over the values."""
    rounded = values.astype(dtype)
    return np.where(rounded > values, np.nextafter(rounded, -np.inf), rounded)


class Sieve:
    """A pass along time that writes each site's candidates for extremes to a spool.

    Begin with `start`, `add` each piece in turn, and then read the result with `of_sites`.

    Attributes:
        sites: The number of sites in every piece.
        dtype: The type of the values.
        length: The number of times in each piece but the last.
    """

    def __init__(
        self,
        plan: Plan,
        sites: int,
        dtype: np.dtype,
        threshold: Float[np.ndarray, " sites"] | None,
    ) -> None:
        """`threshold` is a map of the sites' thresholds, which takes the place of the plan's."""
        timeline = plan.outline.layout.timeline
        assert timeline is not None
        self.plan = plan
        self.sites = sites
        self.times = len(timeline.seconds)
        self.dtype = dtype
        self.sign = plan.orientation.sign
        self.by_month = not plan.model.uses_threshold
        self.threshold = plan.threshold if threshold is None else threshold
        self.codes = np.array([DEFAULT_FILL, *plan.outline.reading.missing], dtype)
        self.candidate_dtype = np.dtype([("offset", np.uint16), ("value", dtype)])

        devices = jax.local_devices()
        self.mesh = Mesh(np.array(devices), "sites")
        self.padded_sites = len(devices) * padded_length(math.ceil(sites / len(devices)))
        self.length = piece_length(self.padded_sites, self.times)

        self.in_season = in_months(timeline, plan.rules.months or range(1, 13))
        months = timeline.calendar.month_number(timeline.seconds)
        self.opens_month = np.diff(months, prepend=0) != 0

        # The seed is fixed, so that a run that is resumed samples the same times.
        draws = np.random.default_rng(0).random(self.times)
        self.in_floor_sample = self._sample_for_floor(draws)
        ranks = draws.argsort().argsort()
        self.in_median_sample = ranks >= self.times - _MEDIAN_SAMPLE_SIZE

    def _sample_for_floor(self, draws: Float[np.ndarray, " time"]) -> Bool[np.ndarray, " time"]:
        """The times whose values set the floor, from a uniform draw for each time."""
        if self.by_month or self.threshold is not None:
            return np.zeros(self.times, bool)
        # A quantile is interpolated between two values, which are needed too.
        needed_count = (1 - _quantile(self.plan)) * self.in_season.sum() + 2
        share = _FLOOR_RANK / 2 / needed_count
        return (draws < share) & self.in_season

    def start(self) -> SieveState:
        """The state before the first piece."""
        floor = np.full(self.sites, -np.inf)
        if self.threshold is not None:
            floor[:] = self.sign * self.threshold
        no_sample = np.empty((0, self.sites), self.dtype)
        return SieveState(
            position=0,
            tally=Tally.empty(self.sites, self.dtype),
            floor=floor,
            floor_sample=no_sample,
            median_sample=no_sample,
            has_code=np.zeros((len(self.codes), self.sites), bool),
            piles={},
        )

    def _shard(self, by_site: np.ndarray) -> jax.Array:
        """Pad an array's last axis, which is of sites, and divide it among the devices."""
        other_axes = by_site.ndim - 1
        if by_site.shape[-1] < self.padded_sites:
            widths = [(0, 0)] * other_axes + [(0, self.padded_sites - self.sites)]
            by_site = np.pad(by_site, widths)
        partition = PartitionSpec(*[None] * other_axes, "sites")
        return jax.device_put(by_site, NamedSharding(self.mesh, partition))

    def _sift_on_devices(
        self, state: SieveState, piece: Piece, times: slice
    ) -> tuple[Tally, Marks]:
        """The tally and the marks after a piece, both without the sites that pad them."""
        # A short piece is padded, so that one compiled program serves for all.
        padding = (0, self.length - len(piece))
        if len(piece) < self.length:
            piece = np.pad(piece, [padding, (0, 0)], constant_values=np.nan)
        in_season = np.pad(self.in_season[times], padding)
        opens_month = np.pad(self.opens_month[times], padding)
        # A floor that was rounded up would lose the values just over it.
        floor = _round_down(state.floor, self.dtype)

        with jax.enable_x64(self.dtype == np.float64):
            sharded = jax.tree.map(self._shard, (state.tally, piece, floor))
            on_every_device = NamedSharding(self.mesh, PartitionSpec())
            replicated = jax.device_put((self.codes, in_season, opens_month), on_every_device)
            outputs = _compiled_sift()(self.sign, self.by_month, *sharded, *replicated)
            tally, marks = jax.device_get(outputs)

        tally = jax.tree.map(lambda by_site: by_site[: self.sites], tally)
        marks = Marks(
            valid=marks.valid[: self.sites],
            kept=marks.kept[: self.sites],
            coded=marks.coded[:, : self.sites],
        )
        return tally, marks

    def _write_piece(self, piece: Piece, marks: Marks, spool: Spool) -> None:
        """Add a piece's two entries to the spool."""
        cells = np.flatnonzero(np.unpackbits(marks.kept).view(bool))
        # This is `divmod` by the length, which is a power of two, but faster.
        site = cells >> (self.length.bit_length() - 1)
        offset = cells & (self.length - 1)
        candidates = np.empty(len(cells), self.candidate_dtype)
        candidates["offset"] = offset
        candidates["value"] = piece.reshape(-1)[offset * self.sites + site]
        spool.append(marks.valid)
        spool.append(candidates, np.bincount(site, minlength=self.sites))

    def _raise_floor(
        self, state: SieveState, piece: Piece, times: slice
    ) -> tuple[Float[np.ndarray, " sites"], Float[np.ndarray, "sample sites"]]:
        """The floor and its sample after a piece."""
        sampled = self.sign * without_codes(piece[self.in_floor_sample[times]], self.codes)
        # NaN becomes -inf, since it would be sorted as the highest.
        sample = np.concatenate([state.floor_sample, np.fmax(sampled, -np.inf)])
        is_last_piece = times.stop == self.times
        size_to_sort = _FLOOR_RANK if is_last_piece else _FULL_FLOOR_SAMPLE
        if len(sample) < size_to_sort:
            return state.floor, sample
        ordered = np.sort(np.ascontiguousarray(sample.T), axis=1)
        highest = ordered[:, -_FLOOR_RANK:].T
        return highest[0].astype(np.float64), highest

    def add(self, state: SieveState, piece: Piece, spool: Spool) -> SieveState:
        """Sift the next piece into the spool, and return the state after it."""
        times = slice(state.position, state.position + len(piece))
        tally, marks = self._sift_on_devices(state, piece, times)
        self._write_piece(piece, marks, spool)

        floor, floor_sample = self._raise_floor(state, piece, times)
        median_sample = state.median_sample
        sampled = without_codes(piece[self.in_median_sample[times]], self.codes)
        if len(sampled):
            median_sample = np.concatenate([median_sample, sampled])
        reading = self.plan.outline.reading
        return SieveState(
            position=times.stop,
            tally=tally,
            floor=floor,
            floor_sample=floor_sample,
            median_sample=median_sample,
            has_code=state.has_code | marks.coded,
            piles=count_piles(state.piles, piece, tally, reading.missing, reading.keep),
        )

    def _read_candidates(
        self, spool: Spool, sites: slice, floor: Float[np.ndarray, " sites"]
    ) -> _CandidateList:
        """The candidates that are over their site's final floor, in order of site and of time."""
        site_numbers = np.arange(len(floor), dtype=np.int32)
        parts = []
        for piece_number in range(len(spool) // _ENTRIES_PER_PIECE):
            entry = _ENTRIES_PER_PIECE * piece_number + _CANDIDATE_ENTRY
            items, counts = spool.read(entry, sites, self.candidate_dtype)
            site = np.repeat(site_numbers, counts)
            over_floor = np.flatnonzero(self.sign * items["value"] > floor[site])
            place = items["offset"][over_floor].astype(np.int32) + piece_number * self.length
            parts.append(_CandidateList(site[over_floor], place, items["value"][over_floor]))
        site = np.concatenate([part.site for part in parts])
        place = np.concatenate([part.place for part in parts])
        value = np.concatenate([part.value for part in parts])
        # NumPy sorts integers of up to 16 bits by radix, which is much faster.
        order = np.argsort(site.astype(np.min_scalar_type(len(floor))), kind="stable")
        return _CandidateList(site[order], place[order], value[order])

    def _pad_rows(
        self,
        listed: _CandidateList,
        is_used: Bool[np.ndarray, " n"],
        counts: Int[np.ndarray, " live"],
    ) -> tuple[Float[np.ndarray, "live width"], Int[np.ndarray, "live width"]]:
        """The values, as an upper tail, and the places of the used candidates, with a row a site."""
        is_filled = np.arange(counts.max(initial=1)) < counts[:, None]
        values = np.full(is_filled.shape, np.nan)
        values[is_filled] = self.sign * listed.value[is_used]
        places = np.full(is_filled.shape, -1, np.int32)
        places[is_filled] = listed.place[is_used]
        return values, places

    def of_sites(self, state: SieveState, spool: Spool, sites: slice) -> SiftedSites:
        """The candidates and the screening of some sites, from the state after the last piece."""
        tally = jax.tree.map(lambda by_site: by_site[sites], state.tally)
        piles = {code: pile[:, sites] for code, pile in state.piles.items()}
        floor = state.floor[sites]
        has_code = state.has_code[:, sites]
        has_values = tally.count > 0
        keep = self.plan.outline.reading.keep

        listed = self._read_candidates(spool, sites, floor)
        counts = np.bincount(listed.site, minlength=len(floor))
        has_too_many = counts > _MOST_CANDIDATE_SHARE * self.times
        needs_whole_series = may_hold_codes(tally, piles, keep) | has_too_many
        live = np.flatnonzero((has_values | has_code.any(axis=0)) & ~needs_whole_series)

        values, places = self._pad_rows(listed, ~needs_whole_series[listed.site], counts[live])
        valid_entries = range(_VALID_ENTRY, len(spool), _ENTRIES_PER_PIECE)
        valid = spool.joined(valid_entries, sites, np.dtype(np.uint8))
        candidates = Candidates(values, places, floor[live], valid[live])

        median = row_quantiles(state.median_sample[:, sites].T, 0.5)
        has_default_fill = has_code[0]
        cautions = Caution.DECLARED_BAD.where(has_default_fill)
        cautions |= Caution.SPIKE.where(has_spikes(tally, median, keep))
        minimum = -tally.low.tops[0]
        never_negative = has_values & (minimum >= 0)
        return SiftedSites(
            live, candidates, cautions[live], never_negative[live], needs_whole_series
        )


def draw_sifted(
    plan: Plan, sifted: SiftedSites, maps: Mapping[str, np.ndarray]
) -> tuple[BlockExtremes, Bool[np.ndarray, " sites"]]:
    """The extremes of sifted sites; and the sites that their highest values do not settle."""
    live = LiveSites(sifted.live, len(sifted.needs_whole_series))
    highest = sifted.candidates
    clock = plan.outline.layout.clock
    assert clock is not None
    threshold = given_thresholds(plan, maps, live)
    lacks_storms = np.zeros(len(sifted.live), bool)
    peaks = None
    if plan.chooses_threshold:
        storms, lacks_storms = extract_sifted(highest, clock, candidate_rules(plan))
        threshold, peaks = choose_thresholds(plan, np.asarray(storms.values))
    batch, is_unsettled = extract_sifted(highest, clock, plan.rules, threshold)
    is_unsettled = is_unsettled | lacks_storms
    # So far the positions count along each site's highest values.
    positions = np.where(is_unsettled[:, None], -1, batch.positions)
    batch = batch._replace(
        values=take(highest.values, positions), positions=take(highest.places, positions, -1)
    )
    extremes = gather_extremes(plan, live, batch, sifted.cautions, sifted.never_negative, peaks)
    return extremes, sifted.needs_whole_series | live.spread(is_unsettled, False)
