"""A cache may cost time, but never a result. tests/release runs every command twice."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from jaxev.numerics.cache import trim_cache


def write_entry(folder, name, last_used):
    path = folder / name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(bytes(100))
    os.utime(path, (last_used, 0))
    return path


def test_the_entries_used_longest_ago_go_first_and_other_files_stay(tmp_path):
    oldest = write_entry(tmp_path, "critical-values-1/glo-n30-t4.npz", 1000)
    older = write_entry(tmp_path, "compiled/a-cache", 2000)
    kept = [
        write_entry(tmp_path, "compiled/b-cache", 3000),
        write_entry(tmp_path, "critical-values-1/glo-n40-t4.npz", 4000),
        write_entry(tmp_path, "compiled/notes.txt", 10),
        write_entry(tmp_path, "mine.npz", 10),
    ]
    trim_cache(tmp_path, most_bytes=300)
    assert not oldest.exists() and older.exists()
    trim_cache(tmp_path, most_bytes=250)
    assert not older.exists()
    assert all(path.exists() for path in kept)


@pytest.mark.slow
def test_a_trend_is_the_same_from_an_empty_a_full_and_a_damaged_cache(tmp_path):
    maxima = np.random.default_rng(0).gumbel(20, 2, 40)
    record = pd.DataFrame({"year": range(1981, 2021), "x": maxima})
    record.to_csv(tmp_path / "simulated.csv", index=False)
    environment = os.environ | {"JAXEV_CACHE_DIR": str(tmp_path / "cache")}
    del environment["JAX_COMPILATION_CACHE_DIR"]

    def run():
        words = ["fit", "simulated.csv", "--covariate", "year", "--interval", "none", "--json"]
        done = subprocess.run(
            [sys.executable, "-m", "jaxev", *words],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
        )
        assert done.returncode == 0, done.stderr
        assert b"cache" not in done.stderr
        return done.stdout

    first = run()
    assert run() == first

    entries = list(tmp_path.glob("cache/compiled/*-cache"))
    assert entries
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:-50])
    pickled_program = write_entry(tmp_path / "cache", f"compiled/{'0' * 64}.program", 1000)
    assert run() == first
    assert not pickled_program.exists()
