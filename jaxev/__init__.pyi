from .bayes.aggregate import aggregate_thresholds
from .bayes.inference import posterior
from .bayes.posterior import Posterior
from .distributions import (
    GEV,
    GPD,
    Distribution,
    Exponential,
    Gumbel,
    Maxima,
    Peaks,
    PointProcess,
    Weibull,
)
from .distributions.period_maximum import PeriodMaximum
from .estimators.fitting import fit
from .estimators.result import Fit
from .intervals.dispatch import interval
from .intervals.result import Interval
from .numerics.status import JaxevWarning, Status
from .records.blocks import block_maxima
from .records.extremes import Extremes
from .records.goda import goda_sample
from .records.peaks import storm_peaks
from .records.reading import read_record
from .report.regions import credible_region_table, plot_credible_regions
from .report.return_levels import plot_return_levels, return_level_table
from .sites.settings import Settings
from .sites.site import Analysis, analyse
from .validation.coverage import Coverage, coverage

__version__: str

__all__ = [
    "GEV",
    "GPD",
    "Analysis",
    "Coverage",
    "Distribution",
    "Exponential",
    "Extremes",
    "Fit",
    "Gumbel",
    "Interval",
    "JaxevWarning",
    "Maxima",
    "Peaks",
    "PeriodMaximum",
    "PointProcess",
    "Posterior",
    "Settings",
    "Status",
    "Weibull",
    "aggregate_thresholds",
    "analyse",
    "block_maxima",
    "coverage",
    "credible_region_table",
    "fit",
    "goda_sample",
    "interval",
    "plot_credible_regions",
    "plot_return_levels",
    "posterior",
    "read_record",
    "return_level_table",
    "storm_peaks",
]
