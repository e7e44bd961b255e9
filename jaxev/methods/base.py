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
# A JAX key, or None. It is `Any` so that a random method's `run` may declare a plain `Array`.
OptionalKey = Any

OBSERVED_INFORMATION_ONLY = "the expected information is for plain families; use 'observed'"


class Method(Configured):
    """A way to estimate a model. Subclass it, and give `name` and `solve`.

    Its options are its attributes. It then gets bootstrap intervals, coverage checks and grids.
    A method that works on a whole batch at once gives `run` in place of `solve`.

    Attributes:
        name: What results and messages call it.
        is_posterior: Whether it is Bayesian, so that its levels are predictive ones.
        default_interval: The name of the interval to use, if not the first that applies.
        is_random: Whether it needs a random key.
        makes_draws: Whether its estimates have draws.
        maximises_likelihood: Whether its estimate is the maximum of the likelihood times any prior.
        works_on_logs: Whether it fits a family of logarithms, such as the lognormal, to the logs
            of the values. Its intervals are then computed there too.
        chunk_size: The number of samples that are computed together, in place of the usual one.
        covariance_work: About how many numbers one sample's `covariance` needs in memory.

    Example:
        >>> import jax.numpy as jnp
        >>> import jaxev
        >>> class GumbelMoments(jaxev.Method):
        ...     name = "gumbel-moments"
        ...
        ...     def solve(self, model, sample, key):
        ...         scale = jnp.nanstd(sample.values) * 6**0.5 / jnp.pi
        ...         return {"loc": sample.mean() - jnp.euler_gamma * scale, "scale": scale}
        >>> maxima = [3.1, 4.2, 3.6, 5.0, 3.3, 3.9]
        >>> round(float(jaxev.fit(maxima, "gumbel", method=GumbelMoments()).scale), 2)
        0.49
    """

    name: str = "method"
    is_posterior: bool = False
    default_interval: str | None = None
    is_random: bool = True
    makes_draws: bool = False
    maximises_likelihood: bool = False
    works_on_logs: bool = False
    chunk_size: int | None = None
    covariance_work: int = 1

    def cannot(self, model: Model, sample: Sample) -> str | None:
        """Say why the method does not suit a model. By default it refuses priors and bounds.

        Args:
            model: The model to be fitted.
            sample: The samples, or a blank one if no data have been read yet. So use only its
                form, such as `sample.grouped`, and not its values.

        Returns:
            The reason in a user's words, or None if the method suits the model.
        """
        if model._priors:
            return f"a prior needs a likelihood: use method 'mle', not {self.name!r}"
        if sample.grouped:
            return f"delta and bounds need a likelihood: use method 'mle', not {self.name!r}"
        return None

    def solve(self, model: Model, sample: Sample, key: Array) -> Params:
        """Estimate one sample's parameters. It must be a pure JAX function.

        Args:
            model: The model to be fitted.
            sample: One upper tail in rising order, padded with NaN.
            key: A JAX key, which is the same for every sample of a batch.

        Returns:
            The parameters as the model names them, with NaN where there is no estimate.
        """
        raise NotImplementedError

    def run(self, model: Model, sample: Sample, key: OptionalKey) -> Estimate:
        """Estimate every sample of a batch. By default it maps `solve` over them.

        Args:
            model: The model to be fitted.
            sample: The samples, whose arrays lead with the batch's axes.
            key: A JAX key, or None for a method that is not random.

        Returns:
            The batch's estimate. A sample that cannot be fitted has NaN and a status.
        """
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
        """Estimate one resample of one sample, for a bootstrap. It must be a pure JAX function.

        Args:
            estimate: That of the original sample, from which a search may start.
            resample: The values to fit, in rising order.
            key: A JAX key for this resample.

        Returns:
            The resample's estimate, with a vector of NaN if it has none.
        """
        vector, loglik, status = _solve_one(estimate.layout, resample, self, estimate.kernel, key)
        return replace(estimate, vector=vector, loglik=loglik, status=status, sample=resample)

    def covariance(self, estimate: Estimate, information: str) -> Matrix:
        """Return the covariance of one sample's vector. Override it to have delta intervals too.

        Args:
            estimate: That of one sample.
            information: "observed" or "expected".

        Returns:
            A (p, p) matrix: by default from the curvature at the maximum, or else from the draws.

        Raises:
            ValueError: If the estimate has neither, or has no information of that kind.
        """
        if estimate.curvature is not None:
            if information != "observed":
                raise ValueError(OBSERVED_INFORMATION_ONLY)
            return estimate.curvature.covariance
        if estimate.posterior is not None:
            return covariance_of_draws(estimate)
        raise ValueError(f"method {self.name!r} has no asymptotic covariance")

    @property
    def has_covariance(self) -> bool:
        """Whether the method has a `covariance` of its own."""
        return type(self).covariance is not Method.covariance

    def information(self, estimate: Estimate, kind: str) -> Matrix:
        """Return one sample's Fisher information, with shape (p, p).

        Args:
            estimate: That of one sample.
            kind: "observed" or "expected".

        Raises:
            ValueError: For any method but maximum likelihood.
        """
        raise ValueError(f"information belongs to method 'mle', not {self.name!r}")

    def point_method(self, estimate: Estimate) -> "Method":
        """Return the method that stands for an estimate's point, once its draws are left out."""
        return Mode()

    def threshold_method(self) -> "Method | None":
        """Return the method for a smooth threshold under this one, if it is not ML."""
        return None

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({options})"


class Mode(Method):
    """Stands for the point estimate of a posterior. It is not run by itself."""

    name = "map"

    def cannot(self, model: Model, sample: Sample) -> str | None:
        return "a MAP comes from a posterior; use that"


def screen_any_model(model: Model, sample: Sample, layout: Layout) -> Numeric:
    """Return the status of each sample before any fit: `ok` where a fit is worth trying."""
    xp = namespace(sample)
    # A model's `bind` may have left the values out of order.
    highest = xp.where(sample.present, sample.values, -np.inf).max(-1)
    lowest = xp.where(sample.present, sample.values, np.inf).min(-1)
    has_spread = xp.isfinite(highest - lowest) & (highest > lowest)
    # Maxima have NaN for their years, which must pass.
    usable = has_spread & ~(sample.years <= 0)
    status = xp.where(usable, int(Status.OK), int(Status.DEGENERATE))
    too_few = sample.n < model.least_size(layout.size)
    return xp.where(too_few, int(Status.TOO_FEW), status).astype(np.int32)


def _solve_one(
    layout: Layout, sample: Sample, method: Method, model: Model, key: Array
) -> tuple[Array, Array, Array]:
    """Call `method.solve`, check what it gives, and return the vector, log-likelihood and status."""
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
    vector = jax.lax.stop_gradient(vector)
    lower_params, upper_params = model.bounds(layout.split(vector))
    lower = layout.join(lower_params, vector[0])
    upper = layout.join(upper_params, vector[0])
    return (jnp.isinf(upper) & (vector <= lower)).any()
