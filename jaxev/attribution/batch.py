"""The question put to a batch of series, in the data's own sign and units."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxev.attribution.events import Attributed, Climates, attribute_event
from jaxev.distributions import GEV, Family, Gumbel, Normal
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


@dataclass(frozen=True)
class Question:
    """The fields are arguments of `jaxev.attribute`."""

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
            raise ValueError("a lognormal scales with the covariate: use --kind scale")

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return _FAMILIES[self.model].field_names()

    def ask(
        self,
        values: Float[np.ndarray, "sites years"],
        size: Float[np.ndarray, " sites"],
        covariates: Float[np.ndarray, "k years"],
        now: Float[np.ndarray, " k"],
    ) -> Attributed:
        """Return what is found at each site. A scaling's change in intensity is in per cent."""
        parts = [slice(i, i + _SITES_TOGETHER) for i in range(0, len(values), _SITES_TOGETHER)]
        each = [self._ask(values[rows], size[rows], covariates, now) for rows in parts]
        return Attributed(*map(np.concatenate, zip(*each, strict=True)))

    def _ask(
        self, values: np.ndarray, size: np.ndarray, covariates: np.ndarray, now: np.ndarray
    ) -> Attributed:
        n = (~np.isnan(values)).sum(1)
        usable = np.ones(len(values), bool)
        if self.kind == "scale":
            least = np.fmin.reduce(values, 1)
            usable = (least > 0) & ~(size <= 0) if self.model == "lognormal" else least >= 0
        values = np.where(usable[:, None], values, np.nan)
        kind = self.kind
        if self.model == "lognormal":
            # Its scaling is a shift of the logs.
            values, size, kind = np.log(values), np.log(np.where(usable, size, np.nan)), "shift"
        # The names sort as they are counted, as those of a pytree's dictionary must.
        names = [f"covariate {i}" for i in range(len(now))]
        estimate = fit(
            values,
            Warming(_FAMILIES[self.model], names, kind),
            covariates=dict(zip(names, covariates, strict=True)),
            method=ImportanceSampling(seed=self.seed) if self.interval == "equal-tailed" else ML(),
            minima=self.minima,
        )
        own = dict(zip(names, now, strict=True))
        climates = Climates(own, own | {names[0]: now[0] - self.cooler})
        with working_precision():
            randomness = None
            if self.interval == "bootstrap":
                randomness = Randomness.draw(as_key(self.seed), self.resamples, estimate.sample)
            shared = climates, np.float64(self.level), randomness
            rows = (estimate.orientation.values(size),)
            answers, parameters, shares = map(
                np.array, estimate.map_samples(attribute_event, *shared, rows=rows, on_cpu=1)
            )
        if kind == "shift" and self.minima:
            answers[:, 2] = estimate.orientation.values(answers[:, 2, [0, 2, 1]])
        if self.kind == "scale":
            answers[:, 2] = 100 * np.expm1(answers[:, 2])
        signed = [0, *range(-len(now), 0)]
        parameters[:, signed] = estimate.orientation.values(parameters[:, signed])
        loglik = estimate.loglik - (np.nansum(values, 1) if self.model == "lognormal" else 0)
        status = np.where(usable | (n < LEAST_YEARS), estimate.point.status, Status.DEGENERATE)
        return Attributed(answers, parameters, loglik, n, shares, status.astype(np.int8))
