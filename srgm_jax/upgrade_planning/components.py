"""The rate of each component, from its own counts.

In the model, component i adds faults at the rate λ_i(t)·S(t). So each period's growth in ln S is
shared among the components by their new faults, and component i's part estimates p_i·Δg(α_i·t).
With noise of variance share·σ²·Δt on each part, the parts add up to the model for the total.
"""

from collections.abc import Sequence

import numpy as np

from srgm_jax.core import ragged
from srgm_jax.engine import scan
from srgm_jax.upgrade_planning.histories import History
from srgm_jax.upgrade_planning.process import SHAPES

# A rate is searched from where g is still a power of time, to where g rises within one period.
SLOWEST, FASTEST = 1e-4, 40.0
CHI_SQUARED_95 = 3.841459
_GRID = 160
_FEWEST_FAULTS = 5


def component_rates(
    histories: Sequence[History], shape: str, scale: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """(components,) rates by maximum likelihood, and whether the counts identify each."""
    counts = np.array([len(history.counts) for history in histories])
    offsets = ragged.offsets_of(counts)
    share = np.concatenate([history.shares for history in histories])
    stop, rows = ragged.joined([h.time - h.start for h in histories for _ in h.counts])
    start, lengths = ragged.previous(stop, rows), np.diff(rows)
    part = np.concatenate([_parts(history).ravel() for history in histories])

    grid = np.linspace(
        np.log(SLOWEST / stop[rows[1:] - 1]), np.log(FASTEST / stop[rows[:-1]]), _GRID
    )
    squares, products = np.empty((2, *grid.shape))
    for step, log_rate in enumerate(grid):
        rate = np.exp(log_rate).repeat(lengths)
        rise = SHAPES[shape].rise(rate * start, rate * (stop - start))
        squares[step], products[step] = ragged.sums(
            np.array([rise, part]) * (rise / (stop - start)), rows
        )

    def misfit(log_scale: np.ndarray) -> np.ndarray:
        """(grid, components) the weighted squared error, less that of no growth."""
        common = np.exp(log_scale).repeat(counts)
        return common * (common * share * squares - 2 * products)

    reached = np.log([np.log(history.total[-1] / history.known) for history in histories])
    if scale is None:
        log_scale = scan.minimum(
            lambda at: ragged.sums(_vertex(misfit(at))[1], offsets), reached - 1, reached + 7
        )
    else:
        log_scale = np.full(len(histories), np.log(scale))
    errors = misfit(log_scale)
    place, least = _vertex(errors)

    with np.errstate(divide="ignore", invalid="ignore"):
        residual = ragged.sums(part**2 / (stop - start), rows) / share + least
        is_bounded = lengths * np.log1p((errors[[0, -1]].min(axis=0) - least) / np.abs(residual))
    faults = np.concatenate([history.counts.sum(axis=1) for history in histories])
    identified = (is_bounded > CHI_SQUARED_95) & (faults >= _FEWEST_FAULTS)
    return np.exp(grid[0] + place * (grid[1] - grid[0])), identified


def _parts(history: History) -> np.ndarray:
    growth = np.diff(np.log(history.total), prepend=np.log(history.known))
    return history.counts * (growth / np.maximum(history.counts.sum(axis=0), 1))


def _vertex(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place and value of each column's minimum, between grid points by a parabola."""
    best, columns = values.argmin(axis=0), np.arange(values.shape[1])
    before, least, after = (values[(best + i).clip(0, _GRID - 1), columns] for i in (-1, 0, 1))
    bend = before - 2 * least + after
    inside = (best > 0) & (best < _GRID - 1) & (bend > 0)
    move = np.divide(before - after, 2 * bend, out=np.zeros(len(best)), where=inside)
    return best + move, least - move * (before - after) / 4
