"""How often each flood family's default interval misses its 100-year level."""

import pandas as pd
from common import show, study

import jaxev

TRUTHS = (
    jaxev.Normal(100, 30),
    jaxev.Lognormal(4, 0.5),
    jaxev.GLO(100, 30, 0.2),
    jaxev.Lognormal3(100, 30, 0.5),
    jaxev.Weibull3(20, 100, 1.8),
    jaxev.Pearson3(100, 30, 1.0),
    jaxev.LogPearson3(2, 0.25, -0.2),
)

if __name__ == "__main__":
    with study("families", __doc__, replicates=2000) as options:
        cases = [(truth, n) for truth in TRUTHS for n in (30, 70)][: 1 if options.quick else None]
        rows = [
            {"family": truth.name, "n": n}
            | jaxev.coverage(truth, n, replicates=options.replicates).rows()[0]
            for truth, n in cases
        ]
        table = pd.DataFrame(rows).set_index(["family", "n"])
        show(
            table[["method", "below", "above", "failed", "median_amplitude"]],
            "Shares",
            options.out / "coverage.csv",
            3,
        )
