"""Leave-one-out cross-validation of the kernel on a 30 × 30 grid, against two NumPy loops.

One loop refits without each period; the other uses the shortcut, with one inversion at each grid
point. Both build a kernel matrix once for each β, and run on one core, so ours is timed on one
thread as well as on all. The loops are timed on a sample of the projects and scaled up.
"""

import argparse
import os
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.effort_simulation import COLUMNS, simulated
from benchmarks.timing import timed
from srgm_jax import Study
from srgm_jax.catalogue.registry import resolve
from srgm_jax.core.workers import worker_count
from srgm_jax.effort import crossvalidation
from srgm_jax.effort.fitted import Settings
from srgm_jax.effort.kernel import GRID
from srgm_jax.effort.methods import METHODS
from srgm_jax.effort.panel import Panel

PERIODS = 30
BETAS, RIDGES = np.geomspace(0.01, 100, GRID), np.geomspace(1e-3, 100, GRID)


def refitted(matrix: np.ndarray, target: np.ndarray) -> float:
    total = 0.0
    for left, others in enumerate(_OTHERS):
        alpha = np.linalg.solve(matrix[others[:, None], others], target[others])
        total += (target[left] - matrix[left, others] @ alpha) ** 2
    return total / len(target)


def shortcut(matrix: np.ndarray, target: np.ndarray) -> float:
    inverse = np.linalg.inv(matrix)
    residuals = inverse @ target / inverse.diagonal()
    return residuals @ residuals / len(target)


_OTHERS = [np.delete(np.arange(PERIODS), left) for left in range(PERIODS)]


def looped(error: Callable, points: np.ndarray, targets: np.ndarray) -> np.ndarray:
    errors, ridges = np.empty((len(points), GRID, GRID)), RIDGES[:, None, None] * np.eye(PERIODS)
    for own, target, grid in zip(points[:, :PERIODS], targets[:, :PERIODS], errors, strict=True):
        apart = np.square(own[:, None] - own).sum(axis=2)
        for beta, row in zip(BETAS, grid, strict=True):
            kernel = np.exp(-beta * apart)
            row[:] = [error(kernel + ridge, target) for ridge in ridges]
    return errors


def per_project(work: Callable, *arguments: Any) -> tuple[float, np.ndarray]:
    """Seconds for each project, and the surfaces."""
    seconds, errors = timed(lambda: work(*arguments))
    return seconds / len(errors), errors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--projects", type=int, default=1000)
    parser.add_argument("--shortcut-sample", type=int, default=1000)
    parser.add_argument("--refit-sample", type=int, default=10)
    options = parser.parse_known_args()[0]

    panel = Panel.of(Study(simulated("power", options.projects, PERIODS, seed=0)), COLUMNS)
    with np.errstate(all="ignore"):
        fit = METHODS["baseline"].fit(resolve("exponential")[0], panel, Settings())
        targets = np.where(panel.live, np.log(np.maximum(panel.faults, 0.5) / fit.expected), 0)
    points = np.nan_to_num(panel.given / np.nanstd(panel.given, axis=1, keepdims=True))

    def ours(count: int) -> np.ndarray:
        data = points[:count], targets[:count], panel.lengths[:count]
        return crossvalidation.surface(*data, BETAS, RIDGES)

    first, _ = per_project(ours, 1)
    seconds, errors = per_project(ours, len(panel))
    with mock.patch.dict(os.environ, SRGM_THREADS="1"):
        single, _ = per_project(ours, len(panel))
    print(
        f"{len(panel):,} projects of {PERIODS} periods: {1e3 * seconds:.2f} ms each on "
        f"{worker_count()} threads, {1e3 * single:.2f} ms on one; {first:.2f} s to start up"
    )
    chosen = errors.reshape(len(errors), -1).argmin(axis=1)
    for error, count in ((refitted, options.refit_sample), (shortcut, options.shortcut_sample)):
        slow, theirs = per_project(looped, error, points[:count], targets[:count])
        same = (theirs.reshape(len(theirs), -1).argmin(axis=1) == chosen[:count]).sum()
        print(
            f"NumPy loop, {error.__name__}: {1e3 * slow:.1f} ms each; ours is {slow / seconds:.1f} "
            f"times faster, {slow / single:.1f} on one thread. Same point in {same:,} of "
            f"{len(theirs):,}; errors differ by {np.abs(theirs / errors[:count] - 1).max():.0e}"
        )


if __name__ == "__main__":
    main()
