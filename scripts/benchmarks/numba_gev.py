"""A yardstick: the first pass of jaxev's GEV search as a plain Numba kernel, on all cores.

It has the same start, variables, stride limits and tolerance, but no second pass and no edge fit.
"""

import math
from functools import partial

import numba
import numpy as np

kernel = partial(numba.njit, error_model="numpy")


@kernel
def start(x):
    n = len(x)
    mean = second = third = 0.0
    for i in range(n):
        p, q = i / (n - 1), i * (i - 1) / ((n - 1) * (n - 2))
        mean, second, third = (
            mean + x[i] / n,
            second + (2 * p - 1) * x[i] / n,
            third + (6 * (q - p) + 1) * x[i] / n,
        )
    c = 2 / (3 + third / second) - math.log(2) / math.log(3)
    xi = min(max(-7.859 * c - 2.9554 * c * c, -0.85), 0.95) + 1e-9
    gamma = math.gamma(1 - xi)
    scale = second * xi / ((2**xi - 1) * gamma)
    loc, span = mean - scale * (gamma - 1) / xi, math.log(n / 0.6)
    low, high = 1 - xi * loc / scale, 1 + xi * (1 - loc) / scale
    low = math.log(low) / xi if low > 0 else -math.inf
    high = math.log(high) / xi if high > 0 else span
    return min(max(high, span - 1.3), span + 3) - min(
        max(low, -math.log(span) - 0.5), 0.7 - math.log(span)
    ), xi


@kernel
def expand(x, d, xi):
    """The log-likelihood with the location profiled out, and its derivatives in (rise d, xi)."""
    n, c = len(x), xi * d
    c = c if abs(c) > 6e-5 else 6e-5
    k, per_c = math.expm1(c), 1 / c
    a = a1 = a2 = g = gd = gdd = gc = gcd = gcc = 0.0
    for value in x:
        y, v = math.log1p(k * value) * per_c, (k + 1) * value / (1 + k * value)
        y1 = (v - y) * per_c
        y2, e = (v * (1 - v) - 2 * y1) * per_c, math.exp(-d * y)
        a, a1, a2 = a + y, a1 + y1, a2 + y2
        g, gd, gdd = g + e, gd - e * y, gdd + e * y * y
        gc, gcd, gcc = gc - d * e * y1, gcd + e * y1 * (d * y - 1), gcc + d * e * (d * y1 * y1 - y2)
    gd, gc = gd / g, gc / g
    value = n * math.log(d * k / c * n / g) - (c + d) * a - n
    ld, lc = n / d - a - n * gd, n * ((k + 1) / k - per_c - gc) - a - (c + d) * a1
    ldd, lcd = -n / d**2 - n * (gdd / g - gd**2), -a1 - n * (gcd / g - gc * gd)
    lcc = n * (per_c**2 - (k + 1) / k**2 - gcc / g + gc**2) - 2 * a1 - (c + d) * a2
    return (
        value,
        ld + xi * lc,
        d * lc,
        ldd + 2 * xi * lcd + xi**2 * lcc,
        d * (lcd + xi * lcc) + lc,
        d * d * lcc,
    )


@kernel
def fit(x):
    x = (x - x[0]) / (x[-1] - x[0])
    (d, xi), best, step_d, step_xi = start(x), -math.inf, 0.0, 0.0
    for evaluation in range(1, 61):
        trial_d, trial_xi = max(d + step_d, 0.01), min(max(xi + step_xi, -1.0), 3.0)
        value, by_d, by_xi, dd, mixed, xx = expand(x, trial_d, trial_xi)
        if not value >= best - 1e-12:
            step_d, step_xi = 0.4 * step_d, 0.4 * step_xi
            continue
        d, xi, best, pivot = trial_d, trial_xi, value, -xx - mixed**2 / abs(dd)
        step_xi = (by_xi + mixed / abs(dd) * by_d) / abs(pivot)
        step_d = (by_d + mixed * step_xi) / abs(dd)
        if dd < 0 < pivot and step_d * by_d + step_xi * by_xi < 3e-8:
            return xi + step_xi, evaluation
        shrink = 1 / max(1.0, abs(step_d) / 2, abs(step_xi) / 0.4)
        step_d, step_xi = shrink * step_d, shrink * step_xi
    return math.nan, 60


@kernel(parallel=True)
def fit_sorted(rows):
    shapes, evaluations = np.empty(len(rows)), np.empty(len(rows))
    for i in numba.prange(len(rows)):
        shapes[i], evaluations[i] = fit(rows[i])
    return shapes, evaluations


def fit_all(values):
    return fit_sorted(np.sort(values, axis=1))


@kernel(parallel=True)
def transcendentals(rows):
    """One log and one exponential for each value, which is what one step cannot do without."""
    totals = np.zeros(len(rows))
    for i in numba.prange(len(rows)):
        for value in rows[i]:
            totals[i] += math.exp(-0.5 * math.log1p(-0.05 * abs(value) / (1 + abs(value))))
    return totals
