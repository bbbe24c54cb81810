"""Rinsaka's kernel model, and the same kernel fitted together with the baseline."""

from dataclasses import dataclass, replace

import numpy as np

from srgm_jax.catalogue.model import Model
from srgm_jax.core.arrays import each_row
from srgm_jax.core.workers import cached_property
from srgm_jax.effort import crossvalidation
from srgm_jax.effort.crossvalidation import Choice, distances
from srgm_jax.effort.eigen import eigh
from srgm_jax.effort.factors import baseline, together
from srgm_jax.effort.fitted import Effect, Fit, Settings, Term
from srgm_jax.effort.regression import Prior
from srgm_jax.effort.screening import Screened

MOST_PERIODS = 256
GRID = 30
# The (lower, upper) ends of (β, λ), with β in units of 1 / the mean squared distance.
_BOUNDS = np.array([[0.03, 0.1], [3.0, 100.0]])
_PAPER_BOUNDS = np.array([[1e-3, 1e-4], [1e3, 1e2]])
_MOST_FEATURES = 32
# A baseline that has died out would make the ratio of even ε to it the only thing fitted.
_LEAST_EXPECTED = 1e-6


@dataclass(frozen=True)
class Kernel(Effect):
    """exp(Σ_j α_j exp(-β‖x_j - x‖²)), over covariates multiplied by `scale` (lanes, columns).

    Attributes:
        unit: (lanes,) turns β here into β for raw covariates, or standardised ones by default.
        target: (lanes, width) the log ratios z.
        errors: (lanes, betas, ridges) the cross-validation surface.
    """

    inputs: Screened
    scale: np.ndarray
    unit: np.ndarray
    target: np.ndarray
    choice: Choice
    betas: np.ndarray
    ridges: np.ndarray
    errors: np.ndarray

    def similarity(self, effort: np.ndarray) -> np.ndarray:
        """(lanes, points, width) the kernel between `effort` and each period seen."""
        apart = distances(effort * self.scale[:, None], self.inputs.effort * self.scale[:, None])
        counted = self.inputs.panel.live & self.inputs.active[:, None]
        return np.exp(-self.choice.beta[:, None, None] * apart) * counted[:, None]

    def offset(self, effort: np.ndarray) -> np.ndarray:
        return np.vecdot(self.similarity(effort), self._alpha.mT)

    def extra_error(self, effort: np.ndarray) -> np.ndarray:
        """That of the Gaussian process whose mean is this regression."""
        near = self.similarity(effort)
        unexplained = np.maximum(1 - (each_row(near, self._inverse) * near).sum(axis=2), 0)
        variance = (self.target * self._alpha[..., 0]).sum(axis=1) / self.inputs.panel.lengths
        return np.sqrt(variance[:, None] * unexplained)

    def size(self) -> np.ndarray:
        return (self.gram * self._inverse).sum(axis=(1, 2))

    def terms(self, fit: Fit) -> list[Term]:
        values = {
            "kernel_beta": self.choice.beta * self.unit,
            "kernel_lambda": self.choice.ridge,
            "cross_validation_error": self.choice.error,
        }
        return [Term(name, value, shown=self.inputs.active) for name, value in values.items()]

    @cached_property
    def gram(self) -> np.ndarray:
        return self.similarity(self.inputs.effort) * self.inputs.panel.live[..., None]

    @cached_property
    def _inverse(self) -> np.ndarray:
        ridge = self.choice.ridge[:, None, None] * np.eye(self.target.shape[1])
        return np.linalg.inv(self.gram + ridge)

    @cached_property
    def _alpha(self) -> np.ndarray:
        return self._inverse @ self.target[..., None]


@dataclass(frozen=True)
class JointKernel(Effect):
    """The kernel's leading eigenfunctions as features, whose weights have one `precision`."""

    kernel: Kernel
    basis: np.ndarray
    precision: np.ndarray

    def features(self, effort: np.ndarray) -> np.ndarray:
        return each_row(self.kernel.similarity(effort), self.basis)

    def extra_error(self, effort: np.ndarray) -> np.ndarray:
        unexplained = np.maximum(1 - np.square(self.features(effort)).sum(axis=2), 0)
        return np.sqrt(unexplained * (self.kernel.inputs.active / self.precision)[:, None])

    def terms(self, fit: Fit) -> list[Term]:
        return self.kernel.terms(fit)


def two_stage(model: Model, inputs: Screened, settings: Settings) -> Fit:
    first = baseline(model, inputs, settings)
    return replace(first, effect=_regression(first, settings))


def joint(model: Model, inputs: Screened, settings: Settings) -> Fit:
    first = baseline(model, inputs, settings)
    kernel = _regression(first, settings)
    values, vectors = eigh(kernel.gram)
    values, vectors = values[:, -_MOST_FEATURES:], vectors[..., -_MOST_FEATURES:]
    basis = vectors / np.sqrt(np.where(values > 1e-9, values, np.inf))[:, None]
    # A log ratio weighs 1 in the regression, and about the mean count in the likelihood.
    mean = np.maximum(inputs.panel.faults.sum(axis=1), 1) / inputs.panel.lengths
    precision, zero = kernel.choice.ridge * mean, np.zeros(values.shape)
    prior = Prior(zero, zero + precision[:, None], zero - np.inf, zero + np.inf)
    return together(first, JointKernel(kernel, basis, precision), prior)


def _regression(first: Fit, settings: Settings) -> Kernel:
    inputs, panel = first.inputs, first.clocked
    scale, unit = _scales(inputs, settings.paper)
    counted = panel.live & (first.usable & inputs.active)[:, None]
    counts = np.where(panel.faults > 0, panel.faults, settings.epsilon)
    target = np.where(counted, np.log(counts / np.fmax(first.expected, _LEAST_EXPECTED)), 0)

    bounds = _PAPER_BOUNDS if settings.paper else _BOUNDS
    betas, ridges = np.ascontiguousarray(np.geomspace(bounds[0], bounds[1], GRID).T)
    data = inputs.effort * scale[:, None], target, panel.lengths
    errors = crossvalidation.surface(*data, betas, ridges, settings.folds)
    start = crossvalidation.lowest(errors, betas, ridges)
    choice = crossvalidation.refined(*data, start, bounds, settings.folds)
    return Kernel(inputs, scale, unit, target, choice, betas, ridges, errors)


def _scales(inputs: Screened, raw: bool) -> tuple[np.ndarray, np.ndarray]:
    """Factors that make the mean squared distance between periods 1, and `Kernel.unit`."""
    used, panel = inputs.used, inputs.panel
    width = np.where(used, inputs.most - inputs.least, 1)
    centred = (inputs.effort - inputs.mean[:, None]) / width[:, None] * panel.live[..., None]
    deviation = width * np.sqrt(np.square(centred).sum(axis=1) / panel.lengths[:, None])
    scale = np.where(used, 1 if raw else 1 / deviation, 0)
    apart = np.sqrt(2) * np.hypot.reduce(np.where(used, deviation * scale, 0), axis=1, initial=0)
    apart = np.where(apart > 0, apart, 1)
    return scale / apart[:, None], apart**-2.0
