"""The one way from values to extremes, for a series, a table and a grid. One site is a grid of one."""

import numpy as np
from jaxtyping import Bool

from jaxev.extremes.batch import ExtremeBatch
from jaxev.extremes.buffers import positions, take, widen
from jaxev.extremes.candidates import Candidates, Sifted
from jaxev.extremes.cautions import Caution
from jaxev.extremes.clock import Clock
from jaxev.extremes.exposure import (
    Exposure,
)
from jaxev.extremes.rules import Rules
from jaxev.extremes.samplings import Drawn, Independent, PerSite, Series, Values, pooled
from jaxev.extremes.survey import survey
from jaxev.extremes.thresholds import (
    BLOCK_QUANTILE,
    DEFAULT_QUANTILE,
    LOWER_QUANTILES,
    row_quantiles,
)
from jaxev.numerics.types import Numeric

# With the years given, nothing is left to doubt about them.
_ABOUT_THE_YEARS = (
    Caution.UNEVEN_OUTAGES | Caution.UNLISTED_QUIET | Caution.UNLISTED_MISSING | Caution.LONG_LULL
)


def is_yearly(clock: Clock) -> bool:
    """Whether a time axis has one time a year, so that the values on it are yearly maxima."""
    return len(clock.seconds) <= clock.calendar.months and bool(survey(clock).is_yearly[0])


def extract(
    values: Values,
    clock: Clock | None,
    rules: Rules,
    threshold: PerSite | None = None,
    where: Bool[np.ndarray, "sites members time"] | None = None,
) -> ExtremeBatch:
    """The upper extremes of each site. Its members are separate runs, whose extremes are pooled.

    Args:
        values: in order of time, with NaN where missing.
        clock: None for values that are independent already, and have no times.
        where: true for each value that may be an extreme; the others still count as observed.
    """
    chosen = values if where is None else np.where(where, values, np.nan)
    if clock is None or (is_yearly(clock) and not rules.decluster):
        record: Independent | Series = Independent(values, clock, rules)
    else:
        record = Series.of(values, clock, rules)
    return _batch(record, values, chosen, threshold, rules)


def extract_sifted(
    found: Candidates, clock: Clock, rules: Rules, threshold: PerSite | None = None
) -> tuple[ExtremeBatch, Bool[np.ndarray, " sites"]]:
    """The same from candidates, along which positions then count; and the sites that need more."""
    record, values = Sifted(found, clock, rules), found.values[:, None]
    return _batch(record, values, values, threshold, rules), record.lacking


def _batch(
    record: Independent | Series,
    values: Values,
    chosen: Values,
    threshold: PerSite | None,
    rules: Rules,
) -> ExtremeBatch:
    drawn = _peaks(record, chosen, threshold, rules) if rules.peaks else record.maxima(chosen)
    packed = take(drawn.positions, positions(drawn.positions >= 0), -1)
    cautions = record.cautions | drawn.cautions | Caution.SEASON.where(~record.season.all(1))
    batch: Numeric = (
        take(pooled(values), packed),
        packed,
        drawn.threshold,
        Exposure(drawn.years, record.span_years, record.month_years, record.season),
        cautions & ~int(_ABOUT_THE_YEARS if rules.years else 0),
        record.steps,
        drawn.dropped,
    )
    return ExtremeBatch(*batch)


def _peaks(
    record: Independent | Series, chosen: Values, threshold: PerSite | None, rules: Rules
) -> Drawn:
    everywhere, nothing = slice(None), np.zeros((len(chosen), 0), bool)

    def draw(places: Numeric, threshold: Numeric, sites: Numeric) -> Drawn:
        years, cautions = record.exposure(places, sites)
        years = years if rules.years is None else np.full(len(years), float(rules.years))
        return Drawn(places, threshold, years, cautions, nothing)

    if rules.block is not None and isinstance(record, Series) and not record.independent.all():
        places = record.blocks(chosen, rules.block)
        tops = take(pooled(chosen), places)
        if threshold is None:
            quantile = BLOCK_QUANTILE if rules.quantile is None else rules.quantile
            threshold = np.asarray(row_quantiles(tops, quantile))
        return draw(np.where(tops > threshold[:, None], places, -1), threshold, everywhere)
    if threshold is not None:
        return draw(record.storms(chosen, threshold, everywhere), threshold, everywhere)
    ordered = np.sort(pooled(chosen), axis=1)
    level = record.quantiles(
        ordered, DEFAULT_QUANTILE if rules.quantile is None else rules.quantile, everywhere
    )
    level = np.where(
        record.independent & rules.candidates, np.nextafter(ordered[:, 0], -np.inf), level
    )
    drawn = draw(record.storms(chosen, level, everywhere), level, everywhere)
    if rules.quantile is not None:
        return drawn
    sites = np.flatnonzero(_rate(drawn) < 1)
    for quantile in LOWER_QUANTILES:
        if not len(sites):
            break
        level = record.quantiles(ordered[sites], quantile, sites)
        lower = draw(record.storms(chosen[sites], level, sites), level, sites)
        # Under a low threshold storms merge, and their number can fall again.
        drawn = _replace_sites(drawn, lower, sites, _rate(lower) > _rate(drawn)[sites])
        sites = sites[_rate(lower) < 2]
    return drawn


def _rate(drawn: Drawn) -> PerSite:
    return (drawn.positions >= 0).sum(1) / np.where(drawn.years > 0, drawn.years, np.nan)


def _replace_sites(drawn: Drawn, lower: Drawn, sites: np.ndarray, better: np.ndarray) -> Drawn:
    width = max(drawn.positions.shape[1], lower.positions.shape[1])
    lower = lower._replace(cautions=lower.cautions | int(Caution.THRESHOLD_LOWERED))
    old, new = (x._replace(positions=widen(x.positions, width, -1))[:4] for x in (drawn, lower))
    merged = [x.copy() for x in old]
    for whole, part in zip(merged, new, strict=True):
        whole[sites[better]] = part[better]
    return Drawn._make([*merged, drawn.dropped])
