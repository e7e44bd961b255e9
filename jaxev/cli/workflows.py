"""The command of any registered workflow."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from jaxev.cli.flags import Groups, flags_class, keywords_of
from jaxev.cli.options import ExecutionOptions, Json, ReadingOptions, SavingOptions
from jaxev.cli.running import Request, grid_command, site_command
from jaxev.workflows.registry import Workflow

Out = Annotated[
    Path | None,
    Parameter(
        group=Groups.GRID,
        help="Read the files as a grid, and write the result to this .nc or .zarr file. "
        "After a stop, the same command carries on.",
    ),
]


def command_for(workflow: Workflow) -> Callable[..., int]:
    """A function for the parser, whose signature has the flags of a workflow."""
    flags = flags_class(workflow.options, defaults=workflow.command_defaults)

    def command(
        *files: str,
        options: Any = None,
        reading: ReadingOptions = ReadingOptions(),
        out: Out = None,
        execution: ExecutionOptions = ExecutionOptions(),
        saving: SavingOptions = SavingOptions(),
        json: Json = False,
    ) -> int:
        keywords = keywords_of(options or flags())
        request = Request(workflow, files, keywords, reading, saving, json, execution)
        if out is None:
            return site_command(request)
        return grid_command(request, out)

    parameters = dict(inspect.signature(command).parameters)
    parameters["files"] = _files_parameter(workflow)
    parameters["options"] = _options_parameter(flags)
    if not workflow.maps:
        del parameters["out"], parameters["execution"]
    signature = inspect.Signature(list(parameters.values()))
    command.__signature__ = signature  # type: ignore[attr-defined]
    command.__annotations__ = {name: x.annotation for name, x in signature.parameters.items()}
    command.__name__ = workflow.name
    command.__doc__ = workflow.summary
    return command


def _files_parameter(workflow: Workflow) -> inspect.Parameter:
    hint = Annotated[str, Parameter(help=workflow.files)]
    if workflow.takes_one_file:
        return inspect.Parameter("file", inspect.Parameter.POSITIONAL_ONLY, annotation=hint)
    return inspect.Parameter("files", inspect.Parameter.VAR_POSITIONAL, annotation=hint)


def _options_parameter(flags: type) -> inspect.Parameter:
    """The parser asks for the required flags of a parameter only if it has no default."""
    parameter = inspect.Parameter("options", inspect.Parameter.KEYWORD_ONLY, annotation=flags)
    fields = inspect.signature(flags).parameters.values()
    if any(field.default is field.empty for field in fields):
        return parameter
    return parameter.replace(default=flags())
