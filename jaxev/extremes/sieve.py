"""The one look that most values of a hindcast get, on the devices, a piece of time at a time.

It marks the few values that could be extremes, and keeps what screening needs to know of the rest.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt8

from jaxev.numerics.precision import namespace
from jaxev.numerics.types import AnyArray, Numeric

Sites = Float[AnyArray, " sites"]


class End(NamedTuple):
    """The four values furthest to one side, and the higher of those on either side of the first."""

    tops: tuple[Sites, Sites, Sites, Sites]
    beside: Sites
    is_latest: Bool[AnyArray, " sites"]

    def add(self, x: Sites, before: Sites) -> "End":
        """Both are -inf where there is no value."""
        beside = jnp.where(self.is_latest, jnp.maximum(self.beside, x), self.beside)
        record = x > self.tops[0]
        above = (jnp.inf, *self.tops[:-1])
        tops = (jnp.maximum(a, jnp.minimum(x, b)) for a, b in zip(self.tops, above, strict=True))
        is_latest = jnp.where(x > -jnp.inf, record, self.is_latest)
        return End(tuple(tops), jnp.where(record, before, beside), is_latest)  # type: ignore[arg-type]


class Tally(NamedTuple):
    """Of each site's values so far. The sums are about the first, and `jumps` is of squared steps."""

    count: Int[AnyArray, " sites"]
    first: Sites
    latest: Sites
    total: Sites
    squares: Sites
    jumps: Sites
    high: End
    low: End
    month_top: Sites

    @classmethod
    def empty(cls, sites: int, dtype: np.dtype) -> "Tally":
        nothing, zero, lowest = (np.full(sites, x, dtype) for x in (np.nan, 0, -np.inf))
        end = End((lowest,) * 4, lowest, np.zeros(sites, bool))
        return cls(np.zeros(sites, np.int32), nothing, nothing, zero, zero, zero, end, end, lowest)

    def add(self, x: Sites) -> "Tally":
        valid, first = ~jnp.isnan(x), jnp.where(jnp.isnan(self.first), x, self.first)
        apart, jump = (jnp.where(jnp.isnan(y), 0, y) for y in (x - first, x - self.latest))
        return Tally(
            self.count + valid,
            first,
            jnp.where(valid, x, self.latest),
            self.total + apart,
            self.squares + apart**2,
            self.jumps + jump**2,
            self.high.add(_or_lowest(x), _or_lowest(self.latest)),
            self.low.add(_or_lowest(-x), _or_lowest(-self.latest)),
            self.month_top,
        )


class Marks(NamedTuple):
    """A bit for each value, eight times to a byte; and whether a site has had each code."""

    valid: UInt8[AnyArray, "sites bytes"]
    kept: UInt8[AnyArray, "sites bytes"]
    coded: Bool[AnyArray, "codes sites"]


def _or_lowest(x: Sites) -> Sites:
    return jnp.where(jnp.isnan(x), -jnp.inf, x)


def is_code(values: Numeric, code: Numeric) -> Numeric:
    """Close enough that a code stored in single precision is still found."""
    return abs(values - code) <= 2e-7 * abs(code)


def without_codes(values: Numeric, codes: Float[AnyArray, " codes"]) -> Numeric:
    for code in codes:
        values = namespace(values).where(is_code(values, code), np.nan, values)
    return values


def sift(
    sign: int,
    by_month: bool,
    tally: Tally,
    piece: Float[Array, "time sites"],
    floor: Sites,
    codes: Float[Array, " codes"],
    chosen: Bool[Array, " time"],
    opens_month: Bool[Array, " time"],
) -> tuple[Tally, Marks]:
    """Keep each chosen value that passes the floor; or `by_month`, all that came before in its month."""

    def step(carried: tuple[Tally, Marks], given: tuple) -> tuple[tuple[Tally, Marks], tuple]:
        (tally, marks), (raw, wanted, opens) = carried, given
        x = without_codes(raw, codes)
        level = jnp.where(opens, -jnp.inf, tally.month_top) if by_month else floor
        kept, tally = wanted & (sign * x > level), tally.add(x)
        if by_month:
            tally = tally._replace(month_top=jnp.where(kept, sign * x, level))
        coded = marks.coded | is_code(raw[None], codes[:, None])
        return (tally, Marks(2 * marks.valid + ~jnp.isnan(x), 2 * marks.kept + kept, coded)), ()

    def byte(carried: tuple[Tally, Marks], given: tuple) -> tuple[tuple[Tally, Marks], tuple]:
        carried, _ = jax.lax.scan(step, carried, given)
        return carried, carried[1][:2]

    bits = jnp.zeros_like(tally.count, jnp.uint8)
    marks = Marks(bits, bits, jnp.zeros((len(codes), 1), bool) & (bits > 0)[None])
    eights = jax.tree.map(lambda x: x.reshape(-1, 8, *x.shape[1:]), (piece, chosen, opens_month))
    (tally, marks), (valid, kept) = jax.lax.scan(byte, (tally, marks), eights)
    return tally, Marks(valid.T, kept.T, marks.coded)
