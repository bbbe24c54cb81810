"""When the host gives up a start, because another of the same problem is ahead of it."""

import numpy as np

from srgm_jax.engine.outcomes import FAILED

_RECENT = 3


class Rivals:
    """The lanes of `starts` (starts, n, problems). `near` and `patience` are as in `minimize`."""

    def __init__(self, starts: np.ndarray, near: float, patience: float) -> None:
        count, size, self._problems = starts.shape
        self._near, self._patience = near, patience
        self._points = np.zeros((size, count * self._problems))
        self._values = np.full((1 + _RECENT, count * self._problems), np.inf)  # the latest last

    @np.errstate(invalid="ignore")
    def beaten(self, lanes: np.ndarray, report: np.ndarray) -> np.ndarray:
        """(lanes,) which to give up, after the `report` of each."""
        values, points, own = (
            self._values,
            report[3 : 3 + len(self._points)],
            lanes % self._problems,
        )
        values[:-1] = values[1:]
        values[-1, lanes] = np.where(report[0] == FAILED, np.inf, report[1])
        self._points[:, lanes] = points
        leader = (
            values[-1].reshape(-1, self._problems)[:, own].argmin(axis=0) * self._problems + own
        )
        ahead, gained = self._points[:, leader], (values[0, lanes] - report[1]).clip(0)
        has_joined = (np.abs(points - ahead) < self._near * (1 + np.abs(ahead))).all(axis=0)
        is_hopeless = report[1] - values[-1, leader] > self._patience * gained
        is_beaten = (has_joined | is_hopeless) & (leader != lanes)
        values[-1, lanes[is_beaten]] = np.inf
        return is_beaten
