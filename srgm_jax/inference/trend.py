"""The Laplace test: do faults lie earlier or later than a steady rate would put them?"""

import numpy as np

from srgm_jax.core import ragged
from srgm_jax.data.portfolio import Portfolio

IMPROVING = "improving"
NO_EVIDENCE = "no evidence of growth"
WORSE = "getting worse"
TOO_LITTLE = "too little data"

_CRITICAL = 1.959964
_FEWEST_FAULTS = 4


def laplace(portfolio: Portfolio) -> np.ndarray:
    """(series,) a score that is standard normal under a steady rate, and negative under growth.

    It is NaN for a single period, or for too few faults for the normal approximation.
    """
    offsets = portfolio.offsets
    with np.errstate(divide="ignore", invalid="ignore"):
        stop = portfolio.time / np.repeat(portfolio.end, portfolio.lengths)
        is_instant = np.repeat(portfolio.is_times, portfolio.lengths)
        width = np.where(is_instant, 0, stop - ragged.previous(stop, offsets))
        lateness = ragged.sums(portfolio.faults * (stop - width / 2 - 0.5), offsets)
        variance = (1 - ragged.sums(width * width * width, offsets)) / 12
        # A failure that ended the observation is not a random point within it.
        closing = portfolio.is_times & (ragged.sums(stop == 1, offsets) > 0)
        faults = portfolio.totals - closing
        score = (lateness - closing / 2) / np.sqrt(faults * variance)
    return np.where((faults >= _FEWEST_FAULTS) & (variance > 0), score, np.nan)


def verdict(score: np.ndarray) -> np.ndarray:
    """A standard normal trend score in words, at the two-sided 5% level."""
    words = np.array([NO_EVIDENCE, IMPROVING, WORSE, TOO_LITTLE], dtype=object)
    return words[np.select([score < -_CRITICAL, score > _CRITICAL, np.isnan(score)], [1, 2, 3])]
