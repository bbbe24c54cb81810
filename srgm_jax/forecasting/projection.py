"""One model's curves carried forward, with the uncertainty of their parameters."""

from dataclasses import dataclass, replace

import numpy as np

from srgm_jax.engine.curves import Curves
from srgm_jax.inference.bins import History

_STEP = 1e-4
# Along a direction that the data leaves open, a coordinate is unsure by this times 1 + its size.
_OPEN = 3.0


@dataclass(frozen=True)
class Projection:
    """Curves relative to their own weighted past, which leaves the level to the data.

    Attributes:
        fitted: (series, bins) the curve's faults in each bin of the history.
        growth: (series, times) its new faults through each time, over its weighted past faults.
        variance: (series, times) of ln `growth`, from the uncertain shape, for Poisson counts.
    """

    fitted: np.ndarray
    growth: np.ndarray
    variance: np.ndarray


def project(curves: Curves, history: History, weights: np.ndarray, times: np.ndarray) -> Projection:
    """The delta method on the expected information.

    The observed information would call a coordinate at its bound certain. Differences that point
    away from the bound measure how little the data says about it.
    """
    fitted, growth = _carried(curves, history, weights, times)
    size = len(curves.shape)
    if not size:
        return Projection(fitted, growth, 0 * growth)
    past, ahead = [], []
    with np.errstate(all="ignore"):
        for i, upper in enumerate(curves.model.form.upper):
            shape, step = curves.shape.copy(), _STEP * (1 + np.abs(curves.shape[i]))
            shape[i] += np.where(shape[i] + step > upper, -step, step)
            moved = _carried(replace(curves, shape=shape), history, weights, times)
            past.append(_slope(moved[0], fitted) * np.sqrt(np.nan_to_num(fitted)))
            ahead.append(_slope(moved[1], growth))
    # The triangular factor of the information, without forming it and squaring its condition.
    prior = np.broadcast_to(np.eye(size) / _OPEN, (len(curves), size, size))
    factor = np.linalg.qr(np.concatenate([np.stack(past, axis=2), prior], axis=1), mode="r")
    scaled = np.linalg.solve(np.swapaxes(factor, 1, 2), np.stack(ahead, axis=1))
    return Projection(fitted, growth, np.square(scaled).sum(axis=1))


def drawn_variance(
    draws: Curves, history: History, weights: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """`Projection.variance` from bootstrap curves, equally many for each series.

    It is read off the quantiles one deviation either side, since a few draws run off to a limit.
    """
    count = len(draws) // max(len(times), 1)
    owner = np.repeat(np.arange(len(times)), count)
    growth = _carried(draws, history.take(owner), weights[owner], times[owner])[1]
    logs = np.log(np.clip(growth, 1e-300, 1e300)).reshape(len(times), count, times.shape[1])
    low, high = (quantile(logs, share, axis=1) for share in (0.1587, 0.8413))
    return np.square((high - low) / 2)


def quantile(values: np.ndarray, share: float, axis: int = 0) -> np.ndarray:
    """The order statistic nearest to `share`, leaving out NaN. It may be infinite."""
    count = np.sum(~np.isnan(values), axis=axis, keepdims=True)
    rank = np.minimum(np.floor(share * count).astype(int), np.maximum(count - 1, 0))
    return np.take_along_axis(np.sort(values, axis=axis), rank, axis=axis).squeeze(axis)


def _carried(
    curves: Curves, history: History, weights: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    fitted = history.expected(curves)
    with np.errstate(all="ignore"):
        ahead = curves.increment(curves.span[:, None], times)
        return fitted, ahead / (weights * fitted).sum(axis=1, keepdims=True)


def _slope(moved: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(np.log(moved / values) / _STEP, posinf=0, neginf=0)
