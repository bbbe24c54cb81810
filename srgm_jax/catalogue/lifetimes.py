"""Models a·F(t), where F is the distribution of a positive time to find a fault."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from srgm_jax.catalogue import pieces, quadrature
from srgm_jax.catalogue.model import Increment, Summary, built_in
from srgm_jax.catalogue.special import log, mean_decay, rise


def _power_start(summary: Summary, steepness: float) -> Sequence[Any]:
    """A level and a power that match the mean and deviation of log time."""
    power = steepness / summary.log_deviation
    return np.maximum(-power * summary.log_mean - 0.6, 0.1), power


def _power_law_start(summary: Summary) -> Sequence[Any]:
    """The limit itself, for a series whose first period holds nearly all: it is slow to reach."""
    return np.where(summary.mean < summary.first, -1 / summary.log_mean, np.nan), 0.0


def _shape_and_scale(shape: Any, span: Any) -> Sequence[Any]:
    level, power = shape
    return power, span * jnp.exp(-(level + jnp.log(rise(level))) / power)


@built_in(
    "a (1 - exp(-(t / scale)^shape))",
    pieces.with_total(
        increment=lambda start, stop, shape: pieces.by_hazard(
            pieces.power_clock, start, stop, *shape
        ),
        lower=(0.0, 0.0),
        starts=lambda summary: [_power_start(summary, 1.2)],
        unfound=pieces.unfound_by_hazard,
        others=_shape_and_scale,
    ),
)
def weibull(t: Any, a: Any, shape: Any, scale: Any) -> Any:
    """Generalised Goel; SRATS lxvmin"""
    return a * -jnp.expm1(-jnp.power(t / scale, shape))


def _gamma_starts(summary: Summary) -> Sequence[Sequence[Any]]:
    least = np.minimum(summary.log_deviation, 1) ** 2 / 4
    power = 0.5 / np.maximum(np.log(summary.mean) - summary.log_mean, least)
    rate = np.maximum(power / summary.mean - (power + 1) * np.sqrt(summary.mean), 0)
    return [[power, rate], _power_law_start(summary)]


@built_in(
    "a P(shape, rate t)",
    pieces.with_total(
        increment=lambda start, stop, shape: quadrature.integral(
            quadrature.GAMMA, log(start), log(stop), *shape
        ),
        lower=(0.0, 0.0),
        starts=_gamma_starts,
        unfound=lambda shape, span: quadrature.beyond(quadrature.GAMMA, -np.inf, 0.0, *shape),
        others=lambda shape, span: [shape[0], shape[1] / span],
        by_quadrature=True,
    ),
)
def gamma(t: Any, a: Any, shape: Any, rate: Any) -> Any:
    """P is the regularised incomplete gamma function; SRATS gamma"""
    from jax.scipy.special import gammainc

    return a * gammainc(shape, rate * t)


@built_in(
    "a (1 - (1 + t / scale)^-shape)",
    pieces.with_total(
        increment=lambda start, stop, shape: pieces.by_hazard(
            pieces.log_clock, start, stop, *shape
        ),
        lower=(0.0, 0.0),
        starts=lambda summary: [
            [np.log1p(pieces.decay_rate(summary.mean)), 0.1],
            [0.1, np.log1p(np.log1p(1 / summary.first))],
        ],
        unfound=pieces.unfound_by_hazard,
        others=lambda shape, span: [
            jnp.expm1(shape[0]) / jnp.expm1(shape[1]),
            span * pieces.odds_left(jnp.expm1(shape[1])),
        ],
    ),
)
def pareto(t: Any, a: Any, shape: Any, scale: Any) -> Any:
    """Littlewood, with a Lomax distribution; SRATS pareto"""
    return a * -jnp.expm1(-shape * jnp.log1p(t / scale))


def _log_normal_starts(summary: Summary) -> Sequence[Sequence[Any]]:
    """The density of log time is exp(slope·s - curvature·s²/2), cut off at s = 0."""
    mean, variance = summary.log_mean, summary.log_deviation**2
    cut_off = np.minimum(variance / mean**2, 0.9)
    curvature = (1 - cut_off) / variance
    return [[curvature * mean - cut_off / mean, curvature], _power_law_start(summary)]


@built_in(
    "a Phi((ln t - mu) / sigma)",
    pieces.with_total(
        increment=lambda start, stop, shape: quadrature.integral(
            quadrature.NORMAL, log(start), log(stop), *shape
        ),
        lower=(-np.inf, 0.0),
        starts=_log_normal_starts,
        unfound=lambda shape, span: quadrature.beyond(quadrature.NORMAL, -np.inf, 0.0, *shape),
        others=lambda shape, span: [jnp.log(span) + shape[0] / shape[1], shape[1] ** -0.5],
        by_quadrature=True,
    ),
)
def log_normal(t: Any, a: Any, mu: Any, sigma: Any) -> Any:
    """Phi is the normal distribution function; SRATS lnorm"""
    from jax.scipy.special import ndtr

    return a * ndtr((jnp.log(t) - mu) / sigma)


@built_in(
    "a / (1 + (t / scale)^-shape)",
    pieces.with_total(
        increment=lambda start, stop, shape: pieces.by_odds(
            pieces.power_clock, start, stop, *shape
        ),
        lower=(0.0, 0.0),
        starts=lambda summary: [_power_start(summary, 1.4)],
        unfound=pieces.unfound_by_odds,
        others=_shape_and_scale,
    ),
)
def log_logistic(t: Any, a: Any, shape: Any, scale: Any) -> Any:
    """Gokhale-Trivedi; SRATS llogis"""
    return a / (1 + jnp.power(t / scale, -shape))


def _frechet_increment(start: Any, stop: Any, shape: Any) -> Increment:
    """Coordinates: the log of the curve's elasticity at the end of the span, and the shape."""
    log_elasticity, power = shape
    back_start, back_stop = -pieces.log_time(start), -pieces.log_time(stop)

    def size(back: Any) -> Any:
        return jnp.exp(pieces.capped(log_elasticity + power * back))

    ahead = size(jnp.maximum(back_stop, 0)) * back_stop * mean_decay(power * jnp.abs(back_stop))
    width = back_start - back_stop
    part = rise(size(back_start) * width * mean_decay(power * width))
    return -ahead, jnp.where(start > 0, part, stop > 0)


@built_in(
    "a exp(-(t / scale)^-shape)",
    pieces.with_total(
        increment=_frechet_increment,
        lower=(-np.inf, 0.0),
        starts=lambda summary: [[-np.log(-summary.log_mean), 0.0]],
        unfound=lambda shape, span: jnp.expm1(jnp.exp(shape[0]) / shape[1]),
        others=lambda shape, span: [
            shape[1],
            span * jnp.exp((shape[0] - jnp.log(shape[1])) / shape[1]),
        ],
    ),
)
def frechet(t: Any, a: Any, shape: Any, scale: Any) -> Any:
    """Inverse Weibull; SRATS lxvmax"""
    return a * jnp.exp(-jnp.power(t / scale, -shape))
