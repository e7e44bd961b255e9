"""Convergence diagnostics of Markov chains."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.numerics.notes import Note, warn
from jaxev.numerics.precision import is_traced
from jaxev.numerics.types import Numeric

# The limits within which chains count as converged.
MOST_RHAT = 1.05
LEAST_ESS = 400
MOST_DIVERGING = 0.01


class Diagnostics(NamedTuple):
    """How well a sampler's chains have converged, after Vehtari et al. (2021).

    Attributes:
        rhat: The rank-normalised split R-hat of each parameter, along a last axis.
        ess: The bulk effective sample size of each parameter, along a last axis.
        acceptance: The mean acceptance rate.
        diverging: The fraction of NUTS steps that diverged.
    """

    rhat: Numeric
    ess: Numeric
    acceptance: Numeric
    diverging: Numeric

    @classmethod
    def of(
        cls, draws: Float[Array, "chains draws p"], acceptance: Numeric, diverging: Numeric
    ) -> "Diagnostics":
        """Diagnose one sample's chains, given each step's acceptance and whether it diverged."""
        from blackjax.diagnostics import ess_bulk, rhat

        shape = draws.shape[2:]
        return cls(
            rhat=rhat(draws).reshape(shape).astype(draws.dtype),
            ess=ess_bulk(draws).reshape(shape).astype(draws.dtype),
            acceptance=jnp.mean(acceptance, dtype=draws.dtype),
            diverging=jnp.mean(diverging, dtype=draws.dtype),
        )

    @property
    def sound(self) -> Numeric:
        """Whether each sample's chains have converged."""
        mixed = (self.rhat < MOST_RHAT).all(-1) & (self.ess >= LEAST_ESS).all(-1)
        return mixed & (self.diverging <= MOST_DIVERGING)

    def worsened_by(self, other: "Diagnostics") -> "Diagnostics":
        """Return one sample's diagnostics, made as poor as those of other chains if they failed."""
        rhat = jnp.where(other.sound, self.rhat, jnp.maximum(self.rhat, other.rhat.max()))
        ess = jnp.where(other.sound, self.ess, jnp.minimum(self.ess, other.ess.min()))
        return self._replace(rhat=rhat, ess=ess)

    def describe(self) -> str:
        """Return one line with the worst R-hat, effective sample size and divergence."""
        parts = [
            f"R-hat {np.nanmax(self.rhat):.3f}",
            f"effective draws {np.nanmin(self.ess):.0f}",
            f"acceptance {np.nanmean(self.acceptance):.2f}",
        ]
        if np.any(self.diverging > 0):
            parts.append(f"{np.nanmax(self.diverging):.1%} diverging")
        return ", ".join(parts)

    def warn(self) -> None:
        """Give a note if any sample's chains were run and have not converged."""
        if is_traced(self):
            return
        unconverged = ~self.sound & np.isfinite(self.acceptance)
        if not np.any(unconverged):
            return
        note = Note.serious(
            "chains_not_converged",
            f"the chains have not converged ({self.describe()})",
            f"R-hat should be under {MOST_RHAT} with {LEAST_ESS} effective draws, "
            "so ask for more draws and warmup",
        )
        warn(note.at(unconverged))
