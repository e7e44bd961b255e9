"""The classes and fields that a saved result may hold. This table is the stored format.

Nothing else of jaxev's is ever written or rebuilt. So when a class here changes:

- If it moves or is renamed, change its `place`, and keep the name under which it is stored.
- If it gains a field, add the field here, and give it a default for the files that lack it.
- If a field goes, or changes its name or its meaning, raise `RESULT_VERSION` in
  `workflows/storage.py`, and add a migration to `_compat/stored.py`.

A class is imported only when a result needs it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib import import_module

# The start of the stored name of a user's own class.
OWN = "own."


@dataclass(frozen=True)
class StoredClass:
    """One row of the table.

    Attributes:
        place: Where the class is, as "module:name" within jaxev, or as its public name alone.
        fields: The names of its stored attributes.
    """

    place: str
    fields: tuple[str, ...] = ()

    @property
    def class_name(self) -> str:
        """The name that the class has in the code."""
        return self.place.rpartition(":")[2]

    def load(self) -> type:
        """The class itself."""
        module = self.place.rpartition(":")[0]
        return getattr(import_module(f"jaxev.{module}" if module else "jaxev"), self.class_name)


def _row(place: str, *fields: str) -> StoredClass:
    return StoredClass(place, tuple(" ".join(fields).split()))


_DISTRIBUTIONS = {
    "BoxCoxProcess": _row("BoxCoxProcess", "loc scale xi lam slope"),
    "Exponential": _row("Exponential", "loc scale"),
    "ExtendedGPD": _row("ExtendedGPD", "loc scale xi kappa"),
    "GEV": _row("GEV", "loc scale xi"),
    "GLO": _row("GLO", "loc scale xi"),
    "GPD": _row("GPD", "loc scale xi"),
    "Gumbel": _row("Gumbel", "loc scale"),
    "Kappa": _row("Kappa", "loc scale xi h"),
    "Lognormal": _row("Lognormal", "loc scale"),
    "Lognormal3": _row("Lognormal3", "loc scale sigma"),
    "LogPearson3": _row("LogPearson3", "loc scale skew"),
    "NegatedLognormal": _row("distributions.lognormal:NegatedLognormal", "loc scale"),
    "NegatedLogPearson3": _row("distributions.log_pearson3:NegatedLogPearson3", "loc scale skew"),
    "Normal": _row("Normal", "loc scale"),
    "Pearson3": _row("Pearson3", "loc scale skew"),
    "PeriodMaximum": _row("PeriodMaximum", "model events minima"),
    "PointProcess": _row("PointProcess", "loc scale xi"),
    "Weibull": _row("Weibull", "loc scale k"),
    "Weibull3": _row("Weibull3", "loc scale k"),
}

_DATA = {
    "Caution": _row("extremes.cautions:Caution"),
    "ExtremalIndex": _row("records.clustering:ExtremalIndex", "estimate storms separation_hours"),
    "Extremes": _row(
        "records.extremes:Extremes",
        "table column threshold years span_years minima peak_direction season month_years",
        "members cautions candidates",
    ),
    "Sample": _row(
        "extremes.sample:Sample",
        "values n threshold years below above covariates context candidates",
    ),
    "Status": _row("numerics.status:Status"),
    "StormTable": _row("records.storm_table:StormTable", "peaks years"),
    "ThresholdChoice": _row(
        "methods.threshold_choice:ThresholdChoice", "threshold candidates discrepancy"
    ),
}

_STATIONARY = "family prior sign shape_limits name uses_threshold"
_MODELS = {
    "BoxCox": _row("models.boxcox:BoxCox", _STATIONARY, "lam_range"),
    "Cells": _row("models.sectors:Cells", "periods"),
    "Layout": _row("models.layout:Layout", "shapes structure"),
    "MeasurementScale": _row("models.boxcox:MeasurementScale", "slope profile"),
    "Points": _row("models.process:Points", "predictors threshold drift values"),
    "Process": _row(
        "models.process:Process",
        "blocks resolutions family names nodes held slopes prior shrinkage link periods",
        "rate_is_known name uses_threshold",
    ),
    "QuantileCurve": _row("models.process:QuantileCurve", "blocks resolutions probability"),
    "Regression": _row(
        "models.regression:Regression",
        "family name uses_threshold quantile link terms _names _ends _prior",
    ),
    "RLargest": _row("models.r_largest:RLargest", "lines covariates"),
    "Sector": _row("models.sectors:Sector", "name covariate start end"),
    "ShapeProfile": _row("models.boxcox:ShapeProfile", "lam xi loglik"),
    "Site": _row("models.process:Site", "threshold drift watched in_season marginal"),
    "Stationary": _row("models.stationary:Stationary", _STATIONARY),
    "Warming": _row("models.warming:Warming", "family kind covariates name"),
    "WrittenPrior": _row("models.named_priors:WrittenPrior", "form numbers"),
}

_TERMS = {
    "BlockMaxima": _row("models.responses:BlockMaxima", "link"),
    "Constant": _row("models.terms:Constant"),
    "Counts": _row("models.responses:Counts"),
    "Excesses": _row("models.responses:Excesses", "link"),
    "Formula": _row("models.formula:Formula", "response bases spans"),
    "Fourier": _row("models.terms:Fourier", "covariate size period"),
    "GaussianProcess": _row("models.terms:GaussianProcess", "covariate size period length"),
    "Linear": _row("models.terms:Linear", "covariate"),
    "Links": _row("models.links:Links", "family names link"),
    "Quantile": _row("models.responses:Quantile", "probability width"),
    "Spline": _row("models.terms:Spline", "covariate size period order"),
    "Sum": _row("models.terms:Sum", "parts"),
    "Tensor": _row("models.terms:Tensor", "first second"),
}

_METHODS = {
    "Aggregation": _row("methods.mixture:Aggregation", "points"),
    "Backfit": _row("methods.backfit:Backfit", "roughness resamples"),
    "ImportanceSampling": _row("methods.importance:ImportanceSampling", "draws seed"),
    "LeastSquares": _row("methods.moments:LeastSquares", "k"),
    "MCMC": _row("methods.mcmc.method:MCMC", "kernel draws warmup chains thin sample_roughness"),
    "ML": _row("methods.ml:ML"),
    "Mode": _row("methods.base:Mode"),
    "Moments": _row("methods.moments:Moments"),
    "PWM": _row("methods.moments:PWM", "plotting"),
    "Quadrature": _row("methods.quadrature:Quadrature", "points"),
}

_CHAINS = "theta diagnostics"
_ESTIMATES = {
    "BoxCoxChains": _row(
        "methods.mcmc.boxcox:BoxCoxChains",
        _CHAINS,
        "log_values diverging loglik_per_peak fit_p_value",
    ),
    "Chains": _row("estimates.draws:Chains", _CHAINS),
    "Curvature": _row("estimates.core:Curvature", "covariance precisions degrees status"),
    "Diagnostics": _row("estimates.diagnostics:Diagnostics", "rhat ess acceptance diverging"),
    "Estimate": _row(
        "estimates.estimate:Estimate",
        "vector loglik status sample curvature posterior held_setup layout minima",
    ),
    "FamilyChains": _row("methods.mcmc.family:FamilyChains", _CHAINS, "log_values diverging"),
    "ImportanceDraws": _row("methods.importance:ImportanceDraws", "vectors weight effective_draws"),
    "Lattice": _row(
        "methods.quadrature:Lattice", "box log_weight log_evidence edge_mass grid_error"
    ),
    "Mixture": _row("methods.mixture:Mixture", "grids samples statuses"),
    "Refits": _row("methods.backfit:Refits", _CHAINS, "roughness failures band_theta"),
    "Setup": _row("estimates.core:Setup", "definition kernel estimator"),
    "SmoothChains": _row("methods.mcmc.smooth:SmoothChains", _CHAINS, "roughness"),
}

_INTERVALS = {
    "Answer": _row("intervals.result:Answer", "estimate lower upper"),
    "Averaged": _row("intervals.averaged:Averaged"),
    "Bootstrap": _row("intervals.bootstrap:Bootstrap", "scheme kind resamples information"),
    "Calibrated": _row("intervals.profile:Calibrated"),
    "Credible": _row("intervals.credible:Credible", "kind"),
    "Delta": _row("intervals.delta:Delta", "information"),
    "Interval": _row(
        "intervals.result:Interval",
        "estimate lower upper status failures periods method level parameter own_axes",
    ),
    "Laplace": _row("intervals.delta:Laplace", "draws"),
    "NoInterval": _row("intervals.registry:NoInterval"),
    "Profile": _row("intervals.profile:Profile"),
    "SectorLevels": _row(
        "intervals.sectors:SectorLevels", "names periods n estimate lower upper flag"
    ),
    "Simulation": _row("methods.resampling:Simulation"),
    "Values": _row("methods.resampling:Values"),
}

_VALIDATION = {
    "Comparison": _row("validation.comparison:Comparison", "statistic degrees p_value aic_change"),
    "Coverage": _row(
        "validation.coverage:Coverage",
        "periods truth coverage coverage_error below below_error above above_error failed",
        "lower_coverage upper_coverage mean_amplitude mean_amplitude_error median_amplitude",
        "unbounded failed_resamples methods n replicates level",
    ),
    "GoodnessOfFit": _row("validation.goodness:GoodnessOfFit", "statistic p_value failures"),
}

_PARTS_OF_FINDINGS = {
    "JointModel": _row("metocean.joint_model:JointModel", "storms quantile constrained"),
    "Question": _row(
        "attribution.batch:Question", "cooler kind model minima interval level resamples seed"
    ),
    "SeaStateModel": _row(
        "metocean.sea_state_model:SeaStateModel", "scale k mean deviation loc delta form"
    ),
    "Settings": _row(
        "pipeline.settings:Settings",
        "threshold quantile separation years unlisted members months peak_sector block",
        "running_mean running_total year_start min_coverage minima model direction season",
        "covariate terms local_quantile delta lower upper censor_below lam_range prior method",
        "draws seed periods return_period_of life risk at sectors interval level resamples",
    ),
    "Storms": _row("metocean.joint_kernels:Storms", "values thresholds years"),
    "WaveLaws": _row(
        "workflows.metocean.single_waves:WaveLaws", "is_peak gamma heights crests duration"
    ),
}

_COMMON = "notes seed variable variable_units"
_FINDINGS = {
    "Analysis": _row(
        "Analysis",
        _COMMON,
        "extremes fit return_levels interval settings posterior groups record reading dry_years",
        "tests answers at units fit_p_value",
    ),
    "Attribution": _row(
        "Attribution",
        _COMMON,
        "answers other_way parameters loglik record now event size excluded question",
        "members event_date",
    ),
    "FamilyComparison": _row("FamilyComparison", _COMMON, "fits return_levels analyses l_ratios"),
    "IDF": _row("IDF", _COMMON, "intensities totals analyses rates name"),
    "Joint": _row(
        "Joint",
        _COMMON,
        "analysis associated contours dependence margins chi sectors failure model",
        "sea_state_models storms states units level",
    ),
    "Largest": _row("Largest", _COMMON, "return_levels by_r parameters values fits level"),
    "Pooled": _row(
        "Pooled",
        _COMMON,
        "fit parameters return_levels sites rank_correlations effective_sites storms years level",
        "failures interval design_effect units span_years",
    ),
    "Regional": _row(
        "Regional", _COMMON, "regions sites growth return_levels members level replicates name"
    ),
    "ResponseAnalysis": _row(
        "ResponseAnalysis",
        _COMMON,
        "return_levels design_points gradient storms name years extremes level units",
    ),
    "Study": _row("Study", _COMMON, "title sites units failures text checksums"),
    "Waves": _row("Waves", _COMMON, "heights crests storms analysis laws depth"),
}

# Released views, and what a result of format 1 becomes, which can be saved again.
_RELEASED = {
    "ByCell": _row("_compat.stored_smooth:ByCell", "cell_periods table"),
    "CovariateFit": _row(
        "CovariateFit",
        "estimate values covariates missing seed",
        "years loglik unit threshold events _for_levels",
    ),
    "Curves": _row(
        "_compat.curves:Curves",
        "formula estimate draws roughness converged diagnostics failures band_draws",
    ),
    "OverOwnSpans": _row("_compat.stored_smooth:OverOwnSpans", "basis spans"),
    "StoredChains": _row("_compat.stored_smooth:StoredChains", _CHAINS, "roughness"),
    "StoredGaussianProcess": _row(
        "_compat.stored_bases:StoredGaussianProcess",
        "covariate size period length vectors is_checked",
    ),
    "StoredRefits": _row(
        "_compat.stored_smooth:StoredRefits", _CHAINS, "roughness failures band_theta"
    ),
    "StoredSpline": _row(
        "_compat.stored_bases:StoredSpline", "covariate size period order vectors is_checked"
    ),
    "Threshold": _row("_compat.curves:Threshold", "formula beta origin unit"),
}

# By the name under which each is stored.
STORED_CLASSES = {
    **_DISTRIBUTIONS,
    **_DATA,
    **_MODELS,
    **_TERMS,
    **_METHODS,
    **_ESTIMATES,
    **_INTERVALS,
    **_VALIDATION,
    **_PARTS_OF_FINDINGS,
    **_FINDINGS,
    **_RELEASED,
}

# A user's subclass of one of these is stored by its name, with whatever attributes it has.
_EXTENSIBLE = (
    "distributions:Distribution",
    "estimates.draws:Draws",
    "intervals.base:IntervalMethod",
    "methods.base:Method",
    "methods.resampling:Scheme",
    "models.base:Model",
    "models.responses:Response",
    "models.terms:Basis",
    "pipeline.findings:Findings",
    "pipeline.settings:Settings",
)

_STORED_NAMES = {row.class_name: name for name, row in STORED_CLASSES.items()}


@cache
def extensible_classes() -> tuple[type, ...]:
    """The classes whose subclasses a user may save."""
    return tuple(StoredClass(place).load() for place in _EXTENSIBLE)


def is_built_in(kind: type) -> bool:
    """Whether a class is one of jaxev's."""
    return kind.__module__.startswith("jaxev.")


def stored_name(kind: type) -> str | None:
    """The name under which a class is stored, or None if it cannot be."""
    if is_built_in(kind):
        name = _STORED_NAMES.get(kind.__name__)
        if name is not None and STORED_CLASSES[name].load() is kind:
            return name
    elif issubclass(kind, extensible_classes()):
        return OWN + kind.__name__
    return None


def class_named(name: str) -> type:
    """The class that is stored under a name.

    Raises:
        ValueError: If it is neither in the table, nor a user's class that is already defined.
    """
    if name in STORED_CLASSES:
        return STORED_CLASSES[name].load()
    own_classes = {}
    for base in extensible_classes():
        for kind in family_tree(base):
            if not is_built_in(kind):
                own_classes[OWN + kind.__name__] = kind
    if name not in own_classes:
        raise ValueError(
            f"the result needs the class {name.removeprefix(OWN)}; import or define it first"
        )
    return own_classes[name]


def family_tree(root: type) -> Iterator[type]:
    """A class and all its subclasses that are defined so far."""
    yield root
    children: list[type] = root.__subclasses__()
    for child in children:
        yield from family_tree(child)
