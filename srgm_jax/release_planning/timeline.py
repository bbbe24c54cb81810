"""The faults that each project can expect from now on, whichever kind of curve describes it."""

from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import jax
import numpy as np

from srgm_jax.catalogue.model import Model
from srgm_jax.core import ragged
from srgm_jax.engine.programs import in_blocks, program

_BLOCK = 4096


class Growing(Protocol):
    """The part of `Curves` that a decision needs."""

    def take(self, curves: np.ndarray) -> Self: ...

    def increment(self, start: Any, stop: Any) -> np.ndarray: ...


@dataclass(frozen=True)
class Geometric:
    """M(i) = ω(1 - (1 - b)^i), with `total` ω and `probability` b, each (curves,)."""

    total: np.ndarray
    probability: np.ndarray

    def take(self, curves: np.ndarray) -> Self:
        return replace(self, total=self.total[curves], probability=self.probability[curves])

    def increment(self, start: Any, stop: Any) -> np.ndarray:
        decay = np.log1p(-self.probability)[:, None]
        return self.total[:, None] * np.exp(decay * start) * -np.expm1(decay * (stop - start))


@dataclass(frozen=True)
class Formula:
    """A model's formula at given `parameters`, shape (curves, parameters)."""

    model: Model
    parameters: np.ndarray

    def take(self, curves: np.ndarray) -> Self:
        return replace(self, parameters=self.parameters[curves])

    def increment(self, start: Any, stop: Any) -> np.ndarray:
        times = np.array(np.broadcast_arrays(start, stop, self.parameters[:, :1])[:2], float)
        owner = np.broadcast_to(np.arange(len(self.parameters))[:, None], times.shape).ravel()
        run = program(_mean_values, self.model)
        values = in_blocks(run, _BLOCK, times.ravel(), self.parameters[owner])
        before, after = np.where(times == 0, 0, values.reshape(times.shape))
        with np.errstate(invalid="ignore"):
            return after - before


def _mean_values(model: Model, time: jax.Array, parameters: jax.Array) -> jax.Array:
    return jax.vmap(model.mean_value)(time, *parameters.T)


@dataclass(frozen=True)
class Outlook:
    """Projects with their curves. Methods take periods from now, broadcast to (projects, points).

    Attributes:
        tested: (projects,) the periods already spent in test.
        period_length: a period, in the curves' unit of time.
        offsets: where given, project `i` has the curves `offsets[i]` to `offsets[i + 1]`, and
            every figure is their mean. Cost is linear in the curve, so the best plan for the mean
            curve is the plan of least expected cost.
    """

    curves: Growing
    tested: np.ndarray
    period_length: float = 1.0
    offsets: np.ndarray | None = None

    def take(self, projects: np.ndarray) -> "Outlook":
        curves, offsets = projects, None
        if self.offsets is not None:
            counts = np.diff(self.offsets)[projects]
            curves = ragged.spans(self.offsets[projects], counts)
            offsets = ragged.offsets_of(counts)
        return Outlook(self.curves.take(curves), self.tested[projects], self.period_length, offsets)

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
