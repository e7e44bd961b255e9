"""The steps of `jaxev waves`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxev.metocean.long_term import LEAST_STORMS
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import warn
from jaxev.pipeline.grid.source import Grid
from jaxev.pipeline.grid.tasks import GridWork
from jaxev.pipeline.results import PREDICTIVE, with_limits
from jaxev.pipeline.settings import Reading
from jaxev.records.containers import Source
from jaxev.workflows.levels.maps import levels_work
from jaxev.workflows.metocean.maps import with_single_waves
from jaxev.workflows.metocean.single_waves import (
    SingleWaves,
    check_record,
    single_waves,
    wave_notes,
)
from jaxev.workflows.metocean.site import open_sea_site
from jaxev.workflows.metocean.storm_settings import Resampling, check_storm_options, storm_settings
from jaxev.workflows.metocean.wave_options import WaveInputs
from jaxev.workflows.steps import Steps
from jaxev.workflows.waves import WavesOptions
from jaxev.workflows.waves.result import Waves

# Their places in the arrays of `SingleWaves`.
_HEIGHTS = 0
_CRESTS = 1


class WavesSteps(Steps[WavesOptions]):
    """From a record of sea states to its highest single waves."""

    def check(self, options: WavesOptions) -> None:
        _inputs_of(options)
        check_storm_options(options)

    def columns(self, options: WavesOptions) -> list[str]:
        return [_inputs_of(options).period]

    def read(
        self, files: Sequence[Source], options: WavesOptions, reading: Reading
    ) -> tuple[Any, Any]:
        _depth_of_one_site(_inputs_of(options))
        return super().read(files, options, reading)

    def at_site(self, data: Any, value: Any, options: WavesOptions, reading: Reading) -> Waves:
        inputs = _inputs_of(options)
        depth = _depth_of_one_site(inputs)
        resampling = Resampling.of(options)
        site = open_sea_site(data, value, [inputs.period], options, reading, are_periods=True)
        analysis = site.require_analysis()
        assert site.plan is not None
        check_record(site.plan, inputs.laws)

        seas = site.seas
        (wave_periods,) = seas.companions.values()
        depths = np.array([depth])
        waves = single_waves(seas, wave_periods, inputs.laws, depths, site.periods, resampling)
        if np.isnan(waves.levels[..., 0]).all():
            raise NoEstimate(
                f"single waves need {LEAST_STORMS} storms over the threshold, some with a period; "
                f"there are {(waves.peaks > seas.threshold).sum()} storms, so try a lower threshold"
            )
        warn(*wave_notes(waves, seas, site.name, depth))
        return Waves(
            heights=_level_table(waves, _HEIGHTS, site.periods),
            crests=_level_table(waves, _CRESTS, site.periods),
            storms=_storm_table(waves, site.labels),
            analysis=analysis,
            laws=inputs.laws,
            depth=depth,
            exceedances=analysis.exceedances,
            seed=resampling.seed,
        )

    def on_grid(self, grid: Grid, options: WavesOptions) -> GridWork:
        work = levels_work(grid, storm_settings(options, grid.outline))
        return with_single_waves(work, options.keywords or {}, Resampling.of(options))


def _inputs_of(options: WavesOptions) -> WaveInputs:
    return WaveInputs.of(options.keywords or {})


def _depth_of_one_site(inputs: WaveInputs) -> float:
    if not isinstance(inputs.depth, float):
        raise ValueError(f"at one site, `depth=` is a number of metres, not {inputs.depth!r}")
    return inputs.depth


def _level_table(waves: SingleWaves, quantity: int, periods: np.ndarray) -> pd.DataFrame:
    assert waves.predictive is not None
    table = with_limits(waves.levels[0, quantity], period=periods)
    table[PREDICTIVE] = waves.predictive[0, quantity]
    return table


def _storm_table(waves: SingleWaves, labels: pd.Index) -> pd.DataFrame:
    starts = waves.starts[waves.starts >= 0]
    height_modes, crest_modes = waves.maxima.mode[0]
    columns = {
        "hs": waves.peaks[0],
        "height": height_modes,
        "crest": crest_modes,
        "log_count": waves.maxima.log_count[0, 0],
    }
    # The rows after the last storm are padding.
    table = pd.DataFrame(columns).head(len(starts))
    return table.set_axis(labels[starts].rename("start"))
