from . import metocean as metocean
from . import plot as plot
from ._compat.covariate_fit import CovariateFit
from ._compat.fit_covariates import fit_covariates
from ._compat.views import Fit, ModelFit, Posterior
from .distributions import (
    GEV,
    GLO,
    GPD,
    BoxCoxProcess,
    Distribution,
    Exponential,
    ExtendedGPD,
    Gumbel,
    Kappa,
    Lognormal,
    Lognormal3,
    LogPearson3,
    Maxima,
    Normal,
    Peaks,
    Pearson3,
    PointProcess,
    Weibull,
    Weibull3,
)
from .distributions.period_maximum import PeriodMaximum
from .estimates.estimate import Estimate
from .estimates.quantities import ExceedanceRate, Parameter, ProbabilityRatio, Quantity, ReturnLevel
from .extremes.cautions import Caution
from .extremes.sample import Sample
from .intervals.averaged import Averaged
from .intervals.base import IntervalMethod
from .intervals.bootstrap import Bootstrap
from .intervals.credible import Credible
from .intervals.delta import Delta, Laplace
from .intervals.dispatch import interval
from .intervals.profile import Calibrated, Profile
from .intervals.registration import register
from .intervals.result import Answer, Interval, Limits
from .methods.backfit import Backfit
from .methods.base import Method
from .methods.fitting import fit, posterior
from .methods.importance import ImportanceSampling
from .methods.mcmc.method import MCMC
from .methods.mixture import aggregate_thresholds
from .methods.ml import ML
from .methods.moments import PWM, LeastSquares, Moments
from .methods.predictive.levels import predictive_level
from .methods.quadrature import Quadrature
from .methods.threshold_choice import select_threshold
from .metocean.joint_model import JointModel, fit_joint
from .metocean.limits import Limited
from .metocean.responses import SeaStates, response_level
from .metocean.sea_state_fit import fit_sea_states
from .metocean.sea_state_model import SeaStateModel
from .metocean.short_term import ShortTerm, crest_law, height_law
from .models.background import Background
from .models.base import Model
from .models.boxcox import flag_poor_fits
from .models.learnt_prior import LearntPrior
from .models.regression import Regression
from .models.sectors import Sector, direction_sectors, months, seasons
from .models.terms import Constant, Fourier, GaussianProcess, Linear, Spline, Tensor
from .models.warming import Warming
from .numerics.notes import Note, Severity, collect_notes
from .numerics.status import JaxevWarning, Status
from .pipeline.questions import life_level, life_risk, return_period
from .pipeline.results import Results
from .pipeline.settings import Settings
from .records.blocks import block_maxima
from .records.buoy import simulate_buoy
from .records.clustering import extremal_index
from .records.extremes import Extremes
from .records.goda import goda_sample
from .records.hindcast import simulate_hindcast
from .records.history import flood_intervals
from .records.inspection import Inspection, inspect_record
from .records.peaks import storm_peaks
from .records.reading import read_record
from .records.selection import in_months, in_sector, peak_direction
from .records.storm_table import match_storms
from .report.attribution import plot_attribution
from .report.diagnostics import (
    density_table,
    plot_density,
    plot_probabilities,
    plot_quantiles,
    quantile_table,
)
from .report.floods import plot_families, plot_idf
from .report.l_moments import plot_l_moments
from .report.maps import plot_map
from .report.metocean import plot_associated, plot_chi, plot_contours, plot_waves
from .report.page import write_report
from .report.record import plot_record, plot_stability
from .report.regional import plot_growth
from .report.regions import credible_region_table, plot_credible_regions
from .report.return_levels import plot_return_levels, return_level_table
from .report.smoothing import plot_smoothing
from .report.tables import write_csv
from .report.validation import plot_validation
from .report.varying import (
    parameter_table,
    plot_parameter,
    plot_residuals,
    plot_sector_levels,
    residual_table,
)
from .report.workbook import write_workbook
from .validation.comparison import compare
from .validation.coverage import Coverage, coverage
from .validation.distances import cramer_von_mises, kolmogorov_smirnov, kullback_leibler
from .validation.goodness import anderson_darling
from .validation.scores import crps, exceedance_share, quantile_score
from .workflows.attribution.calls import attribute
from .workflows.attribution.result import Attribution
from .workflows.durations.calls import idf
from .workflows.durations.result import IDF
from .workflows.families.calls import compare_families
from .workflows.families.result import FamilyComparison
from .workflows.fit.calls import analyse, analyse_grid, write_grid
from .workflows.joint.calls import joint
from .workflows.joint.result import Joint
from .workflows.largest.calls import r_largest
from .workflows.largest.result import Largest
from .workflows.levels.analysis import Analysis
from .workflows.pooling.calls import pool
from .workflows.pooling.result import Pooled
from .workflows.priors import learn_prior
from .workflows.regional.calls import regional
from .workflows.regional.result import Regional
from .workflows.response.calls import analyse_response, sea_states
from .workflows.response.result import ResponseAnalysis
from .workflows.smoothing.prediction import draw_maps, predict_levels
from .workflows.smoothing.results import cross_validation_table, smooth_grid
from .workflows.stability import threshold_stability
from .workflows.storage import load, open_result, save
from .workflows.study.result import Study
from .workflows.study.run import run_study
from .workflows.validate.calls import validate
from .workflows.validate.result import Validation
from .workflows.waves.calls import waves
from .workflows.waves.result import Waves

__version__: str
_IMPORTED_AT: float

__all__ = [
    "GEV",
    "GLO",
    "GPD",
    "IDF",
    "MCMC",
    "ML",
    "PWM",
    "Analysis",
    "Answer",
    "Attribution",
    "Averaged",
    "Backfit",
    "Background",
    "Bootstrap",
    "BoxCoxProcess",
    "Calibrated",
    "Caution",
    "Constant",
    "CovariateFit",
    "Coverage",
    "Credible",
    "Delta",
    "Distribution",
    "Estimate",
    "ExceedanceRate",
    "Exponential",
    "ExtendedGPD",
    "Extremes",
    "FamilyComparison",
    "Fit",
    "Fourier",
    "GaussianProcess",
    "Gumbel",
    "ImportanceSampling",
    "Inspection",
    "Interval",
    "IntervalMethod",
    "JaxevWarning",
    "Joint",
    "JointModel",
    "Kappa",
    "Laplace",
    "Largest",
    "LearntPrior",
    "LeastSquares",
    "Limited",
    "Limits",
    "Linear",
    "LogPearson3",
    "Lognormal",
    "Lognormal3",
    "Maxima",
    "Method",
    "Model",
    "ModelFit",
    "Moments",
    "Normal",
    "Note",
    "Parameter",
    "Peaks",
    "Pearson3",
    "PeriodMaximum",
    "PointProcess",
    "Pooled",
    "Posterior",
    "ProbabilityRatio",
    "Profile",
    "Quadrature",
    "Quantity",
    "Regional",
    "Regression",
    "ResponseAnalysis",
    "Results",
    "ReturnLevel",
    "Sample",
    "SeaStateModel",
    "SeaStates",
    "Sector",
    "Settings",
    "Severity",
    "ShortTerm",
    "Spline",
    "Status",
    "Study",
    "Tensor",
    "Validation",
    "Warming",
    "Waves",
    "Weibull",
    "Weibull3",
    "aggregate_thresholds",
    "analyse",
    "analyse_grid",
    "analyse_response",
    "anderson_darling",
    "attribute",
    "block_maxima",
    "collect_notes",
    "compare",
    "compare_families",
    "coverage",
    "cramer_von_mises",
    "credible_region_table",
    "crest_law",
    "cross_validation_table",
    "crps",
    "density_table",
    "direction_sectors",
    "draw_maps",
    "exceedance_share",
    "extremal_index",
    "fit",
    "fit_covariates",
    "fit_joint",
    "fit_sea_states",
    "flag_poor_fits",
    "flood_intervals",
    "goda_sample",
    "height_law",
    "idf",
    "in_months",
    "in_sector",
    "inspect_record",
    "interval",
    "joint",
    "kolmogorov_smirnov",
    "kullback_leibler",
    "learn_prior",
    "life_level",
    "life_risk",
    "load",
    "match_storms",
    "months",
    "open_result",
    "parameter_table",
    "peak_direction",
    "plot_associated",
    "plot_attribution",
    "plot_chi",
    "plot_contours",
    "plot_credible_regions",
    "plot_density",
    "plot_families",
    "plot_growth",
    "plot_idf",
    "plot_l_moments",
    "plot_map",
    "plot_parameter",
    "plot_probabilities",
    "plot_quantiles",
    "plot_record",
    "plot_residuals",
    "plot_return_levels",
    "plot_sector_levels",
    "plot_smoothing",
    "plot_stability",
    "plot_validation",
    "plot_waves",
    "pool",
    "posterior",
    "predict_levels",
    "predictive_level",
    "quantile_score",
    "quantile_table",
    "r_largest",
    "read_record",
    "regional",
    "register",
    "residual_table",
    "response_level",
    "return_level_table",
    "return_period",
    "run_study",
    "save",
    "sea_states",
    "seasons",
    "select_threshold",
    "simulate_buoy",
    "simulate_hindcast",
    "smooth_grid",
    "storm_peaks",
    "threshold_stability",
    "validate",
    "waves",
    "write_csv",
    "write_grid",
    "write_report",
    "write_workbook",
]
