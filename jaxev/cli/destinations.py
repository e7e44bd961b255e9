"""The one rule for outputs, which every command passes through before it does any work.

An output never replaces an input. Without --overwrite, it replaces only a file that the same
command wrote, and never a result of --out or its --maps.
"""

import dataclasses
import functools
import inspect
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxev.cli.launchers import known_member
from jaxev.cli.wildcards import expand_wildcards
from jaxev.pipeline.grid.roll import is_awaited
from jaxev.pipeline.safety import check_destination, require_apart
from jaxev.report.saving import check_replaceable

_STORES = (".nc", ".zarr")
# The endings that each output option takes. Any other path that a command is given is an input.
OUTPUTS = {
    "out": _STORES,
    "save": _STORES,
    "maps": (".png", ".pdf", ".svg"),
    "plot": (".png", ".pdf", ".svg"),
    "report": (".html",),
    "csv": (".csv",),
    "workbook": (".xlsx",),
}
_NEVER_REPLACED_UNASKED = ("out", "maps")


def guarded(command: Callable[..., int]) -> Callable[..., int]:
    """The same command, which first expands its files' wildcards and holds its outputs to the rule."""
    signature = inspect.signature(command)

    @functools.wraps(command)
    def check_and_run(*positional: Any, **named: Any) -> int:
        if "files" in signature.parameters:
            positional = tuple(expand_wildcards(positional))
        arguments = signature.bind(*positional, **named).arguments
        inputs: list[str | Path] = [name for name in positional if isinstance(name, str)]
        outputs = {}
        overwrite = False
        is_distributed = False
        for option, value in _each_option(arguments):
            if option == "overwrite":
                overwrite = overwrite or value
            elif option == "distributed":
                is_distributed = value
            elif isinstance(value, Path) and option in OUTPUTS:
                outputs[option] = value
            elif isinstance(value, Path):
                inputs.append(value)
        try:
            check_outputs(outputs, inputs, overwrite, command.__name__)
        except ValueError:
            if not (is_distributed and "out" in outputs and _comes_late(outputs["out"])):
                raise
            # What is there now was written by the others, who found that they might.
            check_outputs(outputs, inputs, True, command.__name__)
        return command(*positional, **named)

    return check_and_run


def _comes_late(out: Path) -> bool:
    member = known_member()
    return member is not None and is_awaited(out, member)


def _each_option(arguments: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Names and values, with groups of options and repeated options taken apart."""
    for option, value in arguments.items():
        if dataclasses.is_dataclass(value):
            yield from _each_option(vars(value))
        elif isinstance(value, tuple | list):
            yield from ((option, item) for item in value)
        else:
            yield option, value


def check_outputs(
    outputs: Mapping[str, Path],
    inputs: Sequence[str | Path],
    overwrite: bool,
    command: str | None,
) -> None:
    """Refuse any of the `outputs`, which are by option, that `command` may not write."""
    require_apart(list(outputs.values()), inputs)
    options_by_file: dict[Path, str] = {}
    for option, path in outputs.items():
        other = options_by_file.setdefault(path.resolve(), option)
        if other != option:
            raise ValueError(f"--{other} and --{option} both name {path}; give each its own file")
        # Replacing a store would take any other output inside it along.
        require_apart([path], [x for x in outputs.values() if x.resolve() != path.resolve()])
        _check_output(option, path, overwrite, command)


def _check_output(option: str, path: Path, overwrite: bool, command: str | None) -> None:
    endings = OUTPUTS[option]
    if command == "simulate":
        endings += OUTPUTS["csv"]
    suffix = path.suffix.lower()
    if suffix not in endings:
        raise ValueError(f"--{option} must end in {' or '.join(endings)}, not {path.name!r}")
    if not path.parent.is_dir():
        raise ValueError(f"the folder {path.parent} does not exist")
    if not os.access(path.parent, os.W_OK):
        raise ValueError(f"the folder {path.parent} cannot be written to; check its permissions")
    if suffix in _STORES:
        check_destination(path, overwrite or option not in _NEVER_REPLACED_UNASKED)
    elif option in _NEVER_REPLACED_UNASKED and os.path.lexists(path) and not overwrite:
        raise ValueError(f"{path} exists; use --overwrite to replace it")
    check_replaceable(path, suffix, overwrite, command)
