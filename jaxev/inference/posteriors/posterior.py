"""What can be asked of a posterior, however it was computed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import Distribution, Family
from jaxev.extremes.sample import Sample, has_estimate
from jaxev.inference.anchors import shape_box
from jaxev.inference.estimate import Estimate
from jaxev.inference.fit_result import Fit, checked_periods
from jaxev.inference.posteriors import questions
from jaxev.inference.posteriors.cloud import Cloud
from jaxev.inference.posteriors.density import Density
from jaxev.numerics.batching import batch_map, take_samples
from jaxev.numerics.checks import require, require_choice, require_count, require_level
from jaxev.numerics.derivatives import implicit_root, with_derivatives
from jaxev.numerics.display import html_table
from jaxev.numerics.formatting import DOWN, UP, significant
from jaxev.numerics.newton import Problem, maximise
from jaxev.numerics.precision import as_key, as_numbers, is_traced, namespace, working_precision
from jaxev.numerics.sharding import elementwise_on_devices, on_devices
from jaxev.numerics.status import Status, describe_batch
from jaxev.numerics.types import Numeric, PyTree, Scalar, Theta

CREDIBLE_METHODS = ("equal-tailed", "hpd", "envelope")


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Estimate):
    """The posteriors of a batch of samples: an immutable pytree, with NaN where there is none.

    Results have the shape of the batch, followed by that of the argument. Credible regions are
    those of highest density in (loc, log scale, shape).
    """

    density: Density
    status: Numeric

    intervals, is_posterior = "credible", True

    # What each kind of posterior supplies, for one sample.

    @property
    def method(self) -> str:
        raise NotImplementedError

    def _cloud(self) -> Cloud:
        raise NotImplementedError

    def _envelope_cloud(self) -> Cloud:
        return self._cloud()

    def _log_density(self, theta: Theta) -> Scalar:
        return self.density.log_value(self.density.frame.enter_theta(theta))

    def _draw(self, key: Array, count: int) -> Float[Array, "count 3"]:
        cloud = self._cloud()
        weights = cloud.weight.ravel()
        return cloud.parameters.reshape(len(weights), -1)[
            jax.random.choice(key, len(weights), (count,), p=weights)
        ]

    def _highest(self) -> tuple[Theta, Scalar]:
        theta = with_derivatives(_moving_mode, self, jax.lax.stop_gradient(self)._mode())
        density, frame = self.density, self.density.frame
        loglik = density.log_likelihood(theta) - frame.log_jacobian(density.sample)
        return frame.leave_theta(theta), loglik

    def _mode(self) -> Theta:
        """In the sample's frame."""
        cloud, density = self._cloud(), self.density
        frame, least = density.frame, density.shapes[0]
        if not density.sample.grouped:
            # The density of exact values has no bound beyond the range that is fitted.
            least = min(max(least, self.family.shape_range[0]), density.shapes[1])
        heights = jnp.where(cloud.theta[..., 2] >= least, cloud.log_density, -jnp.inf)
        best = frame.enter_theta(cloud.parameters.reshape(-1, 3)[heights.argmax()])

        def model(*point: Scalar) -> tuple[Scalar, Theta]:
            theta = jnp.stack(
                [point[0] if len(point) == 3 else best[0], jnp.exp(point[-2]), point[-1]]
            )
            return self._log_density(frame.leave_theta(theta)), theta

        start = jnp.stack([best[0], jnp.log(best[1]), best[2]])[
            0 if self.family.fits_location else 1 :
        ]
        top = maximise(
            Problem(lambda _: model, start, shape_box(start, (least, density.shapes[1]))), 40
        )
        return jnp.where(top.converged, top.theta, model(*top.point)[1])

    def _grid_axes(self) -> int:
        return 0

    # The data.

    @property
    def family(self) -> Family:
        return self.density.family

    @property
    def sample(self) -> Sample:
        return self.density.sample

    @property
    def model(self) -> str:
        return self.family.name

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self.family.parameter_names()

    @property
    @elementwise_on_devices
    def n(self) -> Numeric:
        return self.sample.n.astype(np.int32)

    @property
    @elementwise_on_devices
    def ok(self) -> Numeric:
        return self.status == int(Status.OK)

    @property
    def uses_threshold(self) -> bool:
        return self.family.uses_threshold

    @property
    def sign(self) -> int:
        return self.density.sign

    @property
    def prior(self) -> dict[str, Any]:
        first = (0,) * np.ndim(self.status)
        return jax.tree.map(lambda x: x[first], self.density.prior)

    def with_sample(self, sample: Sample) -> "Posterior":
        return replace(self, density=replace(self.density, sample=sample))

    # Questions.

    @property
    def point(self) -> Fit:
        return self.map

    def design_levels(self, periods: Numeric) -> Numeric:
        return self.predictive_return_level(periods)

    def further_levels(self, periods: Numeric) -> dict[str, Numeric]:
        return {"median": self.median(periods)}

    def named_arrays(self) -> dict[str, tuple[tuple[str, ...], Numeric]]:
        draws = getattr(self, "chains", None) or {
            k: x[..., None, :] for k, x in self.draws().items()
        }
        return super().named_arrays() | {
            f"{name} draws": (("chain", "draw"), x) for name, x in draws.items()
        }

    @property
    @on_devices
    def map(self) -> Fit:
        """The point of highest density, as a fit: `post.map.xi`, `post.map.return_level(100)`."""
        return self._as_fit(*self._ask(type(self)._highest))

    def _as_fit(self, theta: Numeric, loglik: Numeric) -> Fit:
        status = namespace(self).where(self._has_result(), int(Status.OK), self.status)[()]
        return Fit(theta, loglik, status, self.sample, self.family, "map", self.density.sign < 0)

    @on_devices
    def predictive_return_level(self, periods: Numeric) -> Numeric:
        """The level passed once in each period on average, over both chance and the parameters."""
        periods = checked_periods(self.family, self.sample, periods)
        return self.density.sign * self._ask(questions.predictive_level, over=periods)

    @on_devices
    def predictive_cdf(self, x: Numeric) -> Numeric:
        """The chance that a new extreme is at or below x."""
        return self._ask(questions.predictive_cdf, over=as_numbers(x, "x"))

    @on_devices
    def predictive(self, function: Callable[[Distribution], Numeric]) -> Numeric:
        """The posterior mean of any JAX function of the distribution, such as `lambda d: d.cdf(9)`."""
        return self._ask(questions.expectation, function)

    @on_devices
    def quantile(self, function: Callable[[Distribution], Numeric], p: Numeric) -> Numeric:
        """Posterior quantiles of any JAX function from the distribution to one number."""
        return self._ask(questions.function_quantile, function, over=_probabilities(p, "p"))

    @on_devices
    def median(self, periods: Numeric = None, *, parameter: str | None = None) -> Numeric:
        """The posterior median of the return levels, or of a parameter."""
        return self._limits(periods, parameter, "equal-tailed", 0.0)[0]

    @on_devices
    def credible_limits(
        self, periods: Numeric, parameter: str | None, method: str, level: float
    ) -> tuple[Numeric, Numeric]:
        """The lower and upper limits behind `jaxev.interval`."""
        require_choice("credible interval", method, CREDIBLE_METHODS)
        require_level(level)
        return self._limits(periods, parameter, method, level)

    @on_devices
    def marginal(self, parameter: str, bins: int = 50) -> tuple[Numeric, Numeric]:
        """Values that span 99.9% of one parameter's posterior, and its density at each."""
        require_choice(f"{self.model} parameter", parameter, self.parameter_names)
        require_count("bins", bins, 2)
        return self._ask(questions.marginal, parameter, bins)

    @on_devices
    def draws(self, count: int = 1000, seed: Numeric = 0) -> dict[str, Numeric]:
        """Random draws of each estimated parameter, with shape (..., count)."""
        require_count("count", count, 1)
        return self._by_name(self._ask(questions.draws, count, shared=(as_key(seed),)))

    @on_devices
    def log_density(self, **point: Numeric) -> Numeric:
        """The log density up to a constant, at parameters given by name."""
        return self._ask(questions.log_density, over=self._point(point), own_axes=1)

    @on_devices
    def contour(self, levels: Numeric) -> Numeric:
        """The `log_density` on the border of the credible region of each level."""
        return self._ask(questions.contour, over=_probabilities(levels, "a level"))

    @on_devices
    def credible_level(self, **point: Numeric) -> Numeric:
        """The level of the smallest credible region that holds a point, such as `scale=2, xi=0`."""
        return self._ask(questions.credible_level, over=self._point(point), own_axes=1)

    @on_devices
    def contains(self, level: float = 0.95, **point: Numeric) -> Numeric:
        """Whether the joint credible region holds a point."""
        require_level(level)
        return self.credible_level(**point) <= level

    def to_arviz(self) -> Any:
        """The draws for ArviZ, with dimensions (chain, draw, ...)."""
        from jaxev.inference.export import to_arviz

        return to_arviz({name: x[..., None, :] for name, x in self.draws(4000).items()}, {})

    def _by_name(self, thetas: Numeric) -> dict[str, Numeric]:
        named = zip(self.family.free_indices(), self.parameter_names, strict=True)
        return {name: thetas[..., i] * (self.density.sign if i == 0 else 1) for i, name in named}

    def _point(self, given: dict[str, Numeric]) -> Numeric:
        if set(given) != set(self.parameter_names):
            raise ValueError(
                f"a point needs {', '.join(self.parameter_names)}, not {', '.join(given)}"
            )
        names, xp = self.family.field_names(), namespace(given)
        loc, *rest = (
            as_numbers(given.get(name, 0.0), name) for name in [*names, ""][: max(3, len(names))]
        )
        return xp.stack(xp.broadcast_arrays(self.density.sign * loc, *rest), axis=-1)

    def _limits(
        self, periods: Numeric, parameter: str | None, method: str, level: float
    ) -> tuple[Numeric, Numeric]:
        if parameter is None:
            periods = checked_periods(self.family, self.sample, periods)
        else:
            require_choice(f"{self.model} parameter", parameter, self.parameter_names)
        over = np.ones(()) if periods is None else periods
        lower, upper = self._ask(
            questions.limits, parameter, method, over=over, shared=(np.float64(level),)
        )
        return (
            (-upper, -lower)
            if self.density.sign < 0 and parameter in (None, "loc")
            else (lower, upper)
        )

    def _ask(
        self,
        question: Callable[..., PyTree],
        *static: Any,
        over: Numeric = None,
        own_axes: int = 0,
        shared: tuple[PyTree, ...] = (),
    ) -> Any:
        """`question(*static, posterior, [element of over], *shared)` for each sample."""
        with working_precision(self, over, shared) as precision:
            post, shared = precision.adopt((self, shared))
            shape, wanted = np.shape(self.status), post._has_result()
            options: dict[str, Any] = {"where": wanted, "on_cpu": 1}
            if over is None:
                return precision.deliver(
                    batch_map(question, (post,), shape, static=static, shared=shared, **options)
                )
            over = precision.cast(over)
            extra, own = over.shape[: over.ndim - own_axes], over.shape[over.ndim - own_axes :]
            answers = batch_map(
                questions.ask_each,
                (post,),
                shape,
                static=(question, static),
                shared=(over.reshape(-1, *own), *shared),
                **options,
            )
            return precision.deliver(jax.tree.map(lambda x: x.reshape(shape + extra), answers))

    def _has_result(self) -> Numeric:
        # Chains that mix poorly are flagged, but their draws can still be looked at.
        return has_estimate(self.status) | (self.status == int(Status.NOT_CONVERGED))

    def describe(self) -> str:
        """How one sample's posterior was computed, and how well."""
        return self.method

    def __getitem__(self, index: Any) -> "Posterior":
        """One sample of a batch, or some of them."""
        return take_samples(self, index, np.ndim(self.status))

    def __repr__(self) -> str:
        title = f"{self.model} posterior by {self.method}"
        if is_traced(self) or np.ndim(self.status):
            return f"{title}: {describe_batch(self.status)}"
        lines = [f"{title}: {Status(int(self.status)).label}, n = {self.n}", f"  {self.describe()}"]
        for name, median, lower, upper in self._summary():
            limits = f"{significant(lower, 3, DOWN)} to {significant(upper, 3, UP)}"
            lines.append(f"  {name:<7}median {median:.3g}, 95% from {limits}")
        return "\n".join(lines)

    def _summary(self) -> list[list[Any]]:
        draws = self.draws(20_000)
        return [[name, *np.quantile(x, [0.5, 0.025, 0.975])] for name, x in draws.items()]

    def _repr_html_(self) -> str | None:
        if is_traced(self) or np.ndim(self.status):
            return None
        return html_table(
            repr(self).splitlines()[0],
            ["parameter", "median", "lower, 2.5%", "upper, 97.5%"],
            self._summary(),
        )


def _moving_mode(post: Posterior, mode: Theta) -> Theta:
    def score(given: tuple[Posterior, Array, Theta], theta: Theta) -> Theta:
        own, free, held = given
        slope = jax.grad(lambda at: own._log_density(own.density.frame.leave_theta(at)))(theta)
        return jnp.where(free, slope, theta - held)

    free = jnp.asarray(np.isin(range(3), post.family.free_indices()))
    free = free.at[2].set(free[2] & (mode[2] != jnp.array(post.density.shapes, mode.dtype)).all())
    return implicit_root(score, (post, free, mode), mode)


def _probabilities(p: Numeric, name: str) -> Numeric:
    p = as_numbers(p, name)
    require(p, lambda x: (x >= 0) & (x <= 1), f"{name} must be from 0 to 1")
    return p
