"""Box-Cox point process: sites of 500 peaks"""

import jax
import jax.numpy as jnp
import numpy as np

import jaxev
from benchmarks.timing import Options, line, once


def numpyro_nuts(values: np.ndarray, slopes: np.ndarray) -> float:
    """Least effective draws a second, compiled once and looped over the sites."""
    import numpyro
    import numpyro.distributions as dist
    from numpyro.infer import MCMC, NUTS, init_to_value

    def model(peaks, slope):
        loc, log_scale = (
            numpyro.sample(name, dist.Normal(0, 100)) for name in ("loc", "log_scale")
        )
        xi, lam = (
            numpyro.sample("xi", dist.Normal(0, 10)),
            numpyro.sample("lam", dist.Uniform(0, 4)),
        )
        process = jaxev.BoxCoxProcess(loc, jnp.exp(log_scale), xi, lam, slope)
        numpyro.factor("peaks", process.log_likelihood(peaks, 1.0))

    @jax.jit
    def chain(peaks, slope):
        start = init_to_value(values={"loc": 1.0, "log_scale": -0.5, "xi": 0.0, "lam": 1.0})
        sampler = MCMC(
            NUTS(model, init_strategy=start, dense_mass=True),
            num_warmup=500,
            num_samples=1000,
            progress_bar=False,
        )
        sampler.run(jax.random.key(0), peaks, slope)
        return sampler.get_samples(group_by_chain=True)

    found = []
    with jax.enable_x64(True):
        compiled = chain.lower(values[0], slopes[0]).compile()
        seconds = once(lambda: found.extend(map(compiled, values, slopes)) or found)
    effective = [
        min(numpyro.diagnostics.effective_sample_size(np.asarray(x)) for x in site.values())
        for site in found
    ]
    return sum(effective) / seconds


def run(options: Options) -> None:
    sites = options.size(816)
    values = (1 + np.random.default_rng(0).standard_exponential((sites, 500))) ** (1 / 1.5)
    found = []

    def sample():
        found.append(jaxev.posterior(options.given(values), "boxcox-pp", threshold=1.0, years=30))

    jaxev.posterior(options.given(values[:2]), "boxcox-pp", threshold=1.0, years=30)
    seconds = once(sample)
    post = found[-1]
    ours = float(post.ess.min(-1).sum()) / seconds
    line(f"{sites} sites, once compiled", f"{seconds:.1f} s", f"{np.mean(post.ok):.1%} converged")
    line("Least effective draws a second", f"{ours:,.0f}")
    theirs = numpyro_nuts(values[:10], np.asarray(post.slope[:10], np.float64))
    line("  NumPyro's NUTS", f"{theirs:,.0f}", f"{ours / theirs:.1f} times fewer")
