"""Directional fits: 816 sites of simulated storm peaks, in fresh processes, compilation counted"""

from benchmarks.timing import Options, line, peer, process

SETUP = """
import time, warnings, numpy as np, xarray as xr, jaxev
warnings.simplefilter("ignore")
rng = np.random.default_rng(0)
direction = rng.uniform(0, 360, ({sites}, 1000))
size = 1 + 0.4 * np.cos(np.radians(direction))
values = size * (2 + jaxev.GPD(0, 1, -0.1).sample(0, direction.shape))
start = time.perf_counter()
"""
BATCH = """
values, direction = (xr.DataArray(x, dims=("site", "time"), name="x") for x in (values, direction))
found = jaxev.analyse_grid(values, time="time", direction=direction, years=50, periods=[100])
print(time.perf_counter() - start, float((found.status == 0).mean()))
"""
LOOP = """
ends = []
for x, angle in zip(values, direction):
    fit = jaxev.fit_covariates(x, {{"direction": angle}}, years=50, method={method!r})
    fit.return_levels([100], jaxev.direction_sectors(8))
    ends.append(time.perf_counter() - start)
print(ends[0], np.median(np.diff(ends)))
"""


def run(options: Options) -> None:
    sites = options.size(816)
    _, peak, output = process("-c", SETUP.format(sites=sites) + BATCH)
    ours, regular = map(float, output.split())
    remark = f"{peak:.2f} GB; {regular:.1%} ok"
    line(f"{sites} sites of 1,000 peaks, with 8 sectors' intervals", f"{ours:.1f} s", remark)
    for method in ("hmc", "mle"):
        output = process("-c", SETUP.format(sites=6) + LOOP.format(method=method))[2]
        first, each = map(float, output.split())
        peer(f"fit_covariates by {method}, scaled from 6 sites", first + each * (sites - 1), ours)
