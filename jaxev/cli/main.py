"""The `jaxev` command: its subcommands, and how failures become exit statuses."""

import errno
import gc
import sys
from collections.abc import Sequence
from typing import Any

from cyclopts import App, CycloptsError, Group, Parameter

from jaxev import __version__
from jaxev.cli.attribute import attribute
from jaxev.cli.coverage import coverage
from jaxev.cli.demo import demo
from jaxev.cli.destinations import guarded
from jaxev.cli.fit import fit
from jaxev.cli.floods import families, idf, largest
from jaxev.cli.grid import grid
from jaxev.cli.metocean import joint, response, waves
from jaxev.cli.output import NO_ESTIMATE, complain
from jaxev.cli.pool import pool
from jaxev.cli.regional import regional
from jaxev.cli.run import run as run_study
from jaxev.cli.saving import remember_command
from jaxev.cli.simulate import simulate
from jaxev.cli.smooth import predict, smooth
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.spelling import spelt_as_flags

BAD_INPUT = 2
INTERRUPTED = 130
FLAGS = {"column": "--value"}

app = App(
    name="jaxev",
    help="Return values of waves, wind, rain or flow, with uncertainty that can be trusted.",
    version=__version__,
    group_parameters=Group("Options", sort_key=0),
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)
_TASKS: dict[str, tuple[Any, ...]] = {
    "Start here": (demo, fit, run_study),
    "A metocean design basis": (joint, waves, response),
    "Floods and climate": (families, largest, idf, attribute),
    "Many sites": (grid, smooth, predict, regional, pool),
    "Simulation": (coverage, simulate),
}
for place, (task, commands) in enumerate(_TASKS.items()):
    group = Group(task, sort_key=place)
    for order, command in enumerate(commands):
        app.command(guarded(command), group=group, sort_key=order)
app["--help"].group = app["--version"].group = Group("About", sort_key=len(_TASKS))
_NEXT_STEPS = {
    errno.ENOENT: "check the name, and the folder that the command is run from",
    errno.EACCES: "check its permissions, and that no other program has it open",
    errno.EISDIR: "name the files in it, as with FOLDER/*.csv",
    errno.ENOSPC: "free some space, or write somewhere else",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    remember_command(words)
    with spelt_as_flags(FLAGS):
        return _run_command(words)


def _run_command(words: list[str]) -> int:
    try:
        return app(words, exit_on_error=False, print_error=False) or 0
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        complain("error", "; ".join(filter(None, [cause, _NEXT_STEPS.get(error.errno or 0)])))
    except CycloptsError as error:
        named = f"{words[0]} " if words and words[0] in app else ""
        complain("error", f"{str(error).strip()} See jaxev {named}--help.")
    except ValueError as error:
        complain("error", str(error))
        return NO_ESTIMATE if isinstance(error, NoEstimate) else BAD_INPUT
    except MemoryError:
        complain("error", "out of memory; on a grid, try a smaller --chunk-size")
    except KeyboardInterrupt:
        return INTERRUPTED
    return BAD_INPUT


def run() -> None:
    status = main()
    # Spare the interpreter a last sweep through every object that JAX made.
    gc.freeze()
    sys.exit(status)
