"""One pass along time that keeps each site's highest values, which settle all but awkward sites."""

import io
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, partial
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Bool, Float, Int

from jaxev.extremes.buffers import take
from jaxev.extremes.candidates import Candidates
from jaxev.extremes.cautions import Caution
from jaxev.extremes.extraction import extract_sifted
from jaxev.extremes.sieve import TIMES_PER_WORD, Marks, gather_kept, sift, without_codes
from jaxev.extremes.tally import Tally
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
from jaxev.pipeline.grid.candidate_spool import CandidateList, SiftedPiece, read_valid
from jaxev.pipeline.grid.floors import Floors, round_down, sampled_times
from jaxev.pipeline.outline import RecordKind
from jaxev.pipeline.plan import Plan
from jaxev.records.declarations import DEFAULT_FILL
from jaxev.records.running_screen import Piles, count_piles, has_spikes, may_hold_codes
from jaxev.records.selection import in_months

Piece = Float[np.ndarray, "time sites"]

# Sifting saves too little on a shorter series, or under a lower threshold.
_LEAST_TIMES = 2048
_LEAST_QUANTILE = 0.95
# A candidate's offset in its piece must fit in 16 bits.
_LONGEST_PIECE = 2**15
# Pieces wait in memory, up to this many bytes, while later ones raise the floors that they face.
_WAITING_BYTES = 2**27
# With this many values, sifting any padding costs more than to compile for the exact sites.
_TOO_MANY_TO_PAD = 2**26
# The test for spikes needs only a rough median, which is that of this many random times.
_MEDIAN_SAMPLE_SIZE = 127
# A site with a larger share of its values over a given threshold is no smaller for being sifted.
_MOST_CANDIDATE_SHARE = 0.25

_BY_SITE = PartitionSpec("sites")
_BY_TIME_AND_SITE = PartitionSpec(None, "sites")


@cache
def _compiled_kernels(mesh: Mesh, sign: int, by_month: bool) -> tuple[Callable, Callable]:
    """`sift` and `gather_kept`, with each device taking its own share of the sites."""
    whole = PartitionSpec()

    def on_shares(kernel: Callable, *layouts: PartitionSpec) -> Callable:
        shared = jax.shard_map(
            kernel, mesh=mesh, in_specs=layouts, out_specs=_BY_SITE, check_vma=False
        )
        return jax.jit(shared, compiler_options=compiler_options("long"))

    sift_layouts = (_BY_SITE, _BY_TIME_AND_SITE, _BY_SITE, whole, whole, whole)
    return (
        on_shares(partial(sift, sign, by_month), *sift_layouts),
        on_shares(partial(gather_kept, sign), _BY_SITE, _BY_TIME_AND_SITE, whole),
    )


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
    if needs_every_value or plan.is_one_site or needed_quantile(plan) < _LEAST_QUANTILE:
        return False
    layout = plan.outline.layout
    is_one_run_in_order = np.array_equal(layout.source, layout.starts[None])
    is_long = layout.source.size >= _LEAST_TIMES
    return is_one_run_in_order and is_long and plan.outline.kind is RecordKind.SERIES


def needed_quantile(plan: Plan) -> float:
    """The quantile over which the plan needs a site's values."""
    if plan.chooses_threshold:
        return AUTO_QUANTILE
    if plan.rules.quantile is None:
        return DEFAULT_QUANTILE
    return plan.rules.quantile


def piece_length(sites: int, times: int) -> int:
    """The number of times in a piece: a power of two that suits the memory and the record."""
    longest = min(piece_values() // sites, _LONGEST_PIECE, 2 * times)
    longest = max(longest, TIMES_PER_WORD)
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
        tally: The running statistics that screening needs, with any sites that pad them. They
            stay on the devices from one piece to the next.
        floors: The levels that candidates must exceed. They may rest on later times too.
        median_sample: The values at the times sampled for the median.
        has_code: Whether each of the sieve's `codes` has occurred.
        piles: The counts of the values that may be undeclared codes.
    """

    position: int
    tally: Tally
    floors: Floors
    median_sample: Float[np.ndarray, "sample sites"]
    has_code: Bool[np.ndarray, "sites codes"]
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


class Sieve:
    """A pass along time that writes each site's candidates for extremes to a spool.

    Begin with `start`, `run` the pieces through it, and then read the result with `of_sites`.

    Attributes:
        sites: The number of sites in every piece.
        padded_sites: The number that the devices share evenly.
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

        devices = jax.local_devices()
        self.mesh = Mesh(np.array(devices), "sites")
        sites_per_device = math.ceil(sites / len(devices))
        if sites * self.times < _TOO_MANY_TO_PAD:
            sites_per_device = padded_length(sites_per_device)
        self.padded_sites = len(devices) * sites_per_device
        self.length = piece_length(self.padded_sites, self.times)

        self.in_season = in_months(timeline, plan.rules.months or range(1, 13))
        months = timeline.calendar.month_number(timeline.seconds)
        self.opens_month = np.diff(months, prepend=0) != 0

        # The seed is fixed, so that a run that is resumed samples the same times.
        draws = np.random.default_rng(0).random(self.times)
        self.in_floor_sample = sampled_times(draws, self.in_season, needed_quantile(plan))
        if self.by_month or self.threshold is not None:
            self.in_floor_sample[:] = False
        ranks = draws.argsort().argsort()
        self.in_median_sample = ranks >= self.times - _MEDIAN_SAMPLE_SIZE

    def start(self) -> SieveState:
        """The state before the first piece."""
        floor = np.full(self.sites, -np.inf)
        if self.threshold is not None:
            floor[:] = self.sign * self.threshold
        return SieveState(
            position=0,
            tally=Tally.empty(self.padded_sites, self.dtype),
            floors=Floors(0, floor, np.empty((self.sites, 0), self.dtype)),
            median_sample=np.empty((0, self.sites), self.dtype),
            has_code=np.zeros((self.sites, len(self.codes)), bool),
            piles={},
        )

    def run(self, state: SieveState, pieces: Iterable[Piece], spool: Spool) -> Iterator[SieveState]:
        """Sift the pieces that follow a state into the spool, and yield the state after each."""
        most_waiting = 0
        if self.in_floor_sample.any():
            most_waiting = _WAITING_BYTES // (self.length * self.sites * self.dtype.itemsize)
        waiting: deque[Piece] = deque()
        position = state.position
        for piece in pieces:
            state = state._replace(floors=self._raise_floors(state.floors, piece, position))
            position += len(piece)
            waiting.append(piece)
            if len(waiting) > most_waiting:
                state = self.add(state, waiting.popleft(), spool)
                yield state
        while waiting:
            state = self.add(state, waiting.popleft(), spool)
            yield state

    def add(self, state: SieveState, piece: Piece, spool: Spool) -> SieveState:
        """Sift the next piece into the spool, and return the state after it."""
        times = slice(state.position, state.position + len(piece))
        floors = self._raise_floors(state.floors, piece, times.start)
        tally, has_code, sifted = self._sift_on_devices(state.tally, piece, floors, times)
        sifted.write(spool)

        median_sample = state.median_sample
        sampled = without_codes(piece[self.in_median_sample[times]], self.codes)
        if len(sampled):
            median_sample = np.concatenate([median_sample, sampled])
        reading = self.plan.outline.reading
        lowest, highest = jax.device_get((tally.low.tops[0], tally.high.tops[0]))
        ranges = (-lowest[: self.sites], highest[: self.sites])
        return SieveState(
            position=times.stop,
            tally=tally,
            floors=floors,
            median_sample=median_sample,
            has_code=state.has_code | has_code,
            piles=count_piles(state.piles, piece, ranges, reading.missing, reading.keep),
        )

    def _raise_floors(self, floors: Floors, piece: Piece, start: int) -> Floors:
        """The floors after the piece that begins at `start`, unless they have had it already."""
        stop = start + len(piece)
        if floors.position >= stop:
            return floors
        sampled = self.sign * without_codes(piece[self.in_floor_sample[start:stop]], self.codes)
        return floors.add(sampled, stop, is_last=stop == self.times)

    def _sift_on_devices(
        self, tally: Tally, piece: Piece, floors: Floors, times: slice
    ) -> tuple[Tally, Bool[np.ndarray, "sites codes"], SiftedPiece]:
        """The tally after a piece, the codes that it has, and its candidates."""
        in_season = self.in_season[times]
        opens_month = self.opens_month[times]
        floor = round_down(floors.level, self.dtype)
        if piece.shape != (self.length, self.padded_sites):
            # One compiled program serves for all pieces. NaN is never a candidate.
            padding = (0, self.length - len(piece))
            empty_sites = (0, self.padded_sites - self.sites)
            piece = np.pad(piece, [padding, empty_sites], constant_values=np.nan)
            in_season = np.pad(in_season, padding)
            opens_month = np.pad(opens_month, padding)
            floor = np.pad(floor, empty_sites)

        sift_shares, gather_shares = _compiled_kernels(self.mesh, self.sign, self.by_month)
        # This input is on the host, so its transfer is intended.
        with jax.enable_x64(self.dtype == np.float64), jax.transfer_guard_host_to_device("allow"):
            if isinstance(tally.count, np.ndarray):
                tally = jax.device_put(tally, NamedSharding(self.mesh, _BY_SITE))
            values = jax.device_put(piece, NamedSharding(self.mesh, _BY_TIME_AND_SITE))
            tally, marks = sift_shares(tally, values, floor, self.codes, in_season, opens_month)
            gather = partial(gather_shares, marks.kept, values)
            marks = jax.device_get(marks)
            sifted = self._gather(gather, marks)
        return tally, marks.coded[: self.sites], sifted

    def _gather(self, gather: Callable, marks: Marks) -> SiftedPiece:
        """Fetch the marked values, a batch from every device at a time."""
        counts = np.einsum("sw->s", np.bitwise_count(marks.kept), dtype=np.int32)
        count_by_device = counts.reshape(self.mesh.size, -1).sum(axis=1)
        batch_size = marks.kept.size // self.mesh.size
        firsts = np.arange(0, count_by_device.max(initial=1), batch_size, dtype=np.int32)
        batches = jax.device_get([gather(first) for first in firsts])

        def end_to_end(*of_batches: np.ndarray) -> np.ndarray:
            parts = []
            for device, count in enumerate(count_by_device):
                for first, batch in zip(firsts, of_batches, strict=True):
                    own = batch.reshape(self.mesh.size, batch_size)[device]
                    parts.append(own[: max(count - first, 0)])
            return np.concatenate(parts)

        offsets, values = jax.tree.map(end_to_end, *batches)
        return SiftedPiece(marks.valid[: self.sites], counts[: self.sites], offsets, values)

    def of_sites(self, state: SieveState, spool: Spool, sites: slice) -> SiftedSites:
        """The candidates and the screening of some sites, from the state after the last piece."""
        tally = jax.tree.map(lambda by_site: by_site[sites], jax.device_get(state.tally))
        piles = {code: pile[:, sites] for code, pile in state.piles.items()}
        floor = state.floors.level[sites]
        has_code = state.has_code[sites]
        has_values = tally.count > 0
        keep = self.plan.outline.reading.keep

        listed = CandidateList.read(spool, sites, self.dtype).over(round_down(floor, self.dtype))
        has_too_many = listed.counts.sum(axis=0) > _MOST_CANDIDATE_SHARE * self.times
        needs_whole_series = may_hold_codes(tally, piles, keep) | has_too_many
        is_live = (has_values | has_code.any(axis=1)) & ~needs_whole_series
        live = np.flatnonzero(is_live)

        values, places = listed.at_sites(is_live).as_rows(self.length)
        candidates = Candidates(values, places, floor[live], read_valid(spool, sites)[live])

        median = row_quantiles(state.median_sample[:, sites].T, 0.5)
        has_default_fill = has_code[:, 0]
        cautions = Caution.DECLARED_BAD.where(has_default_fill)
        cautions |= Caution.SPIKE.where(has_spikes(tally, median, keep))
        minimum = -tally.low.tops[0]
        never_negative = has_values & (minimum >= 0)
        return SiftedSites(
            live, candidates, cautions[live], never_negative[live], needs_whole_series
        )


def sift_in_memory(
    plan: Plan,
    values: Float[np.ndarray, "sites time"],
    threshold: Float[np.ndarray, " sites"] | None,
) -> SiftedSites:
    """Sift whole series. `threshold` is a map, which takes the place of the plan's."""
    sites = len(values)
    sieve = Sieve(plan, sites, np.result_type(np.float32, values.dtype), threshold)
    pieces = (np.ascontiguousarray(x, sieve.dtype) for x in in_pieces([values.T], sieve.length))
    spool = Spool(io.BytesIO(), sites)
    *_, state = sieve.run(sieve.start(), pieces, spool)
    return sieve.of_sites(state, spool, slice(0, sites))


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
