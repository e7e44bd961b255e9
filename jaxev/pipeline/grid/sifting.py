"""One pass along time that keeps each site's highest values, which settle all but awkward sites."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Bool, Float, Int

from jaxev.extremes.buffers import take
from jaxev.extremes.candidates import Candidates
from jaxev.extremes.cautions import Caution
from jaxev.extremes.extraction import extract_sifted
from jaxev.extremes.sieve import Tally, sift, without_codes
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
_LEAST_TIMES, _LEAST_QUANTILE = 2048, 0.95
_LEAST_PIECE, _MOST_PIECE = 32, 2**15
# A site's floor is the _RANK-th largest of a random sample of its times, of which half as many are
# expected over its threshold. One site in a million is unlucky, and is read again.
_RANK, _MEDIAN_SAMPLE = 64, 127
# A site with more of its values than this over a given threshold is no smaller for being sifted.
_MOST_KEPT = 0.25


@cache
def _compiled_sift() -> Any:
    return jax.jit(sift, static_argnums=(0, 1), compiler_options=compiler_options("long"))


def can_sift(plan: Plan) -> bool:
    """Whether the plan's extremes can be drawn from each site's highest values alone."""
    needs_every_value = (
        plan.specification.varies
        or plan.rules.block is not None
        or plan.sector_half_width is not None
        or plan.window is not None
    )
    if needs_every_value or plan.is_one_site or _quantile(plan) < _LEAST_QUANTILE:
        return False
    layout = plan.outline.layout
    is_one_run_in_order = np.array_equal(layout.source, layout.starts[None])
    is_long = layout.source.size >= _LEAST_TIMES
    return is_one_run_in_order and is_long and plan.outline.kind is RecordKind.SERIES


def _quantile(plan: Plan) -> float:
    if plan.chooses_threshold:
        return AUTO_QUANTILE
    return DEFAULT_QUANTILE if plan.rules.quantile is None else plan.rules.quantile


def piece_length(sites: int, times: int) -> int:
    most = min(_MOST_PIECE, max(_LEAST_PIECE, piece_values() // sites), 2 * times)
    return 2 ** (max(most, 8).bit_length() - 1)


def in_pieces(slabs: Iterable[Piece], length: int) -> Iterator[Piece]:
    """Slabs of any lengths, cut anew. Only the last piece is short."""
    waiting: list[Piece] = []
    for slab in slabs:
        while len(slab):
            room = length - sum(map(len, waiting))
            waiting, slab = [*waiting, slab[:room]], slab[room:]
            if len(waiting[-1]) == room:
                yield waiting[0] if len(waiting) == 1 else np.concatenate(waiting)
                waiting = []
    if waiting:
        yield np.concatenate(waiting)


class Progress(NamedTuple):
    """All that is remembered of the times before `position`, beside the spool."""

    position: int
    tally: Tally
    floor: Float[np.ndarray, " sites"]
    highest: Float[np.ndarray, "sample sites"]
    typical: Float[np.ndarray, "sample sites"]
    coded: Bool[np.ndarray, "codes sites"]
    piles: Piles


class SiftedSites(NamedTuple):
    """`candidates` are of the `live` sites, in the sign of an upper tail."""

    live: Int[np.ndarray, " live"]
    candidates: Candidates
    cautions: Int[np.ndarray, " live"]
    never_negative: Bool[np.ndarray, " live"]
    lacking: Bool[np.ndarray, " sites"]


class Sieve:
    """For the same sites at every time. `threshold` is their map, if there is one."""

    def __init__(self, plan: Plan, sites: int, dtype: np.dtype, threshold: Any) -> None:
        timeline = plan.outline.layout.timeline
        assert timeline is not None
        times = len(timeline.seconds)
        devices = jax.local_devices()
        self.plan, self.sites, self.times, self.dtype = plan, sites, times, dtype
        self.sign = plan.orientation.sign
        self.by_month = not plan.model.uses_threshold
        self.threshold = plan.threshold if threshold is None else threshold
        self.width = len(devices) * padded_length(-(-sites // len(devices)))
        self.length, self.mesh = piece_length(self.width, times), Mesh(np.array(devices), "sites")
        self.item = np.dtype([("offset", np.uint16), ("value", dtype)])
        self.codes = np.array([DEFAULT_FILL, *plan.outline.reading.missing], dtype)
        self.chosen = in_months(timeline, plan.rules.months or range(1, 13))
        self.opens = np.diff(timeline.calendar.month_number(timeline.seconds), prepend=0)
        draws, wanted = np.random.default_rng(0).random(times), self.chosen.sum()
        share = _RANK / 2 / ((1 - _quantile(plan)) * wanted + 2)
        self.for_floor = (
            (draws < share) & self.chosen & (self.threshold is None and not self.by_month)
        )
        self.for_median = draws.argsort().argsort() >= times - _MEDIAN_SAMPLE

    def start(self) -> Progress:
        given = -np.inf if self.threshold is None else self.sign * self.threshold
        floor = np.broadcast_to(np.float64(given), self.sites)
        nothing, coded = np.empty((0, self.sites), self.dtype), (len(self.codes), self.sites)
        tally = Tally.empty(self.sites, self.dtype)
        return Progress(0, tally, floor, nothing, nothing, np.zeros(coded, bool), {})

    def _spread(self, x: np.ndarray, fill: Any = 0) -> jax.Array:
        """Over the devices, by its last axis."""
        if x.shape[-1] < self.width:
            widths = [(0, 0)] * (x.ndim - 1) + [(0, self.width - self.sites)]
            x = np.pad(x, widths, constant_values=fill)
        spec = PartitionSpec(*[None] * (x.ndim - 1), "sites")
        return jax.device_put(x, NamedSharding(self.mesh, spec))

    def _on_devices(self, so_far: Progress, piece: Piece, now: slice) -> Any:
        short = [(0, self.length - len(piece))]
        if len(piece) < self.length:
            piece = np.pad(piece, [*short, (0, 0)], constant_values=np.nan)
        floor = so_far.floor.astype(self.dtype)
        floor = np.where(floor > so_far.floor, np.nextafter(floor, -np.inf), floor)
        by_time = (np.pad(x[now] != 0, short) for x in (self.chosen, self.opens))
        with jax.enable_x64(self.dtype == np.float64):
            own = jax.tree.map(self._spread, (so_far.tally, piece, floor))
            whole = jax.device_put(
                (self.codes, *by_time), NamedSharding(self.mesh, PartitionSpec())
            )
            return jax.device_get(_compiled_sift()(self.sign, self.by_month, *own, *whole))

    def add(self, so_far: Progress, piece: Piece, spool: Spool) -> Progress:
        now, context = (
            slice(so_far.position, so_far.position + len(piece)),
            self.plan.outline.reading,
        )
        tally, marks = self._on_devices(so_far, piece, now)
        tally, coded = jax.tree.map(lambda x: x[..., : self.sites], (tally, marks.coded))
        kept = np.flatnonzero(np.unpackbits(marks.kept[: self.sites]).view(bool))
        site, offset = kept >> (self.length.bit_length() - 1), kept & (self.length - 1)
        items = np.empty(len(kept), self.item)
        items["offset"], items["value"] = offset, piece.reshape(-1)[offset * self.sites + site]
        spool.append(marks.valid[: self.sites])
        spool.append(items, np.bincount(site, minlength=self.sites))

        floor, sampled = (
            so_far.floor,
            self.sign * without_codes(piece[self.for_floor[now]], self.codes),
        )
        highest = np.concatenate([so_far.highest, np.fmax(sampled, -np.inf)])
        if len(highest) >= _RANK + _RANK // 8 or (len(highest) >= _RANK and now.stop == self.times):
            highest = np.sort(np.ascontiguousarray(highest.T), axis=1)[:, -_RANK:].T
            floor = highest[0].astype(np.float64)
        typical = without_codes(piece[self.for_median[now]], self.codes)
        return Progress(
            now.stop,
            tally,
            floor,
            highest,
            np.concatenate([so_far.typical, typical]) if len(typical) else so_far.typical,
            so_far.coded | coded,
            count_piles(so_far.piles, piece, tally, context.missing, context.keep),
        )

    def _candidates(self, spool: Spool, sites: slice, floor: np.ndarray) -> list[np.ndarray]:
        """Each one's site, place and value, in order of site and then of time."""
        parts, numbers = [], np.arange(len(floor), dtype=np.int32)
        for piece in range(len(spool) // 2):
            items, counts = spool.read(2 * piece + 1, sites, self.item)
            site = np.repeat(numbers, counts)
            over = np.flatnonzero(self.sign * items["value"] > floor[site])
            places = items["offset"][over].astype(np.int32) + piece * self.length
            parts.append((site[over], places, items["value"][over]))
        found = [np.concatenate(x) for x in zip(*parts, strict=True)]
        order = np.argsort(found[0].astype(np.min_scalar_type(len(floor))), kind="stable")
        return [x[order] for x in found]

    def of_sites(self, end: Progress, spool: Spool, sites: slice) -> SiftedSites:
        tally, floor, coded, typical, piles = jax.tree.map(
            lambda x: x[..., sites], (end.tally, end.floor, end.coded, end.typical, end.piles)
        )
        site, places, values = self._candidates(spool, sites, floor)
        counts, keep = np.bincount(site, minlength=len(floor)), self.plan.outline.reading.keep
        lacking = may_hold_codes(tally, piles, keep) | (counts > _MOST_KEPT * self.times)
        live = np.flatnonzero(((tally.count > 0) | coded.any(0)) & ~lacking)
        filled = np.arange(counts[live].max(initial=1)) < counts[live, None]
        rows = np.full(filled.shape, np.nan), np.full(filled.shape, -1, np.int32)
        used = ~lacking[site]
        rows[0][filled], rows[1][filled] = self.sign * values[used], places[used]
        valid = spool.joined(range(0, len(spool), 2), sites, np.dtype(np.uint8))
        spikes = has_spikes(tally, row_quantiles(typical.T, 0.5), keep)
        cautions = Caution.DECLARED_BAD.where(coded[0]) | Caution.SPIKE.where(spikes)
        never_negative = (tally.low.tops[0] <= 0) & (tally.count > 0)
        candidates = Candidates(*rows, floor[live], valid[live])
        return SiftedSites(live, candidates, cautions[live], never_negative[live], lacking)


def draw_sifted(
    plan: Plan, sifted: SiftedSites, maps: Mapping[str, np.ndarray]
) -> tuple[BlockExtremes, Bool[np.ndarray, " sites"]]:
    """The extremes of sifted sites; and the sites that their highest values do not settle."""
    live = LiveSites(sifted.live, len(sifted.lacking))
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
    return extremes, sifted.lacking | live.spread(is_unsettled, False)
