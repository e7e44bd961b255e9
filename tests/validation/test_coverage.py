import json

import numpy as np
import pytest
from scipy import stats

import jaxev


def test_rates_and_width_of_the_exponential_delta_interval_are_known():
    steps = []
    options = {
        "estimator": "pwm",
        "rate": 2.0,
        "replicates": 3100,
        "progress": lambda *x: steps.append(x),
    }
    result = jaxev.coverage(jaxev.Exponential(0, 3), 16, "delta", **options)
    mean, reach = stats.gamma(16, scale=1 / 16), 1.959964 / 4
    assert result.below == pytest.approx(
        mean.cdf(1 / (1 + reach)), abs=3 * result.below_error[0, 0]
    )
    assert result.above == pytest.approx(mean.sf(1 / (1 - reach)), abs=0.002)
    assert result.mean_amplitude == pytest.approx(
        2 * reach, abs=3 * result.mean_amplitude_error[0, 0]
    )
    assert result.median_amplitude == pytest.approx(2 * reach * mean.median(), rel=0.02)
    assert result.coverage + result.below + result.above + result.failed == pytest.approx(1)
    assert steps[-2:] == [(3000, 3100), (3100, 3100)]


def test_a_fit_stands_for_its_own_model_and_failures_count_as_misses(goda):
    result = jaxev.coverage(goda.fit(), methods="delta", periods=[10, 50], replicates=250)
    assert result.n == 21
    np.testing.assert_allclose(result.truth, goda.fit().return_level([10, 50]))
    assert (result.failed > 0.1).all()
    assert (result.coverage < 1 - result.failed).all()


def test_command(command):
    options = [
        "--model",
        "exponential",
        "--method",
        "pwm",
        "--n",
        "16",
        "--interval",
        "delta",
        "--replicates",
        "250",
    ]
    status, out, _ = command("coverage", *options, "--json")
    (row,) = json.loads(out)["results"]
    assert status == 0
    assert f"{100 * row['coverage']:.1f} +- " in command("coverage", *options)[1]
    assert command("coverage", "--n", "2")[0] == 2
    assert "no parameter --xi" in command("coverage", "--model", "gumbel", "--xi", "1")[2]
