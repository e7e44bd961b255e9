import argparse
import importlib
import os
import platform
import tempfile

import jax

from benchmarks.timing import Options

WORKLOADS = (
    "fits",
    "intervals",
    "posteriors",
    "covariates",
    "directions",
    "grids",
    "smoothing",
    "contours",
    "floods",
    "hindcast",
    "boxcox",
    "process",
    "precision",
    "first_runs",
    "scaling",
    "release",
)

parser = argparse.ArgumentParser(
    prog="scripts/benchmark", description="Time jaxev beside its peers."
)
parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=", ".join(WORKLOADS))
parser.add_argument("--float32", action="store_true", help="give jaxev JAX arrays of float32")
parser.add_argument("--quick", action="store_true", help="a twentieth of the usual sizes")
arguments = parser.parse_args()
if unknown := set(arguments.workloads) - set(WORKLOADS):
    parser.error(f"unknown workload {unknown.pop()}; choose from {', '.join(WORKLOADS)}")

devices = jax.local_devices()
print(
    f"{len(devices)} x {devices[0].device_kind}, "
    f"{os.cpu_count()} cores, {platform.machine()}; Python "
    f"{platform.python_version()}, JAX {jax.__version__}, float{32 if arguments.float32 else 64}"
)
with tempfile.TemporaryDirectory() as cache:
    os.environ["JAXEV_CACHE_DIR"] = cache
    for name in arguments.workloads or WORKLOADS:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n{module.__doc__}")
        module.run(Options(arguments.float32, arguments.quick))
