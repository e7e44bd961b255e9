"""The `jaxev` command: its subcommands, and how failures become exit statuses."""

import errno
import gc
import io
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext

from cyclopts import App, CycloptsError, Group, Parameter

from jaxev import __version__
from jaxev.cli.coverage import coverage
from jaxev.cli.demo import demo
from jaxev.cli.destinations import guarded
from jaxev.cli.inspection import inspect
from jaxev.cli.levels import fit, grid
from jaxev.cli.output import NO_ESTIMATE, complain
from jaxev.cli.run import run as run_study
from jaxev.cli.saving import remember_command
from jaxev.cli.simulate import simulate
from jaxev.cli.smooth import predict, smooth
from jaxev.cli.workflows import command_for
from jaxev.numerics.errors import MEMORY_VARIABLE, NoEstimate, OutOfMemory, is_out_of_memory
from jaxev.numerics.spelling import spelt_as_flags
from jaxev.workflows.registry import all_workflows

BAD_INPUT = 2
INTERRUPTED = 130

# The topics of the help in order, with the commands that are written by hand. Each other workflow
# joins the topic that it names.
_TOPICS: dict[str, list[Callable[..., int]]] = {
    "Start here": [demo, inspect, fit, run_study],
    "A metocean design basis": [],
    "Floods and climate": [],
    "Many sites": [grid, smooth, predict],
    "Simulation": [coverage, simulate],
}
# The readers call this argument by another name.
_READERS_FLAGS = {"column": "--value"}
_NEXT_STEPS = {
    errno.ENOENT: "check the name, and the folder that the command is run from",
    errno.EACCES: "check its permissions, and that no other program has it open",
    errno.EISDIR: "name the files in it, as with FOLDER/*.csv",
    errno.ENOSPC: "free some space, or write somewhere else",
}


def _build_app() -> App:
    app = App(
        name="jaxev",
        help="Return values of waves, wind, rain or flow, with uncertainty that can be trusted.",
        version=__version__,
        group_parameters=Group("Options", sort_key=0),
        default_parameter=Parameter(negative=()),
        result_action="return_value",
    )
    topics = {topic: list(commands) for topic, commands in _TOPICS.items()}
    by_hand = {command.__name__ for commands in _TOPICS.values() for command in commands}
    for name, workflow in all_workflows().items():
        if name not in by_hand:
            topics.setdefault(workflow.topic, []).append(command_for(workflow))
    for place, (topic, commands) in enumerate(topics.items()):
        group = Group(topic, sort_key=place)
        for order, command in enumerate(commands):
            app.command(guarded(command), group=group, sort_key=order)
    about = Group("About", sort_key=len(topics))
    app["--help"].group = about
    app["--version"].group = about
    return app


app = _build_app()


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    _escape_unprintable_letters()
    remember_command(words)
    command = words[0] if words and words[0] in app and not words[0].startswith("-") else None
    with _spelling_for(command):
        return _run_command(words, command)


def _escape_unprintable_letters() -> None:
    """Have letters that a stream's encoding lacks written as escapes, and not end the run.

    On Windows, output that is redirected has a code page of only 256 characters.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _spelling_for(command: str | None) -> AbstractContextManager[None]:
    """The context in which messages name options by this command's flags."""
    if command is None:
        return nullcontext()
    with app.app_stack([command]):
        arguments = app[command].assemble_argument_collection()
    flags = {}
    for argument in arguments:
        if not argument.children and argument.name.startswith("--"):
            flags[argument.field_info.name] = argument.name
    if "value" in flags:
        flags |= _READERS_FLAGS
    return spelt_as_flags(flags, has_keys=command == run_study.__name__)


def _run_command(words: list[str], command: str | None) -> int:
    try:
        return app(words, exit_on_error=False, print_error=False) or 0
    except OSError as error:
        complain("error", _describe_os_error(error))
    except CycloptsError as error:
        help_line = " ".join(filter(None, ["jaxev", command, "--help"]))
        complain("error", f"{str(error).strip()} See {help_line}.")
    except NoEstimate as error:
        complain("error", str(error))
        return NO_ESTIMATE
    except (ValueError, MemoryError, RuntimeError) as error:
        complain("error", _describe_failure(error))
    except KeyboardInterrupt:
        return INTERRUPTED
    return BAD_INPUT


def _describe_failure(error: Exception) -> str:
    """Return the message for bad input or a lack of memory, and raise any other error again."""
    if isinstance(error, OutOfMemory):
        return str(error)
    if isinstance(error, MemoryError) or is_out_of_memory(error):
        return (
            f"out of memory; set {MEMORY_VARIABLE} to the gigabytes that are free; on a grid, "
            "try a smaller `chunk_size=`"
        )
    if isinstance(error, RuntimeError):
        raise error
    return str(error)


def _describe_os_error(error: OSError) -> str:
    cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    if error.errno in _NEXT_STEPS:
        return f"{cause}; {_NEXT_STEPS[error.errno]}"
    return cause


def run() -> None:
    """The entry point of the `jaxev` program."""
    status = main()
    # Spare the interpreter a last sweep through every object that JAX made.
    gc.freeze()
    sys.exit(status)
