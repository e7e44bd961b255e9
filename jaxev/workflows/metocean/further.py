"""Associated values and single waves as further results of a grid."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxev.extremes.cautions import Caution
from jaxev.records.units import plain_units
from jaxev.workflows.metocean.joint import model_of
from jaxev.workflows.metocean.seas import PeriodFaults, Seas, is_period
from jaxev.workflows.metocean.single_waves import BREAKING, WaveLaws, period_named, single_waves
from jaxev.pipeline.settings import Settings
from jaxev.pipeline.specification import Specification

Results = dict[str, np.ndarray]
WAVE_PERIOD = "wave_period"
_ENDS = {"": "", "_lower": "lower limit of the ", "_upper": "upper limit of the "}


@dataclasses.dataclass(frozen=True)
class Further:
    """`units` has those of each series that is needed beside the values, by the name of its results."""

    units: dict[str, str | None]
    laws: WaveLaws | None
    dependence_quantile: float = 0.7
    constrained: bool = True

    @classmethod
    def of(
        cls, associated: Mapping[str, Any], waves: Mapping[str, Any] | None, **options: Any
    ) -> tuple["Further | None", dict[str, Any], Any]:
        """And the series by their names here, and the depth, each as it was given."""
        series, laws, depth = (
            {
                f"associated_{re.sub(r'[^A-Za-z0-9]+', '_', k).strip('_')}": x
                for k, x in associated.items()
            },
            None,
            None,
        )
        if waves is not None:
            rest = dict(waves)
            tz, tp, depth = (rest.pop(name, None) for name in ("tz", "tp", "depth"))
            if unknown := set(rest) - {"gamma", "heights", "crests", "duration"}:
                raise ValueError(f"unknown option of waves {unknown.pop()!r}; see jaxev.waves")
            series[WAVE_PERIOD], laws = (
                period_named(tz, tp, depth),
                WaveLaws(tp is not None, **rest),
            )
        return (cls(dict.fromkeys(series), laws, **options) if series else None), series, depth

    def for_data(self, asked: Specification, units: Any, templates: Mapping[str, Any]) -> "Further":
        settings = asked.settings
        if (
            asked.varies
            or settings.minima
            or settings.direction
            or settings.block
            or not asked.model.uses_threshold
        ):
            raise ValueError(
                "associated values and single waves on a grid are for storm peaks, with no covariate, "
                "direction, block or minima; for those by direction, use jaxev joint at one site"
            )
        if self.laws is not None and plain_units(units or "m") != "m":
            raise ValueError(f"the heights are in {units}, and the laws of crests need metres")
        return dataclasses.replace(
            self, units={k: templates[k].attrs.get("units") for k in self.units}
        )

    def results(self, seas: Seas, depth: Any, periods: np.ndarray, settings: Settings) -> Results:
        found: Results = {}
        others, cautions = dict(seas.others), np.zeros(len(seas.values), int)
        for name, units in self.units.items():
            if name == WAVE_PERIOD or is_period(name.removeprefix("associated_"), units):
                faults = PeriodFaults.of(seas.values, others[name])
                cautions |= Caution.BAD_PERIODS.where((faults.not_positive | faults.steep).any(1))
                others[name] = np.where(others[name] > 0, others[name], np.nan)
        if self.laws is not None:
            own = seas._replace(others={WAVE_PERIOD: others.pop(WAVE_PERIOD)})
            waves = single_waves(own, self.laws, depth, periods, settings)
            levels, most = np.array(waves.levels), BREAKING * depth[:, None, None]
            cautions |= Caution.SHALLOW.where(waves.shallow | (levels > most).any((0, 2, 3)))
            for i, name in enumerate(("height", "crest")):
                found |= {
                    name + end: x[:, i]
                    for end, x in zip(_ENDS, np.minimum(levels, most), strict=True)
                }
        if others:
            seas = seas._replace(others=others)
            model = model_of(
                seas, seas.storm_table()[0], self.dependence_quantile, self.constrained
            )
            medians = model.associated(
                periods, level=settings.level, resamples=settings.resamples, seed=settings.seed
            )
            for i, name in enumerate(others, start=1):
                found |= {name + end: x[..., i] for end, x in zip(_ENDS, medians, strict=True)}
        lacking = np.any(
            [
                np.isnan(x).all(1)
                for name, x in found.items()
                if not name.endswith(("_lower", "_upper"))
            ],
            axis=0,
        )
        return found | {"cautions": cautions | Caution.FEW_JOINT.where(lacking & (seas.years > 0))}

    def attributes(self) -> dict[str, dict[str, str]]:
        """Of each result."""
        named = {
            k: (f"median {k.removeprefix('associated_')} at the return level", x)
            for k, x in self.units.items()
            if k != WAVE_PERIOD
        }
        if self.laws is not None:
            named["height"] = (
                f"single wave height: {self.laws.heights}; {self.laws.conversion}",
                "m",
            )
            named["crest"] = (
                f"crest over still water: {self.laws.crests}; {self.laws.conversion}",
                "m",
            )
        return {
            name + end: {"long_name": start + meaning} | ({"units": units} if units else {})
            for name, (meaning, units) in named.items()
            for end, start in _ENDS.items()
        }
