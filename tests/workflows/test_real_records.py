"""Real records, against an independent multi-start SciPy program."""

import pytest

import jaxev

RECORDS = {
    "sydney": ("sydney/sydney.csv.gz", "hs"),
    "coles/portpirie.csv": None,
    "coles/rain.csv": None,
    "coles/fremantle.csv": ("coles/fremantle.csv", "SeaLevel"),
    "storm_peaks/gulf_of_mexico.csv": None,
    "hard_samples/smith_river_flow.txt": None,
    "hard_samples/potomac_flow.txt": None,
    "hard_samples/salt_river_flow.txt": None,
    "hard_samples/oxford_temperature.txt": None,
    "hard_samples/twenty_maxima.txt": None,
    "hard_samples/all_negative.txt": None,
    "hard_samples/eight_rainfalls.txt": None,
}


@pytest.mark.parametrize("name", RECORDS)
def test_reproduces(data, expected, name):
    want, (path, value) = expected[name], RECORDS[name] or (name, None)
    record = jaxev.read_record(data / path, value)
    result = jaxev.analyse(
        record,
        record.columns[0],
        model=want["model"],
        threshold=want.get("threshold"),
        years=None if "separation" in want else want.get("years"),
        periods=(100,),
        interval="profile" if "profile" in want else "none",
    ).to_dict()
    level = result["return_levels"][0]
    found = result | result["params"] | {"return_level": level["estimate"]}
    found["profile"] = [level["lower"], level["upper"]]
    assert found["status"] == want.get("status", "ok")
    assert found["n"] == want["n"]
    for key in {"loc", "scale", "xi", "years", "span_years", "return_level", "profile"} & set(want):
        assert found[key] == pytest.approx(want[key], rel=2e-5), key
    if "loglik" in want:
        assert found["loglik"] == pytest.approx(want["loglik"], abs=1e-4)
