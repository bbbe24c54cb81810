"""How well fitted curves match the data, and how the models rank."""

import numpy as np

from srgm_jax.core import ragged
from srgm_jax.core.arrays import ratio
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.engine.curves import Curves

TIE = 1.0
# Shares of a total are added up as whole numbers, so that no rounding passes between series.
_WHOLE = 2.0**52


def fitted_cumulative(curves: Curves, portfolio: Portfolio) -> np.ndarray:
    """(rows,) H at each time of the portfolio, for curves fitted to it. NaN for a missing curve."""
    offsets = portfolio.offsets
    steps = curves.row_increments(ragged.previous(portfolio.time, offsets), portfolio.time, offsets)
    unit = np.repeat(curves.faults / _WHOLE, portfolio.lengths)
    return ragged.running_counts(np.fmax(steps / unit, 0), offsets) * unit


def agreement(curves: Curves, portfolio: Portfolio) -> dict[str, np.ndarray]:
    """The mean squared error and Pearson's correlation of cumulative counts, each (series,)."""
    offsets, lengths = portfolio.offsets, portfolio.lengths

    def mean(values: np.ndarray) -> np.ndarray:
        return ragged.sums(values, offsets) / lengths

    observed = ragged.running_counts(portfolio.faults, offsets)
    fitted = fitted_cumulative(curves, portfolio)
    with np.errstate(divide="ignore", invalid="ignore"):
        mse = mean(np.square(observed - fitted))
        observed -= np.repeat(mean(observed), lengths)
        fitted -= np.repeat(mean(fitted), lengths)
        spreads = np.sqrt(mean(observed * observed) * mean(fitted * fitted))
        return {"mse": mse, "correlation": np.clip(mean(observed * fitted) / spreads, -1, 1)}


def corrected_aic(aic: np.ndarray, size: np.ndarray, observations: np.ndarray) -> np.ndarray:
    """AICc, for so many parameters. It is NaN unless there are two more observations."""
    spare = observations - size - 1
    return aic + 2 * size * (size + 1) / np.where(spare > 0, spare, np.nan)


def prediction_error(curves: Curves, portfolio: Portfolio) -> np.ndarray:
    """(series,) Rinsaka's PSE: the mean squared error of cumulative counts after the span."""
    offsets, time = portfolio.offsets, portfolio.time
    is_later = time > np.repeat(curves.span, portfolio.lengths)
    later = ragged.offsets_of(ragged.sums(is_later, offsets).astype(int))
    fitted = curves.row_increments(0 * time[is_later], time[is_later], later)
    misses = fitted - ragged.running_counts(portfolio.faults, offsets)[is_later]
    with np.errstate(over="ignore"):
        return ratio(ragged.sums(np.square(misses), later), np.diff(later))


def ranking(aic: np.ndarray) -> np.ndarray:
    """From AICs (models, series), the models from best to worst. Those without a fit come last.

    Rounding keeps models that reach the same limit in the order given.
    """
    return np.argsort((aic - np.fmin.reduce(aic, axis=0)).round(6), axis=0, kind="stable")


def akaike_weights(aic: np.ndarray, sizes: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
    """(models, series) weights that add up to 1, or to 0 where no model has a fit.

    Counts that scatter more than Poisson's say less, so the likelihood is divided by `dispersion`
    (series,), and the penalty on the `sizes` parameters is not.
    """
    criterion = (aic - 2 * sizes) / dispersion + 2 * sizes
    weights = np.nan_to_num(np.exp((np.fmin.reduce(criterion, axis=0) - criterion) / 2))
    return weights / np.maximum(sum(weights), 1)


def ranks(aic: np.ndarray) -> dict[str, np.ndarray]:
    """From AICs (models, series): a model's rank is 1 plus the number that clearly beat it."""
    beaten, close = np.zeros(aic.shape), np.zeros(aic.shape)
    for other in aic:
        beaten += other <= aic - TIE
        close += np.abs(other - aic) < TIE
    return {
        "rank": np.where(np.isnan(aic), np.nan, 1 + beaten),
        "tied": close > 1,
        "delta_aic": aic - np.fmin.reduce(aic, axis=0),
    }
