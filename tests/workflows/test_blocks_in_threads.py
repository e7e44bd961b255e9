"""The blocks of a grid of maxima run in threads, which must change nothing."""

import numpy as np
import pandas as pd
import xarray as xr

import jaxev
from jaxev.numerics.notes import collect_notes
from jaxev.pipeline.grid import tasks


def test_threads_give_the_maps_and_the_notes_of_one_block(monkeypatch):
    values = np.random.default_rng(0).gumbel(30, 3, (40, 90))
    values[:, :20] = np.nan
    values[5, 25] = -999
    values[20:, 50] *= 4
    values[:10, 70] = np.nan
    values[:6, 80] = 0
    coords = {"time": pd.date_range("1971", periods=40, freq="YS"), "site": np.arange(90)}
    maxima = xr.DataArray(values.copy(), coords, name="maxima")

    def analyse():
        with collect_notes() as notes:
            maps = jaxev.analyse_grid(maxima, periods=[100], interval="none", predictive=False)
        return maps, notes

    whole, whole_notes = analyse()
    monkeypatch.setattr(tasks, "_BLOCK_SITES", 18)
    monkeypatch.setattr(tasks, "_BLOCK_SITES_IN_THREADS", 18)
    monkeypatch.setattr(tasks, "cores", lambda: 3)
    monkeypatch.setattr(tasks, "is_lone_cpu", lambda: True)
    in_threads, notes = analyse()
    xr.testing.assert_allclose(in_threads, whole, rtol=1e-9)
    assert notes == whole_notes
    assert whole["cautions"][25] & int(jaxev.Caution.CODES)
    assert whole["cautions"][50] & int(jaxev.Caution.DOUBTFUL_MEANING)
    np.testing.assert_array_equal(maxima, values)
