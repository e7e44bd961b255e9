"""The steps of `jaxev fit` and `jaxev grid`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxev.numerics.checks import require_choice
from jaxev.numerics.notes import warn
from jaxev.numerics.threads import concurrently
from jaxev.pipeline.grid.source import VALUES, Grid
from jaxev.pipeline.grid.tasks import GridWork
from jaxev.pipeline.options import derive
from jaxev.pipeline.plan import resolve
from jaxev.pipeline.settings import Reading, Settings
from jaxev.pipeline.site import open_site
from jaxev.pipeline.specification import refuse_early
from jaxev.pipeline.terms import companion_columns
from jaxev.records.containers import Source
from jaxev.workflows.fit import FitOptions
from jaxev.workflows.fit.history import with_quiet_years
from jaxev.workflows.levels.analysis import Analysis
from jaxev.workflows.levels.goodness import check_fit
from jaxev.workflows.levels.maps import levels_work, with_any_learnt_prior, with_remedies
from jaxev.workflows.levels.remedies import remedy_at_site
from jaxev.workflows.levels.site import analysis_of
from jaxev.workflows.steps import Steps


class FitSteps(Steps[FitOptions]):
    """From a record to its return levels."""

    def check(self, options: FitOptions) -> None:
        settings = derive(Settings, options)
        if options.threshold_map is not None and options.threshold is None:
            settings = replace(settings, threshold=0.0)
        refuse_early(settings)
        require_choice("lesser", options.lesser, ("refuse", "censor"))

    def columns(self, options: FitOptions) -> list[str]:
        return companion_columns(options)

    def read(
        self, files: Sequence[Source], options: FitOptions, reading: Reading
    ) -> tuple[Any, Any]:
        if reading.value is None and options.lower and options.upper:
            bounds: Any = [options.lower, options.upper]
            record, _ = super().read(files, options, replace(reading, value=bounds))
            return record, None
        return super().read(files, options, reading)

    def at_site(self, data: Any, value: Any, options: FitOptions, reading: Reading) -> Analysis:
        settings = derive(Settings, options)
        if options.perception is not None:
            data, value, settings = with_quiet_years(data, value, options)
        site = open_site(data, value, settings, reading)
        fitted = site.fit(resolve(settings, site.outline))
        (p_value, notes), remedies, analysis = concurrently(
            partial(check_fit, fitted),
            lambda: list(remedy_at_site(fitted)),
            partial(analysis_of, site, fitted),
        )
        warn(*notes, *remedies)
        return replace(analysis, fit_p_value=p_value)

    def on_grid(self, grid: Grid, options: FitOptions) -> GridWork:
        # These are imported only for a grid, so that one site's run starts sooner.
        from jaxev.workflows.metocean.maps import with_sea_states
        from jaxev.workflows.smoothing.stage import with_smoothing

        if options.threshold_map is not None:
            grid = grid.with_map("threshold", options.threshold_map, grid.units_of(VALUES))
        dtype = np.float32 if options.float32 else np.float64
        work = levels_work(grid, derive(Settings, options), dtype)
        if not options.smooth:
            work = with_remedies(with_any_learnt_prior(work))
        work = with_sea_states(work, options)
        return with_smoothing(work, options)
