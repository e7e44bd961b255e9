import json
import runpy
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxev
from jaxev.metocean.long_term import StormMaxima, StormScatter
from jaxev.metocean.tails import tail_of

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
SEAS = runpy.run_path(str(Path(__file__).parents[2] / "experiments/seas.py"))
PEAKS, TZ = SEAS["PEAKS"]["GPD"], 10.63311


@pytest.fixture(scope="module")
def grid():
    return SEAS["records"](PEAKS, 3, 30, 0)


@pytest.fixture(scope="module")
def record(grid):
    return grid.isel(site=0).to_dataframe()


@pytest.mark.parametrize(
    "law, known",
    [
        (("height_law", "rayleigh"), (18.6055, 19.0921, 20.9050)),
        (("height_law",), (16.9213, 17.3372, 18.8817)),
        (("crest_law", 50, "rayleigh"), (9.3028, 9.5461, 10.4525)),
        (("crest_law", 1000, "forristall-2d", 2.5), (10.2102, 10.4923, 11.5467)),
        (("crest_law", 50, "forristall-3d", 2.5), (10.4393, 10.7307, 11.8208)),
        (("crest_law", 25, "forristall-2d", 2.5), (11.2856, 11.5948, 12.7503)),
        (("crest_law", 25, "forristall-3d", 2.5), (12.0436, 12.4049, 13.7625)),
    ],
)
def test_one_sea_state(law, known):
    short = getattr(jaxev, law[0])(10.0, TZ, *law[1:])
    np.testing.assert_allclose(
        [short.characteristic(10800), *short.largest(10800, [0.5, 0.85])], known, atol=2e-4
    )


def test_the_convolution_of_tromans_and_vanderschuren(x64):
    scatter = StormScatter(8.0, 2.0, StormMaxima(*jnp.ones((3, 1))), False)
    tail = tail_of(12.0, 2.0, jnp.array(-0.1), 5.0)
    np.testing.assert_allclose(
        [scatter.level(tail, T) for T in (100.0, 1e4)], [23.000, 28.760], atol=2e-3
    )


def test_the_storms_of_benchmark_a(data):
    table = pd.read_csv(data / "reference/ec_benchmark_a.csv.gz", index_col=0, parse_dates=True)
    storms = jaxev.waves(table, "hs", tz="tz", depth=50, threshold=4, resamples=0).storms.query(
        "hs > 4"
    )
    assert len(storms) == 58 and storms["log_count"].mean() == pytest.approx(8.20, rel=0.07)
    assert (storms["height"] / storms["hs"]).mean() == pytest.approx(1.704, abs=2e-3)
    assert storms.nlargest(1, "hs")["height"].item() == pytest.approx(12.1169, abs=2e-3)
    assert storms.nlargest(1, "height")[["hs", "height"]].values[0] == pytest.approx(
        [7.0083, 12.2743], abs=2e-3
    )


@pytest.mark.slow
def test_a_long_record_gives_the_true_levels():
    record = SEAS["records"](PEAKS, 1, 500, 1).isel(site=0).to_dataframe()
    found = jaxev.waves(record, "hs", tz="tz", depth=SEAS["DEPTH"], periods=[1, 30], resamples=0)
    for i, period in enumerate([1, 30]):
        true = SEAS["true_levels"](PEAKS, period)
        assert found.heights["estimate"][i] == pytest.approx(true["height"], rel=0.025)
        assert found.crests["estimate"][i] == pytest.approx(true["crest"], rel=0.025)


@pytest.mark.slow
def test_a_grid_gives_what_each_site_does(grid, record, command, tmp_path):
    grid = grid.assign(depth=("site", [60.0, 8.0, np.nan]))
    grid.to_netcdf(source := tmp_path / "seas.nc")
    options = {"periods": [100], "resamples": 200}
    status, _, error = command(
        *("grid", source, "--value", "hs", "--with", "tz", "--tz", "tz", "--depth", "depth"),
        *(
            "--periods",
            100,
            "--resamples",
            200,
            "--out",
            out := tmp_path / "out.nc",
            "--interval",
            "none",
        ),
        *("--report", page := tmp_path / "page.html"),
    )
    assert status == 0, error
    found = jaxev.load(out).squeeze()
    alone = jaxev.waves(record, "hs", tz="tz", depth=60, **options)
    together = jaxev.joint(record, "hs", "tz", contour=None, **options).associated
    for name, table in (
        ("height", alone.heights),
        ("crest", alone.crests),
        ("associated_tz", together),
    ):
        cell = [found[name + end][0] for end in ("", "_lower", "_upper")]
        np.testing.assert_allclose(cell, table[["estimate", "lower", "upper"]].values[0], rtol=1e-6)
    assert found["height"][1] == 0.78 * 8 and found["cautions"][1] & jaxev.Caution.SHALLOW
    assert np.isnan(found["crest"][2]) and found["cautions"][2] & jaxev.Caution.FEW_JOINT
    sea = {"tz": grid["tz"], "depth": grid["depth"]}
    np.testing.assert_allclose(
        jaxev.analyse_grid(grid["hs"], waves=sea, interval="none", **options)["crest"][0],
        found["crest"],
    )
    assert "Associated values and single waves" in page.read_text()


@pytest.mark.slow
def test_the_command(record, command, tmp_path):
    table = record.assign(tp=record["tz"] / 0.777683)
    table.iloc[5, 1:] = 0.5
    table.to_csv(source := tmp_path / "buoy.csv")
    words = "waves", source, "--value", "hs", "--periods", 100, "--resamples", 200
    saved, page = tmp_path / "waves.nc", tmp_path / "waves.html"
    by_tz = json.loads(command(*words, "--tz", "tz", "--depth", 60, "--json")[1])
    by_tp = json.loads(
        command(*words, "--tp", "tp", "--depth", 60, "--json", "--save", saved, "--report", page)[1]
    )
    assert by_tp["crests"][0] == pytest.approx(by_tz["crests"][0], rel=1e-4)
    assert (
        by_tp["conversion"].startswith("Tz = 0.778 Tp")
        and "impossibly steep" in by_tp["warnings"][0]
    )
    assert jaxev.load(saved).to_dict() == by_tp and "Tz = 0.778 Tp" in page.read_text()
    for more, message in (((), "--depth"), (("--depth", -3), "positive number of metres")):
        status, _, error = command(*words, "--tz", "tz", *more)
        assert status == 2 and message in error


@pytest.mark.slow
def test_a_response_has_its_level_its_gradient_and_its_design_point(record):
    def shear(state, parameters):
        return parameters["drag"] * state["hs"] ** 2 / state["tz"] ** parameters["power"]

    parameters, states = {"drag": 3.0, "power": 0.5}, jaxev.sea_states(record, "hs", "tz")
    found = jaxev.analyse_response(
        record, "hs", "tz", shear, parameters, periods=[100], resamples=100
    )
    level, slopes = found.return_levels.iloc[0], found.gradient["derivative"]
    hs, tz, rates = SEAS["weighted_storms"](PEAKS)
    largest = shear({"hs": hs, "tz": tz}, parameters).max(1)
    assert rates @ (largest > level["upper"]) < 0.01 < rates @ (largest > level["lower"])
    nearby = [
        jaxev.response_level(shear, parameters | {"power": 0.5 + x}, states, 100)
        for x in (-1e-6, 1e-6)
    ]
    np.testing.assert_allclose(
        slopes, [level["estimate"] / 3, np.diff(nearby)[0] / 2e-6], rtol=1e-4
    )
    single = jax.grad(lambda x: jaxev.response_level(shear, x, states, 100))(
        jax.tree.map(jnp.float32, parameters)
    )
    assert single["power"] == pytest.approx(slopes[1], rel=0.01)
    point = found.design_points.set_index("name")["estimate"]
    assert shear(point, parameters) == pytest.approx(level["estimate"])
    assert point["tz"] == pytest.approx(SEAS["median_period"](point["hs"]), rel=0.08)


@pytest.mark.slow
def test_a_short_term_response_is_the_crest_of_the_waves_command(record):
    def crest(state, depth):
        return jaxev.crest_law(state["hs"], state["tz"], depth)

    found = jaxev.analyse_response(record, "hs", "tz", crest, 60.0, periods=[100], resamples=100)
    waves = jaxev.waves(record, "hs", tz="tz", depth=60, periods=[100], resamples=200)
    assert found.return_levels["estimate"][0] == pytest.approx(
        waves.crests["estimate"][0], rel=0.01
    )
    # The highest crest tends to come in a lesser storm than the highest sea state.
    assert (
        0.75
        < found.design_points["estimate"][0] / waves.analysis.return_levels["estimate"][100]
        < 1
    )
    assert found.gradient["derivative"][0] < 0
