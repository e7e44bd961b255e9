"""Wada, Waseda and Jonathan (2016), Section 4.2: the grid against Metropolis-Hastings and the ML
bootstrap, on simulated samples. The paper's own samples are unpublished."""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import show, study
from matplotlib.figure import Figure
from scipy import stats

import jaxev

PROBABILITIES = np.array([0.9, 0.95, 0.99])
LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)
# With one peak a year, the predictive level for 1 / (1 - F) years is the marginal quantile at F.
PERIODS = 1 / (1 - PROBABILITIES)


def by_posterior(method: str, values: np.ndarray, size: int, seed: int) -> jaxev.Posterior:
    """`size` counts grid points, or the steps of four chains that keep one draw in ten."""
    effort = (
        {"points": round(size**0.5)} if method == "grid" else {"draws": size // 40, "seed": seed}
    )
    return jaxev.posterior(
        values, "gpd", threshold=4, years=len(values), delta=0.005, method=method, **effort
    )


def by_bootstrap(values: np.ndarray, size: int, seed: int) -> jaxev.Fit:
    resamples = np.random.default_rng(seed).choice(values, (size, len(values)))
    return jaxev.fit(resamples, "gpd", threshold=4)


def marginal_quantiles(result: jaxev.Posterior | jaxev.Fit) -> np.ndarray:
    if isinstance(result, jaxev.Posterior):
        return result.predictive_return_level(PERIODS)
    # One value from each refitted model is a draw from their mixture.
    return np.nanquantile(
        result.distribution.sample(0, max(1, 10**6 // len(result.n))), PROBABILITIES
    )


def draw_bootstrap(axes, fits: jaxev.Fit) -> None:
    points = np.stack([fits.xi, np.log(fits.scale)])[:, :4000]
    density = stats.gaussian_kde(points := points[:, np.isfinite(points[0])])
    xi, log_scale = np.meshgrid(*(np.linspace(x.min() - 0.2, x.max() + 0.2, 60) for x in points))
    heights = density([xi.ravel(), log_scale.ravel()]).reshape(xi.shape)
    borders = np.quantile(density(points), 1 - np.array(LEVELS[::-1]))
    axes.contour(xi, np.exp(log_scale), heights, borders, colors="C2", linewidths=1)
    axes.plot([], [], "C2", label="ML bootstrap")


if __name__ == "__main__":
    with study("wada_methods", __doc__, repeats=100) as options:
        warnings.simplefilter("ignore", jaxev.JaxevWarning)
        methods = {"grid": partial(by_posterior, "grid"), "bootstrap": by_bootstrap}
        cases, sizes = [(20, 0.0)], (10**4,)
        if not options.quick:
            methods["mh"] = partial(by_posterior, "mh")
            cases, sizes = [(20, 0.0), (20, 0.5), (200, 0.0), (200, 0.5)], (10**4, 10**6)
        figure, rows = Figure(figsize=(10, 8), layout="constrained"), {}
        for seed, (n, xi) in enumerate(cases):
            values = np.floor(100 * jaxev.GPD(4, 1, xi).sample(seed, n)) / 100 + 0.005
            axes = figure.add_subplot(2, 2, seed + 1, title=f"n = {n}, xi = {xi} (simulated)")
            for name, method in methods.items():
                for size in sizes if n == 20 else (10**4 if name == "grid" else 10**5,):
                    result = method(values, size, 0)
                    found, start = [marginal_quantiles(result)], time.perf_counter()
                    repeats = options.repeats if size == 10**4 and not options.quick else 1
                    found += [
                        marginal_quantiles(method(values, size, i)) for i in range(1, repeats)
                    ]
                    seconds = (
                        (time.perf_counter() - start) / (repeats - 1) if repeats > 1 else np.nan
                    )
                    rows[n, xi, name, size] = [*np.mean(found, 0), np.std(found, 0)[-1], seconds]
                if name == "bootstrap":
                    draw_bootstrap(axes, result)
                else:
                    colour = "k" if name == "grid" else "C3"
                    jaxev.plot_credible_regions(result, LEVELS, ax=axes, color=colour, label=name)
            axes.plot(xi, 1, "C1*", markersize=10, label="truth")
            axes.legend(frameon=False)
        columns = [*(f"F = {p}" for p in PROBABILITIES), "sd at 0.99", "seconds"]
        table = pd.DataFrame(rows, columns).T.rename_axis(["n", "xi", "method", "size"])
        show(table, "Table 2: marginal quantiles", options.out / "table_2.csv", 3)
        figure.savefig(options.out / "figures_3_4.png", dpi=100)
