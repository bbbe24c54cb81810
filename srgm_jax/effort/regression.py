"""A baseline and a factor exp(features · weights), fitted together by penalised likelihood.

For a given shape of the baseline, the scale has a closed form and the weights are a concave
problem. Both are solved for inside the objective of the shape, whose search then says whether
the baseline is at a limit, whichever weights rest on a bound.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from srgm_jax.catalogue.model import Model
from srgm_jax.core.arrays import Batch, covariance, shares, weighted
from srgm_jax.effort.panel import Panel
from srgm_jax.engine import search
from srgm_jax.engine.programs import bucket, padded
from srgm_jax.inference.estimate import search_shapes

_NOISE_PER_FAULT = 1e-13
_FEWEST_WEIGHTS = 4


class Prior(NamedTuple):
    """The penalty precision · (weight - mean)² / 2, and the bounds. Each is (lanes, features)."""

    mean: np.ndarray
    precision: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True)
class _Problem(Batch):
    """The weights' problem at one shape, whose log increments are `base`."""

    base: np.ndarray
    faults: np.ndarray
    features: np.ndarray
    mean: np.ndarray
    precision: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def at(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The objective, and each period's share of the expected faults."""
        logs = self.base + (self.features @ weights[..., None])[..., 0]
        total, share = shares(logs)
        misfit = np.where(self.faults > 0, self.faults * (total[:, None] - logs), 0).sum(axis=1)
        return misfit + (self.precision * np.square(weights - self.mean)).sum(axis=1) / 2, share

    def evaluate(self, lanes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The objective of some lanes at `weights` (features, lanes), as `search` takes it."""
        own = self.take(lanes)
        value, share = own.at(weights.T)
        count = own.faults.sum(axis=1, keepdims=True)
        gradient = weighted(count * share - own.faults, own.features)
        gradient += own.precision * (weights.T - own.mean)
        hessian = count[..., None] * covariance(share, own.features)
        np.einsum("lii->li", hessian)[...] += own.precision
        return np.vstack([value, gradient.T, hessian.reshape(len(lanes), -1).T])

    def solved(self, guess: np.ndarray) -> np.ndarray:
        """(lanes, features) the best weights, searched for from `guess`."""
        noise = _NOISE_PER_FAULT * self.faults.sum(axis=1)
        limits = {"lower": self.lower.T, "upper": self.upper.T, "noise": noise}
        return search.minimize(self.evaluate, guess.T[None], **limits).point.T


def maximize(
    model: Model, panel: Panel, features: np.ndarray, prior: Prior, starts: np.ndarray
) -> tuple[search.Minima, np.ndarray]:
    """The best shapes, and their weights (lanes, features).

    Args:
        features: (lanes, width, features), finite also in the padding.
        starts: (starts, n, lanes) shapes to search from.
    """
    size, everyone, count = starts.shape[1], np.arange(len(panel)), features.shape[2]
    # Each number of weights is compiled, so features of 0, held at 0, fill up to a power of two.
    width = bucket(count, _FEWEST_WEIGHTS)
    features, prior = padded(features, width), Prior(*(padded(array, width) for array in prior))

    def solved(lanes: np.ndarray, shape: np.ndarray, guess: np.ndarray) -> tuple:
        base = panel.log_increments(model, shape, lanes)
        own = (array[lanes] for array in (panel.faults, features, *prior))
        problem = _Problem(base.value, *own)
        weights = problem.solved(guess)
        return base, problem, weights, *problem.at(weights)

    def evaluate(lanes: np.ndarray, shape: np.ndarray) -> np.ndarray:
        base, problem, weights, value, share = solved(lanes, shape, guess[lanes])
        count = problem.faults.sum(axis=1, keepdims=True)
        excess = count * share - problem.faults
        both = count[..., None] * covariance(share, np.dstack([base.slope, problem.features]))
        # The weights follow the shape, which flattens the objective by this Schur complement.
        held = (weights <= problem.lower) | (weights >= problem.upper)
        cross = both[:, size:, :size]
        follow = cross.mT @ _solve(both[:, size:, size:], problem.precision, held, cross)
        hessian = (both[:, :size, :size] - follow).reshape(len(lanes), size**2)
        hessian += weighted(excess, base.bend)
        return np.vstack([value, weighted(excess, base.slope).T, hessian.T])

    guess = np.clip(prior.mean, prior.lower, prior.upper)
    guess = solved(everyone, starts[0], guess)[2]
    faults = panel.faults.sum(axis=1)
    best = search_shapes(
        model.form, evaluate, starts, faults, noise_per_fault=10 * _NOISE_PER_FAULT
    )
    return best, solved(everyone, best.point, guess)[2][:, :count]


def _solve(
    hessian: np.ndarray, precision: np.ndarray, held: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """(hessian + precision)⁻¹ right over the weights not held; 0 for the others."""
    matrix = np.where(held[:, None] | held[..., None] | ~np.isfinite(hessian), 0, hessian)
    diagonal = np.einsum("lii->li", matrix)
    # The small ridge keeps one singular lane from raising an error for all.
    diagonal += precision + held + 1e-13 * diagonal.max(axis=1, initial=1, keepdims=True)
    return np.linalg.solve(matrix, np.where(held[..., None], 0, right))
