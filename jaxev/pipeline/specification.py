"""The model, the method and the interval that the settings come to, or why they cannot be had.

Nothing here needs the data, so settings that cannot work are refused before any file is read.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from jaxev.distributions import GPD, Family
from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import Quantity, ReturnLevel
from jaxev.extremes.rules import Rules
from jaxev.extremes.sample import Sample
from jaxev.extremes.thresholds import check_threshold
from jaxev.intervals.base import IntervalMethod
from jaxev.intervals.bootstrap import Bootstrap
from jaxev.intervals.dispatch import intervals_of
from jaxev.intervals.registry import NoInterval, choose_interval
from jaxev.intervals.result import Interval
from jaxev.methods.automatic import can_average
from jaxev.methods.backfit import Backfit
from jaxev.methods.base import Method
from jaxev.methods.fitting import chosen_model
from jaxev.methods.mcmc.method import MCMC
from jaxev.methods.predictive.network import NOT_FROM_CENSORED, learning_family
from jaxev.methods.registry import BUILT_IN_METHODS, require_method, resolve_method
from jaxev.models.base import Model, plain_family
from jaxev.models.boxcox import BoxCox
from jaxev.models.named_priors import asks_to_learn
from jaxev.models.priors import require_same_tail
from jaxev.models.registry import resolve_model
from jaxev.models.regression import Regression
from jaxev.models.sectors import direction_sectors
from jaxev.models.stationary import Stationary
from jaxev.numerics.checks import require_level
from jaxev.pipeline.options import is_set, unwatched
from jaxev.pipeline.periods import read_periods
from jaxev.pipeline.questions import Questions
from jaxev.pipeline.settings import Settings
from jaxev.pipeline.terms import CovariateNames, covariate_names, read_terms
from jaxev.pipeline.windows import Window
from jaxev.records.selection import read_months
from jaxev.records.series import as_seconds

# The quantile of the storm peaks that a threshold follows, where it varies with covariates.
LOCAL_QUANTILE = 0.7
_ROUGHNESS_WARMUP = 300
_OPTIONS_OF_PEAKS = ("threshold", "quantile", "years", "block")


@dataclass(frozen=True)
class IntervalChoice:
    """How limits are to be found.

    Attributes:
        method: The method, with its options.
        is_default: Whether nobody named it. A default also allows for the rate of peaks.
        level: The share of the time that an interval should hold the truth.
        seed: The seed of anything random.
    """

    method: IntervalMethod
    is_default: bool
    level: float
    seed: int

    @classmethod
    def of(cls, settings: Settings, estimate: Estimate) -> Self:
        """The choice that the settings make for an estimate of this form."""
        requested = settings.interval
        if requested == "none":
            return cls(NoInterval(), False, unwatched(settings).level, settings.seed)
        method = choose_interval(estimate, ReturnLevel(100), requested)
        is_named = requested is None or (isinstance(requested, str) and ":" not in requested)
        if is_named and type(method) is Bootstrap:
            method = Bootstrap(method.scheme, method.kind, settings.resamples)
        return cls(method, requested is None, settings.level, settings.seed)

    @property
    def name(self) -> str:
        """The method's name, or "none"."""
        return self.method.name

    @property
    def gives_limits(self) -> bool:
        """Whether an interval is wanted at all."""
        return not isinstance(self.method, NoInterval)

    @property
    def resamples(self) -> int | None:
        """The number of resamples, if the method is a bootstrap."""
        if isinstance(self.method, Bootstrap):
            return self.method.resamples
        return None

    def limits(self, estimate: Estimate, quantity: Quantity) -> Interval:
        """The quantity's estimate and limits, for every sample."""
        if not self.is_default:
            return intervals_of(estimate, quantity, [self.method], self.level, self.seed)[0]
        options: dict[str, Any] = {}
        if self.resamples is not None:
            options["resamples"] = self.resamples
        return intervals_of(estimate, quantity, [None], self.level, self.seed, **options)[0]


@dataclass(frozen=True)
class Specification:
    """What is to be fitted, and how.

    Attributes:
        model: The model, without its prior.
        prior: The prior, as `jaxev.fit` takes it.
        learns_prior: Whether the prior is yet to be learnt. Until then the weak one stands in.
        method: The method of estimation.
        interval: The method of interval.
        covariates: The names of the model's covariates.
        is_smooth: Whether the model has smooth terms.
        keeps_candidates: Whether the threshold is chosen from the data in a way that an interval
            can allow for, given the peaks from which it was chosen.
    """

    model: Model
    prior: Any
    learns_prior: bool
    method: Method
    interval: IntervalChoice
    covariates: CovariateNames
    is_smooth: bool
    keeps_candidates: bool

    @property
    def family(self) -> Family | None:
        """The family of a stationary model, where that family's own kernels do the work."""
        if isinstance(self.model, BoxCox):
            return self.model._family
        model = chosen_model(self.model, self.prior, False)
        if self.method.is_posterior:
            return model._tuned_family
        return plain_family(model)

    @property
    def varies(self) -> bool:
        """Whether the model has covariates."""
        return bool(self.covariates.lines or self.covariates.periodic)

    @property
    def is_regression(self) -> bool:
        """Whether the model is a family whose parameters vary with covariates."""
        return isinstance(self.model, Regression)


def specify(settings: Settings, may_be_maxima: bool, is_censored: bool = False) -> Specification:
    """The specification that the settings come to.

    Args:
        settings: The settings.
        may_be_maxima: Whether the data may be yearly maxima already, which sets the default model.
        is_censored: Whether the data themselves give some extremes only by a bound.

    Raises:
        ValueError: If the settings cannot work together. The message gives the reason.
    """
    given = unwatched(settings)
    require_level(given.level)
    check_threshold(given.threshold, given.quantile)
    covariates = covariate_names(settings)
    model = _model(settings, may_be_maxima, covariates)
    _check_what_is_reported(given, model, covariates)
    is_bounded = _is_bounded(given, model) or is_censored

    prior = settings.prior
    learns_prior = asks_to_learn(prior)
    if learns_prior:
        _check_learning(model, covariates, is_censored or given.censor_below is not None)
        prior = "weak"
    require_same_tail(prior, given.minima)
    # This refuses minima for a model that cannot take them.
    chosen_model(model, prior, given.minima)
    whole_model = chosen_model(model, prior, False)
    method = _method(settings, whole_model, covariates)
    keeps_candidates = False
    if given.threshold == "auto":
        keeps_candidates = can_average(whole_model, Sample.blank(is_bounded))
    if isinstance(whole_model, Regression):
        names = [*covariates.periodic, *covariates.lines]
        whole_model = whole_model.completed(names, rate_known=True)

    sample = Sample.blank(is_bounded, keeps_candidates)
    require_method(method, whole_model, sample)
    unknown = np.float64(np.nan)
    blank = Estimate.of(whole_model, sample, method, {"unknown": unknown}, unknown, np.int32(0))
    return Specification(
        model=model,
        prior=prior,
        learns_prior=learns_prior,
        method=method,
        interval=IntervalChoice.of(settings, blank),
        covariates=covariates,
        is_smooth=whole_model._is_smooth,
        keeps_candidates=keeps_candidates,
    )


def _check_learning(model: Model, covariates: CovariateNames, is_censored: bool) -> None:
    if is_censored:
        raise ValueError(NOT_FROM_CENSORED)
    if learning_family(model).uses_threshold and any(covariates):
        raise ValueError(
            "a prior is not learnt from peaks with covariates; fit the grid without them, and give "
            "the file of that result as `prior=`"
        )


def refuse_early(settings: Settings) -> None:
    """Raise if a setting cannot be read, or they fail for peaks and for yearly maxima alike."""
    settings = unwatched(settings)
    try:
        specification = specify(settings, may_be_maxima=True)
    except ValueError:
        specification = specify(settings, may_be_maxima=False)
    read_periods(settings.periods, specification.model)
    if settings.block is not None:
        as_seconds(settings.block, "block")
    Rules(
        peaks=specification.model.uses_threshold,
        separation=as_seconds(settings.separation),
        unlisted=settings.unlisted,
        year_start=settings.year_start,
        min_coverage=settings.min_coverage,
    )
    if settings.months is not None:
        read_months(settings.months)


def base_model(settings: Settings, may_be_maxima: bool) -> Model:
    """The model that the settings name. By default a GPD, or a GEV for yearly maxima."""
    if settings.model == "r-largest":
        raise ValueError(
            "for the r largest values of each year, use jaxev largest, or jaxev.r_largest"
        )
    of_peaks = [name for name in _OPTIONS_OF_PEAKS if is_set(settings, name)]
    default = "gev" if may_be_maxima and not of_peaks else "gpd"
    model = resolve_model(settings.model or default)
    if of_peaks and not model.uses_threshold:
        raise ValueError(f"{model.name} is a model of yearly maxima, and takes no `{of_peaks[0]}=`")
    years = unwatched(settings).years
    if years is not None and not 0 < years < np.inf:
        raise ValueError(f"years must be positive and finite, not {years:g}")
    return model


def _model(settings: Settings, may_be_maxima: bool, covariates: CovariateNames) -> Model:
    model = base_model(settings, may_be_maxima)
    if covariates.lines or covariates.periodic:
        return _with_covariates(model, settings, covariates)
    if settings.local_quantile is not None:
        raise ValueError(
            "a local quantile needs `direction=`, `season=True` or `covariate=`; use `quantile=`"
        )
    if isinstance(model, Regression):
        raise ValueError("a regression needs a covariate: give it terms, or `covariate=`")
    if isinstance(model, BoxCox) and is_set(settings, "lam_range"):
        return BoxCox(_read_range(settings.lam_range))
    return model


def _read_range(ends: str | tuple[float, float]) -> Any:
    words = ends.split(",") if isinstance(ends, str) else ends
    try:
        return tuple(float(word) for word in words)
    except ValueError:
        raise ValueError(f"lam_range must be two numbers, such as 0,4, not {ends!r}") from None


def _with_covariates(model: Model, settings: Settings, covariates: CovariateNames) -> Model:
    if not isinstance(model, Stationary | Regression):
        has_others = set(settings.covariate) - set(model.covariates)
        if covariates.periodic or settings.terms or has_others:
            raise ValueError(
                f"{model.name} is a model of your own, and takes only the covariates that it names"
            )
        return model
    if covariates.periodic and not model.uses_threshold:
        raise ValueError(
            'sectors and months need storm peaks; use `model="gpd"`, '
            "and `years=` if there are no times"
        )
    terms = dict(getattr(model, "terms", ())) | read_terms(settings.terms)
    quantile = settings.local_quantile or getattr(model, "quantile", None)
    has_fixed_threshold = is_set(settings, "threshold") or is_set(settings, "quantile")
    threshold_varies = "threshold" in terms or (covariates.periodic and not has_fixed_threshold)
    if not quantile and threshold_varies:
        quantile = LOCAL_QUANTILE
    link = getattr(model, "link", "log")
    regression = Regression(model.family, quantile=quantile, link=link, **terms)
    if model._priors:
        return regression.with_prior(model._priors)
    return regression


def _method(settings: Settings, model: Model, covariates: CovariateNames) -> Method:
    """The method that the settings ask for. One of the package's names takes their options."""
    requested = settings.method or _default_method(settings, model)
    method = resolve_method(requested)
    if not (isinstance(requested, str) and requested in BUILT_IN_METHODS):
        return method
    if isinstance(method, Backfit):
        return Backfit(resamples=settings.resamples)
    if not isinstance(method, MCMC):
        return method
    method = replace(method, draws=settings.draws, warmup=settings.draws)
    if _has_only_the_usual_splines(model, covariates) and not settings.minima:
        return replace(method, warmup=_ROUGHNESS_WARMUP, sample_roughness=True)
    return method


def _default_method(settings: Settings, model: Model) -> str:
    if isinstance(model, BoxCox):
        return "independence"
    if isinstance(model, Regression) and _implies_a_sampler(settings):
        return "hmc"
    return "mle"


def _implies_a_sampler(settings: Settings) -> bool:
    return is_set(settings, "draws") or unwatched(settings).interval == "equal-tailed"


def _has_only_the_usual_splines(model: Model, covariates: CovariateNames) -> bool:
    """Whether it is a GPD by direction or season alone, whose roughness can be sampled too."""
    if not isinstance(model, Regression) or model._family is not GPD:
        return False
    return not (model.terms or covariates.lines or model._priors)


def _is_bounded(settings: Settings, model: Model) -> bool:
    """Whether some values are known only within bounds."""
    if settings.censor_below is None:
        return any(is_set(settings, name) for name in ("delta", "lower", "upper"))
    if settings.minima or (model.uses_threshold and settings.censor_below == "auto"):
        raise ValueError("`censor_below=` is for an upper tail, and auto for yearly maxima alone")
    if settings.delta is not None:
        raise ValueError("`censor_below=` takes no `delta=`")
    return True


def _check_what_is_reported(settings: Settings, model: Model, covariates: CovariateNames) -> None:
    if "direction" in covariates.periodic:
        direction_sectors(settings.sectors)
    is_one_value = settings.at is not None and not isinstance(settings.at, str)
    if is_one_value and len(covariates.lines) > 1:
        raise ValueError("`at=` needs a `covariate=`, and exactly one")
    Window.of(settings)
    Questions.of(settings).check(covariates.lines, model.uses_threshold)
