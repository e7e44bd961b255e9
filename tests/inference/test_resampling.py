import jax
import numpy as np
import pytest
from scipy import stats

from jaxev.methods.resampling import random_weights


@pytest.mark.parametrize("means", [[1, 1, 0], [1, 0.3, 0], [2.5, 1, 0]])
def test_random_weights_are_gamma_and_leave_padding_out(means):
    weights = np.asarray(random_weights(jax.random.key(0), np.float32(means), 5000))
    for column, mean in zip(weights.T[:2], means[:2], strict=True):
        assert stats.kstest(column, stats.gamma(mean).cdf).pvalue > 0.01
    assert (weights[:, 2] == 0).all()


def test_a_weight_that_would_underflow_keeps_its_value_in_the_fit():
    weights = random_weights(jax.random.key(0), np.float32([1e-3]), 1000)
    assert (np.asarray(weights) > 0).all()
