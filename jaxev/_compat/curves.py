"""The released types of a `CovariateFit`'s `threshold` and `sizes`. Both occur in saved results."""

from typing import NamedTuple, Self, cast

import numpy as np
from jaxtyping import Float

from jaxev.estimates.diagnostics import Diagnostics
from jaxev.estimates.estimate import Estimate
from jaxev.models.formula import Formula
from jaxev.models.regression import Regression
from jaxev.models.terms import Values
from jaxev.numerics.types import Numeric


class Threshold(NamedTuple):
    """What is subtracted from the values before they are fitted: `origin + unit * curve`.

    Attributes:
        formula: The bases of the curve, or None if the threshold is just `origin`.
        beta: The curve's coefficients.
        origin: The constant part, in the data's units.
        unit: The scale of the curve, in the data's units.
    """

    formula: Formula | None
    beta: Numeric
    origin: float
    unit: float

    @classmethod
    def of(cls, estimate: Estimate) -> Self:
        """Return the threshold of one sample's regression."""
        model = cast(Regression, estimate.definition)
        site = estimate.sample.context
        varies = model.quantile is not None or site.drift.any()
        formula = model.threshold_formula if varies else None
        origin = float(np.nan_to_num(estimate.sample.threshold))
        return cls(formula, site.threshold, origin, unit=1.0)

    def at(self, values: Values, rows: int) -> Float[np.ndarray, " rows"]:
        """Evaluate the threshold at `rows` values of the covariates."""
        if self.formula is None:
            return np.full(rows, self.origin)
        return self.origin + self.unit * self.formula.predictors(self.beta, values, rows)[0]


class Curves(NamedTuple):
    """The coefficients of a regression, with their uncertainty.

    Attributes:
        formula: The bases that they multiply.
        estimate: The point estimate, with shape (p,).
        draws: With shape (chains, draws, p). A bootstrap has one chain.
        roughness: Each smooth term's roughness coefficient, with shape (chains, draws, terms).
        converged: Whether the fit is regular.
        diagnostics: Those of the chains, or None if there was no sampler.
        failures: The number of bootstrap refits that did not converge.
        band_draws: Other refits, if there are any, for the bands of the parameters' own curves.
    """

    formula: Formula
    estimate: Numeric
    draws: Numeric
    roughness: Numeric
    converged: bool
    diagnostics: Diagnostics | None
    failures: int
    band_draws: Numeric = None

    @property
    def stacked(self) -> Float[np.ndarray, "1+draws p"]:
        """The estimate, followed by the draws of every chain."""
        return np.vstack([self.estimate, *self.draws])
