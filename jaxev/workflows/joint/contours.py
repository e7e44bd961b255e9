"""One site's environmental contours, as a table of their points."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxev.extremes.thresholds import DEFAULT_QUANTILE
from jaxev.intervals.result import Answer
from jaxev.metocean.contours import Asked, PairedRecord, direct_contours, model_contours
from jaxev.metocean.crossings import count_crossings
from jaxev.metocean.joint_model import MOST_COUNTS
from jaxev.metocean.sea_state_fit import fit_sea_states
from jaxev.metocean.sea_state_model import MODEL_KINDS, SeaStateModel
from jaxev.metocean.short_term import steepness
from jaxev.metocean.storms import between_lulls
from jaxev.numerics.checks import require_count
from jaxev.numerics.notes import Note, warn
from jaxev.pipeline.exceedance_table import check_answers
from jaxev.workflows.joint import JointOptions
from jaxev.workflows.metocean.companions import STEEPEST, are_height_and_period, is_period
from jaxev.workflows.metocean.seas import Seas
from jaxev.workflows.metocean.site import SeaSite
from jaxev.workflows.metocean.storm_settings import Resampling

_COLUMNS = ["kind", "name", "period", "x", "y", "lower_x", "lower_y", "upper_x", "upper_y"]
_MOST_PERIODS = 20
_MOST_RESAMPLES = 20_000
# Near the origin any contour is steep, and no design rests on it.
_LEAST_HEIGHT_THAT_MATTERS = 1.0


def kinds_by_companion(site: SeaSite, kinds: list[str]) -> dict[str, list[str]]:
    """Return the kinds of contour that each companion gets.

    Raises:
        ValueError: If a kind needs a wave height with its period, and no companion makes that pair.
    """
    companions = site.seas.companions
    by_companion = dict.fromkeys(companions, kinds)
    modelled = [kind for kind in kinds if kind in MODEL_KINDS]
    if not modelled:
        return by_companion
    unsuited = []
    for name, values in companions.items():
        if not are_height_and_period((site.name, name), site.units, site.seas.values, values):
            unsuited.append(name)
    if not unsuited:
        return by_companion

    problem = (
        f"{site.name} with {' or '.join(unsuited)} has no {' or '.join(modelled)} contour, whose "
        'model is only for a wave height with its period; `contour="direct-iform"` suits any pair'
    )
    if not all(site.units.get(name) for name in (site.name, *unsuited)):
        problem += ". If they are a height and a period, give their units with `units=`"
    if len(unsuited) == len(companions):
        raise ValueError(problem)
    warn(Note.warning("contour_unsuited", problem))
    model_free = [kind for kind in kinds if kind not in MODEL_KINDS]
    return by_companion | dict.fromkeys(unsuited, model_free)


def find_contours(
    site: SeaSite, kinds: Mapping[str, list[str]], options: JointOptions, resampling: Resampling
) -> tuple[pd.DataFrame, dict[str, SeaStateModel], pd.DataFrame | None]:
    """Return the points of all the contours, any models that they needed, and their exceedances."""
    crossings = {}
    tables = []
    models = {}
    for name, its_kinds in kinds.items():
        if site.analysis is None or not its_kinds:
            continue
        bands = Asked(_periods_with_a_level(site), *resampling)
        record = _complete_pairs(site.seas, name)
        most_resamples = min(_MOST_RESAMPLES, MOST_COUNTS // (record.storm[-1] + 1))
        require_count("resamples", resampling.resamples, 0, most_resamples)
        for kind in its_kinds:
            if kind not in MODEL_KINDS:
                quantile = _threshold_as_a_quantile(site)
                outlines = direct_contours(record, bands, quantile, site.seas.separation)
            elif _is_positive(record):
                if name not in models:
                    models[name] = fit_sea_states(record.pairs[0], record.pairs[1], options.form)
                outlines = model_contours(record, bands, models[name], kind)
                _warn_if_short_of_the_peaks(site, kind, outlines, bands.periods)
            else:
                text = f"{name} has no {kind} contour, whose model needs positive values"
                warn(Note.warning("contour_needs_positive_values", text))
                continue
            if is_period(name, site.units.get(name)):
                _warn_if_too_steep(kind, outlines)
            tables.append(_table_of_points(kind, name, bands.periods, outlines))
            crossings[f"{kind} contour with {name}"] = count_crossings(
                record, kind, outlines.estimate, bands.periods, models.get(name)
            )
    if not tables:
        return pd.DataFrame(columns=_COLUMNS), models, None
    exceedances = check_answers(_periods_with_a_level(site), crossings)
    return pd.concat(tables, ignore_index=True), models, exceedances


def _periods_with_a_level(site: SeaSite) -> Float[np.ndarray, " periods"]:
    has_level = site.require_analysis().return_levels["estimate"].notna()
    periods = site.periods[has_level]
    require_count("the number of contours' periods", len(periods), 1, _MOST_PERIODS)
    return periods


def _threshold_as_a_quantile(site: SeaSite) -> float:
    """The quantile of the main variable's threshold, which each projection then shares."""
    plan = site.plan
    assert plan is not None
    if plan.threshold is None and not plan.chooses_threshold:
        return plan.rules.quantile or DEFAULT_QUANTILE
    values = site.seas.values
    return float((values <= site.seas.threshold[0]).sum() / (~np.isnan(values)).sum())


def _complete_pairs(seas: Seas, name: str) -> PairedRecord:
    pairs = np.vstack([seas.values, seas.companions[name]])
    is_complete = ~np.isnan(pairs).any(0)
    pairs = pairs[:, is_complete]
    seconds = None if seas.seconds is None else seas.seconds[is_complete]
    years = float(seas.years[0] * is_complete.sum() / (~np.isnan(seas.values)).sum())
    return PairedRecord(pairs, seconds, between_lulls(seconds, pairs[0], seas.separation), years)


def _is_positive(record: PairedRecord) -> bool:
    """Whether no height is negative, and every sea but a flat calm has a positive period."""
    heights, periods = record.pairs
    return bool(heights.min() >= 0 and periods[heights > 0].min() > 0)


def _warn_if_short_of_the_peaks(
    site: SeaSite, kind: str, outlines: Answer, periods: Float[np.ndarray, " periods"]
) -> None:
    longest = np.argmax(periods)
    highest = outlines.estimate[longest, 0].max()
    lower_limit = np.min(site.require_analysis().return_levels["lower"].loc[periods[longest]])
    if highest < lower_limit:
        text = (
            f"the {periods[longest]:g}-year {kind} contour stops at {site.name} {highest:.3g}, "
            f"under the lower limit {lower_limit:.3g} from the storms' peaks: its model misses "
            "the tail, so prefer direct-iform"
        )
        warn(Note.serious("contour_misses_the_tail", text))


def _warn_if_too_steep(kind: str, outlines: Answer) -> None:
    heights = outlines.estimate[:, 0]
    # A contour can touch a period of zero.
    periods = outlines.estimate[:, 1] + 1e-9
    is_steep = (heights > _LEAST_HEIGHT_THAT_MATTERS) & (steepness(heights, periods) > STEEPEST)
    if is_steep.any():
        text = f"part of the {kind} contour is steeper than 1 in 7; no such sea exists"
        warn(Note.warning("contour_too_steep", text))


def _table_of_points(
    kind: str, name: str, periods: Float[np.ndarray, " periods"], outlines: Answer
) -> pd.DataFrame:
    point_count = outlines.estimate.shape[-1]
    columns = {"kind": kind, "name": name, "period": periods.repeat(point_count)}
    for prefix, points in zip(("", "lower_", "upper_"), outlines, strict=True):
        columns[f"{prefix}x"] = np.ravel(points[:, 0])
        columns[f"{prefix}y"] = np.ravel(points[:, 1])
    return pd.DataFrame(columns)
