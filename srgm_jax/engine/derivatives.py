"""Values with their first and second derivatives, by forward-mode autodiff.

They travel as rows: the value, n slopes, and n² second derivatives.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from itertools import combinations_with_replacement, product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np


class Derivatives(NamedTuple):
    """Those rows apart. `bend` is empty where only first derivatives were asked for."""

    value: np.ndarray  # (...)
    slope: np.ndarray  # (..., n)
    bend: np.ndarray  # (..., n * n)

    @classmethod
    def of(cls, rows: np.ndarray, size: int) -> "Derivatives":
        """From rows on the last axis, for `size` coordinates."""
        return cls(rows[..., 0], rows[..., 1 : 1 + size], rows[..., 1 + size :])


def by_coordinate(
    function: Callable[..., jax.Array], shape: tuple, order: int = 2
) -> dict[tuple, jax.Array]:
    """An elementwise function and its derivatives up to `order`, by the coordinates taken.

    Taking one coordinate at a time leaves out all the work that is known to give zero, and XLA
    merges what the passes have in common.
    """

    def by(i: int, inner: Callable[..., tuple]) -> Callable[..., tuple]:
        def with_slope(at: tuple) -> tuple:
            values, slopes = jax.jvp(
                lambda x: inner((*at[:i], x, *at[i + 1 :])), (at[i],), (jnp.ones_like(at[i]),)
            )
            return *values, slopes[-1]

        return with_slope

    def value(at: tuple) -> tuple:
        return (function(at),)

    rows: dict[tuple, jax.Array] = {} if shape else {(): function(shape)}
    for key in combinations_with_replacement(range(len(shape)), order):
        found = reduce(lambda inner, i: by(i, inner), key, value)(shape)
        rows |= {key[:taken]: row for taken, row in enumerate(found)}
    return rows


def stacked(rows: Mapping[tuple, jax.Array], size: int, order: int = 2) -> jax.Array:
    """The result of `by_coordinate` as rows on the first axis."""
    keys = (key for taken in range(order + 1) for key in product(range(size), repeat=taken))
    return jnp.stack([rows[tuple(sorted(key))] for key in keys])


def derivatives(function: Callable[[jax.Array], jax.Array], point: jax.Array) -> jax.Array:
    """Value, gradient and flattened Hessian of `function` at `point` (n,), on the last axis."""

    def gradient(at: jax.Array) -> tuple[jax.Array, Any]:
        slope, value = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)(at)
        return slope, (value, slope)

    hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(point)
    return jnp.concatenate([value[..., None], slope, hessian.reshape(*value.shape, -1)], axis=-1)
