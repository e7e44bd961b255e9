"""`jaxev.analyse_response`: a response's return values, and the sea states that cause them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxev.metocean.joint_model import fit_joint
from jaxev.metocean.limits import normal_scores
from jaxev.metocean.long_term import LEAST_STORMS
from jaxev.metocean.responses import (
    Assessed,
    Response,
    SeaStates,
    assess,
    response_level,
    responses_of,
)
from jaxev.metocean.storms import between_lulls, durations
from jaxev.numerics.checks import MOST_REPEATS, require_count
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import warn
from jaxev.records.series import as_seconds
from jaxev.pipeline.findings import Findings, noted, with_limits
from jaxev.workflows.formulas import evaluate
from jaxev.workflows.metocean.site import Site, read_site


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResponseAnalysis(Findings):
    """A response's `return_levels`, with these.

    Attributes:
        design_points: the most likely sea state in which each level is reached.
        gradient: each level's derivative in each parameter.
        storms: each one's largest `response` (the most probable, if it is random), and its sea state then.
    """

    return_levels: pd.DataFrame
    design_points: pd.DataFrame
    gradient: pd.DataFrame
    storms: pd.DataFrame
    name: str
    years: float
    extremes: int
    level: float
    units: dict[str, str] | None = None

    def describe(self) -> dict[str, str]:
        return {
            "Response": self.name,
            "Model": f"a GPD for its {self.extremes} highest storms in {self.years:.2f} years",
            "Interval": f"{100 * self.level:g}%, from the posterior of that tail and its rate",
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            name: getattr(self, name) for name in ("return_levels", "design_points", "gradient")
        }

    def shown(self) -> dict[str, pd.DataFrame]:
        titles = "Return levels", "The most likely sea states", "Derivatives in the parameters"
        return {title: x for title, x in zip(titles, self.tables().values(), strict=True) if len(x)}

    def declared_units(self) -> tuple[str, dict[str, Any]]:
        return "response", self.units or {}

    def level_table(self) -> pd.DataFrame:
        return self.return_levels

    def table(self) -> pd.DataFrame:
        both = pd.concat(
            [self.return_levels.assign(name="response"), self.design_points], ignore_index=True
        )
        return both.rename(columns={"name": "quantity"})[["quantity", *self.return_levels]]


def _states(site: Site, duration: str | None) -> SeaStates:
    seas, columns = site.seas, site.columns
    kept = ~np.isnan(sum(columns.values()))
    if (lost := 1 - kept.sum() / (~np.isnan(seas.values)).sum()) > 0.01:
        warn(f"{lost:.0%} of the sea states lack a variable, and are taken as missing at random")
    seconds, places = None if seas.seconds is None else seas.seconds[kept], np.flatnonzero(kept)
    lengths = np.full(len(places), np.nan if duration is None else as_seconds(duration, "duration"))
    if seas.seconds is not None and duration is None:
        lengths = durations(seas.seconds, seas.values, places[None])[0]
    storm = between_lulls(seconds, seas.values[0, kept], seas.separation)
    years, extremes = seas.years[0] * (1 - lost), np.int32(len(site.require_analysis().extremes))
    return SeaStates(
        {k: x[kept] for k, x in columns.items()},
        lengths,
        storm,
        years,
        extremes,
        int(storm[-1]) + 1,
    )


def sea_states(
    data: Any,
    value: Any,
    companions: str | Sequence[str] = (),
    *,
    duration: str | None = None,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
    **settings: Any,
) -> SeaStates:
    """A record made ready for `response_level`. The arguments are those of `analyse_response`."""
    names = [companions] if isinstance(companions, str) else companions
    return _states(read_site(data, value, names, settings, missing, keep), duration)


def _on_the_surface(
    response: Response, parameters: Any, names: list[str], point: Any, spread: Any, level: Any
) -> Any:
    """The nearest sea state, in units of their spread, whose response is exactly the level."""

    def at(x: Any) -> Any:
        return response(dict(zip(names, x[:, None], strict=True)), parameters)[0]

    for _ in range(6):
        value, slope = jax.value_and_grad(at)(point)
        point = point + spread**2 * slope * (level - value) / ((spread * slope) ** 2).sum()
    return point


def _design_points(
    site: Site,
    storms: pd.DataFrame,
    found: Assessed,
    states: SeaStates,
    response: Response,
    parameters: Any,
) -> np.ndarray:
    """The sea state's median given the response, by the conditional model."""
    thresholds, settings = (
        np.append(found.threshold, np.full(len(site.columns), np.nan)),
        site.settings,
    )
    quantile = round(float(np.clip(1 - states.extremes / len(storms), 0.7, 0.98)), 2)
    model = fit_joint(
        storms.to_numpy(), years=states.years, quantile=quantile, thresholds=thresholds
    )
    causes = np.where(found.causes > 0, found.causes, 1e-9)
    medians = model.associated(
        causes, level=settings.level, resamples=settings.resamples, seed=settings.seed
    )
    points = np.stack(medians, axis=-1)[:, 1:]
    if not found.scatters:
        spread, names = (
            storms[storms["response"] > found.threshold].std().to_numpy()[1:],
            list(site.columns),
        )
        move = jax.vmap(
            lambda x, level: _on_the_surface(response, parameters, names, x, spread, level)
        )
        moved = np.asarray(jax.jit(move)(points[..., 0], found.levels.estimate)) - points[..., 0]
        # Where the response is flat or rough, the medians stand as they are.
        points += np.where((np.abs(moved) < 3 * spread).all(1, keepdims=True), moved, 0)[..., None]
    return points


def _gradient(
    response: Response, parameters: Any, states: SeaStates, periods: np.ndarray
) -> pd.DataFrame:
    rows = []
    if jax.tree.leaves(parameters):
        floats = jax.tree.map(lambda x: jnp.asarray(x, jnp.float64), parameters)
        slopes = jax.jacfwd(lambda x: response_level(response, x, states, periods))(floats)
        for path, slope in jax.tree.leaves_with_path(slopes):
            name = jax.tree_util.keystr(path, simple=True, separator=".") or "parameter"
            for (i, *place), x in np.ndenumerate(slope):
                rows.append((periods[i], name + (str(place) if place else ""), x))
    return pd.DataFrame(rows, columns=["period", "parameter", "derivative"])


def analyse_response(
    data: Any,
    value: Any,
    companions: str | Sequence[str],
    response: Response | str,
    parameters: Any = None,
    *,
    duration: str | None = None,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
    **settings: Any,
) -> ResponseAnalysis:
    """Return values of a function of the sea state, such as base shear, and its design points.

    Args:
        value: the variable whose lulls part the storms. The response's GPD has as many storms as this
            has over its threshold.
        companions: the other columns that the response uses.
        response: a JAX function of the columns by name and of the `parameters`, which gives a number
            for each sea state, or a `ShortTerm` law of its cycles. Or a formula, such as "hs**2 / tz".
        duration: of each sea state, such as "3h". By default it is the record's step.
        settings: as for `joint`.
    """
    name = response if isinstance(response, str) else getattr(response, "__name__", "response")
    function: Any = (lambda x, _: evaluate(name, x)) if isinstance(response, str) else response
    with noted() as notes, jax.enable_x64(True):
        names = [companions] if isinstance(companions, str) else companions
        site = read_site(data, value, names, settings, missing, keep)
        if "response" in site.columns:
            raise ValueError("a column is named 'response', as the result is; rename it")
        states, chosen = _states(site, duration), site.settings
        require_count("resamples", chosen.resamples, 0, MOST_REPEATS)
        scores, each = (
            normal_scores(chosen.resamples, 3, chosen.seed),
            responses_of(function, parameters, states),
        )
        found = jax.device_get(assess(chosen.level, each, states, site.periods, scores))
        if (bad := ~(found.ranks < np.inf)).any():
            first = ", ".join(f"{k} {x[bad][0]:g}" for k, x in states.columns.items())
            raise ValueError(
                f"the response is not a number in {bad.sum():,} sea states, such as {first}"
            )
        if np.isnan(found.levels.estimate).all():
            raise NoEstimate(
                f"a response needs {LEAST_STORMS} storms that differ over its threshold; and for a "
                "short-term law on a list of storms, a duration"
            )
        order = np.lexsort((found.ranks, states.storm))
        worst = order[np.flatnonzero(np.diff(states.storm, append=-1))]
        storms = pd.DataFrame(
            {"response": found.modes} | {k: x[worst] for k, x in states.columns.items()}
        ).dropna()
        points = _design_points(site, storms, found, states, function, parameters)
        gradient = _gradient(function, parameters, states, site.periods)
    return ResponseAnalysis(
        units=site.units,
        return_levels=with_limits(np.stack(found.levels, axis=-1), period=site.periods),
        design_points=with_limits(points, period=site.periods, name=list(site.columns)),
        gradient=gradient,
        storms=storms,
        name=name,
        years=float(states.years),
        extremes=int(states.extremes),
        level=chosen.level,
        seed=chosen.seed,
        warnings=notes,
    )
