"""One series' open bugs: those of the past, and those to expect."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from srgm_jax.readiness.closing import Closing

# The steps of history that say how much a backlog wanders, and over which changes it is measured.
LOOKED_BACK = 208
_LAGS = np.array([1, 2, 4, 8, 13, 26, 52])
_JITTER_MEMORY, _WANDER_MEMORY = 26, 52
# The steps between which arrivals are forecast. A target that is not met by the last never is.
LEADS = np.concatenate([np.arange(14.0), np.geomspace(15, 520, 26)])
# A 90% interval reaches this many deviations down and up, since backlogs are cleared in bulk.
_DOWN, _UP, _TAILS = 2.0, 1.4, 4


@dataclass(frozen=True)
class Flow:
    """Time is in steps, and now is 0.

    Attributes:
        past: the bugs open at each of the last steps, and now.
        edges, arrivals: leads, and the new bugs expected between them.
    """

    past: np.ndarray
    closing: Closing
    edges: np.ndarray
    arrivals: np.ndarray

    def ahead(self, leads: np.ndarray, level: float) -> dict[str, np.ndarray]:
        """`expected`, `lower`, `upper` and `still_open` after each lead."""
        now, still = self.past[-1], self.closing.still_open(leads)
        expected = self.expected(leads)
        new = self.closing.newly_open(leads, self.edges, self.arrivals)
        by_chance = np.sqrt(new + now - still + 1) / (np.maximum(now, expected) + 1)
        deviation = np.sqrt(
            self._wander(leads) ** 2 + by_chance**2 + 1e-4 * np.minimum(leads / 13, 1)
        )
        reach = deviation * special.stdtrit(_TAILS, (1 + level) / 2) / special.stdtrit(_TAILS, 0.95)
        lower, upper = (
            (expected + 1) * np.exp(np.minimum(side * reach, 30)) - 1 for side in (-_DOWN, _UP)
        )
        return {
            "expected": expected,
            "lower": np.floor(np.minimum(np.maximum(lower, 0) + 0.5, expected)),
            "upper": np.ceil(np.maximum(upper - 0.5, expected)),
            "still_open": np.minimum(still, expected),
        }

    def expected(self, leads: np.ndarray) -> np.ndarray:
        """The rates' change is believed as far as it stands out from the backlog's own jitter."""
        change, known = self._change(leads), self._change(LEADS[1:])
        trust = np.maximum.accumulate(known**2 / (known**2 + self._jitter() * LEADS[1:] + 1e-12))
        # The first steps alone say too little, so they go by the next.
        trust = np.interp(np.maximum(leads, 13), LEADS[1:], trust)
        return np.maximum((self.past[-1] + 1) * np.exp(trust * change) - 1, 0)

    def wait(self, target: float) -> float:
        """The steps until the expected backlog rounds to `target` or less; infinite for never."""
        surplus = self.expected(LEADS) - np.floor(target) - 0.5
        met = int(np.argmax(surplus < 0))
        if met == 0:
            return 0.0 if surplus[0] < 0 else np.inf
        return float(np.interp(0, surplus[[met, met - 1]], LEADS[[met, met - 1]]))

    def _change(self, leads: np.ndarray) -> np.ndarray:
        new = self.closing.newly_open(leads, self.edges, self.arrivals)
        return np.log((self.closing.still_open(leads) + new + 1) / (self.past[-1] + 1))

    def _jitter(self) -> float:
        """The variance of a step's change in the logarithm, about a smooth course."""
        grown = min(int(np.argmax(self.past >= self.past[-1] / 3)), max(len(self.past) - 8, 0))
        return _faded(np.diff(np.log(self.past[grown:] + 3), 2) ** 2, _JITTER_MEMORY) / 2

    def _wander(self, leads: np.ndarray) -> np.ndarray:
        """How far the logarithm's past changes over such leads lay from their mean."""
        logs, lags = np.log(self.past + 3), _LAGS[max(len(self.past) // 2, 1) >= _LAGS]
        changes = (logs[lag:] - logs[:-lag] for lag in lags)
        spreads = [
            _faded(abs(own - _faded(own, _WANDER_MEMORY)), _WANDER_MEMORY) for own in changes
        ]
        spread = np.maximum.accumulate(np.array([0, *spreads]))
        return np.interp(leads, [0, *lags], spread) * np.sqrt(np.maximum(leads / lags[-1], 1))


def _faded(values: np.ndarray, memory: float) -> float:
    weights = np.exp(np.arange(1 - len(values), 1) / memory)
    return float((weights * values).sum() / weights.sum()) if len(values) else 0.0
