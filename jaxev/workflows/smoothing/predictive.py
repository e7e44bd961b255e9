"""What the predictive level of a smoothed result is called, and said to rest on."""

import json
from typing import TYPE_CHECKING

import numpy as np

from jaxev.extremes.cautions import Caution
from jaxev.pipeline.datasets import variable_attributes
from jaxev.pipeline.meanings import PREDICTIVE_LEVEL, RETURN_LEVEL
from jaxev.pipeline.predictive import PredictiveBasis
from jaxev.pipeline.results import PREDICTIVE_PRIOR, Results

if TYPE_CHECKING:
    import xarray as xr

SMOOTHED_BASIS = PredictiveBasis("from the smoothed fields")
# The attributes in which a result says what its predictive level rests on.
BASIS_ATTRIBUTES = ("jaxev_summary", "jaxev_facts")


def wants_predictive(raw: "xr.Dataset") -> bool:
    """Whether it was not turned off. Maps of earlier releases lack the variable, and get it."""
    return json.loads(raw.attrs["settings"]).get("predictive", True)


def basis_of_maps(result: "xr.Dataset", raw: "xr.Dataset") -> PredictiveBasis:
    """The basis of a smoothed result, in which some sites may have kept their own levels."""
    own_prior = json.loads(raw.attrs.get("jaxev_facts", "{}")).get(PREDICTIVE_PRIOR)
    words = SMOOTHED_BASIS.words
    is_left_out = result["cautions"] & int(Caution.NOT_SMOOTHED) > 0
    if np.isfinite(result[PREDICTIVE_LEVEL].where(is_left_out)).any():
        words += ", or else the site's own"
        if own_prior is not None:
            words += f" under the prior {own_prior}"
    if own_prior is None:
        return PredictiveBasis(words)
    # A table of the result has the sites' own levels too, and so must still name their prior.
    return PredictiveBasis(words, f"{own_prior} for unsmoothed levels")


def describe_predictive(maps: "xr.Dataset", basis: PredictiveBasis) -> None:
    """Put a basis into the title of the predictive level, and into the summary and the facts."""
    levels = maps["return_level"].attrs
    _, _, subject = levels.get("long_name", "").partition(": ")
    meaning = basis.meaning(RETURN_LEVEL).in_units(levels.get("units"))
    maps[PREDICTIVE_LEVEL].attrs = variable_attributes(meaning, subject)

    summary, facts = (json.loads(maps.attrs.get(name, "{}")) for name in BASIS_ATTRIBUTES)
    heading = Results(summary=summary, facts=facts)
    basis.describe_in(heading)
    maps.attrs["jaxev_summary"] = json.dumps(heading.summary)
    maps.attrs["jaxev_facts"] = json.dumps(heading.facts)
