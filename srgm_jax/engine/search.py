"""Minimise many small problems at once.

A lane is one problem from one start, and nothing that it computes depends on its neighbours. The
host drives the search here, and each pass evaluates only the lanes still running. `resident` is
the other driver.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from srgm_jax.core.errors import check_choice
from srgm_jax.engine.devices import is_resident
from srgm_jax.engine.outcomes import AT_LIMIT, FAILED, PASSES, RUNNING, SETTLED
from srgm_jax.engine.programs import LIGHT, NONE, float64, in_blocks, padded, program
from srgm_jax.engine.rivals import Rivals

# Starts this close in a search form end at one maximum. At 0.05, some that meet would part again.
NEAR = 0.01
_BLOCKS = {3: 1024, 10: 64, 20: 32}  # the lanes in one call, for up to so many coordinates

Evaluate = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""`evaluate(problems (lanes,), points (n, lanes))` gives each lane's rows of `derivatives`."""


@dataclass(frozen=True)
class Objective:
    """An `Evaluate` that a device can also compute by itself, for all problems at once.

    Attributes:
        rows: a module-level `rows(*static, *arrays, points (n, width))`.
        data: gives the `arrays`, and their `width`, to which the problems are padded.
    """

    evaluate: Evaluate
    rows: Callable[..., jax.Array]
    static: tuple
    data: Callable[[], tuple[tuple, int]]

    def __call__(self, problems: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self.evaluate(problems, points)


@dataclass(frozen=True)
class Minima:
    """The best lane of each problem. Problems are on the last axis.

    Attributes:
        outcome: SETTLED at a proper minimum, AT_LIMIT on a bound or where the objective levels
            off, or FAILED.
        value: the objective there.
        passes: evaluations made, over all starts.
        point: (n, problems).
        spread: (n, n, problems). The outer products of its rows add up to the inverse Hessian
            over the coordinates that are not held at a bound.
    """

    outcome: np.ndarray
    value: np.ndarray
    passes: np.ndarray
    point: np.ndarray
    spread: np.ndarray


@float64()
def minimize(
    evaluate: Evaluate,
    starts: np.ndarray,
    lower: Any = -np.inf,
    upper: Any = np.inf,
    *,
    noise: Any = 1e-12,
    flat: Any = 1e-11,
    stride: float = np.inf,
    optimizer: str = "newton",
    near: float = 0.0,
    patience: float = np.inf,
) -> Minima:
    """Search from every start, and keep the best of each problem.

    Tolerances suit a negative log-likelihood over coordinates of order 1.

    Args:
        evaluate: the objective. A point where it is not finite is stepped back from.
        starts: (starts, n, problems). A start that holds NaN is skipped.
        lower, upper: bounds, broadcast to (n, problems). The objective is evaluated on them.
        noise: the rounding error of the objective, broadcast to (problems,).
        flat: the gain below which the way to a limit is not followed further.
        stride: the longest step. By default steps may grow with the coordinates.
        near: a start is given up once it follows its problem's best this closely in every
            coordinate, as a share of 1 plus its size.
        patience: or once it trails that by this many times what it gained in its last few passes.
    """
    check_choice("optimizer", optimizer, PASSES)
    size, problems = starts.shape[1:]
    if not size:
        value = evaluate(np.arange(problems), starts[0])[0]
        outcome = np.where(np.isfinite(value), SETTLED, FAILED)
        return Minima(outcome, value, np.ones(problems), starts[0], np.empty((0, 0, problems)))
    limits = np.empty((2 * size + 3, problems))
    limits[:size], limits[size:-3] = lower, upper
    limits[-3], limits[-2], limits[-1] = stride, noise, flat
    starts = np.clip(starts, limits[:size], limits[size:-3])
    if isinstance(evaluate, Objective) and is_resident():
        reports = _on_device(evaluate, starts, limits, optimizer)
    else:
        reports = _from_host(evaluate, starts, limits, optimizer, Rivals(starts, near, patience))
    return _best(reports, size, noise)


def _on_device(
    objective: Objective, starts: np.ndarray, limits: np.ndarray, optimizer: str
) -> np.ndarray:
    arrays, width = objective.data()
    run = program(_whole_search, optimizer, _Rows(objective.rows, objective.static))
    reports = run(padded(starts, width, np.nan), padded(limits, width), *arrays)
    return reports.reshape(len(reports), len(starts), width)[..., : starts.shape[2]]


def _from_host(
    evaluate: Evaluate, starts: np.ndarray, limits: np.ndarray, optimizer: str, rivals: Rivals
) -> np.ndarray:
    """(fields, starts, problems) each lane's last report."""
    count, size, problems = starts.shape
    points = np.concatenate(starts, axis=1)
    reports = np.full((3 + size + size**2, count * problems), np.nan)
    reports[0], reports[2] = FAILED, 0

    lanes = np.flatnonzero(np.isfinite(points).all(axis=0))
    points, limits = points[:, lanes], limits[:, lanes % max(problems, 1)]
    block = next((lanes for most, lanes in _BLOCKS.items() if size <= most), 1)
    states = in_blocks(program(_begin, optimizer, tuning=NONE), block, points, axis=-1)
    advance = program(_advance, optimizer, size, tuning=LIGHT)
    while len(lanes):
        evaluations = evaluate(lanes % problems, points)
        states, report = in_blocks(advance, block, states, evaluations, limits, axis=-1)
        points = report[3 : 3 + size]
        running = report[0] == RUNNING
        if count > 1:
            running &= ~rivals.beaten(lanes, report)
        if not running.all():
            reports[:, lanes[~running]] = report[:, ~running]
            lanes, states, points, limits = (
                array.compress(running, axis=-1) for array in (lanes, states, points, limits)
            )
    return reports.reshape(len(reports), count, problems)


def _best(reports: np.ndarray, size: int, noise: Any) -> Minima:
    outcome, value, passes = reports[:3]
    # Of equal values prefer the limit: a point that is no better has not been told from it.
    score = value - (outcome == AT_LIMIT) * (1e-9 + noise)
    winner = np.where((outcome == FAILED) | (outcome == RUNNING), np.inf, score).argmin(axis=0)
    best = reports[:, winner, np.arange(reports.shape[2])]
    spread = best[3 + size :].reshape(size, size, reports.shape[2])
    ended = np.where(best[0] == RUNNING, FAILED, best[0]).astype(int)
    return Minima(ended, best[1], passes.sum(axis=0), best[3 : 3 + size], spread)


class _Rows(NamedTuple):
    """An objective's function, as the static value of a program. It is found by its text."""

    function: Callable[..., jax.Array]
    static: tuple


# optax is imported only when there is something to compile.
def _whole_search(
    optimizer: str, rows: _Rows, starts: jax.Array, limits: jax.Array, *arrays: jax.Array
) -> jax.Array:
    from srgm_jax.engine.resident import reports

    return reports(optimizer, partial(rows.function, *rows.static, *arrays), starts, limits)


def _begin(*arguments: Any) -> jax.Array:
    from srgm_jax.engine.stepping import begin

    return begin(*arguments)


def _advance(*arguments: Any) -> tuple[jax.Array, jax.Array]:
    from srgm_jax.engine.stepping import advance

    return advance(*arguments)
