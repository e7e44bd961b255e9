"""The classes and fields that a saved result may hold. This table is the stored format.

Nothing else of jaxev's is ever written or rebuilt. So when a class here changes:

- If it moves or is renamed, change its `place`, and keep the name under which it is stored.
- If it gains a field, add the field here, and give it a default for the files that lack it.
- If a field goes, or changes its name or its meaning, raise `RESULT_VERSION` in
  `workflows/storage.py`, and add a migration to `_compat/stored.py`.

A workflow declares the row of its own result, in `Workflow.stored`. Most classes are imported
only when a result needs them.
"""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

from jaxev.distributions import BUILT_IN_FAMILIES
from jaxev.pipeline.settings import Settings

# The start of the stored name of a user's own class.
OWN = "own."
_OF_ANY_FINDINGS = "notes seed variable variable_units exceedances"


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


def _public_row(kind: Any) -> StoredClass:
    """The row of a class whose fields are its public arguments, which no release may rename."""
    place = f"{kind.__module__.removeprefix('jaxev.')}:{kind.__name__}"
    return StoredClass(place, tuple(field.name for field in dataclasses.fields(kind)))


def _rows_of_workflows() -> dict[str, StoredClass]:
    """The rows that each workflow declares for its own classes."""
    rows = {}
    for workflow in import_module("jaxev.workflows.registry").all_workflows().values():
        for place, fields in workflow.stored.items():
            row = _row(place, _OF_ANY_FINDINGS, fields)
            rows[row.class_name] = row
    return rows


_DISTRIBUTIONS = {
    **{family.__name__: _public_row(family) for family in BUILT_IN_FAMILIES},
    "NegatedLognormal": _row("distributions.lognormal:NegatedLognormal", "loc scale"),
    "NegatedLogPearson3": _row("distributions.log_pearson3:NegatedLogPearson3", "loc scale skew"),
    "PeriodMaximum": _row("PeriodMaximum", "model events minima"),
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
    "Site": _row("models.process:SiteContext", "threshold drift watched in_season marginal"),
    "Stationary": _row("models.stationary:Stationary", _STATIONARY),
    "Warming": _row("models.warming:Warming", "family kind covariates name"),
    "LearntPrior": _row(
        "models.learnt_prior:LearntPrior", "mean deviation spread standard_error sites minima"
    ),
    "NetworkPrior": _row("models.named_priors:NetworkPrior", "mean deviation minima"),
    "WrittenPrior": _row("models.named_priors:WrittenPrior", "form numbers"),
}

_TERMS = {
    "BlockMaxima": _row("models.responses:BlockMaxima", "link"),
    "Constant": _row("models.terms:Constant"),
    "Counts": _row("models.responses:Counts"),
    "Excesses": _row("models.responses:GPDExcesses", "link"),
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
        "methods.grid_draws:Lattice", "box log_weight log_evidence edge_mass grid_error"
    ),
    "Mixture": _row("methods.mixture:Mixture", "grids samples statuses"),
    "Refits": _row("methods.backfit:Refits", _CHAINS, "roughness failures band_theta"),
    "Setup": _row("estimates.core:Setup", "definition kernel estimator"),
    "TailLattice": _row(
        "methods.tail_lattice:TailLattice", "box log_weight log_evidence edge_mass grid_error low"
    ),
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
    "Settings": _public_row(Settings),
    "Storms": _row("metocean.joint_kernels:StormPeaks", "values thresholds years"),
    "WaveLaws": _row(
        "workflows.metocean.single_waves:WaveLaws", "is_peak gamma heights crests duration"
    ),
}

_FINDINGS = {
    **_rows_of_workflows(),
    "Study": _row("Study", _OF_ANY_FINDINGS, "title sites units failures text checksums"),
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
