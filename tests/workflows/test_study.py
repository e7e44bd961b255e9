import hashlib
import json

import numpy as np
import pandas as pd
import pytest

import jaxev
from jaxev.workflows.study.file import read_study

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
SITES = """
title = "Field <b>7</b>"
value = "hs"
threshold = 4.5
periods = [10, 100]

[[site]]
name = "=North"
files = "north*.csv"

[[site]]
files = ["south.csv"]
quantile = 0.995
"""


@pytest.fixture
def folder(tmp_path):
    north, south = (jaxev.simulate_buoy(10, seed) for seed in (0, 1))
    for name, part in (("north-1", north[:9000]), ("north-2", north[9000:]), ("south", south)):
        part.to_csv(tmp_path / f"{name}.csv")
    return tmp_path


def write(folder, text, encoding="utf-8"):
    (path := folder / "study.toml").write_text(text, encoding)
    return path


def test_a_study_gives_the_numbers_of_each_command_every_time(folder, command):
    path = write(folder, SITES)
    arguments = "run", path, "--json", "--report", "none", "--no-reuse"
    first, again = (command(*arguments) for _ in range(2))
    assert first == again and first[0] == 0
    options = "--value", "hs", "--periods", "10,100", "--json"
    alone = json.loads(command("fit", folder / "south.csv", "--quantile", 0.995, *options)[1])
    north, south = json.loads(first[1])["sites"]
    for result in (south["all_round"], alone):
        # A remedy is spelt as a key for a study, and as a flag for a command.
        result["warnings"] = len(result["warnings"])
        result["notes"] = [(note["code"], note["text"]) for note in result["notes"]]
    assert (south["name"], south["all_round"]) == ("south", alone)
    assert (north["all_round"]["threshold"], round(north["all_round"]["years"])) == (4.5, 10)


@pytest.mark.slow
def test_the_whole_basis_is_in_one_report(folder, command):
    parts = '[by-direction]\ndirection = "dir"\nmethod = "mle"\n[by_month]\nmethod = "mle"\n'
    parts += '[joint]\nwith = "tz"\nresamples = 100\n[waves]\ntz = "tz"\ndepth = 47\n'
    top = f"files = '{folder}/south.csv'\n"
    top += 'value = "hs"\nunits = "hs=m,tz=s"\nperiods = 100\nsave = "all.nc"\n'
    assert command("run", path := write(folder, top + parts), "--csv", folder / "all.csv")[0] == 0
    study, table = jaxev.load(folder / "all.nc"), pd.read_csv(folder / "all.csv")
    counts = {"all round": 1, "sector": 8, "month": 12, "associated": 1, "single wave": 2}
    assert table["quantity"].value_counts().to_dict() == counts
    np.testing.assert_allclose(table["upper"], study.table()["upper"])
    alone = jaxev.waves(jaxev.simulate_buoy(10, 1), "hs", tz="tz", depth=47, periods=100)
    pd.testing.assert_frame_equal(study.sites["south"]["waves"].crests, alone.crests)
    page = (folder / "study.html").read_text()
    for text in (
        "By sector",
        "By month",
        "Environmental contours",
        "tz, associated (s)",
        "depth = 47",
    ):
        assert text in page
    assert hashlib.sha256(path.read_bytes()).hexdigest() in page and str(folder) not in page


def test_a_site_with_no_result_does_not_cost_the_others_theirs(folder, command):
    path = write(folder, SITES.replace("quantile = 0.995", "threshold = 40"))
    status, out, err = command("run", path, "--json", "--report", "none")
    assert status == 1 and "south, all round: no result" in err
    assert {x["site"] for x in json.loads(out)["design_values"]} == {"=North"}


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("threshold = 4.5", "treshold = 4.5", "'treshold' at the top; the nearest is 'threshold'"),
        ("quantile =", "quantil =", "in site 2; the nearest is 'quantile'"),
        ("quantile = 0.995", "waves.dept = 4", "in .waves.; the nearest is 'depth'"),
        ("quantile = 0.995", "depth = 4", "put it under .waves."),
        ("quantile = 0.995", 'title = "x"', "put it at the top"),
        ("quantile = 0.995", 'level = "high"', "level in site 2 must be a number, not 'high'"),
        ("quantile = 0.995", "level = 95", "site 2: .*between 0 and 1"),
        ("[10, 100]", '["ten"]', "must list numbers"),
        ("south.csv", "west.csv", "no file matches 'west.csv'"),
        ("quantile = 0.995", 'name = "=North"', "two sites are called"),
        ("quantile = 0.995", 'joint.with = "tp"', "site south: .*no column 'tp'"),
        ("quantile = 0.995", "waves.tz = 'tz'", "depth"),
        ("quantile = 0.995", 'joint = {with = "tz", contour = "ifrom"}', r"\[joint\].*ifrom"),
        ("quantile = 0.995", 'waves = {tz = "tz", depth = 40, crests = "forestall"}', "forestall"),
        ("quantile = 0.995", 'separation = "2 fortnights"', "2 fortnights"),
        ("quantile = 0.995", 'unlisted = "quite"', "quite"),
        ("quantile = 0.995", 'months = "winter"', "winter"),
        ("quantile = 0.995", 'date_order = "day-frist"', "day-frist"),
        ("[10, 100]", '"ten"', "ten"),
        ("quantile = 0.995", "response = true", "needs the key 'formula'"),
        ('"hs"', "hs", "not valid TOML.*line 3"),
        ("title", "version = 2\ntitle", "needs a newer jaxev"),
    ],
)
def test_a_fault_is_named_before_any_work(folder, old, new, said):
    with pytest.raises(ValueError, match=said):
        jaxev.run_study(write(folder, SITES.replace(old, new)), progress=pytest.fail)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_an_editor_saves_it_is_the_same_study(folder, encoding):
    text = SITES.replace("Field", "Tromsø")
    clean = read_study(write(folder, text))
    assert read_study(write(folder, text.replace("\n", "\r\n"), encoding)) == clean


def test_a_parts_quantile_replaces_the_threshold_above_it(folder):
    text = 'files = "south.csv"\nthreshold = 4.5\n[by_month]\nquantile = 0.98\n'
    options = read_study(write(folder, text)).sites[0].parts["by_month"].options()
    assert (options.threshold, options.quantile) == (None, 0.98)


@pytest.mark.slow
def test_any_workflow_can_be_a_part(folder, command):
    text = 'files = "south.csv"\nvalue = "hs"\nunits = "m"\nperiods = 50\nyear_start = 7\n'
    text += 'sectors = 4\nsave = "all.nc"\nworkbook = "all.xlsx"\n[largest]\nr = 3\n'
    status, printed, said = command("run", write(folder, text))
    assert status == 0 and "south, largest: " in printed
    # One part uses the year's start, and none the sectors.
    assert "`sectors=` has no effect" in said and "year_start" not in said
    alone = jaxev.r_largest(jaxev.simulate_buoy(10, 1)["hs"], r=3, periods=50, year_start=7)
    row = jaxev.load(folder / "all.nc").table().query("quantity == 'largest'").iloc[0]
    assert (row["upper"], row["units"]) == (pytest.approx(alone.table()["upper"].item()), "m")
    assert "r largest values" in (folder / "study.html").read_text()
