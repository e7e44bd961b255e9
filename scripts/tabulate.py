"""Simulate the calibrated interval's tables: python scripts/tabulate.py [FAMILY...]

It takes over an hour on two cores, and carries on from jaxev's cache after a stop.
"""

import sys

import numpy as np

from jaxev.intervals.calibration import simulated_sizes, variate_nodes
from jaxev.intervals.ratio_tables import ratio_tables
from jaxev.intervals.shipped_tables import TABULATED, write_tables

for family in TABULATED:
    if family.name in sys.argv[1:] or not sys.argv[1:]:
        variates, shapes = variate_nodes(family).tolist(), np.ones(len(family.shape_nodes), bool)
        tables = {}
        for n in simulated_sizes(family):
            print(f"{family.name}, n = {n}", flush=True)
            tables[n] = np.array(ratio_tables(family, n, variates, shapes))
        write_tables(family, tables)
