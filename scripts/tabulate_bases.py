"""Record the eigenvectors that stored format 1 depends on: python scripts/tabulate_bases.py

It needs NumPy's own OpenBLAS and a processor with AVX-512, which can run both kinds of kernel.
"""

import multiprocessing
import os

import numpy as np

from jaxev import GaussianProcess, Spline
from jaxev._compat.stored_bases import PROCESSORS, TABLE, entry_name, lapack_vectors

SIZES = (4, 5, 6, 8, 10, 12, 16, 20, 24)


def entries(processor: str) -> dict[str, np.ndarray]:
    bases: list[Spline | GaussianProcess] = []
    for size in SIZES:
        for period in (None, 1.0):
            bases += [Spline("x", size, period, order) for order in (1, 2)]
            bases.append(GaussianProcess("x", size, period))
    return {entry_name(processor, basis): lapack_vectors(basis) for basis in bases}


if __name__ == "__main__":
    table = {}
    for processor in PROCESSORS:
        # OpenBLAS chooses its kernels as it loads, so each kind needs a new process.
        os.environ["OPENBLAS_CORETYPE"] = processor
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            table |= pool.apply(entries, (processor,))
    np.savez_compressed(TABLE, **table)
