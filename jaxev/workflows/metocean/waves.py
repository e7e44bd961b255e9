"""`jaxev.waves`: the highest single wave and crest at one site."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxev.metocean.long_term import LEAST_STORMS
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import warn
from jaxev.records.units import plain_units
from jaxev.workflows.fit.analysis import Analysis
from jaxev.pipeline.findings import Findings, noted, with_limits
from jaxev.workflows.metocean.single_waves import (
    BREAKING,
    Found,
    WaveLaws,
    period_named,
    single_waves,
)
from jaxev.workflows.metocean.site import Site, read_site


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Waves(Findings):
    """Return values of single waves, in metres. Crests are over still water, with no tide or surge.

    Attributes:
        analysis: that of the significant wave height.
        storms: each one's `start`, highest `hs`, most probable highest `height` and `crest`, and
            `log_count`, the log of the number of waves that it is worth.
    """

    heights: pd.DataFrame
    crests: pd.DataFrame
    storms: pd.DataFrame
    analysis: Analysis
    laws: WaveLaws
    depth: float

    def describe(self) -> dict[str, str]:
        return {
            "Data": f"{self.analysis.extremes.column}: {self.analysis.extremes.describe()}",
            "Laws": f"{self.laws.heights} heights; {self.laws.crests} crests in {self.depth:g} m of water",
            "Periods": self.laws.conversion,
            "Interval": f"{100 * self.analysis.settings.level:g}%, from the storms' tail and rate",
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        levels = self.analysis.return_levels.reset_index()
        return {
            "heights": self.heights,
            "crests": self.crests,
            "return_levels": levels[list(self.heights)],
        }

    def shown(self) -> dict[str, pd.DataFrame]:
        titles = (
            "Single wave heights (m)",
            "Crests over still water (m)",
            "Significant wave height (m)",
        )
        return dict(zip(titles, self.tables().values(), strict=True))

    def table(self) -> pd.DataFrame:
        named = dict(zip(("height", "crest", "hs"), self.tables().values(), strict=True))
        return pd.concat(named, names=["quantity"]).reset_index(0).reset_index(drop=True)

    def declared_units(self) -> tuple[str, dict[str, Any]]:
        return (name := str(self.analysis.extremes.column)), {name: "m"}

    def facts(self) -> dict[str, Any]:
        laws = {"heights": self.laws.heights, "crests": self.laws.crests}
        found = {"depth": self.depth, "laws": laws, "conversion": self.laws.conversion}
        return found | {
            "level": self.analysis.settings.level,
            "years": self.analysis.extremes.years,
        }


def _warn_of(site: Site, found: Found, depth: float) -> None:
    if site.seas.seconds is None:
        warn("each storm counts as one sea state, so the levels are too low if storms last longer")
    if found.filled[0]:
        warn(
            f"{found.filled[0]:,} sea states of storms lack a period, and take the usual steepness"
        )
    if found.shallow[0]:
        warn(
            "the water is shallower than Forristall's crests were fitted for (Ursell number over 1)"
        )
    if (highest := np.nanmax(site.seas.values)) > 0.4 * depth:
        warn(
            f"{site.name} reaches {highest:.3g} m in {depth:g} m of water; these laws ignore breaking"
        )
    if (np.array(found.levels) > BREAKING * depth).any():
        warn(
            f"some values are held at {BREAKING * depth:.3g} m, where waves break on a flat bed "
            f"({BREAKING} of the depth); on a slope, or with a surge, they can be higher"
        )
    if site.settings.threshold == "auto":
        warn("the intervals of heights and crests take the chosen threshold as given")


def waves(
    data: Any,
    value: Any,
    *,
    tz: str | None = None,
    tp: str | None = None,
    depth: float | None = None,
    gamma: float = 3.3,
    heights: str = "forristall",
    crests: str = "forristall-3d",
    duration: str | None = None,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
    **settings: Any,
) -> Waves:
    """The wave height and the crest that one storm passes in each period, over all its sea states.

    Args:
        data: a DataFrame or Dataset of one site's sea states.
        value: the significant wave height, in metres.
        tz: the column of zero-crossing periods; or else `tp`, that of peak periods.
        depth: of the water, in metres.
        gamma: the JONSWAP peak factor, by which one period gives the others.
        heights: "forristall" or "rayleigh".
        crests: "forristall-3d" for short-crested seas, "forristall-2d" or "rayleigh".
        duration: of each sea state, such as "3h". By default it is the record's step.
        settings: as for `joint`.
    """
    period, laws = (
        period_named(tz, tp, depth),
        WaveLaws(tp is not None, gamma, heights, crests, duration),
    )
    metres = float(np.asarray(depth, np.float64))
    with noted() as notes:
        site = read_site(data, value, [period], settings, missing, keep, periods_in=[period])
        if plain_units(units := site.units.get(site.name, "m")) != "m":
            raise ValueError(f"{site.name} is in {units}, and the laws of crests need metres")
        analysis = site.require_analysis()
        found = single_waves(site.seas, laws, np.array([metres]), site.periods, site.settings)
        if np.isnan(found.levels.estimate).all():
            raise NoEstimate(
                f"single waves need {LEAST_STORMS} storms over the threshold, some with a period; "
                f"there are {(found.peaks > site.seas.threshold).sum()} storms, so try a lower threshold"
            )
        _warn_of(site, found, metres)
    levels = np.minimum(np.stack(found.levels, axis=-1)[0], BREAKING * metres)
    starts = found.starts[found.starts >= 0]
    columns = {
        "hs": found.peaks[0],
        "height": found.maxima.mode[0, 0],
        "crest": found.maxima.mode[0, 1],
    }
    storms = pd.DataFrame(columns | {"log_count": found.maxima.log_count[0, 0]}).head(len(starts))
    return Waves(
        heights=with_limits(levels[0], period=site.periods),
        crests=with_limits(levels[1], period=site.periods),
        storms=storms.set_axis(site.labels[starts].rename("start")),
        analysis=analysis,
        laws=laws,
        depth=metres,
        seed=site.settings.seed,
        warnings=notes,
    )
