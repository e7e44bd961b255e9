"""Grid posteriors"""

import numpy as np
from scipy import special, stats

import jaxev
from benchmarks.timing import Options, best_in_turn, duration, line, own, peer, process, timed

BATCH = """
import time, numpy as np, jaxev
values = np.random.default_rng(0).gumbel(size=({sites}, 50))
for _ in range(2):
    start = time.perf_counter()
    jaxev.interval(jaxev.posterior(values, "gev"), 100)
print(time.perf_counter() - start)
"""


def scipy_posterior(values: np.ndarray) -> np.ndarray:
    """The same sum on a grid that is given, where jaxev must also find its range."""
    xi, scale = np.meshgrid(np.linspace(-1.5, 1.5, 100), np.geomspace(1, 16, 100))
    low, high = (
        stats.genpareto.sf(values + d, xi[..., None], 0, scale[..., None]) for d in (-0.005, 0.005)
    )
    with np.errstate(divide="ignore"):
        return special.softmax(np.log(low - high).sum(-1))


def batch_of_sites(options: Options) -> None:
    sites = options.size(2000)
    values = options.given(jaxev.GEV(5, 1, -0.1).sample(0, (sites, 50)))
    times = best_in_turn(
        lambda: jaxev.interval(jaxev.posterior(values, "gev"), 100),
        lambda: jaxev.interval(jaxev.fit(values, "gev"), 100),
        repeats=4,
    )
    posterior, fit = np.array(times) / sites
    line(f"GEV posterior and limits, each of {sites:,} sites", duration(posterior))
    line("  ML with its calibrated interval", duration(fit))
    line("  posterior over calibrated", f"{posterior / fit:.1f}")
    for size in (sites, 10 * sites):
        _, peak, seconds = process("-c", BATCH.format(sites=size))
        line(
            f"GEV posteriors and limits, {size:,} sites", duration(float(seconds)), f"{peak:.2f} GB"
        )


def run(options: Options) -> None:
    values = jaxev.GPD(0, 4, 0).sample(0, 20).round(2) + 0.005
    given = options.given(values)
    timing = timed(lambda: jaxev.posterior(given, "gpd", threshold=0, delta=0.005), 30)
    ours = own("One GPD posterior, n = 20, 10,000 points", timing)
    peer("vectorised SciPy", timed(lambda: scipy_posterior(values), 30).seconds, ours)
    batch_of_sites(options)
