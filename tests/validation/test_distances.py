import numpy as np
import pytest
from scipy import stats

import jaxev

RNG = np.random.default_rng(0)
FIRST, SECOND = RNG.normal(size=(2, 20_000)), RNG.normal(0.5, 1.5, 15_000)


def test_ks_and_cramer_von_mises_match_scipy():
    assert jaxev.kolmogorov_smirnov(FIRST, SECOND)[1] == pytest.approx(
        stats.ks_2samp(FIRST[1], SECOND).statistic
    )
    exact = stats.cramervonmises_2samp(FIRST[0], SECOND).statistic
    assert jaxev.cramer_von_mises(FIRST, SECOND)[0] == pytest.approx(exact)


def test_kullback_leibler_of_two_normals():
    exact = np.log(1.5) + (1 + 0.5**2) / (2 * 1.5**2) - 0.5
    np.testing.assert_allclose(jaxev.kullback_leibler(FIRST, SECOND), exact, atol=0.03)
