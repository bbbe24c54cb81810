"""Searches along one axis, for many problems at once."""

from collections.abc import Callable
from itertools import count

import numpy as np

from srgm_jax.core import progress

Objective = Callable[[np.ndarray], np.ndarray]
"""From a point for each problem, (problems,), to the value there."""

_GOLDEN = (np.sqrt(5) - 1) / 2
_GRID, _NARROWINGS, _SECANT_STEPS = 40, 34, 16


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


@np.errstate(all="ignore")
def crossing(
    function: Objective,
    below: np.ndarray,
    above: np.ndarray,
    precision: float = 2.0**-56,
    whole: bool = False,
) -> np.ndarray:
    """Where `function` turns from negative, at `below`, to 0 or more, at `above`.

    This is regula falsi by the Illinois rule, which bisects until it has seen both signs, and every
    other step once it is slow. Neither end is evaluated, and a function that keeps its sign gives
    the end that it points to. Problems that are solved get NaN as their point.

    Args:
        precision: the width at which a problem is solved, as a share of the first.
        whole: try only whole numbers, and give the least at which the function is 0 or more.
    """
    narrow = 1 if whole else precision * (above - below)
    short = over = np.full(np.broadcast(below, above).shape, np.nan)
    was_below = was_above = np.zeros(short.shape, bool)
    for step in count():
        progress.checkpoint()
        share = np.clip(short / (short - over), 1e-3, 1 - 1e-3)
        halve = ~np.isfinite(short - over) | (step > _SECANT_STEPS and step % 2 == 1)
        point, middle = below + (above - below) * share, (below + above) / 2
        point = np.where(halve | (point <= below) | (point >= above), middle, point)
        point = np.maximum(np.floor(point), below + 1) if whole else point
        is_open = (above - below > narrow) & (below < point) & (point < above)
        if not is_open.any():
            break
        value = function(np.where(is_open, point, np.nan))
        is_below, is_above = is_open & (value < 0), is_open & ~(value < 0)
        short = np.where(is_below, value, np.where(was_above, short / 2, short))
        over = np.where(is_above, value, np.where(was_below, over / 2, over))
        below, above = np.where(is_below, point, below), np.where(is_above, point, above)
        was_below, was_above = is_below, is_above
    return above + np.zeros(short.shape)
