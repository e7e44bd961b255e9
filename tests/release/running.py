"""Running a recorded command line as a user would: twice, with a cache that starts empty."""

import os
import subprocess
import sys

from tests.release.commands import CASES, SINCE_THE_RELEASE, outcome, prepare
from tests.release.efforts import CAPS, LOGGED, Effort
from tests.release.figures import differences, read_record

# The release's intervals of associated values were too narrow, and so these tables' were.
WIDENED = ("associated", "design_points")
OUTERMOST = {"lower": min, "upper": max}


def users_environment(cache):
    """The suite gives JAX a cache and flags of its own, which would hide the faults of jaxev's."""
    hidden = ("JAX_COMPILATION_CACHE", "JAX_PERSISTENT_CACHE", "XLA_FLAGS")
    kept = {name: x for name, x in os.environ.items() if not name.startswith(hidden)}
    return kept | {"JAXEV_CACHE_DIR": str(cache)}


def run(case, folder, which):
    return run_by(["-m", "jaxev"], case, folder, which)[0]


def run_by(program, case, folder, which):
    """All that a run gave, and its standard error."""
    done = subprocess.run(
        [sys.executable, *program, *case.arguments],
        cwd=folder,
        env=users_environment(folder / "cache"),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, f"the {which} run exited with {done.returncode}\n{done.stderr}"
    return outcome(case, done.stdout, folder), done.stderr


def with_corrected_limits(recorded, found, is_widened=False):
    """The record, in which the limits of the `WIDENED` tables may move outwards, and only so."""
    if isinstance(recorded, list) and isinstance(found, list) and len(recorded) == len(found):
        return [
            with_corrected_limits(*pair, is_widened) for pair in zip(recorded, found, strict=True)
        ]
    if not isinstance(recorded, dict) or not isinstance(found, dict):
        return recorded
    expected = {}
    for key, figure in recorded.items():
        expected[key] = with_corrected_limits(figure, found.get(key), is_widened or key in WIDENED)
        are_numbers = isinstance(figure, float) and isinstance(found.get(key), float)
        if is_widened and are_numbers and key in OUTERMOST:
            expected[key] = OUTERMOST[key](figure, found[key])
    return expected


def faults_of_two_runs(name, folder):
    case = CASES[name]
    prepare(folder)
    first, log = run_by(["-c", LOGGED], case, folder, "first")
    kept = set(folder.glob("cache/compiled/*"))
    if case.writes:
        # So that the second run is judged by what it writes itself.
        (folder / case.writes).unlink()
    second = run(case, folder, "second")
    faults = list(Effort.in_log(log).excesses_over(CAPS[name]))
    if compiled_again := set(folder.glob("cache/compiled/*")) - kept:
        faults.append(f"the second run compiled {[path.name[:30] for path in compiled_again]}")
    if second != first:
        faults.append(f"the second run differs: {list(differences(first, second, 0))}")
    if name not in SINCE_THE_RELEASE:
        record = read_record("commands")[name]
        expected = with_corrected_limits(record["result"], first)
        faults += differences(expected, first, case.tolerance, record["margins"])
    return faults
