import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import jaxev
from jaxev import Caution, Status
from jaxev.validation.plausibility import Excesses, has_two_kinds

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
YEARS = pd.date_range("1981", periods=30, freq="YS")


def test_two_kinds_of_storm_are_told_from_one():
    rng = np.random.default_rng(0)
    one = stats.genpareto.rvs(
        np.repeat([-0.1, 0.1], 200)[:, None], size=(400, 200), random_state=rng
    )
    two = rng.exponential(np.where(rng.random((400, 200)) < 0.1, 8, 1))
    assert has_two_kinds(Excesses.of(one, np.zeros(400))).mean() < 0.01
    assert has_two_kinds(Excesses.of(two, np.zeros(400))).mean() > 0.85


def test_a_wild_level_is_doubted_at_a_site_and_on_a_grid():
    waves = pd.Series(stats.genextreme.ppf(np.arange(1, 31) / 31, -0.5, 4, 0.8), YEARS, name="hs")
    options = {"periods": [10_000], "interval": "none"}
    notes = " ".join(jaxev.analyse(waves, **options).warnings)
    assert "far beyond the record" in notes and "physically possible" in notes
    assert f"largest value seen is {waves.max():.4g}" in notes
    tame = stats.genextreme.ppf(np.arange(1, 31) / 31, 0.1, 4, 0.8)
    grid = xr.DataArray(np.c_[waves, tame], {"time": YEARS}, ("time", "x"), "hs")
    with pytest.warns(jaxev.JaxevWarning, match="at 1 of 2 sites, some levels or limits"):
        assert jaxev.analyse_grid(grid, **options).cautions.values.tolist() == [
            Caution.FAR_BEYOND | Caution.IMPOSSIBLE,
            0,
        ]


def test_a_fit_that_collapses_onto_ties_has_no_estimate():
    tied = np.array([20, 20, 20, 20, 20.5, 21, 23, 27, 36, 50, 77, 130])
    with pytest.warns(jaxev.JaxevWarning, match="4 tied values.*`delta=`.*pwm"):
        assert jaxev.fit(tied).status == Status.DEGENERATE
    assert np.isnan(jaxev.fit(np.stack([-tied, -tied]), minima=True).return_level(10)).all()


@pytest.mark.parametrize("minima", [True, False])
def test_dry_years_are_a_mass_at_zero(minima):
    flows = np.random.default_rng(3).gamma(9, size=30)
    flows[[2, 9, 17, 20]] = 0
    options = {"minima": minima, "periods": [2, 5, 10, 100], "interval": "profile"}
    result = jaxev.analyse(pd.Series(flows, YEARS), **options)
    table, sign = result.return_levels, -1 if minima else 1
    wet = stats.genextreme(
        -result.params["xi"], sign * result.params["loc"], result.params["scale"]
    )
    positive = table[table.estimate > 0]
    chance = 4 / 30 * minima + 26 / 30 * wet.sf(sign * positive.estimate)
    np.testing.assert_allclose(chance, 1 / positive.index, rtol=1e-7)
    assert (result.dry_years, len(positive)) == (4, 2 if minima else 4)
    assert (
        (table.lower >= 0) & (table.lower <= table.estimate) & (table.estimate <= table.upper)
    ).all()
    grid = xr.DataArray(np.c_[flows + 1, flows], {"time": YEARS}, ("time", "x"))
    found = jaxev.analyse_grid(grid, **options)
    np.testing.assert_allclose(found.return_level[:, 1], table.estimate, rtol=1e-7)
    np.testing.assert_allclose(found.upper[:, 1], table.upper, rtol=1e-6)
    assert (found.cautions.values & Caution.DRY_YEARS > 0).tolist() == [False, True]


def test_members_are_pooled_however_they_are_laid_out(tmp_path):
    runs = np.random.default_rng(0).gumbel(30, 5, (4, 30))
    expected = jaxev.fit(runs.ravel()).return_level(100)
    apart = xr.DataArray(runs, {"run": list("abcd"), "time": YEARS}, name="x")
    joined = xr.concat(list(apart), "time", coords="all")
    options = {"periods": [100], "interval": "none"}
    for data in (apart, apart.T.chunk(run=1), joined, joined.drop_vars("run")):
        found = jaxev.analyse_grid(data, members="run", **options)
        assert (found.n, found.return_level.values[0]) == (120, pytest.approx(expected))
    with pytest.raises(ValueError, match="`members="):
        jaxev.analyse_grid(joined, **options)
    apart.to_netcdf(tmp_path / "a.nc")
    apart.to_dataframe().to_csv(tmp_path / "a.csv")
    for path in (tmp_path / "a.nc", tmp_path / "a.csv"):
        result = jaxev.analyse(
            jaxev.read_record(path, members="run"), "x", members="run", **options
        )
        assert result.return_levels.estimate[100] == pytest.approx(expected)
        jaxev.write_grid(path, tmp_path / "out.nc", members="run", overwrite=True, **options)
        assert xr.load_dataset(tmp_path / "out.nc").return_level.item() == pytest.approx(expected)


def test_storms_of_different_members_never_merge():
    days = pd.date_range("2001", "2010-12-31")
    runs = np.random.default_rng(0).gamma(2, size=(3, len(days)))
    table = (
        xr.DataArray(runs, {"member": [1, 2, 3], "time": days}, name="x")
        .to_dataframe()
        .reset_index()
    )
    found = jaxev.analyse(table, "x", members="member", threshold=7, interval="none").extremes
    each = [jaxev.storm_peaks(pd.Series(run, days), threshold=7) for run in runs]
    assert (len(found), found.years) == (sum(map(len, each)), pytest.approx(3 * each[0].years))
