"""`jaxev.compare_families`: several families on one record of yearly extremes."""

import dataclasses
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxev.kernels.l_moments import sample_ratios
from jaxev.methods.fitting import fit
from jaxev.models.base import plain_family
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import collected_warnings
from jaxev.records.gridded import Field
from jaxev.validation.goodness import anderson_darling
from jaxev.workflows.fit.analysis import Analysis
from jaxev.pipeline.findings import Findings, noted, warn_of_each
from jaxev.workflows.grid import yearly
from jaxev.pipeline.settings import Settings
from jaxev.workflows.fit.calls import analyse

USUAL = ("gev", "gumbel", "glo", "lognormal3", "pearson3", "log-pearson3", "weibull3")
_PLAIN = "that takes plain ML fits of yearly extremes"


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FamilyComparison(Findings):
    """From the least AIC up.

    Attributes:
        fits: each `model`'s `aic`, and the `p_value` of its Anderson-Darling test, by simulation.
        return_levels: by `model` and `period`.
        l_ratios: the record's L-skewness and L-kurtosis.
    """

    fits: pd.DataFrame
    return_levels: pd.DataFrame
    analyses: dict[str, Analysis]
    l_ratios: tuple[float, float]

    def describe(self) -> dict[str, str]:
        first = next(iter(self.analyses.values()))
        return {
            "Data": f"{first.extremes.column}: {first.extremes.describe()}",
            "L-ratios": "skewness {:.3f}, kurtosis {:.3f}".format(*self.l_ratios),
            "Interval": f"{100 * first.settings.level:g}% {first.interval}, each assuming its own family",
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"return_levels": self.return_levels, "fits": self.fits}

    def shown(self) -> dict[str, pd.DataFrame]:
        return {
            "Fits": self.fits,
            "Return levels": self.return_levels.sort_values("period", kind="stable"),
        }


def _on_a_grid(
    field: Field, models: Sequence[str] | None, chosen: Settings, resamples: int, *reading: Any
) -> Any:
    if chosen.prior or chosen.censor_below is not None or chosen.method not in (None, "mle"):
        raise ValueError(f"these cannot be compared: {_PLAIN}")
    plan = yearly.yearly_plan(field, dataclasses.replace(chosen, model="gumbel"), *reading)
    extremes, results = yearly.yearly_extremes(plan, field), {}
    values = extremes["values"].values.reshape(-1, extremes.sizes["extreme"])
    negative = (values < 0).any(1, keepdims=True)
    for name in models or [x for x in USUAL if not (x.startswith("log-") and negative.any())]:
        with collected_warnings():
            own = fit(
                np.where((values == 0) & ~negative, np.nan, values), name, minima=chosen.minima
            )
        if not plain_family(own.kernel):
            raise ValueError(f"{name} cannot be compared: {_PLAIN}")
        test = anderson_darling(own, resamples, chosen.seed)
        scores = yearly.on_sites(field, {"aic": ((), own.aic), "p_value": ((), test.p_value)})
        fitted = yearly.fit_yearly(extremes, dataclasses.replace(chosen, model=name), reading[2])
        results[name] = fitted.assign(scores)
    maps = yearly.side_by_side(
        results, "model", ["return_level", "lower", "upper", "aic", "p_value"]
    )
    maps["aic_change"] = (maps["aic"] - maps["aic"].min("model")).assign_attrs(
        long_name="AIC over the least"
    )
    about = {"interval": chosen.interval, "level": chosen.level, "seed": chosen.seed}
    return yearly.as_maps(maps, field, "Families for the extremes", about)


def compare_families(
    data: Any,
    value: Any = None,
    models: Sequence[str] | None = None,
    *,
    interval: str = "profile",
    resamples: int = 500,
    time: str | None = None,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
    **settings: Any,
) -> Any:
    """Each family's ML fit, AIC, goodness of fit and return levels, side by side.

    One site gives a `FamilyComparison`, and a grid gives a Dataset along `model`.

    Args:
        models: families of yearly extremes. By default seven; those of logs need positive values.
        interval: "calibrated" is better on the upper side, but first simulates for each family.
        resamples: for the test of each fit.
        settings: as for `analyse`.
    """
    if (field := yearly.as_field(data, value, time)) is not None:
        chosen = Settings(interval=interval, **settings)
        return _on_a_grid(field, models, chosen, resamples, time, missing, keep)
    analyses: dict[str, Analysis] = {}
    rows = []
    with noted() as notes:
        for name in dict.fromkeys(models or USUAL):
            if (
                models is None
                and name.startswith("log-")
                and analyses["gev"].extremes.values.min() < 0
            ):
                continue
            found = analyses[name] = analyse(
                data, value, model=name, interval=interval, missing=missing, keep=keep, **settings
            )
            if (
                not plain_family(found.fit.kernel)
                or found.fit.uses_threshold
                or not found.fit.estimator.maximises_likelihood
                or found.posterior
            ):
                raise ValueError(f"{name} cannot be compared: {_PLAIN}")
            test = anderson_darling(found.fit, resamples, found.settings.seed)
            rows.append((name, float(found.fit.aic), float(test.p_value), found.status.label))
        if (
            (fits := pd.DataFrame(rows, columns=["model", "aic", "p_value", "status"]))["aic"]
            .isna()
            .all()
        ):
            raise NoEstimate(next(x for x in found.warnings if x.startswith("no estimate")))
        warn_of_each(analyses)
    fits = fits.sort_values("aic", ignore_index=True)
    fits.insert(2, "aic_change", fits["aic"] - fits["aic"].min())
    levels = {
        name: analyses[name].return_levels[["estimate", "lower", "upper"]] for name in fits["model"]
    }
    ratios = sample_ratios(np.asarray(found.fit.sample.values))[2:]
    return FamilyComparison(
        fits=fits,
        return_levels=pd.concat(levels, names=["model"]).reset_index(),
        analyses=analyses,
        l_ratios=(float(ratios[0]), float(ratios[1])),
        seed=found.settings.seed,
        warnings=notes,
    )
