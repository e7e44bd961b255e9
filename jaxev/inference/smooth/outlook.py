"""From a fit with covariates to the levels of its sectors."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxev.models import climate as levels
from jaxev.models.background import require_every_line
from jaxev.models.sectors import EVERYTHING, Sector
from jaxev.numerics.batching import append_axes, batch_map
from jaxev.numerics.checks import require, require_choice
from jaxev.numerics.precision import as_numbers, working_precision
from jaxev.numerics.types import Numeric

Fitted = Any  # a `CovariateFit`, whose module imports this one
# Evenly spaced draws are used: fewer where there are many cells, within these limits.
_FEWEST_DRAWS, _MOST_DRAWS, _MOST_WORK = 200, 1000, 400_000
# Beside cells, the values that stand for a covariate that is not periodic.
_NODES = 9
Sectors = Sequence[Sector] | None
At = Mapping[str, Any] | None


class SectorLevels(NamedTuple):
    """Arrays with shape (sectors, periods). `flag` is "ok", or the first of these that applies:
    "empty" (no exceedance was seen in the sector, so it has no level),
    "short_period" (it has under one exceedance in the period) and "under_threshold" (the level
    lies under the threshold in a part of the sector, so it is too low)."""

    names: tuple[str, ...]
    periods: Numeric
    n: Numeric
    estimate: Numeric
    lower: Numeric
    upper: Numeric
    flag: Numeric


def _years(periods: Numeric, least: float = 0) -> np.ndarray:
    periods = np.ravel(as_numbers(periods, "periods"))
    require(
        periods, lambda x: np.isfinite(x) & (x > least), f"a period must be over {least:g} years"
    )
    return periods


def _other_nodes(fit: Fitted, at: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Equally likely joint values of the covariates that the cells do not span."""
    others = [name for name in fit.covariates if name not in fit.cells.periods]
    for name in at:
        require_choice("covariate to fix", name, others)
    free = [name for name in others if name not in at]
    if any(np.ndim(x) for x in at.values()):
        require_every_line(others, at)
        return dict(zip(at, np.broadcast_arrays(*map(np.asarray, at.values())), strict=True))
    known = fit._ranging()
    rows = np.argsort(known[free[0]]) if free else np.zeros(1, int)
    if free and fit.cells.periods:
        rows = rows[((np.arange(_NODES) + 0.5) / _NODES * len(rows)).astype(int)]
    return {
        name: np.full(len(rows), at[name]) if name in at else known[name][rows] for name in others
    }


class Outlook:
    """The climate at the estimate and in each draw, and each sector's share of its cells."""

    def __init__(self, fit: Fitted, sectors: Sectors, at: At) -> None:
        if fit.events is None and fit.family.uses_threshold:
            raise ValueError("this needs the rate of peaks: pass years= to fit_covariates")
        self.fit, self.sectors, others = fit, sectors or [EVERYTHING], _other_nodes(fit, at or {})
        nodes, cells, beta = (
            max(map(len, others.values()), default=1),
            fit.cells.count,
            fit.sizes.stacked,
        )
        values = {name: np.repeat(x, nodes) for name, x in fit.cells.centres.items()}
        values |= {name: np.tile(x, cells) for name, x in others.items()}
        count = min(_MOST_DRAWS, max(_FEWEST_DRAWS, _MOST_WORK // (nodes * cells)), len(beta) - 1)
        used = np.append(0, np.linspace(1, len(beta) - 1, count).astype(int))
        self.climate = fit._climate(used, values, nodes)
        self.draws = jax.tree.map(lambda leaf: leaf[1:], self.climate)
        self.shares = np.repeat([sector.share_of(fit.cells) for sector in self.sectors], nodes, 1)
        self.counts = np.array(
            [x.holds(fit.covariates, fit.cells.periods, fit.n).sum() for x in self.sectors]
        )

    def _unless_empty(self, found: Any) -> np.ndarray:
        return np.where(self.counts[:, None] > 0, found, np.nan)

    def _shares_over(
        self, shape: tuple[int, ...]
    ) -> Float[np.ndarray, "... sectors periods cells"]:
        return np.broadcast_to(self.shares[:, None], shape + self.shares.shape[-1:])

    def return_levels(self, periods: Numeric, level: float) -> SectorLevels:
        fit, climate = self.fit, self.climate
        periods = _years(periods, 0 if fit.family.uses_threshold else 1)
        shape = (len(climate.events), len(self.sectors), len(periods))
        rows = append_axes(climate, shape[:1], shape[1:]), self._shares_over(shape)
        with working_precision():
            found = batch_map(
                levels.return_level,
                (*rows, np.broadcast_to(periods, shape)),
                shape,
                static=(fit.family,),
            )
            # A draw with no level has one somewhere under the threshold.
            ranked = np.where(np.isnan(found[1:]), -np.inf, found[1:])
            ends = np.quantile(ranked, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
        median, lower, upper = np.where(np.isfinite(ends), ends, np.nan)
        estimate = found[0] if fit.method == "mle" else median
        n, (estimate, lower, upper) = self.counts, self._unless_empty([estimate, lower, upper])
        weight = self.shares * climate.events[0] * fit.family.uses_threshold
        hidden = (weight[:, None] * (climate.theta[0, :, 0] > estimate[..., None])).sum(-1)
        problems = [n[:, None] == 0, np.isnan(estimate), hidden * periods > 0.05]
        flag = np.select(problems, ["empty", "short_period", "under_threshold"], "ok")
        names = tuple(sector.name for sector in self.sectors)
        return SectorLevels(names, periods, n, estimate, lower, upper, flag)

    def maximum_cdfs(self, x: Numeric, years: float) -> Float[np.ndarray, "draws sectors x"]:
        shared, shape = (
            (self.shares, _years(years)[0], np.ravel(as_numbers(x, "x"))),
            (len(self.draws.events),),
        )
        with working_precision():
            return batch_map(
                levels.maximum_cdfs,
                (self.draws,),
                shape,
                static=(self.fit.family,),
                shared=shared,
                chunk_size=1,
            )

    def maximum_quantile(self, p: float, years: Numeric) -> Float[np.ndarray, "sectors years"]:
        years = _years(years)
        shape = (len(self.shares), len(years))
        rows = self._shares_over(shape), np.broadcast_to(years, shape), np.full(shape, p)
        with working_precision():
            found = batch_map(
                levels.maximum_quantile,
                rows,
                shape,
                static=(self.fit.family,),
                shared=(self.draws,),
                chunk_size=1,
            )
        return self._unless_empty(found)
