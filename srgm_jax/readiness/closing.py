"""How fast a project closes its bugs, by their age."""

from dataclasses import dataclass

import numpy as np

# In steps of a week, or less for a short history. The last stretch of ages has no end.
_AGES = np.array([0, 1, 3, 7, 14, 30, 60, 120, 240, 480, 960, 1e7]) / 7
MEMORY = 13.0
# Clearing out bugs older than this in bulk says little of the next weeks.
_OLD, _USUAL_SWEEP = 60 / 7, 2
# An age that few bugs have reached gets the rate of the one before, with the weight of these bugs.
_PRIOR = 0.2
_GROUPS = 64


@dataclass(frozen=True)
class Closing:
    """Time is in steps, and now is 0.

    Attributes:
        hazard: the sum of the rate of closing up to each of `_AGES`.
        ages, bugs: how old the open bugs are, and how many have each age.
    """

    hazard: np.ndarray
    ages: np.ndarray
    bugs: np.ndarray

    @classmethod
    def of_bugs(cls, created: np.ndarray, resolved: np.ndarray) -> "Closing":
        """Recent weeks count most. `created` is in order, and `resolved` is infinite if open."""
        recent = resolved > -4 * MEMORY
        created, resolved, days = (
            created[recent],
            resolved[recent],
            int(7 * min(4 * MEMORY, -created[0])) + 1,
        )
        is_closed, left = np.isfinite(resolved), np.minimum(resolved, 0)
        weights = np.exp(left / MEMORY) * is_closed
        old = is_closed & (resolved - created > _OLD)
        day = (-7 * resolved[old]).astype(int)
        swept = np.bincount(day, minlength=days)
        weights[old] *= np.minimum(
            1, (_USUAL_SWEEP + 2 * np.sort(swept)[3 * len(swept) // 4]) / swept[day]
        )
        closed = np.bincount(
            np.searchsorted(_AGES, left - created, "right") - 1, weights, len(_AGES) - 1
        )
        reached = np.exp(np.minimum(created[:, None] + _AGES, left[:, None]) / MEMORY)
        waited = MEMORY * np.diff(reached.sum(axis=0))
        rates = [closed.sum() / max(waited.sum(), 1e-9)]
        for count, time in zip(closed.tolist(), waited.tolist(), strict=True):
            rates.append((count + _PRIOR) / (time + _PRIOR / rates[-1]) if rates[-1] else 0.0)
        groups = np.array_split(-created[~is_closed], _GROUPS)[: np.count_nonzero(~is_closed)]
        ages, bugs = (
            np.array([(each[len(each) // 2], len(each)) for each in groups]).reshape(-1, 2).T
        )
        return cls(np.append(0, np.cumsum(rates[1:] * np.diff(_AGES))), ages, bugs)

    @classmethod
    def of_counts(cls, time: np.ndarray, still_open: np.ndarray, fixed: np.ndarray) -> "Closing":
        """Counts do not say which bugs were fixed, so every open one has the same chance."""
        weights = np.exp(time[1:] / MEMORY)
        waited = np.maximum((still_open[1:] + still_open[:-1]) / 2, fixed / 4) * np.diff(time)
        rate = (weights * fixed).sum() / max((weights * waited).sum(), 1e-9)
        return cls(rate * _AGES, np.zeros(1), still_open[-1:])

    def still_open(self, leads: np.ndarray) -> np.ndarray:
        """How many of today's open bugs are expected to be open after each lead."""
        return (
            self.bugs * np.exp(self._summed(self.ages) - self._summed(leads[:, None] + self.ages))
        ).sum(axis=1)

    def newly_open(self, leads: np.ndarray, edges: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
        """The same of the `arrivals` between `edges`, which start at 0."""
        ages = np.append(0, np.geomspace(0.01, max(leads.max(), 1), 200))
        chance = np.exp(-self._summed(ages))
        lasted = np.append(0, np.cumsum(np.diff(ages) * (chance[1:] + chance[:-1]) / 2))
        spent = -np.diff(np.interp(leads[:, None] - edges, ages, lasted), axis=1)
        return (spent * arrivals / np.diff(edges)).sum(axis=1)

    def _summed(self, ages: np.ndarray) -> np.ndarray:
        return np.interp(ages, _AGES, self.hazard)


def times_to_resolve(created: np.ndarray, resolved: np.ndarray, shares: list[float]) -> np.ndarray:
    """The ages by which these shares of bugs are resolved, by Kaplan and Meier; NaN if none is."""
    ages, is_closed = np.minimum(resolved, 0) - created, np.isfinite(resolved)
    order = np.lexsort((~is_closed, ages))
    resolved_by = 1 - np.cumprod(1 - is_closed[order] / np.arange(len(ages), 0, -1))
    return np.append(ages[order], np.nan)[np.searchsorted(resolved_by, np.array(shares) - 1e-12)]
