"""Cross-validation of Gaussian kernel ridge regression, for many lanes at once.

With G = (K + λI)⁻¹ and α = Gz, the residuals of a fold F that is left out are (G_FF)⁻¹ α_F, so
nothing is refitted. On the grid, one eigendecomposition for each β serves every λ. Row i belongs
to fold i mod `folds`. Padding is a point far from all others with z = 0, which changes nothing.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from srgm_jax.core import ragged
from srgm_jax.core.workers import parallel_map
from srgm_jax.effort.eigen import eigh, one_blas_thread
from srgm_jax.engine import search
from srgm_jax.engine.derivatives import derivatives
from srgm_jax.engine.devices import is_resident
from srgm_jax.engine.programs import bucket, in_blocks, padded, program

# Matrix entries in one call of a program: few enough to stay in the processor's cache.
_GRID_ENTRIES = 2**16
_REFINE_ENTRIES = 2**14
_TASK_ENTRIES = 2**19
_FAR = 1e200


class Choice(NamedTuple):
    """The best (β, λ) of each lane, and its mean squared error. Each is (lanes,)."""

    beta: np.ndarray
    ridge: np.ndarray
    error: np.ndarray


def distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(lanes, a, b) squared distances between points (lanes, a, columns) and (lanes, b, ...)."""
    total = np.zeros((len(second), first.shape[1], second.shape[1]))
    for column in range(first.shape[2]):
        total += np.square(first[:, :, None, column] - second[:, None, :, column])
    return total


def surface(
    points: np.ndarray,
    target: np.ndarray,
    lengths: np.ndarray,
    betas: np.ndarray,
    ridges: np.ndarray,
    folds: int | None = None,
) -> np.ndarray:
    """(lanes, betas, ridges) the mean squared error of the held-out predictions.

    Args:
        points, target, lengths: (lanes, width, columns), (lanes, width) and the rows in use.
        folds: how many; None leaves out one row at a time.
    """
    width, folds = _layout(target.shape[1], folds)
    run = program(_grid_errors, folds)

    def block(values: np.ndarray, vectors: np.ndarray, own: np.ndarray) -> np.ndarray:
        return run(values, vectors, own, ridges)

    def work(lanes: slice) -> np.ndarray:
        apart, own = _padded(points[lanes], target[lanes], lengths[lanes], width)
        if is_resident():
            whole = program(_whole_grid, folds)
            return in_blocks(lambda *data: whole(*data, betas, ridges), 1, apart, own)
        values, vectors = eigh(np.exp(-betas[:, None, None] * apart[:, None]))
        errors = in_blocks(
            block,
            max(_GRID_ENTRIES // width**2, 1),
            values.reshape(-1, width),
            vectors.reshape(-1, width, width),
            np.repeat(own, len(betas), axis=0),
        )
        return errors.reshape(len(own), len(betas), len(ridges))

    size = max(_TASK_ENTRIES // (len(betas) * width**2), 1) * (16 if is_resident() else 1)
    tasks = [slice(first, first + size) for first in range(0, len(target), size)]
    with one_blas_thread():
        parts = parallel_map(work, tasks, "Cross-validating")
    return np.concatenate(parts) / lengths[:, None, None]


def lowest(errors: np.ndarray, betas: np.ndarray, ridges: np.ndarray) -> Choice:
    """The best point of each lane's `surface`."""
    flat = errors.reshape(len(errors), -1)
    row, column = np.divmod(flat.argmin(axis=1), len(ridges))
    return Choice(betas[row], ridges[column], flat.min(axis=1))


def refined(
    points: np.ndarray,
    target: np.ndarray,
    lengths: np.ndarray,
    start: Choice,
    bounds: np.ndarray,
    folds: int | None = None,
) -> Choice:
    """Newton's search in (ln β, ln λ) from `start`, within `bounds`: (lower, upper) of (β, λ)."""
    width, folds = _layout(target.shape[1], folds)
    apart, target = _padded(points, target, lengths, width)
    run, size = program(_error_derivatives, folds), max(_REFINE_ENTRIES // width**2, 1)

    def evaluate(lanes: np.ndarray, at: np.ndarray) -> np.ndarray:
        return in_blocks(run, size, apart[lanes], target[lanes], at.T).T

    def data() -> tuple[tuple, int]:
        lanes = bucket(len(target), 1, 4)
        return (padded(apart, lanes, axis=0), padded(target, lanes, axis=0)), lanes

    objective = search.Objective(evaluate, _error_rows, (folds,), data)
    starts = np.where(start.error > 0, np.log([[start.beta, start.ridge]]), np.nan)
    best = search.minimize(objective, starts, *np.log(bounds)[..., None], noise=1e-8)
    found = np.array([*np.exp(best.point), np.exp(best.value) / lengths])
    return Choice(*np.where(found[2] < start.error, found, start))


def _layout(width: int, folds: int | None) -> tuple[int, int]:
    """A width that the folds divide, and their number."""
    folds = min(folds or width, width)
    return -(-width // folds) * folds, folds


def _padded(
    points: np.ndarray, target: np.ndarray, lengths: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    live = ragged.in_use(lengths, width)
    points = padded(points, width, axis=1)
    apart = np.where(live[:, None] & live[..., None], distances(points, points), _FAR)
    return apart * (1 - np.eye(width)), np.where(live, padded(target, width), 0)


def _whole_grid(
    folds: int, apart: jax.Array, target: jax.Array, betas: jax.Array, ridges: jax.Array
) -> jax.Array:
    def at(beta: jax.Array) -> jax.Array:
        values, vectors = jnp.linalg.eigh(jnp.exp(-beta * apart))
        return _grid_errors(folds, values, vectors, target, ridges)

    return jax.lax.map(at, betas).swapaxes(0, 1)


def _error_rows(folds: int, apart: jax.Array, target: jax.Array, points: jax.Array) -> jax.Array:
    return _error_derivatives(folds, apart, target, points.T).T


def _grid_errors(
    folds: int, values: jax.Array, vectors: jax.Array, target: jax.Array, ridges: jax.Array
) -> jax.Array:
    def error(values: jax.Array, vectors: jax.Array, target: jax.Array, ridge: Any) -> jax.Array:
        gain = 1 / (values + ridge)
        alpha = vectors @ (gain * (target @ vectors))
        if folds == len(target):
            return jnp.square(alpha / (jnp.square(vectors) @ gain)).sum()
        blocks = jax.vmap(lambda rows: (rows * gain) @ rows.T)(_by_fold(vectors, folds))
        return _held_out(blocks, _by_fold(alpha, folds))

    over_ridges = jax.vmap(error, (None, None, None, 0))
    return jax.vmap(over_ridges, (0, 0, 0, None))(values, vectors, target, ridges)


def _error_derivatives(folds: int, apart: jax.Array, target: jax.Array, at: jax.Array) -> jax.Array:
    def log_error(apart: jax.Array, target: jax.Array, point: jax.Array) -> jax.Array:
        beta, ridge = jnp.exp(point)
        kernel = jnp.exp(-jnp.minimum(beta * apart, 700))
        inverse = _inverse(kernel + ridge * jnp.eye(len(target)))
        alpha = inverse @ target
        if folds == len(target):
            return jnp.log(jnp.square(alpha / jnp.diag(inverse)).sum())
        rows = _by_fold(jnp.arange(len(target)), folds)
        return jnp.log(_held_out(inverse[rows[:, None], rows[..., None]], alpha[rows]))

    def of_lane(apart: jax.Array, target: jax.Array, point: jax.Array) -> jax.Array:
        return derivatives(partial(log_error, apart, target), point)

    return jax.vmap(of_lane)(apart, target, at)


def _by_fold(rows: jax.Array, folds: int) -> jax.Array:
    return rows.reshape(-1, folds, *rows.shape[1:]).swapaxes(0, 1)


def _held_out(blocks: jax.Array, alphas: jax.Array) -> jax.Array:
    return jnp.square(jax.vmap(lambda block, alpha: _inverse(block) @ alpha)(blocks, alphas)).sum()


@jax.custom_jvp
def _inverse(matrix: jax.Array) -> jax.Array:
    """The inverse of a positive definite matrix by the sweep operator, which needs no LAPACK."""

    def sweep(index: jax.Array, swept: jax.Array) -> jax.Array:
        here, row = jnp.arange(len(matrix)) == index, swept[index]
        edge = jnp.where(here, -1, row)
        return jnp.where(here | here[:, None], 0, swept) - jnp.outer(edge, edge / row[index])

    return -jax.lax.fori_loop(0, len(matrix), sweep, matrix)


@_inverse.defjvp
def _inverse_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    inverse = _inverse(*primals)
    return inverse, -inverse @ tangents[0] @ inverse
