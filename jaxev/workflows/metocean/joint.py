"""`jaxev.joint`: associated values, contours and failure regions at one site."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxev.extremes.thresholds import DEFAULT_QUANTILE
from jaxev.metocean.contours import KINDS, Asked, Record, direct_contours, model_contours
from jaxev.metocean.joint_kernels import LEAST_EXTREMES
from jaxev.metocean.joint_model import MOST_COUNTS, JointModel, fit_joint
from jaxev.metocean.sea_state_fit import fit_sea_states
from jaxev.metocean.sea_state_model import FORMS, SeaStateModel
from jaxev.metocean.short_term import steepness
from jaxev.metocean.storms import between_lulls
from jaxev.models.sectors import direction_sectors
from jaxev.numerics.checks import require_choice, require_count
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import warn
from jaxev.pipeline.findings import noted, with_limits
from jaxev.workflows.formulas import evaluate
from jaxev.workflows.metocean.joint_result import Joint
from jaxev.workflows.metocean.seas import STEEPEST, Seas, are_height_and_period, is_period
from jaxev.workflows.metocean.site import Site, read_site

_LEVELS = np.array([0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.925, 0.95, 0.98, 0.99])
_POINT_COLUMNS = ["x", "y", "lower_x", "lower_y", "upper_x", "upper_y"]
_MOST_CONTOUR_PERIODS, _MOST_RESAMPLES, _MOST_FOR_A_REGION = 20, 20_000, 200


def model_of(seas: Seas, table: np.ndarray, quantile: float, constrained: bool) -> JointModel:
    """The main variable's GPD is over the threshold of its return levels."""
    thresholds = np.full((len(table), table.shape[-1]), np.nan)
    thresholds[:, 0] = seas.threshold
    options: dict[str, Any] = {"quantile": quantile, "constrained": constrained}
    return fit_joint(table, years=seas.years_of(table), thresholds=thresholds, **options)


def _resampling(site: Site) -> dict[str, Any]:
    return {name: getattr(site.settings, name) for name in ("level", "resamples", "seed")}


def _associated(site: Site, model: JointModel, **labels: Any) -> pd.DataFrame:
    found = np.empty((0, 3))
    if len(site.periods):
        found = np.stack(model.associated(site.periods, **_resampling(site)), axis=-1)
    return with_limits(found, **labels, period=site.periods, name=list(site.columns))


def _by_sector(
    site: Site, table: np.ndarray, places: np.ndarray, sectors: Any, model: JointModel
) -> pd.DataFrame:
    if site.directions is None:
        return with_limits(np.empty((0, 3)), sector=[], period=[], name=[])
    every, directions = direction_sectors(sectors), site.directions[places]
    inside = np.array(
        [x.holds({"direction": directions}, {"direction": 360}, len(places)) for x in every]
    )
    years = site.seas.years_of(np.column_stack([table, directions])[None])[0]
    own = fit_joint(
        np.where(inside[..., None], table, np.nan),
        years=years,
        quantile=model.quantile,
        constrained=model.constrained,
    )
    found = _associated(site, own, sector=[x.name for x in every])
    found.insert(
        1, "storms", (inside & ~np.isnan(table).any(1)).sum(1).repeat(len(found) // len(every))
    )
    if lacking := [
        name for name, x in found.groupby("sector", sort=False) if x["estimate"].isna().all()
    ]:
        warn(
            f"too few joint extremes in {', '.join(lacking)}, which have no values; try fewer --sectors"
        )
    return found


def _kinds_by_companion(site: Site, kinds: list[str]) -> dict[str, list[str]]:
    """The contours that each companion gets. All but direct-iform model a height and its period."""
    model_free = [kind for kind in kinds if kind == "direct-iform"]
    modelled = [kind for kind in kinds if kind != "direct-iform"]
    by_companion = dict.fromkeys(site.seas.others, kinds)
    if not modelled:
        return by_companion
    unsuited = [
        name
        for name, other in site.seas.others.items()
        if not are_height_and_period((site.name, name), site.units, site.seas.values, other)
    ]
    if not unsuited:
        return by_companion
    problem = (
        f"{site.name} with {' or '.join(unsuited)} has no {' or '.join(modelled)} contour, whose "
        "model is only for a wave height with its period; --contour direct-iform suits any pair"
    )
    if not all(site.units.get(name) for name in (site.name, *unsuited)):
        problem += ". If they are a height and a period, give their units with --units"
    if len(unsuited) == len(by_companion):
        raise ValueError(problem)
    warn(problem)
    return by_companion | dict.fromkeys(unsuited, model_free)


def _contours(
    site: Site, kinds: dict[str, list[str]], form: str
) -> tuple[pd.DataFrame, dict[str, SeaStateModel]]:
    seas, settings, parts, models = site.seas, site.settings, [], {}
    periods = site.periods[site.require_analysis().return_levels["estimate"].notna()]
    require_count("the number of contours' periods", len(periods), 1, _MOST_CONTOUR_PERIODS)
    asked = Asked(periods, settings.level, settings.resamples, settings.seed)
    quantile = settings.quantile or DEFAULT_QUANTILE
    if settings.threshold is not None:
        quantile = float((seas.values <= seas.threshold[0]).sum() / (~np.isnan(seas.values)).sum())
    for name, other in seas.others.items():
        kept = ~np.isnan(seas.values + other)[0]
        pairs, seconds = (
            np.vstack([seas.values, other])[:, kept],
            None if seas.seconds is None else seas.seconds[kept],
        )
        years = float(seas.years[0] * kept.sum() / (~np.isnan(seas.values)).sum())
        record = Record(pairs, seconds, between_lulls(seconds, pairs[0], seas.separation), years)
        require_count(
            "resamples",
            settings.resamples,
            0,
            min(_MOST_RESAMPLES, MOST_COUNTS // (record.storm[-1] + 1)),
        )
        for kind in kinds[name]:
            if kind == "direct-iform":
                found = direct_contours(record, asked, quantile, seas.separation)
            else:
                if pairs[0].min() < 0 or pairs[1, pairs[0] > 0].min() <= 0:
                    warn(f"{name} has no {kind} contour, whose model needs positive values")
                    continue
                if name not in models:
                    models[name] = fit_sea_states(pairs[0], pairs[1], form)
                found = model_contours(record, asked, models[name], kind)
                _doubt_the_model(site, found.estimate[-1, 0].max(), periods[-1], kind)
            x, y = found.estimate.swapaxes(0, 1)
            if (
                is_period(name, site.units.get(name))
                and ((x > 1) & (steepness(x, y + 1e-9) > STEEPEST)).any()
            ):
                warn(f"part of the {kind} contour is steeper than 1 in 7; no such sea exists")
            points = np.array(found).transpose(1, 3, 0, 2).reshape(-1, 6)
            labels = {"kind": kind, "name": name, "period": periods.repeat(x.shape[1])}
            parts.append(
                pd.DataFrame(labels).assign(**dict(zip(_POINT_COLUMNS, points.T, strict=True)))
            )
    return (pd.concat(parts, ignore_index=True) if parts else _no_contours()), models


def _no_contours() -> pd.DataFrame:
    return pd.DataFrame(columns=["kind", "name", "period", *_POINT_COLUMNS])


def _doubt_the_model(site: Site, reach: float, period: float, kind: str) -> None:
    lower = site.require_analysis().return_levels["lower"].loc[period]
    if reach < np.min(lower):
        warn(
            f"the {period:g}-year {kind} contour stops at {site.name} {reach:.3g}, under the lower limit "
            f"{np.min(lower):.3g} from the storms' peaks: its model misses the tail, so prefer direct-iform"
        )


def _failure(site: Site, model: JointModel, storms: int, region: Any) -> pd.DataFrame:
    def inside(*columns: np.ndarray) -> Any:
        named = dict(zip(site.columns, columns, strict=True))
        return evaluate(region, named) if isinstance(region, str) else region(named)

    options: dict[str, Any] = _resampling(site) | {
        "resamples": min(site.settings.resamples, _MOST_FOR_A_REGION)
    }
    chance = np.array(model.probability(inside, **options))
    with np.errstate(divide="ignore"):
        period = model.storms.years / storms / chance[[0, 2, 1]]
    return with_limits(np.array([chance, period]), quantity=["chance in a storm", "return period"])


def _parameter_tables(names: list[str], found: dict[str, np.ndarray]) -> dict[str, pd.DataFrame]:
    pairs = pd.MultiIndex.from_product([names, names], names=["given", "name"])
    dependence = pd.DataFrame(
        {x: found[x].ravel() for x in ("a", "b", "loglik")}, pairs
    ).reset_index()
    dependence.insert(2, "n", found["extremes"].repeat(len(names)))
    return {
        "dependence": dependence[dependence["given"] != dependence["name"]].reset_index(drop=True),
        "margins": pd.DataFrame(
            {"name": names} | {x: found[x] for x in ("threshold", "scale", "xi")}
        ),
    }


def _check(storms: pd.DataFrame, table: np.ndarray, found: dict[str, np.ndarray]) -> None:
    if lost := len(table) - len(storms):
        warn(f"{lost:,} of {len(table):,} storms lack a companion at their peak, and are left out")
    if np.isnan(found["a"][0, 0]):
        raise NoEstimate(
            f"too few joint extremes: {len(storms):,} storms have every variable, and {found['extremes'][0]} "
            f"of them are over the dependence quantile, where the model needs {LEAST_EXTREMES}; each "
            "variable also needs 5 over its threshold"
        )


def joint(
    data: Any,
    value: Any,
    companions: str | Sequence[str],
    *,
    direction: str | None = None,
    sectors: int | Sequence[float] = 8,
    contour: str | Sequence[str] | None = "direct-iform",
    form: str = "omae2020",
    dependence_quantile: float = 0.7,
    constrained: bool = True,
    failure: str | Callable[[dict[str, Any]], Any] | None = None,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
    **settings: Any,
) -> Joint:
    """The values that come with a variable's return levels, and environmental contours.

    Args:
        data: a DataFrame or Dataset of one site: a series, or a list of independent storms.
        value: the main variable, such as "hs", whose peaks define the storms.
        companions: the others, such as ["tz", "wind"]. Each is taken at the time of the peak.
        direction: a column of directions. Each of the `sectors` then gets its own model too.
        contour: "direct-iform", "iform", "isorm", "direct-sampling" or "highest-density"; several; or None.
            All but the first are only for a wave height with its period.
        form: the model behind all contours but the first; see `fit_sea_states`.
        dependence_quantile: of the storms, over which the dependence and the companions' tails are fitted.
        constrained: keep to the constraints of Keef, Papastathopoulos and Tawn (2013).
        failure: a region whose chance is wanted: a formula such as "hs > 9 and tz < 10", or a function
            of the columns by name.
        settings: threshold, quantile, separation, years, unlisted, members, months, periods, level,
            resamples and seed, as for `analyse`.
    """
    kinds = [x for x in ([contour] if isinstance(contour, str) else contour or []) if x != "none"]
    for kind in kinds:
        require_choice("contour", kind, KINDS)
    require_choice("form", form, FORMS)
    if not (companions := [companions] if isinstance(companions, str) else list(companions)):
        raise ValueError("name at least one other variable, with --with")
    with noted() as notes, jax.enable_x64(True):
        site = read_site(data, value, companions, settings, missing, keep, direction)
        contour_kinds = _kinds_by_companion(site, list(dict.fromkeys(kinds)))
        if isinstance(failure, str):
            evaluate(failure, site.columns)
        (table, places), names = site.seas.storm_table(), list(site.columns)
        model = jax.tree.map(
            lambda x: x[0], model_of(site.seas, table, dependence_quantile, constrained)
        )
        storms, found = (
            pd.DataFrame(table[0], site.labels[places[0]], names).dropna(),
            model.parameters(),
        )
        _check(storms, table[0], found)
        associated = _associated(site, model)
        associated = associated[associated["name"] != site.name].reset_index(drop=True)
        for name in associated["name"][
            associated["estimate"].values <= storms.min()[associated["name"]].values
        ].unique():
            warn(
                f"{name} falls as {site.name} rises, and its median stops at the least seen in a storm"
            )
        if site.analysis is None:
            warn(
                "with no times and no --years, there are no return periods; only the dependence is given"
            )
        contours, models = (
            _contours(site, contour_kinds, form)
            if kinds and site.analysis
            else (_no_contours(), {})
        )
        levels = _LEVELS[(1 - _LEVELS) * len(storms) >= 10]
        chi = np.stack(model.tail_dependence(levels, **_resampling(site)), axis=-1)
        by_sector = _by_sector(site, table[0], places[0], sectors, model)
        chance = (
            with_limits(np.empty((0, 3)), quantity=[])
            if failure is None
            else _failure(site, model, len(storms), failure)
        )
    return Joint(
        analysis=site.analysis,
        associated=associated,
        contours=contours,
        chi=with_limits(
            chi, name=names[1:], u=levels, measure=["chi", "chi_conditional", "chi_bar"]
        ),
        sectors=by_sector,
        failure=chance,
        model=model,
        sea_state_models=models,
        storms=storms,
        states=pd.DataFrame(site.columns, dtype=np.float32)
        .dropna(subset=site.name)
        .reset_index(drop=True),
        units=site.units,
        level=site.settings.level,
        seed=site.settings.seed,
        warnings=notes,
        **_parameter_tables(names, found),
    )
