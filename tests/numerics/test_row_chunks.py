import numpy as np
import pytest

from jaxev.numerics.row_chunks import map_row_chunks, row_counts


@pytest.mark.parametrize("shape", [(0, 5), (1, 5), (12_001, 50), (300, 2000), (3, 300_000)])
def test_chunks_of_rows_give_the_result_of_the_whole(shape):
    rng = np.random.default_rng(0)
    values = rng.normal(size=shape)
    levels = rng.normal(size=(shape[0], 1))

    def count_over(values, levels):
        return (values > levels).sum(1)

    counts = map_row_chunks(count_over, values, levels)
    np.testing.assert_array_equal(counts, count_over(values, levels))


@pytest.mark.parametrize("width", [0, 255, 256, 65_535, 65_536])
def test_the_count_of_a_full_row_does_not_overflow(width):
    mask = np.ones((2, width), bool)
    mask[1, ::2] = False
    assert row_counts(mask).tolist() == [width, width // 2]
