"""The attribution of an event in a batch of series, in the data's own sign and units."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from jaxev.attribution.events import QUANTITIES, Attributed, Climates, attribute_event
from jaxev.distributions import GEV, Family, Gumbel, Normal
from jaxev.estimates.estimate import Estimate
from jaxev.methods.fitting import fit
from jaxev.methods.importance import ImportanceSampling
from jaxev.methods.ml import ML
from jaxev.methods.resampling import Randomness
from jaxev.models.warming import LEAST_YEARS, Warming
from jaxev.numerics.checks import require, require_choice, require_count, require_level
from jaxev.numerics.precision import as_key, working_precision
from jaxev.numerics.status import Status

INTERVALS = ("equal-tailed", "bootstrap", "none")
MOST_COVARIATES = 4
_FAMILIES: dict[str, Family] = {"gev": GEV, "gumbel": Gumbel, "normal": Normal, "lognormal": Normal}
_MOST_RESAMPLES = 100_000
# Every site's draws are held at once, so a batch is taken in parts.
_SITES_TOGETHER = 256
_CHANGE = QUANTITIES.index("intensity_change")


@dataclass(frozen=True)
class Question:
    """The options of an attribution, which are arguments of `jaxev.attribute`."""

    cooler: float
    kind: str = "shift"
    model: str = "gev"
    minima: bool = False
    interval: str = "equal-tailed"
    level: float = 0.95
    resamples: int = 1000
    seed: int = 0

    def __post_init__(self) -> None:
        require_choice("kind", self.kind, ("shift", "scale"))
        require_choice("model", self.model, _FAMILIES)
        require_choice("interval", self.interval, INTERVALS)
        require_level(self.level)
        require_count("resamples", self.resamples, 40, _MOST_RESAMPLES)
        require(
            self.cooler,
            lambda x: np.isfinite(x) & (x > 0),
            "only a cooler climate can be compared with, so cooler is how much lower the covariate "
            "was there (1.2 for 1.2 degrees cooler), and must be positive",
        )
        if self.model == "lognormal" and self.kind == "shift":
            raise ValueError('a lognormal scales with the covariate: use `kind="scale"`')

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The names of the fitted family's parameters."""
        return _FAMILIES[self.model].field_names()

    def ask(
        self,
        values: Float[np.ndarray, "sites years"],
        size: Float[np.ndarray, " sites"],
        covariates: Float[np.ndarray, "k years"],
        now: Float[np.ndarray, " k"],
    ) -> Attributed:
        """Attribute an event at each site. A scaling's change in intensity is in per cent.

        Args:
            values: Each site's yearly extremes, with NaN where one is missing.
            size: The event's size at each site.
            covariates: Each covariate in each year. The first is lower in the cooler climate.
            now: The covariates in the event's own climate.
        """
        parts = []
        for start in range(0, len(values), _SITES_TOGETHER):
            sites = slice(start, start + _SITES_TOGETHER)
            parts.append(self._attribute(values[sites], size[sites], covariates, now))
        return Attributed(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    def _attribute(
        self, values: np.ndarray, size: np.ndarray, covariates: np.ndarray, now: np.ndarray
    ) -> Attributed:
        """Return `ask` for a few sites at once."""
        n = (~np.isnan(values)).sum(1)
        is_usable = self._is_usable(values, size)
        values = np.where(is_usable[:, None], values, np.nan)
        fitted_kind = self.kind
        log_jacobian = 0
        if self.model == "lognormal":
            # Its scaling is a shift of the logs.
            values = np.log(values)
            size = np.log(np.where(is_usable, size, np.nan))
            fitted_kind = "shift"
            log_jacobian = np.nansum(values, 1)

        # The names sort as they are counted, as those of a pytree's dictionary must.
        names = [f"covariate {i}" for i in range(len(now))]
        estimate = fit(
            values,
            Warming(_FAMILIES[self.model], names, fitted_kind),
            covariates=dict(zip(names, covariates, strict=True)),
            method=ImportanceSampling(seed=self.seed) if self.interval == "equal-tailed" else ML(),
            minima=self.minima,
        )
        factual = dict(zip(names, now, strict=True))
        counterfactual = factual | {names[0]: now[0] - self.cooler}
        climates = Climates(factual, counterfactual)
        answers, parameters, shares = self._evaluate_event(estimate, size, climates)

        if fitted_kind == "shift" and self.minima:
            # A change of sign also swaps the two limits.
            answers[:, _CHANGE] = estimate.orientation.values(answers[:, _CHANGE, [0, 2, 1]])
        if self.kind == "scale":
            answers[:, _CHANGE] = 100 * np.expm1(answers[:, _CHANGE])
        loc_and_slopes = [0, *range(-len(now), 0)]
        parameters[:, loc_and_slopes] = estimate.orientation.values(parameters[:, loc_and_slopes])
        loglik = estimate.loglik - log_jacobian
        status = np.where(is_usable | (n < LEAST_YEARS), estimate.point.status, Status.DEGENERATE)
        return Attributed(answers, parameters, loglik, n, shares, status.astype(np.int8))

    def _is_usable(self, values: np.ndarray, size: np.ndarray) -> Bool[np.ndarray, " sites"]:
        """Return which sites suit the model. A scaling allows no negative value, and a log no zero."""
        if self.kind == "shift":
            return np.ones(len(values), bool)
        least = np.fmin.reduce(values, 1)
        if self.model == "lognormal":
            # A size that is missing does not stop the fit.
            return (least > 0) & ~(size <= 0)
        return least >= 0

    def _evaluate_event(
        self, estimate: Estimate, size: np.ndarray, climates: Climates
    ) -> list[np.ndarray]:
        """Return the arrays of `attribute_event` for each site, as copies that may be changed."""
        with working_precision():
            randomness = None
            if self.interval == "bootstrap":
                randomness = Randomness.draw(as_key(self.seed), self.resamples, estimate.sample)
            results = estimate.map_samples(
                attribute_event,
                climates,
                np.float64(self.level),
                randomness,
                rows=(estimate.orientation.values(size),),
                on_cpu=1,
            )
            return [np.array(result) for result in results]
