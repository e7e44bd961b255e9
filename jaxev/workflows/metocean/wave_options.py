"""The options of single waves, read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from jaxev.metocean.short_term import CREST_LAWS, HEIGHT_LAWS, period_ratios
from jaxev.numerics.checks import require_choice
from jaxev.records.series import as_seconds

_OF_THE_LAWS = ("gamma", "heights", "crests", "duration")


@dataclass(frozen=True)
class WaveLaws:
    """The distributions of the waves within a sea state.

    Attributes:
        is_peak: Whether the record's period is Tp, and not Tz.
        gamma: The JONSWAP peak factor, by which one period gives the others.
        heights: The name of the law of heights.
        crests: The name of the law of crests.
        duration: The length of each sea state, where it is not the record's step.
    """

    is_peak: bool = False
    gamma: float = 3.3
    heights: str = "forristall"
    crests: str = "forristall-3d"
    duration: str | None = None

    def __post_init__(self) -> None:
        require_choice("law of heights", self.heights, HEIGHT_LAWS)
        require_choice("law of crests", self.crests, CREST_LAWS)
        period_ratios(self.gamma)
        if self.duration is not None:
            as_seconds(self.duration, "duration")

    @property
    def conversion(self) -> str:
        """How the record's period gives the others, in words."""
        tz_over_tp, t1_over_tp = period_ratios(self.gamma)
        if self.is_peak:
            ratios = f"Tz = {tz_over_tp:.3f} Tp and T1 = {t1_over_tp:.3f} Tp"
        else:
            ratios = f"T1 = {t1_over_tp / tz_over_tp:.3f} Tz"
        return f"{ratios}, for a JONSWAP peak factor of {self.gamma:g}"


class WaveInputs(NamedTuple):
    """What single waves need beside the significant height.

    Attributes:
        period: The name of the variable of periods; or on a grid, also a DataArray.
        depth: A number of metres; or on a grid, also a variable's name or an array.
        laws: The distributions within a sea state.
    """

    period: Any
    depth: Any
    laws: WaveLaws

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Self:
        """Read them from the keywords of `jaxev.waves`. A depth may be a number in text.

        Raises:
            ValueError: If a keyword is unknown, or one is missing or out of range.
        """
        for name in keywords:
            if name not in ("tz", "tp", "depth", *_OF_THE_LAWS):
                raise ValueError(f"unknown option of waves {name!r}; see jaxev.waves")
        tz = keywords.get("tz")
        tp = keywords.get("tp")
        if (tz is None) == (tp is None):
            raise ValueError("name the column of periods, with either `tz=` or `tp=`")
        depth = _read_depth(keywords.get("depth"))
        of_the_laws = {name: keywords[name] for name in _OF_THE_LAWS if name in keywords}
        if tp is None:
            return cls(tz, depth, WaveLaws(is_peak=False, **of_the_laws))
        return cls(tp, depth, WaveLaws(is_peak=True, **of_the_laws))


def _read_depth(depth: Any) -> Any:
    if depth is None:
        raise ValueError("crests depend on the depth of the water: give it in metres with `depth=`")
    if np.ndim(depth):
        return depth
    try:
        metres = float(depth)
    except ValueError:
        return str(depth)
    if not metres > 0:
        raise ValueError(f"the depth must be a positive number of metres, not {metres:g}")
    return metres
