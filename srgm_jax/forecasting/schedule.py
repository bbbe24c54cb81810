"""The times that are forecast: the periods ahead, and the cuts of a backtest."""

from dataclasses import dataclass

import numpy as np

from srgm_jax.core.errors import InputError, check_rows
from srgm_jax.data import calendar
from srgm_jax.data.portfolio import Portfolio

MOST_PERIODS = 10_000
USUAL_SHARE = 0.2
_TIME_STEPS = 100
_ROUNDING = 1e-9


def usual_horizon(portfolio: Portfolio) -> np.ndarray:
    """(series,) a fifth of each series: whole periods for counts, and time for failure times."""
    periods = np.maximum(np.floor(USUAL_SHARE * portfolio.lengths + _ROUNDING), 1)
    return np.where(portfolio.is_times, USUAL_SHARE * portfolio.end, periods)


def time_after(portfolio: Portfolio, ahead: np.ndarray) -> np.ndarray:
    """The time that is `ahead` (series, times) periods past the end, or that long for times.

    An unfinished calendar period is the first period ahead.
    """
    end, is_times = portfolio.end[:, None], portfolio.is_times[:, None]
    is_dated = (portfolio.period != "")[:, None] & ~is_times
    dating = portfolio.origin[:, None], portfolio.period[:, None]
    now = calendar.elapsed(*dating, end, portfolio.excluded[:, None], resumed=True)
    begun = np.floor(now + _ROUNDING)
    dated = np.where(ahead < 1, now + ahead * (begun + 1 - now), begun + ahead) - (now - end)
    plain = end + ahead * np.where(is_times, 1, portfolio.period_length[:, None])
    return np.where(end > 0, np.where(is_dated, dated, plain), np.nan)


def step_counts(portfolio: Portfolio, horizon: float) -> np.ndarray:
    """(series,) the rows of each forecast. A series without a time axis has one, for its status."""
    steps = max(np.ceil(horizon - _ROUNDING), 1)
    counts = np.where(portfolio.is_times, min(steps, _TIME_STEPS), steps)
    counts = np.where(portfolio.end > 0, counts, 1)
    if counts.max(initial=0) > MOST_PERIODS:
        raise InputError(
            f"horizon is {horizon:g}. For counts it is a number of periods, at most "
            f"{MOST_PERIODS:,}."
        )
    check_rows(counts.sum(), "Shorten the horizon, or forecast fewer projects at a time.")
    return counts.astype(int)


def steps_ahead(portfolio: Portfolio, horizon: float, counts: np.ndarray) -> np.ndarray:
    """(series, most steps) the time of each row. A series with fewer repeats its last."""
    size = np.where(portfolio.is_times, horizon / counts, 1)[:, None]
    ahead = np.minimum(np.arange(1, counts.max(initial=1) + 1) * size, horizon)
    return time_after(portfolio, ahead)


@dataclass(frozen=True)
class Cuts:
    """The cases of a backtest, in order of series and time. Every series has at least one.

    Attributes:
        series: (cases,) positions in the portfolio.
        cut, stop: (cases,) the last time that is known, and the end of the window to forecast.
            Both are 0 for a series that is too short to cut.
    """

    series: np.ndarray
    cut: np.ndarray
    stop: np.ndarray

    @classmethod
    def of(
        cls, portfolio: Portfolio, horizon: float | None, origins: int = 3, start: float = 0.5
    ) -> "Cuts":
        """Cuts evenly spread from the share `start` to the last that leaves a whole window."""
        check_rows(len(portfolio) * origins, "Use fewer origins, or fewer projects at a time.")
        is_times = portfolio.is_times[:, None]
        # Counts are cut in periods, and failure times in time.
        size = np.where(is_times, portfolio.end[:, None], portfolio.lengths[:, None])
        if horizon is None:
            window, last = usual_horizon(portfolio)[:, None], (1 - USUAL_SHARE) * size
        else:
            window = np.where(is_times, horizon, max(np.ceil(horizon - _ROUNDING), 1))
            last = size - window
        first = np.minimum(start * size, last)
        cut = first + (last - first) * np.linspace(1, 0, origins)[::-1]
        cut = np.maximum(np.where(is_times, cut, np.floor(cut + _ROUNDING)), 0)
        stop = np.where(cut > 0, np.minimum(cut + window, size), 0)
        # Rounding must not lose the failure that ended the observation.
        stop = np.where(stop > size * (1 - 1e-12), size, stop)

        series, origin = np.nonzero(np.diff(cut, prepend=-1) > 0)
        return cls(series, *(_as_time(portfolio, series, at[series, origin]) for at in (cut, stop)))


def cut_at(portfolio: Portfolio, share: float) -> np.ndarray:
    """(series,) the time at a share of each series: of its periods, or of its time for failures."""
    periods = np.floor(share * portfolio.lengths + _ROUNDING)
    place = np.where(portfolio.is_times, share * portfolio.end, periods)
    return _as_time(portfolio, np.arange(len(portfolio)), place)


def _as_time(portfolio: Portfolio, series: np.ndarray, place: np.ndarray) -> np.ndarray:
    """The end of a number of periods; for failure times `place` is a time already."""
    timed = portfolio.is_times[series]
    rows = np.where(timed | (place == 0), 0, portfolio.offsets[series] + place)
    return np.where(timed, place, np.append(0, portfolio.time)[rows.astype(int)])
