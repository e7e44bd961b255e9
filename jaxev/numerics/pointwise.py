"""A function with its first two derivatives at many points, and the chain rule for those."""

import itertools
from typing import NamedTuple

from jaxev.numerics.types import Elementwise, Numeric

Pair = tuple[str, str]
# One derivative of each of some named variables. Those that are left out have none.
Derivatives = dict[str, Numeric]


class PointwiseQuadratic(NamedTuple):
    """A function of some named variables at many points, with its first two derivatives there.

    Attributes:
        value: The function itself.
        slopes: Its derivative in each variable.
        curvatures: Its second derivative in each pair of variables, in either order. A pair that
            is left out has none.
    """

    value: Elementwise
    slopes: dict[str, Elementwise]
    curvatures: dict[Pair, Elementwise]

    def curvature(self, first: str, second: str) -> Elementwise | None:
        """Return the second derivative in two variables, or None if it is zero."""
        return self.curvatures.get((first, second), self.curvatures.get((second, first)))

    def in_new_variables(
        self, first: dict[str, Derivatives], second: dict[Pair, Derivatives]
    ) -> "PointwiseQuadratic":
        """Apply the chain rule.

        Args:
            first: By new variable, the derivatives of the old variables in it.
            second: The same by pair of new variables, in the order of `first`.
        """

        def along(derivatives: Derivatives) -> Numeric:
            return sum(self.slopes[old] * factor for old, factor in derivatives.items())

        curvatures = {}
        for pair in itertools.combinations_with_replacement(first, 2):
            total = along(second.get(pair, {}))
            for left, left_factor in first[pair[0]].items():
                for right, right_factor in first[pair[1]].items():
                    curvature = self.curvature(left, right)
                    if curvature is not None:
                        total = total + curvature * left_factor * right_factor
            curvatures[pair] = total
        slopes = {name: along(derivatives) for name, derivatives in first.items()}
        return PointwiseQuadratic(self.value, slopes, curvatures)
