"""Contours: ten simulated years of hourly sea states, with a band from 1,000 resamples of the storms"""

import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import jaxev
from benchmarks.timing import Options, line, once, own, peer, timed
from jaxev.metocean.storms import between_lulls

PERIOD, HOURS = 20, 87_660
MODEL = jaxev.SeaStateModel(
    0.207, 0.684, (3.62, 5.77), (0, 0.324, 0.404), delta=7.79, form="omae2020"
)


def simulated_record() -> pd.DataFrame:
    noise = np.random.default_rng(0).normal(size=(2, HOURS))
    pairs = MODEL.from_normal(*lfilter([(1 - 0.97**2) ** 0.5], [1, -0.97], noise)).T
    return pd.DataFrame(pairs, pd.date_range("2001", periods=HOURS, freq="h"), ["hs", "tz"])


def run(options: Options) -> None:
    import virocon

    rng, resamples = np.random.default_rng(1), options.size(1000)
    record = simulated_record()
    pairs = record.to_numpy()
    storm = between_lulls(3600.0 * np.arange(HOURS), pairs[:, 0], 48 * 3600)

    def ours(kind: str) -> None:
        jaxev.joint(record, "hs", "tz", contour=kind, periods=[PERIOD], resamples=resamples)

    def theirs() -> np.ndarray:
        description, how, _ = virocon.get_OMAE2020_Hs_Tz()
        model = virocon.GlobalHierarchicalModel(description)
        model.fit(pairs.repeat(rng.poisson(1, storm[-1] + 1)[storm], axis=0), how)
        return virocon.IFORMContour(model, 1 / 8766 / PERIOD, 360).coordinates

    with warnings.catch_warnings(action="ignore"):
        seconds = own("all of jaxev.joint, with an IFORM contour", timed(lambda: ours("iform"), 2))
        each = np.mean([once(theirs) for _ in range(10)])
        peer("virocon's contour alone, scaled from 10", each * resamples, seconds)
        own("the same, with direct IFORM", timed(lambda: ours("direct-iform"), 1))
        description, how, _ = virocon.get_OMAE2020_Hs_Tz()
        (model := virocon.GlobalHierarchicalModel(description)).fit(pairs, how)
    fitted, chance = jaxev.fit_sea_states(*pairs.T), 1 / 8766 / PERIOD
    for kind, make in (("iform", virocon.IFORMContour), ("isorm", virocon.ISORMContour)):
        gap = np.abs(fitted.contour(kind, chance).T / make(model, chance, 360).coordinates - 1)
        line(f"{kind} of the same record: largest gap to virocon", f"{gap.max():.1e}")
