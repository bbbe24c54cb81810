"""What the network sees of a series: its own rates, and what the growth curves make of it.

Times are shares of the span, and rates are relative to the recent one, so nothing has a unit.
"""

from typing import Any

import numpy as np

from srgm_jax.core.arrays import ratio
from srgm_jax.inference import trend
from srgm_jax.inference.bins import Bins
from srgm_jax.inference.fits import Fits

# The time constants of fading means, as shares of the span and in bins.
_MEMORIES, _MEMORIES_IN_BINS = (0.04, 0.3, 10.0), (0.4, 1.0, 2.5, 6.0)
# The past is compared in stretches between these ages, and the curves between these leads.
_AGES = np.array([0, 0.06, 0.125, 0.25, 0.375, 0.5, 0.75, 1])
_LEADS = np.array([-0.2, 0, 0.1, 0.3, 1, 3])
# The network of real projects takes only so many features: the rest did harm on unseen sources.
FOR_REAL = 31
# Half a fault keeps the logarithm of a quiet stretch finite.
_HALF = 0.5


def recent_rate(bins: Bins) -> np.ndarray:
    """(series,) faults per span, with weights that fade over 12% of it, or over 1.5 bins."""
    faults, time = _faded(bins, np.maximum(0.12, 1.5 / bins.count))
    return ratio(faults + _HALF / 2, time)


def features(fits: Fits) -> np.ndarray:
    """(series, features), all finite."""
    with np.errstate(all="ignore"):
        rate = recent_rate(fits.bins)
        columns = [*_of_counts(fits.bins, rate), *_of_curves(fits, rate)]
    return np.nan_to_num(np.stack(columns, axis=1), posinf=0, neginf=0)


def _of_counts(bins: Bins, rate: np.ndarray) -> list[np.ndarray]:
    def relative(faults: np.ndarray, time: np.ndarray) -> np.ndarray:
        return np.log((faults + _HALF) / (rate * time + _HALF))

    count, total = bins.count, bins.faults.sum(axis=1)
    memories = [*_MEMORIES, *(each / count for each in _MEMORIES_IN_BINS)]
    since = np.array([bins.since(age) for age in _AGES])
    # A mean of logarithms is a level that a burst hardly moves, and their scatter shows bursts.
    logs = np.log((bins.faults + _HALF) / (rate[:, None] * bins.widths + _HALF))
    spreads = []
    for memory in (0.12, 0.5):
        weights = bins.weights(np.maximum(memory, 1.5 / count)) * bins.widths
        weights /= weights.sum(axis=1, keepdims=True)
        middle = (weights * logs).sum(axis=1)
        squares = (weights * np.square(logs - middle[:, None])).sum(axis=1)
        spreads += [middle, np.log(squares + 0.01), (weights * (bins.faults == 0)).sum(axis=1)]
    tenths = bins.in_blocks(bins.faults, 10) / bins.in_blocks(bins.widths, 10)
    quiet = np.where(bins.faults > 0, bins.ages - bins.widths / 2, 1).min(axis=1)
    return [
        *(relative(*_faded(bins, memory)) for memory in memories),
        *map(relative, np.diff(since, axis=0), np.diff(_AGES)),
        *spreads,
        np.nan_to_num(tenths).argmax(axis=1) / 10,
        relative(np.fmax.reduce(tenths, axis=1) / 10, np.array(0.1)),
        np.sqrt(np.abs(quiet)),
        np.log1p(np.abs(quiet) * count),
        np.log(rate / count),
        np.log(total + 1),
        np.log(count),
        *(np.arcsinh(trend.trend_score(bins, share)) for share in (1, 0.5)),
    ]


def _of_curves(fits: Fits, rate: np.ndarray) -> list[Any]:
    edges = fits.bins.span * (1 + _LEADS)
    faults = np.array(fits.each(lambda fit: fit.curves.increment(edges[:, :-1], edges[:, 1:]), ""))
    rates = (faults / np.diff(_LEADS)).transpose(2, 0, 1)
    known = np.isfinite(rates[0]) & ~np.isnan(rates).any(axis=0)
    # Real rises seldom last and steep falls seldom matter, so both are cut off.
    floor = 0.02 * rate
    changes = np.where(known, np.log(np.clip((rates[1:] + floor) / (rates[0] + floor), 0.02, 4)), 0)
    level = np.where(known, np.log((rates[0] + floor) / rate), 0)
    akaike = fits.weights(fits.long_dispersion) * known
    weighted = [sum(akaike * change) for change in changes]
    # Curves deserve belief where they explain many faults up to Poisson's scatter.
    belief = 1 / (fits.long_dispersion + 50 / fits.portfolio.totals)
    misses = (fits.bins.faults - fits.best_means) / np.sqrt(np.maximum(fits.best_means, 0.5))
    scatter, count = np.square(misses).sum(axis=1), fits.bins.count
    poisson = np.minimum(fits.best_means / 0.5, 1).sum(axis=1)
    return [
        *weighted,
        *(belief * each for each in (*weighted, sum(akaike * level), 1)),
        np.sqrt(sum(akaike * np.square(changes[2] - weighted[2]))),
        sum(akaike * level),
        np.log(fits.recent_dispersion),
        np.log(fits.long_dispersion),
        np.arcsinh(np.maximum(scatter - poisson, -np.sqrt(2 * poisson)) / np.sqrt(2 * poisson)),
        np.arcsinh((misses[:, 1:] * misses[:, :-1]).sum(axis=1) / np.sqrt(count)),
        np.log1p(np.abs(misses).max(axis=1)),
    ]


def _faded(bins: Bins, memory: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    weights = bins.weights(memory)
    return (weights * bins.faults).sum(axis=1), (weights * bins.widths).sum(axis=1)
