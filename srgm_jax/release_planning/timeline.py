"""The faults that each project can expect from now on, counted in the periods of its costs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from srgm_jax.core import ragged
from srgm_jax.engine.curves import Curves


@dataclass(frozen=True)
class Timeline:
    """Projects with their curves. Methods take periods from now, broadcast to (projects, points).

    Attributes:
        tested: (projects,) the periods already spent in test.
        period_length: a period, in the curves' unit of time.
        offsets: where given, project `i` has the curves `offsets[i]` to `offsets[i + 1]`, and
            every figure is their mean. Cost is linear in the curve, so the best plan for the mean
            curve is the plan of least expected cost.
    """

    curves: Curves
    tested: np.ndarray
    period_length: float = 1.0
    offsets: np.ndarray | None = None

    def take(self, projects: np.ndarray) -> "Timeline":
        curves, offsets = projects, None
        if self.offsets is not None:
            curves, offsets = ragged.take(self.offsets, projects)
        return Timeline(
            self.curves.take(curves), self.tested[projects], self.period_length, offsets
        )

    def faults(self, start: Any, stop: Any) -> np.ndarray:
        """The faults expected from `start` to `stop`."""
        return self._mean(self._each(start, stop))

    def reliability(self, start: Any, stop: Any) -> np.ndarray:
        """The probability of no fault from `start` to `stop`."""
        return self._mean(np.exp(-self._each(start, stop)))

    def _each(self, start: Any, stop: Any) -> np.ndarray:
        times = [(self.tested[:, None] + step) * self.period_length for step in (start, stop)]
        if self.offsets is not None:
            times = [np.repeat(time, np.diff(self.offsets), axis=0) for time in times]
        return self.curves.increment(*times)

    def _mean(self, values: np.ndarray) -> np.ndarray:
        if self.offsets is None:
            return values
        return (ragged.sums(values.T, self.offsets) / np.diff(self.offsets)).T
