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
from jaxev.models.priors import PriorDistribution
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

_SAMPLES_PER_CHUNK = 256


class Curvature(NamedTuple):
    """What the general search learns at the maximum, beside the point itself.

    Attributes:
        covariance: The inverse of minus the Hessian, with zeros for a parameter on its bound.
        precisions: The precision of the roughness penalty on each parameter.
        degrees: The effective number of parameters.
        status: The status of the search, which a sampler's own status does not replace.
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
    if is_traced(setup):
        return append_axes(setup, (), shape)
    return Frozen(setup)


def map_over_setups(
    function: Callable[..., PyTree], estimate: "EstimateCore", *rows: PyTree
) -> PyTree:
    """Call `function(estimate, *rows)`; sample by sample, if each has its own copy of the model."""
    shape = np.shape(estimate.status)
    if isinstance(estimate.held_setup, Frozen) or not shape:
        return function(estimate, *rows)
    count = math.prod(shape)

    def flatten_batch(leaf: Numeric) -> Numeric:
        return leaf.reshape(count, *leaf.shape[len(shape) :])

    def restore_batch(leaf: Numeric) -> Numeric:
        return leaf.reshape(shape + leaf.shape[1:])

    with working_precision(estimate):
        flat = jax.tree.map(flatten_batch, (estimate, *rows))
        results = jax.lax.map(lambda row: function(*row), flat, batch_size=_SAMPLES_PER_CHUNK)
        return jax.tree.map(restore_batch, results)


def for_each_sample(function: Callable[..., Any]) -> Callable[..., Any]:
    """Decorate a function of an estimate whose result leads with the batch's axes.

    It then works for an estimate that is sharded over devices, or whose model is traced.
    """
    sharded_function = on_devices(function)

    @functools.wraps(function)
    def wrapper(estimate: "EstimateCore", *arguments: Any, **options: Any) -> Any:
        def call(part: "EstimateCore") -> PyTree:
            return sharded_function(part, *arguments, **options)

        return map_over_setups(call, estimate)

    return wrapper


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
        """The model, its kernel and the method."""
        if isinstance(self.held_setup, Frozen):
            return self.held_setup.tree
        return self.held_setup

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
        """The family of one extreme; None for a model of your own."""
        return self.definition._family

    @property
    def prior(self) -> dict[str, PriorDistribution]:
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
        """The conversion between the data and the upper tail that was fitted."""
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
        """Each sample's threshold, in the data's own sign; NaN for yearly maxima."""
        return self.orientation.values(self.sample.threshold)

    @property
    def years(self) -> Numeric:
        """The observed length of each record of peaks, in years."""
        return self.sample.years

    @property
    def top_rate(self) -> Numeric:
        """The highest rate of peaks a year over the batch; None for yearly extremes."""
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
        return map_over_setups(_summary, self)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The estimated parameters, in the order of `information` and `covariance`."""
        if self.family is None or self.varies:
            return self.layout.names
        return self.family.parameter_names()

    @property
    @elementwise_on_devices
    def distribution(self) -> Distribution:
        """A stationary family's distribution at the point estimate, for the upper tail."""
        distribution = self.kernel._distribution(self.model_params, self.sample)
        if distribution is None:
            raise AttributeError(
                f"{self.model} is not a stationary family, so it has no distribution"
            )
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
            estimates_rate = getattr(self.kernel, "estimates_rate", False)
            return self.curvature.degrees - estimates_rate
        count = np.nan if self.varies else len(self.parameter_names)
        return namespace(self.loglik).full_like(self.loglik, count)[()]

    @property
    @elementwise_on_devices
    def aic(self) -> Numeric:
        """Akaike's information criterion at the point estimate: 2 `degrees` - 2 `loglik`."""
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
        """Return one sample of a batch, or some of them, by a NumPy index."""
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
            function: Pass the same object each time, so that it is compiled once.
            *shared: Pytrees of arrays that are the same for every sample.
            static: Hashable settings.
            rows: Pytrees whose arrays lead with the batch's axes.
            where: The samples to compute; by default those with a result. The others give NaN.
            **options: `elements`, `on_cpu` and `otherwise`, as `batch_map` takes them.

        Returns:
            The function's results, with the batch's axes in front.

        Example:
            >>> import jaxev
            >>> fit = jaxev.fit([4.2, 4.6, 5.0, 5.4, 5.8], "exponential", threshold=4, years=5)
            >>> def mean_peak(estimate):
            ...     return estimate.sample.threshold + estimate.model_params["scale"]
            >>> round(float(fit.map_samples(mean_peak)), 2)
            5.0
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
        """Do as `map_samples` inside a `Method.run`, which has the kernel and the precision set."""
        if where is None:
            where = self.has_result
        fields = (
            self.vector,
            self.loglik,
            self.status,
            self.sample,
            self.curvature,
            self.posterior,
        )
        return batch_map(
            _call_on_one,
            (fields, rows),
            np.shape(self.status),
            static=(type(self), self.layout, function, static),
            shared=(kernel, method, shared),
            where=where,
            **options,
        )

    @property
    def work(self) -> int:
        """About how many numbers a likelihood and its gradient take, for the size of a chunk."""
        width = self.sample.values.shape[-1]
        if self.curvature is None:
            return width
        return width * self.layout.size


def _call_on_one(
    estimate_class: Callable[..., EstimateCore],
    layout: Layout,
    function: Callable[..., PyTree],
    static: tuple,
    fields: tuple,
    rows: tuple,
    kernel: Model,
    estimator: "Method",
    shared: tuple,
) -> PyTree:
    """Build one sample's estimate from its fields, and call a function on it."""
    estimate = estimate_class(*fields, Setup(kernel, kernel, estimator), layout)
    return function(*static, estimate, *rows, *shared)


@elementwise_on_devices
def _summary(estimate: EstimateCore) -> dict[str, Numeric]:
    return estimate.definition.summary(estimate.model_params, estimate.sample, estimate.sign)
