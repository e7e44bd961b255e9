"""The terms and the covariates that the settings name."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxev.models.registry import resolve_model
from jaxev.models.terms import PERIODS, Basis, Constant, Fourier, GaussianProcess, Linear, Spline
from jaxev.numerics.checks import require_choice
from jaxev.pipeline.settings import Settings

_BASES: dict[str, Any] = {
    "linear": Linear,
    "spline": Spline,
    "fourier": Fourier,
    "gp": GaussianProcess,
}
_TERM = re.compile(r"(?P<basis>\w+)\((?P<covariate>[^(),]+)(?:,\s*(?P<size>\d+))?\)")
# A comma or a semicolon that is not inside brackets.
_BETWEEN_PARAMETERS = re.compile(r"[,;](?![^()]*\))")


def read_terms(terms: str | Mapping[str, Basis] | None) -> dict[str, Basis]:
    """The basis of each parameter, from a mapping or from text.

    Example:
        >>> list(read_terms("loc=linear(year)+spline(soi, 8), scale=linear(year)"))
        ['loc', 'scale']
    """
    if terms is None:
        return {}
    if isinstance(terms, Mapping):
        return dict(terms)
    if not isinstance(terms, str):
        raise ValueError(
            "terms must give a basis for each parameter, such as {'loc': Linear('year')}"
        )
    bases: dict[str, Basis] = {}
    for part in _BETWEEN_PARAMETERS.split(terms):
        parameter, _, formula = part.partition("=")
        basis: Basis = Constant()
        if formula.strip() != "constant":
            for term in formula.split("+"):
                basis += _read_term(term.strip(), terms)
        bases[parameter.strip()] = basis
    return bases


def _read_term(term: str, all_terms: str) -> Basis:
    match = _TERM.fullmatch(term)
    if match is None or (match["size"] and match["basis"] == "linear"):
        raise ValueError(
            f"terms must be such as loc=linear(year),scale=spline(year,8), not {all_terms!r}"
        )
    require_choice("term", match["basis"], _BASES)
    kind = _BASES[match["basis"]]
    covariate = match["covariate"].strip()
    if match["size"]:
        return kind(covariate, int(match["size"]))
    return kind(covariate)


class CovariateNames(NamedTuple):
    """The covariates of a model.

    Attributes:
        lines: Those that are not periodic, such as the year.
        periodic: "direction" and "season", as far as the model varies with them.
    """

    lines: tuple[str, ...]
    periodic: tuple[str, ...]


def covariate_names(settings: Settings) -> CovariateNames:
    """The covariates that the settings name, in `covariate`, in the terms or in the model."""
    for name in settings.covariate:
        if name in PERIODS:
            raise ValueError(f"{name} is periodic: use `{name}=`, not `covariate=`")
    names = list(settings.covariate)
    if settings.model:
        names += resolve_model(settings.model).covariates
    for basis in read_terms(settings.terms).values():
        names += getattr(basis, "periods", dict)()
    periodic = []
    if settings.varies_with_direction:
        periodic.append("direction")
    elif "direction" in names:
        raise ValueError("terms in direction need `direction=`, to name its column")
    if settings.season or "season" in names:
        periodic.append("season")
    lines = [name for name in dict.fromkeys(names) if name not in PERIODS]
    return CovariateNames(tuple(lines), tuple(periodic))


def companion_columns(settings: Settings) -> list[str]:
    """The columns that the settings need beside the value: covariates, and any directions."""
    columns = list(covariate_names(settings).lines)
    if settings.direction:
        columns.append(settings.direction)
    return columns
