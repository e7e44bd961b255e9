"""The simulated cases of Jones, Randell, Ewans and Jonathan (2016). Each record lasts one year."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import jaxev

Curve = Callable[[np.ndarray], np.ndarray]
CIRCLE = np.arange(0.25, 360, 0.5)


class Case(NamedTuple):
    xi: Curve
    scale: Curve
    frequency: Curve
    n: int

    def rate(self, direction: np.ndarray) -> np.ndarray:
        return self.n * self.frequency(direction) / self.frequency(CIRCLE).mean()

    def model(self, direction: np.ndarray) -> jaxev.GPD:
        return jaxev.GPD(0, np.maximum(self.scale(direction), 1e-12), self.xi(direction))

    def simulate(self, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Peaks, and their directions."""
        rng = np.random.default_rng(seed)
        direction = rng.choice(
            CIRCLE, self.n, p=self.frequency(CIRCLE) / self.frequency(CIRCLE).sum()
        )
        direction += rng.uniform(-0.25, 0.25, self.n)
        return self.model(direction).quantile(rng.random(self.n)), direction

    def maximum_cdf(self, x: np.ndarray, years: float, sector: jaxev.Sector) -> np.ndarray:
        inside = CIRCLE[sector.holds({"direction": CIRCLE}, {"direction": 360}, len(CIRCLE))]
        return np.exp(
            -years * self.model(inside).survival(x[:, None]) @ self.rate(inside) / len(CIRCLE)
        )


def sine(degrees: np.ndarray) -> np.ndarray:
    return np.sin(np.radians(degrees))


def bumps(base: float, *parts: tuple[float, float, float]) -> Curve:
    """A constant, plus wrapped Gaussian bumps of the given (height, centre, width)."""
    return lambda d: (
        base + sum(h * np.exp(-((((d - c + 180) % 360 - 180) / w) ** 2) / 2) for h, c, w in parts)
    )


_FOURIER = (lambda d: -0.2 + sine(d - 30) / 10, lambda d: sine(d) + sine(2 * d + 90) + 2)
# The paper shows Case 3 only as a figure. This stand-in has its heavy tail near 30 degrees and its
# few events near 270.
_MIXTURE = (
    bumps(-0.2, (0.3, 30, 25), (0.08, 170, 40)),
    bumps(0.6, (1.0, 40, 30), (2.0, 130, 25), (1.2, 200, 20), (0.6, 330, 20)),
    bumps(0.04, (1.0, 30, 35), (0.8, 120, 30), (0.6, 190, 25)),
)
_SHAPES = [(*_FOURIER, np.ones_like), (*_FOURIER, lambda d: sine(d) + 1.1), _MIXTURE]
CASES = {i + 1: Case(*_SHAPES[i % 3], 1000 if i < 3 else 5000) for i in range(6)}
