"""Every model and method answers the same questions in the same shapes, alone or in a batch."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxev
from jaxev.intervals.registry import BUILT_IN_INTERVALS, suitable_intervals
from tests.engine.cases import CASES, METHODS, PAIRS, PEAKS, TRUE_LEVELS

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")]
PERIODS = np.array([5.0, 10.0, 20.0])


@pytest.fixture(autouse=True)
def without_old_programs():
    """No two cases share much, and a process can hold only so many compiled programs."""
    yield
    jax.clear_caches()


def plain_levels(values):
    if values is PEAKS:
        return 4 + (PEAKS - 4).mean(1, keepdims=True) * np.log(4 * PERIODS)
    maxima = values if values.ndim == 2 else values[..., 0]
    return [stats.gumbel_r.isf(1 / PERIODS, *stats.gumbel_r.fit(x)) for x in maxima]


def answers(estimate, at):
    """Each answer, and the shape that it has beyond the batch's."""
    sizes = TRUE_LEVELS[estimate.uses_threshold]
    return {
        "status": (estimate.status, ()),
        "loglik": (estimate.loglik, ()),
        "n": (estimate.n, ()),
        "scale": (next(x for name, x in estimate.params.items() if name in ("scale", "nu")), ()),
        "level": (estimate.return_level(PERIODS, at), (3,)),
        "design level": (estimate.design_levels(PERIODS, at), (3,)),
        "rate": (estimate.exceedance_rate(sizes, at), (3,)),
        "risk": (estimate.exceedance_probability(sizes[1], 25, at), ()),
    }


# Each pair compiles programs of its own, and each question some more. So every pair is fitted, and
# all the questions go to each model's first method, and to each method's first and last model.
QUESTIONED = {
    *{model: (model, method) for model, method in PAIRS[::-1]}.values(),
    *{method: (model, method) for model, method in PAIRS[::-1]}.values(),
    *{method: (model, method) for model, method in PAIRS}.values(),
}


@pytest.mark.parametrize("model, method", PAIRS)
def test_every_model_and_method_gives_the_same_answers(model, method, unoptimised):
    case = CASES[model]
    batch = case.fit(METHODS[method])
    # The reference is the true family's own fit to the same values. A predictive level lies above
    # that by design, so a posterior is compared by its median.
    central = batch.median if batch.is_posterior else batch.return_level
    np.testing.assert_allclose(central(PERIODS, at=case.at), plain_levels(case.values), rtol=0.15)
    if (model, method) not in QUESTIONED:
        return

    alone = case.fit(METHODS[method], 1)
    assert type(batch) is type(alone) is jaxev.Estimate
    of_batch, of_one = answers(batch, case.at), answers(alone, case.at)
    for name, (answer, shape) in of_batch.items():
        assert (np.shape(answer), np.shape(of_one[name][0])) == ((2, *shape), shape), name
        # A fit by moments may end short of a value, and then has no likelihood.
        assert (np.isfinite(answer) | ((name == "loglik") & (answer == -np.inf))).all(), name
    # Chains part ways at the first difference in rounding.
    tolerance = 0.03 if batch.diagnostics is not None else 1e-5
    np.testing.assert_allclose(of_one["design level"][0], of_batch["design level"][0][1], tolerance)


# For each method, the models that between them allow every interval that it can have.
SHOWN_ON = {
    "mle": ["gpd", "trend", "directional"],
    "pwm": ["gev"],
    "pwm-plotting": ["gpd"],
    "moments": ["pearson3"],
    "least-squares": ["weibull"],
    "backfit": ["directional"],
    "grid": ["gpd"],
    "hmc": ["egpd"],
    "mh": ["gpd"],
    "mmala": ["gpd"],
    "nuts": ["gpd"],
    "independence": ["boxcox-pp"],
    "importance": ["gev"],
    "hmc with roughness": ["directional"],
}


def test_no_method_is_left_out():
    assert set(SHOWN_ON) == set(METHODS) == {method for _, method in PAIRS}
    assert {model for model, _ in PAIRS} == set(CASES)


@pytest.mark.parametrize("method", SHOWN_ON)
def test_every_interval_of_a_method_brackets_its_estimate(method, unoptimised):
    estimates = [CASES[model].fit(METHODS[method]) for model in SHOWN_ON[method]]
    if "gpd" in SHOWN_ON[method]:
        case = CASES["gpd"]
        estimates.append(
            case._replace(options={"threshold": "auto", "years": 20}).fit(METHODS[method])
        )
    levels = jaxev.ReturnLevel(PERIODS)
    pairs = {name: x for x in estimates[::-1] for name in suitable_intervals(x, levels)}
    assert pairs and set(pairs) <= set(BUILT_IN_INTERVALS)
    for name, estimate in pairs.items():
        limits = jaxev.interval(estimate, PERIODS, name, resamples=60)
        assert limits.method == name and limits.lower.shape == limits.status.shape == (2, 3)
        assert (limits.lower < limits.estimate).all() and (limits.estimate < limits.upper).all(), (
            name
        )
        width = (limits.upper - limits.lower) / limits.estimate
        assert ((width > 0.02) & (width < 1.5)).all(), name


def test_a_regression_has_no_joint_credible_regions(unoptimised):
    posterior = CASES["trend"].fit(METHODS["importance"])
    for ask in (lambda: posterior.contour(0.95), lambda: posterior.log_density(scale=1, xi=0)):
        with pytest.raises(ValueError, match="no credible regions"):
            ask()
