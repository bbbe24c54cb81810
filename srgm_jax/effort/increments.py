"""The logarithm of a baseline's increment over each period, with its derivatives in the shape."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from srgm_jax.catalogue.model import Model
from srgm_jax.engine.programs import in_blocks, program
from srgm_jax.engine.search import derivatives

_BLOCK = 2048


class Increments(NamedTuple):
    """Where a period has no length, or the curve no rise, the value is -inf and the rest 0."""

    value: np.ndarray  # (lanes, periods)
    slope: np.ndarray  # (lanes, periods, n)
    bend: np.ndarray  # (lanes, periods, n * n)


def increments(
    model: Model, shape: np.ndarray, span: np.ndarray, start: np.ndarray, stop: np.ndarray
) -> Increments:
    """ln(G(stop) - G(start)) for shapes (n, lanes), spans (lanes,) and times (lanes, periods)."""
    start, stop, unit = np.broadcast_arrays(start, stop, span[:, None])
    rows = stop > start
    unit = model.form.time_unit(unit[rows])
    size = len(shape)
    packed = np.vstack(
        [start[rows] / unit, stop[rows] / unit, np.repeat(shape, rows.sum(axis=1), axis=1)]
    )
    table = np.zeros((*rows.shape, 1 + size + size**2))
    table[rows] = in_blocks(program(_with_derivatives, model), _BLOCK, packed, axis=-1).T
    empty = ~rows | np.isneginf(table[..., 0])
    table[empty] = 0
    value = np.where(empty, -np.inf, table[..., 0])
    return Increments(value, table[..., 1 : 1 + size], table[..., 1 + size :])


def _with_derivatives(model: Model, packed: jax.Array) -> jax.Array:
    start, stop, shape = packed[0], packed[1], packed[2:]
    size = len(shape)

    def value(move: jax.Array) -> jax.Array:
        return model.form.log_increment(start, stop, shape + move[:, None])

    return derivatives(value, jnp.zeros(size)).T if size else value(jnp.zeros(0))[None]


def shares(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln Σ exp(logs) over axis 1, and each term's share of that sum."""
    top = logs.max(axis=1, keepdims=True)
    terms = np.exp(logs - top)
    total = terms.sum(axis=1, keepdims=True)
    return (top + np.log(total))[:, 0], terms / total


def weighted(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Σ weights (lanes, periods) × values (lanes, periods, n) over the periods."""
    return (weights[:, None] @ values)[:, 0]


def scatter(share: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(lanes, n, n) the covariance of `values` over periods that weigh `share`."""
    centred = values - weighted(share, values)[:, None]
    return (centred * share[..., None]).mT @ centred
