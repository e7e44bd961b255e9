"""`Estimate`: the result of every method, for every model."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxev._compat.members import ReleasedMembers, needing_no_arguments
from jaxev.estimates import display
from jaxev.estimates.core import Curvature, Setup, for_each_sample, hold
from jaxev.estimates.draws import Draws
from jaxev.estimates.levels import LevelQuestions
from jaxev.estimates.posterior import PosteriorQuestions, predictive_rates
from jaxev.estimates.quantities import ExceedanceRate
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
    from jaxev.methods.base import Method


@needing_no_arguments
@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Estimate(ReleasedMembers, LevelQuestions, PosteriorQuestions, VaryingQuestions):
    """What a method finds of a model, for a batch of samples: an immutable pytree.

    `jaxev.fit` and `jaxev.posterior` give one. Each answer has the shape of the batch, followed by
    that of its argument, and is NaN where a sample has no estimate. `estimate[i]` picks samples out
    of a batch, and a parameter is also an attribute, as in `estimate.xi`.

    For minima, `params`, `threshold` and all levels are in the data's own sign, while `vector`,
    `sample` and `distribution` describe the negated values.

    Attributes:
        vector: the parameters along a last axis, in the order of `layout`. For a posterior they
            are its mode; for a Box-Cox one its medians, and with sampled roughness its mean.
        loglik: the log-likelihood there.
        status: each sample's `Status` code.
        sample: what was observed.
        curvature: that of the general search at its maximum; None after any other.
        posterior: the method's draws, or None.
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
        """Build the result of a `Method.run`, from arrays that lead with the batch's axes."""
        layout = Layout.of_params(params, np.ndim(status))
        vector = layout.join(params, namespace(loglik).asarray(loglik))
        setup = hold(Setup(model, model, method), np.shape(status))
        return cls(vector, loglik, status, sample, curvature, posterior, setup, layout)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "layout" not in vars(self):
            raise AttributeError(name)
        if isinstance(getattr(type(self), name, None), property):
            # The property has refused, and this lets it say why.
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
        alone = replace(self, posterior=None, status=status)
        return alone.with_setup(estimator=self.estimator.point_method(self))

    @property
    def map(self) -> "Estimate":
        """The point of highest posterior density: `post.map.xi`, `post.map.return_level(100)`."""
        return self._draws().mode(self)

    def design_levels(self, periods: Numeric, at: At = None) -> Numeric:
        """Return the levels to report: for a posterior, the predictive ones."""
        if self.is_posterior:
            return self.predictive_return_level(periods, at)
        return self.return_level(periods, at)

    def further_levels(self, periods: Numeric) -> dict[str, Numeric]:
        """Return other columns of the table of levels, such as a posterior's median."""
        if not self.is_posterior or self.varies:
            return {}
        return {"median": self.median(periods)} | self._draws().further_levels(self, periods)

    @for_each_sample
    def return_period(self, levels: Numeric, **options: Any) -> Numeric:
        """Return the period in years whose `design_levels` are these, as (..., *levels.shape).

        It is NaN for a level short of the threshold. `jaxev.return_period` adds limits.

        Args:
            options: `at`, as for `return_level`.
        """
        if unknown := set(options) - {"at"}:
            raise TypeError(
                f"return_period takes no {unknown.pop()}=; for limits, use jaxev.return_period"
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
        """Return the Fisher information of an ML fit, over `parameter_names`.

        Args:
            kind: "observed"; or for a family with one shape and no prior "expected", which exists
                only for xi > -1/2.
        """
        require_choice("information", kind, INFORMATION_KINDS)
        return self._matrix(_information, kind)

    @for_each_sample
    def covariance(self, information: str = "observed") -> Numeric:
        """Return the covariance of the parameters, over `parameter_names`.

        For ML it is the inverse information, for PWM its own asymptotic one, and for a family's
        posterior that of the draws. For a model with covariates it is that of `vector`, in which a
        regression's covariates are centred and scaled; `jaxev.interval` gives a slope's own limits.
        """
        require_choice("information", information, INFORMATION_KINDS)
        return self._matrix(_covariance, information)

    def _matrix(self, function: Any, kind: str) -> Numeric:
        estimate = self.of_logs()
        # On a boundary a family's own formulas do not hold. A general search pins the parameter.
        regular = self.ok if self.curvature is None and self.posterior is None else None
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
            logs, gain = in_logs(family, estimate.sample)
            estimate = precision.deliver(
                replace(estimate, sample=logs, loglik=estimate.loglik + gain)
            )
        model = Stationary(family.of_logs)
        return estimate.with_setup(definition=model, kernel=model)

    @property
    def components(self) -> "Estimate":
        """Of a mixture over thresholds: each one's own posterior, along one more batch axis."""
        return (self.posterior or Draws()).components(self)

    def only(self, index: int) -> "Estimate":
        """Of a mixture over thresholds, return the posterior at one, counted from the lowest."""
        return self._draws().only(self, index)

    def ratio_to_three_parameters(self, periods: Numeric) -> Numeric:
        """Of a Box-Cox posterior, return the median level over the ML level on the data's scale."""
        return self._draws().further_levels(self, periods)["ratio"]

    def figures(self) -> dict[str, Numeric]:
        """Return, for each sample, how well the estimate was computed."""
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
        arrays: dict[str, Any] = {name: ((), x) for name, x in (scalars | self.figures()).items()}
        if self.posterior is not None:
            for name, x in self._chains_or_draws(1000).items():
                arrays[f"{name} draws"] = ("chain", "draw"), x
        return arrays

    def to_xarray(self) -> Any:
        """Return the parameters, statuses and any draws, as a Dataset."""
        attrs = {"model": self.model, "method": self.method}
        return labelled(self.named_arrays(), np.ndim(self.status), attrs)

    def require_one(self) -> None:
        """Raise unless this is one sample's estimate, with something to show."""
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
    with working_precision(estimate.vector) as precision:
        light = precision.adopt(replace(estimate, posterior=None))
        status = namespace(light).where(light.has_result, int(Status.OK), light.status)
        return precision.deliver(status.astype(np.int32))


def _information(kind: str, estimate: Estimate) -> Numeric:
    return estimate.estimator.information(estimate, kind)


def _covariance(kind: str, estimate: Estimate) -> Numeric:
    return estimate.estimator.covariance(estimate, kind)
