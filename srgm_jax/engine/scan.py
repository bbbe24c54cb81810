"""Searches along one axis, for many problems at once."""

from collections.abc import Callable

import numpy as np

Objective = Callable[[np.ndarray], np.ndarray]
"""From a point for each problem, (problems,), to the value there."""

_GOLDEN = (np.sqrt(5) - 1) / 2
_GRID, _NARROWINGS, _HALVINGS = 40, 34, 56


def minimum(objective: Objective, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The best point of a grid, refined by golden section. A bound that is as good wins exactly."""
    grid = np.linspace(lower, upper, _GRID)
    values = np.array([objective(point) for point in grid])
    best, problems = np.nan_to_num(values, nan=np.inf).argmin(axis=0), np.arange(len(lower))
    far, near = (grid[np.clip(best + step, 0, _GRID - 1), problems] for step in (-1, 1))
    point = far + _GOLDEN * (near - far)
    value = objective(point)
    for _ in range(_NARROWINGS):
        trial = near + _GOLDEN * (far - near)
        tried = objective(trial)
        better = tried < value
        far, near = np.where(better, far, near), np.where(better, point, trial)
        point, value = np.where(better, trial, point), np.where(better, tried, value)
    point = np.where(value <= values[best, problems], point, grid[best, problems])
    value = np.fmin(value, values[best, problems])
    level = value + 1e-9 * np.abs(value)
    return np.select([values[0] <= level, values[-1] <= level], [lower, upper], point)


def crossing(
    function: Objective, below: np.ndarray, above: np.ndarray, halvings: int = _HALVINGS
) -> np.ndarray:
    """Where `function` turns from negative, at `below`, to 0 or more, at `above`."""
    for _ in range(halvings):
        middle = (below + above) / 2
        is_below = function(middle) < 0
        below, above = np.where(is_below, middle, below), np.where(is_below, above, middle)
    return above
