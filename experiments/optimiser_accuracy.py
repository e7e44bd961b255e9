"""Does `jaxev.fit` find the maximum? Simulated samples, against a multi-start SciPy search."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from common import show, study
from scipy import optimize, stats

import jaxev

START_SHAPES = (-0.8, -0.4, 0.05, 0.5, 1.2, 2.2)


def negative_loglik(point: np.ndarray, x: np.ndarray) -> float:
    """Of (log scale, xi) for a GPD, or (log scale, xi, loc) for a GEV."""
    log_scale, xi, *loc = point
    stretched = xi * (x - sum(loc)) / np.exp(log_scale)
    if not -1 < xi < 3 or xi == 0 or stretched.min() <= -1:
        return 1e300
    t = np.log1p(stretched) / xi
    return len(x) * log_scale + (1 + xi) * t.sum() + (np.exp(-t).sum() if loc else 0)


def best_interior_loglik(x: np.ndarray, model: str) -> float:
    spread, best = stats.iqr(x), -np.inf
    z = (x - (np.median(x) if model == "gev" else 0)) / spread
    for xi in START_SHAPES:
        scale = max(0.7, 1.2 * (-xi * z).max())
        start = [np.log(scale), xi] + [0.0] * (model == "gev")
        simplex = np.vstack([start, start + 0.08 * np.eye(len(start))])
        options = {"xatol": 1e-6, "fatol": 1e-10, "maxfev": 2000, "initial_simplex": simplex}
        with np.errstate(over="ignore"):
            found = optimize.minimize(negative_loglik, start, (z,), "Nelder-Mead", options=options)
        if found.success and -0.999 < found.x[1] < 2.999:
            best = max(best, -found.fun - len(x) * np.log(spread))
    return best


def compare(model: str, count: int, longest: int, rng: np.random.Generator) -> dict[str, float]:
    n = np.exp(rng.uniform(np.log(10), np.log(longest), count)).round().astype(int)
    xi = rng.uniform(-0.8, 1, (count, 1))
    parent = stats.genextreme(-xi, 10, 2) if model == "gev" else stats.genpareto(xi, 0, 2)
    draws = parent.rvs((count, longest), random_state=rng)
    values = np.where(np.arange(longest) < n[:, None], draws, np.nan)
    peaks = {"threshold": 0.0, "years": n / 2} if model == "gpd" else {}
    fit = jaxev.fit(values, model, **peaks)
    best = np.array(
        [best_interior_loglik(x[:size], model) for x, size in zip(values, n, strict=True)]
    )
    single = jaxev.fit(jnp.asarray(values, jnp.float32), model, **peaks)
    regular = fit.ok & (fit.xi > -0.5) & (n >= 20)
    drift = np.abs(np.asarray(single.return_level(100)) / fit.return_level(100) - 1)
    return {
        "samples": count,
        "ok": fit.ok.sum(),
        "boundary": (fit.status == jaxev.Status.BOUNDARY).sum(),
        "not_converged": (fit.status == jaxev.Status.NOT_CONVERGED).sum(),
        "fits more than 1e-6 below SciPy": (best - fit.loglik > 1e-6).sum(),
        "largest shortfall": np.nanmax(best - fit.loglik),
        "largest float32 drift, xi > -0.5 and n >= 20": drift[regular].max(),
    }


if __name__ == "__main__":
    with study("optimiser_accuracy", __doc__) as options:
        rng = np.random.default_rng(0)
        count, longest, models = (
            (12, 100, ["gpd"]) if options.quick else (1500, 500, ["gev", "gpd"])
        )
        table = pd.DataFrame({model: compare(model, count, longest, rng) for model in models})
        show(table, "Simulated samples, xi from -0.8 to 1", options.out / "accuracy.csv", 12)
