"""The time of a change, and whether there was one.

The likelihood has a corner or a jump at every time in the data, and is smooth between two of them.
So each such cell is searched by itself.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from srgm_jax.catalogue.model import Model
from srgm_jax.core import ragged
from srgm_jax.core.workers import chunks
from srgm_jax.data import calendar
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.engine import search
from srgm_jax.engine.curves import Curves
from srgm_jax.inference.bins import Bins
from srgm_jax.inference.dispersion import Pearson

# A rate that rests on the last failure or two has a likelihood without bound.
FEWEST_FAILURES = 3
# A series of n rows gets this over n cells at a time, and then more around the best.
_TERMS_AT_ONCE, _FEWEST_CELLS, _AROUND = 1_000_000, 64, 4
_CHUNK_TERMS = 4_000_000


def given_times(portfolio: Portfolio, model: Model) -> np.ndarray:
    """(series,) the model's own time as a share of the span; NaN unless it is inside."""
    time = model.change_at
    if isinstance(time, np.datetime64):
        share = (
            calendar.times_at(portfolio.origin, portfolio.period, time, portfolio.excluded)
            / portfolio.span
        )
    else:
        share = np.array(time, float) / portfolio.span
    return np.where((share > 0) & (share < 1), share, np.nan)


def edges_of(portfolio: Portfolio) -> tuple[np.ndarray, np.ndarray]:
    """The times between which a change is looked for, as shares of the span, and their offsets."""
    is_new = portfolio.widths > 0
    owner = ragged.owners(portfolio.offsets)
    number = ragged.running_counts(is_new, portfolio.offsets)
    first = np.where(portfolio.is_times, FEWEST_FAILURES, 1)
    last = portfolio.points - np.where(portfolio.is_times, FEWEST_FAILURES - 1, 1)
    rows = np.flatnonzero(is_new & (number >= first[owner]) & (number <= last[owner]))
    return (portfolio.time / portfolio.span[owner])[rows], np.searchsorted(rows, portfolio.offsets)


def search_change(
    portfolio: Portfolio, model: Model, evaluate: search.Evaluate, start: np.ndarray, optimizer: str
) -> search.Minima:
    """From `start` (3, series), which is NaN for those to leave out.

    The outcome and the spread are those of the two rates, with the time held.
    """
    limits = {"noise": 2e-14 * portfolio.totals, "optimizer": optimizer}
    if model.change_at is None:
        start = _best_cells(portfolio, evaluate, start, optimizer)
    else:
        start = np.vstack([start[:2], given_times(portfolio, model)])

    def at_that_time(series: np.ndarray, rates: np.ndarray) -> np.ndarray:
        return evaluate(series, np.vstack([rates, start[2, series]]))[[0, 1, 2, 4, 5, 7, 8]]

    upper = np.array(model.form.upper)[:2, None]
    best = search.minimize(at_that_time, start[None, :2] + 0 * start[2], 0.0, upper, **limits)
    spread = np.pad(best.spread, ((0, 1), (0, 1), (0, 0)))
    return replace(best, point=np.vstack([best.point, start[2]]), spread=spread)


def _best_cells(
    portfolio: Portfolio, evaluate: search.Evaluate, start: np.ndarray, optimizer: str
) -> np.ndarray:
    """(3, series) the best shape in any cell."""
    edges, offsets = edges_of(portfolio)
    first, count = offsets[:-1].copy(), np.maximum(np.diff(offsets) - 1, 0) * np.isfinite(start[0])
    most = np.maximum(_TERMS_AT_ONCE // np.maximum(portfolio.lengths, 1), _FEWEST_CELLS)
    best, faults = np.full((4, len(portfolio)), np.nan), portfolio.totals

    def searched(series: np.ndarray, cell: np.ndarray) -> np.ndarray:
        # A time that equals an edge counts as just before it.
        ends, zero = np.array([edges[cell] * (1 + 1e-13), edges[cell + 1]]), np.zeros(len(cell))
        found = search.minimize(
            lambda lanes, shapes: evaluate(series[lanes], shapes),
            np.array([[*start[:2, series], end] for end in ends]),
            np.array([zero, zero, ends[0]]),
            np.array([zero + np.inf, zero + 1, ends[1]]),
            noise=2e-14 * faults[series],
            optimizer=optimizer,
        )
        return np.vstack(
            [np.where(found.outcome == search.FAILED, np.nan, found.value), found.point]
        )

    while count.any():
        stride = np.maximum(-(-count // most), 1)
        tried = -(-count // stride)
        series = np.repeat(np.arange(len(count)), tried)
        cell = first[series] + stride[series] * ragged.spans(0 * tried, tried)
        runs = chunks(portfolio.lengths[series] + 32, _CHUNK_TERMS)
        found = np.hstack([searched(series[run], cell[run]) for run in runs])
        # Of times that fit equally well the earliest is taken, whatever rounding says.
        lowest = np.fmin.reduceat(found[0], ragged.offsets_of(tried)[:-1][tried > 0])
        is_best = found[0] <= np.repeat(lowest, tried[tried > 0]) + 1e-9 + 1e-13 * faults[series]
        own, winner = np.unique(series[is_best], return_index=True)
        winner = np.flatnonzero(is_best)[winner]
        best[:, own] = np.where(best[0, own] < found[0, winner], best[:, own], found[:, winner])
        last, reach = (first + count)[own], _AROUND * stride[own]
        first[own], count = np.maximum(cell[winner] - reach, first[own]), 0 * count
        count[own] = (np.minimum(cell[winner] + reach, last) - first[own]) * (stride[own] > 1)
    return best[1:]


@np.errstate(all="ignore")
def chance_without_change(
    portfolio: Portfolio, model: Model, steady: Curves, gain: np.ndarray, scatter: Pearson
) -> np.ndarray:
    """(series,) how often a change would `gain` as much log-likelihood on the `steady` curves.

    The ratio is divided by the dispersion. Where the time was searched for, the chance is Efron's
    bound for the largest of many correlated normal scores, one for each time that was tried.
    """
    score = np.sqrt(2 * np.maximum(gain, 0))
    widened = special.stdtr(scatter.freedom, -score / np.sqrt(scatter.dispersion))
    tail = np.fmax(special.ndtr(-score), np.where(scatter.dispersion > 1, widened, np.nan))
    if model.change_at is None:
        score = np.clip(-special.ndtri(tail), 1e-9, 38)[:, None]
        turns = np.nansum(special.erf(score * _angles(portfolio, steady) / 8**0.5), axis=1)
        tail = tail + turns * np.exp(-(score[:, 0] ** 2) / 2) / (np.sqrt(2 * np.pi) * score[:, 0])
    return np.minimum(2 * tail, 1)


def _angles(portfolio: Portfolio, steady: Curves) -> np.ndarray:
    """(series, bins - 2) the arccosine of the correlation between the scores of adjacent times."""
    bins = Bins.of(replace(portfolio, is_times=np.zeros(len(portfolio), bool)))
    is_last = bins.edges == bins.edges[:, -1:]
    bins = replace(bins, edges=np.where(is_last, portfolio.end[:, None], bins.edges))
    share = bins.expected(steady) / steady.faults[:, None]
    age, rate = 1 - bins.ages, steady.shape[0][:, None]
    trend = age - (share * age).sum(axis=1, keepdims=True)
    trend /= np.sqrt((share * trend**2).sum(axis=1, keepdims=True))

    def later(values: np.ndarray | float) -> np.ndarray:
        return np.cumsum((share * values)[:, ::-1], axis=1)[:, -2::-1]

    # After a change at s, the score of a fault at t is 1 - rate (t - s): `lift` - rate t.
    lift = 1 + rate * bins.edges[:, 1:-1] / bins.span
    mass, first, second = later(1.0), later(age) * rate, later(age**2) * rate**2
    fitted = np.array([lift * mass - first, lift * later(trend) - rate * later(trend * age)])

    def covariance(early: slice, late: slice) -> np.ndarray:
        a, b = lift[:, early], lift[:, late]
        raw = a * b * mass[:, late] - (a + b) * first[:, late] + second[:, late]
        return raw - (fitted[..., early] * fitted[..., late]).sum(axis=0)

    variance = covariance(slice(None), slice(None))
    variance = np.where(variance > 1e-12, variance, np.nan)
    alike = covariance(slice(-1), slice(1, None)) / np.sqrt(variance[:, :-1] * variance[:, 1:])
    return np.arccos(np.minimum(np.abs(alike), 1))
