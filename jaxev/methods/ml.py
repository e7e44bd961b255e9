"""Maximum likelihood."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxev.estimates.estimate import Estimate
from jaxev.extremes.prepare import trim
from jaxev.extremes.sample import Sample, has_estimate
from jaxev.kernels import information as family_information
from jaxev.kernels.batches import maximise_batch, maximise_resample
from jaxev.methods.agreement import check_rate
from jaxev.methods.base import Matrix, Method, screen_any_model
from jaxev.methods.family import refit_by_kernel, run_kernels
from jaxev.methods.objective import Objective, status_at
from jaxev.methods.search import maximum_likelihood
from jaxev.models.base import Model, plain_family
from jaxev.models.boxcox import BoxCox
from jaxev.numerics.batching import batch_map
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
    """

    name = "mle"
    is_random = False
    maximises_likelihood = True
    works_on_logs = True

    def cannot(self, model: Model, sample: Sample) -> str | None:
        return ONLY_SAMPLED if isinstance(model, BoxCox) else None

    def run(self, model: Model, sample: Sample, key: Any = None) -> Estimate:
        if plain_family(model) is None:
            return self.run_any_model(model, sample)
        return run_kernels(self, partial(maximise_batch, chunk_size=self.chunk_size), model, sample)

    def run_any_model(self, model: Model, sample: Sample) -> Estimate:
        """Fit a batch by the general search, even where its family has kernels of its own."""
        sample = trim(sample)
        layout = model._layout(sample)
        screened = screen_any_model(model, sample, layout)
        usable = screened == int(Status.OK)
        vector, loglik, curvature = batch_map(
            maximum_likelihood,
            (sample,),
            np.shape(screened),
            static=(layout,),
            shared=(model,),
            where=usable,
            elements=sample.values.shape[-1] * layout.size,
            chunk_size=self.chunk_size,
        )
        status = namespace(vector).where(usable, curvature.status, screened)
        curvature = curvature._replace(status=status)
        params = layout.split(vector)
        estimate = Estimate.of(model, sample, self, params, loglik, status, curvature=curvature)
        check_rate(estimate)
        return estimate

    def refit(self, estimate: Estimate, resample: Sample, key: Array) -> Estimate:
        """Any roughness stays as it is."""
        if estimate.curvature is None:
            return refit_by_kernel(maximise_resample, estimate, resample)
        estimate, resample = without_derivative("The bootstrap of this model", (estimate, resample))
        objective = Objective.of(estimate.with_sample(resample))
        top = objective.maximise(estimate.vector, _REFIT_ITERATIONS)
        status = status_at(top, objective.bounds)
        return replace(
            estimate,
            vector=jnp.where(has_estimate(status), top.point, jnp.nan),
            status=status,
            sample=resample,
            curvature=estimate.curvature._replace(covariance=top.covariance, status=status),
        )

    def covariance(self, estimate: Estimate, information: str) -> Matrix:
        if estimate.curvature is not None:
            return super().covariance(estimate, information)
        family: Any = estimate.family
        return family_information.covariance(family, information, estimate.theta, estimate.sample)

    def information(self, estimate: Estimate, kind: str) -> Matrix:
        if estimate.curvature is None:
            family: Any = estimate.family
            return family_information.information(family, kind, estimate.theta, estimate.sample)
        if kind != "observed":
            raise ValueError("the expected information is for plain families; use 'observed'")
        return -Objective.of(estimate).expand(estimate.vector).hessian
