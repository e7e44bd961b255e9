import ast
import re
import sys
import time
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

from jaxev.cli.main import app
from jaxev.cli.progress import progress_bar

ROOT = Path(__file__).parents[2]


def test_help_is_grouped_by_task(command):
    assert re.search(
        "(?s)Start here.*run.*Floods and climate.*idf.*Many sites.*grid", command("--help")[1]
    )
    order = (
        "(?s)Reading the files.*--value.*Drawing.*--threshold.*The model.*--prior.*Output.*--json"
    )
    assert re.search(order, command("fit", "--help")[1])


def test_every_option_has_help():
    bare = [
        (name, option.names[0])
        for name in app
        if not name.startswith("-")
        for option in app[name].assemble_argument_collection(parse_docstring=True)
        if option.show and not option.parameter.help
    ]
    assert bare == []


@pytest.mark.parametrize(
    ("arguments", "step"),
    [
        (["fit", "nowhere.csv"], "check the name"),
        (["grid", "x.nc"], "See jaxev grid --help"),
        (["run", "nowhere.toml"], "check the name"),
    ],
)
def test_errors_say_what_to_do_next(command, arguments, step):
    status, _, err = command(*arguments)
    assert status == 2 and step in err


def test_a_log_gets_lines_even_with_no_steps_to_count(monkeypatch, capsys):
    monkeypatch.setattr("jaxev.cli.progress.SECONDS_BETWEEN_LINES", 0.01)
    with progress_bar("Compiling") as show:
        for wanted in ("Compiling (", "Fitting: 3 of 4"):
            while wanted not in (printed := capsys.readouterr()).err:
                time.sleep(0.01)
            show(3, 4, "Fitting")
    assert printed.out == ""


def test_the_core_dependencies_are_those_that_are_imported():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    core = {re.match(r"[\w-]+", x)[0].lower() for x in project["dependencies"] if ";" not in x}
    modules = {
        name.partition(".")[0]
        for path in (ROOT / "jaxev").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for name in (
            [node.module] if isinstance(node, ast.ImportFrom) else [x.name for x in node.names]
        )
    }
    known = packages_distributions()
    used = {
        known[x][0].lower().replace("_", "-") for x in modules - {"jaxev", *sys.stdlib_module_names}
    }
    # The first two are extras, and xarray is told to use the others.
    assert used - {"arviz", "distributed"} | {"netcdf4", "zarr"} == core
