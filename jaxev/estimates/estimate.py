"""`Estimate`: the result of every method, for every model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxev._compat.members import ReleasedMembers, needing_no_arguments
from jaxev.estimates import display
from jaxev.estimates.core import Curvature, Setup, for_each_sample, hold
from jaxev.estimates.draws import Draws
from jaxev.estimates.levels import LevelQuestions
from jaxev.estimates.posterior import PosteriorQuestions
from jaxev.estimates.quantities import ExceedanceRate
from jaxev.estimates.summaries import predictive_rates
from jaxev.estimates.varying import VaryingQuestions
from jaxev.extremes.sample import Sample, in_logs
from jaxev.kernels.information import INFORMATION_KINDS
from jaxev.models.base import At, Model, Params, plain_family
from jaxev.models.layout import Layout
from jaxev.models.stationary import Stationary
from jaxev.numerics.checks import require_choice
from jaxev.numerics.labelled import labelled
from jaxev.numerics.precision import as_numbers, namespace, working_precision
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric

if TYPE_CHECKING:
    import xarray as xr

    from jaxev.methods.base import Method

# The random draws that a Dataset holds of a posterior that has no chains.
_DATASET_DRAWS = 1000


@needing_no_arguments
@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Estimate(ReleasedMembers, LevelQuestions, PosteriorQuestions, VaryingQuestions):
    """A model as fitted by a method to a batch of samples: an immutable pytree.

    `jaxev.fit` and `jaxev.posterior` give one. Each result has the shape of the batch, written
    (...), followed by that of its argument, and is NaN where a sample has no estimate. `estimate[i]`
    picks samples out of a batch, and a parameter is also an attribute, as in `estimate.xi`.

    For minima, `params`, `threshold` and all levels are in the data's own sign, while `vector`,
    `sample` and `distribution` describe the negated values.

    Attributes:
        vector: The parameters along a last axis, in the order of `layout`. For a posterior they
            are its mode; for a Box-Cox one its medians, and with sampled roughness its mean.
        loglik: The log-likelihood there.
        status: Each sample's `Status` code.
        sample: What was observed.
        curvature: The curvature at the maximum of the general search; None after any other.
        posterior: The method's draws, or None.

    Example:
        >>> import jaxev
        >>> fit = jaxev.fit([4.2, 4.6, 5.0, 5.4, 5.8], "exponential", threshold=4, years=5)
        >>> round(float(fit.scale), 2)
        1.0
        >>> fit.return_level([10, 100]).round(2).tolist()
        [6.3, 8.61]
    """

    @classmethod
    def of(
        cls,
        model: Model,
        sample: Sample,
        method: "Method",
        params: Params,
        loglik: Numeric,
        status: Numeric,
        *,
        curvature: Curvature | None = None,
        posterior: Draws | None = None,
    ) -> "Estimate":
        """Build the result of a `Method.run`, from arrays that lead with the batch's axes.

        Args:
            model: The model that was fitted.
            sample: The batch of samples.
            method: The method that fitted it.
            params: The point estimates, in the model's own pytree.
            loglik: The log-likelihood there, with the batch's shape.
            status: Each sample's `Status` code.
            curvature: The curvature at the maximum, if the method has it.
            posterior: The method's draws, if it has any.
        """
        layout = Layout.of_params(params, np.ndim(status))
        vector = layout.join(params, namespace(loglik).asarray(loglik))
        setup = hold(Setup(model, model, method), np.shape(status))
        return cls(vector, loglik, status, sample, curvature, posterior, setup, layout)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "layout" not in vars(self):
            raise AttributeError(name)
        if isinstance(getattr(type(self), name, None), property):
            # The property raised an AttributeError. Calling it again lets that error through.
            return object.__getattribute__(self, name)
        if name in ("loc", "scale", "xi", "slope", *self.parameter_names) and name in self.params:
            return self.params[name]
        if hasattr(self.posterior, name):
            return getattr(self.posterior, name)
        raise AttributeError(f"a {self.model} estimate by {self.method} has no {name!r}")

    @property
    def point(self) -> "Estimate":
        """The point estimate without any draws. For a posterior it is the mode."""
        if self.posterior is None:
            return self
        status = _status_of_mode(self) if self.curvature is None else self.curvature.status
        without_draws = replace(self, posterior=None, status=status)
        return without_draws.with_setup(estimator=self.estimator.point_method(self))

    @property
    def map(self) -> "Estimate":
        """The point of highest posterior density: `post.map.xi`, `post.map.return_level(100)`."""
        return self._draws().mode(self)

    def design_levels(self, periods: Numeric, at: At = None) -> Numeric:
        """Return the levels to report: `predictive_return_level` for a posterior, else `return_level`.

        Args:
            periods: Return periods, in years.
            at: Values at which to fix covariates, as for `return_level`.

        Returns:
            Levels in the data's units, with shape (..., *periods.shape).

        Example:
            >>> import jaxev
            >>> fit = jaxev.fit([4.2, 4.6, 5.0, 5.4, 5.8], "exponential", threshold=4, years=5)
            >>> round(float(fit.design_levels(100)), 2)
            8.61
        """
        if self.is_posterior:
            return self.predictive_return_level(periods, at)
        return self.return_level(periods, at)

    def further_levels(self, periods: Numeric) -> dict[str, Numeric]:
        """Return other columns of the table of levels, such as a posterior's median.

        Args:
            periods: Return periods, in years.

        Returns:
            Arrays of shape (..., *periods.shape) by name. Only a stationary posterior has any.
        """
        if not self.is_posterior or self.varies:
            return {}
        return {"median": self.median(periods)} | self._draws().further_levels(self, periods)

    @for_each_sample
    def return_period(self, levels: Numeric, **options: Any) -> Numeric:
        """Return the periods whose `design_levels` are these. `jaxev.return_period` adds limits.

        Args:
            levels: In the data's own units and sign.
            **options: `at`, as for `return_level`.

        Returns:
            Years, with shape (..., *levels.shape); NaN for a level short of the threshold.

        Raises:
            TypeError: If there is any other option.

        Example:
            >>> import jaxev
            >>> fit = jaxev.fit([4.2, 4.6, 5.0, 5.4, 5.8], "exponential", threshold=4, years=5)
            >>> round(float(fit.return_period(8.605)))
            100
        """
        unknown = set(options) - {"at"}
        if unknown:
            raise TypeError(
                f"return_period takes no `{unknown.pop()}=`; for limits, use jaxev.return_period"
            )
        levels = as_numbers(levels, "levels")
        quantity = ExceedanceRate(levels, options.get("at"))
        if self.is_posterior:
            rates = self._summarise(predictive_rates, quantity.bind(self))
        else:
            rates = self.evaluate(quantity)
        with working_precision(rates) as precision:
            return precision.deliver(1 / precision.cast(rates))

    @for_each_sample
    def information(self, kind: str = "observed") -> Numeric:
        """Return the Fisher information of an ML fit.

        Args:
            kind: "observed"; or for a family with one shape and no prior "expected", which exists
                only for xi > -1/2.

        Returns:
            Matrices of shape (..., p, p), over `parameter_names`.

        Raises:
            ValueError: If the kind is unknown, or the method does not have it.

        Example:
            >>> import jaxev
            >>> fit = jaxev.fit([4.2, 4.6, 5.0, 5.4, 5.8], "exponential", threshold=4, years=5)
            >>> fit.information().round(2).tolist()
            [[5.0]]
        """
        require_choice("information", kind, INFORMATION_KINDS)
        return self._matrix(_information, kind)

    @for_each_sample
    def covariance(self, information: str = "observed") -> Numeric:
        """Return the covariance of the parameters.

        For ML it is the inverse information, for PWM its own asymptotic one, and for a family's
        posterior that of the draws. For a model with covariates it is that of `vector`, in which a
        regression's covariates are centred and scaled; `jaxev.interval` gives a slope's own limits.

        Args:
            information: For ML, "observed" or "expected", as for the method `information`.

        Returns:
            Matrices of shape (..., p, p), over `parameter_names`.

        Example:
            >>> import jaxev
            >>> fit = jaxev.fit([4.2, 4.6, 5.0, 5.4, 5.8], "exponential", threshold=4, years=5)
            >>> fit.covariance().round(2).tolist()
            [[0.2]]
        """
        require_choice("information", information, INFORMATION_KINDS)
        return self._matrix(_covariance, information)

    def _matrix(self, function: Callable[[str, "Estimate"], Numeric], kind: str) -> Numeric:
        """Return each sample's matrix over the parameters, in the data's own sign."""
        estimate = self.of_logs()
        # On a boundary a family's own formulas do not hold. A general search pins the parameter.
        regular = None
        if self.curvature is None and self.posterior is None:
            regular = self.ok
        elements = max(self.estimator.covariance_work, self.work)
        matrix = estimate.map_samples(function, static=(kind,), where=regular, elements=elements)
        if not self.minima or self.family is None or self.varies:
            return matrix
        signs = np.array([-1 if name == "loc" else 1 for name in self.parameter_names], np.int8)
        with working_precision(matrix) as precision:
            signs = precision.cast(np.broadcast_to(np.outer(signs, signs), matrix.shape))
            return precision.deliver(precision.cast(matrix) * signs)

    def of_logs(self) -> "Estimate":
        """For a plain family of logarithms, return the same fit as one to the logs; else itself."""
        family = plain_family(self.kernel)
        if family is None or family.of_logs is None or not self.estimator.works_on_logs:
            return self
        with working_precision(self) as precision:
            estimate = precision.adopt(self)
            logs, log_jacobian = in_logs(family, estimate.sample)
            estimate = replace(estimate, sample=logs, loglik=estimate.loglik + log_jacobian)
            estimate = precision.deliver(estimate)
        model = Stationary(family.of_logs)
        return estimate.with_setup(definition=model, kernel=model)

    @property
    def components(self) -> "Estimate":
        """Of a mixture over thresholds: each one's own posterior, along one more batch axis."""
        return (self.posterior or Draws()).components(self)

    def only(self, index: int) -> "Estimate":
        """Of a mixture over thresholds, return the posterior at one of them.

        Args:
            index: The threshold's position, counted from 0 at the lowest.

        Raises:
            ValueError: If this is not a result of `jaxev.aggregate_thresholds`.
        """
        return self._draws().only(self, index)

    def ratio_to_three_parameters(self, periods: Numeric) -> Numeric:
        """Of a Box-Cox posterior, return the median level over the ML level on the data's scale.

        Args:
            periods: Return periods, in years.

        Returns:
            Ratios with shape (..., *periods.shape).
        """
        return self._draws().further_levels(self, periods)["ratio"]

    def figures(self) -> dict[str, Numeric]:
        """Return figures of numerical quality, such as R-hat, each with the batch's shape."""
        return {} if self.posterior is None else self.posterior.figures()

    def describe(self) -> str:
        """Say how one sample's estimate was computed, and how well."""
        if self.posterior is None:
            return f"{float(self.degrees):.3g} degrees of freedom, AIC {float(self.aic):.2f}"
        return self.posterior.describe() or self.method

    def named_arrays(self) -> dict[str, tuple[tuple[str, ...], Numeric]]:
        """Return what `to_xarray` holds: each array, with the names of its axes beyond the batch's."""
        scalars = self.params | {"loglik": self.loglik, "n": self.n, "status": self.status}
        if self.uses_threshold:
            scalars |= {"threshold": self.threshold, "years": self.years}
        scalars |= self.figures()
        arrays: dict[str, tuple[tuple[str, ...], Numeric]] = {}
        for name, scalar in scalars.items():
            arrays[name] = ((), scalar)
        if self.posterior is not None:
            for name, draws in self._chains_or_draws(_DATASET_DRAWS).items():
                arrays[f"{name} draws"] = (("chain", "draw"), draws)
        return arrays

    def to_xarray(self) -> "xr.Dataset":
        """Return the parameters, statuses and any draws, as a Dataset.

        Example:
            >>> import jaxev
            >>> fit = jaxev.fit([4.2, 4.6, 5.0, 5.4, 5.8], "exponential", threshold=4, years=5)
            >>> int(fit.to_xarray()["n"])
            5
        """
        attrs = {"model": self.model, "method": self.method}
        return labelled(self.named_arrays(), np.ndim(self.status), attrs)

    def require_one(self) -> None:
        """Check that this is one sample's estimate, with something to show.

        Raises:
            ValueError: If it is of a batch, or the fit failed.
        """
        if np.ndim(self.status):
            raise ValueError(f"this shows one sample, not a batch of shape {np.shape(self.status)}")
        if np.isnan(self.loglik):
            raise ValueError(f"there is nothing to show: {Status(int(self.status)).message}")

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str | None:
        return display.as_html(self)


@for_each_sample
def _status_of_mode(estimate: Estimate) -> Numeric:
    """Return `ok` wherever a posterior has a mode, however poor its draws are."""
    with working_precision(estimate.vector) as precision:
        point = precision.adopt(replace(estimate, posterior=None))
        status = namespace(point).where(point.has_result, int(Status.OK), point.status)
        return precision.deliver(status.astype(np.int32))


def _information(kind: str, estimate: Estimate) -> Numeric:
    return estimate.estimator.information(estimate, kind)


def _covariance(kind: str, estimate: Estimate) -> Numeric:
    return estimate.estimator.covariance(estimate, kind)
