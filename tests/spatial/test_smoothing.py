import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.special import ndtr

import jaxev
from jaxev import Caution, Status
from jaxev.pipeline.datasets import notes_in
from jaxev.spatial.half_samples import BITS, half_sample_bits

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
Y, X = np.mgrid[:14, :16]
# A wall of land, with a sheltered sea behind it.
LAND = X == 8
LAW = jaxev.GEV(loc := (6 + 0.15 * Y) * np.where(X > 8, 0.6, 1), 0.15 * loc, -0.1)
LEVELS = ("return_level", "raw_return_level")
OPTIONS = {"time": "year", "periods": [100], "interval": "profile"}


def shared_uniforms(seed, count, shape=X.shape):
    rng = np.random.default_rng(seed)
    z = gaussian_filter(rng.normal(size=(count, shape[0] + 8, shape[1] + 8)), (0, 1, 1))
    z = z[:, 4:-4, 4:-4]
    return ndtr(0.9 * z / z.std() + 0.19**0.5 * rng.normal(size=z.shape))


def maxima(seed, lon=None):
    values = np.where(LAND, np.nan, LAW.quantile(shared_uniforms(seed, 40)))
    coords = {"lat": np.arange(14.0), "lon": np.arange(16.0) if lon is None else lon}
    return xr.DataArray(values, coords, ("year", "lat", "lon"), "hs", {"units": "m"})


@pytest.fixture(scope="module")
def raw():
    data = maxima(0)
    data[6:, 3, 3] = np.nan
    data[:, 10, 4] *= 1.6
    return jaxev.analyse_grid(data, **OPTIONS)


@pytest.fixture(scope="module")
def smooth(raw):
    return jaxev.smooth_grid(raw)


def test_error_and_width_halve_and_the_intervals_cover():
    true, rows = LAW.return_level(100)[~LAND], []
    for seed in range(1, 9):
        found = jaxev.analyse_grid(maxima(seed), smooth=True, **OPTIONS).squeeze()
        names = [x + y for x in ("", "raw_") for y in ("return_level", "lower", "upper")]
        rows.append([found[name].values[~LAND] / true for name in names])
    level, low, high, own, own_low, own_high = np.moveaxis(rows, 1, 0)
    assert np.mean((level - 1) ** 2) < np.mean((own - 1) ** 2) / 4
    assert np.median(high - low) < np.median(own_high - own_low) / 2
    assert np.mean((low < 1) & (high > 1)) > 0.9
    # Nothing leaks through the wall, where the truth jumps by 67%.
    for side in (7, 9):
        assert level[:, X[~LAND] == side].mean() == pytest.approx(1, abs=0.03)


def test_the_variables_are_those_of_the_plain_result(raw, smooth):
    counts = {"exceedances", "expected_exceedances", "unknown_exceedances"}
    assert set(raw) - set(smooth) == counts and {f"raw_{name}" for name in counts} <= set(smooth)
    assert smooth["return_level"].dims == raw["return_level"].dims
    np.testing.assert_array_equal(smooth["raw_upper"], raw["upper"])
    assert smooth["return_level"].isel(lon=8).isnull().all()
    xr.testing.assert_allclose(jaxev.smooth_grid(smooth), smooth)


def test_a_short_record_borrows_and_an_odd_one_is_marked(smooth):
    short, odd, true = (
        smooth.squeeze().isel(lat=3, lon=3),
        smooth.squeeze().isel(lat=10, lon=4),
        LAW.return_level(100),
    )
    assert short["status"] == Status.BORROWED and short["lower"] < true[3, 3] < short["upper"]
    assert odd["cautions"] & Caution.DISAGREES and odd["return_level"] > 1.4 * true[10, 4]
    assert (smooth["cautions"] & Caution.DISAGREES > 0).sum() <= 3


def test_the_date_line_is_nowhere_special():
    lon = np.arange(16.0)
    plain, across = (
        jaxev.analyse_grid(maxima(1, x), smooth=True, **OPTIONS)["return_level"].values
        for x in (lon, (lon + 356) % 360 - 180)
    )
    np.testing.assert_allclose(across, plain, rtol=0.015)


def test_minima_mirror_maxima():
    data = maxima(1).assign_attrs(units="degC")
    high = jaxev.analyse_grid(data, smooth=True, **OPTIONS)
    low = jaxev.analyse_grid(data.copy(data=-data.values), smooth=True, minima=True, **OPTIONS)
    for name, mirror in (("return_level", "return_level"), ("lower", "upper"), ("loc", "loc")):
        np.testing.assert_allclose(low[name], -high[mirror], rtol=1e-6)
        np.testing.assert_allclose(low[f"raw_{name}"], -high[f"raw_{mirror}"], rtol=1e-6)


@pytest.mark.slow
def test_peaks_over_uneven_thresholds():
    times = pd.date_range("1991", "2020-12-31", freq="5D")
    law = jaxev.GPD(0, (1 + 0.05 * Y)[:8, :8], -0.1)
    data = xr.DataArray(
        law.quantile(shared_uniforms(2, len(times), (8, 8))),
        {"time": times, "lat": np.arange(8.0), "lon": np.arange(8.0)},
        name="hs",
    )
    threshold = law.quantile(np.random.default_rng(0).uniform(0.95, 0.975, (8, 8)))
    found = jaxev.analyse_grid(
        data, threshold=threshold, separation="1h", periods=[100], smooth=True, interval="profile"
    ).squeeze()
    true = law.return_level(100, 73.05)
    error, own = (np.std(found[x] / true - 1) for x in ("return_level", "raw_return_level"))
    assert error < own / 2 and ((found["lower"] < true) & (true < found["upper"])).mean() > 0.9
    again = jaxev.GPD(*(found[x].values for x in ("threshold", "scale", "xi")))
    np.testing.assert_allclose(again.return_level(100, found["rate"].values), found["return_level"])


def test_a_mesh_is_cut_where_it_has_no_faces():
    number = np.arange(X.size).reshape(X.shape)
    faces = np.stack([number[:-1, :-1], number[:-1, 1:], number[1:, 1:], number[1:, :-1]], -1)
    faces = np.delete(faces, 8, axis=1).reshape(-1, 4)
    coords = {"lon": ("node", 1.0 * X.ravel()), "lat": ("node", 1.0 * Y.ravel())}
    values = LAW.quantile(shared_uniforms(3, 40)).reshape(40, -1)
    raw = jaxev.analyse_grid(xr.DataArray(values, coords, ("year", "node")), **OPTIONS)
    ratio = jaxev.smooth_grid(raw, faces=faces)["loc"].values.reshape(X.shape) / LAW.loc
    np.testing.assert_allclose(ratio[:, 8:10].mean(0), 1, atol=0.025)


def test_predictions_and_joint_draws_agree_with_the_map():
    smooth = jaxev.analyse_grid(maxima(0), smooth=True, **OPTIONS)
    places = {"lon": [2.0, 2.5, 3.0, 12.0, 40.0], "lat": [7.0, 7.0, 7.0, 7.0, np.nan]}
    found = jaxev.predict_levels(smooth, places).squeeze()
    np.testing.assert_allclose(found["upper"][0], smooth["upper"][0, 7, 2])
    np.testing.assert_allclose(found["return_level"][1], found["return_level"][[0, 2]].mean(), 0.01)
    assert found["lower"][1] < LAW.return_level(100)[7, 2] < found["upper"][1]
    assert np.isnan(found["return_level"][4])
    drawn = jaxev.draw_maps(smooth, 2000, places=places).values[:, 0, :4]
    limits = np.quantile(drawn, [0.025, 0.975], axis=0)
    np.testing.assert_allclose(limits, [found["lower"][:4], found["upper"][:4]], rtol=0.015)
    together = np.corrcoef(drawn.T)
    assert together[0, 1] > together[0, 2] > 0.15 > abs(together[0, 3])


POSITIONS = {"lon": [2.0, 3.0], "lat": [7.0, 7.0]}


@pytest.mark.parametrize(
    "places, names",
    [
        (POSITIONS | {"id": [101, 102], "depth": [5, 6]}, {"place": [101, 102]}),
        (pd.DataFrame(POSITIONS, [77, 78]), {"place": [77, 78]}),
        (
            POSITIONS | {"sea": ["North", "North"], "name": ["A", "B"], "status": ["old", "new"]},
            {"place": ["North", "North"], "name": ["A", "B"], "place_status": ["old", "new"]},
        ),
        (
            pd.DataFrame(POSITIONS | {"name": ["A", "B"]}).rename_axis("point").to_xarray(),
            {"point": [0, 1], "name": ["A", "B"]},
        ),
    ],
)
def test_a_prediction_keeps_the_names_of_its_places(smooth, places, names, tmp_path):
    prediction = jaxev.predict_levels(smooth, places)
    jaxev.write_csv(prediction, tmp_path / "levels.csv")
    table = pd.read_csv(tmp_path / "levels.csv")
    assert {name: table[name].tolist() for name in names} == names
    assert set(prediction.coords) == {"period", "lon", "lat", *names}


@pytest.mark.parametrize("name", ["result.nc", "result.zarr"])
def test_predictions_and_draws_are_saved_with_their_notes(smooth, tmp_path, name):
    places = {"name": ["near", "far"], "lon": [2.0, 2.0], "lat": [7.0, 40.0]}
    with pytest.warns(jaxev.JaxevWarning, match="1 places lie far"):
        prediction = jaxev.predict_levels(smooth, places)
    for result in (prediction, jaxev.draw_maps(smooth, 5, places=places)):
        jaxev.save(result, tmp_path / name, overwrite=True)
        loaded = jaxev.load(tmp_path / name)
        xr.testing.assert_identical(loaded, result)
        assert [note.code for note in notes_in(loaded)] == ["places_far_from_sites"]


def test_smoothing_at_once_or_later_gives_the_notes_of_the_smoothed_sites():
    data = maxima(0)
    data[:, 10, 4] *= 1.6
    # A site whose own tail is absurd, which smoothing mends.
    data[:, 5, 2] = jaxev.GEV(6.7, 0.5, 1.5).quantile(np.linspace(0.02, 0.98, 40))
    raw = jaxev.analyse_grid(data, **OPTIONS)
    later = jaxev.smooth_grid(raw)
    at_once = jaxev.analyse_grid(data, smooth=True, **OPTIONS)
    assert set(notes_in(later)) == set(notes_in(at_once)) == set(notes_in(jaxev.smooth_grid(later)))
    by_code = {note.code: note for note in notes_in(later)}
    assert Caution.DISAGREES.label in by_code
    assert (raw["cautions"] & ~later["cautions"]).any()
    for caution in Caution:
        positions = by_code[caution.label].sites.positions if caution.label in by_code else ()
        assert list(positions) == list(np.flatnonzero(later["cautions"] & caution))


def test_smoothing_again_keeps_the_titles(smooth):
    again = jaxev.smooth_grid(smooth)
    assert again["raw_xi"].attrs["jaxev_title"].startswith("site by site, tail index")
    assert [again[name].attrs for name in LEVELS] == [smooth[name].attrs for name in LEVELS]


def test_half_samples_measure_the_correlation_of_errors():
    z = np.random.default_rng(0).normal(size=(2, 4000, 60))
    values = -np.log(-np.log(ndtr([z[0], 0.8 * z[0] + 0.6 * z[1]])))
    blocks = np.broadcast_to(np.arange(60), (4000, 60))
    first, second = (half_sample_bits(x, blocks, 60, False)[:, 0] for x in values)
    differ = np.mean([bin(x).count("1") for x in first ^ second]) / BITS
    errors = jaxev.fit(values, "gumbel").loc
    assert np.cos(np.pi * differ) == pytest.approx(np.corrcoef(errors)[0, 1], abs=0.05)


@pytest.mark.parametrize("peaks", [False, True])
def test_half_samples_lose_nothing_to_single_precision(monkeypatch, peaks):
    values = np.random.default_rng(0).gumbel(size=(3000, 90))
    years = np.broadcast_to(np.arange(90), values.shape)
    in_single = half_sample_bits(values, years, 90, peaks)
    monkeypatch.setattr("jaxev.spatial.half_samples._EXACT_IN_SINGLE", 0)
    np.testing.assert_array_equal(half_sample_bits(values, years, 90, peaks), in_single)


def test_half_samples_follow_the_years_and_not_the_columns():
    rng = np.random.default_rng(0)
    values = rng.gumbel(size=(3000, 40))
    values[::3, 35:] = np.nan
    years = np.broadcast_to(np.arange(40), values.shape)
    order = rng.permutation(40)
    in_order = half_sample_bits(values, years, 40, False)
    np.testing.assert_array_equal(
        half_sample_bits(values[:, order], years[:, order], 40, False), in_order
    )
    np.testing.assert_array_equal(half_sample_bits(values[:1], years[:1], 40, False), in_order[:1])


@pytest.mark.slow
def test_commands_from_a_file_to_a_report(command, tmp_path):
    maxima(1).to_netcdf(source := tmp_path / "in.nc")
    plain, both, later = (tmp_path / f"{x}.nc" for x in ("plain", "both", "later"))
    words = "grid", source, "--time", "year", "--periods", "100", "--interval", "profile", "--out"
    assert command(*words, plain)[0] == command("smooth", plain, "--out", later)[0] == 0
    page = tmp_path / "page.html"
    status, out, _ = command(
        *words, both, "--smooth", "--cross-validate", "--json", "--report", page
    )
    assert status == 0 and "Whether it helps" in page.read_text()
    assert all(x["smoothed"] < x["plain"] for x in json.loads(out)["cross_validation"])
    np.testing.assert_allclose(jaxev.load(both)["upper"], jaxev.load(later)["upper"])
    (route := tmp_path / "route.csv").write_text("name,lon,lat\n007,1,1\n=A1,2.5,9\n")
    found = json.loads(command("predict", later, route, "--draws", 300, "--json")[1])
    assert [x["place"] for x in found["return_levels"]] == ["007", "=A1"]
    assert (
        found["over_places"][0]["lower"]
        < LAW.return_level(100)[9, 2]
        < found["over_places"][0]["upper"]
    )


@pytest.mark.parametrize(
    "options, message",
    [
        ({"smooth": True, "prior": "floods"}, "counted once for every site"),
        ({"smooth": True, "site_covariates": "depth"}, "no site covariate 'depth'"),
        ({"site_covariates": "lat"}, "need `smooth=True`"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        jaxev.analyse_grid(maxima(0), time="year", **options)


@pytest.mark.slow
def test_colorado_agrees_with_evgam(data, command, tmp_path):
    folder, out = data / "reference", tmp_path / "out.nc"
    status, _, error = command(
        *(
            "grid",
            folder / "colorado_maxima.csv",
            "--site",
            "id",
            "--value",
            "max_mm",
            "--out",
            out,
        ),
        *("--smooth", "--sites", folder / "colorado_stations.csv", "--site-covariate", "elev"),
    )
    assert status == 0, error
    found, stations = jaxev.load(out), pd.read_csv(folder / "colorado_stations.csv")
    boulder = found.sel(id=stations["id"][stations["name"] == "BOULDER"].item(), period=100)
    assert float(found["xi"].mean()) == pytest.approx(0.08, abs=0.025)
    # evgam has no term for a site's own departure, and Boulder's own level is 154 mm.
    assert boulder["lower"] < 106.5 < boulder["return_level"] < 1.15 * 106.5
