"""A part that is reused is the part that a fresh run would compute."""

import json
import os
import re
import shutil
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxev
from jaxev.distributions import FAMILIES
from jaxev.models.learnt_prior import LearntPrior
from jaxev.numerics.cache import trim_cache
from jaxev.numerics.precision import host_precision
from jaxev.workflows.study import identity, run
from jaxev.workflows.study.file import read_study
from jaxev.workflows.study.reuse import PartStore
from tests.workflows.test_every_output import KEYS, as_toml

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
TOP = 'model = "gumbel"\ninterval = "delta"\npredictive = false\nperiods = 50\n'
SITES = '[[site]]\nfiles = "north.csv"\n[[site]]\nfiles = "south.csv"\n'
NORTH, SOUTH = ("north", "all_round"), ("south", "all_round")


def write_maxima(path, seed):
    values = np.random.default_rng(seed).gumbel(20, 2, 30)
    pd.DataFrame({"year": np.arange(1981, 2011), "wind": values}).to_csv(path, index=False)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The working folder, with two records and a cache of its own."""
    monkeypatch.setenv("JAXEV_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    write_maxima(tmp_path / "north.csv", 0)
    write_maxima(tmp_path / "south.csv", 1)
    (tmp_path / "study.toml").write_text(TOP + SITES)
    return tmp_path


def reused(**options):
    return jaxev.run_study("study.toml", **options).reused


def entries(folder):
    return sorted(folder.glob("cache/study-parts/*"))


def keys_of(text):
    """The key of each part of a study of one site, or None where it has none."""
    path = Path("one.toml")
    path.write_text(f'files = "north.csv"\n{text}')
    (site,) = read_study(path).sites
    store = PartStore.in_cache()
    entries = {name: store.entry_for(site, part) for name, part in site.parts.items()}
    return {name: entry and entry.key for name, entry in entries.items()}


def test_only_the_edited_site_is_computed_and_the_result_is_a_fresh_one(folder, command):
    arguments = "run", "study.toml", "--json", "--report", "none"
    command(*arguments)
    (folder / "study.toml").write_text(f'title = "New"\n{TOP}{SITES}level = 0.9\n')
    status, printed, said = command(*arguments)
    note = "note: north: reused from an earlier run: all round\n"
    assert note in said
    assert (status, printed, said.replace(note, "")) == command(*arguments, "--no-reuse")


def test_a_reused_part_is_not_computed(monkeypatch):
    first = jaxev.run_study("study.toml")
    monkeypatch.setattr(run, "_run_part", pytest.fail)
    again = jaxev.run_study("study.toml")
    assert (first.reused, again.reused) == ([], [NORTH, SOUTH])
    assert again.to_dict() == first.to_dict()
    jaxev.save(again, "again.nc")
    assert jaxev.load("again.nc").reused == []


def test_a_record_is_known_by_its_content_and_not_by_its_size_or_time(folder):
    reused()
    record = folder / "south.csv"
    before = record.stat()
    record.write_text(re.sub(r"1990,\d", "1990,3", record.read_text()))
    os.utime(record, ns=(before.st_atime_ns, before.st_mtime_ns))
    (folder / "north.csv").touch()
    assert reused() == [NORTH]


def test_a_record_that_changes_during_the_run_is_not_kept(folder, monkeypatch):
    run_part = run._run_part

    def with_another_record(site, part):
        write_maxima(folder / "north.csv", 2)
        return run_part(site, part)

    monkeypatch.setattr(run, "_run_part", with_another_record)
    reused()
    monkeypatch.setattr(run, "_run_part", run_part)
    write_maxima(folder / "north.csv", 0)
    assert reused() == [SOUTH]


@pytest.mark.parametrize("damage", ["cut", "one bit"])
def test_a_damaged_entry_is_made_again(folder, damage):
    first = jaxev.run_study("study.toml")
    for path in entries(folder):
        content = bytearray(path.read_bytes())
        content[-1] ^= 1
        path.write_bytes(content[:300] if damage == "cut" else content)
    again = jaxev.run_study("study.toml")
    assert again.reused == [] and again.to_dict() == first.to_dict()
    assert reused() == [NORTH, SOUTH] and len(entries(folder)) == 2


def test_it_can_be_turned_off_and_the_cache_may_be_absent_or_full(folder, monkeypatch):
    assert reused(reuse=False) == [] and entries(folder) == []
    reused()
    assert reused(reuse=False) == []
    trim_cache(folder / "cache", most_bytes=0)
    assert entries(folder) == []
    for no_cache in ("", "north.csv"):
        monkeypatch.setenv("JAXEV_CACHE_DIR", no_cache)
        assert reused() == reused() == []


@pytest.mark.parametrize(
    ("edit", "changed"),
    [
        ('title = "x"\n[largest]\n', set()),
        ("[largest]\nr = 3\n", {"largest"}),
        ('interval = "delta"\n[largest]\n', {"all_round"}),
        ("seed = 1\n[largest]\n", {"all_round"}),
        ("level = 0.9\n[largest]\n", {"all_round", "largest"}),
        ("missing = -9\n[largest]\n", {"all_round", "largest"}),
    ],
)
def test_an_option_changes_the_parts_that_take_it(edit, changed):
    before = keys_of("[largest]\n")
    assert {name for name, key in keys_of(edit).items() if key != before[name]} == changed


def test_the_files_that_options_name_are_in_the_key(folder):
    def save_prior(mean):
        jaxev.save(LearntPrior(mean, 0.1, 0.1, 0.01, 30, False), "prior.nc", overwrite=True)

    text = 'model = "gev"\nprior = "prior.nc"\n'
    text += '[attribute]\ncovariate = "wind"\ncooler = 1\nevent = 2000\ncovariates = "south.csv"\n'
    save_prior(0.0)
    first = keys_of(text)
    save_prior(0.1)
    second = keys_of(text)
    write_maxima(folder / "south.csv", 2)
    third = keys_of(text)
    assert first["all_round"] != second["all_round"] == third["all_round"]
    assert first["attribute"] == second["attribute"] != third["attribute"]
    assert keys_of('[validate]\nmodel = "gev"\ncompare = "prior=prior.nc"\n')["validate"] is None


def test_a_store_is_known_by_the_names_of_its_chunks_too(folder):
    (folder / "store").mkdir()
    chunk = folder / "store" / "0"
    chunk.write_text("values")
    before = identity.content_digest(folder / "store")
    chunk.rename(chunk.with_name("1"))
    assert identity.content_digest(folder / "store") != before


def test_the_code_and_the_precision_are_in_the_key(folder, monkeypatch):
    first = keys_of(TOP)
    with host_precision(np.float32):
        assert keys_of(TOP) != first

    package = shutil.copytree(identity._PACKAGE / "kernels", folder / "package")
    monkeypatch.setattr(identity, "_PACKAGE", package)
    # These files are newer than the import, so this process may be running other code.
    assert PartStore.in_cache() is None
    monkeypatch.setattr(jaxev, "_IMPORTED_AT", time.time() + 1000)
    before = keys_of(TOP)
    with (package / "mle.py").open("a") as file:
        file.write("# an edit\n")
    assert keys_of(TOP) != before


class Mine(jaxev.Gumbel):
    name = "mine"


def test_a_part_that_may_run_a_users_code_has_no_key(monkeypatch):
    def have_keys(text):
        return [name for name, key in keys_of(text).items() if key]

    assert have_keys(f'model = "{__name__}:Mine"\n[largest]\n') == ["largest"]
    monkeypatch.setitem(FAMILIES, "mine", Mine)
    assert have_keys('[validate]\ncompare = "model=Mine"\n') == ["all_round"]
    monkeypatch.setitem(FAMILIES, "glo", Mine)
    assert have_keys("[families]\n") == []


def test_a_plugin_counts_as_a_users_code(folder, monkeypatch):
    about = folder / "plugins" / "theirs-1.dist-info"
    about.mkdir(parents=True)
    (about / "METADATA").write_text("Name: theirs\nVersion: 1\n")
    (about / "entry_points.txt").write_text(f"[jaxev.models]\ntheirs = {__name__}:Mine\n")
    before = keys_of(TOP)
    monkeypatch.syspath_prepend(about.parent)
    assert keys_of('model = "theirs"\n') == {"all_round": None}
    assert keys_of(TOP) != before


def test_another_process_has_the_same_keys(python):
    script = "from jaxev.workflows.study.identity import setting_digest; print(setting_digest())"
    path = os.pathsep.join([str(identity._PACKAGE.parent), os.environ.get("PYTHONPATH", "")])
    assert python("-c", script, PYTHONPATH=path) == python("-c", script, PYTHONPATH=path)


@pytest.mark.slow
def test_every_output_of_reused_parts_is_the_fresh_one(folder, command):
    parts = {"by_direction": {"direction": "dir", "method": "mle"}, "by_month": {}} | KEYS
    record = jaxev.simulate_buoy(24, 0)[["hs", "tz", "dir"]]
    record["warming"] = 0.03 * (record.index.year - 2000)
    record.to_csv("buoy.csv")
    top = {"files": "buoy.csv", "value": "hs", "units": "hs=m,tz=s", "life": 50}
    top |= {"csv": "out.csv", "workbook": "out.xlsx", "save": "out.nc"}
    tables = [f"[{name}]\n{as_toml(keys)}" for name, keys in parts.items()]
    (folder / "study.toml").write_text("".join([as_toml(top), *tables]))

    def outputs():
        status, printed, said = command("run", "study.toml", "--overwrite")
        assert status == 0, said
        page = re.sub(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d\S*", "", (folder / "study.html").read_text())
        sheets = pd.read_excel("out.xlsx", None)
        tables = [sheet.to_csv() for title, sheet in sheets.items() if title != "About"]
        saved = json.dumps(jaxev.load("out.nc").to_dict())
        return said, [printed, (folder / "out.csv").read_text(), saved, *tables, *page.splitlines()]

    said, fresh = outputs()
    said_again, again = outputs()
    note, _, other_lines = said_again.partition("\n")
    assert note.startswith("note: buoy: reused") and note.count(",") == len(parts)
    assert other_lines == said
    assert again == fresh
