import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxev
from jaxev import Status

pytestmark = pytest.mark.usefixtures("unoptimised")


@pytest.fixture(scope="module")
def hindcast():
    return jaxev.simulate_hindcast((3, 4), 12, land=0.25).load()


@pytest.fixture(scope="module")
def gappy(hindcast):
    heights = hindcast.hs.copy()
    heights[5000:9000, 2, 1] = np.nan
    heights[40:, 1, 2] = np.nan
    heights[7, 0, 3] = np.inf
    return heights


@pytest.mark.parametrize(
    "settings",
    [
        {"interval": "profile"},
        {"threshold": 4.0, "separation": "12h", "method": "pwm", "interval": "none"},
        {"model": "gev", "year_start": 7, "interval": "none"},
        {"model": "gev", "minima": True, "interval": "none"},
        {"quantile": 0.9995, "method": "lwm", "delta": 0.01, "separation": "0h"},
    ],
)
@pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
def test_each_cell_equals_its_one_site_result(gappy, settings):
    result = jaxev.analyse_grid(gappy.transpose("lon", "time", "lat"), periods=100, **settings)
    for lat, lon in ((2, 1), (1, 1)):
        cell = result.isel(lat=lat, lon=lon, period=0)
        site = jaxev.analyse(gappy[:, lat, lon].to_series(), periods=100, **settings)
        assert cell.n == site.fit.n
        if site.extremes.threshold is not None:
            assert (cell.threshold, cell.years) == (site.extremes.threshold, site.extremes.years)
        found = [cell.return_level, cell.lower, cell.upper]
        np.testing.assert_allclose(found, site.return_levels.iloc[0, :3].astype(float), rtol=1e-8)
    statuses = result.status.transpose("lat", "lon").values
    assert statuses[[0, 1, 0], [0, 2, 3]].tolist() == [
        Status.TOO_FEW,
        Status.TOO_FEW,
        Status.DEGENERATE,
    ]


def test_labels_are_kept_and_dask_gives_the_same_lazily(hindcast):
    members = xr.concat([hindcast.hs, 2 * hindcast.hs], pd.Index(["a", "b"], name="member"))
    threshold = (
        members.astype(float).quantile(0.99, "time", skipna=False).drop_vars("quantile")[:, ::-1]
    )
    eager = jaxev.analyse_grid(members, interval="none")
    lazy = jaxev.analyse_grid(members.chunk(time=9000, lat=2), threshold=threshold, interval="none")
    assert lazy.return_level.chunks is not None
    xr.testing.assert_allclose(lazy.compute(), eager, rtol=1e-5)
    assert eager.return_level.dims == ("period", "member", "lat", "lon")
    assert (eager.return_level.units, eager.lat.units) == ("m", "degrees_north")
    assert eager.status.flag_meanings.split()[:3] == ["ok", "boundary", "too_few"]
    assert json.loads(eager.settings)["separation"] == "48h"
    assert "SIMULATED" in eager.input_comment


def test_the_simulated_truth_is_exceeded_as_often_as_it_says():
    long = jaxev.simulate_hindcast((1, 2), 600, land=0, start="1600-01-01")
    peaks = long.hs.coarsen(time=16, boundary="trim").max().compute()
    passed = (peaks > long.true_return_level.sel(period=1)).sum("time")
    np.testing.assert_allclose(passed, 600, atol=3.5 * 600**0.5)


@pytest.mark.parametrize("calendar, days", [("360_day", 360), ("noleap", 365)])
def test_model_calendars(calendar, days):
    times = xr.date_range("2301-01-01", periods=20 * days, calendar=calendar, use_cftime=True)
    values = np.random.default_rng(0).gumbel(size=(2, len(times)))
    data = xr.DataArray(values, {"station": ["a", "b"], "t": times})
    maxima = jaxev.analyse_grid(data, model="gev", interval="none")
    np.testing.assert_allclose(maxima.xi, jaxev.fit(values.reshape(2, 20, days).max(-1), "gev").xi)
    np.testing.assert_allclose(jaxev.analyse_grid(data, interval="none").years, 20 - 1 / days)


@pytest.mark.slow
def test_a_trend_is_scipys_maximum_and_its_limits_lie_on_the_profile():
    from scipy import optimize, stats

    year = np.arange(1961, 2021)
    values = 0.03 * (year - 2020) + stats.genextreme.rvs(0.15, 30, 1.5, (2, 60), random_state=0)
    data = xr.DataArray(values, {"site": [1, 2], "year": year})
    cell = jaxev.analyse_grid(data, covariate="year", periods=50).isel(site=1, period=0)

    def cost(loc, slope, scale, xi):
        return min(
            1e9, -stats.genextreme.logpdf(values[1], -xi, loc + slope * (year - 2020), scale).sum()
        )

    options = {"method": "Nelder-Mead", "options": {"xatol": 1e-7, "fatol": 1e-10, "maxiter": 4000}}
    best = optimize.minimize(lambda p: cost(*p), [30, 0.02, 1.5, -0.1], **options)
    np.testing.assert_allclose(
        [cell["loc"], cell.trend, cell.scale, cell.xi, -cell.loglik], [*best.x, best.fun], atol=1e-5
    )
    for limit in (cell.lower.item(), cell.upper.item()):
        held = optimize.minimize(
            lambda p, z=limit: cost(z - stats.genextreme.ppf(0.98, -p[2], 0, p[1]), *p),
            [0.02, 1.5, -0.05],
            **options,
        )
        assert held.fun - best.fun == pytest.approx(1.920729, abs=1e-4)


@pytest.mark.parametrize(
    "name, options",
    [("era5_tx3x_annual.nc", "--value TX3x --model gev"), ("ushcn_summer_max.csv", "")],
)
def test_real_grids_equal_their_one_site_fits(command, data, tmp_path, name, options):
    source = data / "grids" / name
    status, _, _ = command(
        "grid", source, "--out", tmp_path / "out.nc", "--interval", "none", *options.split()
    )
    result = jaxev.open_result(tmp_path / "out.nc")
    if name.endswith(".csv"):
        table = pd.read_csv(source, index_col="year")
        assert result.station.values.tolist() == table.columns.tolist()
        series = table.to_numpy().T
    else:
        series = xr.load_dataset(source, decode_times=False).TX3x.values.reshape(85, -1).T
    assert status == 0
    alone = [jaxev.fit(row, "gev").return_level(100) for row in series]
    np.testing.assert_allclose(result.return_level.sel(period=100).values.ravel(), alone, rtol=1e-9)


def test_a_real_file_that_is_too_short_is_refused(command, data, tmp_path):
    status, _, err = command(
        "grid", data / "grids/era5_waves_packed.nc", "--value", "swh", "--out", tmp_path / "o.nc"
    )
    assert status == 1
    assert "too short to fit: the record spans 2.8 days" in err
    assert not list(tmp_path.iterdir())
