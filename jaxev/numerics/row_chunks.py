"""NumPy work on many rows, in chunks that stay in the processor's cache."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Int

# With fewer, threads spend their time handing the interpreter's lock to each other.
_VALUES_PER_CHUNK = 2**18


def map_row_chunks(
    function: Callable[..., np.ndarray], *arrays: np.ndarray, width: int = 1
) -> np.ndarray:
    """Return `function(*arrays)`, for a function that treats each row by itself.

    NumPy is slow along a short axis. So a chunk with more rows than columns is stored by columns,
    and every loop, whether over values or for a row's sum, then runs across the rows.

    Args:
        function: Gives an array that leads with the rows. It must not change its arguments.
        *arrays: Arrays that lead with the rows. The first has two axes.
        width: The length of a row of the function's working arrays, if it is longer than that.
    """
    row_count, column_count = arrays[0].shape
    step = max(1, _VALUES_PER_CHUNK // max(column_count, width))
    store = np.asfortranarray if step > column_count else np.asarray
    results = []
    for first in range(0, max(row_count, 1), step):
        results.append(function(*(store(array[first : first + step]) for array in arrays)))
    return np.concatenate(results)


def row_counts(mask: Bool[np.ndarray, "rows n"]) -> Int[np.ndarray, " rows"]:
    """Return `mask.sum(1)`, which is several times faster in the narrowest type that holds it."""
    return mask.view(np.uint8).sum(1, np.min_scalar_type(mask.shape[1])).astype(int)
