"""Checking covariates, and choosing each parameter's terms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxev.models.terms import PERIODS, Basis, Constant, Linear, Spline, Sum, Tensor
from jaxev.numerics.checks import require, require_choice
from jaxev.numerics.precision import as_numbers, is_traced

Terms = Basis | Mapping[str, Basis] | None


def default_basis(names: list[str], interaction: bool = True) -> Basis:
    """Return splines in direction and season, and a linear term in any other covariate."""
    periodic = [name for name in names if name in PERIODS]
    if set(periodic) == set(PERIODS):
        sizes = {"direction": 12, "season": 6}
    else:
        sizes = {"direction": 24, "season": 12}
    splines: list[Basis] = [Spline(name, sizes[name]) for name in periodic]
    if len(splines) == 2 and interaction:
        splines = [Tensor(*splines)]
    lines = [Linear(name) for name in names if name not in PERIODS]
    return Sum((*splines, *lines))


def require_basis(parameter: str, basis: object) -> None:
    """Raise unless the terms that a user gave for a parameter are a basis."""
    if not isinstance(basis, Basis):
        raise ValueError(
            f"the terms of {parameter} must be a basis such as Linear('year') or "
            f"Spline('direction'), not {basis!r}"
        )


def choose_terms(terms: Terms, names: list[str], peaks: bool) -> dict[str, Basis]:
    """Return a basis for every parameter, and for peaks also for the threshold and the rate.

    Args:
        terms: The user's: None for the defaults, one basis, or a basis by parameter.
        names: The names of the covariates.
        peaks: Whether the model is a GPD of peaks, and not a GEV of maxima.
    """
    periodic = [name for name in names if name in PERIODS]
    if peaks:
        chosen = {"nu": default_basis(names), "xi": default_basis(periodic, interaction=False)}
    else:
        chosen = {"loc": default_basis(names), "scale": Constant(), "xi": Constant()}
    if terms is not None:
        chosen = dict.fromkeys(chosen, Constant())
        chosen |= _checked_terms(terms, list(chosen), names, peaks)
    if not peaks:
        return chosen

    periods = periods_of(chosen) | {name: PERIODS[name] for name in periodic}
    splines = [Spline(name, 12, period) for name, period in periods.items() if name not in PERIODS]
    lines = [Linear(name) for name in names if name not in periods]
    chosen.setdefault("threshold", default_basis(periodic) + Sum((*splines, *lines)))
    chosen.setdefault("rate", default_basis(periodic) + Sum(tuple(splines)))
    if None in chosen["rate"].periods().values():
        raise ValueError("the rate can vary only with periodic covariates, whose exposure is known")
    return chosen


def _checked_terms(
    terms: Basis | Mapping[str, Basis], parameters: list[str], names: list[str], peaks: bool
) -> dict[str, Basis]:
    """Return a user's terms by parameter. One basis is for `loc`, or for both of a GPD's."""
    if isinstance(terms, Basis):
        terms = dict.fromkeys(parameters if peaks else ["loc"], terms)
    if peaks:
        parameters = [*parameters, "threshold", "rate"]
    checked = {}
    for parameter, basis in terms.items():
        # A user thinks of nu as the scale, which it is but for a factor.
        if peaks and parameter == "scale":
            parameter = "nu"
        require_choice("parameter", parameter, parameters)
        require_basis(parameter, basis)
        for covariate in basis.periods():
            require_choice("covariate", covariate, names)
        checked[parameter] = basis
    return checked


def periods_of(terms: Mapping[str, Basis]) -> dict[str, float]:
    """Return the period of each covariate that some basis treats as periodic."""
    periods = {}
    for basis in terms.values():
        for name, period in basis.periods().items():
            if period:
                periods[name] = period
    return periods


def read_covariates(covariates: Any, count: int) -> dict[str, Float[np.ndarray, " count"]]:
    """Return the columns of a mapping or a table as arrays of this length, with NaN if missing."""
    if not hasattr(covariates, "items") or not len(list(covariates)):
        raise ValueError("covariates must give names to values, such as {'direction': directions}")
    arrays = {}
    for name, column in covariates.items():
        label = f"covariate {name!r}"
        array = np.asarray(as_numbers(column, label), np.float64)
        if array.shape != (count,):
            raise ValueError(f"{label} has shape {array.shape}, but there are {count} values")
        require(array, lambda x: ~np.isinf(x), f"{label} must be finite, or NaN where missing")
        arrays[name] = array
    return arrays


def wrap(
    covariates: Mapping[str, np.ndarray], periods: Mapping[str, float]
) -> dict[str, np.ndarray]:
    """Return the covariates, with the periodic ones checked and brought into [0, period)."""
    wrapped = dict(covariates)
    for name, values in covariates.items():
        if name in periods:
            _require_one_period(name, values, periods[name])
            wrapped[name] = values % periods[name]
    return wrapped


def _require_one_period(name: str, values: np.ndarray, period: float) -> None:
    """Raise unless values run from 0 to the period, or from minus to plus half of it."""
    if is_traced(values):
        return
    may_be_signed = np.nanmax(np.append(values, 0)) <= period / 2
    lowest = -period / 2 if may_be_signed else 0
    require(
        values,
        lambda x: ~((x > period) | (x < lowest)),
        f"{name} must be from 0 to {period:g}, with NaN and no code where it is missing",
    )
