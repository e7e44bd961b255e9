"""How often regional L-moments' limits miss a site's true 100-year level, in simulated regions.

It also gives the true rates at which the estimate and the predictive level are exceeded.
"""

import warnings

import numpy as np
import pandas as pd
from common import show, study
from scipy.special import ndtr

import jaxev

SITES, YEARS = 15, 40

if __name__ == "__main__":
    with study("regions", __doc__, replicates=400) as options:
        count, rng, rows = 3 if options.quick else options.replicates, np.random.default_rng(0), {}
        cases = [(0.0, 0.0), (0.0, 0.6), (0.15, 0.0), (0.15, 0.6)]
        for spread, rho in cases[-1:] if options.quick else cases:
            unlike = spread * rng.normal(size=(2, count, SITES, 1))
            law = jaxev.GEV(100, 30 * np.exp(unlike[0]), 0.1 + unlike[1] / 3)
            z = rho**0.5 * rng.normal(size=(count, 1, YEARS))
            z = z + (1 - rho) ** 0.5 * rng.normal(size=(count, SITES, YEARS))
            values, true = law.quantile(ndtr(z)).reshape(-1, YEARS), law.return_level(100).ravel()
            for label, given in (("measured", None), ("ignored", 0.0))[: 1 + (rho > 0)]:
                with warnings.catch_warnings(action="ignore"):
                    found = jaxev.regional(
                        values,
                        regions=np.arange(count).repeat(SITES),
                        model="gev",
                        periods=100,
                        correlation=given,
                    ).return_levels
                levels = found[["estimate", "predictive"]].to_numpy().reshape(count, SITES, 2)
                over_estimate, over_predictive = 100 * law.survival(levels).mean((0, 1))
                rows[spread, rho, label] = {
                    "below": 100 * (found["upper"] < true).mean(),
                    "above": 100 * (found["lower"] > true).mean(),
                    "width": ((found["upper"] - found["lower"]) / true).median(),
                    "over the estimate": over_estimate,
                    "over the predictive level": over_predictive,
                }
        table = pd.DataFrame(rows).T.rename_axis(["spread of log scale", "correlation", ""])
        show(table, "Misses, and years over each level, in %", options.out / "coverage.csv")
