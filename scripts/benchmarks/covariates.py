"""Covariates: Case 2 of Jones et al. (2016), with 50 splines for each parameter"""

import sys
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxev
from benchmarks.timing import Options, line, once, process, timed

sys.path.insert(0, str(Path(__file__).parents[2] / "experiments"))
from jones_cases import CASES

SPLINE = jaxev.Spline("direction", 50)
WATCHED = np.arange(7.5, 360, 15)
WARMUP = 300


def fit(n: int, draws: int) -> jaxev.CovariateFit:
    values, direction = CASES[2]._replace(n=n).simulate(0)
    with warnings.catch_warnings(action="ignore"):
        return jaxev.fit_covariates(
            values,
            {"direction": direction},
            "gpd",
            SPLINE,
            threshold=0,
            draws=draws,
            warmup=min(draws, WARMUP),
        )


def least_ess(scale: np.ndarray, xi: np.ndarray, roughness: np.ndarray) -> float:
    from blackjax.diagnostics import ess_bulk

    watched = [np.reshape(x, (*roughness.shape[:2], -1)) for x in (scale, xi, roughness)]
    return float(ess_bulk(np.concatenate(watched, axis=-1)).min())


def numpyro_nuts(draws: int) -> tuple[float, float]:
    """The least effective size and the seconds of four chains, without compilation."""
    import numpyro
    import numpyro.distributions as dist
    from numpyro.infer import MCMC, NUTS, init_to_value

    from jaxev.distributions.numpyro import GPD

    values, direction = CASES[2].simulate(0)
    basis, watched = (SPLINE.blocks({"direction": x}, {})[0].columns for x in (direction, WATCHED))

    def model(excess):
        curves = []
        for name in ("nu", "xi"):
            roughness = numpyro.sample(f"roughness_{name}", dist.Gamma(1e-3, 1e-3))
            beta = numpyro.sample(name, dist.Normal(0, roughness**-0.5).expand([49]))
            mean = numpyro.sample(f"mean_{name}", dist.Normal(0, 1e4))
            numpyro.deterministic(f"watched_{name}", mean + watched @ beta)
            curves.append(mean + basis @ beta)
        scale = jnp.exp(curves[0]) / (1 + curves[1])
        numpyro.sample("y", GPD(0.0, scale, curves[1], validate_args=False), obs=excess)

    start = {"nu": np.zeros(49), "xi": np.zeros(49), "mean_nu": 0.0, "mean_xi": 0.0}
    kernel = NUTS(
        model,
        init_strategy=init_to_value(values=start | {"roughness_nu": 10.0, "roughness_xi": 100.0}),
    )

    @jax.jit
    def chain(key):
        sampler = MCMC(kernel, num_warmup=min(draws, WARMUP), num_samples=draws, progress_bar=False)
        sampler.run(key, values / values.mean())
        return sampler.get_samples()

    found = []
    with jax.enable_x64(True):
        compiled = chain.lower(jax.random.key(0)).compile()
        seconds = once(
            lambda: [found.append(compiled(jax.random.key(i))) or found[-1] for i in range(4)]
        )
        samples = {name: np.stack([each[name] for each in found]) for name in found[0]}
    roughness = np.stack([samples["roughness_nu"], samples["roughness_xi"]], axis=-1)
    xi = samples["watched_xi"]
    return least_ess(np.exp(samples["watched_nu"]) / (1 + xi), xi, roughness), seconds


def run(options: Options) -> None:
    draws = 100 if options.quick else 1000
    timing, result = timed(lambda: fit(1000, draws), 1), fit(1000, draws)
    curves = result.parameters({"direction": WATCHED}, draws=True)
    ours = least_ess(curves["scale"], curves["xi"], result.sizes.roughness) / timing.seconds
    line(
        "Least effective draws a second, warm-up counted",
        f"{ours:.0f}",
        f"first call {timing.setup:.1f} s more",
    )
    effective, seconds = numpyro_nuts(draws)
    line(
        "  NumPyro's NUTS",
        f"{effective / seconds:.1f}",
        f"{ours * seconds / effective:.1f} times fewer",
    )
    for n in (options.size(5000), options.size(50_000)):
        code = f"from benchmarks.covariates import *; print(timed(lambda: fit({n}, 50), 1).seconds)"
        _, peak, seconds = process("-c", code)
        line(f"100 sweeps of four chains, {n:,} peaks", f"{float(seconds):.2f} s", f"{peak:.2f} GB")
