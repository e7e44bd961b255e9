"""The shift and scale models of event attribution (Philip et al. 2020)."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from jaxev.distributions import GEV, Distribution, Family, Gumbel, resolve_family
from jaxev.extremes.sample import Sample
from jaxev.kernels.tail_derivatives import log_density_expansion
from jaxev.models.background import Background
from jaxev.models.base import Model, Params
from jaxev.models.linked import expansion_in_coefficients, without_padding
from jaxev.numerics.checks import require_choice
from jaxev.numerics.linalg import solve_definite
from jaxev.numerics.newton import Quadratic
from jaxev.numerics.pointwise import Derivatives, Pair
from jaxev.numerics.precision import namespace
from jaxev.numerics.types import Elementwise, Numeric, PyTree, Scalar

LEAST_YEARS = 15
# Short of -1, so that the likelihood has a smooth maximum.
_XI_RANGE = (-0.95, 1.5)


@dataclass(frozen=True, eq=False, init=False)
class Warming(Model):
    """Yearly values whose distribution shifts or scales with covariates, such as global temperature.

    With e the sum of each covariate times its slope, a shift adds e to `loc`, and a scaling
    multiplies `loc` and `scale` by exp(e). Each covariate is taken about its mean over the sample,
    so `loc` and `scale` are those of the record's mean climate (Philip et al. 2020).

    Args:
        family: "gev", "gumbel" or "normal".
        covariates: The names of the covariates, or one name.
        kind: "shift", as for temperature; or "scale", as for rain.

    Raises:
        ValueError: If the family or the kind is none of those, or there is no covariate.

    Example:
        >>> import jaxev
        >>> gmst = np.linspace(0, 1.2, 70)
        >>> maxima = jaxev.GEV(30 + 2 * gmst, 1.5, -0.1).sample(0)  # simulated
        >>> fit = jaxev.fit(maxima, Warming("gev", ["gmst"]), covariates={"gmst": gmst})
        >>> ratio = jaxev.ProbabilityRatio(34.0, at={"gmst": 1.2}, against={"gmst": 0.0})
        >>> bool(fit.evaluate(ratio) > 1)
        True
    """

    family: Family
    kind: str

    def __init__(
        self, family: str | Family = "gev", covariates: Sequence[str] = (), kind: str = "shift"
    ) -> None:
        require_choice("kind", kind, ("shift", "scale"))
        family = resolve_family(family)
        require_choice("family for a shift or a scaling", family.name, ("gev", "gumbel", "normal"))
        names = (covariates,) if isinstance(covariates, str) else tuple(covariates)
        if not names:
            raise ValueError("a shift or a scaling needs the name of at least one covariate")
        vars(self).update(family=family, kind=kind, covariates=names, name=f"{family.name} {kind}")

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:  # type: ignore[override]
        return {"scale": (0.0, np.inf), "xi": _XI_RANGE}

    @property
    def _has_tail_index(self) -> bool:
        return self.family is GEV

    def least_size(self, parameters: int) -> int:
        return LEAST_YEARS

    def bind(self, data: Sample, sign: int, background: Background) -> tuple[Model, Model, Sample]:
        """Keep each sample's mean of each covariate as its `context`. See `Model.bind`."""
        xp = namespace(data)
        means = {
            name: xp.where(data.present, x, 0).sum(-1) / xp.maximum(data.n, 1)
            for name, x in data.covariates.items()
        }
        return self, self, data._replace(context=means)

    def distribution_at(self, params: Params, data: Sample, at: PyTree) -> Distribution:
        """Return the distribution of the yearly value in one climate.

        Args:
            params: The parameters.
            data: One sample, as `bind` gives it.
            at: The value of each covariate.
        """
        anomalies = {name: at[name] - data.context[name] for name in at}
        effect = self.effect(params, anomalies)
        shapes = [params[name] for name in self.family.field_names()[2:]]
        if self.kind == "shift":
            return self.family(params["loc"] + effect, params["scale"], *shapes)
        factor = jnp.exp(effect)
        return self.family(factor * params["loc"], factor * params["scale"], *shapes)

    def effect(self, params: Params, changes: dict[str, Elementwise]) -> Numeric:
        """Return what changes in covariates add to `loc`; under a scaling, to the log of its size.

        Args:
            params: The parameters.
            changes: The change in each covariate, by name.
        """
        return sum(params[f"slope: {name}"] * change for name, change in changes.items())

    def start(self, data: Sample) -> Params:
        """Return starting values by least squares, at a shape whose support holds any sample."""
        weights = data.present.astype(data.n.dtype) / data.n
        mean = weights @ data.filled
        columns = jnp.stack(
            [data.covariates[name] - data.context[name] for name in self.covariates]
        )
        spreads = jnp.sqrt(columns**2 @ weights)
        columns /= spreads[:, None]
        weighted = columns * weights[None]
        slopes, _ = solve_definite(weighted @ columns.T, weighted @ (data.filled - mean))
        deviation = jnp.sqrt(weights @ (data.filled - mean - slopes @ columns) ** 2)
        params = {"loc": mean, "scale": deviation}
        if self.family in (GEV, Gumbel):
            # The Gumbel distribution with this mean and standard deviation.
            params = {"loc": mean - 0.45 * deviation, "scale": 0.78 * deviation}
        if self.family is GEV:
            params["xi"] = jnp.zeros_like(mean)
        if self.kind == "scale":
            slopes /= spreads * mean
        else:
            slopes /= spreads
        return params | {f"slope: {name}": slopes[i] for i, name in enumerate(self.covariates)}

    def log_likelihood(self, params: Params, data: Sample) -> Scalar:
        distribution = self.distribution_at(params, data, data.covariates)
        return data.total(distribution.log_density(data.filled))

    def expansion(self, params: Params, data: Sample) -> Quadratic | None:
        """Return that of a GEV or a Gumbel in closed form. See `Model.expansion`."""
        if type(self) is not Warming or self.family not in (GEV, Gumbel):
            return None
        anomalies = {name: data.covariates[name] - data.context[name] for name in self.covariates}
        effect = self.effect(params, anomalies)
        scale = params["scale"]
        first: dict[str, Derivatives] = {"loc": {"loc": 1}, "scale": {"scale": 1 / scale}}
        second: dict[Pair, Derivatives] = {("scale", "scale"): {"scale": -1 / scale**2}}
        if self.family is GEV:
            first["xi"] = {"xi": 1}
        if self.kind == "shift":
            loc = params["loc"] + effect
            log_scale = jnp.log(scale)
            first["effect"] = {"loc": 1}
        else:
            factor = jnp.exp(effect)
            loc = factor * params["loc"]
            log_scale = jnp.log(scale) + effect
            first |= {"loc": {"loc": factor}, "effect": {"loc": loc, "scale": 1}}
            second |= {("loc", "effect"): {"loc": factor}, ("effect", "effect"): {"loc": loc}}

        xi = params.get("xi", jnp.zeros_like(scale))
        terms = log_density_expansion(data.filled, loc, log_scale, xi, of_maxima=True)
        terms = without_padding(terms.in_new_variables(first, second), data)
        columns = dict.fromkeys(first, jnp.ones_like(data.values)[None])
        columns["effect"] = jnp.stack(list(anomalies.values()))
        return expansion_in_coefficients(terms, columns, tuple(first))

    def exceedance_rate(self, params: Params, data: Sample, x: Scalar, at: PyTree) -> Scalar:
        return self.distribution_at(params, data, at).survival(x)

    def return_level(self, params: Params, data: Sample, period: Scalar, at: PyTree) -> Scalar:
        return self.distribution_at(params, data, at).return_level(period)

    def summary(self, params: Params, data: Sample, sign: int) -> dict[str, Numeric]:
        # The slope of a scaling is that of a logarithm, which has no sign for minima.
        signed = ("loc", "slope") if self.kind == "shift" else ("loc",)
        reported = {}
        for name, value in params.items():
            if name.startswith(signed):
                value = sign * value
            reported[name] = value[()]
        return reported
