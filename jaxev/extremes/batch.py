"""The extremes of many sites: what was observed, and for how long."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from jaxev.extremes.buffers import take
from jaxev.extremes.exposure import Exposure
from jaxev.numerics.types import AnyArray


class ExtremeBatch(NamedTuple):
    """The extremes of a batch of sites, as a pytree. `jaxev.Extremes` is one site, with labels.

    Attributes:
        values: The storm peaks or yearly maxima, padded with NaN.
        positions: Each extreme's index in the record, member after member, padded with -1.
        threshold: The threshold of the peaks, or NaN for yearly maxima.
        exposure: The time in which they could have been observed.
        cautions: The sum of the `Caution` flags that apply.
        steps: The finest and the coarsest regular time step of the record, in seconds.
        dropped: The years with too little data, from the calendar's first year on.
    """

    values: Float[AnyArray, "sites n"]
    positions: Int[AnyArray, "sites n"]
    threshold: Float[AnyArray, " sites"]
    exposure: Exposure
    cautions: Int[AnyArray, " sites"]
    steps: Float[AnyArray, "sites 2"]
    dropped: Bool[AnyArray, "sites years"]

    def take(self, covariate: Shaped[AnyArray, "sites ..."]) -> Float[AnyArray, "sites n"]:
        """The values at the extremes of another variable, which has the record's shape."""
        pooled_length = np.prod(covariate.shape[1:])
        pooled = np.reshape(covariate, (len(covariate), pooled_length))
        return take(pooled, self.positions)
