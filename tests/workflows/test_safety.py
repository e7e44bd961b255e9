import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxev
from jaxev.pipeline.safety import locked
from jaxev.report.maps import plot_map

QUICK = {"interval": "none"}


@pytest.fixture
def rotated():
    """Yearly maxima on a slanted grid that crosses the date line."""
    row, column = np.mgrid[:3, :4]
    coords = {
        "time": pd.date_range("1981", periods=30, freq="YS"),
        "rlat": ("rlat", np.arange(3.0), {"standard_name": "grid_latitude", "units": "degrees"}),
        "rlon": ("rlon", np.arange(4.0), {"standard_name": "grid_longitude", "units": "degrees"}),
        "lat": (("rlat", "rlon"), 50.0 + row + 0.3 * column),
        "lon": (("rlat", "rlon"), (177.0 + 2 * column - 0.5 * row + 180) % 360 - 180),
    }
    values = np.random.default_rng(0).gumbel(20, 2, (30, 3, 4))
    pole = {"grid_mapping_name": "rotated_latitude_longitude", "grid_north_pole_latitude": 39.25}
    return xr.Dataset(
        {"x": (("time", "rlat", "rlon"), values, {"grid_mapping": "pole"}), "pole": ((), 0, pole)},
        coords,
    )


def test_an_output_may_not_hold_an_input_or_lie_in_one(rotated, tmp_path, command):
    rotated.to_zarr(store := tmp_path / "store.zarr", consolidated=False)
    rotated.to_netcdf(inner := store / "input.nc")
    (link := tmp_path / "link.nc").symlink_to(inner)
    (tmp_path / "out.nc.partial").mkdir()
    rotated.to_netcdf(unlucky := tmp_path / "out.nc.partial/input.nc")
    for source, out in (
        (inner, store),
        (link, store),
        (store, store / "out.nc"),
        (unlucky, tmp_path / "out.nc"),
    ):
        with pytest.raises(ValueError, match=r"contains|lies inside"):
            jaxev.write_grid(source, out, overwrite=True, restart=True)
    status, _, error = command("grid", store, "--out", tmp_path / "a.nc", "--maps", store / "a.png")
    assert status == 2 and "lies inside" in error
    assert inner.exists() and unlucky.exists()


def test_a_second_run_is_kept_from_the_same_output(rotated, tmp_path):
    rotated.to_netcdf(source := tmp_path / "in.nc")
    with locked(tmp_path / "out.nc"), pytest.raises(ValueError, match="another run is writing"):
        jaxev.write_grid(source, tmp_path / "out.nc", restart=True)
    assert list(tmp_path.iterdir()) == [source]


def test_a_rotated_grid_keeps_its_mapping_and_is_drawn_where_it_lies(rotated, tmp_path):
    rotated.to_netcdf(tmp_path / "in.nc")
    jaxev.write_grid(tmp_path / "in.nc", tmp_path / "out.nc", **QUICK)
    with jaxev.open_result(tmp_path / "out.nc") as result:
        assert result.return_level.grid_mapping == "pole"
        assert result.pole.attrs.items() >= rotated.pole.attrs.items()
        ax = plot_map(result.xi)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("lon", "lat")
    assert 174 < ax.get_xlim()[0] < ax.get_xlim()[1] < 185


@pytest.mark.parametrize(
    ("style", "arrows"), [({}, "both"), ({"vmin": 0}, "max"), ({"vmin": 0, "vmax": 99}, "neither")]
)
def test_a_colour_bar_shows_that_values_lie_beyond_it(style, arrows):
    field = xr.DataArray(np.arange(100.0).reshape(10, 10), dims=("y", "x"))
    assert plot_map(field, **style).collections[0].colorbar.extend == arrows


def test_a_map_with_no_values_is_drawn():
    field = xr.DataArray(np.full((3, 3), np.nan), dims=("y", "x"))
    assert plot_map(field).collections[0].colorbar.extend == "neither"


@pytest.mark.parametrize(
    "options",
    [
        {"periods": list(range(2, 5000))},
        {"interval": "bootstrap", "resamples": 10**9},
        {"method": "mh", "draws": 10**9},
        {"direction": "x", "sectors": 10**6},
    ],
)
def test_absurd_counts_are_refused(rotated, options):
    with pytest.raises(ValueError, match=r"beyond the limit|from 2 to 72"):
        jaxev.analyse(rotated.x[:, 0, 0].to_series(), **options)
