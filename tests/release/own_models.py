"""A user's own family and model. A stored file names its class, so these keep their names."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

import jaxev


@dataclass(frozen=True, eq=False)
class StoredRayleigh(jaxev.Peaks):
    name = "stored-rayleigh"

    @staticmethod
    def expand(t, shape):
        return jnp.sqrt(2 * t)

    @staticmethod
    def reduce(z, shape):
        return z * jnp.abs(z) / 2

    @staticmethod
    def log_slope(t, shape):
        return -jnp.log(2 * t) / 2


class StoredMemoryless(jaxev.Model):
    name = "stored-memoryless"
    uses_threshold = True
    ranges = {"mean": (0, np.inf)}  # noqa: RUF012

    def start(self, data):
        return {"mean": data.mean() - data.threshold}

    def log_likelihood(self, params, data):
        excess = (data.filled - data.threshold) / params["mean"]
        return data.total(-jnp.log(params["mean"]) - excess)

    def exceedance_rate(self, params, data, x, at):
        return data.rate * jnp.exp((data.threshold - x) / params["mean"])
