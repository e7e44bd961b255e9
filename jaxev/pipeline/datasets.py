"""`Results` as an xarray Dataset. docs/format.md describes the layout."""

import dataclasses
import json
import re
from collections.abc import Iterable
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxev import __version__
from jaxev.extremes.cautions import Caution
from jaxev.numerics.notes import Note, Sites
from jaxev.numerics.status import Status
from jaxev.pipeline.meanings import MAIN, Meaning, meaning_of
from jaxev.pipeline.plain_values import json_ready

if TYPE_CHECKING:
    import xarray as xr

    from jaxev.pipeline.results import Results

SCHEMA_VERSION = 2
# A note of a caution at more sites than this leaves them to the variable `cautions`.
_MOST_SITES_LISTED = 1000
_UNIT_ATTRIBUTES = {
    "units_of": "jaxev_units_of",
    "per": "jaxev_units_per",
    "units_by": "jaxev_units_by",
}
# The attribute's value for `MAIN`, since NetCDF tools take empty text badly.
_MAIN_IN_A_FILE = "*"
_CAUTIONS = {caution.label: caution for caution in Caution}


def variable_attributes(meaning: Meaning, subject: str = "") -> dict[str, Any]:
    """The attributes that say what a variable is. `subject` describes what was analysed."""
    attributes: dict[str, Any] = {"long_name": meaning.title, "jaxev_title": meaning.title}
    if subject and meaning.units_of == MAIN:
        attributes["long_name"] = f"{meaning.title}: {subject}"
    if meaning.units is not None:
        attributes["units"] = meaning.units
    for field, attribute in _UNIT_ATTRIBUTES.items():
        value = getattr(meaning, field)
        if value is not None:
            attributes[attribute] = value or _MAIN_IN_A_FILE
    if meaning.codes == "status":
        attributes["flag_values"] = np.array(list(Status), np.int8)
        attributes["flag_meanings"] = " ".join(status.label for status in Status)
    if meaning.codes == "caution":
        attributes["flag_masks"] = np.array(list(Caution), np.int32)
        attributes["flag_meanings"] = " ".join(_CAUTIONS)
    return attributes


def annotate(dataset: "xr.Dataset", name: str, subject: str = "", units: str | None = None) -> None:
    """Give a variable of a usual name its attributes. `units` are those of the data."""
    meaning = meaning_of(name)
    if meaning.units_of == MAIN:
        meaning = meaning.in_units(units)
    dataset[name].attrs = variable_attributes(meaning, subject)


def meaning_in(variable: "xr.DataArray") -> Meaning:
    """The meaning that a variable's attributes give it."""
    attributes = variable.attrs
    fields = {field: attributes.get(name) for field, name in _UNIT_ATTRIBUTES.items()}
    if fields["units_of"] == _MAIN_IN_A_FILE:
        fields["units_of"] = MAIN
    if "flag_values" in attributes:
        fields["codes"] = "status"
    if "flag_masks" in attributes:
        fields["codes"] = "caution"
    title = attributes.get("jaxev_title") or attributes.get("long_name") or variable.name
    return Meaning(str(title), attributes.get("units"), **fields)


def notes_attribute(notes: list[Note]) -> str:
    """The notes, as the text of the attribute `jaxev_notes`."""
    entries = [note.to_dict() for note in notes]
    for entry in entries:
        sites = entry["sites"]
        if sites and sites["count"] > _MOST_SITES_LISTED and entry["code"] in _CAUTIONS:
            sites["positions"] = []
    return json.dumps(entries)


def notes_in(dataset: "xr.Dataset") -> list[Note]:
    """The notes that a Dataset holds."""
    notes = []
    for entry in json.loads(dataset.attrs.get("jaxev_notes", "[]")):
        note = Note.from_dict(entry)
        is_unlisted = note.sites is not None and not note.sites.positions
        if is_unlisted and note.code in _CAUTIONS and "cautions" in dataset:
            note = dataclasses.replace(note, sites=_sites_with(_CAUTIONS[note.code], dataset))
        notes.append(note)
    return notes


def _sites_with(caution: Caution, dataset: "xr.Dataset") -> Sites:
    site_dims = json.loads(dataset.attrs.get("jaxev_site_dims", "null")) or dataset["status"].dims
    flagged = dataset["cautions"] & int(caution) > 0
    flagged = flagged.any([dim for dim in flagged.dims if dim not in site_dims])
    return Sites.where(flagged.transpose(*site_dims, missing_dims="ignore").values)


def global_attributes(results: "Results") -> dict[str, Any]:
    """The attributes that hold all of a result but its variables."""
    tables = {key: dataclasses.asdict(listing) for key, listing in results.listings.items()}
    return {
        "Conventions": "CF-1.11",
        "title": results.title,
        "history": f"made by jaxev {__version__}",
        "jaxev_version": __version__,
        "jaxev_schema_version": SCHEMA_VERSION,
        "jaxev_workflow": results.workflow,
        "jaxev_subject": results.subject,
        "jaxev_input_units": json.dumps(results.input_units),
        "jaxev_site_dims": json.dumps(results.site_dims),
        "jaxev_summary": json.dumps(results.summary),
        "jaxev_facts": json.dumps(json_ready(results.facts), default=str),
        "jaxev_notes": notes_attribute(results.notes),
        "jaxev_tables": json.dumps(tables),
    }


def as_dataset(results: "Results") -> "xr.Dataset":
    """The Dataset that holds a result, with only names and types that NetCDF takes."""
    import xarray as xr

    results = _with_legal_names(results)
    variables = {}
    for name, variable in results.variables.items():
        attributes = variable_attributes(variable.meaning, results.subject)
        variables[name] = xr.Variable(variable.dims, _storable(variable.values), attributes)
        if variable.dims == (name,) and variable.values.dtype.kind == "f":
            # CF allows the labels of a dimension no missing value.
            variables[name].encoding = {"_FillValue": None}
    return xr.Dataset(variables, attrs=global_attributes(results))


def _storable(values: np.ndarray) -> np.ndarray:
    """Objects as numbers if they all are, and else as text. A missing one is NaN, or empty."""
    if values.dtype != object:
        return values
    is_missing = pd.isna(values)
    present = values[~is_missing]
    if len(present) and all(isinstance(cell, Real) for cell in present):
        return np.where(is_missing, np.nan, values).astype(np.float64)
    return np.where(is_missing, "", values).astype(str)


def legal_names(names: Iterable[str]) -> dict[str, str]:
    """For each name, one of letters, digits and underscores. No two of them are the same."""
    names = list(names)
    taken = set(names)
    legal = {}
    for name in names:
        plain = re.sub(r"\W", "_", name)
        if not plain[:1].isalpha():
            plain = f"x{plain}"
        if plain != name:
            plain = plain.replace("__", "_")
            while plain in taken:
                plain += "_"
            taken.add(plain)
        legal[name] = plain
    return legal


def _with_legal_names(results: "Results") -> "Results":
    """A name may hold that of a user's column or parameter, such as "h/s" or "tail.xi"."""
    dims = [dim for variable in results.variables.values() for dim in variable.dims]
    legal = legal_names(dict.fromkeys([*results.variables, *dims]))
    variables = {}
    for name, variable in results.variables.items():
        legal_dims = tuple(legal[dim] for dim in variable.dims)
        variables[legal[name]] = dataclasses.replace(variable, dims=legal_dims)
    listings = {}
    for key, listing in results.listings.items():
        legal_dims = tuple(legal.get(dim, dim) for dim in listing.dims)
        columns = {column: legal[name] for column, name in listing.columns.items()}
        listings[key] = dataclasses.replace(listing, dims=legal_dims, columns=columns)
    return dataclasses.replace(results, variables=variables, listings=listings)
