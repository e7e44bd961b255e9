"""What a user reads from each kind of stored result, and goes on to compute with it.

All of it is by the public interface. A file's kind is the first word of its name.
"""

import json
import re

import xarray as xr

import jaxev
from tests.release import own_models as own_models  # To load a result, its model must be defined.
from tests.release.figures import plain
from tests.release.inputs import PLACES

PERIODS = [10.0, 100.0]
LIMITS = "estimate lower upper"
ESTIMATE = "model method n status ok uses_threshold"
WARM = {"gmst": 1.0}


def attributes(thing, names):
    return {name: getattr(thing, name) for name in names.split()}


def just(names):
    """A reader of these attributes alone."""
    return lambda thing: attributes(thing, names)


def findings(names):
    """A reader of a result that is a few tables, with these attributes."""

    def read(result):
        return attributes(result, names) | {"to_dict": result.to_dict(), "table": result.table()}

    return read


def read_distribution(distribution):
    return attributes(distribution, " ".join(["name", *distribution.field_names()]))


def read_fit(fit):
    return attributes(fit, f"{ESTIMATE} params loglik aic minima threshold years")


def read_chains(posterior):
    return attributes(posterior, ESTIMATE) | attributes(
        posterior.diagnostics, "rhat ess acceptance"
    )


def read_covariate_fit(fit):
    return attributes(fit, f"{ESTIMATE} values covariates years loglik roughness")


def read_extremes(extremes):
    found = attributes(extremes, "values times column threshold years span_years minima")
    return found | {"table": extremes.table}


def read_analysis(analysis):
    found = findings("return_levels params status method interval threshold groups")(analysis)
    found["settings"] = attributes(analysis.settings, "periods level seed minima")
    found["extremes"] = analysis.extremes.values
    if analysis.record is not None:
        found["record"] = {"length": len(analysis.record), "mean": analysis.record.mean()}
    return found


def read_joint(joint):
    found = attributes(joint, "return_levels associated dependence margins chi sectors failure")
    # The contours have thousands of points, so only some go on record.
    found["contours"] = joint.contours.iloc[::40]
    found["to_dict"] = {key: x for key, x in joint.to_dict().items() if key != "contours"}
    return found


def read_maps(maps):
    versions = {key: x for key, x in maps.attrs.items() if re.fullmatch("jaxev_.+_version", key)}
    return versions | {"variables": maps}


def read_grid(grid):
    return read_maps(grid) | {"settings": json.loads(grid.attrs.get("settings", "{}"))}


READERS = {
    "distribution": read_distribution,
    "fit": read_fit,
    "model": read_fit,
    "regression": read_fit,
    "posterior": just(ESTIMATE),
    "chains": read_chains,
    "covariates": read_covariate_fit,
    "interval": just(f"{LIMITS} status failures periods method level parameter"),
    "answer": just(LIMITS),
    "maximum": just("events minima"),
    "comparison": just("statistic degrees p_value aic_change"),
    "goodness": just("statistic p_value failures"),
    "coverage": lambda x: attributes(x, "n replicates level truth") | {"rows": x.rows()},
    "sectorlevels": just(f"{LIMITS} names periods n flag"),
    "extremes": read_extremes,
    "threshold": just("threshold candidates discrepancy"),
    "clustering": just("estimate storms separation_hours"),
    "storms": just("peaks years"),
    "settings": just("model periods months level separation"),
    "sector": just("name covariate start end"),
    "status": just("value label"),
    "definition": just("covariates lines periods uses_threshold"),
    "sample": just("values n"),
    "analysis": read_analysis,
    "joint": read_joint,
    "jointmodel": just("quantile constrained"),
    "seastatemodel": just("scale k mean deviation loc delta form"),
    "waves": findings("heights crests depth"),
    "response": findings("return_levels design_points years"),
    "study": findings("title units failures text"),
    "pooled": findings("parameters return_levels sites rank_correlations effective_sites"),
    "regional": findings("regions sites growth return_levels members"),
    "attribution": findings("answers other_way parameters event size"),
    "idf": findings("intensities totals"),
    "families": findings("fits return_levels"),
    "largest": findings("return_levels by_r parameters"),
    "grid": read_grid,
    "maps": read_maps,
    "prediction": read_maps,
}


def limits(interval):
    return attributes(interval, LIMITS)


def use_distribution(distribution):
    return {"quantile": distribution.quantile(0.9), "level": distribution.return_level(100)}


def use_fit(fit):
    return {"levels": fit.return_level(PERIODS), "delta": limits(jaxev.interval(fit, 50, "delta"))}


def use_model(fit):
    return {"levels": fit.return_level(PERIODS), "interval": limits(jaxev.interval(fit, 50))}


def use_regression(fit):
    if fit.method == "mle":
        # The default interval of a smooth term makes new random draws.
        interval = jaxev.interval(fit, 50, "delta", at=WARM)
    else:
        interval = jaxev.interval(fit, 50, at=WARM)
    return {"levels": fit.return_level(PERIODS, at=WARM), "interval": limits(interval)}


def use_posterior(posterior):
    return {
        "predictive": posterior.predictive_return_level(PERIODS),
        "median": posterior.median(PERIODS),
        "interval": limits(jaxev.interval(posterior, 50)),
    }


def use_covariate_fit(fit):
    found = {"params": fit.params, "coefficients": fit.coefficients()}
    return found | {"levels": limits(fit.return_levels(PERIODS))}


def use_analysis(analysis):
    """At a period that it was not asked for, and with its own kind of interval."""
    size = float(analysis.return_levels["estimate"].mean())
    return {
        "level": analysis.fit.return_level(50),
        "period": limits(analysis.return_period(size)),
    }


def use_joint_model(model):
    return {
        "parameters": model.parameters(),
        "associated": model.associated([5], resamples=0).estimate,
    }


def use_sea_state_model(model):
    return {"contour": model.contour("iform", 1e-4, points=12)}


def mapped_limits(maps):
    return {name: maps[name] for name in ("return_level", "lower", "upper")}


# By kind, or for one file by its whole name.
USES = {
    "distribution": use_distribution,
    "fit": use_fit,
    "model": use_model,
    "regression": use_regression,
    "posterior": use_posterior,
    "chains": use_posterior,
    "covariates": use_covariate_fit,
    "maximum": lambda x: {"median": x.quantile(0.5)},
    "extremes": lambda x: {"params": x.fit().params},
    "analysis": use_analysis,
    "joint": lambda x: use_joint_model(x.model),
    "jointmodel": use_joint_model,
    "seastatemodel": use_sea_state_model,
    "waves": lambda x: use_analysis(x.analysis),
    "study": lambda x: use_analysis(x.sites["North"]["all_round"]),
    "pooled": lambda x: {"level": x.fit.return_level(50)},
    "idf": lambda x: {name: own.fit.return_level(50) for name, own in x.analyses.items()},
    "families": lambda x: {name: own.fit.return_level(50) for name, own in x.analyses.items()},
    "largest": lambda x: {"period": limits(x.return_period(150.0))},
    "grid.nc": lambda x: mapped_limits(jaxev.smooth_grid(x)),
    "grid-smoothed.nc": lambda x: mapped_limits(jaxev.predict_levels(x, PLACES)),
}


def load(path):
    """The release writes a prediction as plain NetCDF, which its own `load` refuses."""
    return xr.load_dataset(path) if path.name == "prediction.nc" else jaxev.load(path)


def kind_of(name):
    return re.match("[a-z]+", name)[0]


def read(name, result):
    return plain(READERS[kind_of(name)](result))


def use(name, result):
    """None for a result with which nothing more is computed."""
    compute = USES.get(name) or USES.get(kind_of(name))
    return compute and plain(compute(result))
