"""The best split of a budget, for many lanes at once. It knows nothing of the models."""

from collections.abc import Callable
from functools import cache
from itertools import combinations, permutations
from math import comb

import numpy as np

from srgm_jax.engine import scan

Gain = Callable[[np.ndarray], np.ndarray]
"""The money put into each activity (lanes, points, activities) to the faults (lanes, points)."""

_GRID_POINTS = 2000
_MOST_STEPS = 64
_POINTS_AT_ONCE = 512
_MOVES = 300
_SMALLEST_MOVE = 1e-6
# A change of gain below this share is rounding, and no reason to spend.
_ROUNDING = 1e-12


def best_split(gain: Gain, caps: np.ndarray, budgets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The splits (lanes, budgets, activities) that gain most, and their gains.

    Money that gains nothing is left unspent. A lattice over all splits finds the highest hill,
    since a gain need not be concave; moving money between pairs then climbs it.

    Args:
        caps: (lanes, activities) the most that each can take.
        budgets: (lanes, budgets).
    """
    count = caps.shape[1]
    budgets = np.minimum(budgets, caps.sum(axis=1, keepdims=True))
    lattice, steps = _lattice(count)
    split, value = np.zeros((*budgets.shape, count)), np.full(budgets.shape, -np.inf)
    size = max(_POINTS_AT_ONCE // budgets.shape[1], 1)
    for first in range(0, len(lattice), size):
        points = budgets[..., None, None] * lattice[first : first + size]
        split, value, _ = _better(gain, np.minimum(points, caps[:, None, None]), split, value)

    # What is unspent is one more activity, which gains nothing and has no cap.
    source, sink = np.array(list(permutations(range(count + 1), 2)), int).reshape(-1, 2).T
    moves = (np.eye(count + 1)[sink] - np.eye(count + 1)[source])[:, :count]
    step = budgets / steps
    for _ in range(_MOVES if count else 0):
        if not step.any():
            break
        held = np.dstack([split, np.maximum(budgets - split.sum(axis=2), 0)])
        room = np.dstack([caps[:, None] - split, budgets])
        amount = np.minimum(np.minimum(held[..., source], room[..., sink]), step[..., None])
        points = np.clip(split[:, :, None] + amount[..., None] * moves, 0, caps[:, None, None])
        split, value, moved = _better(gain, points, split, value)
        step = np.where(moved, 1.2 * step, step / 4)
        step[step < _SMALLEST_MOVE * budgets] = 0
    return split, value


def least_budget(gain: Gain, caps: np.ndarray, target: float) -> tuple[np.ndarray, np.ndarray]:
    """The cheapest split (lanes, activities) that gains `target`, and whether any does.

    Where none does, the split is the one that gains most.
    """
    splits, values = best_split(gain, caps, caps.sum(axis=1, keepdims=True) * [0, 1])
    is_free, reached = (values >= target).T

    def split_of(budgets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return best_split(gain, caps, np.nan_to_num(budgets)[:, None])

    most = np.where(reached & ~is_free, splits[:, 1].sum(axis=1), 0)
    least = scan.crossing(lambda at: np.log(split_of(at)[1][:, 0] / target), 0 * most, most, 1e-7)
    is_less = (least < most) | is_free
    return np.where(is_less[:, None], split_of(least)[0][:, 0], splits[:, 1]), reached


def share_out(
    gains: np.ndarray, strides: np.ndarray, cells: int, target: float | None = None
) -> np.ndarray | None:
    """(projects,) the level of each that gains most in all, by dynamic programming.

    Args:
        gains: (projects, levels). Level `l` of a project takes `l` times its stride in cells.
        cells: how many there are to share.
        target: if given, use the fewest cells that gain this much; None if all do not.
    """
    best = np.zeros(cells + 1)
    choices = np.zeros((len(gains), cells + 1), np.uint8)
    for own, stride, choice in zip(gains, strides, choices, strict=True):
        before, best = best, best + own[0]
        for level in range(1, min(len(own), cells // stride + 1)):
            taken = level * stride
            offer = before[: cells + 1 - taken] + own[level]
            wins = offer > best[taken:]
            np.copyto(best[taken:], offer, where=wins)
            np.copyto(choice[taken:], level, where=wins)
    if target is not None and not best[-1] >= target:
        return None
    left = cells if target is None else int(np.argmax(best >= target))
    levels = np.zeros(len(gains), int)
    for project in reversed(range(len(gains))):
        levels[project] = choices[project, left]
        left -= levels[project] * strides[project]
    return levels


def _better(
    gain: Gain, points: np.ndarray, split: np.ndarray, value: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The best of `points` (lanes, budgets, points, activities) where it beats `split`."""
    lanes, budgets, count, activities = points.shape
    gains = gain(points.reshape(lanes, budgets * count, activities)).reshape(points.shape[:3])
    gains = np.where(np.isnan(gains), -np.inf, gains)
    pick = (gains >= gains.max(axis=2, keepdims=True) * (1 - _ROUNDING)).argmax(axis=2)
    at = np.arange(lanes)[:, None], np.arange(budgets), pick
    moved = gains[at] > value * (1 + _ROUNDING)
    return np.where(moved[..., None], points[at], split), np.where(moved, gains[at], value), moved


@cache
def _lattice(count: int) -> tuple[np.ndarray, int]:
    """Every way to give out up to the whole in equal steps, cheapest first; and the steps."""
    steps = max(n for n in range(1, _MOST_STEPS + 1) if comb(n + count, count) <= _GRID_POINTS)
    bars = np.array(list(combinations(range(steps + count), count)), int)
    parts = np.diff(bars, axis=1, prepend=-1) - 1
    return parts[np.argsort(parts.sum(axis=1), kind="stable")] / steps, steps
