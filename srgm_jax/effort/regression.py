"""A baseline and a factor exp(features · weights), fitted together by penalised likelihood.

For a given shape of the baseline, the scale has a closed form and the weights are a concave
problem. Both are solved for inside the objective, so the engine searches the shape alone, with
the programs that it has already, however many features there are.
"""

from typing import NamedTuple

import numpy as np

from srgm_jax.catalogue.model import Model
from srgm_jax.effort.increments import increments, scatter, shares, weighted
from srgm_jax.effort.panel import Panel
from srgm_jax.engine import search
from srgm_jax.inference.estimate import tolerances

_STEPS = 100
_HALVINGS = 40
_LONGEST_STEP = 5.0
_NOISE_PER_FAULT = 1e-13


class Prior(NamedTuple):
    """The penalty precision · (weight - mean)² / 2, and the bounds. Each is (lanes, features)."""

    mean: np.ndarray
    precision: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class _Problem(NamedTuple):
    """The weights' problem at one shape, whose log increments are `base`."""

    base: np.ndarray
    faults: np.ndarray
    features: np.ndarray
    mean: np.ndarray
    precision: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def take(self, lanes: np.ndarray) -> "_Problem":
        return _Problem(*(array[lanes] for array in self))

    def at(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The objective, and each period's share of the expected faults."""
        logs = self.base + (self.features @ weights[..., None])[..., 0]
        total, share = shares(logs)
        misfit = np.where(self.faults > 0, self.faults * (total[:, None] - logs), 0).sum(axis=1)
        return misfit + (self.precision * np.square(weights - self.mean)).sum(axis=1) / 2, share

    def step(self, weights: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Newton's step over the weights that no bound holds, and twice what it would gain."""
        count = self.faults.sum(axis=1, keepdims=True)
        gradient = weighted(count * share - self.faults, self.features)
        gradient += self.precision * (weights - self.mean)
        hessian = count[..., None] * scatter(share, self.features)
        low, high = weights <= self.lower, weights >= self.upper
        held = (low & (gradient >= 0)) | (high & (gradient <= 0))
        while True:
            step = -_solve(hessian, self.precision, held, gradient[..., None])[..., 0]
            outward = ~held & ((low & (step < 0)) | (high & (step > 0)))
            if not outward.any():
                return step, -(gradient * step).sum(axis=1)
            held |= outward


def maximize(
    model: Model, panel: Panel, features: np.ndarray, prior: Prior, starts: np.ndarray
) -> tuple[search.Minima, np.ndarray]:
    """The best shapes, and their weights (lanes, features).

    Args:
        features: (lanes, width, features), finite also in the padding.
        starts: (starts, n, lanes) shapes to search from.
    """
    size, everyone = starts.shape[1], np.arange(len(panel))

    def solved(lanes: np.ndarray, shape: np.ndarray, guess: np.ndarray) -> tuple:
        base = increments(model, shape, panel.end[lanes], panel.start[lanes], panel.stop[lanes])
        own = (array[lanes] for array in (panel.faults, features, *prior))
        problem = _Problem(base.value, *own)
        return base, problem, *_best_weights(problem, guess)

    def evaluate(lanes: np.ndarray, shape: np.ndarray) -> np.ndarray:
        base, problem, weights, value, share = solved(lanes, shape, guess[lanes])
        count = problem.faults.sum(axis=1, keepdims=True)
        excess = count * share - problem.faults
        both = count[..., None] * scatter(share, np.dstack([base.slope, problem.features]))
        # The weights follow the shape, which flattens the objective by this Schur complement.
        held = (weights <= problem.lower) | (weights >= problem.upper)
        cross = both[:, size:, :size]
        follow = cross.mT @ _solve(both[:, size:, size:], problem.precision, held, cross)
        hessian = (both[:, :size, :size] - follow).reshape(len(lanes), size**2)
        hessian += weighted(excess, base.bend)
        return np.vstack([value, weighted(excess, base.slope).T, hessian.T])

    guess = np.clip(prior.mean, prior.lower, prior.upper)
    guess, value = solved(everyone, starts[0], guess)[2:4]
    if not size:
        outcome = np.where(np.isfinite(value), search.SETTLED, search.FAILED)
        spread = np.empty((0, 0, len(panel)))
        return search.Minima(outcome, value, np.ones(len(panel)), starts[0], spread), guess
    faults = panel.faults.sum(axis=1)
    limits = tolerances(model.form, faults)
    best = search.minimize(
        evaluate,
        starts,
        np.array(model.form.lower)[:, None],
        np.array(model.form.upper)[:, None],
        **limits | {"noise": limits["noise"] + 10 * _NOISE_PER_FAULT * faults},
    )
    return best, solved(everyone, best.point, guess)[2]


def _best_weights(whole: _Problem, guess: np.ndarray) -> tuple[np.ndarray, ...]:
    """The best weights, with `_Problem.at` there. A lane that has settled is not touched again."""
    weights = guess.copy()
    value, share = whole.at(weights)
    noise = _NOISE_PER_FAULT * whole.faults.sum(axis=1)
    lanes = np.flatnonzero(np.isfinite(value))
    for _ in range(_STEPS):
        if not len(lanes):
            break
        problem = whole.take(lanes)
        step, gain = problem.step(weights[lanes], share[lanes])
        step = _within(step, weights[lanes], problem)
        pending = np.arange(len(lanes))
        for halving in range(_HALVINGS):
            part, own = problem.take(pending) if halving else problem, lanes[pending]
            trial = np.clip(weights[own] + step[pending] / 2**halving, part.lower, part.upper)
            found, found_share = part.at(trial)
            better = found <= value[own] + noise[own]
            weights[own[better]], value[own[better]] = trial[better], found[better]
            share[own[better]] = found_share[better]
            pending = pending[~better]
            if not len(pending):
                break
        gain[pending] = 0
        lanes = lanes[gain > 1e-11 + noise[lanes]]
    return weights, value, share


def _within(step: np.ndarray, weights: np.ndarray, problem: _Problem) -> np.ndarray:
    """The step, shortened to a moderate length or so that it just passes the first bound."""
    room = np.where(step < 0, problem.lower, problem.upper) - weights
    excess = np.divide(step, room * (1 + 1e-9), out=np.zeros_like(step), where=step != 0)
    excess = np.maximum(excess, np.abs(step) / _LONGEST_STEP)
    return step / excess.max(axis=1, initial=1, keepdims=True)


def _solve(
    hessian: np.ndarray, precision: np.ndarray, held: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """(hessian + precision)⁻¹ right over the weights not held; 0 for the others."""
    matrix = np.where(held[:, None] | held[..., None] | ~np.isfinite(hessian), 0, hessian)
    diagonal = np.einsum("lii->li", matrix)
    # The small ridge keeps one singular lane from raising an error for all.
    diagonal += precision + held + 1e-13 * diagonal.max(axis=1, initial=1, keepdims=True)
    return np.linalg.solve(matrix, np.where(held[..., None], 0, right))
