"""The `jaxev` command: its subcommands, and how failures become exit statuses."""

import gc
import sys
from collections.abc import Sequence

from cyclopts import App, CycloptsError, Parameter

from jaxev import __version__
from jaxev.cli.attribute import attribute
from jaxev.cli.coverage import coverage
from jaxev.cli.demo import demo
from jaxev.cli.fit import fit
from jaxev.cli.floods import families, idf, largest
from jaxev.cli.grid import grid
from jaxev.cli.metocean import joint, response, waves
from jaxev.cli.output import NO_ESTIMATE, complain
from jaxev.cli.pool import pool
from jaxev.cli.regional import regional
from jaxev.cli.saving import remember_command
from jaxev.cli.simulate import simulate
from jaxev.cli.smooth import predict, smooth
from jaxev.numerics.errors import NoEstimate

BAD_INPUT = 2
INTERRUPTED = 130

app = App(
    name="jaxev",
    help="Return values of waves, wind, rain or flow, with uncertainty that can be trusted.",
    version=__version__,
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)
for command in (
    demo,
    fit,
    grid,
    joint,
    waves,
    response,
    families,
    largest,
    idf,
    attribute,
    smooth,
    predict,
    regional,
    pool,
    coverage,
    simulate,
):
    app.command(command)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    remember_command(sys.argv[1:] if arguments is None else arguments)
    try:
        return app(arguments, exit_on_error=False, print_error=False) or 0
    except OSError as error:
        complain("error", f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except (CycloptsError, ValueError) as error:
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
