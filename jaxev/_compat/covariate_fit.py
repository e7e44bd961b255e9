"""`CovariateFit`: the released view of one sample's `Estimate` of a `Regression`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from jaxev._compat.curves import Curves, Threshold
from jaxev._compat.views import as_released
from jaxev.distributions import Distribution
from jaxev.estimates.draws import MOST_DRAWS, normal_draws
from jaxev.estimates.estimate import Estimate
from jaxev.estimates.export import to_arviz
from jaxev.estimates.quantities import ReturnLevel
from jaxev.estimates.varying import Sectors
from jaxev.intervals.delta import Laplace
from jaxev.intervals.registry import NoInterval
from jaxev.intervals.sectors import SectorLevels, sector_interval, sector_levels
from jaxev.models.base import At
from jaxev.models.sectors import EVERYTHING
from jaxev.numerics.display import html_table
from jaxev.numerics.precision import as_key, as_numbers
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric


@as_released(
    "model method values covariates threshold unit sizes cells events years missing loglik status",
    members="diagnostics family",
)
class CovariateFit(Estimate):
    """One sample's fit of a family that varies with covariates: `analysis.fit`, or `fit_covariates`.

    It has every member of its `estimate`. It differs in that its `params` are means over the
    extremes, and that it gives levels by sector in one call. Levels are in the data's units, and
    periods in years.

    Args:
        estimate: One sample's estimate of a `Regression`.
        missing: The number of extremes that lacked a covariate.
        seed: The seed of the normal approximation's draws, if the estimate has none of its own.
        observed: The values and covariates as they were supplied. Those that were fitted then
            keep that order, in place of the sample's.

    Attributes:
        estimate: The `Estimate` behind this view.
        values: The extremes that were fitted, with shape (n,).
        covariates: Each covariate's value at each of them.
        missing: The number of extremes that lacked a covariate.
    """

    # An `Estimate`, whose model, kernel and draws have members that only a regression's have.
    estimate: Any
    missing: int
    seed: int
    unit = 1.0
    intervals = "smooth"

    def __init__(
        self,
        estimate: Estimate,
        missing: int = 0,
        seed: int = 0,
        observed: tuple[Numeric, Mapping[str, Numeric]] | None = None,
    ) -> None:
        values, covariates = observed or (estimate.values, estimate.covariates)
        is_fitted = ~np.isnan(values + sum(covariates.values()))
        if observed is not None and estimate.uses_threshold:
            filled = {name: np.nan_to_num(column) for name, column in covariates.items()}
            is_fitted &= values > Threshold.of(estimate).at(filled, len(values))
        # The base class is frozen, so attributes go straight into the instance's dictionary.
        vars(self).update(
            estimate=estimate,
            values=values[is_fitted],
            covariates={name: column[is_fitted] for name, column in covariates.items()},
            missing=missing,
            seed=seed,
        )

    def __getattribute__(self, name: str) -> Any:
        """Look in the instance, then in this class alone, and then in the estimate.

        The instance comes before even a property, so that a stored result keeps its stored values.
        """
        attributes = object.__getattribute__(self, "__dict__")
        if name in attributes:
            return attributes[name]
        if name.startswith("__") or name in vars(CovariateFit) or "estimate" not in attributes:
            return object.__getattribute__(self, name)
        return getattr(attributes["estimate"], name)

    def unwrapped(self) -> Any:
        """Return the `Estimate` behind this view."""
        return self.estimate

    @property
    def _for_levels(self) -> Estimate:
        """The estimate that gives levels. A result of stored format 1 overrides it with its own."""
        return self.estimate

    @property
    def _has_separate_rate(self) -> bool:
        """Whether the rate was fitted apart from the sizes, as by back-fitting or sampled roughness."""
        return self.estimate.curvature is None

    @property
    def method(self) -> str:
        """The method's name, which is "mle" for back-fitting."""
        if self.estimate.method == "backfit":
            return "mle"
        return self.estimate.method

    @property
    def point(self) -> "CovariateFit":
        """This fit itself."""
        return self

    @property
    def n(self) -> int:
        """The number of extremes that were fitted."""
        return len(self.values)

    @property
    def status(self) -> Status:
        """The fit's `Status`."""
        return Status(int(self.estimate.status))

    @property
    def ok(self) -> bool:
        """Whether the fit is regular."""
        return self.status == Status.OK

    @property
    def years(self) -> float | None:
        """The observed length of a record of peaks, or None if it is not known."""
        years = float(self.estimate.years)
        return None if np.isnan(years) else years

    @property
    def loglik(self) -> float:
        """The log-likelihood. After back-fitting or with sampled roughness, that of the sizes alone."""
        if not self._has_separate_rate:
            return float(self.estimate.loglik)
        return float(self._distribution_of_each().log_density(self.sign * self.values).sum())

    @property
    def params(self) -> dict[str, Numeric]:
        """The parameters' means over the extremes."""
        return {name: float(values.mean()) for name, values in self.parameters().items()}

    @property
    def threshold(self) -> Threshold:
        """The threshold as a function of the covariates: `fit.threshold.at(covariates, rows)`."""
        return Threshold.of(self.estimate)

    @property
    def sizes(self) -> Curves:
        """The coefficients, with the method's draws or those of the normal approximation."""
        estimate = self.estimate
        posterior = estimate.posterior
        if posterior is None:
            draws = estimate.map_samples(_normal_vectors, as_key(self.seed))[None]
        else:
            draws = posterior.chains

        formula = estimate.definition.formula
        if self._has_separate_rate:
            roughness = posterior.roughness
        else:
            # All the coefficients of a term have its precision, so the first stands for them.
            terms = np.array(formula.block_numbers())
            first_of_each = [np.argmax(terms == term) for term in range(terms.max() + 1)]
            roughness = estimate.curvature.precisions[first_of_each]

        return Curves(
            formula=formula,
            estimate=estimate.vector,
            draws=draws,
            roughness=np.broadcast_to(roughness, draws.shape[:2] + roughness.shape[-1:]),
            converged=self.ok,
            diagnostics=self.diagnostics,
            failures=int(getattr(posterior, "failures", 0)),
            band_draws=getattr(posterior, "band_theta", None),
        )

    @property
    def events(self) -> Float[np.ndarray, "1+draws cells"] | None:
        """The peaks a year in each of the `cells`: at the estimate, and then in each draw."""
        if self.years is None:
            return None
        if not self._has_separate_rate:
            return np.ones(1)
        site = self.sample.context
        columns = self.estimate.kernel.nodes.predictors["rate"][:, :: len(site.marginal)]
        coefficients = self.layout.split(self.sizes.stacked)["rate"]
        return np.exp(coefficients @ columns) * site.in_season / self.cells.count

    @property
    def roughness(self) -> dict[str, float]:
        """Each smooth term's roughness coefficient: as chosen, or its posterior median."""
        return {name: float(np.median(draws)) for name, draws in self._roughness_draws().items()}

    def _roughness_draws(self) -> dict[str, Numeric]:
        sizes = self.sizes
        names = [
            f"{parameter}: {block.name}"
            for parameter, block in sizes.formula.layout()
            if block.penalised
        ]
        return dict(zip(names, np.moveaxis(sizes.roughness, -1, 0), strict=False))

    def coefficients(self, draws: bool = False) -> dict[str, Numeric]:
        """Return each parameter's intercept and slopes, in the data's units and through its link.

        Args:
            draws: Give the draws of each, with shape (chains, draws), in place of its estimate.

        Returns:
            The coefficients by name, such as "loc" and "loc: year".
        """
        estimate = self.estimate
        coefficients = estimate._by_name(self.sizes.draws) if draws else estimate.params
        if not self._has_separate_rate:
            return coefficients
        return {name: value for name, value in coefficients.items() if not name.startswith("rate")}

    def parameters(
        self, covariates: Mapping[str, Numeric] | None = None, draws: bool = False
    ) -> dict[str, Numeric]:
        """Return `loc`, `scale` and `xi` at values of the covariates. For peaks, `loc` is the threshold.

        Args:
            covariates: A value or a row of values for each. By default, those of the extremes.
            draws: Give each parameter a leading axis over the draws.

        Returns:
            The parameters by name, each with shape ([draws], rows).

        Raises:
            ValueError: If the covariates are not those of the fit, or are not finite.
        """
        if covariates is None:
            covariates = self.covariates
        return self.estimate.parameters(covariates, draws, self.seed)

    def _distribution_of_each(self) -> Distribution:
        """Return the upper-tail distribution of each extreme, as one batch."""
        parameters = self.parameters()
        parameters["loc"] = self.sign * parameters["loc"]
        family = self.estimate.family
        return family(*(parameters[name] for name in family.field_names()))

    def residuals(self) -> Float[np.ndarray, " n"]:
        """Return -log(1 - F(x)) for each of `values`: unit exponential, if the model is right."""
        return -self._distribution_of_each().log_survival(self.sign * self.values)

    def return_level(self, periods: Numeric, at: At = None) -> Numeric:
        """Return the level over all directions and seasons. For a posterior it is the median.

        Args:
            periods: Return periods, of any shape.
            at: Values at which to hold covariates, such as `{"year": 2050}`.

        Returns:
            The levels, with the shape of `periods`.
        """
        levels = sector_interval(
            self._for_levels, np.ravel(periods), [EVERYTHING], at, NoInterval()
        )
        return levels.estimate[0].reshape(np.shape(periods))[()]

    def design_levels(self, periods: Numeric, at: At = None) -> Numeric:
        """Return the levels to report, which here are those of `return_level`."""
        return self.return_level(periods, at)

    def return_levels(
        self, periods: Numeric, sectors: Sectors = None, level: float = 0.95, at: At = None
    ) -> SectorLevels:
        """Return the level exceeded once in each period in each sector, with an equal-tailed interval.

        Args:
            periods: Return periods.
            sectors: Such as `jaxev.direction_sectors(8)`. By default, one that holds everything.
            level: The probability that the interval covers.
            at: Values at which to hold covariates.

        Returns:
            Estimates, limits and flags, each with shape (sectors, periods).
        """
        laplace = Laplace(MOST_DRAWS)
        # A fit with draws of its own takes its default interval, which uses them.
        method = None if laplace.cannot(self.estimate, ReturnLevel(periods)) else laplace
        sectors = sectors or [EVERYTHING]
        return sector_levels(
            self._for_levels, periods, sectors, at, method, level=level, seed=self.seed
        )

    def sector_design_levels(
        self, periods: Numeric, sectors: Sectors, level: float = 0.95, at: At = None
    ) -> SectorLevels:
        """Return levels that, taken together, are exceeded once in each period.

        If k sectors have storms, each gets its own level for k times the period.

        Args:
            periods: Return periods of the set of levels as a whole.
            sectors: Sectors that together make up all directions or seasons.
            level: The probability that the interval covers.
            at: Values at which to hold covariates.

        Returns:
            Estimates, limits and flags, each with shape (sectors, periods).
        """
        periods = np.ravel(as_numbers(periods, "periods"))
        stormy_sectors = max(np.count_nonzero(self.counts_in(sectors or [EVERYTHING])), 1)
        levels = self.return_levels(stormy_sectors * periods, sectors, level, at)
        return levels._replace(periods=periods)

    def maximum_cdf(
        self, x: Numeric, years: float, sectors: Sectors = None, at: At = None, draws: bool = False
    ) -> Numeric:
        """Return the cdf of the maximum in `years`, averaged over the parameters' uncertainty.

        Args:
            x: The levels at which to evaluate it.
            years: The length of time over which the maximum is taken.
            sectors: By default, one that holds everything.
            at: Values at which to hold covariates.
            draws: Give one cdf for each draw, in place of their mean.

        Returns:
            Probabilities, with shape ([draws], sectors, x).
        """
        return self.estimate.maximum_cdf(x, years, sectors, at, draws, self.seed)

    def maximum_quantile(
        self, p: float, years: Numeric, sectors: Sectors = None, at: At = None
    ) -> Numeric:
        """Return a quantile of `maximum_cdf`.

        Args:
            p: The probability that the maximum is below the result, such as 0.375.
            years: The lengths of time over which the maximum is taken.
            sectors: By default, one that holds everything.
            at: Values at which to hold covariates.

        Returns:
            Levels with shape (sectors, years), which are NaN in a sector that has no extremes.
        """
        return self.estimate.maximum_quantile(p, years, sectors, at, self.seed)

    def named_arrays(self) -> dict[str, tuple[tuple[str, ...], Numeric]]:
        """Return what `to_xarray` holds: each array, with the names of its axes."""
        arrays: dict[str, tuple[tuple[str, ...], Numeric]] = {"value": (("extreme",), self.values)}
        for name, values in self.covariates.items():
            arrays[f"covariate {name}"] = ("extreme",), values
        for name, values in self.parameters().items():
            arrays[name] = ("extreme",), values
        scalars = {"loglik": self.loglik, "n": self.n, "status": np.int32(self.status)}
        for name, value in (scalars | self.figures()).items():
            arrays[name] = (), value
        for name, draws in self.coefficients(draws=True).items():
            arrays[f"{name} draws"] = ("chain", "draw"), draws
        return arrays

    # Named here so that it runs on this view, with the `named_arrays` above.
    to_xarray = Estimate.to_xarray

    def to_arviz(self) -> Any:
        """Return the chains of the intercepts, slopes and roughness coefficients, for ArviZ.

        Raises:
            ValueError: If the fit was not by a sampler.
        """
        if self.diagnostics is None:
            raise ValueError('a penalised fit has no chains; use a sampler, such as `method="hmc"`')
        roughness = {
            f"roughness of {name}": draws for name, draws in self._roughness_draws().items()
        }
        return to_arviz(self.coefficients(draws=True) | roughness, {})

    def describe(self) -> str:
        """Say how the fit was computed, and how well."""
        return self.estimate.describe()

    def _title(self) -> str:
        covariates = ", ".join(self.covariates)
        return f"{self.model} by {self.method}, varying with {covariates}: {self.status.label}"

    def _repr_html_(self) -> str:
        rows = [[name, x.min(), x.mean(), x.max()] for name, x in self.parameters().items()]
        headings = ["parameter", "least", "mean", "most"]
        return html_table(self._title(), headings, rows, [self.describe()])

    def __repr__(self) -> str:
        lines = [self._title(), f"  n = {self.n}; {self.describe()}"]
        for name, values in self.parameters().items():
            lines.append(f"  {name:<7}{values.min():.4g} to {values.max():.4g}")
        return "\n".join(lines)


def _normal_vectors(estimate: Estimate, key: Array) -> Float[Array, "draws p"]:
    return normal_draws(estimate, key, MOST_DRAWS).vector
