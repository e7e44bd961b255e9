"""The choices of an analysis, by stage. This module imports nothing heavy, so that `--help` is instant."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from jaxev.numerics.texts import as_tuple
from jaxev.pipeline.options import option

if TYPE_CHECKING:
    from jaxev.pipeline.grid.team import Team

_YEARLY = "a series and a model of yearly maxima"
_CLOSE_TIMES = "times that are under a year apart"
_BOXCOX_HALF_WIDTH = 30.0
_OF_THE_MEANING = ("units", "values_are", "rescale")
# It is called with the steps that are done, and their total.
Progress = Callable[[int, int], object]


@dataclass(frozen=True, kw_only=True)
class Extraction:
    """Which values are the extremes, and for how long they were observed.

    Parameters
    ----------
    threshold
        Values above this are exceedances. The default is the record's 99th percentile, or lower if
        that leaves under one storm a year; auto chooses one by expected quantile discrepancy,
        and a GPD's default interval then allows for that choice.
    quantile
        Set the threshold at this quantile of the record instead.
    separation
        An exceedance more than this long after the one before starts a new storm.
    years
        The observed length of the record, over all its members. The default comes from its times,
        without its gaps.
    unlisted
        What the times with no row are: quiet, where a file lists only wet or high values, or
        missing. By default it is told from the record, with a warning.
    members
        The column or dimension that labels the runs of an ensemble. Their extremes are pooled.
    months
        Use only these months, such as 10-3 or 6,7,8. The years are not shortened.
    peak_sector
        Use only directions within this many degrees of the site's peak direction. It needs
        direction, and is then 30 by default for boxcox-pp.
    block
        In place of storm peaks, take the maxima of blocks this long, such as 48h. The threshold
        is then their median, or their quantile.
    running_mean
        Analyse the means over a running window this long, such as 3d.
    running_total
        Analyse the totals over a running window this long, such as 24h of rain.
    year_start
        The month in which a year starts, for yearly maxima.
    min_coverage
        The share of a year that must be observed for its maximum to count.
    minima
        Analyse the lower tail.
    """

    threshold: float | str | None = None
    quantile: float | None = None
    separation: str = option("48h", needs=_CLOSE_TIMES)
    years: float | None = None
    unlisted: str | None = option(None, needs=_CLOSE_TIMES)
    members: str | None = option(None, needs="times")
    months: str | tuple[int, ...] | None = None
    peak_sector: float | None = None
    block: str | None = option(None, needs="times and a model of peaks")
    running_mean: str | None = None
    running_total: str | None = None
    year_start: int = option(1, needs=_YEARLY)
    min_coverage: float = option(0.8, needs=_YEARLY)
    minima: bool = False


@dataclass(frozen=True, kw_only=True)
class Modelling:
    """What the extremes are taken to follow.

    Parameters
    ----------
    model
        gpd, egpd, pp, boxcox-pp, exponential or weibull for peaks; gev, gumbel, glo, pearson3,
        log-pearson3, lognormal, lognormal3, weibull3, normal or kappa for yearly maxima.
        The default is gpd, or gev for data that are yearly maxima already. A model of your own is
        named as module:Class.
    direction
        A column of directions, in degrees, radians or compass points. The model varies with it,
        and sectors get their levels.
    season
        Let the model vary with the time of year, and give each month's levels.
    covariate
        A column with a linear effect, or "year" for a trend. Repeat it for several.
    terms
        What varies with what, in place of the usual: such as "loc=linear(year),scale=spline(year,8)".
        Terms are linear, spline, fourier and gp; on any parameter, the rate and the threshold.
    local_quantile
        With covariates, the threshold is this smooth quantile of the storm peaks. With direction or
        season it is 0.7, of the storms over the record's 90th percentile, unless a threshold or
        quantile is given.
    delta
        Each true value is within this of the recorded one: a number, or a column of them.
    lower
        A column of lower bounds. An infinite bound marks a censored value.
    upper
        A column of upper bounds.
    censor_below
        Values under this count only as being under it, so that low floods do not steer the fit;
        auto finds the level by the multiple Grubbs-Beck test.
    lam_range
        For boxcox-pp, the range of the uniform prior on the Box-Cox power.
    prior
        A prior, for mle or a posterior: weak, floods, rain, heat, sea-level, surge or coles-dixon;
        learn, for one from all the sites of a grid; or the .nc or .zarr file of a saved prior or
        of a grid's result. Or your own, such as "xi=normal(-0.1,0.15)", for a regional skew
        "skew=normal(-0.5,0.55)", or for the 100-year level "level100=normal(12,1.5)". The forms are
        normal, lognormal, uniform and beta. By default the estimate has none.
    """

    model: Any = None
    direction: str | None = None
    season: bool = False
    covariate: tuple[str, ...] = ()
    terms: Any = None
    local_quantile: float | None = None
    delta: str | float | None = None
    lower: str | None = None
    upper: str | None = None
    censor_below: float | str | None = None
    lam_range: str | tuple[float, float] = option("0,4", needs='`model="boxcox-pp"`')
    prior: Any = None


@dataclass(frozen=True, kw_only=True)
class Inference:
    """How the model is fitted.

    Parameters
    ----------
    method
        mle (the default), pwm, pwm-plotting, moments, or least-squares for a Weibull;
        or, for a posterior,
        grid (or lwm), mh, mmala or nuts. With covariates: mle, backfit, hmc (the default if draws
        is not 1000), nuts, mmala or mh. For boxcox-pp: independence (the default), mh or nuts.
        A method of your own is named as module:Class.
    draws
        The draws that each of four chains keeps, after as many steps of warm-up.
    seed
        The seed of anything random.
    """

    method: str | None = None
    draws: int = option(1000, needs="a sampler")
    seed: int = 0


@dataclass(frozen=True, kw_only=True)
class Reporting:
    """Which levels are given, and with what limits.

    Parameters
    ----------
    periods
        Return periods in years, with commas between. The default is 1,10,100, where they apply.
    return_period_of
        Sizes whose return periods are wanted, with commas between.
    life
        A design life in years; under a trend, its first and last years, such as 2025-2074.
    risk
        The chances of being exceeded in that life for which levels are given, with commas between.
    at
        The value of a single covariate at which to give the levels; or last, for each covariate's
        last value; or record, for levels over all of its values. The default is record for
        jaxev fit, and last for jaxev grid.
    sectors
        The number of direction sectors, of which the first is centred on north.
    interval
        calibrated (the default for mle), profile, delta, bootstrap, inverted-parametric-bootstrap (the
        default for pwm, moments and least-squares), adjusted-bootstrap,
        parametric-bootstrap, adjusted-parametric-bootstrap, studentised-bootstrap or none.
        With threshold auto, averaged. With covariates, profile, or laplace for smooth terms. For a posterior:
        equal-tailed (the default), hpd or envelope. One of your own is named as module:Class.
    level
        The share of the time that an interval should hold the truth.
    resamples
        The number of resamples in a bootstrap.
    predictive
        Each estimate has its predictive level beside it, unless this turns that off.
    """

    periods: str | float | tuple[float, ...] | None = None
    return_period_of: str | float | tuple[float, ...] | None = None
    life: str | float | None = None
    risk: str | float | tuple[float, ...] = option("0.1", needs="`life=`")
    at: float | str | None = option(None, needs="`covariate=`")
    sectors: int = option(8, needs="`direction=`")
    interval: str | None = None
    level: float = option(0.95, needs="an interval")
    resamples: int = option(1000, needs="a bootstrap interval")
    predictive: bool = option(True, flags=("--no-predictive",))


STAGES = Extraction, Modelling, Inference, Reporting


@dataclass(frozen=True, kw_only=True)
class Settings(Reporting, Inference, Modelling, Extraction):
    __doc__ = (
        "How to go from a record to return levels.\n\n    Parameters\n    ----------\n"
        + "".join(
            (stage.__doc__ or "").partition("----------\n")[2].rstrip(" ") for stage in STAGES
        )
    )

    def __post_init__(self) -> None:
        names = (self.covariate,) if isinstance(self.covariate, str) else tuple(self.covariate)
        object.__setattr__(self, "covariate", names)
        self._read_number("threshold", "auto")
        self._read_number("censor_below", "auto")
        self._read_number("at", "last", "record")
        self._write_out_a_learnt_prior()

    def _write_out_a_learnt_prior(self) -> None:
        """Replace a learnt prior, or its file, by its text, which a result can keep whole."""
        prior = self.prior
        is_file = isinstance(prior, str) and prior.rstrip("/").endswith((".nc", ".zarr"))
        # The text of a prior may end in a remark that names its file.
        if (is_file and ") #" not in prior) or isinstance(prior, os.PathLike):
            from jaxev.pipeline.stored_priors import prior_in_file

            object.__setattr__(self, "prior", prior_in_file(prior))
        elif hasattr(prior, "with_its_origin"):
            object.__setattr__(self, "prior", prior.with_its_origin())

    def _read_number(self, name: str, *words: str) -> None:
        """Turn an option's text into a number, unless it is one of its words."""
        text = getattr(self, name)
        if not isinstance(text, str) or text in words:
            return
        try:
            object.__setattr__(self, name, float(text))
        except ValueError:
            choices = " or ".join(words)
            raise ValueError(f"{name} must be a number or {choices}, not {text!r}") from None

    @property
    def given_threshold(self) -> float | None:
        """The threshold, if it is given as a number."""
        if isinstance(self.threshold, str):
            return None
        return self.threshold

    @property
    def is_boxcox(self) -> bool:
        """Whether the model is the Box-Cox point process."""
        name = getattr(self.model, "name", str(self.model))
        return name.lower() == "boxcox-pp"

    @property
    def sector_half_width(self) -> float | None:
        """The half width in degrees of the sector that `direction` selects, if it selects one."""
        if self.peak_sector is None and self.is_boxcox and self.direction is not None:
            return _BOXCOX_HALF_WIDTH
        return self.peak_sector

    @property
    def varies_with_direction(self) -> bool:
        """Whether `direction` is a covariate, and does not select the data."""
        return self.direction is not None and self.sector_half_width is None


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read the data.

    Parameters
    ----------
    value
        The column to analyse, where there is more than one choice.
    time
        The column of times, several with commas between, or none.
    date_order
        day-first, month-first or by-sequence, where the file leaves it open.
    decimal
        The decimal mark, where the file leaves it open.
    missing
        A number that means a missing value. Repeat it for several.
    keep
        A number that is real, though it looks like a code or a spike.
    site
        The column that names each row's site in a long table. At one site, COLUMN=NAME picks it.
    keep_flagged
        Keep the values that the file flags as bad, or puts outside its valid range.
    bad_flag
        An entry in a table's column of flags that marks a value to set aside. Repeat it for several.
    values_are
        instants, means, rates, amounts or accumulations, where the file leaves it open.
        Accumulations are running totals, and are turned into the amount in each step.
    rescale
        A factor for a stretch that is in other units, such as 2004..2012=1000 or
        2004-03-15..2012-06=0.1. Repeat it for several.
    sheet
        The sheet of a workbook that has several.
    units
        Where the data declare none: such as m, or hs=m,tz=s. Nothing is converted.
    """

    value: str | None = None
    time: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    missing: tuple[float, ...] = ()
    keep: tuple[float, ...] = ()
    site: str | None = None
    keep_flagged: bool = False
    sheet: str | None = None
    units: str | Mapping[str, str] | None = None
    bad_flag: tuple[str, ...] = ()
    values_are: str | None = None
    rescale: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "missing", tuple(self.missing))
        object.__setattr__(self, "keep", tuple(self.keep))
        object.__setattr__(self, "bad_flag", as_tuple(self.bad_flag))
        object.__setattr__(self, "rescale", as_tuple(self.rescale))

    def of_files(self) -> dict[str, Any]:
        """The keywords that the readers of files take, without those on what the values mean."""
        names = [field.name for field in fields(Reading) if field.name not in _OF_THE_MEANING]
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True, kw_only=True)
class Execution:
    """How the work on a grid is cut up and shared. None of it changes a result.

    Parameters
    ----------
    chunk_size
        The sites that are read, fitted and saved together.
    scheduler
        The address of a Dask scheduler, whose workers can read the same files.
    restart
        Discard the saved chunks of an unfinished run.
    overwrite
        Replace the output if it exists.
    progress
        Called with the chunks that are done, and their total.
    reading_progress
        Called while a file is read along time, with the times that are read and their total.
    patience
        The seconds to wait for a silent or slow process before others do its work (60), and for a
        Dask cluster with no workers left to get one (300).
    team
        The processes that share the work. By default they are those of `jax.distributed`.
    """

    chunk_size: int | None = None
    scheduler: str | None = None
    restart: bool = False
    overwrite: bool = False
    progress: Progress | None = None
    reading_progress: Progress | None = None
    patience: float | None = None
    team: "Team | None" = None

    def __post_init__(self) -> None:
        if self.patience is not None and not self.patience > 0:
            raise ValueError(
                f"`patience=` must be a number of seconds above 0, not {self.patience}"
            )
