"""Which parameters of a regression can vary, and the terms that they get by default."""

from collections.abc import Mapping

from jaxev.distributions import GPD, Exponential, Family
from jaxev.models.covariates import default_basis
from jaxev.models.terms import PERIODS, Basis, Constant


def parameters_with_terms(family: Family) -> list[str]:
    """Return the names under which a regression of this family takes a basis."""
    names = list(family.parameter_names())
    if family in (GPD, Exponential):
        names.append("loc")
    if family.uses_threshold:
        names += ["rate", "threshold"]
    return names


def default_terms(
    family: Family, covariates: list[str], has_background: bool, has_prior: bool
) -> dict[str, Basis]:
    """Return the terms of a regression for which the user gave none.

    Args:
        family: The family of one extreme.
        covariates: The names of the covariates.
        has_background: Whether those that are not periodic are known over the whole record.
        has_prior: Whether xi has a prior, and so must be constant.
    """
    if not family.uses_threshold:
        return {"loc": default_basis(covariates)}
    parameters = parameters_with_terms(family)
    periodic = _periodic(covariates)
    trend_covariates = []
    if has_background:
        trend_covariates = [name for name in covariates if name not in PERIODS]
    trend_parameter = "loc" if "loc" in parameters else "rate"

    terms = {"scale": default_basis(covariates), trend_parameter: default_basis(trend_covariates)}
    if "xi" in parameters and not has_prior:
        terms["xi"] = default_basis(periodic, interaction=False)
    terms["rate"] = default_basis(periodic) + terms.get("rate", Constant())
    return terms


def with_rate_terms(
    terms: Mapping[str, Basis], covariates: list[str], has_background: bool
) -> dict[str, Basis]:
    """Return a user's terms for peaks, with the default for the rate if it has none."""
    terms = dict(terms)
    terms.setdefault("rate", default_basis(_periodic(covariates)))
    if has_background:
        return terms
    for name in ("loc", "rate"):
        periods = terms.get(name, Constant()).periods()
        if None in periods.values():
            raise ValueError(
                f"{name} can vary with a covariate only if its values over the whole record "
                "are known"
            )
    return terms


def with_threshold_terms(
    terms: Mapping[str, Basis], covariates: list[str], has_background: bool, quantile: float | None
) -> dict[str, Basis]:
    """Return the terms with some for the threshold if it follows a quantile, and else with none."""
    terms = dict(terms)
    if quantile is None:
        threshold = terms.pop("threshold", Constant())
        if threshold.terms():
            raise ValueError("terms for the threshold need a local quantile for it to follow")
        return terms
    if has_background:
        # The drift has already removed any trend.
        covariates = _periodic(covariates)
    terms.setdefault("threshold", default_basis(covariates))
    return terms


def _periodic(covariates: list[str]) -> list[str]:
    return [name for name in covariates if name in PERIODS]
