"""The extremes of many sites: what was observed, and for how long."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.extremes.buffers import take
from jaxev.extremes.exposure import Exposure
from jaxev.numerics.types import AnyArray, Numeric


class ExtremeBatch(NamedTuple):
    """A pytree, padded with NaN. `jaxev.Extremes` is one site of it, with its labels.

    Attributes:
        positions: each extreme's place in the record, member after member, padded with -1.
        threshold: NaN for yearly maxima.
        cautions: the sum of the `Caution` flags that apply.
        steps: the finest and the coarsest step that the record keeps to, in seconds.
        dropped: the years with too little data, from the calendar's first year on.
    """

    values: Float[AnyArray, "sites n"]
    positions: Int[AnyArray, "sites n"]
    threshold: Float[AnyArray, " sites"]
    exposure: Exposure
    cautions: Int[AnyArray, " sites"]
    steps: Float[AnyArray, "sites 2"]
    dropped: Bool[AnyArray, "sites years"]

    def take(self, covariate: Numeric) -> Float[AnyArray, "sites n"]:
        """Another variable of the record's shape, at the extremes."""
        return take(
            np.reshape(covariate, (len(covariate), np.prod(covariate.shape[1:]))), self.positions
        )
