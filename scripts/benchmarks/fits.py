"""Fits, for each sample"""

import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats

import jaxev
from benchmarks.timing import Options, best_in_turn, duration, line, once, own, peer, process, timed

EVD = """
library(evd); x <- as.matrix(read.table(commandArgs(TRUE)[1]))
cat(system.time(for (i in seq_len(nrow(x))) try({call}, silent = TRUE))[["elapsed"]] / nrow(x))
"""
MEMORY = """
import numpy as np, jaxev
values = np.random.default_rng(0).gumbel(size=({count}, 50))
jaxev.fit(values, "gev").return_level(100)
"""
TRENDS = """
import time, numpy as np, jaxev
warmth = np.linspace(0, 1, 50)
values = warmth + np.random.default_rng(0).gumbel(size=({count}, 50))
for _ in range(2):
    start = time.perf_counter()
    jaxev.fit(values, "gev", covariates={{"gmst": warmth}})
print(time.perf_counter() - start)
"""


def evd_seconds(values: np.ndarray, call: str) -> float | None:
    if shutil.which("Rscript") is None:
        return None
    with tempfile.NamedTemporaryFile("w", suffix=".txt") as file:
        np.savetxt(file.name, values)
        script = ";".join(EVD.format(call=call).strip().splitlines())
        done = subprocess.run(["Rscript", "-e", script, file.name], capture_output=True, text=True)
    return float(done.stdout) if done.returncode == 0 else None


def each(function, rows: np.ndarray) -> float:
    with warnings.catch_warnings(action="ignore"):
        return once(lambda: [function(row) for row in rows]) / len(rows)


def yardsticks(values: np.ndarray, fit: Callable[[], jaxev.Fit]) -> None:
    from benchmarks.numba_gev import fit_all, transcendentals

    shapes, evaluations = fit_all(values)
    rivals = fit, partial(fit_all, values), partial(transcendentals, values)
    ours, kernel, step = np.array(best_in_turn(*rivals, repeats=10)) / len(values)
    difference, steps = np.nanmax(np.abs(shapes - np.asarray(fit().xi))), evaluations.mean()
    line("The same, in turn with the yardsticks", duration(ours))
    peer(f"Numba kernel, xi within {difference:.0e}", kernel, ours)
    peer(f"floor: logs and exponentials of {steps:.1f} steps", step * steps, ours)


def trends(options: Options) -> None:
    count = options.size(20_000)
    warmth = np.linspace(0, 1, 50)
    values = options.given(jaxev.GEV(5 + warmth, 1, -0.1).sample(0, count))
    stationary_fit = partial(jaxev.fit, values, "gev")
    trend_fit = partial(stationary_fit, covariates={"gmst": warmth})
    trend, stationary = np.array(best_in_turn(trend_fit, stationary_fit, repeats=8)) / count
    line(f"GEV with a linear trend, {count:,} samples of 50", duration(trend))
    line("  with no trend", duration(stationary))
    line("  trend over stationary", f"{trend / stationary:.1f}")
    for size in (count, 10 * count):
        _, peak, seconds = process("-c", TRENDS.format(count=size))
        line(f"{size:,} GEV fits with a trend", duration(float(seconds)), f"{peak:.2f} GB")


def run(options: Options) -> None:
    from lmoments3 import distr

    count = options.size(100_000)
    cases = [
        (
            jaxev.GEV(5, 1, -0.1),
            50,
            {},
            stats.genextreme.fit,
            "fgev(x[i,], std.err = FALSE)",
            distr.gev,
        ),
        (
            *(jaxev.GPD(0, 1, -0.1), 100, {"threshold": 0}),
            *(partial(stats.genpareto.fit, floc=0), "fpot(x[i,], 0, std.err = FALSE)", distr.gpa),
        ),
    ]
    for model, n, peaks, scipy_fit, evd_call, l_moments in cases:
        values = model.to_scipy().rvs((count, n), random_state=0)
        fit = partial(jaxev.fit, options.given(values), model.name, **peaks)
        ours = own(f"{model.name.upper()} by ML, {count:,} samples of {n}", timed(fit), count)
        peer("SciPy", each(scipy_fit, values[: options.size(100)]), ours)
        if (seconds := evd_seconds(values[: options.size(1000)], evd_call)) is None:
            line("  R's evd", "not installed")
        else:
            peer("R's evd", seconds, ours)
        if model.name == "gev":
            yardsticks(values, fit)
        ours = own(f"{model.name.upper()} by PWM", timed(partial(fit, method="pwm")), count)
        peer("lmoments3", each(l_moments.lmom_fit, values[: options.size(500)]), ours)
    for size in (count, 10 * count):
        seconds, peak, _ = process("-c", MEMORY.format(count=size))
        beyond = peak - size * 50 * 8 / 2**30
        line(
            f"{size:,} GEV fits in a fresh process",
            f"{seconds:.1f} s",
            f"{beyond:.2f} GB beyond the input",
        )
    trends(options)
