"""What a method of estimation must do, for every interval, check and grid to work with it."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.estimates.estimate import Estimate
from jaxev.estimates.posterior import covariance_of_draws
from jaxev.extremes.prepare import trim
from jaxev.extremes.sample import Sample, status_where
from jaxev.models.base import Model, Params
from jaxev.models.layout import Layout, named_leaves
from jaxev.numerics.batching import batch_map
from jaxev.numerics.configured import Configured
from jaxev.numerics.precision import namespace
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric

Matrix = Float[Array, "p p"]


class Method(Configured):
    """A way to estimate a model. Subclass it, and give `name` and `solve`.

    Its options are its attributes. It then gets bootstrap intervals, coverage checks and grids.
    A method that works on a whole batch at once gives `run` in place of `solve`.

    Attributes:
        is_posterior: it is Bayesian, so its levels are predictive ones.
        default_interval: the name of the interval to use, if not the first that applies.
    """

    name: str = "method"
    is_posterior: bool = False
    default_interval: str | None = None
    # Whether it needs a key, and whether its estimates have draws.
    is_random: bool = True
    makes_draws: bool = False
    # Whether its estimate is the maximum of the likelihood, times any prior.
    maximises_likelihood: bool = False
    # Whether it fits a plain family of logarithms to the logs, where its intervals then lie too.
    works_on_logs: bool = False
    # The samples that are computed together, in place of the usual number.
    chunk_size: int | None = None
    # About how many numbers one sample's `covariance` takes.
    covariance_work: int = 1

    def cannot(self, model: Model, sample: Sample) -> str | None:
        """Return why it does not suit a model, in a user's words; or None if it does.

        It is also asked before any data are read, so it may use the sample's form, such as
        `sample.grouped`, but not its values. By default it refuses priors and bounded values.
        """
        if model._priors:
            return f"a prior needs a likelihood: use method 'mle', not {self.name!r}"
        if sample.grouped:
            return f"delta and bounds need a likelihood: use method 'mle', not {self.name!r}"
        return None

    def solve(self, model: Model, sample: Sample, key: Array) -> Params:
        """Return one sample's parameters, as the model names them; NaN where there are none.

        It must be a pure JAX function. The sample is an upper tail in rising order, padded with NaN.
        """
        raise NotImplementedError

    def run(self, model: Model, sample: Sample, key: Any) -> Estimate:
        """Estimate every sample of a batch. By default it maps `solve` over them."""
        sample = trim(sample)
        layout = model._layout(sample)
        screened = screen_any_model(model, sample, layout)
        usable = screened == int(Status.OK)
        vector, loglik, status = batch_map(
            _solve_one,
            (sample,),
            np.shape(screened),
            static=(layout,),
            shared=(self, model, key),
            where=usable,
            chunk_size=self.chunk_size,
        )
        status = namespace(status).where(usable, status, screened)
        return Estimate.of(model, sample, self, layout.split(vector), loglik, status)

    def refit(self, estimate: Estimate, resample: Sample, key: Array) -> Estimate:
        """Return the estimate of a resample of one sample, with a vector of NaN if it has none."""
        vector, loglik, status = _solve_one(estimate.layout, resample, self, estimate.kernel, key)
        return replace(estimate, vector=vector, loglik=loglik, status=status, sample=resample)

    def covariance(self, estimate: Estimate, information: str) -> Matrix:
        """Return the covariance of one sample's vector. Give it to have delta intervals too."""
        if estimate.curvature is not None:
            if information != "observed":
                raise ValueError("the expected information is for plain families; use 'observed'")
            return estimate.curvature.covariance
        if estimate.posterior is not None:
            return covariance_of_draws(estimate)
        raise ValueError(f"method {self.name!r} has no asymptotic covariance")

    @property
    def has_covariance(self) -> bool:
        return type(self).covariance is not Method.covariance

    def information(self, estimate: Estimate, kind: str) -> Matrix:
        """Return one sample's Fisher information."""
        raise ValueError(f"information belongs to method 'mle', not {self.name!r}")

    def point_method(self, estimate: Estimate) -> "Method":
        """Return the method that stands for an estimate's point, once its draws are left out."""
        return Mode()

    def threshold_method(self) -> "Method | None":
        """Return the method for a smooth threshold under this one, if it is not ML."""
        return None

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={x!r}" for name, x in vars(self).items())
        return f"{type(self).__name__}({options})"


class Mode(Method):
    """Stands for the point estimate of a posterior. It is not run by itself."""

    name = "map"

    def cannot(self, model: Model, sample: Sample) -> str | None:
        return "a MAP comes from a posterior; use that"


def screen_any_model(model: Model, sample: Sample, layout: Layout) -> Numeric:
    """Return the status of each sample before any fit: `ok` where a fit is worth trying."""
    xp = namespace(sample)
    highest = xp.where(sample.present, sample.values, -np.inf).max(-1)
    lowest = xp.where(sample.present, sample.values, np.inf).min(-1)
    usable = xp.isfinite(highest - lowest) & (highest > lowest) & ~(sample.years <= 0)
    status = xp.where(usable, int(Status.OK), int(Status.DEGENERATE))
    too_few = sample.n < model.least_size(layout.size)
    return xp.where(too_few, int(Status.TOO_FEW), status).astype(np.int32)


def _solve_one(
    layout: Layout, sample: Sample, method: Method, model: Model, key: Array
) -> tuple[Array, Array, Array]:
    params = method.solve(model, sample, key)
    if isinstance(params, tuple | list) and layout.structure is None:
        raise ValueError(
            f"method {method.name!r} must give a dictionary of {', '.join(layout.names)}"
        )
    if set(named_leaves(params)) != set(layout.names):
        raise ValueError(
            f"method {method.name!r} gives {', '.join(named_leaves(params))}, "
            f"but the parameters of {model.name} are {', '.join(layout.names)}"
        )
    vector = layout.join(params, sample.n)
    valid = jnp.isfinite(vector).all() & ~has_impossible_scale(model, layout, vector)
    vector = jnp.where(valid, vector, jnp.nan)
    loglik = jnp.where(valid, model.log_likelihood(layout.split(vector), sample), jnp.nan)
    return vector, loglik, status_where(valid, Status.OK, Status.DEGENERATE)


def has_impossible_scale(model: Model, layout: Layout, vector: Float[Array, " p"]) -> Array:
    """Whether a parameter that has only a lower bound, as a scale has, is at or under it."""
    held = jax.lax.stop_gradient(vector)
    lower, upper = (layout.join(end, held[0]) for end in model.bounds(layout.split(held)))
    return (jnp.isinf(upper) & (held <= lower)).any()
