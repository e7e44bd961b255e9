"""Saved results of earlier formats. The nine classes of estimate in format 1 become an `Estimate`.

A migration is the function that takes the decoded fields of a stored class.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from types import SimpleNamespace as Fields
from typing import Any

import numpy as np

from jaxev._compat.covariate_fit import CovariateFit, Curves, Threshold
from jaxev._compat.stored_bases import (
    Rebuild,
    StoredGaussianProcess,
    StoredSpline,
    as_saved,
    reopened,
    unchecked,
)
from jaxev._compat.stored_smooth import from_covariate_fit, with_bases
from jaxev._compat.text_warnings import as_notes
from jaxev._compat.views import Fit
from jaxev.estimates.core import Curvature, Setup, hold
from jaxev.estimates.draws import Chains, Draws
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample
from jaxev.methods.base import Method
from jaxev.methods.family_posterior import with_mode
from jaxev.methods.mcmc.boxcox import BoxCoxChains
from jaxev.methods.mcmc.family import FamilyChains
from jaxev.methods.mcmc.method import MCMC
from jaxev.methods.mixture import Aggregation, Mixture
from jaxev.methods.ml import ML
from jaxev.methods.quadrature import Lattice, Quadrature
from jaxev.models.boxcox import BoxCox, MeasurementScale, ShapeProfile
from jaxev.models.regression import Regression
from jaxev.models.stationary import Stationary
from jaxev.models.terms import GaussianProcess, Spline
from jaxev.numerics.precision import host_precision, working_precision
from jaxev.numerics.types import Numeric
from jaxev.pipeline.decoding import rebuild as rebuild_instance

# The levels of a regression's view ranged over this many equally likely values of its covariates.
_STAND_INS = 45


def _sampler(name: str, draws: Numeric) -> MCMC:
    chains, count = draws.shape[-3:-1]
    return MCMC(name, draws=count, chains=chains)


def _family_posterior(stored: Fields, method: Method, draws: Draws) -> Estimate:
    density = stored.density
    model = Stationary(density.family, density.prior, density.sign, density.shapes)
    with host_precision(density.sample.values.dtype.type), working_precision() as precision:
        model, sample, draws = precision.adopt((model, density.sample, draws))
        estimate = precision.deliver(with_mode(method, model, sample, draws, stored.status))
    return replace(estimate, minima=density.sign < 0)


def _grid(stored: Fields) -> Estimate:
    own = stored.box, stored.log_weight, stored.log_evidence, stored.edge_mass, stored.grid_error
    return _family_posterior(stored, Quadrature(stored.log_weight.shape[-1]), Lattice(*own))


def _aggregate(stored: Fields) -> Estimate:
    each = stored.components
    mixture = Mixture(each.posterior, each.sample, each.status)
    return _family_posterior(stored, Aggregation(each.estimator.points), mixture)


def _family_chains(stored: Fields) -> Estimate:
    vectors = stored.theta[..., list(stored.density.family.free_indices())]
    chains = FamilyChains(vectors, stored.diagnostics, stored.log_values, stored.diverging)
    return _family_posterior(stored, _sampler(stored.sampler, vectors), chains)


def _p_value_of_fit(estimate: Any) -> Numeric:
    return estimate.kernel.p_value_of_fit(estimate.model_params, estimate.sample)


def _boxcox(stored: Fields) -> Estimate:
    model = BoxCox(stored.lam_range)
    scale = MeasurementScale(stored.theta[..., 0, 0, 4], stored.profile)
    sample = stored.density.sample._replace(context=scale)
    vectors = stored.theta[..., :4]
    medians = model._layout(sample).split(np.median(vectors, axis=(-3, -2)))
    loglik = stored.loglik_per_peak * sample.n
    method = _sampler(stored.sampler, vectors)
    estimate = Estimate.of(model, sample, method, medians, loglik, stored.status)
    of_fit = stored.loglik_per_peak, estimate.map_samples(_p_value_of_fit)
    chains = BoxCoxChains(vectors, stored.diagnostics, stored.log_values, stored.diverging, *of_fit)
    return replace(estimate, posterior=chains)


def _regression(stored: Fields) -> Regression:
    model = Regression(stored.family, quantile=stored.quantile, **dict(stored.terms))
    return model.with_spans(dict(stored.spans))._replace(_prior=dict(getattr(stored, "prior", ())))


def _with_saved_bases(model: Regression, sample: Sample) -> Regression:
    """Return the model with the bases that give the stored columns at each extreme."""
    stored: Any = sample.covariates

    def rebuilt(rebuild: Rebuild) -> Regression:
        return model._replace(terms=tuple((name, rebuild(basis)) for name, basis in model.terms))

    def misfit(rebuild: Rebuild) -> float:
        points = rebuilt(rebuild).points(stored.values, sample.values.shape)
        gaps = [points.predictors[name] - x for name, x in stored.predictors.items()]
        gaps.append(points.threshold - stored.threshold)
        largest = np.abs(np.concatenate(gaps, axis=-2)).max(-2)
        return float(largest[sample.present].max(initial=0))

    return rebuilt(as_saved([basis for _, basis in model.terms], misfit, sample.values.dtype))


def _model_fit(stored: Fields) -> Estimate:
    kernel, definition, top = stored.kernel, stored.definition, stored.optimum
    if isinstance(definition, Regression):
        definition = _with_saved_bases(definition, stored.sample)
        kernel = definition._process()._replace(**vars(kernel))
    chains = stored.posterior
    method = ML() if chains is None else _sampler(stored.method, chains.theta)
    curvature = Curvature(top.covariance, top.precisions, top.degrees, top.status)
    setup = hold(Setup(definition, kernel, method), np.shape(stored.status))
    own = top.theta, top.loglik, stored.status, stored.sample, curvature, chains
    return Estimate(*own, setup, stored.layout, stored.minima)


def _regression_fit(stored: Fields) -> CovariateFit:
    view = CovariateFit(stored.estimate, stored.missing)
    sample = stored.estimate.sample
    shares = sample.context.marginal
    picks = np.searchsorted(np.cumsum(shares), (np.arange(_STAND_INS) + 0.5) / _STAND_INS)
    site = sample.context._replace(marginal=np.bincount(picks, minlength=len(shares)) / _STAND_INS)
    vars(view)["_for_levels"] = stored.estimate.with_sample(sample._replace(context=site))
    return view


def _as_it_is(stored: Fields) -> Fields:
    return stored


def _with_notes(name: str, stored: Fields) -> Any:
    """Return a workflow's result, whose stored `warnings` were plain text."""
    fields = vars(stored)
    notes = as_notes(fields.pop("warnings", ()))
    return rebuild_instance(name, {"notes": notes} | fields)


Migrations = dict[str, Callable[[Fields], Any]]

_FROM_1: Migrations = {
    "Fit": lambda stored: Fit(**vars(stored)),
    "GridPosterior": _grid,
    "AggregatePosterior": _aggregate,
    "ChainPosterior": _family_chains,
    "BoxCoxPosterior": _boxcox,
    "ModelFit": _model_fit,
    "RegressionFit": _regression_fit,
    "CovariateFit": from_covariate_fit,
    "Regression": _regression,
    "Draws": lambda stored: Chains(stored.theta, stored.diagnostics),
    "Profile": lambda stored: ShapeProfile(**vars(stored)),
    "Threshold": lambda stored: Threshold(**vars(stored)),
    "Curves": lambda stored: Curves(**vars(stored)),
    **dict.fromkeys(("Density", "Optimum", "Process"), _as_it_is),
}
_FROM_1_1: Migrations = {
    "Spline": lambda stored: unchecked(Spline(**vars(stored))),
    "GaussianProcess": lambda stored: unchecked(GaussianProcess(**vars(stored))),
}
_SAVED_AGAIN: Migrations = {
    kind.__name__: partial(reopened, kind) for kind in (StoredSpline, StoredGaussianProcess)
}
_HELD_WARNINGS = (
    *("Analysis", "Attribution", "FamilyComparison", "IDF", "Joint", "Largest", "Pooled"),
    *("Regional", "ResponseAnalysis", "Study", "Waves"),
)
_BEFORE_2: Migrations = {name: partial(_with_notes, name) for name in _HELD_WARNINGS}


def migrations_for(version: float, saved_class: str) -> Migrations:
    """Return the migrations, by class name, for a file of this version that holds this class."""
    if version >= 2:
        return _SAVED_AGAIN
    if version == 1.2:
        return _BEFORE_2 | _SAVED_AGAIN
    if version == 1.1:
        return _BEFORE_2 | _FROM_1_1
    if saved_class not in ("Threshold", "Curves"):
        return _BEFORE_2 | _FROM_1
    # Saved apart from their fit, curves have no number against which to check their bases.
    decode = _FROM_1[saved_class]
    return _FROM_1 | {saved_class: lambda stored: with_bases(decode(stored), unchecked)}
