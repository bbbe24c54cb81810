"""Pearson's test of how much counts scatter about a fitted curve."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from srgm_jax.engine.curves import Curves
from srgm_jax.inference.bins import History

# Pearson's statistic follows the chi-squared distribution once cells expect a few faults each.
_CELL = 4.0
SIGNIFICANT = 0.05


@dataclass(frozen=True)
class Scatter:
    """Arrays are (series,), and NaN where no degree of freedom is left.

    Attributes:
        dispersion: the variance of a count over its mean; 1 for Poisson counts.
        freedom: the degrees of freedom of that estimate.
        crowding: the size of the bin that a typical fault is in, over that of a typical cell's.
    """

    dispersion: np.ndarray
    freedom: np.ndarray
    crowding: np.ndarray

    @classmethod
    def about(cls, curves: Curves, history: History) -> "Scatter":
        """Neighbouring bins are pooled until each cell, and the rest, expects enough faults."""
        means = history.expected(curves)
        still_to_come = means.sum(axis=1, keepdims=True) - means.cumsum(axis=1)
        seen, fitted, packed, squares, sizes, cells = np.zeros((6, len(curves)))
        for faults, mean, rest in zip(history.faults.T, means.T, still_to_come.T, strict=True):
            seen, fitted, packed = seen + faults, fitted + mean, packed + mean * mean
            closes = (fitted >= _CELL) & (rest >= _CELL)
            squares[closes] += np.square(seen - fitted)[closes] / fitted[closes]
            sizes[closes] += packed[closes] / fitted[closes]
            cells += closes
            seen[closes] = fitted[closes] = packed[closes] = 0
        freedom = cells + 1 - len(curves.model.parameters)
        freedom = np.where((freedom > 0) & (fitted > 0), freedom, np.nan)
        fitted += 0 * freedom
        squares, sizes = squares + np.square(seen - fitted) / fitted, sizes + packed / fitted
        crowding = np.square(means).sum(axis=1) / curves.faults / (sizes / (cells + 1))
        return cls(squares / freedom, freedom, crowding)

    @property
    def p_value(self) -> np.ndarray:
        """The chance of this much scatter among Poisson counts."""
        return special.chdtrc(self.freedom, self.dispersion * self.freedom)

    @property
    def factor(self) -> np.ndarray:
        """By how much to multiply Poisson variances, and never less than 1.

        Real overdispersion tends to grow with the count, and busy bins decide the parameters. So
        an excess that is significant is scaled up to the bins where the faults are.
        """
        scale = np.where(self.p_value <= SIGNIFICANT, np.fmax(self.crowding, 1), 1)
        return 1 + np.fmax(self.dispersion - 1, 0) * scale
