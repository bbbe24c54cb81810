"""A fitted process as curves and sample paths to plot."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from srgm_jax.core.arrays import exp
from srgm_jax.core.tables import Columns
from srgm_jax.data import seeding
from srgm_jax.inference.intervals import poisson_range
from srgm_jax.upgrade_planning.histories import History
from srgm_jax.upgrade_planning.process import Process


def timeline(
    histories: Sequence[History], end: np.ndarray, points: int
) -> tuple[np.ndarray, np.ndarray]:
    """Times up to `end` and the faults observed by then, each (projects, points).

    Half of the times are ends of periods; in a short series they repeat.
    """
    time, observed = np.full((2, len(histories), points), np.nan)
    for row, history in enumerate(histories):
        seen = np.append(history.start, history.time)
        past = points // 2 if len(history.time) else 1
        picks = np.linspace(0, len(seen) - 1, past).round().astype(int)
        time[row] = np.append(seen[picks], np.linspace(seen[-1], end[row], points - past + 1)[1:])
        observed[row, :past] = np.append(history.known, history.total)[picks]
    return time, observed


def measures(
    process: Process, time: np.ndarray, observed: np.ndarray, level: float, step: np.ndarray
) -> Columns:
    """Columns (projects, points). The forecast starts from the last observed count."""
    mean, tail = process.mean(time), (1 - level) / 2
    last = (~np.isnan(observed)).sum(axis=1, keepdims=True) - 1
    now, seen = (np.take_along_axis(values, last, axis=1) for values in (time, observed))
    ahead = np.where(time > now, time - now, np.nan)
    middle = np.log(seen) + process.growth(time) - process.growth(now)
    spread = process.sigma[:, None] * np.sqrt(ahead)
    forecast = np.maximum(exp(middle + spread**2 / 2), seen)
    # The process may fall or stand still. A count cannot fall, and scatters at least as Poisson's.
    fewest, most = poisson_range(forecast - seen, level)
    return {
        "time": time,
        "observed": observed,
        "mean": mean,
        "variance": process.variance(time),
        "lower": process.quantile(time, tail),
        "upper": process.quantile(time, 1 - tail),
        "forecast": forecast,
        "forecast_lower": np.clip(exp(middle + spread * ndtri(tail)), seen, seen + fewest),
        "forecast_upper": np.maximum(exp(middle - spread * ndtri(tail)), seen + most),
        "instantaneous_mtbf": exp(-process.log_intensity(time)),
        "cumulative_mtbf": time / mean,
        "imperfect_debugging": ndtr(process.stall_score(time, step[:, None])),
    }


def sample_paths(
    process: Process, histories: Sequence[History], time: np.ndarray, count: int, seed: int
) -> np.ndarray:
    """(projects, paths, points), with each project's noise seeded by its own data."""
    normals = np.empty((count, *time.shape))
    for row, history in enumerate(histories):
        key = seeding.key_of(history.total.astype("<f8").tobytes())
        normals[:, row] = seeding.generator(key, seed).standard_normal((count, time.shape[1]))
    return process.paths(time, normals).swapaxes(0, 1)
