"""The steps of `jaxev pool`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxev.distributions import GPD
from jaxev.extremes.rules import Rules
from jaxev.intervals.base import require_resamples
from jaxev.numerics.checks import require, require_choice, require_count, require_level
from jaxev.pipeline.periods import read_periods
from jaxev.pipeline.settings import Reading
from jaxev.records.containers import Source
from jaxev.records.series import as_seconds
from jaxev.records.storm_table import StormTable, match_storms, read_sites
from jaxev.records.times import is_dated
from jaxev.records.units import merged_units
from jaxev.workflows.pooling import DEFLATED_PROFILE, STUDENTISED_BOOTSTRAP, PoolOptions
from jaxev.workflows.pooling.fitting import fit_pooled
from jaxev.workflows.pooling.result import Pooled
from jaxev.workflows.steps import Steps, refuse_changes_to_values


class PoolSteps(Steps[PoolOptions]):
    """From the storms or the series of several sites to their common return levels."""

    def check(self, options: PoolOptions) -> None:
        require_level(options.level)
        intervals = (DEFLATED_PROFILE, STUDENTISED_BOOTSTRAP)
        require_choice("pooled interval", options.interval, intervals)
        require_resamples(options.resamples, options.level)
        require_count("seed", options.seed, 0)
        require(options.threshold, np.isfinite, "threshold must be finite")
        if options.years is not None:
            require(options.years, _is_a_length, "years must be positive and finite")
        read_periods(options.periods, GPD)
        Rules(peaks=True, separation=as_seconds(options.separation), unlisted=options.unlisted)

    def read(
        self, files: Sequence[Source], options: PoolOptions, reading: Reading
    ) -> tuple[pd.DataFrame, None]:
        if len(files) != 1:
            raise ValueError(f"pooling takes one file that holds every site, not {len(files)}")
        refuse_changes_to_values(reading)
        return read_sites(files[0], **reading.of_files()), None

    def at_site(self, data: Any, value: Any, options: PoolOptions, reading: Reading) -> Pooled:
        storms = _storms_in(data, options)
        years = storms.years if options.years is None else options.years
        if years is None:
            raise ValueError(
                "the table has no times, so give the length of the record with `years=`"
            )
        declared_units = getattr(data, "attrs", {}).get("variable_units")
        return replace(
            fit_pooled(storms.peaks, years, options),
            span_years=getattr(storms.peaks, "attrs", {}).get("span_years"),
            units=merged_units({"": declared_units}, reading.units, "").get(""),
        )


def _is_a_length(years: np.ndarray) -> np.ndarray:
    return np.isfinite(years) & (years > 0)


def _storms_in(data: Any, options: PoolOptions) -> StormTable:
    """Return each site's peak in each storm. A table that is indexed by time holds series."""
    if isinstance(data, StormTable):
        return data
    if isinstance(data, pd.DataFrame) and is_dated(data.index):
        return match_storms(data, options.threshold, options.separation, options.unlisted)
    return StormTable(data, None)
