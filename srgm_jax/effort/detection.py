"""Methods in which covariates set the chance of finding each fault that is left.

With Λ = -ln(1 - h) for each period, period k expects a (1 - exp(-Λ_k)) exp(-Λ_1 - ... - Λ_(k-1)).
A point of the search is the hazard's two coordinates and the weights, filled up with zeros.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from srgm_jax.catalogue.hazards import Hazard
from srgm_jax.core.arrays import weighted
from srgm_jax.core.workers import cached_property
from srgm_jax.effort.factors import Linear
from srgm_jax.effort.fitted import Fit, Settings
from srgm_jax.effort.panel import Ahead, shifted
from srgm_jax.effort.screening import Screened
from srgm_jax.engine import search
from srgm_jax.engine.curves import RUNAWAY
from srgm_jax.engine.derivatives import Derivatives, by_coordinate, stacked
from srgm_jax.engine.programs import LIGHT, NONE, bucket, in_blocks, padded, program
from srgm_jax.inference.estimate import Finding
from srgm_jax.inference.parameters import UNDETERMINED

_BLOCK = 2048
# The hazard of all periods together, and the sum of the weights, in each start.
_STARTS = ((0.3, 0.0), (2.0, 0.0), (0.5, 2.0), (4.0, -4.0))
_MOST_AHEAD = 10_000


@dataclass(frozen=True)
class DetectionFit(Fit):
    """Its `model` is a `Hazard`, `shape` that hazard's coordinates, and `level` the log total."""

    model: Any

    def means(self, ahead: Ahead) -> np.ndarray:
        return np.exp(self.level[:, None] + self._linear(ahead.start, ahead.stop, ahead.effort)[0])

    def parameters(self) -> tuple[np.ndarray, np.ndarray]:
        """(parameters, lanes) estimates and standard errors. At a limit, those that hold."""
        size, total = len(self.shape), np.exp(self.level)
        found = in_blocks(program(_values, self.model, tuning=NONE), 64, self.shape, axis=-1)
        moves = found[1:].T @ self.root[:, 1 : 1 + size]
        values = np.vstack([total, found[0]])
        errors = np.linalg.norm(
            np.hstack([self.root[:, :1] * total[:, None, None], moves]), axis=2
        ).T
        values[(self.finding != Finding.MAXIMUM) & ~(errors < UNDETERMINED * abs(values))] = np.nan
        values[0, total > RUNAWAY * self.clocked.faults.sum(axis=1)] = np.inf
        return values, errors

    def _hazards(self, number: Any, effort: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ln Λ of the periods with these numbers, and its slopes in (shape, weights)."""
        features = self.effect.features(effort)
        logs, slopes, _ = _log_hazards(self.model, number, self._log_factor(features), self.shape)
        return logs, np.dstack([slopes[..., : len(self.shape)], slopes[..., 2:] * features])

    @cached_property
    def _seen(self) -> tuple[np.ndarray, np.ndarray]:
        """Λ of each period seen, and the slopes of its logarithm."""
        logs, slopes = self._hazards(1 + np.arange(self.clocked.live.shape[1]), self.inputs.effort)
        live = self.clocked.live
        return np.where(live, np.exp(logs) * self.inputs.shares, 0), np.where(
            live[..., None], slopes, 0
        )

    @cached_property
    def _past(self) -> tuple[np.ndarray, np.ndarray]:
        hazards, slopes = self._seen
        moves = hazards[..., None] * slopes
        return _found(hazards, slopes, shifted(hazards.cumsum(1)), shifted(moves.cumsum(1)))

    def _linear(
        self, start: np.ndarray, stop: np.ndarray, effort: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For periods to come. One that starts now is an alternative, and follows no other."""
        panel, idle = self.clocked, 0 * effort[:, :1]
        ends = (np.array(np.broadcast_arrays(start, stop)) - panel.end[:, None]) / panel.usual[
            :, None
        ]
        count = int(min(np.nanmax(ends, initial=0), _MOST_AHEAD)) + 1
        # The hazard without effort, added up over any stretch, times the factor of the effort.
        logs, slopes = self._hazards(panel.lengths[:, None] + 1 + np.arange(count), idle)
        steps = np.exp(logs)[..., None] * np.dstack([np.ones(logs.shape), slopes])
        whole = np.minimum(np.nan_to_num(ends), count - 1).astype(int).clip(0)
        at, part = (
            (np.arange(len(panel))[:, None], whole),
            np.where(ends <= count, ends - whole, np.nan),
        )
        [stretch] = np.diff(shifted(steps.cumsum(1))[at] + part[..., None] * steps[at], axis=0)
        own, own_slopes = self._hazards(panel.lengths[:, None] + 1, effort)
        hazards = stretch[..., 0] * np.exp(own - logs[:, :1])
        slopes = np.nan_to_num(stretch[..., 1:] / stretch[..., :1]) + own_slopes - slopes[:, :1]

        seen, seen_slopes = self._seen
        follows = ends[0] > 0
        before = seen.sum(axis=1, keepdims=True) + follows * shifted(hazards.cumsum(1))
        moves = follows[..., None] * shifted((hazards[..., None] * slopes).cumsum(1))
        return _found(hazards, slopes, before, weighted(seen, seen_slopes)[:, None] + moves)


def _found(
    hazards: np.ndarray, slopes: np.ndarray, before: np.ndarray, moves: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The log chance of being found in each period, and its slopes as `Fit._linear` has them."""
    slopes = _damping(hazards)[..., None] * slopes - moves
    return np.log(-np.expm1(-hazards)) - before, np.dstack([np.ones(hazards.shape), slopes])


def _damping(hazards: np.ndarray) -> np.ndarray:
    """The slope of ln(1 - exp(-Λ)) in ln Λ."""
    return np.where(hazards > 0, hazards / np.expm1(hazards), 1)


def fit(hazard: Hazard, inputs: Screened, settings: Settings) -> Fit:
    """By maximum likelihood. Covariates are not centred, which would change most of the hazards."""
    panel, used, size = inputs.panel, inputs.used, len(hazard.parameters) - 1
    scale = np.where(used, 1 / np.maximum(abs(inputs.least), abs(inputs.most)), 0)
    effect, columns = Linear(0 * scale, scale), used.shape[1]
    width = bucket(2 + columns, 4)
    features = padded(effect.features(inputs.effort), width - 2)
    is_idle = ~padded(np.column_stack([np.tile([True, size > 1], (len(panel), 1)), used]), width)

    starts = []
    for whole, weights in _STARTS:
        for shape in hazard.starts(whole / panel.lengths, panel.lengths):
            starts.append(np.where(is_idle.T, 0, weights / np.maximum(used.sum(axis=1), 1)))
            starts[-1][:size] = np.broadcast_arrays(*shape)
    faults = panel.faults.sum(axis=1)
    enough = np.minimum(faults, panel.lengths) >= len(hazard.parameters)
    objective = partial(_objective, hazard, inputs, features, is_idle)
    best = search.minimize(
        objective, np.where(enough, starts, np.nan), noise=1e-13 * faults, flat=1e-9
    )

    runs_off = best.outcome == search.AT_LIMIT
    cases = [~enough, best.outcome == search.FAILED, runs_off]
    finding = np.select(cases, [Finding.TOO_FEW, Finding.NO_MAXIMUM, Finding.LIMIT])
    point = np.where(finding <= Finding.LIMIT, best.point, np.nan)
    weights = point[2 : 2 + columns].T * used
    return DetectionFit(
        hazard, inputs, panel, effect, point[:size], best.spread, finding, weights, 0 * scale
    )


def _objective(
    hazard: Hazard,
    inputs: Screened,
    features: np.ndarray,
    is_idle: np.ndarray,
    lanes: np.ndarray,
    points: np.ndarray,
) -> np.ndarray:
    """Minus the log-likelihood at the best total, less a constant, as `search` takes it."""
    faults, live, features = inputs.panel.faults[lanes], inputs.panel.live[lanes], features[lanes]
    eta = np.vecdot(features, np.ascontiguousarray(points[2:].T)[:, None])
    found = _log_hazards(hazard, 1 + np.arange(live.shape[1]), eta, points[:2])
    hazards = np.where(live, np.exp(found.value) * inputs.shares[lanes], 0)
    slope, bend = (np.where(live[..., None], each, 0) for each in found[1:])
    count, whole = faults.sum(axis=1, keepdims=True), hazards.sum(axis=1, keepdims=True)
    later, odds, damping = count - faults.cumsum(axis=1), 1 / np.expm1(whole), _damping(hazards)
    gained = faults * np.log(np.where(faults > 0, np.expm1(-hazards) / np.expm1(-whole), 1))
    value = (later * hazards - gained).sum(axis=1)

    # Slopes and curvatures in each period's ln Λ, and then through the hazard's three arguments.
    spent = hazards * (later + count * odds)
    pull, curve = spent - faults * damping, spent - faults * damping * (1 - hazards - damping)
    which = np.minimum(np.arange(len(points)), 2)
    design = np.dstack([np.ones((*live.shape, 2)), features])
    slopes = slope[..., which] * design
    hessian = (slopes * curve[..., None]).mT @ slopes
    for argument, bends in enumerate(np.split(bend, 3, axis=2)):
        own = (design * pull[..., None])[..., which == argument]
        hessian[:, which == argument] += own.mT @ (bends[..., which] * design)
    rise = weighted(hazards, slopes)
    hessian -= (count * odds * (1 + odds) * rise)[..., None] * rise[:, None]
    np.einsum("lii->li", hessian)[...] += is_idle[lanes]
    return np.vstack([value, weighted(pull, slopes).T, hessian.reshape(len(lanes), -1).T])


def _log_hazards(hazard: Hazard, number: Any, eta: np.ndarray, shape: np.ndarray) -> Derivatives:
    """ln Λ (lanes, periods), with derivatives in the two coordinates and η."""
    arguments = np.array(np.broadcast_arrays(number, *shape[[0, -1], :, None], eta))
    run = program(_log_hazard_rows, hazard, tuning=LIGHT)
    rows = in_blocks(run, _BLOCK, arguments.reshape(4, -1), axis=-1)
    return Derivatives.of(np.ascontiguousarray(rows.T).reshape(*arguments.shape[1:], len(rows)), 3)


def _log_hazard_rows(hazard: Hazard, arguments: jax.Array) -> jax.Array:
    def log_hazard(at: tuple) -> jax.Array:
        return jnp.log(hazard.hazard(arguments[0], at[2], *at[: len(hazard.parameters) - 1]))

    return stacked(by_coordinate(log_hazard, tuple(arguments[1:])), 3)


def _values(hazard: Hazard, shape: jax.Array) -> jax.Array:
    rows = by_coordinate(lambda at: jnp.stack(hazard.values(*at)), tuple(shape), 1)
    return stacked(rows, len(shape), 1)
