"""The cost around a plan: its surface, and each optimum with the other choice fixed."""

from dataclasses import replace

import numpy as np

from srgm_jax.core.tables import Columns, rows_of
from srgm_jax.release_planning.advice import Decision, decide
from srgm_jax.release_planning.cost import Problems, Timeline, breakdown
from srgm_jax.release_planning.search import search

_SHORTEST_VIEW = 24
_BLOCK_POINTS = 100_000


def axes(
    problems: Problems, more: np.ndarray, kept: np.ndarray, points: int
) -> tuple[np.ndarray, np.ndarray]:
    """Whole numbers, (problems, points + 1), over each choice, with the plan's own among them."""
    shares = np.linspace(0, 1, points)

    def axis(best: np.ndarray, last: np.ndarray) -> np.ndarray:
        return np.sort(np.column_stack([np.round(last[:, None] * shares), best]), axis=1)

    longest = np.maximum(2 * more, max(_SHORTEST_VIEW, points - 1))
    return axis(more, longest), axis(kept, problems.life_cycle)


def surface(timeline: Timeline, problems: Problems, more: np.ndarray, kept: np.ndarray) -> Columns:
    """The cost and its parts on the grid of two `axes`. `row` is each point's problem."""
    parts, step = [], max(_BLOCK_POINTS // max(kept.size, 1), 1)
    for first in range(0, more.shape[1], step):
        some = slice(first, first + step)
        distinct = _is_new(more)[:, some, None] & _is_new(kept)[:, None, :]
        columns = _priced(timeline, problems, more[:, some, None], kept[:, None, :])
        parts.append(rows_of(columns, distinct))
    order = np.argsort(np.concatenate([part["row"] for part in parts]), stable=True)
    return {name: np.concatenate([part.pop(name) for part in parts])[order] for name in [*parts[0]]}


def profiles(timeline: Timeline, problems: Problems, more: np.ndarray, kept: np.ndarray) -> Columns:
    """For each value on either axis, the best plan with that value fixed."""
    test_rows, team_rows = (np.nonzero(_is_new(axis))[0] for axis in (more, kept))
    rows = np.concatenate([test_rows, team_rows])
    is_test = np.arange(len(rows)) < len(test_rows)
    value = np.concatenate([more[_is_new(more)], kept[_is_new(kept)]])
    own = problems.take(rows)
    own = replace(
        own,
        earliest=np.where(is_test, value, own.earliest),
        latest=np.where(is_test, value, own.latest),
        required_reliability=np.where(is_test, np.nan, own.required_reliability),
        fixed_maintenance_periods=np.where(is_test, own.fixed_maintenance_periods, value),
    )
    optima = search(timeline, own)
    columns = _priced(timeline, own, optima.more[:, None, None], optima.kept[:, None, None])
    columns |= {"row": rows, "fixed": np.where(is_test, "test_periods", "maintenance_periods")}
    planned = decide(own, optima) <= Decision.TEST_MORE
    return {name: values.ravel()[planned] for name, values in columns.items()}


def _priced(timeline: Timeline, problems: Problems, more: np.ndarray, kept: np.ndarray) -> Columns:
    keys = np.broadcast_arrays(
        np.arange(len(problems))[:, None, None],
        timeline.tested[problems.project, None, None] + more,
        kept,
    )
    named = dict(zip(("row", "test_periods", "maintenance_periods"), keys, strict=True))
    return named | breakdown(timeline, problems, more, kept)


def _is_new(axis: np.ndarray) -> np.ndarray:
    return np.diff(axis, prepend=-1) > 0
