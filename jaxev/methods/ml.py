"""Maximum likelihood."""

from dataclasses import dataclass, replace
from functools import partial

import jax.numpy as jnp
from jaxtyping import Array

from jaxev.estimates.estimate import Estimate
from jaxev.extremes.prepare import trim
from jaxev.extremes.sample import Sample, has_estimate
from jaxev.kernels import information as family_information
from jaxev.kernels.batches import maximise_batch, maximise_resample
from jaxev.methods.agreement import check_rate
from jaxev.methods.base import (
    OBSERVED_INFORMATION_ONLY,
    Matrix,
    Method,
    OptionalKey,
    screen_any_model,
)
from jaxev.methods.family import family_of, refit_by_kernel, run_kernels
from jaxev.methods.objective import Objective, status_at
from jaxev.methods.search import search_batch
from jaxev.models.base import Model, plain_family
from jaxev.models.boxcox import BoxCox
from jaxev.numerics.derivatives import without_derivative
from jaxev.numerics.precision import namespace
from jaxev.numerics.status import Status

ONLY_SAMPLED = (
    "boxcox-pp is fitted by sampling: use jaxev.posterior, or a method such as independence"
)
_REFIT_ITERATIONS = 60


@dataclass(frozen=True, repr=False)
class ML(Method):
    """Maximum likelihood, times the model's prior and any roughness penalty: the method "mle".

    Any model is fitted by bounded Newton steps, with each smooth term's roughness at its likeliest.
    A stationary family with one shape and no prior has far faster kernels, which reach the same
    maximum. Estimates are differentiable in the data, by the implicit function theorem.

    Example:
        >>> import jaxev
        >>> fit = jaxev.goda_sample().fit(method=jaxev.ML())
        >>> round(float(fit.xi), 3)
        -0.463
    """

    name = "mle"
    is_random = False
    maximises_likelihood = True
    works_on_logs = True

    def cannot(self, model: Model, sample: Sample) -> str | None:
        """Refuse only the Box-Cox model, which must be sampled. See `Method.cannot`."""
        if isinstance(model, BoxCox):
            return ONLY_SAMPLED
        return None

    def run(self, model: Model, sample: Sample, key: OptionalKey = None) -> Estimate:
        """Fit a batch by its family's kernels, or else by the general search. See `Method.run`."""
        if plain_family(model) is None:
            return self.run_any_model(model, sample)
        solver = partial(maximise_batch, chunk_size=self.chunk_size)
        return run_kernels(self, solver, model, sample)

    def run_any_model(self, model: Model, sample: Sample) -> Estimate:
        """Fit a batch by the general search, even where its family has kernels of its own.

        Args:
            model: The model to be fitted.
            sample: The samples, whose arrays lead with the batch's axes.

        Returns:
            The batch's estimate, with the curvature at each maximum.

        Raises:
            ValueError: If a user's model of maxima gives -log F as its `exceedance_rate`.
        """
        sample = trim(sample)
        layout = model._layout(sample)
        screened = screen_any_model(model, sample, layout)
        usable = screened == int(Status.OK)
        vector, loglik, curvature, _ = search_batch(layout, sample, model, usable, self.chunk_size)
        status = namespace(vector).where(usable, curvature.status, screened)
        curvature = curvature._replace(status=status)
        params = layout.split(vector)
        estimate = Estimate.of(model, sample, self, params, loglik, status, curvature=curvature)
        check_rate(estimate)
        return estimate

    def refit(self, estimate: Estimate, resample: Sample, key: Array) -> Estimate:
        """Fit one resample, with any roughness held at the estimate's. See `Method.refit`."""
        if estimate.curvature is None:
            return refit_by_kernel(maximise_resample, estimate, resample)
        estimate, resample = without_derivative("The bootstrap of this model", (estimate, resample))
        objective = Objective.of(estimate.with_sample(resample))
        maximum = objective.maximise(estimate.vector, _REFIT_ITERATIONS)
        status = status_at(maximum, objective.bounds)
        return replace(
            estimate,
            vector=jnp.where(has_estimate(status), maximum.point, jnp.nan),
            status=status,
            sample=resample,
            curvature=estimate.curvature._replace(covariance=maximum.covariance, status=status),
        )

    def covariance(self, estimate: Estimate, information: str) -> Matrix:
        """Return the inverse of one sample's Fisher information. See `Method.covariance`."""
        if estimate.curvature is not None:
            return super().covariance(estimate, information)
        family = family_of(estimate)
        return family_information.covariance(family, information, estimate.theta, estimate.sample)

    def information(self, estimate: Estimate, kind: str) -> Matrix:
        """Return one sample's Fisher information, with shape (p, p).

        Args:
            estimate: That of one sample.
            kind: "observed", or for a stationary family with one shape and no prior, "expected".

        Raises:
            ValueError: If the model has no information of that kind.
        """
        if estimate.curvature is None:
            family = family_of(estimate)
            return family_information.information(family, kind, estimate.theta, estimate.sample)
        if kind != "observed":
            raise ValueError(OBSERVED_INFORMATION_ONLY)
        return -Objective.of(estimate).expand(estimate.vector).hessian
