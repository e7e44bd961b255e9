"""From the options on storms to the pipeline's settings."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, NamedTuple, Self

from jaxev.numerics.checks import MOST_REPEATS, require_count
from jaxev.pipeline.options import derive, is_set
from jaxev.pipeline.outline import Outline, RecordKind
from jaxev.pipeline.settings import Settings
from jaxev.pipeline.specification import refuse_early
from jaxev.workflows.metocean import StormOptions

# Every row of a list is a storm already, so its threshold is far lower than that of a series.
QUANTILE_OF_A_LIST = 0.7


class Resampling(NamedTuple):
    """How the limits of associated values, contours, single waves and responses are found.

    Attributes:
        level: The share of the time that an interval should hold the truth.
        resamples: The number of resamples of the storms, or of draws from a posterior.
        seed: Their seed.
    """

    level: float
    resamples: int
    seed: int

    @classmethod
    def of(cls, options: StormOptions | Settings) -> Self:
        """Read it from a workflow's options."""
        require_count("resamples", options.resamples, 0, MOST_REPEATS)
        return cls(options.level, options.resamples, options.seed)


def shared_settings(options: StormOptions, **fixed: Any) -> Settings:
    """Return the settings that the options on storms come to, with any that are `fixed`."""
    # A workflow's own `direction` and `sectors` are not those of the levels' model.
    return derive(Settings, derive(StormOptions, options), **fixed)


def storm_settings(options: StormOptions, outline: Outline) -> Settings:
    """Return the settings for the main variable's GPD, with the defaults that suit the record."""
    has_threshold = is_set(options, "threshold") or is_set(options, "quantile")
    if has_threshold or outline.kind is RecordKind.SERIES:
        return shared_settings(options)
    return shared_settings(options, quantile=QUANTILE_OF_A_LIST)


def check_storm_options(options: StormOptions) -> None:
    """Raise a ValueError if the options on storms cannot work with any record."""
    refuse_early(shared_settings(options, model="gpd"))
    Resampling.of(options)


def require_storm_keywords(keywords: Mapping[str, Any]) -> None:
    """Raise a ValueError if a function's further keywords are not all options on storms."""
    known = [field.name for field in fields(StormOptions)]
    for name in keywords:
        if name not in known:
            raise ValueError(f"unknown option {name!r}; the further options are {', '.join(known)}")
