"""The parts that a study can have, and the options that each takes over from its site."""

import dataclasses
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

from jaxev.numerics.notes import Note
from jaxev.pipeline.settings import Extraction, Settings
from jaxev.workflows.registry import Workflow, all_workflows

ALL_ROUND = "all_round"
# The parts whose model varies, and the group of levels that each is for.
VARYING = {"by_direction": "sectors", "by_month": "months"}

# A model that varies has its own way of being fitted, and answers only for its sectors or months.
_OF_ALL_ROUND_ALONE = ("method", "interval", "return_period_of", "life", "risk")
# Another workflow has models of its own, so it takes over only these.
_FOR_ANY_WORKFLOW = (*Extraction.__annotations__, "periods", "level", "resamples", "seed")
# A part that cannot take one of these is of other data than the all-round levels are.
_CHOOSE_THE_DATA = ("members", "months", "peak_sector", "running_mean", "running_total")
# Either key of a pair replaces the other.
_RIVALS = ({"threshold", "quantile"}, {"tz", "tp"})


class PartPlan(NamedTuple):
    """One analysis of one site.

    Attributes:
        workflow: The workflow that makes it.
        keywords: Its options, by name.
        inherited: The names of those that come from its site, and not from its own table.
    """

    workflow: Workflow
    keywords: dict[str, Any]
    inherited: frozenset[str]

    def options(self) -> Any:
        """Its workflow's options."""
        return self.workflow.options(**{**self.workflow.command_defaults, **self.keywords})


@cache
def optional_parts() -> dict[str, Workflow]:
    """The workflow of each part that a table can ask for, by the table's name."""
    others = dict(all_workflows())
    fit = others.pop("fit")
    return dict.fromkeys(VARYING, fit) | others


def overlaid(lower: Mapping[str, Any], upper: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of both tables, where those of the `upper` win."""
    replaced: set[str] = set()
    for rivals in _RIVALS:
        if rivals & set(upper):
            replaced |= rivals
    return {key: value for key, value in lower.items() if key not in replaced} | dict(upper)


def plan_parts(
    site_options: Mapping[str, Any], tables: Mapping[str, Mapping[str, Any]]
) -> dict[str, PartPlan]:
    """Each of a site's parts, checked, with the all-round levels first.

    Args:
        site_options: The site's options of `jaxev fit`.
        tables: The keys of each other part that is asked for, by its name.

    Raises:
        ValueError: If any part's options cannot work with any data.
    """
    has_sectors = "direction" in site_options and "peak_sector" not in site_options
    if site_options.get("season") or has_sectors:
        raise ValueError("put direction under [by_direction], and write [by_month] for the seasons")
    fit = all_workflows()["fit"]
    parts = {ALL_ROUND: PartPlan(fit, dict(site_options), frozenset(site_options))}
    fit.load_steps().check(parts[ALL_ROUND].options())
    for name, table in tables.items():
        try:
            parts[name] = _plan_part(name, site_options, table)
        except ValueError as error:
            raise ValueError(f"[{name}]: {error}") from None
    return parts


def _plan_part(name: str, site_options: Mapping[str, Any], table: Mapping[str, Any]) -> PartPlan:
    workflow = optional_parts()[name]
    fields = {field.name: field for field in dataclasses.fields(workflow.options)}
    if name in VARYING:
        shared = set(Settings.__dataclass_fields__) - set(_OF_ALL_ROUND_ALONE)
    else:
        shared = set(_FOR_ANY_WORKFLOW) & set(fields)
    offered = {key: value for key, value in site_options.items() if key in shared}
    keywords = overlaid(offered, table)

    if name == "by_month":
        keywords["season"] = True
    if name == "by_direction" and "direction" not in keywords:
        raise ValueError('it needs its column, as in direction = "dir"')
    if site_options.get("minima") and "minima" not in fields:
        raise ValueError("it is for maxima; leave it out, or minima")
    for key, field in fields.items():
        if field.default is dataclasses.MISSING and key not in keywords:
            raise ValueError(f"it needs the key {key!r}")
    plan = PartPlan(workflow, keywords, frozenset(offered) & set(keywords) - set(table))
    workflow.load_steps().check(plan.options())
    return plan


def notes_on_other_data(parts: Mapping[str, PartPlan]) -> Iterator[Note]:
    """A note for each part that cannot select or smooth the record as its site asks."""
    site_options = parts[ALL_ROUND].keywords
    for name, part in parts.items():
        for key in _CHOOSE_THE_DATA:
            if key in site_options and key not in part.keywords:
                text = f"[{name}] takes no `{key}=`, so it is not of the all-round levels' data"
                yield Note.warning("part_of_other_data", text)
