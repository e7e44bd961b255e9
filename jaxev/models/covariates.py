"""Checking covariates, and choosing each parameter's terms."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxev.models.terms import PERIODS, Basis, Constant, Linear, Spline, Sum, Tensor
from jaxev.numerics.checks import require, require_choice
from jaxev.numerics.precision import as_numbers, is_traced

Terms = Basis | Mapping[str, Basis] | None


def default_basis(names: list[str], interaction: bool = True) -> Basis:
    """Splines in direction and season, and a line in anything else."""
    sizes = (
        {"direction": 12, "season": 6}
        if set(PERIODS) <= set(names)
        else {"direction": 24, "season": 12}
    )
    smooth: list[Basis] = [Spline(name, sizes[name]) for name in names if name in PERIODS]
    if len(smooth) == 2 and interaction:
        smooth = [Tensor(*smooth)]
    return Sum((*smooth, *(Linear(name) for name in names if name not in PERIODS)))


def choose_terms(terms: Terms, names: list[str], peaks: bool) -> dict[str, Basis]:
    """A basis for every parameter, and for peaks one for the threshold and one for the rate."""
    periodic = [name for name in names if name in PERIODS]
    if peaks:
        chosen = {"nu": default_basis(names), "xi": default_basis(periodic, interaction=False)}
    else:
        chosen = {"loc": default_basis(names), "scale": Constant(), "xi": Constant()}
    if isinstance(terms, Basis):
        terms = dict.fromkeys(chosen if peaks else ["loc"], terms)
    # A user thinks of nu as the scale, which it is but for a factor.
    given = {
        "nu" if peaks and name == "scale" else name: basis for name, basis in (terms or {}).items()
    }
    for name, basis in given.items():
        require_choice("parameter", name, [*chosen, *(["threshold", "rate"] if peaks else [])])
        if not isinstance(basis, Basis):
            raise ValueError(
                f"the terms of {name} must be a basis such as Spline('direction'), not {basis!r}"
            )
        for covariate in basis.periods():
            require_choice("covariate", covariate, names)
    chosen |= given if terms is None else dict.fromkeys(chosen, Constant()) | given
    if peaks:
        own = periods_of(chosen) | {name: PERIODS[name] for name in periodic}
        smooth = [Spline(name, 12, period) for name, period in own.items() if name not in PERIODS]
        chosen.setdefault(
            "threshold",
            default_basis(periodic) + Sum((*smooth, *(Linear(n) for n in names if n not in own))),
        )
        chosen.setdefault("rate", default_basis(periodic) + Sum(tuple(smooth)))
        if None in chosen["rate"].periods().values():
            raise ValueError(
                "the rate can vary only with periodic covariates, whose exposure is known"
            )
    return chosen


def periods_of(terms: Mapping[str, Basis]) -> dict[str, float]:
    return {
        name: period
        for basis in terms.values()
        for name, period in basis.periods().items()
        if period
    }


def read_covariates(covariates: Any, count: int) -> dict[str, np.ndarray]:
    """Arrays of the right length, with NaN where missing."""
    if not hasattr(covariates, "items") or not len(list(covariates)):
        raise ValueError("covariates must give names to values, such as {'direction': directions}")
    found = {}
    for name, given in covariates.items():
        x = np.asarray(as_numbers(given, f"covariate {name!r}"), np.float64)
        if x.shape != (count,):
            raise ValueError(
                f"covariate {name!r} has shape {x.shape}, but there are {count} values"
            )
        require(
            x, lambda v: ~np.isinf(v), f"covariate {name!r} must be finite, or NaN where missing"
        )
        found[name] = x
    return found


def wrap(
    covariates: Mapping[str, np.ndarray], periods: Mapping[str, float]
) -> dict[str, np.ndarray]:
    """Periodic covariates from 0 up to their period. Half a period under 0 is the usual other way."""
    for name in set(covariates) & set(periods):
        x, period = covariates[name], periods[name]
        if is_traced(x):
            continue
        signed = np.nanmax(np.append(x, 0)) <= period / 2
        require(
            x,
            lambda v, p=period, s=signed: ~((v > p) | (v < (-p / 2 if s else 0))),  # type: ignore[misc]
            f"{name} must be from 0 to {period:g}, with NaN and no code where it is missing",
        )
    return {name: x % periods[name] if name in periods else x for name, x in covariates.items()}
