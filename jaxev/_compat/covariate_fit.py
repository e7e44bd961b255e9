"""`CovariateFit`: the released view of one sample's `Estimate` of a `Regression`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxev._compat.views import as_released
from jaxev.estimates.diagnostics import Diagnostics
from jaxev.estimates.draws import MOST_DRAWS, normal_draws
from jaxev.estimates.estimate import Estimate
from jaxev.estimates.export import to_arviz
from jaxev.estimates.quantities import ReturnLevel
from jaxev.estimates.varying import Sectors
from jaxev.intervals.delta import Laplace
from jaxev.intervals.registry import NoInterval
from jaxev.intervals.sectors import SectorLevels, sector_interval, sector_levels
from jaxev.models.base import At
from jaxev.models.formula import Formula
from jaxev.models.sectors import EVERYTHING
from jaxev.models.terms import Values
from jaxev.numerics.display import html_table
from jaxev.numerics.precision import as_key, as_numbers
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric


class Threshold(NamedTuple):
    """What is taken from the values before they are fitted: a curve, or just `origin`."""

    formula: Formula | None
    beta: Numeric
    origin: float
    unit: float

    @classmethod
    def of(cls, estimate: Any) -> "Threshold":
        model = estimate.definition
        site = estimate.sample.context
        moves = model.quantile is not None or site.drift.any()
        origin = float(np.nan_to_num(estimate.sample.threshold))
        return cls(model.threshold_formula if moves else None, site.threshold, origin, 1.0)

    def at(self, values: Values, rows: int) -> Float[np.ndarray, " rows"]:
        if self.formula is None:
            return np.full(rows, self.origin)
        return self.origin + self.unit * self.formula.predictors(self.beta, values, rows)[0]


class Curves(NamedTuple):
    """Coefficients with their uncertainty: (chains, draws, p), with one chain for a bootstrap."""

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


@as_released(
    "model method values covariates threshold unit sizes cells events years missing loglik status",
    "diagnostics family",
)
class CovariateFit(Estimate):
    """A family that varies with covariates, for one sample: `analysis.fit`, or `fit_covariates`.

    It answers what its `estimate` does, but its `params` are means over the extremes, and it has
    levels by sector as one call.

    Attributes:
        estimate: the `Estimate` behind it.
        values: the extremes that were fitted, and `covariates` theirs.
        missing: the number of extremes that lacked a covariate.
        loglik: after back-fitting or with sampled roughness, that of the sizes alone.
    """

    estimate: Any
    missing: int
    unit = 1.0
    intervals = "smooth"

    def __init__(
        self,
        estimate: Estimate,
        missing: int = 0,
        seed: int = 0,
        observed: tuple[Numeric, Mapping[str, Numeric]] | None = None,
    ) -> None:
        """With `observed` values and covariates, those that were fitted keep that order."""
        values, covariates = observed or (estimate.values, estimate.covariates)
        kept = ~np.isnan(values + sum(covariates.values()))
        if observed is not None and estimate.uses_threshold:
            known = {name: np.nan_to_num(x) for name, x in covariates.items()}
            kept &= values > Threshold.of(estimate).at(known, len(values))
        covariates = {name: x[kept] for name, x in covariates.items()}
        vars(self).update(
            estimate=estimate,
            values=values[kept],
            covariates=covariates,
            missing=missing,
            seed=seed,
        )

    def __getattribute__(self, name: str) -> Any:
        own = object.__getattribute__(self, "__dict__")
        if name in own:
            return own[name]
        if name.startswith("__") or name in vars(CovariateFit) or "estimate" not in own:
            return object.__getattribute__(self, name)
        return getattr(own["estimate"], name)

    def unwrapped(self) -> Any:
        return self.estimate

    @property
    def _for_levels(self) -> Estimate:
        """A result of stored format 1 has its own, which ranges over the record as it did then."""
        return self.estimate

    @property
    def _has_separate_rate(self) -> bool:
        return self.estimate.curvature is None

    @property
    def method(self) -> str:
        return "mle" if self.estimate.method == "backfit" else self.estimate.method

    @property
    def point(self) -> "CovariateFit":
        return self

    @property
    def n(self) -> int:
        return len(self.values)

    @property
    def status(self) -> Status:
        return Status(int(self.estimate.status))

    @property
    def ok(self) -> bool:
        return self.status == Status.OK

    @property
    def years(self) -> float | None:
        years = float(self.estimate.years)
        return None if np.isnan(years) else years

    @property
    def loglik(self) -> float:
        if not self._has_separate_rate:
            return float(self.estimate.loglik)
        return float(self._each_distribution().log_density(self.sign * self.values).sum())

    @property
    def params(self) -> dict[str, Numeric]:
        """The parameters' means over the extremes."""
        return {name: float(x.mean()) for name, x in self.parameters().items()}

    @property
    def threshold(self) -> Threshold:
        return Threshold.of(self.estimate)

    @property
    def sizes(self) -> Curves:
        """The coefficients, with the method's draws or those of the normal approximation."""
        estimate = self.estimate
        posterior = estimate.posterior
        if posterior is None:
            draws = estimate.map_samples(_normal_vectors, as_key(vars(self)["seed"]))[None]
        else:
            draws = posterior.chains
        formula = estimate.definition.formula
        if self._has_separate_rate:
            roughness = posterior.roughness
        else:
            blocks = np.array(formula.block_numbers())
            firsts = [np.argmax(blocks == number) for number in range(blocks.max() + 1)]
            roughness = estimate.curvature.precisions[firsts]
        roughness = np.broadcast_to(roughness, draws.shape[:2] + roughness.shape[-1:])
        failures = int(getattr(posterior, "failures", 0))
        bands = getattr(posterior, "band_theta", None)
        judged = self.ok, self.diagnostics, failures
        return Curves(formula, estimate.vector, draws, roughness, *judged, bands)

    @property
    def events(self) -> Float[np.ndarray, "1+draws cells"] | None:
        """The peaks a year in each of the `cells`: at the estimate, and then in each draw."""
        if self.years is None:
            return None
        if not self._has_separate_rate:
            return np.ones(1)
        site = self.sample.context
        columns = self.estimate.kernel.nodes.predictors["rate"][:, :: len(site.marginal)]
        rates = np.exp(self.layout.split(self.sizes.stacked)["rate"] @ columns)
        return rates * site.in_season / self.cells.count

    @property
    def roughness(self) -> dict[str, float]:
        """Each smooth term's roughness coefficient: as chosen, or its posterior median."""
        return {name: float(np.median(x)) for name, x in self._roughness_draws().items()}

    def _roughness_draws(self) -> dict[str, Numeric]:
        sizes = self.sizes
        names = [f"{name}: {x.name}" for name, x in sizes.formula.layout() if x.penalised]
        return dict(zip(names, np.moveaxis(sizes.roughness, -1, 0), strict=False))

    def coefficients(self, draws: bool = False) -> dict[str, Numeric]:
        """Each parameter's intercept and slopes, in the data's units and through its link."""
        coefficients = self.estimate._by_name(self.sizes.draws) if draws else self.estimate.params
        if self._has_separate_rate:
            return {name: x for name, x in coefficients.items() if not name.startswith("rate")}
        return coefficients

    def parameters(
        self, covariates: Mapping[str, Numeric] | None = None, draws: bool = False
    ) -> dict[str, Numeric]:
        """As for `Estimate`; by default at each of `values`."""
        covariates = self.covariates if covariates is None else covariates
        return self.estimate.parameters(covariates, draws, vars(self)["seed"])

    def _each_distribution(self) -> Any:
        parameters = self.parameters()
        parameters["loc"] = self.sign * parameters["loc"]
        family = self.estimate.family
        return family(*(parameters[name] for name in family.field_names()))

    def residuals(self) -> Float[np.ndarray, " n"]:
        """Each value as a unit exponential variate, which it is if the model is right."""
        return -self._each_distribution().log_survival(self.sign * self.values)

    def return_level(self, periods: Numeric, at: At = None) -> Numeric:
        """The estimate over all directions and seasons. For a posterior it is the median."""
        levels = sector_interval(
            self._for_levels, np.ravel(periods), [EVERYTHING], at, NoInterval()
        )
        return levels.estimate[0].reshape(np.shape(periods))[()]

    def design_levels(self, periods: Numeric, at: At = None) -> Numeric:
        return self.return_level(periods, at)

    def return_levels(
        self, periods: Numeric, sectors: Sectors = None, level: float = 0.95, at: At = None
    ) -> SectorLevels:
        """The level exceeded once in each period in each sector, with an equal-tailed interval."""
        normal = Laplace(MOST_DRAWS)
        method = None if normal.cannot(self.estimate, ReturnLevel(periods)) else normal
        options = {"level": level, "seed": vars(self)["seed"]}
        return sector_levels(
            self._for_levels, periods, sectors or [EVERYTHING], at, method, **options
        )

    def sector_design_levels(
        self, periods: Numeric, sectors: Sectors, level: float = 0.95, at: At = None
    ) -> SectorLevels:
        """Levels that, taken together, are exceeded once in each period, as the all-round level is.

        The `sectors` should make up the whole. Those that have storms take equal shares.
        """
        periods = np.ravel(as_numbers(periods, "periods"))
        stormy = max(np.count_nonzero(self.counts_in(sectors or [EVERYTHING])), 1)
        return self.return_levels(stormy * periods, sectors, level, at)._replace(periods=periods)

    def maximum_cdf(
        self, x: Numeric, years: float, sectors: Sectors = None, at: At = None, draws: bool = False
    ) -> Numeric:
        """As for `Estimate`, with shape ([draws], sectors, x)."""
        return self.estimate.maximum_cdf(x, years, sectors, at, draws, vars(self)["seed"])

    def maximum_quantile(
        self, p: float, years: Numeric, sectors: Sectors = None, at: At = None
    ) -> Numeric:
        """As for `Estimate`, with shape (sectors, years)."""
        return self.estimate.maximum_quantile(p, years, sectors, at, vars(self)["seed"])

    def named_arrays(self) -> dict[str, tuple[tuple[str, ...], Numeric]]:
        each = {"value": self.values} | {f"covariate {k}": x for k, x in self.covariates.items()}
        whole = {"loglik": self.loglik, "n": self.n, "status": np.int32(self.status)}
        arrays: dict[str, Any] = {
            k: (("extreme",), x) for k, x in (each | self.parameters()).items()
        }
        arrays |= {name: ((), x) for name, x in (whole | self.figures()).items()}
        return arrays | {
            f"{k} draws": (("chain", "draw"), x) for k, x in self.coefficients(True).items()
        }

    to_xarray = Estimate.to_xarray

    def to_arviz(self) -> Any:
        """The intercepts, slopes and roughness coefficients for ArviZ."""
        if self.diagnostics is None:
            raise ValueError("a penalised fit has no chains; use a sampler such as method 'hmc'")
        roughness = {f"roughness of {name}": x for name, x in self._roughness_draws().items()}
        return to_arviz(self.coefficients(draws=True) | roughness, {})

    def describe(self) -> str:
        return self.estimate.describe()

    def _title(self) -> str:
        covariates = ", ".join(self.covariates)
        return f"{self.model} by {self.method}, varying with {covariates}: {self.status.label}"

    def _repr_html_(self) -> str:
        rows = [[name, x.min(), x.mean(), x.max()] for name, x in self.parameters().items()]
        headings = ["parameter", "least", "mean", "most"]
        return html_table(self._title(), headings, rows, [self.describe()])

    def __repr__(self) -> str:
        ranges = [f"  {k:<7}{x.min():.4g} to {x.max():.4g}" for k, x in self.parameters().items()]
        return "\n".join([self._title(), f"  n = {self.n}; {self.describe()}", *ranges])


def _normal_vectors(estimate: Estimate, key: Any) -> Numeric:
    return normal_draws(estimate, key, MOST_DRAWS).vector
