"""Grid posteriors"""

import numpy as np
from scipy import special, stats

import jaxev
from benchmarks.timing import Options, own, peer, timed


def scipy_posterior(values: np.ndarray) -> np.ndarray:
    """The same sum on a grid that is given, where jaxev must also find its range."""
    xi, scale = np.meshgrid(np.linspace(-1.5, 1.5, 100), np.geomspace(1, 16, 100))
    low, high = (
        stats.genpareto.sf(values + d, xi[..., None], 0, scale[..., None]) for d in (-0.005, 0.005)
    )
    with np.errstate(divide="ignore"):
        return special.softmax(np.log(low - high).sum(-1))


def run(options: Options) -> None:
    values = jaxev.GPD(0, 4, 0).sample(0, 20).round(2) + 0.005
    given = options.given(values)
    timing = timed(lambda: jaxev.posterior(given, "gpd", threshold=0, delta=0.005), 30)
    ours = own("One GPD posterior, n = 20, 10,000 points", timing)
    peer("vectorised SciPy", timed(lambda: scipy_posterior(values), 30).seconds, ours)
