"""What a program can call, described with no regard to where or how it is defined."""

import enum
import importlib
import inspect
from inspect import Parameter

import jaxev
from jaxev.cli.main import app

# The names that docs/reference.md makes public outside `jaxev` itself.
MODULES = {
    "jaxev.distributions.numpyro": ("GEV", "GPD"),
    "jaxev.inference.samplers.mmala": ("init", "build_kernel", "as_top_level_api"),
    "jaxev.inference.smooth.backfit": ("fisher_scoring",),
}
OPERATORS = ("__getitem__", "__len__", "__iter__", "__add__", "__call__")
BY_POSITION = ("positional_only", "positional_or_keyword", "var_positional")
VARIADIC = ("var_positional", "var_keyword")


def public_paths():
    paths = [f"jaxev.{name}" for name in jaxev.__all__]
    return paths + [f"{module}.{name}" for module, names in MODULES.items() for name in names]


def resolve(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def parameters_of(function):
    found = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.name == "self":
            continue
        described = {"name": parameter.name, "kind": parameter.kind.name.lower()}
        if parameter.default is not Parameter.empty:
            described["default"] = repr(parameter.default)
        found.append(described)
    return found


def declared_fields(kind):
    """A field with no default is not an attribute of its class, but is declared in one."""
    return {name for base in kind.__mro__ for name in inspect.get_annotations(base)}


def describe_class(kind):
    """For the record alone. The tests ask today's class for each name, wherever it comes from."""
    own_bases = [base for base in kind.__mro__ if base.__module__.startswith("jaxev.")]
    names = {name for base in own_bases for name in [*vars(base), *inspect.get_annotations(base)]}
    names = sorted(name for name in names if not name.startswith("_") or name in OPERATORS)
    methods = [name for name in names if inspect.isroutine(getattr(kind, name, None))]
    bases = [path for path in public_paths() if resolve(path) in kind.__mro__[1:]]
    bases += [f"builtins.{x.__name__}" for x in (tuple, int, UserWarning) if issubclass(kind, x)]
    described = {
        "bases": bases,
        "attributes": [name for name in names if name not in methods],
        "methods": {name: parameters_of(getattr(kind, name)) for name in methods},
    }
    if not issubclass(kind, enum.Enum | Warning):
        described["parameters"] = parameters_of(kind)
    return described


def codes_of(kind):
    return {member.name: [member.value, member.label] for member in kind}


def command_names():
    return sorted(name for name in app if not name.startswith("-"))


def arguments_of(command):
    return app[command].assemble_argument_collection()


def describe_command(command):
    positional, options = [], {}
    # Inside the app's own stack, a command also has the settings that it inherits from the app.
    with app.app_stack([command]):
        arguments = arguments_of(command)
    for argument in arguments:
        if argument.children:
            continue
        field = argument.field_info
        is_required = bool(argument.required)
        if field.kind.name.lower() in BY_POSITION:
            is_many = field.kind is Parameter.VAR_POSITIONAL
            positional.append({"name": field.name, "many": is_many, "required": is_required})
        described = {"takes_value": not argument.is_flag(), "required": is_required}
        described["repeats"] = argument.token_count()[1]
        if field.default is not field.empty:
            described["default"] = repr(field.default)
        options |= {name: described for name in argument.names if name.startswith("--")}
    return {"positional": positional, "options": options}


def describe_interface():
    things = {path: resolve(path) for path in public_paths()}
    classes = {path: thing for path, thing in things.items() if inspect.isclass(thing)}
    return {
        "functions": {path: parameters_of(x) for path, x in things.items() if path not in classes},
        "classes": {path: describe_class(kind) for path, kind in classes.items()},
        "codes": {path: codes_of(resolve(path)) for path in ("jaxev.Status", "jaxev.Caution")},
        "commands": {command: describe_command(command) for command in command_names()},
    }


def broken_calls(recorded, function):
    """The ways in which a call that suited the recorded parameters could now fail or differ."""
    today = parameters_of(function)
    by_name = {x["name"]: x for x in today}
    order = [x["name"] for x in today if x["kind"] in BY_POSITION]
    for place, was in enumerate(recorded):
        name, kind = was["name"], was["kind"]
        if kind in VARIADIC:
            if kind not in [x["kind"] for x in today]:
                yield f"it no longer takes any number of {name}"
            continue
        if name not in by_name:
            yield f"{name} is gone"
            continue
        now = by_name[name]
        if kind in BY_POSITION and order[place : place + 1] != [name]:
            yield f"{name} is no longer at position {place}"
        if now["kind"] not in (kind, "positional_or_keyword"):
            yield f"{name} has become {now['kind']}"
        if "default" in was and now.get("default") != was["default"]:
            yield f"the default of {name} was {was['default']}, and is {now.get('default')}"
    known = [x["name"] for x in recorded]
    for now in today:
        if now["name"] not in known and "default" not in now and now["kind"] not in VARIADIC:
            yield f"{now['name']} is new, and has no default"
