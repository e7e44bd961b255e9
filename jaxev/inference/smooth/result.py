"""The result of a fit with covariates."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxev.distributions import FAMILIES, Family
from jaxev.inference.estimate import Estimate
from jaxev.inference.export import to_arviz
from jaxev.inference.samplers.diagnostics import Diagnostics
from jaxev.inference.smooth.outlook import At, Outlook, SectorLevels, Sectors
from jaxev.models.climate import Climate
from jaxev.models.formula import Formula
from jaxev.models.sectors import Cells
from jaxev.models.terms import Values
from jaxev.numerics.checks import require, require_level
from jaxev.numerics.display import html_table
from jaxev.numerics.precision import as_numbers, working_precision
from jaxev.numerics.status import JaxevWarning, Status
from jaxev.numerics.types import Numeric


class Threshold(NamedTuple):
    """What is taken from the values before they are fitted: a curve, or just `origin`."""

    formula: Formula | None
    beta: Numeric
    origin: float
    unit: float

    def at(self, values: Values, rows: int) -> Float[np.ndarray, " rows"]:
        if self.formula is None:
            return np.full(rows, self.origin)
        return self.origin + self.unit * self.formula.predictors(self.beta, values, rows)[0]


class Curves(NamedTuple):
    """Coefficients with their uncertainty: (chains, draws, p), with one chain for a bootstrap.

    `band_draws`, where there are any, serve for the parameters' own bands.
    """

    formula: Formula
    estimate: Numeric
    draws: Numeric
    roughness: Numeric
    converged: bool
    diagnostics: Diagnostics | None
    failures: int
    band_draws: Numeric = None

    @property
    def stacked(self) -> Float[np.ndarray, "1+draws p"]:
        return np.vstack([self.estimate, *self.draws])

    def warn(self) -> None:
        if self.diagnostics is not None:
            self.diagnostics.warn()
            return
        warnings.warn(
            f"the penalised fit of {' and '.join(self.formula.response.names)}, "
            f"or {self.failures} of its "
            "resamples, did not converge; use smoother terms, or method 'hmc'",
            JaxevWarning,
            stacklevel=3,
        )


@dataclass(frozen=True, eq=False, repr=False)
class CovariateFit(Estimate):
    """A GPD or GEV that varies with covariates.

    Where a method takes `at`, it fixes covariates that are not periodic, such as {"year": 2050}.
    Those not fixed range over their values in the record.

    Attributes:
        values: the extremes that were fitted, and `covariates` theirs.
        missing: the number of extremes that lacked a covariate.
        loglik: at the penalised estimate; for a sampler, at the posterior mean of a smooth model.
    """

    model: str
    method: str
    values: Numeric
    covariates: dict[str, np.ndarray]
    threshold: Threshold
    unit: float
    sizes: Curves
    cells: Cells
    events: Numeric
    years: float | None
    missing: int
    loglik: float
    status: Status

    intervals = "smooth"

    @property
    def varies(self) -> bool:
        return True

    @property
    def sign(self) -> int:
        return 1

    @property
    def lines(self) -> tuple[str, ...]:
        return tuple(name for name in self.covariates if name not in self.cells.periods)

    def return_level(self, periods: Numeric, at: At = None) -> Numeric:
        """The estimate over all directions and seasons."""
        return self.return_levels(periods, at=at).estimate[0].reshape(np.shape(periods))[()]

    @property
    def params(self) -> dict[str, float]:
        """The parameters' means over the extremes."""
        return {name: float(x.mean()) for name, x in self.parameters().items()}

    @property
    def uses_threshold(self) -> bool:
        return self.family.uses_threshold

    def named_arrays(self) -> dict[str, tuple[tuple[str, ...], Numeric]]:
        each = (
            {"value": self.values}
            | {f"covariate {k}": x for k, x in self.covariates.items()}
            | self.parameters()
        )
        whole = {
            "loglik": self.loglik,
            "n": self.n,
            "status": np.int32(self.status),
        } | self.figures()
        found: dict[str, Any] = {name: (("extreme",), x) for name, x in each.items()} | {
            k: ((), x) for k, x in whole.items()
        }
        return found | {
            f"{name} draws": (("chain", "draw"), x) for name, x in self.coefficients(True).items()
        }

    @property
    def family(self) -> Family:
        return FAMILIES[self.model]

    @property
    def n(self) -> int:
        return len(self.values)

    @property
    def ok(self) -> bool:
        return self.status == Status.OK

    @property
    def diagnostics(self) -> Diagnostics | None:
        """For a sampler: of each roughness, and of each parameter at values across the covariates."""
        return self.sizes.diagnostics

    @property
    def roughness(self) -> dict[str, float]:
        """Each smooth term's roughness coefficient: as chosen, or its posterior median."""
        return {name: float(np.median(x)) for name, x in self._roughness_draws().items()}

    def _roughness_draws(self) -> dict[str, Numeric]:
        names = [
            f"{name}: {block.name}"
            for name, block in self.sizes.formula.layout()
            if block.penalised
        ]
        return {name: self.sizes.roughness[..., i] for i, name in enumerate(names)}

    def coefficients(self, draws: bool = False) -> dict[str, Numeric]:
        """Each parameter's intercept and slopes, in the data's units and through its link."""
        beta = self.sizes.draws if draws else self.sizes.estimate
        return self.sizes.formula.coefficients(beta, self.unit, self.threshold.origin)

    def parameters(
        self, covariates: Mapping[str, Numeric] | None = None, draws: bool = False
    ) -> dict[str, Numeric]:
        """`loc`, `scale` and `xi` at covariate values, by default the sample's. For a GPD, `loc` is
        the threshold. With `draws`, each has a leading axis over the draws or resamples."""
        values = self.covariates if covariates is None else self._complete(covariates)
        each = self.sizes.stacked[1:] if self.sizes.band_draws is None else self.sizes.band_draws
        theta = self._theta(each if draws else self.sizes.estimate, values)
        own = dict(zip(self.family.field_names(), np.moveaxis(theta, -1, 0), strict=False))
        return {
            "loc": self.sign * own.pop("loc"),
            "scale": own["scale"],
            "xi": 0 * own["scale"],
        } | own

    def residuals(self) -> Float[np.ndarray, " n"]:
        """Each value as a unit exponential variate, which is what they are if the model is right."""
        return -self.family.from_theta(
            self._theta(self.sizes.estimate, self.covariates)
        ).log_survival(self.sign * self.values)

    def return_levels(
        self, periods: Numeric, sectors: Sectors = None, level: float = 0.95, at: At = None
    ) -> SectorLevels:
        """The level passed once in each period in each sector, with an equal-tailed interval.

        The estimate is the posterior median, or the level at the penalised estimate.
        """
        require_level(level)
        found = Outlook(self, sectors, at).return_levels(periods, level)
        return (
            found
            if self.sign > 0
            else found._replace(estimate=-found.estimate, lower=-found.upper, upper=-found.lower)
        )

    def sector_design_levels(
        self, periods: Numeric, sectors: Sectors, level: float = 0.95, at: At = None
    ) -> SectorLevels:
        """Levels that, taken together, are passed once in each period, as the all-round level is.

        The `sectors` should make up the whole. Those that have storms take equal shares of the chance.
        """
        own = np.ravel(as_numbers(periods, "periods"))
        stormy = max(np.count_nonzero(Outlook(self, sectors, at).counts), 1)
        return self.return_levels(stormy * own, sectors, level, at)._replace(periods=own)

    def maximum_cdf(
        self, x: Numeric, years: float, sectors: Sectors = None, at: At = None, draws: bool = False
    ) -> Numeric:
        """The cdf of the maximum in `years`, with shape (sectors, x), averaged over the parameters.

        With `draws`, one for each along a leading axis. In each of those, the cdfs of sectors that
        make up the circle multiply to that of all directions.
        """
        cdfs = Outlook(self, sectors, at).maximum_cdfs(self.sign * as_numbers(x, "x"), years)
        cdfs = cdfs if self.sign > 0 else 1 - cdfs
        return cdfs if draws else cdfs.mean(0)

    def maximum_quantile(
        self, p: float, years: Numeric, sectors: Sectors = None, at: At = None
    ) -> Numeric:
        """A quantile of `maximum_cdf`, such as 0.375, with shape (sectors, years)."""
        require_level(p)
        return self.sign * Outlook(self, sectors, at).maximum_quantile(
            p if self.sign > 0 else 1 - p, years
        )

    def to_arviz(self) -> Any:
        """The intercepts, slopes and roughness coefficients for ArviZ."""
        if self.diagnostics is None:
            raise ValueError("a penalised fit has no chains; use a sampler such as method 'hmc'")
        roughness = {f"roughness of {name}": x for name, x in self._roughness_draws().items()}
        return to_arviz(self.coefficients(draws=True) | roughness, {})

    def _complete(self, given: Mapping[str, Numeric]) -> dict[str, np.ndarray]:
        if set(given) != set(self.covariates):
            raise ValueError(
                f"give values of {', '.join(self.covariates)}, not of {', '.join(given)}"
            )
        arrays = np.broadcast_arrays(*(np.ravel(as_numbers(x, name)) for name, x in given.items()))
        require(arrays, np.isfinite, "covariates must be finite")
        return dict(zip(given, arrays, strict=True))

    def _theta(self, beta: Numeric, values: Values) -> Float[np.ndarray, "*draws rows 3"]:
        formula, rows = self.sizes.formula, len(next(iter(values.values())))
        with working_precision():
            theta = np.array(
                _link(formula.response, formula.predictors(beta, values, rows)), np.float64
            )
        theta[..., :2] *= self.unit
        theta[..., 0] += self.threshold.at(values, rows)
        return theta

    def _climate(self, used: np.ndarray, values: Values, nodes: int) -> Climate:
        """In these of the draws, at each cell's `nodes` values of the other covariates."""
        beta = self.sizes.stacked
        events = np.broadcast_to(
            1.0 if self.events is None else self.events, (len(beta), self.cells.count)
        )
        return Climate._make(
            [self._theta(beta[used], values), np.repeat(events[used], nodes, 1) / nodes]
        )

    def _ranging(self) -> dict[str, np.ndarray]:
        """Equally likely values of the covariates."""
        return self.covariates

    def describe(self) -> str:
        if self.diagnostics is not None:
            return f"{len(self.sizes.draws)} chains: {self.diagnostics.describe()}"
        return (
            f"{self.sizes.draws.shape[1]} resamples, "
            f"of which {self.sizes.failures} did not converge"
        )

    def _repr_html_(self) -> str:
        rows = [[name, x.min(), x.mean(), x.max()] for name, x in self.parameters().items()]
        return html_table(
            repr(self).splitlines()[0],
            ["parameter", "least", "mean", "most"],
            rows,
            [self.describe()],
        )

    def __repr__(self) -> str:
        lines = [
            f"{self.model} by {self.method}, varying with "
            f"{', '.join(self.covariates)}: {self.status.label}"
        ]
        lines.append(f"  n = {self.n}; {self.describe()}")
        lines += [
            f"  {name:<7}{x.min():.4g} to {x.max():.4g}" for name, x in self.parameters().items()
        ]
        return "\n".join(lines)


_link = jax.jit(lambda response, eta: response.theta(eta), static_argnums=0)
