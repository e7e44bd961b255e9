"""One site's associated values, dependence, sectors and failure region."""

from collections.abc import Mapping, Sequence
from functools import partial

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float

from jaxev.extremes.buffers import take
from jaxev.extremes.cautions import Caution
from jaxev.metocean.joint_kernels import LEAST_EXTREMES
from jaxev.metocean.joint_model import JointModel, fit_joint
from jaxev.metocean.predictive_tail import PredictiveTail
from jaxev.models.sectors import direction_sectors
from jaxev.numerics.batching import batch_map
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import Note, warn
from jaxev.numerics.precision import working_precision
from jaxev.numerics.threads import concurrently
from jaxev.numerics.types import Scalar
from jaxev.pipeline.exceedance_table import check_answers, join_tables
from jaxev.pipeline.results import PREDICTIVE, with_limits
from jaxev.validation.exceedances import counts_of_peaks
from jaxev.workflows.joint import JointOptions, Region
from jaxev.workflows.joint.contours import find_contours, kinds_by_companion
from jaxev.workflows.joint.result import Joint
from jaxev.workflows.metocean.associated import (
    JointStorms,
    associated_notes,
    associated_values,
    years_with_every_variable,
)
from jaxev.workflows.metocean.formulas import evaluate
from jaxev.workflows.metocean.site import SeaSite
from jaxev.workflows.metocean.storm_settings import Resampling

# The probabilities at which chi is measured, as far as each has enough storms over it.
_CHI_LEVELS = np.array([0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.925, 0.95, 0.98, 0.99])
_LEAST_STORMS_OVER_A_LEVEL = 10
_CHI_MEASURES = ["chi", "chi_conditional", "chi_bar"]
# Each resample integrates over the region again, which is slow.
_MOST_RESAMPLES_OF_A_REGION = 200
_NO_ROWS = np.empty((0, 3))
Parameters = Mapping[str, np.ndarray]


def joint_extremes(site: SeaSite, options: JointOptions) -> Joint:
    """Fit the joint model of one site's storms, and find all that the options ask of it.

    Raises:
        ValueError: If a contour or the failure region does not suit the variables.
        NoEstimate: If there are too few joint extremes.
    """
    # What can be refused is refused before the long work.
    contour_kinds = kinds_by_companion(site, options.contour_kinds)
    if isinstance(options.failure, str):
        evaluate(options.failure, site.columns)

    names = list(site.columns)
    resampling = Resampling.of(options)
    storms = JointStorms.of(site.seas, options.dependence_quantile, options.constrained)
    model = jax.tree.map(lambda leaf: leaf[0], storms.model)
    peaks = pd.DataFrame(storms.peaks[0], site.labels[storms.places[0]], names).dropna()

    parameters, medians, chi, (contours, sea_state_models, of_contours) = concurrently(
        partial(_checked_parameters, model, len(peaks)),
        partial(_associated_medians, site, storms, resampling),
        partial(_chi_table, names, model, len(peaks), resampling),
        partial(find_contours, site, contour_kinds, options, resampling),
    )
    sectors = with_limits(_NO_ROWS, sector=[], period=[], name=[])
    of_sectors = None
    if site.directions is not None and site.analysis is not None:
        sectors, of_sectors = _by_sector(site, storms, options.sectors, resampling)
    failure = with_limits(_NO_ROWS, quantity=[])
    if options.failure is not None:
        failure = _failure_table(names, model, len(peaks), options.failure, resampling)

    states = pd.DataFrame(site.columns, dtype=np.float32).dropna(subset=site.name)
    of_levels = None if site.analysis is None else site.analysis.exceedances
    return Joint(
        analysis=site.analysis,
        associated=with_limits(medians[:, 1:], period=site.periods, name=names[1:]),
        contours=contours,
        dependence=_dependence_table(names, parameters),
        margins=_margins_table(names, parameters),
        chi=chi,
        sectors=sectors,
        failure=failure,
        model=model,
        sea_state_models=sea_state_models,
        storms=peaks,
        states=states.reset_index(drop=True),
        units=site.units,
        level=resampling.level,
        exceedances=join_tables([of_levels, of_sectors, of_contours]),
        seed=resampling.seed,
    )


def _associated_medians(
    site: SeaSite, storms: JointStorms, resampling: Resampling
) -> Float[np.ndarray, "periods variables 3"]:
    """Return each variable's median at the main one's levels, with limits; and warn of gaps."""
    medians = associated_values(storms.model, site.periods, resampling)[0]
    warn(*associated_notes(list(site.columns), storms.peaks[0], medians[..., 0]))
    if site.analysis is None:
        text = (
            "with no times and no `years=`, there are no return periods; only the dependence is "
            "given"
        )
        warn(Note.warning("no_return_periods", text))
    elif np.isnan(medians[:, 1:, 0]).all(0).any():
        warn(Caution.FEW_JOINT.note)
    return medians


def _checked_parameters(model: JointModel, storm_count: int) -> Parameters:
    """Fit the model, or raise `NoEstimate` if it has too few extremes."""
    parameters = model.parameters()
    if np.isnan(parameters["a"][0, 0]):
        raise NoEstimate(
            f"too few joint extremes: {storm_count:,} storms have every variable, and "
            f"{parameters['extremes'][0]} of them are over the dependence quantile, where the "
            f"model needs {LEAST_EXTREMES}; each variable also needs 5 over its threshold"
        )
    return parameters


def _dependence_table(names: list[str], parameters: Parameters) -> pd.DataFrame:
    pairs = pd.MultiIndex.from_product([names, names], names=["given", "name"])
    columns = {"n": parameters["extremes"].repeat(len(names))}
    for name in ("a", "b", "loglik"):
        columns[name] = parameters[name].ravel()
    table = pd.DataFrame(columns, pairs).reset_index()
    return table[table["given"] != table["name"]].reset_index(drop=True)


def _margins_table(names: list[str], parameters: Parameters) -> pd.DataFrame:
    columns = {name: parameters[name] for name in ("threshold", "scale", "xi")}
    return pd.DataFrame({"name": names, **columns})


def _chi_table(
    names: list[str], model: JointModel, storm_count: int, resampling: Resampling
) -> pd.DataFrame:
    levels = _CHI_LEVELS[(1 - _CHI_LEVELS) * storm_count >= _LEAST_STORMS_OVER_A_LEVEL]
    measures = np.stack(model.tail_dependence(levels, **resampling._asdict()), axis=-1)
    return with_limits(measures, name=names[1:], u=levels, measure=_CHI_MEASURES)


def _by_sector(
    site: SeaSite, storms: JointStorms, division: int | Sequence[float], resampling: Resampling
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The levels and associated values by a model for each sector, and the levels' exceedances."""
    assert site.directions is not None
    sectors = direction_sectors(division)
    peaks = storms.peaks[0]
    directions = take(site.directions[None], storms.places)[0]
    covariates = {"direction": directions}
    is_inside = np.array(
        [sector.holds(covariates, {"direction": 360}, len(peaks)) for sector in sectors]
    )
    with_directions = np.column_stack([peaks, directions])
    years = years_with_every_variable(site.seas.years, with_directions[None])[0]
    model = fit_joint(
        np.where(is_inside[..., None], peaks, np.nan),
        years=years,
        quantile=storms.model.quantile,
        constrained=storms.model.constrained,
    )
    medians = associated_values(model, site.periods, resampling)
    names = np.array([sector.name for sector in sectors])
    _warn_of_empty_sectors(names, np.isnan(medians[..., 0]).all((1, 2)))

    table = with_limits(
        medians, sector=names.tolist(), period=site.periods, name=list(site.columns)
    )
    is_fitted = is_inside & ~np.isnan(peaks).any(1)
    storm_counts = is_fitted.sum(1)
    table.insert(1, "storms", storm_counts.repeat(len(table) // len(sectors)))
    # A companion's median is not a level that is exceeded at any rate, so only the main has one.
    predictive = np.full(medians.shape[:-1], np.nan)
    with working_precision():
        fitted_peaks = np.where(is_fitted, peaks[:, 0], np.nan)
        predictive[..., 0] = batch_map(
            _predictive_levels,
            (fitted_peaks, model.parameters()["threshold"][:, 0], medians[:, :, 0, 0]),
            (len(sectors),),
            shared=(site.periods / years,),
        )
    table[PREDICTIVE] = predictive.ravel()

    answers = {}
    for name, is_counted, levels in zip(names, is_fitted, medians[:, :, 0, 0], strict=True):
        main_peaks = peaks[is_counted, 0]
        answers[f"sector {name}"] = counts_of_peaks(main_peaks, levels, site.periods, years)
    return table, check_answers(site.periods, answers)


def _predictive_levels(
    peaks: Float[Array, " storms"],
    threshold: Scalar,
    estimates: Float[Array, " periods"],
    records: Float[Array, " periods"],
) -> Float[Array, " periods"]:
    """One sector's predictive levels, for periods that are so many lengths of the record."""
    tail = PredictiveTail.of_peaks(peaks, threshold)
    return tail.levels(tail.posterior.n * records, estimates)


def _warn_of_empty_sectors(names: np.ndarray, is_empty: Bool[np.ndarray, " sectors"]) -> None:
    if is_empty.any():
        text = f"too few joint extremes in {', '.join(names[is_empty])}, which have no values"
        warn(Note.warning("sectors_lack_joint_extremes", text, "try fewer `sectors=`"))


def _failure_table(
    names: list[str], model: JointModel, storm_count: int, region: Region, resampling: Resampling
) -> pd.DataFrame:
    """The chance that a storm falls in a region, and the return period of that."""

    def is_inside(*variables: Float[np.ndarray, "..."]) -> Bool[np.ndarray, "..."]:
        columns = dict(zip(names, variables, strict=True))
        if isinstance(region, str):
            return evaluate(region, columns)
        return region(columns)

    resamples = min(resampling.resamples, _MOST_RESAMPLES_OF_A_REGION)
    chance = model.probability(
        is_inside, level=resampling.level, resamples=resamples, seed=resampling.seed
    )
    years_between_storms = model.storms.years / storm_count
    with np.errstate(divide="ignore"):
        # The upper limit of the chance gives the lower limit of the period.
        period = years_between_storms / np.array([chance.estimate, chance.upper, chance.lower])
    return with_limits(np.array([chance, period]), quantity=["chance in a storm", "return period"])
