"""Failures to come: Σ μ·U over the strata, with μ and U each forecast by regression."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from srgm_jax.core.arrays import LARGEST, ratio
from srgm_jax.engine import scan
from srgm_jax.field_reliability.settings import Forecast
from srgm_jax.field_reliability.steps import Steps
from srgm_jax.field_reliability.strata import Strata
from srgm_jax.forecasting.outlook import Outlook
from srgm_jax.inference.intervals import poisson_range

_FEWEST_FOR_TREND = 4
_STEEPEST = 200.0


@dataclass(frozen=True)
class RateRegression:
    """ln μ = ln(failures/weight) + slope·(t - centre) in the current step. Arrays are (series,).

    At the failures' mean time, `centre`, the level and the slope are uncorrelated.

    Attributes:
        slope_variance: for one failure, without dispersion; 0 where the rate is held level.
        is_bunched: whether it is held level only because all failures fall in one period.
    """

    failures: np.ndarray
    weight: np.ndarray
    centre: np.ndarray
    slope: np.ndarray
    slope_variance: np.ndarray
    dispersion: np.ndarray
    is_bunched: np.ndarray

    def rate(self, time: np.ndarray, extra: float = 0.0) -> np.ndarray:
        """μ at times (series, points), had there been `extra` more failures."""
        level = ratio(self.failures + extra, np.where(self.weight, self.weight, np.nan))
        change = self.slope[:, None] * (time - self.centre[:, None])
        return level[:, None] * np.exp(np.minimum(change, _STEEPEST))

    def rate_range(self, time: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
        """(series,) bounds on μ: those of a plain count with the same relative error."""
        worth = 1 / (self.dispersion * (1 + self.slope_variance * (time - self.centre) ** 2))
        each = (self.rate(time[:, None], 1) - self.rate(time[:, None]))[:, 0] / worth
        lower, upper = poisson_range(self.failures * worth, level)
        return lower * each, upper * each


def trends(strata: Strata, steps: Steps, choice: str) -> RateRegression:
    """Poisson regression of each series' current step, with its exposure as the offset."""
    current, owner = strata.step[strata.last], strata.owner
    is_current = strata.step == current[owner]
    failures, exposure = strata.failures * is_current, strata.exposure * is_current
    total, middle = steps.failures[current], (strata.start + strata.time) / 2
    centre = strata.sums(failures * middle) / np.maximum(total, 1)
    away = (middle - centre[owner]) * is_current
    span = strata.time[strata.last] - strata.start[strata.step_offsets[current]]

    wanted = (choice == "trend") | ((choice == "auto") & (steps.number[current] == 1))
    enough = np.minimum(strata.sums(exposure > 0), total) >= _FEWEST_FOR_TREND
    is_bunched = wanted & enough & (strata.sums(failures > 0) == 1)
    steepest = np.where(wanted & enough & ~is_bunched, _STEEPEST / span, 0)

    def weights(slope: np.ndarray) -> np.ndarray:
        return exposure * np.exp(slope[owner] * away)

    slope = scan.crossing(lambda at: strata.sums(weights(at) * away), -steepest, steepest)
    weight = strata.sums(weights(slope))
    variance = np.where(steepest > 0, ratio(weight, strata.sums(weights(slope) * away**2)), 0)
    means = np.where(
        is_current,
        ratio(total, weight)[owner] * weights(slope),
        steps.rate[strata.step] * strata.exposure,
    )
    fitted = np.bincount(steps.series, steps.exposure > 0, len(total)) + (steepest > 0)
    scatter = strata.dispersion(np.nan_to_num(means), fitted)
    return RateRegression(total, weight, centre, slope, variance, scatter, is_bunched)


def forecast(strata: Strata, fitted: RateRegression, settings: Forecast) -> dict[str, np.ndarray]:
    """Columns (series, horizon). `expected` and its bounds count from the end of observation."""
    step = strata.series["step"].to_numpy()[:, None]
    time = strata.time[strata.last, None] + step * np.arange(1, settings.horizon + 1)
    middle = time - step / 2
    users, is_free, spread, increments = _users(strata, settings.window)
    exposure = users * step
    failures = np.where(users > 0, fitted.rate(middle) * exposure, 0)

    # Half a failure more, as Jeffreys' prior adds, keeps a quiet step from promising none.
    each_user = np.where(users > 0, fitted.rate(middle, 0.5) * step, 0)
    mean = np.cumsum(each_user * users, axis=1)
    leverage = np.cumsum(each_user * users * (middle - fitted.centre[:, None]), axis=1)
    of_rate = (mean**2 + fitted.slope_variance[:, None] * leverage**2) / (
        fitted.failures[:, None] + 0.5
    )
    variance = fitted.dispersion[:, None] * (mean + of_rate)
    variance += spread[:, None] * _walk(each_user * is_free, is_free, increments)

    columns = {"users": users, "exposure": exposure, "failures": failures, "mean": mean}
    columns = {name: _with_sums(strata, values) for name, values in columns.items()}
    mean, variance = columns["mean"], _with_sums(strata, variance)
    expected = np.cumsum(columns["failures"], axis=1)
    scatter = np.minimum(ratio(variance, mean), LARGEST**2)
    counts = Outlook(expected, np.minimum(mean, 10 * LARGEST)[None], scatter[None])
    lower, upper = np.where(mean == 0, 0, counts.interval(settings.level))
    counted = strata.series["counted"].to_numpy()[:, None]
    figures = {
        "users": np.where(counted, columns["users"], np.nan),
        "rate": ratio(columns["failures"], np.where(counted, columns["exposure"], step)),
        "failures": columns["failures"],
        "expected": expected,
        "lower": lower,
        "upper": upper,
    }
    # A trend that runs this far says only that it has run off.
    return {"time": time} | {k: np.where(v > LARGEST, np.inf, v) for k, v in figures.items()}


def _users(strata: Strata, window: int) -> tuple[np.ndarray, ...]:
    """Future users, by regressing the latest changes on a constant.

    Users accumulate, so their errors persist; a line through the levels would understate them.

    Returns:
        The users and whether each was forecast, (series, horizon); the variance of one change and
        the number of changes behind it, (series,).
    """
    owner, rows = strata.owner, np.arange(len(strata.users))
    before = np.roll(strata.users, 1)
    used = (rows > np.maximum(strata.offsets[:-1], strata.last - window)[owner]) & (before > 0)
    used &= strata.users > 0
    count = np.maximum(strata.sums(used), 1)
    now = strata.users[strata.last]
    drift = strata.sums((strata.users - before) * used) / count
    squares = strata.sums((strata.users - before - drift[owner]) ** 2 * used)
    # Dividing by n - 3 gives the variance of Student's t, since the spread is itself estimated.
    spread = squares / np.maximum(count - 3, 1)

    is_free = np.logical_or.accumulate(np.isnan(strata.planned), axis=1)
    known = np.column_stack([now, strata.planned])
    base = np.take_along_axis(known, (~is_free).sum(axis=1, keepdims=True), axis=1)
    free = np.where(base > 0, np.maximum(base + drift[:, None] * is_free.cumsum(axis=1), 0), 0)
    return np.where(is_free, free, strata.planned), is_free, spread, count


def _walk(weights: np.ndarray, is_free: np.ndarray, increments: np.ndarray) -> np.ndarray:
    """The variance of the running sum of weights × a unit random walk with an estimated drift."""
    steps, running = is_free.cumsum(axis=1), weights.cumsum(axis=1)
    earlier = running - weights
    of_shocks = (
        steps * running**2 - 2 * running * earlier.cumsum(axis=1) + (earlier**2).cumsum(axis=1)
    )
    return of_shocks + (weights * steps).cumsum(axis=1) ** 2 / increments[:, None]


def _with_sums(strata: Strata, values: np.ndarray) -> np.ndarray:
    """The values, where each project's sum adds up its strata, which fail independently."""
    is_sum = strata.series["is_sum"].to_numpy()[:, None]
    parts = pd.DataFrame(np.where(is_sum, 0, values)).groupby(strata.series["project"].to_numpy())
    # A missing part leaves the sum missing. pandas 2 has no `skipna` here.
    sums = parts.transform("sum").where(
        parts.transform("count").eq(parts.transform("size"), axis=0)
    )
    return np.where(is_sum, sums.to_numpy(), values)
