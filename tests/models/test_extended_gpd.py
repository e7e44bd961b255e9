import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxev


@pytest.mark.parametrize(("xi", "kappa"), [(0.3, 1.7), (0.0, 0.4), (-0.2, 3.0)])
def test_it_is_a_power_of_scipys_gpd(xi, kappa):
    model = jaxev.ExtendedGPD(2.0, 1.5, xi, kappa)
    plain = stats.genpareto(xi, 2, 1.5)
    x = plain.isf([1 - 1e-9, 0.9, 0.3, 1e-3, 1e-9])
    np.testing.assert_allclose(model.cdf(x), plain.cdf(x) ** kappa, rtol=1e-9)
    np.testing.assert_allclose(model.survival(x[-1]), kappa * 1e-9, rtol=1e-6)
    density = np.log(kappa) + (kappa - 1) * plain.logcdf(x) + plain.logpdf(x)
    np.testing.assert_allclose(model.log_density(x), density, rtol=1e-9)
    np.testing.assert_allclose(
        model.quantile([0.1, 0.99]), plain.ppf(np.array([0.1, 0.99]) ** (1 / kappa))
    )
    assert model.log_density(1.9) == -np.inf


def test_the_river_nidd(data, unoptimised):
    flows = pd.read_csv(data / "reference/nidd_peaks.csv").flow
    both = jaxev.fit([flows, flows], "egpd", threshold=[65, 67.0967], years=35)
    np.testing.assert_allclose(both.kappa, [1.6594, 1.2126], atol=1e-4)
    np.testing.assert_allclose(both.scale, [14.428, 18.647], atol=1e-3)
    np.testing.assert_allclose(both.loglik, [-684.063, -658.752], atol=1e-3)
    test = jaxev.compare(jaxev.fit(flows, "gpd", threshold=65, years=35), both[0])
    assert test.p_value == pytest.approx(stats.chi2.sf(2 * (688.358 - 684.063), 1), rel=1e-3)


@pytest.mark.slow
def test_a_fit_has_its_gradient_in_the_data(x64, unoptimised):
    values = jaxev.ExtendedGPD(0.0, 1.0, 0.1, 1.5).sample(0, 64)

    def xi(values):
        return jaxev.fit(values, "egpd", threshold=0.0).xi

    step = 1e-4 * (values == values.max())
    slope = (xi(values + step) - xi(values - step)) / 2e-4
    assert jax.grad(xi)(values)[values.argmax()] == pytest.approx(slope, rel=1e-5)
