"""What the public functions on one site's sea states have in common."""

from collections.abc import Collection
from typing import Any, TypeVar

from jaxev.pipeline.findings import Findings
from jaxev.pipeline.settings import Reading
from jaxev.workflows.metocean import StormOptions
from jaxev.workflows.registry import Workflow
from jaxev.workflows.runner import raise_notes, run_at_site

Result = TypeVar("Result", bound=Findings)


def run_on_record(
    workflow: Workflow,
    result_type: type[Result],
    data: Any,
    value: Any,
    options: StormOptions,
    missing: Collection[float],
    keep: Collection[float],
) -> Result:
    """Run a workflow on one site's data in memory, and raise its notes as warnings.

    A Dataset whose sites have a dimension of length one is a site here, and never a grid.
    """
    reading = Reading(value=value, missing=tuple(missing), keep=tuple(keep))
    findings = run_at_site(workflow, data, options, reading)
    assert isinstance(findings, result_type)
    raise_notes(findings.notes)
    return findings
