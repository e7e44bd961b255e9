"""The steps of `jaxev regional`."""

from collections.abc import Sequence
from typing import Any

import jax
import pandas as pd

from jaxev.distributions import GEV
from jaxev.extremes.rules import Rules
from jaxev.numerics.checks import require, require_choice, require_count, require_level
from jaxev.pipeline.grid.source import Grid
from jaxev.pipeline.periods import read_periods, require_over_a_year
from jaxev.pipeline.settings import Reading
from jaxev.records.containers import Source
from jaxev.records.datasets import is_gridded
from jaxev.records.reading import read_named_table
from jaxev.records.units import merged_units
from jaxev.spatial.regions.growth import CURVES
from jaxev.workflows.regional import RegionalOptions
from jaxev.workflows.regional.fitting import fit_regions
from jaxev.workflows.regional.result import Regional
from jaxev.workflows.regional.sites import moment_columns, sites_in
from jaxev.workflows.steps import Steps

_LEAST_REPLICATES = 100
_MOST_REPLICATES = 100_000


class RegionalSteps(Steps[RegionalOptions]):
    """From the records or the L-moments of many sites to growth curves and return levels."""

    def check(self, options: RegionalOptions) -> None:
        require_choice("model", options.model, ["auto", *CURVES])
        require_level(options.level)
        require_count("replicates", options.replicates, _LEAST_REPLICATES, _MOST_REPLICATES)
        require_count("seed", options.seed, 0)
        require(options.station_years, lambda years: years > 0, "station_years must be positive")
        require_over_a_year(read_periods(options.periods, GEV))
        if options.correlation is not None:
            expected = "correlation must be from 0 to under 1"
            require(options.correlation, lambda rho: (rho >= 0) & (rho < 1), expected)
        if options.site_covariates and not options.is_by_influence:
            raise ValueError(
                'site covariates serve regions of influence; use `regions="influence"`'
            )
        Rules(peaks=False, year_start=options.year_start, min_coverage=options.min_coverage)

    def read(
        self, files: Sequence[Source], options: RegionalOptions, reading: Reading
    ) -> tuple[pd.DataFrame | Grid, str | None]:
        if len(files) == 1 and not is_gridded(files[0]) and not reading.value:
            table = read_named_table(files[0], reading.decimal, sheet=reading.sheet)
            if moment_columns(table) is not None:
                return table, None
        return Grid.open(files, reading), reading.value

    def at_site(
        self, data: Any, value: Any, options: RegionalOptions, reading: Reading
    ) -> Regional:
        with jax.enable_x64(True):
            sites = sites_in(data, options, reading)
            units = merged_units({sites.variable: sites.units}, reading.units, sites.variable)
            return fit_regions(sites._replace(units=units.get(sites.variable)), options)
