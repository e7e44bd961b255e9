"""`Results` with a row for each site of a block."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxev.numerics.notes import merge_notes
from jaxev.pipeline.meanings import Meaning, meaning_of
from jaxev.pipeline.outline import Outline
from jaxev.pipeline.results import SITE, Results

_CODE_TYPES = {"status": np.int8, "caution": np.int32}


def start_results(outline: Outline) -> Results:
    """Empty results for the sites of a record."""
    input_units = {} if outline.units is None else {outline.name: outline.units}
    return Results(subject=outline.name, input_units=input_units, site_dims=(SITE,))


def add_by_site(
    results: Results,
    name: str,
    values: Any,
    dims: Sequence[str] = (),
    meaning: Meaning | None = None,
    dtype: Any = np.float64,
) -> None:
    """Add a variable that has a value for each site, or an array along labelled `dims`.

    The values of a lone site may lack the axis of sites. A variable's type must not depend on the
    data, since the blocks of a grid are joined: codes have their own, and the rest have `dtype`.
    """
    meaning = meaning or meaning_of(name)
    if meaning.codes is not None:
        dtype = _CODE_TYPES[meaning.codes]
    shape = [len(results[dim]) for dim in dims]
    results.add(name, [SITE, *dims], np.array(values, dtype).reshape(-1, *shape), meaning)


def site_arrays(results: Results) -> dict[str, np.ndarray]:
    """The values of each variable that runs along the sites."""
    return {name: x.values for name, x in results.variables.items() if SITE in x.dims}


def put_sites(results: Results, sites: np.ndarray, replacements: Results) -> None:
    """Replace the results of some sites, in place."""
    for name, values in site_arrays(replacements).items():
        results[name][sites] = values


def join_sites(parts: Sequence[Results]) -> Results:
    """The results of several blocks as those of one."""
    first = parts[0]
    variables = dict(first.variables)
    for name in site_arrays(first):
        values = np.concatenate([part[name] for part in parts])
        variables[name] = replace(variables[name], values=values)
    notes = merge_notes(note for part in parts for note in part.notes)
    return replace(first, variables=variables, notes=notes)


def site_slice(results: Results, site: int = 0) -> dict[str, np.ndarray]:
    """The values of each variable at one site."""
    return {name: values[site] for name, values in site_arrays(results).items()}
