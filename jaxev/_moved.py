"""The module paths of earlier releases, each of which still gives the module under its new name."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "bayes.aggregate": "inference.posteriors.aggregate",
    "bayes.boxcox": "inference.posteriors.boxcox",
    "bayes.boxcox_model": "inference.posteriors.boxcox_model",
    "bayes.chains": "inference.posteriors.chains",
    "bayes.cloud": "inference.posteriors.cloud",
    "bayes.density": "inference.posteriors.density",
    "bayes.diagnostics": "inference.samplers.diagnostics",
    "bayes.export": "inference.export",
    "bayes.grid": "inference.posteriors.grid",
    "bayes.inference": "inference.posteriors.fitting",
    "bayes.lattice": "inference.posteriors.lattice",
    "bayes.mmala": "inference.samplers.mmala",
    "bayes.posterior": "inference.posteriors.posterior",
    "bayes.priors": "models.priors",
    "bayes.questions": "inference.posteriors.questions",
    "bayes.samplers": "inference.samplers.chains",
    "covariates.backfit": "inference.smooth.backfit",
    "covariates.bases": "models.terms",
    "covariates.design": "models.formula",
    "covariates.fitting": "inference.smooth.fitting",
    "covariates.inputs": "models.covariates",
    "covariates.levels": "models.climate",
    "covariates.outlook": "inference.smooth.outlook",
    "covariates.penalised": "inference.smooth.penalised",
    "covariates.regression": "models.predictors",
    "covariates.responses": "models.responses",
    "covariates.result": "inference.smooth.result",
    "covariates.sampling": "inference.smooth.sampling",
    "covariates.sectors": "models.sectors",
    "covariates.sweeps": "inference.smooth.sweeps",
    "covariates.trend": "workflows.trend",
    "covariates.whitening": "inference.smooth.whitening",
    "estimators.anchors": "inference.anchors",
    "estimators.bounds": "extremes.bounds",
    "estimators.constrained": "inference.constrained",
    "estimators.fitting": "inference.fitting",
    "estimators.information": "inference.information",
    "estimators.least_squares": "inference.least_squares",
    "estimators.likelihood": "models.likelihood",
    "estimators.mle": "inference.mle",
    "estimators.prepare": "extremes.prepare",
    "estimators.pwm": "inference.pwm",
    "estimators.reduced": "inference.reduced",
    "estimators.result": "inference.fit_result",
    "estimators.sample": "extremes.sample",
    "estimators.sensitivity": "inference.sensitivity",
    "intervals.resampling": "inference.resampling",
    "sites.analysis": "workflows.analysis",
    "sites.checkpoints": "workflows.grid.checkpoints",
    "sites.estimation": "workflows.estimation",
    "sites.extraction": "workflows.extraction",
    "sites.grid": "workflows.grid.arrays",
    "sites.grid_block": "workflows.grid.block",
    "sites.grid_extremes": "workflows.grid.extremes",
    "sites.grid_job": "workflows.grid.job",
    "sites.grid_output": "workflows.grid.output",
    "sites.grid_plan": "workflows.grid.plan",
    "sites.periods": "workflows.periods",
    "sites.pooling": "workflows.pooling",
    "sites.preparation": "workflows.preparation",
    "sites.settings": "workflows.settings",
    "sites.site": "workflows.site",
    "sites.stability": "workflows.stability",
    "sites.varying": "workflows.varying",
    "validation.threshold": "inference.threshold_choice",
}
_PACKAGES = {"bayes", "covariates", "estimators", "sites"}


class _Alias(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        own = name.removeprefix("jaxev.")
        if own == name or (own not in MOVED and own not in _PACKAGES):
            return None
        return ModuleSpec(name, self, is_package=own in _PACKAGES)

    def exec_module(self, module: ModuleType) -> None:
        if new := MOVED.get(module.__name__.removeprefix("jaxev.")):
            sys.modules[module.__name__] = importlib.import_module(f"jaxev.{new}")


def keep_old_paths() -> None:
    # First in line, so that files left by an older installation are never found instead.
    sys.meta_path.insert(0, _Alias())
