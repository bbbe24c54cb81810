"""Elementary functions that keep their accuracy, and that of their derivatives, at 0."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


def _polynomial(x: jax.Array, coefficients: Sequence[float]) -> jax.Array:
    result = jnp.full_like(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        result = result * x + coefficient
    return result


@jax.custom_jvp
@jax.jit
def log(x: jax.Array) -> jax.Array:
    """ln x in float64. XLA's own calls the C library for each element; this one vectorises."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    z = (mantissa - 1) / (mantissa + 1)
    series = z * _polynomial(z * z, [2 / odd for odd in range(1, 21, 2)])
    result = jnp.where(x < jnp.inf, series + exponent * math.log(2), x)
    return jnp.where(x > 0, result, jnp.where(x == 0, -jnp.inf, jnp.nan))


log.defjvp(lambda primals, tangents: (log(*primals), tangents[0] * (1 / primals[0])))


@partial(jax.custom_jvp, nondiff_argnums=(1,))
@partial(jax.jit, static_argnums=1)
def decay_moment(x: jax.Array, order: int) -> jax.Array:
    """The integral of v^order · exp(-xv) over v from 0 to 1."""
    series = [(-1) ** j / (math.factorial(j) * (order + j + 1)) for j in range(11)]
    tail, inverse = jnp.exp(-x), 1 / x
    closed = (1 - tail) * inverse
    for n in range(1, order + 1):
        closed = (n * closed - tail) * inverse
    return jnp.where(jnp.abs(x) < 0.15, _polynomial(x, series), closed)


@decay_moment.defjvp
def _decay_moment_jvp(order: int, primals: Any, tangents: Any) -> Any:
    return decay_moment(*primals, order), -decay_moment(*primals, order + 1) * tangents[0]


def mean_decay(x: jax.Array) -> jax.Array:
    """(1 - exp(-x)) / x."""
    return decay_moment(x, 0)


@jax.custom_jvp
def rise(x: jax.Array) -> jax.Array:
    """1 - exp(-x)."""
    return x * mean_decay(x)


rise.defjvp(lambda primals, tangents: (rise(*primals), jnp.exp(-primals[0]) * tangents[0]))


@partial(jax.custom_jvp, nondiff_argnums=(1,))
@partial(jax.jit, static_argnums=1)
def _inverse_moment(x: jax.Array, order: int) -> jax.Array:
    """The integral of v^order / (1 + xv)^(order + 1) over v from 0 to 1."""
    series = [(-1) ** j * math.comb(order + j, j) / (order + j + 1) for j in range(11)]
    inverse, damping = 1 / x, 1 / (1 + x)
    closed = log(1 + x) * inverse
    for n in range(1, order + 1):
        closed = (closed - damping**n / n) * inverse
    return jnp.where(jnp.abs(x) < 0.04, _polynomial(x, series), closed)


@_inverse_moment.defjvp
def _inverse_moment_jvp(order: int, primals: Any, tangents: Any) -> Any:
    slope = -(order + 1) * _inverse_moment(*primals, order + 1)
    return _inverse_moment(*primals, order), slope * tangents[0]


def mean_inverse(x: jax.Array) -> jax.Array:
    """ln(1 + x) / x."""
    return _inverse_moment(x, 0)
