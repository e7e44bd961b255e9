import numpy as np
import pytest

from jaxev.numerics.row_chunks import map_row_chunks


@pytest.mark.parametrize("shape", [(0, 5), (1, 5), (3001, 50), (70, 2000), (3, 100_000)])
def test_chunks_of_rows_give_the_result_of_the_whole(shape):
    rng = np.random.default_rng(0)
    values = rng.normal(size=shape)
    levels = rng.normal(size=(shape[0], 1))

    def count_over(values, levels):
        return (values > levels).sum(1)

    counts = map_row_chunks(count_over, values, levels)
    np.testing.assert_array_equal(counts, count_over(values, levels))
