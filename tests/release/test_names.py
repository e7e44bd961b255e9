"""A program that was written for the release can still make each of its calls."""

import inspect

import pytest

from tests.release import interface
from tests.release.figures import read_record
from tests.release.interface import broken_calls, resolve

RECORD = read_record("interface")
# Programs get these from jaxev and never build them, so their constructors are free to change.
ONLY_RETURNED = {
    *("Analysis", "Attribution", "CovariateFit", "Coverage", "FamilyComparison", "Fit", "IDF"),
    *("Interval", "Joint", "JointModel", "Largest", "ModelFit", "Pooled", "Posterior"),
    *("Regional", "ResponseAnalysis", "SeaStates", "Study", "Waves"),
}


def test_every_name_is_still_public():
    recorded = {*RECORD["functions"], *RECORD["classes"]}
    assert recorded - set(interface.public_paths()) == set()


def test_functions_take_the_same_calls():
    faults = [
        f"{path}: {fault}"
        for path, parameters in RECORD["functions"].items()
        for fault in broken_calls(parameters, resolve(path))
    ]
    assert faults == []


def lost_members(recorded, kind):
    fields = interface.declared_fields(kind)
    for name in recorded["attributes"]:
        if not hasattr(kind, name) and name not in fields:
            yield f"{name} is gone"
        elif inspect.isfunction(getattr(kind, name, None)):
            yield f"{name} has become a method"
    for name, parameters in recorded["methods"].items():
        method = getattr(kind, name, None)
        if not callable(method):
            yield f"{name} is no longer a method"
        elif name not in interface.OPERATORS:
            yield from (f"{name}: {fault}" for fault in broken_calls(parameters, method))


def test_classes_keep_their_members():
    faults = [
        f"{path}.{fault}"
        for path, recorded in RECORD["classes"].items()
        for fault in lost_members(recorded, resolve(path))
    ]
    assert faults == []


def test_classes_are_built_as_they_were():
    faults = [
        f"{path}: {fault}"
        for path, recorded in RECORD["classes"].items()
        if "parameters" in recorded and path.removeprefix("jaxev.") not in ONLY_RETURNED
        for fault in broken_calls(recorded["parameters"], resolve(path))
    ]
    assert faults == []


def test_classes_keep_their_public_bases():
    faults = [
        f"{path} is no longer a {base}"
        for path, recorded in RECORD["classes"].items()
        for base in recorded["bases"]
        if not issubclass(resolve(path), resolve(base))
    ]
    assert faults == []


@pytest.mark.parametrize("path", RECORD["codes"])
def test_statuses_and_cautions_keep_their_codes_and_labels(path):
    today = interface.codes_of(resolve(path))
    assert {name: today.get(name) for name in RECORD["codes"][path]} == RECORD["codes"][path]


def broken_command_lines(recorded, today):
    for place, was in enumerate(recorded["positional"]):
        if today["positional"][place : place + 1] not in ([was], [was | {"required": False}]):
            yield f"the argument {was['name']} has moved or changed"
    for now in today["positional"][len(recorded["positional"]) :]:
        if now["required"]:
            yield f"the argument {now['name']} is new, and required"
    for flag, was in recorded["options"].items():
        if flag not in today["options"]:
            yield f"{flag} is gone"
            continue
        now = today["options"][flag]
        for key in ("takes_value", "default"):
            if key in was and now.get(key) != was[key]:
                yield f"{flag}: {key} was {was[key]}, and is {now.get(key)}"
        if was["repeats"] and not now["repeats"]:
            yield f"{flag} can no longer be repeated"
    for flag, now in today["options"].items():
        if now["required"] and not recorded["options"].get(flag, {}).get("required"):
            yield f"{flag} has become required"


@pytest.mark.parametrize("command", RECORD["commands"])
def test_commands_take_the_same_lines(command):
    today = interface.describe_command(command)
    assert list(broken_command_lines(RECORD["commands"][command], today)) == []
