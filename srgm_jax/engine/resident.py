"""The second driver of `stepping`: a whole search in one compiled program.

Every lane is evaluated in every pass, and one that has ended keeps its report. That wastes work
on a CPU, and spares an accelerator all waiting for the host.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from srgm_jax.engine.outcomes import FAILED, RUNNING
from srgm_jax.engine.stepping import advance, begin


def reports(
    optimizer: str, rows: Callable[[jax.Array], jax.Array], starts: jax.Array, limits: jax.Array
) -> jax.Array:
    """(fields, starts × problems) each lane's last report, from `starts` (starts, n, problems).

    `rows` gives the objective's rows of `derivatives` at one point for each problem.
    """
    count, size, problems = starts.shape

    def is_running(state: tuple) -> jax.Array:
        return (state[1][0] == RUNNING).any()

    def one_pass(state: tuple) -> Any:
        states, last = state
        points = last[3 : 3 + size].reshape(size, count, problems).swapaxes(0, 1)
        evaluations = jnp.hstack(jax.lax.map(rows, points))
        states, report = advance(optimizer, size, states, evaluations, jnp.tile(limits, count))
        return states, jnp.where(last[0] == RUNNING, report, last)

    points = jnp.hstack(starts)
    first = jnp.full((3 + size + size**2, count * problems), jnp.nan).at[3 : 3 + size].set(points)
    first = first.at[0].set(jnp.where(jnp.isfinite(points).all(axis=0), RUNNING, FAILED))
    return jax.lax.while_loop(is_running, one_pass, (begin(optimizer, points), first.at[2].set(0)))[
        1
    ]
