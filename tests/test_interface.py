"""Programs and stored results keep working. Run this file to add new names to interface.json."""

import dataclasses
import importlib
import inspect
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from jaxev.bayes import mmala

import jaxev
from tests.release.interface import arguments_of, command_names

PINNED = Path(__file__).with_name("interface.json")
RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())
STORED = Path(__file__).with_name("stored")


def signature(function):
    def spell(parameter):
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        return (
            {parameter.KEYWORD_ONLY: "*:", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
            + parameter.name
            + default
        )

    return " ".join(map(spell, inspect.signature(function).parameters.values()))


def interface():
    found = {
        f"mmala.{name}": signature(getattr(mmala, name))
        for name in ("init", "build_kernel", "as_top_level_api")
    }
    for name in jaxev.__all__:
        thing = getattr(jaxev, name)
        if not inspect.isclass(thing):
            found[name] = signature(thing)
            continue
        found[name] = (
            " ".join(field.name for field in dataclasses.fields(thing))
            if dataclasses.is_dataclass(thing)
            else ""
        )
        for member, value in vars(thing).items():
            if not member.startswith("_") and (
                inspect.isfunction(value) or isinstance(value, property)
            ):
                found[f"{name}.{member}"] = signature(value) if inspect.isfunction(value) else ""
    for command in command_names():
        options = {name for argument in arguments_of(command) for name in argument.names}
        found[f"jaxev {command}"] = " ".join(
            sorted(name for name in options if name.startswith("--"))
        )
    return found | {"Status": " ".join(status.label for status in jaxev.Status)}


def test_names_signatures_and_options_are_as_pinned():
    assert interface() == json.loads(PINNED.read_text())


def test_the_interface_has_only_gained_since_the_release():
    now = interface()
    for name, was in RELEASED["interface"].items():
        assert set(was.split()) <= set(now[name].split()), name
        if name != "Settings" and not name.startswith("jaxev "):
            in_place = was.partition("*")[0].split()
            assert now[name].split()[: len(in_place)] == in_place, name


def test_every_released_module_has_its_names():
    for path, names in RELEASED["modules"].items():
        module = importlib.import_module(path)
        assert [name for name in names.split() if not hasattr(module, name)] == [], path
    assert importlib.import_module("jaxev.estimators.fitting").fit is jaxev.fit


def test_json_keys(command):
    result = json.loads(command("demo", "--json")[1])
    keys = (
        "model method n threshold years span_years peak_direction "
        "params loglik status interval level predictive_prior"
    )
    tables = {"return_levels", "exceedances"}
    assert set(result) == {*keys.split(), "warnings", "notes", "reading", *tables}
    assert list(result["params"]) == ["loc", "scale", "xi"]
    columns = ["period", "estimate", "lower", "upper", "status", "predictive"]
    assert list(result["return_levels"][0]) == columns


@pytest.mark.parametrize("name", ["format-1.nc", "format-1.zarr.zip"])
def test_a_stored_result_opens_whole(name, tmp_path):
    """Of two stations: an empty one, and Goda's sample with profile intervals."""
    path = STORED / name
    if name.endswith(".zip"):
        with zipfile.ZipFile(path) as archive:
            archive.extractall(path := tmp_path / "result.zarr")
    with jaxev.open_result(path) as result:
        goda = result.sel(station="goda", period=50)
        found = [
            goda[name]
            for name in ("return_level", "lower", "upper", "loc", "scale", "xi", "n", "years")
        ]
        np.testing.assert_allclose(
            found, [8.344, 7.731, 12.123, 4, 2.286, -0.463, 21, 10.74], atol=1e-3
        )
        assert result.status.values.tolist() == [0, 2]
        assert result.return_level.units == "m"
        assert json.loads(result.settings)["interval"] == "profile"


if __name__ == "__main__":
    PINNED.write_text(json.dumps(interface(), indent=1, sort_keys=True) + "\n")
