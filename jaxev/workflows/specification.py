"""What the settings come to: a model, a method and an interval; or the reason why they cannot."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxev.distributions import GPD, Family
from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import ReturnLevel
from jaxev.extremes.sample import Sample
from jaxev.extremes.thresholds import check_threshold
from jaxev.intervals.curves import Life
from jaxev.intervals.registry import choose_interval
from jaxev.methods.automatic import AS_GIVEN, can_average
from jaxev.methods.backfit import Backfit
from jaxev.methods.base import Method
from jaxev.methods.fitting import chosen_model
from jaxev.methods.mcmc.method import MCMC
from jaxev.methods.registry import require_method
from jaxev.models.base import Model, plain_family
from jaxev.models.registry import resolve_model
from jaxev.models.regression import Regression
from jaxev.models.sectors import direction_sectors
from jaxev.models.stationary import Stationary
from jaxev.models.terms import PERIODS, Basis, Constant, Fourier, GaussianProcess, Linear, Spline
from jaxev.numerics.checks import require_choice, require_level
from jaxev.workflows.estimation import method_of
from jaxev.workflows.questions import asked_for
from jaxev.workflows.settings import Settings
from jaxev.workflows.windows import Window

_BASES: dict[str, Any] = {
    "linear": Linear,
    "spline": Spline,
    "fourier": Fourier,
    "gp": GaussianProcess,
}
_TERM = r"(\w+)\(([^(),]+)(?:,\s*(\d+))?\)"
LOCAL_QUANTILE = 0.7
_ROUGHNESS_WARMUP = 300


class Specification(NamedTuple):
    """What is to be done.

    Attributes:
        interval: the name of the method of interval, or "none".
        lines: the covariates that are not periodic; and `periodic`, the rest.
        keeps_candidates: the threshold is chosen from the data, and an interval can allow for that.
    """

    settings: Settings
    model: Model
    estimator: Method
    interval: str
    lines: tuple[str, ...]
    periodic: tuple[str, ...]
    is_smooth: bool
    keeps_candidates: bool

    @property
    def method(self) -> str:
        return self.estimator.name

    @property
    def family(self) -> Family | None:
        """That of a stationary model, where its own kernels do the work."""
        if self.settings.is_boxcox:
            return self.model._family
        return self.model._tuned_family if self.is_posterior else plain_family(self.model)

    @property
    def is_regression(self) -> bool:
        return isinstance(self.model, Regression)

    @property
    def varies(self) -> bool:
        return bool(self.lines or self.periodic)

    @property
    def about_the_threshold(self) -> str | None:
        """The warning that is due, where it was chosen from the data."""
        return None if self.interval == "averaged" else AS_GIVEN

    @property
    def is_posterior(self) -> bool:
        return self.estimator.is_posterior


def read_terms(terms: Any) -> dict[str, Basis]:
    """From a mapping, or from text such as "loc=linear(year)+spline(soi, 8), scale=linear(year)"."""
    if not isinstance(terms, str):
        if terms is not None and not isinstance(terms, Mapping):
            raise ValueError(
                "terms must give a basis for each parameter, such as {'loc': Linear('year')}"
            )
        return dict(terms or {})
    found: dict[str, Basis] = {}
    for part in re.split(r"[,;](?![^()]*\))", terms):
        name, _, written = (x.strip() for x in part.partition("="))
        found[name] = Constant()
        for term in [] if written == "constant" else written.split("+"):
            if not (match := re.fullmatch(_TERM, term.strip())) or (
                match[3] and match[1] == "linear"
            ):
                raise ValueError(
                    f"terms must be such as loc=linear(year),scale=spline(year,8), not {terms!r}"
                )
            require_choice("term", match[1], _BASES)
            found[name] += _BASES[match[1]](
                match[2].strip(), *([int(match[3])] if match[3] else [])
            )
    return found


def base_model(settings: Settings, may_be_maxima: bool) -> Model:
    """The model asked for. By default a GPD, unless the data can only be yearly maxima."""
    if settings.model == "r-largest":
        raise ValueError(
            "for the r largest values of each year, use jaxev largest, or jaxev.r_largest"
        )
    given = [
        n for n in ("threshold", "quantile", "years", "block") if getattr(settings, n) is not None
    ]
    model = resolve_model(settings.model or ("gev" if may_be_maxima and not given else "gpd"))
    if given and not model.uses_threshold:
        raise ValueError(f"{model.name} is a model of yearly maxima, and takes no --{given[0]}")
    if settings.years is not None and not 0 < settings.years < np.inf:
        raise ValueError(f"years must be positive and finite, not {settings.years:g}")
    return model


def covariate_names(settings: Settings) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Those that are not periodic, and those that are."""
    for name in set(settings.covariate) & set(PERIODS):
        raise ValueError(f"{name} is periodic: use --{name}, not --covariate")
    own = resolve_model(settings.model).covariates if settings.model else ()
    in_terms = [
        name
        for basis in read_terms(settings.terms).values()
        for name in getattr(basis, "periods", dict)()
    ]
    names = dict.fromkeys([*settings.covariate, *own, *in_terms])
    if "direction" in names and not settings.varies_with_direction:
        raise ValueError("terms in direction need --direction, to name its column")
    periodic = ["direction"] * settings.varies_with_direction + ["season"] * (
        settings.season or "season" in names
    )
    return tuple(name for name in names if name not in PERIODS), tuple(periodic)


def _regression(model: Model, settings: Settings, periodic: tuple[str, ...]) -> Model:
    if not isinstance(model, Stationary | Regression):
        if periodic or settings.terms or set(settings.covariate) - set(model.covariates):
            raise ValueError(
                f"{model.name} is a model of your own, and takes only the covariates that it names"
            )
        return model
    if periodic and not model.uses_threshold:
        raise ValueError(
            "sectors and months need storm peaks; use --model gpd, and --years if there are no times"
        )
    terms = dict(getattr(model, "terms", ())) | read_terms(settings.terms)
    fixed = settings.threshold is not None or settings.quantile is not None
    usual = LOCAL_QUANTILE if "threshold" in terms or (periodic and not fixed) else None
    quantile = settings.local_quantile or getattr(model, "quantile", None) or usual
    link = getattr(model, "link", "log")
    regression = Regression(model.family, quantile=quantile, link=link, **terms)
    return regression.with_prior(model._priors) if model._priors else regression


def _method(settings: Settings, model: Model, lines: tuple[str, ...], grid: bool) -> Method:
    is_regression = isinstance(model, Regression)
    method = method_of(settings, "hmc" if is_regression and not grid else "mle")
    is_named = settings.method is None or isinstance(settings.method, str)
    if not (is_regression and is_named and type(method) is MCMC) or grid:
        return method
    # With its usual splines in direction and season, a GPD has its roughness sampled too.
    has_terms = bool(getattr(model, "terms", ()))
    has_more = has_terms or lines or settings.minima or model._priors
    if has_more or model._family is not GPD:
        return method
    return dataclasses.replace(method, warmup=_ROUGHNESS_WARMUP, sample_roughness=True)


def _interval(settings: Settings, model: Model, method: Method, sample: Sample) -> str:
    """The name of the interval, as it would be chosen for an estimate of this form."""
    if settings.interval == "none":
        return "none"
    unknown = np.float64(np.nan)
    blank = Estimate.of(model, sample, method, {"unknown": unknown}, unknown, np.int32(0))
    return choose_interval(blank, ReturnLevel(100), settings.interval).name


def _is_censored(settings: Settings, model: Model, bounded: bool) -> bool:
    if settings.censor_below is None:
        return False
    if settings.minima or (model.uses_threshold and settings.censor_below == "auto"):
        raise ValueError("--censor-below is for an upper tail, and auto for yearly maxima alone")
    if settings.delta is not None or (bounded and settings.censor_below == "auto"):
        raise ValueError("--censor-below takes no --delta, and beside bounds it takes a number")
    return True


def specify(settings: Settings, may_be_maxima: bool, grid: bool = False) -> Specification:
    require_level(settings.level)
    check_threshold(settings.threshold, settings.quantile)
    model, (lines, periodic) = base_model(settings, may_be_maxima), covariate_names(settings)
    if "direction" in periodic:
        direction_sectors(settings.sectors)
    if lines or periodic:
        model = _regression(model, settings, periodic)
    elif settings.local_quantile is not None:
        raise ValueError(
            "a local quantile needs --direction, --season or --covariate; use --quantile"
        )
    elif isinstance(model, Regression):
        raise ValueError("a regression needs a covariate: give it terms, or --covariate")
    if settings.at is not None and len(lines) != 1 and (grid or lines or periodic):
        raise ValueError("--at needs a --covariate, and exactly one")
    bounded = any(getattr(settings, name) is not None for name in ("delta", "lower", "upper"))
    bounded = _is_censored(settings, model, bounded) or bounded
    Window.of(settings)
    if "risk" in asked_for(settings):
        Life.read(settings.life, lines, model.uses_threshold)
    # This refuses minima for a model that cannot take them.
    chosen_model(model, settings.prior, settings.minima)
    model = complete = chosen_model(model, settings.prior, False)
    if isinstance(model, Regression):
        complete = model.completed([*periodic, *lines], rate_known=True)
    chosen = settings.threshold == "auto" and can_average(model, Sample.blank(bounded))
    sample = Sample.blank(bounded, chosen)
    method = _method(settings, model, lines, grid)
    require_method(method, complete, sample)
    interval = _interval(settings, complete, method, sample)
    asked = Specification(
        settings, model, method, interval, lines, periodic, complete._is_smooth, chosen
    )
    if grid:
        _check_for_a_grid(asked)
    return asked


def _check_for_a_grid(asked: Specification) -> None:
    for name in ("lower", "upper"):
        if getattr(asked.settings, name) is not None:
            raise ValueError(f"--{name} names a column of one site's table; on a grid use --delta")
    if len(asked.lines) > 1:
        raise ValueError("a grid takes one covariate beside direction and season")
    # A name alone would hold the roughness fixed here, and so not mean what it does at a site.
    if asked.is_posterior and asked.is_smooth and isinstance(asked.settings.method, str):
        raise ValueError("smooth terms are sampled at one site only; on a grid use --method mle")


def refuse_early(settings: Settings, grid: bool = False) -> None:
    """Before any file is read: raise if the settings fail for peaks and for yearly maxima alike."""
    try:
        specify(settings, True, grid)
    except ValueError:
        specify(settings, False, grid)


def idle_options(found: Specification, dated: bool) -> list[str]:
    """A warning for each option that was set, and has no effect."""
    settings, peaks = found.settings, found.model.uses_threshold
    needs = {
        "sectors": ("direction" in found.periodic, "--direction"),
        "at": (bool(found.lines), "--covariate"),
        "year_start": (dated and not peaks, "a series and a model of yearly maxima"),
        "min_coverage": (dated and not peaks, "a series and a model of yearly maxima"),
        "separation": (dated, "times"),
        "block": (dated, "times"),
        "unlisted": (dated, "times"),
        "risk": (settings.life is not None, "--life"),
        "lam_range": (settings.is_boxcox, "--model boxcox-pp"),
        "draws": (found.estimator.is_random and found.is_posterior, "a sampler"),
        "resamples": (
            "bootstrap" in found.interval or isinstance(found.estimator, Backfit),
            "a bootstrap interval",
        ),
        "level": (found.interval != "none", "an interval"),
    }
    defaults = {field.name: field.default for field in dataclasses.fields(Settings)}
    return [
        f"--{name.replace('_', '-')} has no effect without {needed}"
        for name, (applies, needed) in needs.items()
        if not applies and getattr(settings, name) != defaults[name]
    ]
