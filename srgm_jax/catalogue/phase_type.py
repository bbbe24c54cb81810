"""Okamura and Dohi's canonical phase-type models, of each order and of the best."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from srgm_jax.catalogue import classic, phases
from srgm_jax.catalogue.model import Form, Model, Summary, of_numbers

LOWEST, HIGHEST = 2, 10
# The faults' mean time over that of all phases together, and the fastest rate over the slowest.
_STARTS = ((0.5, 64.0), (0.5, 16.0), (1.0, 1.0))
_FEW = 3  # orders up to this need only the first


def phase_type(t: Any, a: Any, rate: Any) -> Any:
    """a_k faults are found once they have passed through phases 1 to k, each at its own rate."""
    from jax.scipy.linalg import expm

    # A rate of 0 before the first phase makes each later state the integral of a density.
    generator = jnp.diag(jnp.append(0, -rate)) + jnp.diag(rate, -1)
    return a @ expm(generator * t, max_squarings=64)[1:, 0]


def _of_order(order: int, simpler: Model) -> Model:
    def starts(summary: Summary) -> list[Any]:
        steps = np.linspace(1, 0, order)[:, None]
        paces = [pace * apart**steps * (apart**-steps).sum() for pace, apart in _STARTS]
        levels = (np.log1p(pace / summary.mean / phases.BASE) for pace in paces)
        shapes = [phases.shape_of(np.ones(each.shape), each) for each in levels]
        return shapes if order > _FEW else shapes[:1]

    names, mean_value = of_numbers(phase_type, {"a": order, "rate": order})
    form = Form(lower=(0.0,) * 2 * order, upper=(np.inf,) * 2 * order, starts=starts, phased=True)
    return Model(
        f"phase_type_{order}",
        jnp.vectorize(mean_value),
        names,
        form,
        f"the sum to k = {order} of a_k P(the waits at rate_1 to rate_k add up to at most t)",
        f"Okamura-Dohi: a canonical phase-type distribution of order {order}",
        extended=True,
        simpler=simpler,
    )


def _orders() -> tuple[Model, ...]:
    models: list[Model] = []
    for order in range(LOWEST, HIGHEST + 1):
        models.append(_of_order(order, models[-1] if models else classic.exponential))
    return tuple(models)


ORDERS = _orders()
BY_AIC = replace(
    ORDERS[-1],
    name="phase_type",
    formula="",
    description=f"For each project, the order from {LOWEST} to {HIGHEST} of lowest AIC",
    simpler=None,
    choices=ORDERS,
)
