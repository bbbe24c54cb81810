"""Intervals for counts and their rates."""

import numpy as np
from scipy.special import gammaincinv

_LARGE = 1e6


def poisson_range(count: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Garwood's exact bounds on the mean behind a count."""
    tail = (1 - level) / 2
    return np.where(count == 0, 0, gammaincinv(count, tail)), gammaincinv(count + 1, 1 - tail)


def count_quantile(mean: np.ndarray, variance: np.ndarray, probability: float) -> np.ndarray:
    """Of the negative binomial with these moments; of the gamma where counts are huge."""
    from scipy.stats import nbinom

    with np.errstate(all="ignore"):
        ratio = np.maximum(variance / mean, 1 + 1e-9)
        quantile = np.round(gammaincinv(mean / ratio, probability) * ratio)
        small = (mean > 0) & (mean < _LARGE) & (ratio < _LARGE)
        quantile[small] = nbinom.ppf(probability, (mean / (ratio - 1))[small], 1 / ratio[small])
    return np.select([mean == 0, np.isinf(variance) & (probability > 0.5)], [0, np.inf], quantile)
