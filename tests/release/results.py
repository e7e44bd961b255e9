"""One small result of each kind, for the release to save. Only the recorder calls these.

Each function gives results by the name of their file, whose first word picks its reader in
readings.py. They run in a folder that holds the inputs.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from numpyro.distributions import Normal

import jaxev
from tests.release import inputs
from tests.release.own_models import StoredMemoryless, StoredRayleigh

PERIODS = (10, 100)
OVER = {"threshold": 5.0, "years": 12.0}
FEW_DRAWS = {"chains": 2, "draws": 60, "warmup": 100}
EVENT = {"covariate": "gmst", "event": 2019, "size": 33, "cooler": 1.2}


def storm_peaks():
    return jaxev.storm_peaks(inputs.buoy(), "hs", threshold=OVER["threshold"])


def maxima():
    return inputs.heat()["tx"].to_numpy()


def short_buoy():
    """An analysis keeps its whole record, so this is what sets the size of its file."""
    return inputs.buoy(years=4, seed=7)


def distributions():
    found = {
        "gev": jaxev.GEV(30, 1.5, -0.1),
        "gev-batch": jaxev.GEV(np.arange(25.0, 31.0), 1.5, -0.1),
        "gpd": jaxev.GPD(4, 1.5, 0.1),
        "egpd": jaxev.ExtendedGPD(4, 1.5, 0.1, 1.3),
        "pp": jaxev.PointProcess(8, 1.5, 0.1),
        "gumbel": jaxev.Gumbel(30, 1.5),
        "exponential": jaxev.Exponential(4, 1.5),
        "weibull": jaxev.Weibull(4, 1.5, 1.3),
        "glo": jaxev.GLO(100, 20, 0.1),
        "pearson3": jaxev.Pearson3(100, 20, 0.8),
        "log-pearson3": jaxev.LogPearson3(2, 0.2, 0.3),
        "lognormal": jaxev.Lognormal(4, 0.3),
        "lognormal3": jaxev.Lognormal3(100, 20, 0.3),
        "weibull3": jaxev.Weibull3(100, 20, 2.0),
        "normal": jaxev.Normal(30, 1.5),
        "kappa": jaxev.Kappa(100, 20, 0.1, 0.2),
        "boxcox": jaxev.BoxCoxProcess(8, 1.0, -0.1, 1.5, 0.05),
        "own": StoredRayleigh(4, 1.5),
    }
    return {f"distribution-{name}.nc": x for name, x in found.items()}


def fits():
    peaks, flows = storm_peaks().values, inputs.floods()["a"].to_numpy()
    gpd = jaxev.fit(peaks, "gpd", **OVER)
    gev = jaxev.fit(maxima())
    batch = inputs.floods().to_numpy().T.copy()
    batch[-1] = np.nan
    return {
        "fit-gpd.nc": gpd,
        "fit-gpd.zarr": gpd,
        "fit-gev.nc": gev,
        "fit-batch.nc": jaxev.fit(batch),
        "fit-pwm.nc": jaxev.fit(maxima(), method="pwm"),
        "fit-rounded.nc": jaxev.fit(maxima().round(), delta=0.5),
        "fit-auto-threshold.nc": jaxev.fit(peaks, "gpd", threshold="auto", years=12.0),
        "fit-lognormal-minima.nc": jaxev.fit(flows, "lognormal", minima=True),
        "fit-log-pearson3-minima.nc": jaxev.fit(flows, "log-pearson3", minima=True),
        "fit-own-family.nc": jaxev.fit(peaks, StoredRayleigh, **OVER),
        "interval-levels.nc": jaxev.interval(gpd, PERIODS, "profile"),
        "interval-parameter.nc": jaxev.interval(gev, method="delta", parameter="xi"),
        "answer.nc": jaxev.return_period(gpd, [8.0, 9.0], "delta"),
        "maximum.nc": gpd.maximum(50),
        "comparison.nc": jaxev.compare(jaxev.fit(maxima(), "gumbel"), gev),
        "goodness.nc": jaxev.anderson_darling(gev, resamples=50),
        "coverage.nc": jaxev.coverage(jaxev.GEV(30, 1.5, -0.1), 60, ["delta"], replicates=50),
    }


def posteriors():
    peaks = storm_peaks().values
    prior = {"xi": Normal(0, 0.2)}
    return {
        "posterior-grid.nc": jaxev.posterior(peaks, "gpd", **OVER, points=30),
        "posterior-numpyro-prior.nc": jaxev.posterior(peaks, "gpd", **OVER, points=30, prior=prior),
        "posterior-aggregate.nc": jaxev.aggregate_thresholds(peaks, [5, 5.5], years=12, points=30),
        "chains-mh.nc": jaxev.posterior(maxima(), method="mh", **FEW_DRAWS),
        "chains-boxcox.nc": jaxev.posterior(peaks, "boxcox-pp", **OVER, **FEW_DRAWS),
    }


def models():
    peaks, warming = storm_peaks().values, {"gmst": inputs.WARMING}
    line = jaxev.Regression("gev", loc=jaxev.Linear("gmst"))
    curve = jaxev.Regression("gev", loc=jaxev.Spline("gmst", 5))
    two_largest = -np.sort(-inputs.heat_grid()["tx"].to_numpy().reshape(60, -1))[:, :2]
    return {
        "model-named-prior.nc": jaxev.fit(maxima(), prior="floods"),
        "model-numpyro-prior.nc": jaxev.fit(maxima(), prior={"xi": Normal(0, 0.2)}),
        "model-egpd.nc": jaxev.fit(peaks, "egpd", **OVER),
        "model-r-largest.nc": jaxev.fit(two_largest, "r-largest"),
        "model-own.nc": jaxev.fit(peaks, StoredMemoryless, **OVER),
        "model-own-sampled.nc": jaxev.posterior(
            peaks, StoredMemoryless, **OVER, method="mh", **FEW_DRAWS
        ),
        "regression-line.nc": jaxev.fit(maxima(), line, covariates=warming),
        "regression-spline.nc": jaxev.fit(maxima(), curve, covariates=warming),
        "regression-sampled.nc": jaxev.posterior(
            maxima(), line, covariates=warming, method="mh", **FEW_DRAWS
        ),
    }


def covariate_fits():
    storms = jaxev.storm_peaks(inputs.buoy(), "hs", threshold=4.0)
    direction = {"direction": inputs.buoy()["dir"][storms.times].to_numpy()}
    terms = {
        "nu": jaxev.GaussianProcess("direction", 6),
        "xi": jaxev.Constant(),
        "threshold": jaxev.Spline("direction", 5),
        "rate": jaxev.Fourier("direction", 4),
    }
    directional = jaxev.fit_covariates(
        storms.values, direction, "gpd", terms, years=12.0, **FEW_DRAWS, thin=1
    )
    line = {"loc": jaxev.Linear("gmst")}
    return {
        "covariates-direction.nc": directional,
        "covariates-trend.nc": jaxev.fit_covariates(
            maxima(), {"gmst": inputs.WARMING}, "gev", line, method="mle", resamples=20
        ),
        "sectorlevels.nc": directional.return_levels(PERIODS, jaxev.direction_sectors(4)),
    }


def parts():
    """What is not an estimate, but `jaxev.save` takes."""
    buoy = short_buoy()
    sites = pd.DataFrame({"west": buoy["hs"], "east": inputs.buoy(4, seed=2)["hs"]})
    surface = jaxev.Tensor(jaxev.Spline("direction", 4), jaxev.Fourier("season", 4))
    return {
        "extremes-peaks.nc": storm_peaks(),
        "extremes-maxima.nc": jaxev.block_maxima(inputs.rain(), "pr"),
        "threshold.nc": jaxev.select_threshold(storm_peaks().values, [0, 0.3, 0.6], resamples=20),
        "clustering.nc": jaxev.extremal_index(buoy, "hs", threshold=5.0),
        "storms.nc": jaxev.match_storms(sites, 6.0),
        "settings.nc": jaxev.Settings(model="gev", periods=PERIODS, months=(10, 11), level=0.9),
        "sector.nc": jaxev.direction_sectors(4)[1],
        "status.nc": jaxev.Status.TOO_FEW,
        "definition.nc": jaxev.Regression("gpd", scale=surface + jaxev.Linear("year")),
        "sample.nc": jaxev.fit(maxima()).sample,
    }


def analyses():
    def of_waves(**settings):
        return jaxev.analyse(short_buoy(), "hs", periods=PERIODS, **settings)

    def of_heat(**settings):
        record = jaxev.read_record("heat.csv", "tx", companions=["gmst"])
        return jaxev.analyse(record, "tx", model="gev", periods=PERIODS, **settings)

    peaks = of_waves(return_period_of=8.0, life=50)
    return {
        "analysis-peaks.nc": peaks,
        "analysis-peaks.zarr": peaks,
        "analysis-direction.nc": of_waves(
            direction="dir", sectors=4, method="mle", terms="rate=fourier(direction,4)"
        ),
        "analysis-season.nc": of_waves(season=True, draws=20),
        "analysis-boxcox.nc": of_waves(model="boxcox-pp", draws=50),
        "analysis-maxima.nc": of_heat(),
        "analysis-minima.nc": of_heat(minima=True, interval="profile"),
        "analysis-prior.nc": of_heat(prior="floods"),
        "analysis-sampled.nc": of_heat(method="mh", draws=50),
        "analysis-trend.nc": of_heat(covariate="gmst", method="mle"),
    }


def small_study():
    """A few draws of a sampler take less room than the 1,000 that are kept after ML."""
    inputs.write_table(short_buoy(), Path("short.csv"))
    text = inputs.STUDY.read_text().replace('method = "mle"', "draws = 20")
    Path("small.toml").write_text(text.replace("buoy.csv", "short.csv"))
    return jaxev.run_study("small.toml")


def at_sea():
    buoy = short_buoy()
    small = {"periods": PERIODS, "resamples": 20}
    contours = ("direct-iform", "iform")
    joint = jaxev.joint(
        buoy,
        "hs",
        ["tz"],
        direction="dir",
        sectors=2,
        contour=contours,
        failure="hs > 7 and tz < 9.5",
        periods=(1,),
        resamples=20,
    )
    return {
        "joint.nc": joint,
        "jointmodel.nc": joint.model,
        "seastatemodel.nc": jaxev.fit_sea_states(buoy["hs"], buoy["tz"]),
        "waves.nc": jaxev.waves(buoy, "hs", tz="tz", depth=80, **small),
        "response.nc": jaxev.analyse_response(buoy, "hs", ["tz"], "hs**2 / tz", **small),
        "study.nc": small_study(),
    }


def on_land():
    storms = inputs.storms()
    shared = {"threshold": 4, "years": 20, "periods": PERIODS, "resamples": 100}
    return {
        "pooled.nc": jaxev.pool(storms, **shared),
        "pooled-bootstrap.nc": jaxev.pool(storms, **shared, interval="studentised-bootstrap"),
        "regional.nc": jaxev.regional(inputs.floods(), model="gev", replicates=100),
        "attribution.nc": jaxev.attribute(inputs.heat(), "tx", **EVENT),
        "idf.nc": jaxev.idf(inputs.rain(), "pr", "24h,72h"),
        "families.nc": jaxev.compare_families(inputs.heat(), "tx", ["gev", "gumbel"], resamples=50),
        "largest.nc": jaxev.r_largest(inputs.rain(), "pr", 2),
    }


def maps():
    heat, sea, rain = inputs.heat_grid(), inputs.hindcast(), inputs.rain_grid()
    yearly = {"time": "year", "periods": PERIODS}
    grid = jaxev.analyse_grid(heat["tx"], **yearly)
    smoothed = jaxev.smooth_grid(grid)
    corner = heat.isel(lat=[0], lon=[0, 1])
    waves = {"tz": sea["tz"], "depth": 80}
    return {
        "grid.nc": grid,
        "grid.zarr": grid,
        "grid-trend.nc": jaxev.analyse_grid(corner["tx"], covariate="year", **yearly),
        "grid-sectors.nc": jaxev.analyse_grid(
            sea["hs"], direction=sea["dir"], sectors=4, periods=PERIODS
        ),
        "grid-waves.nc": jaxev.analyse_grid(
            sea["hs"], companions={"tz": sea["tz"]}, waves=waves, periods=PERIODS, resamples=20
        ),
        "grid-smoothed.nc": smoothed,
        "maps-attribution.nc": jaxev.attribute(corner, "tx", time="year", **EVENT),
        "maps-families.nc": jaxev.compare_families(
            corner["tx"], models=["gev", "gumbel"], resamples=50, **yearly
        ),
        "maps-largest.nc": jaxev.r_largest(rain, r=2),
        "maps-idf.nc": jaxev.idf(rain, durations="24h,72h"),
    }


MAKERS = (
    distributions,
    fits,
    posteriors,
    models,
    covariate_fits,
    parts,
    analyses,
    at_sea,
    on_land,
    maps,
)
