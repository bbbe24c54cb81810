"""Least squares on the cumulative counts, as spreadsheets fit curves."""

import numpy as np

from srgm_jax.catalogue.model import Model
from srgm_jax.core import ragged
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.engine.curves import Curves


class Squares:
    """The mean squared error of one model, with the curve's scale at its best."""

    def __init__(self, portfolio: Portfolio, model: Model) -> None:
        self._portfolio, self._model = portfolio, model
        self._seen = ragged.running_counts(portfolio.faults, portfolio.offsets)
        self._span, self._faults = portfolio.span, portfolio.totals

    @np.errstate(all="ignore")
    def evaluate(self, series: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        """As `search` takes it: over twice the faults, which makes it as steep as a likelihood."""
        offsets, owner, fitted, seen, slope, bend = self._at(series, shapes)
        miss, size = fitted - seen, len(shapes)
        # The scale follows the shape, which takes the slopes' weighted mean out of the Hessian.
        weight = fitted * (fitted + miss)
        slope = (
            slope - (ragged.sums(weight * slope, offsets) / ragged.sums(weight, offsets))[:, owner]
        )
        square = (weight * slope * slope[:, None]).reshape(size**2, len(owner))
        rows = np.vstack([miss**2 / 2, miss * fitted * slope, square + miss * fitted * bend])
        return ragged.sums(rows, offsets) / (self._faults[series] * np.diff(offsets))

    @np.errstate(all="ignore")
    def curves(self, shapes: np.ndarray) -> Curves:
        """Those of these shapes (n, series) at their best scale."""
        offsets, _, fitted, *_ = self._at(np.arange(len(self._span)), shapes)
        last = np.append(np.nan, self._portfolio.time)[offsets[1:], None]
        reached = Curves(self._model, shapes, self._span, np.ones(len(last))).mean_value(last)
        faults = np.append(np.nan, fitted)[offsets[1:]] / reached[:, 0]
        return Curves(self._model, shapes, self._span, faults)

    def _at(self, series: np.ndarray, shapes: np.ndarray) -> tuple[np.ndarray, ...]:
        rows, offsets = ragged.take(self._portfolio.offsets, series)
        owner, seen = ragged.owners(offsets), self._seen[rows]
        curves = Curves(self._model, shapes[:, owner], self._span[series][owner], seen)
        logs, slope, bend = (
            each[:, 0].T for each in curves.log_increments(0.0, self._portfolio.time[rows, None])
        )
        curve = np.exp(logs - logs[offsets[1:][owner] - 1])
        scale = ragged.sums(curve * seen, offsets) / ragged.sums(curve**2, offsets)
        return offsets, owner, scale[owner] * curve, seen, slope, bend
