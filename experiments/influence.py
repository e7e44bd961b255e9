"""Which storms does the upper limit rest on? Its gradient in each of Goda's peaks, beside the change
when that peak is raised by a centimetre."""

import jax
import numpy as np
import pandas as pd
from common import show, study
from matplotlib.figure import Figure

import jaxev

GODA = jaxev.goda_sample()


def upper_limit(peaks: jax.Array, model: str) -> jax.Array:
    fit = jaxev.fit(peaks, model, threshold=GODA.threshold, years=GODA.years)
    return jaxev.interval(fit, 50).upper


if __name__ == "__main__":
    with study("influence", __doc__) as options, jax.enable_x64(True):
        peaks, model = np.sort(GODA.values), "exponential" if options.quick else "gpd"
        table = pd.DataFrame(
            {"gradient": jax.jit(jax.grad(upper_limit), static_argnums=1)(peaks, model)}, peaks
        )
        raised = upper_limit(peaks + 0.01 * np.eye(len(peaks)), model)
        table["difference"] = (raised - upper_limit(peaks, model)) / 0.01
        show(
            table,
            "Metres of the 50-year upper limit for a metre of each peak",
            options.out / "influence.csv",
        )
        axes = Figure(layout="constrained").subplots()
        axes.stem(peaks, table.gradient, basefmt="k-")
        axes.set(xlabel="storm peak (m)", ylabel="change in the upper limit for a metre")
        axes.figure.savefig(options.out / "influence.png", dpi=100)
