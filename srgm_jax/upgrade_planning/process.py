"""S(t) = v·exp(Λ(t) + σW(t)) for many projects, and what can be read off it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from srgm_jax.core import ragged
from srgm_jax.core.arrays import exp


class Shape(NamedTuple):
    """A curve g that rises from 0 to 1. `rise(x, width)` is g(x + width) - g(x), and `slope` g'."""

    rise: Callable[[Any, Any], np.ndarray]
    slope: Callable[[Any], np.ndarray]


def _s_rise(x: Any, width: Any) -> np.ndarray:
    return np.exp(-x) * (-(1 + x) * np.expm1(-width) - width * np.exp(-width))


SHAPES = {
    "exponential": Shape(lambda x, width: np.exp(-x) * -np.expm1(-width), lambda x: np.exp(-x)),
    "s_shaped": Shape(_s_rise, lambda x: x * np.exp(-x)),
}


@dataclass(frozen=True)
class Process:
    """Λ(t) = Σ size·g(rate·(t - start)) over each project's components.

    Methods take times that broadcast to (projects, points), and return that shape.

    Attributes:
        known: (projects,) v, the faults known at `start`.
        start, sigma: (projects,).
        offsets: project `i` owns the components `offsets[i]` to `offsets[i + 1]`.
        size, rate: (components,) the paper's p and α.
    """

    shape: str
    known: np.ndarray
    start: np.ndarray
    sigma: np.ndarray
    offsets: np.ndarray
    size: np.ndarray
    rate: np.ndarray

    def __len__(self) -> int:
        return len(self.known)

    def take(self, projects: np.ndarray) -> Self:
        parts, offsets = ragged.take(self.offsets, projects)
        return replace(
            self,
            **{name: getattr(self, name)[projects] for name in ("known", "start", "sigma")},
            offsets=offsets,
            size=self.size[parts],
            rate=self.rate[parts],
        )

    def elapsed(self, time: Any) -> np.ndarray:
        return np.maximum(time - self.start[:, None], 0)

    def growth(self, time: Any) -> np.ndarray:
        """Λ(time)."""
        return self._sum(SHAPES[self.shape].rise(0.0, self._scaled(time)))

    def gain(self, time: Any, step: Any) -> np.ndarray:
        """Λ(time + step) - Λ(time), accurate where Λ has levelled off."""
        width = self._each(step + np.zeros((len(self), 1))) * self.rate[:, None]
        return self._sum(SHAPES[self.shape].rise(self._scaled(time), width))

    def log_mean(self, time: Any) -> np.ndarray:
        """ln E[S(time)]."""
        return np.log(self.known)[:, None] + self.growth(time) + self._spread(time) / 2

    def mean(self, time: Any) -> np.ndarray:
        return exp(self.log_mean(time))

    def variance(self, time: Any) -> np.ndarray:
        spread = self._spread(time)
        with np.errstate(divide="ignore"):
            return exp(2 * self.log_mean(time) + spread + np.log(-np.expm1(-spread)))

    def log_intensity(self, time: Any) -> np.ndarray:
        """ln dE[S]/dt. The instantaneous MTBF is its exponential's reciprocal."""
        slope = self._sum(self.rate[:, None] * SHAPES[self.shape].slope(self._scaled(time)))
        with np.errstate(divide="ignore"):
            return np.log(slope + self.sigma[:, None] ** 2 / 2) + self.log_mean(time)

    def quantile(self, time: Any, probability: float) -> np.ndarray:
        noise = ndtri(probability) * np.sqrt(self._spread(time))
        return self.known[:, None] * exp(self.growth(time) + noise)

    def stall_score(self, time: Any, step: Any) -> np.ndarray:
        """z such that Φ(z) = Pr[S(time + step) ≤ S(time)]; NaN without noise."""
        sigma = np.where(self.sigma > 0, self.sigma, np.nan)[:, None]
        with np.errstate(over="ignore", divide="ignore"):
            return -self.gain(time, step) / (sigma * np.sqrt(step))

    def paths(self, time: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Exact sample paths at rising times, from standard normals (paths, projects, points)."""
        steps = np.sqrt(np.diff(self._spread(time), prepend=0))
        return self.known[:, None] * exp(self.growth(time) + np.cumsum(steps * normals, axis=-1))

    def _spread(self, time: Any) -> np.ndarray:
        return self.sigma[:, None] ** 2 * self.elapsed(time)

    def _scaled(self, time: Any) -> np.ndarray:
        return self._each(self.elapsed(time)) * self.rate[:, None]

    def _each(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values, np.diff(self.offsets), axis=0)

    def _sum(self, values: np.ndarray) -> np.ndarray:
        values = self.size[:, None] * values
        return values if len(values) == len(self) else ragged.sums(values.T, self.offsets).T
