"""Make the records of the release, with the release's own code, which git supplies.

    python -m tests.release.record [interface] [results] [readings] [commands]

Run it from the root of the checkout. The records never change to suit later code: run it only to
add a case, and then only the stages that the case needs.
"""

import contextlib
import io
import json
import os
import re
import subprocess
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

from tests.release import commands, inputs
from tests.release.figures import RECORDS, differences

RELEASE = "6cc18ef"
ROOT = Path(__file__).parents[2]
OTHER_SEEDS = range(1, 13)
# The release would store these, but none of its results holds one.
NEVER_STORED = {
    # Bases of other classes.
    *("Basis", "_Smooth", "Estimate", "Posterior", "Model", "Linked", "Response", "_Extreme"),
    *("Distribution", "Maxima", "Peaks", "TailIndexed", "Logarithmic"),
    # Used on the way to a result, and not kept.
    *("_SameSupport", "Counts", "QuantileCurve", "AnalysisOptions"),
}


def import_the_release(folder):
    """Every import of jaxev in this file comes after this, inside a function."""
    command = ["git", "archive", "--format=zip", RELEASE, "jaxev"]
    source = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
    zipfile.ZipFile(io.BytesIO(source)).extractall(folder)
    sys.path.insert(0, str(folder))
    # The release can crash on what it reads from its own cache.
    os.environ["JAXEV_CACHE_DIR"] = ""
    import jaxev
    from jaxev.cli.startup import favour_quick_compilation

    assert Path(jaxev.__file__).is_relative_to(folder), jaxev.__file__
    favour_quick_compilation()
    warnings.simplefilter("ignore", jaxev.JaxevWarning)


def forget_compiled_code():
    """One process cannot hold all the programs that a recording compiles."""
    import jax

    jax.clear_caches()


def require_no_local_path(content, name):
    for folder in (tempfile.gettempdir(), ROOT, Path.home()):
        assert os.fsencode(f"{folder}{os.sep}") not in content, f"{name} names {folder}"


def as_text(value, indent=""):
    """JSON with a line for each key, but with rows and arrays on one line."""
    flat = json.dumps(value, allow_nan=False)
    inner = indent + " "
    if len(flat) > 100 and isinstance(value, dict):
        lines = [f"{inner}{json.dumps(key)}: {as_text(x, inner)}" for key, x in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if len(flat) > 100 and isinstance(value, list) and isinstance(value[0], dict):
        return "[\n" + ",\n".join(inner + json.dumps(x) for x in value) + f"\n{indent}]"
    return flat


def write_record(name, content):
    text = as_text(content).encode() + b"\n"
    require_no_local_path(text, name)
    (RECORDS / f"{name}.json").write_bytes(text)


def record_interface():
    from tests.release.interface import describe_interface

    write_record("interface", describe_interface())


def require_every_class(folder):
    import xarray as xr

    from jaxev.workflows import encoding

    storable = {
        encoding._name_of(kind)
        for root in encoding._roots()
        for kind in encoding._family_tree(root)
    }
    stored = set()
    for path in folder.glob("*.nc"):
        state = xr.load_dataset(path).attrs.get("jaxev_state", "")
        stored |= set(re.findall(r'"(?:class|type)": "([\w.]+)"', state))
    assert storable - stored == NEVER_STORED, (storable - stored) ^ NEVER_STORED


def write_archive(folder):
    with zipfile.ZipFile(inputs.ARCHIVE, "w", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
        archive.writestr("README.txt", f"Saved by jaxev {RELEASE}, from {inputs.NOTICE}.\n")
        for path in sorted(x for x in folder.rglob("*") if x.is_file()):
            require_no_local_path(path.read_bytes(), path.name)
            archive.write(path, path.relative_to(folder))


def record_results():
    import jaxev
    from tests.release.readings import read
    from tests.release.results import MAKERS

    inputs.write_inputs(Path())
    folder = Path("saved")
    folder.mkdir()
    for make in MAKERS:
        print(" ", make.__name__, flush=True)
        for name, result in make().items():
            jaxev.save(result, folder / name)
            loaded = jaxev.load(folder / name)
            lost = list(differences(read(name, result), read(name, loaded), 1e-12))
            assert not lost, (name, lost)
        forget_compiled_code()
    # Only the command can write a prediction, since the release's `save` refuses one.
    run(
        commands.Case(
            "predict saved/grid-smoothed.nc places.csv --draws 5 --out saved/prediction.nc"
        )
    )
    write_archive(folder)
    require_every_class(folder)


def record_readings():
    import jaxev
    from tests.release.readings import load, read, use

    inputs.unpack_results(Path())
    classes = [name for name in jaxev.__all__ if isinstance(getattr(jaxev, name), type)]
    found = {}
    for path in sorted([*Path().glob("*.nc"), *Path().glob("*.zarr")]):
        print(" ", path, flush=True)
        result = load(path)
        found[path.name] = {
            "classes": [name for name in classes if isinstance(result, getattr(jaxev, name))],
            "read": read(path.name, result),
            "computed": use(path.name, result),
        }
        forget_compiled_code()
    write_record("results", found)


def run(case, seed=0):
    from jaxev.cli.main import main

    arguments = case.arguments
    if case.command == "run":
        study = inputs.STUDY.read_text().replace("seed = 0", f"seed = {seed}")
        Path("study.toml").write_text(study)
    elif seed:
        arguments += ["--seed", str(seed)]
    if case.writes:
        Path(case.writes).unlink(missing_ok=True)
    printed, complaints = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(complaints):
        status = main(arguments)
    assert status == 0, complaints.getvalue()
    return commands.outcome(case, printed.getvalue(), Path())


def moves(first, second, column=""):
    """How far each number is from its counterpart, with the name of its column."""
    if isinstance(first, dict):
        for key in first:
            yield from moves(first[key], second[key], f"{column}/{key}")
    elif isinstance(first, list):
        for pair in zip(first, second, strict=False):
            yield from moves(*pair, column)
    elif type(first) in (int, float) and type(second) is type(first):
        yield column, abs(first - second)


def random_margins(case, result):
    """On another machine a chain soon takes another course, just as with another seed."""
    others = [run(case, seed) for seed in OTHER_SEEDS]
    margins = {}
    for other in others:
        for column, move in moves(result, other):
            if move > 1e-9:
                margin = float(f"{case.safety * move:.2g}")
                margins[column] = max(margins.get(column, 0), margin)
    for other in others:
        unsteady = list(differences(result, other, case.tolerance, margins))
        assert not unsteady, f"more than numbers depend on the seed: {unsteady}"
    return margins


def record_commands():
    commands.prepare(Path())
    found = {}
    for name, case in commands.CASES.items():
        if name in commands.SINCE_THE_RELEASE:
            continue
        print(" ", name, flush=True)
        result = run(case)
        margins = random_margins(case, result) if case.is_random else {}
        found[name] = {"line": case.line, "margins": margins, "result": result}
        forget_compiled_code()
    write_record("commands", found)


STAGES = {
    "interface": record_interface,
    "results": record_results,
    "readings": record_readings,
    "commands": record_commands,
}


def record(stages):
    with tempfile.TemporaryDirectory() as source:
        import_the_release(Path(source))
        for stage in stages:
            print(stage, flush=True)
            # Files go by relative names, since a result keeps the names of those that it read.
            with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
                STAGES[stage]()


if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(STAGES):
        sys.exit(__doc__)
    record(sys.argv[1:] or STAGES)
