"""What an estimate holds, and the one way in which a function of one sample is mapped over it."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import jax
import numpy as np

from jaxev.distributions import Distribution, Family
from jaxev.extremes.sample import Sample
from jaxev.models.base import Model, Params
from jaxev.models.layout import Layout
from jaxev.numerics.batching import append_axes, batch_map, take_samples
from jaxev.numerics.configured import Frozen
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.precision import is_traced, namespace, working_precision
from jaxev.numerics.sharding import elementwise_on_devices, on_devices
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric, PyTree, static_field

if TYPE_CHECKING:
    from jaxev.estimates.draws import Draws
    from jaxev.methods.base import Method

_SAMPLES_TOGETHER = 256


class Curvature(NamedTuple):
    """What a general search learns at the maximum, beside the point itself.

    Attributes:
        covariance: the inverse of minus the Hessian, with zeros for a parameter on its bound.
        precisions: those of the roughness penalty on each parameter.
        degrees: the effective number of parameters.
        status: that of the search, which a sampler's own status does not replace.
    """

    covariance: Numeric
    precisions: Numeric
    degrees: Numeric
    status: Numeric


class Setup(NamedTuple):
    """The model as it was given, the model that is compiled in its place, and the method."""

    definition: Model
    kernel: Model
    estimator: "Method"


def hold(setup: Setup, shape: tuple[int, ...]) -> Frozen | Setup:
    """Return a setup in the form in which an estimate keeps it.

    Every array of an estimate leads with the batch's axes, so that it can be indexed, mapped and
    sharded as a whole. So a concrete setup is hidden from JAX, and a traced one is repeated.
    """
    return append_axes(setup, (), shape) if is_traced(setup) else Frozen(setup)


def over_own_models(function: Callable[..., PyTree], estimate: Any, *rows: PyTree) -> PyTree:
    """Call `function(estimate, *rows)`; sample by sample, if each has its own copy of the model."""
    shape = np.shape(estimate.status)
    if isinstance(estimate.held_setup, Frozen) or not shape:
        return function(estimate, *rows)
    count = math.prod(shape)
    with working_precision(estimate):
        flat = jax.tree.map(lambda x: x.reshape(count, *x.shape[len(shape) :]), (estimate, *rows))
        results = jax.lax.map(lambda row: function(*row), flat, batch_size=_SAMPLES_TOGETHER)
        return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), results)


def for_each_sample(question: Callable[..., Any]) -> Callable[..., Any]:
    """Decorate a function of an estimate whose answer leads with the batch's axes."""
    on_own_devices = on_devices(question)

    @functools.wraps(question)
    def ask(estimate: Any, *arguments: Any, **options: Any) -> Any:
        return over_own_models(lambda own: on_own_devices(own, *arguments, **options), estimate)

    return ask


@dataclass(frozen=True, eq=False, repr=False)
class EstimateCore:
    """The fields of `Estimate`, which documents them, and what follows from those at once."""

    vector: Numeric
    loglik: Numeric
    status: Numeric
    sample: Sample
    curvature: Curvature | None
    posterior: "Draws | None"
    held_setup: Frozen | Setup
    layout: Layout = static_field()
    minima: bool = static_field(default=False)

    # The model and the method.

    @property
    def setup(self) -> Setup:
        return self.held_setup.tree if isinstance(self.held_setup, Frozen) else self.held_setup

    @property
    def definition(self) -> Model:
        """The model as it was given."""
        return self.setup.definition

    @property
    def kernel(self) -> Model:
        """The model whose functions are compiled. It differs only for a regression."""
        return self.setup.kernel

    @property
    def estimator(self) -> "Method":
        """The method, with its options."""
        return self.setup.estimator

    @property
    def model(self) -> str:
        """The model's name."""
        return self.definition.name

    @property
    def method(self) -> str:
        """The method's name."""
        return self.estimator.name

    @property
    def family(self) -> Family | None:
        """That of one extreme; None for a model of your own."""
        return self.definition._family

    @property
    def prior(self) -> dict[str, Any]:
        """The distributions that were chosen with `prior=`, by parameter."""
        return dict(self.kernel._priors)

    @property
    def is_posterior(self) -> bool:
        """Whether the method is Bayesian."""
        return self.estimator.is_posterior

    @property
    def uses_threshold(self) -> bool:
        """Whether the extremes are peaks over a threshold, as against yearly maxima."""
        return self.definition.uses_threshold

    @property
    def varies(self) -> bool:
        """Whether the distribution differs from one extreme to the next."""
        return self.definition._varies

    @property
    def lines(self) -> tuple[str, ...]:
        """The covariates that are not periodic."""
        return tuple(getattr(self.definition, "lines", self.definition.covariates))

    # The data.

    @property
    def orientation(self) -> Orientation:
        return Orientation(self.minima)

    @property
    def sign(self) -> int:
        """The factor between the data and the values that were fitted."""
        return self.orientation.sign

    @property
    @elementwise_on_devices
    def n(self) -> Numeric:
        """The number of extremes in each sample."""
        return self.sample.n.astype(np.int32)

    @property
    @elementwise_on_devices
    def threshold(self) -> Numeric:
        """In the data's own sign; NaN for yearly maxima."""
        return self.orientation.values(self.sample.threshold)

    @property
    def years(self) -> Numeric:
        """The observed length of each record of peaks."""
        return self.sample.years

    @property
    def top_rate(self) -> Numeric:
        """The most peaks a year that any sample has; None for yearly extremes."""
        if not self.uses_threshold:
            return None
        if is_traced(self.sample):
            rates: Numeric = self.sample.rate
            return jax.numpy.where(rates > 0, rates, 1e-6).max()
        with np.errstate(all="ignore"):
            rates = np.ravel(np.asarray(self.sample.n) / np.asarray(self.years, np.float64))
        return float(np.max(rates[rates > 0], initial=1e-6))

    # The point estimate.

    @property
    @elementwise_on_devices
    def ok(self) -> Numeric:
        """Whether each sample's result is regular."""
        return self.status == int(Status.OK)

    @property
    def has_result(self) -> Numeric:
        """Whether there is a result to look at, as there is even for chains that mix poorly."""
        return namespace(self.vector).isfinite(self.vector[..., 0])

    @property
    def model_params(self) -> Params:
        """The parameters as the model's own functions take them: its pytree, for an upper tail."""
        return self.layout.split(self.vector)

    @property
    def params(self) -> dict[str, Numeric]:
        """The parameters by name, in the data's own sign. For a posterior, those of its mode.

        A family has `loc`, `scale`, `xi` and any other shape. A regression has its intercepts and
        slopes, such as "loc: year", on the scale of each link: so by default its "scale" and "rate"
        are logarithms. `parameters` gives them in the data's units.
        """
        return over_own_models(_summary, self)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The estimated parameters, in the order of `information` and `covariance`."""
        if self.family is None or self.varies:
            return self.layout.names
        return self.family.parameter_names()

    @property
    @elementwise_on_devices
    def distribution(self) -> Distribution:
        """That of a stationary family at the point estimate, for the upper tail."""
        distribution = self.kernel._distribution(self.model_params, self.sample)
        if distribution is None:
            raise AttributeError(f"{self.model} is no stationary family, so it has no distribution")
        return distribution

    @property
    @elementwise_on_devices
    def theta(self) -> Numeric:
        """A stationary family's (loc, scale, shape) along a last axis, for the upper tail."""
        kernel: Any = self.kernel
        return kernel.theta(self.model_params, self.sample)

    @property
    @elementwise_on_devices
    def degrees(self) -> Numeric:
        """The number of parameters, or with smooth terms the effective one.

        A constant rate of peaks is not counted. It is NaN where the roughness is drawn.
        """
        if self.curvature is not None:
            return self.curvature.degrees - getattr(self.kernel, "estimates_rate", False)
        count = np.nan if self.varies else len(self.parameter_names)
        return namespace(self.loglik).full_like(self.loglik, count)[()]

    @property
    @elementwise_on_devices
    def aic(self) -> Numeric:
        """Akaike's information criterion at the point estimate."""
        return 2 * self.degrees - 2 * self.loglik

    # Copies.

    def with_sample(self, sample: Sample) -> Self:
        """Return the same parameters with another sample of the same batch."""
        return replace(self, sample=sample)

    def with_setup(self, **changes: Any) -> Self:
        """Return a copy with another `definition`, `kernel` or `estimator`."""
        if isinstance(self.held_setup, Frozen):
            setup = self.setup._replace(**changes)
            return replace(self, held_setup=hold(setup, np.shape(self.status)))
        repeated = append_axes(changes, (), np.shape(self.status))
        return replace(self, held_setup=self.setup._replace(**repeated))

    def unwrapped(self) -> Self:
        """Return the estimate itself. A view of an earlier release gives the one behind it."""
        return self

    def __getitem__(self, index: Any) -> Self:
        """One sample of a batch, or some of them."""
        return take_samples(self, index, np.ndim(self.status))

    def map_samples(
        self,
        function: Callable[..., PyTree],
        *shared: PyTree,
        static: tuple = (),
        rows: tuple = (),
        where: Numeric | None = None,
        **options: Any,
    ) -> Any:
        """Apply a JAX function to each sample's own estimate, in chunks and over all devices.

        The call is `function(*static, estimate, *rows, *shared)`. That estimate is of one sample's
        upper tail, and its `definition` is the kernel.

        Args:
            function: pass the same object each time, so that it is compiled once.
            shared: pytrees of arrays that are the same for every sample.
            static: hashable settings.
            rows: pytrees whose arrays lead with the batch's axes.
            where: the samples to compute; by default those with a result. The others give NaN.
            options: `elements`, `on_cpu` and `otherwise`, as `batch_map` takes them.
        """
        with working_precision(self, shared, rows) as precision:
            estimate, kernel, method, shared, rows, where = precision.adopt(
                (self, self.kernel, self.estimator, shared, rows, where)
            )
            results = estimate.map_with(
                kernel, method, function, *shared, static=static, rows=rows, where=where, **options
            )
            return precision.deliver(results)

    def map_with(
        self,
        kernel: Model,
        method: "Method",
        function: Callable[..., PyTree],
        *shared: PyTree,
        static: tuple = (),
        rows: tuple = (),
        where: Numeric | None = None,
        **options: Any,
    ) -> Any:
        """`map_samples` inside a `Method.run`, which has the kernel and has set the precision."""
        own = self.vector, self.loglik, self.status, self.sample, self.curvature, self.posterior
        return batch_map(
            _call_on_one,
            (own, rows),
            np.shape(self.status),
            static=(type(self), self.layout, function, static),
            shared=(kernel, method, shared),
            where=self.has_result if where is None else where,
            **options,
        )

    @property
    def work(self) -> int:
        """About how many numbers a likelihood and its gradient take, for the size of a chunk."""
        width = self.sample.values.shape[-1]
        return width if self.curvature is None else width * self.layout.size


def _call_on_one(
    kind: Any,
    layout: Layout,
    function: Callable[..., PyTree],
    static: tuple,
    own: tuple,
    rows: tuple,
    kernel: Model,
    estimator: "Method",
    shared: tuple,
) -> PyTree:
    estimate = kind(*own, Setup(kernel, kernel, estimator), layout)
    return function(*static, estimate, *rows, *shared)


@elementwise_on_devices
def _summary(estimate: EstimateCore) -> dict[str, Numeric]:
    return estimate.definition.summary(estimate.model_params, estimate.sample, estimate.sign)
