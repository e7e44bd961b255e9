"""Maps from before stored format 2, whose variables say little of themselves but their names."""

import json
import re
from dataclasses import replace
from typing import TYPE_CHECKING

from jaxev.pipeline.datasets import global_attributes, variable_attributes
from jaxev.pipeline.meanings import MAIN, Meaning, by_group, in_data_units, meaning_of
from jaxev.pipeline.results import Results

if TYPE_CHECKING:
    import xarray as xr

# The dimensions of `status` that are not the sites'.
_OTHER_DIMS = {"families": "model", "idf": "hours"}
_RAW = "raw_"
# The meanings of the names that only one workflow has.
_SPECIAL = {
    "probability_ratio": Meaning("probability ratio"),
    "intensity_change": Meaning("change in intensity"),
    "height": in_data_units("single wave height"),
    "crest": in_data_units("crest over still water"),
    "hours": Meaning("duration in hours"),
}
# What the releases wrote before " of " and the name of the variable.
_TITLE = re.compile(
    r"(Return levels( from the \d+ largest values)?|Families for the extremes|Intensities"
    r"|Attribution) of (?P<subject>.*)"
)


def is_old_prediction(dataset: "xr.Dataset") -> bool:
    """Whether `jaxev predict` wrote this before it marked its files."""
    has_attributes = {"model", "level"} <= set(dataset.attrs)
    return has_attributes and {"distance", "return_level", "status"} <= set(dataset.data_vars)


def in_present_schema(old: "xr.Dataset") -> "xr.Dataset":
    """The same maps, with the attributes of format 2. No values are read or copied."""
    workflow = _workflow_of(old)
    subject = _subject_of(old, workflow)
    maps = old.copy()
    input_units = {}
    for name, variable in maps.variables.items():
        if name not in maps.data_vars and name not in ("period", "size", "risk", "hours"):
            continue
        units = variable.attrs.get("units")
        meaning = _meaning(str(name), variable, workflow)
        if units is not None and meaning.units_of is not None:
            of_the_input = units if meaning.per is None else units.removesuffix(" h-1")
            input_units[meaning.units_of or subject] = of_the_input
        variable.attrs = variable.attrs | variable_attributes(
            replace(meaning, units=units), subject
        )
    site_dims = [str(dim) for dim in old["status"].dims if dim != _OTHER_DIMS.get(workflow)]
    heading = Results(
        workflow=workflow,
        title=old.attrs.get("title", "Predicted return levels"),
        subject=subject,
        input_units=input_units,
        site_dims=tuple(site_dims),
    )
    maps.attrs = global_attributes(heading) | old.attrs
    return maps


def _workflow_of(maps: "xr.Dataset") -> str:
    if "jaxev_format_version" in maps.attrs:
        return "fit"
    if "jaxev_attribution_version" in maps.attrs:
        return "attribute"
    if "jaxev_maps_version" not in maps.attrs:
        return "predict"
    if "hours" in maps.coords:
        return "idf"
    if "r" in json.loads(maps.attrs.get("settings", "{}")):
        return "largest"
    return "families"


def _subject_of(maps: "xr.Dataset", workflow: str) -> str:
    title = _TITLE.fullmatch(maps.attrs.get("title", ""))
    if title is None:
        return ""
    if workflow == "attribute":
        return re.sub(r" in \d+$", "", title["subject"])
    return title["subject"]


def _meaning(name: str, variable: "xr.Variable", workflow: str) -> Meaning:
    """The meaning that a variable's name gives it, or else its own description."""
    if name.startswith(_RAW):
        meaning = _meaning(name.removeprefix(_RAW), variable, workflow)
        return replace(meaning, title=f"site by site, {meaning.title}")
    if workflow == "idf" and name in ("return_level", "lower", "upper"):
        is_hourly = variable.attrs.get("units", "").endswith(" h-1")
        intensity = Meaning("intensity", units_of=MAIN, per="h" if is_hourly else None)
        return intensity if name == "return_level" else intensity.limit(name)
    group, _, rest = name.partition("_")
    if group in ("sector", "month") and rest:
        return by_group(rest, group)
    stem, _, side = name.rpartition("_")
    is_limit = side in ("lower", "upper") and stem != ""
    special = _special_meaning(stem if is_limit else name)
    if special is not None:
        return special.limit(side) if is_limit else special
    usual = meaning_of(name)
    if usual != Meaning(name):
        return usual
    return Meaning(variable.attrs.get("long_name", name).removeprefix("site by site, "))


def _special_meaning(name: str) -> Meaning | None:
    if name.startswith("associated_"):
        companion = name.removeprefix("associated_")
        return Meaning(f"median {companion} at the return level", units_of=companion)
    return _SPECIAL.get(name)
