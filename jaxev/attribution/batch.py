"""The question put to a batch of series, in the data's own sign and units."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxev.attribution.events import DEGREES, INTERVALS, LEAST_YEARS, Attributed, attributed
from jaxev.attribution.model import Form
from jaxev.distributions import GEV, Family, Gumbel, Normal
from jaxev.numerics.batching import batch_map, padded_length
from jaxev.numerics.checks import require, require_choice, require_count, require_level
from jaxev.numerics.precision import working_precision
from jaxev.numerics.status import Status

_FAMILIES: dict[str, Family] = {"gev": GEV, "gumbel": Gumbel, "normal": Normal, "lognormal": Normal}
_DRAWS, MOST_COVARIATES, _MOST_RESAMPLES = 4096, 4, 100_000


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

    def _random(self, years: int, size: int) -> np.ndarray:
        from scipy.special import chdtri, ndtri
        from scipy.stats import qmc

        if self.interval == "bootstrap":
            return np.random.default_rng(self.seed).random((years, self.resamples)).T
        uniform = qmc.Sobol(size + 1, rng=self.seed).random(_DRAWS).clip(1e-9, 1 - 1e-9)
        return ndtri(uniform[:, 1:]) / np.sqrt(chdtri(DEGREES, uniform[:, :1]) / DEGREES)

    def ask(
        self,
        values: Float[np.ndarray, "sites years"],
        size: Float[np.ndarray, " sites"],
        covariates: Float[np.ndarray, "k years"],
        now: Float[np.ndarray, " k"],
    ) -> Attributed:
        """A scaling's change in intensity is in per cent."""
        sign, on_logs, family = (
            -1 if self.minima else 1,
            self.model == "lognormal",
            _FAMILIES[self.model],
        )
        form, n = Form(family, self.kind == "scale" and not on_logs), (~np.isnan(values)).sum(1)
        spare = [(0, 0), (0, padded_length(values.shape[1]) - values.shape[1])]
        with working_precision():
            least, most = np.fmin.reduce(values, 1), np.fmax.reduce(values, 1)
            usable = np.isfinite(most - least) & (most > least)
            if self.kind == "scale":
                usable &= (least > 0) & ~(size <= 0) if on_logs else least >= 0
            status = np.select(
                [n < LEAST_YEARS, ~usable], [Status.TOO_FEW, Status.DEGENERATE], Status.OK
            )
            y, x = (sign * (np.log(v) if on_logs else v) for v in (values, size))
            random = self._random(values.shape[1] + spare[1][1], form.own + len(now))
            found = batch_map(
                attributed,
                (np.pad(y, spare, constant_values=np.nan), x),
                n.shape,
                static=(form, self.interval, self.level),
                shared=(np.pad(covariates, spare), now, np.float64(self.cooler), random),
                where=status == Status.OK,
                on_cpu=1,
            )
            change = found.answers[:, 2] * (1 if form.scales else sign)
            change = change[:, [0, 2, 1]] if self.minima and not form.scales else change
            found.answers[:, 2] = 100 * np.expm1(change) if self.kind == "scale" else change
            found.parameters[:, [0, *range(form.own, form.own + len(now))]] *= sign
            loglik = found.loglik - (np.nansum(np.log(values), 1) if on_logs else 0)
        status = np.where(status == Status.OK, found.status, status).astype(np.int8)
        return found._replace(loglik=loglik, n=n, status=status)
