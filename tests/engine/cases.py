"""Simulated samples, and every model and method of the package, for the tests of the engine."""

from typing import Any, NamedTuple

import numpy as np

import jaxev
from jaxev.distributions import FAMILIES
from jaxev.extremes.sample import Sample
from jaxev.methods.fitting import chosen_model
from jaxev.methods.registry import BUILT_IN_METHODS, require_method

RANDOM = np.random.default_rng(7)
TIME = np.linspace(0, 1, 80)
MAXIMA = 30 + 3 * RANDOM.gumbel(size=(2, 80))
PEAKS = 4 + RANDOM.exponential(size=(2, 80))
DIRECTION = RANDOM.uniform(0, 360, 80)
LARGEST = 30 - 3 * np.log(RANDOM.exponential(size=(2, 40, 3)).cumsum(-1))
OVER = {"threshold": 4.0, "years": 20.0}
TRUE_LEVELS = {
    False: 30 - 3 * np.log(-np.log1p(-1 / np.array([5.0, 10.0, 20.0]))),
    True: 4 + np.log(4 * np.array([5.0, 10.0, 20.0])),
}


class Case(NamedTuple):
    """No covariate has a true effect, so every model has the same true levels."""

    model: Any
    values: np.ndarray
    options: dict
    at: dict | None = None

    def fit(self, method, rows=slice(None)):
        return jaxev.fit(self.values[rows], self.model, method=method, **self.options)

    def allows(self, method):
        if self.model == "r-largest":
            return method.name in ("mle", "hmc", "mh", "mmala", "nuts") and not getattr(
                method, "sample_roughness", False
            )
        model = chosen_model(self.model, self.options.get("prior"), False)
        try:
            require_method(method, model, Sample.blank("delta" in self.options))
        except ValueError:
            return False
        return True


IN_TIME = {"covariates": {"time": TIME}}
CASES = {
    name: Case(name, PEAKS, OVER) if family.uses_threshold else Case(name, MAXIMA, {})
    for name, family in FAMILIES.items()
    if family.__module__.startswith("jaxev.")
} | {
    "gev with a prior": Case("gev", MAXIMA, {"prior": "floods"}),
    "rounded gpd": Case("gpd", PEAKS, OVER | {"delta": 0.005}),
    "r-largest": Case("r-largest", LARGEST, {}),
    "trend": Case(jaxev.Regression("gev", loc=jaxev.Linear("time")), MAXIMA, IN_TIME),
    "warming": Case(jaxev.Warming("gev", "time", "scale"), MAXIMA, IN_TIME, {"time": 0.5}),
    "directional": Case(
        jaxev.Regression("gpd", scale=jaxev.Fourier("direction", 4), rate=jaxev.Constant()),
        PEAKS,
        OVER | {"covariates": {"direction": DIRECTION}},
    ),
}

SHORT = {"draws": 100, "warmup": 100, "chains": 2}
# The names that are left out differ from these only in name, or in a fixed exponent.
METHODS = {
    name: jaxev.MCMC(name, **SHORT) if isinstance(method, jaxev.MCMC) else method
    for name, method in BUILT_IN_METHODS.items()
    if name != "lwm" and not name.startswith("least-squares-")
} | {
    "backfit": jaxev.Backfit(resamples=40),
    "importance": jaxev.ImportanceSampling(1024),
    "hmc with roughness": jaxev.MCMC("hmc", **SHORT, sample_roughness=True),
}
PAIRS = [(x, name) for x, case in CASES.items() for name in METHODS if case.allows(METHODS[name])]
