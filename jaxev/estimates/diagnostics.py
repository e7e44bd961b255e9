"""Whether chains can be believed."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.numerics.notes import warn
from jaxev.numerics.precision import is_traced
from jaxev.numerics.types import Numeric

MOST_RHAT = 1.05
LEAST_ESS = 400
MOST_DIVERGING = 0.01


class Diagnostics(NamedTuple):
    """Rank-normalised split R-hat and bulk effective sample size (Vehtari et al. 2021), for each
    parameter; the mean acceptance rate; and the share of NUTS steps that diverged."""

    rhat: Numeric
    ess: Numeric
    acceptance: Numeric
    diverging: Numeric

    @classmethod
    def of(
        cls, draws: Float[Array, "chains draws p"], acceptance: Numeric, diverging: Numeric
    ) -> "Diagnostics":
        from blackjax.diagnostics import ess_bulk, rhat

        shares = (jnp.mean(x, dtype=draws.dtype) for x in (acceptance, diverging))
        each = (f(draws).reshape(draws.shape[2:]).astype(draws.dtype) for f in (rhat, ess_bulk))
        return cls(*each, *shares)

    @property
    def sound(self) -> Numeric:
        mixed = (self.rhat < MOST_RHAT).all(-1) & (self.ess >= LEAST_ESS).all(-1)
        return mixed & (self.diverging <= MOST_DIVERGING)

    def worsened_by(self, other: "Diagnostics") -> "Diagnostics":
        """Return one sample's diagnostics, made as poor as those of other chains if they failed."""
        rhat = jnp.where(other.sound, self.rhat, jnp.maximum(self.rhat, other.rhat.max()))
        ess = jnp.where(other.sound, self.ess, jnp.minimum(self.ess, other.ess.min()))
        return self._replace(rhat=rhat, ess=ess)

    def describe(self) -> str:
        text = f"R-hat {np.nanmax(self.rhat):.3f}, effective draws {np.nanmin(self.ess):.0f}"
        text += f", acceptance {np.nanmean(self.acceptance):.2f}"
        return text + (
            f", {np.nanmax(self.diverging):.1%} diverging" if np.any(self.diverging > 0) else ""
        )

    def warn(self) -> None:
        if is_traced(self) or not np.any(poor := ~self.sound & np.isfinite(self.acceptance)):
            return
        where = f" for {poor.sum()} of {poor.size} samples" if poor.ndim else ""
        warn(
            f"the chains have not converged{where} ({self.describe()}); R-hat should be under "
            f"{MOST_RHAT} with {LEAST_ESS} effective draws, so ask for more draws and warmup"
        )
