"""Least squares and maximum likelihood for the diffusion model.

The components' own counts fix how their rates compare. The totals then give one factor on all the
rates, the common scale and σ. For a given factor the other two are a small regression, so the
search is along one axis and cannot miss a distant optimum.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from srgm_jax.core import ragged
from srgm_jax.engine import scan
from srgm_jax.engine.outcomes import LEAST_SQUARES, LIKELIHOOD
from srgm_jax.upgrade_planning.components import CHI_SQUARED_95, FASTEST, SLOWEST, component_rates
from srgm_jax.upgrade_planning.histories import History
from srgm_jax.upgrade_planning.process import Process

METHODS = (LEAST_SQUARES, LIKELIHOOD)
_GAUSS_NEWTON_STEPS = 5

Solution = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The objective, the scale and σ², each (projects,)."""


@dataclass(frozen=True)
class ProcessFits:
    """One shape, fitted by one method.

    Attributes:
        limit: (projects,) -1 where the rates run to 0, 1 where they run off, else 0.
        loglik: (projects,) the log density of the increments of ln S.
        identified: (components,) whether the data bound the rate on both sides, at 95%.
    """

    process: Process
    method: str
    limit: np.ndarray
    mse: np.ndarray
    loglik: np.ndarray
    identified: np.ndarray


def estimate(
    histories: Sequence[History], shape: str, methods: Sequence[str], scale: float | None
) -> list[ProcessFits]:
    """Fit each history by each method. The sizes add up to `scale`, which None leaves free."""
    share, offsets = ragged.joined([history.shares for history in histories])
    counts = np.diff(offsets)
    rate, identified = np.ones(len(share)), np.repeat(counts == 1, counts)
    is_split = np.array([len(history.counts) > 1 for history in histories])
    if is_split.any():
        split, own = [h for h in histories if len(h.counts) > 1], is_split.repeat(counts)
        rate[own], identified[own] = component_rates(split, shape, scale)
    known, start = np.array([(history.known, history.start) for history in histories]).T
    totals = _Totals(
        histories, Process(shape, known, start, 0 * known, offsets, share, rate), scale
    )
    identified &= (is_split | totals.bounds_the_rate()).repeat(counts)
    return [totals.fit(method, identified) for method in methods]


class _Totals:
    """The cumulative faults of many projects, to be explained by scale × `unit`'s growth."""

    def __init__(self, histories: Sequence[History], unit: Process, scale: float | None) -> None:
        self.unit, self.scale = unit, scale
        self.time, self.offsets = ragged.joined([history.time for history in histories])
        self.lengths = np.diff(self.offsets)
        self.rows = unit.take(ragged.owners(self.offsets))
        self.elapsed = self.time - self.rows.start
        self.total = np.concatenate([history.total for history in histories])
        self.reached = np.log(self.total / self.rows.known)
        self.step, self.grown = self._steps(self.elapsed), self._steps(self.reached)

        fastest = np.maximum.reduceat(unit.rate, unit.offsets[:-1])
        typical = np.exp(ragged.sums(unit.size * np.log(unit.rate), unit.offsets))
        self.lower = np.log(SLOWEST / (fastest * self.elapsed[self.offsets[1:] - 1]))
        self.upper = np.log(FASTEST / (typical * self.elapsed[self.offsets[:-1]]))

    def fit(self, method: str, identified: np.ndarray) -> ProcessFits:
        solve = self._least_squares if method == LEAST_SQUARES else self._likelihood
        log_factor = scan.minimum(lambda at: solve(at)[0], self.lower, self.upper)
        _, scale, variance = solve(log_factor)
        counts = np.diff(self.unit.offsets)
        process = replace(
            self.unit,
            sigma=np.sqrt(variance),
            size=self.unit.size * scale.repeat(counts),
            rate=self.unit.rate * np.exp(log_factor).repeat(counts),
        )
        rows, time = process.take(ragged.owners(self.offsets)), self.time[:, None]
        with np.errstate(all="ignore"):
            mse = self._sum((self.total - rows.mean(time)[:, 0]) ** 2) / self.lengths
            spread = rows.sigma**2 * self.step
            surprise = (self.grown - self._steps(rows.growth(time)[:, 0])) ** 2 / spread
            loglik = -self._sum(np.log(2 * np.pi * spread) + surprise) / 2
        limit = np.select([log_factor == self.lower, log_factor == self.upper], [-1, 1], 0)
        return ProcessFits(
            process, method, limit, mse, loglik, identified & (limit == 0).repeat(counts)
        )

    def bounds_the_rate(self) -> np.ndarray:
        """Whether the likelihood rejects both ends of the search."""
        best = scan.minimum(lambda at: self._likelihood(at)[0], self.lower, self.upper)
        least, *ends = (self._likelihood(at)[0] for at in (best, self.lower, self.upper))
        return np.minimum(*ends) > least * np.exp(CHI_SQUARED_95 / self.lengths)

    def _likelihood(self, log_factor: np.ndarray) -> Solution:
        rise = self._steps(self._growth(log_factor))
        if self.scale is None:
            scale = self._sum(rise * self.grown / self.step) / self._sum(rise * rise / self.step)
        else:
            scale = np.full(len(log_factor), self.scale)
        errors = self._sum((self.grown - scale.repeat(self.lengths) * rise) ** 2 / self.step)
        return errors, scale, errors / self.lengths

    def _least_squares(self, log_factor: np.ndarray) -> Solution:
        """Gauss-Newton on ln E[S]/v = scale·growth + σ²t/2, from the regression of logarithms."""
        growth, ratio = self._growth(log_factor), np.exp(self.reached)
        fitted, mean = self.reached, ratio
        for _ in range(1 + _GAUSS_NEWTON_STEPS):
            scale, drift = self._regress(growth, fitted + ratio / mean - 1, mean * mean)
            fitted = scale.repeat(self.lengths) * growth + drift.repeat(self.lengths) * self.elapsed
            fitted = np.minimum(fitted, 100)
            mean = np.exp(fitted)
        return self._sum((ratio - mean) ** 2), scale, 2 * drift

    def _regress(
        self, x: np.ndarray, y: np.ndarray, weight: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Weighted least squares of y on x and on time, with neither coefficient negative."""
        wx, wt = weight * x, weight * self.elapsed
        xx, xt, xy = self._sum(wx * x), self._sum(wx * self.elapsed), self._sum(wx * y)
        tt, ty = self._sum(wt * self.elapsed), self._sum(wt * y)
        if self.scale is not None:
            return np.full(len(xx), self.scale), np.maximum(ty - self.scale * xt, 0) / tt
        determinant = xx * tt - xt * xt
        is_regular = determinant > 1e-13 * xx * tt
        drift = np.divide(xx * ty - xt * xy, determinant, out=0 * xx, where=is_regular)
        drift = np.clip(drift, 0, np.maximum(ty, 0) / tt)
        return np.maximum(xy - drift * xt, 0) / xx, drift

    def _growth(self, log_factor: np.ndarray) -> np.ndarray:
        factor = np.exp(log_factor).repeat(self.lengths * np.diff(self.unit.offsets))
        return replace(self.rows, rate=self.rows.rate * factor).growth(self.time[:, None])[:, 0]

    def _steps(self, values: np.ndarray) -> np.ndarray:
        return values - ragged.previous(values, self.offsets)

    def _sum(self, values: np.ndarray) -> np.ndarray:
        return ragged.sums(values, self.offsets)
