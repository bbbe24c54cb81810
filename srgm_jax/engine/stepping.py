"""One pass of a search: judge the point just tried, ask optax for the next, decide when to stop.

It knows nothing of the objective, so one compiled program serves every model of a dimension.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree

from srgm_jax.engine import newton
from srgm_jax.engine.outcomes import AT_LIMIT, FAILED, PASSES, RUNNING, SETTLED

_SETTLED_GAIN = 1e-8
_SETTLED_STEP = 1e-4
_NO_CURVATURE = 1e-11
# A search that can go no farther still counts if no more than this is left to gain.
_STALLED_GAIN = 1e-4
_RETREATS = 16


class Limits(NamedTuple):
    lower: jax.Array
    upper: jax.Array
    stride: jax.Array
    noise: jax.Array
    flat: jax.Array


class Lane(NamedTuple):
    point: jax.Array
    value: jax.Array
    gradient: jax.Array
    hessian: jax.Array
    trial: jax.Array
    passes: jax.Array
    retreats: jax.Array
    idle_step: jax.Array  # the last Newton step's size if it had nothing to gain, else inf
    optimizer: Any


def _optimizer(name: str) -> optax.GradientTransformationExtraArgs:
    if name == "lbfgs":
        return optax.lbfgs(linesearch=None, memory_size=5)
    if name == "adam":
        rate = optax.cosine_decay_schedule(0.05, PASSES[name], alpha=1e-3)
        return optax.with_extra_args_support(optax.adam(rate, b2=0.99))
    return newton.damped_newton()


def _fresh(name: str, start: jax.Array) -> Lane:
    zero = jnp.zeros(())
    square = jnp.zeros((len(start), len(start)))
    state = _optimizer(name).init(start)
    return Lane(start, zero + jnp.inf, square[0], square, start, zero, zero, zero + jnp.inf, state)


def begin(name: str, starts: jax.Array) -> jax.Array:
    """Starts (n, lanes) to packed states (fields, lanes)."""
    return jax.vmap(lambda start: ravel_pytree(_fresh(name, start))[0], 1, 1)(starts)


def advance(
    name: str, size: int, states: jax.Array, evaluations: jax.Array, limits: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """New states, and the reports that `search` unpacks. Lanes are on the last axis."""
    return jax.vmap(partial(_advance, name, size), 1, 1)(states, evaluations, limits)


def _advance(
    name: str, size: int, packed: jax.Array, evaluation: jax.Array, limits: jax.Array
) -> tuple[jax.Array, jax.Array]:
    old = ravel_pytree(_fresh(name, jnp.zeros(size)))[1](packed)
    within = Limits(limits[:size], limits[size:-3], *limits[-3:])
    value, gradient = evaluation[0], evaluation[1 : 1 + size]
    hessian = evaluation[1 + size :].reshape(size, size)

    # Adam climbs at times by design; the others must descend.
    accepted = newton.largest(~jnp.isfinite(evaluation)) == 0
    if name != "adam":
        accepted &= value <= old.value + within.noise

    def choose(if_accepted: Any, otherwise: Any) -> Any:
        return jax.tree.map(partial(jnp.where, accepted), if_accepted, otherwise)

    retreat = _retreat(old, value)
    point, value, gradient, hessian = choose((old.trial, value, gradient, hessian), old[:4])
    step, state = _propose(name, old.optimizer, point, value, gradient, hessian, within)
    trial = jnp.clip(point + choose(step, retreat), within.lower, within.upper)
    retreats, state = choose((0.0, state), (old.retreats + 1, old.optimizer))
    new = Lane(
        point, value, gradient, hessian, trial, old.passes + 1, retreats, old.idle_step, state
    )

    spent = (new.passes >= PASSES[name]) | (retreats >= _RETREATS)
    report, idle_step = _report(new, within, spent)
    return ravel_pytree(new._replace(idle_step=idle_step))[0], report


def _retreat(lane: Lane, value: jax.Array) -> jax.Array:
    """A shorter step after a rejected one, to the minimum of a parabola where there is one."""
    step = lane.trial - lane.point
    slope = newton.total(lane.gradient * step)
    share = jnp.clip(-0.5 * slope / (value - lane.value - slope), 0.1, 0.5)
    return step * jnp.where(jnp.isfinite(value), share, jnp.where(lane.retreats > 0, 0.2, 0.7))


def _propose(
    name: str,
    state: Any,
    point: jax.Array,
    value: jax.Array,
    gradient: jax.Array,
    hessian: jax.Array,
    limits: Limits,
) -> tuple[jax.Array, Any]:
    lower, upper, stride = limits[:3]
    update = _optimizer(name).update
    if name == "newton":
        return update(
            gradient,
            state,
            point,
            value=value,
            hessian=hessian,
            lower=lower,
            upper=upper,
            stride=stride,
        )
    held = newton.blocked(-gradient, point, lower, upper)
    gradient = jnp.where(held, 0, gradient)
    step, state = update(gradient, state, point)
    step = jnp.where(held, 0, step)
    scale = newton.scale_at(point, stride)
    if name == "adam":
        return step * scale, state
    # Without a Wolfe search, L-BFGS can learn a negative curvature and point uphill.
    step *= jnp.where(newton.total(step * gradient) > 0, -1, 1)
    step /= jnp.maximum(newton.largest(jnp.abs(step) / scale), 1)
    return newton.within(step, point, lower, upper), state


def _report(lane: Lane, limits: Limits, spent: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The same verdict for every optimiser, from what a full Newton step would do.

    Near a minimum both the gain and the step vanish. Toward a limit only the gain does.
    """
    lower, upper, stride, noise, flat = limits
    scale = newton.scale_at(lane.point, stride)
    model = newton.quadratic(lane.gradient, lane.hessian, lane.point, lower, upper, scale)
    lengths = model.lengths(1.0)
    gain, step = model.gain(lengths), model.step(lengths)
    room = jnp.minimum(lane.point - lower, upper - lane.point)
    size = newton.largest(jnp.where(step == 0, 0, jnp.abs(step) / jnp.minimum(scale, room)))
    is_curved = ~newton.largest(model.curvatures <= _NO_CURVATURE / model.reach**2)
    still = is_curved & (size <= _SETTLED_STEP)

    is_flat = gain < flat + noise / 10
    found = jnp.where(still, gain < _SETTLED_GAIN + noise, is_flat & (size >= lane.idle_step / 2))
    found |= spent & (gain < _STALLED_GAIN + 100 * noise + flat)
    inside = still & ~newton.largest(room <= 0)
    outcome = jnp.where(found, jnp.where(inside, SETTLED, AT_LIMIT), spent * FAILED)
    outcome = jnp.where(jnp.isfinite(lane.value), outcome, FAILED)

    polish = found & still & ~spent
    final = lane.point + jnp.where(polish, step, 0)
    spread = model.directions * jax.lax.rsqrt(jnp.abs(model.curvatures))[:, None]
    head = jnp.stack([outcome, lane.value - jnp.where(polish, gain, 0), lane.passes])
    point = jnp.where(outcome == RUNNING, lane.trial, final)
    return jnp.concatenate([head, point, spread.ravel()]), jnp.where(
        is_flat, jnp.minimum(size, 1), jnp.inf
    )
