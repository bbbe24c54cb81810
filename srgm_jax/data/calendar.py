"""Between a series' time and the calendar.

Time 0 is `origin`, the start of a day, a Monday or the first of a month, in UTC. Time `k` is the
instant that period `k` ends and the next begins; a fraction is that share of the period's own
length, so half of February is shorter than half of March.
"""

import numpy as np
from numpy.typing import ArrayLike

DAY = 86_400
_WEEK = 7 * DAY
_FIRST_MONDAY = 4 * DAY
_FIRST_SECOND, _LAST_SECOND = -62_135_596_800, 253_402_300_799  # Years 1 to 9999.


def period_numbers(seconds: np.ndarray, period: str) -> np.ndarray:
    """The period that holds each Unix time, counted from one in 1970."""
    if period == "day":
        return seconds // DAY
    if period == "week":
        return (seconds - _FIRST_MONDAY) // _WEEK
    days = seconds // DAY
    if days.size > 1_000 and np.ptp(days) < days.size:
        # Calendar arithmetic is slow, so do it once for each day in range.
        first = days.min()
        return _months(np.arange(first, days.max() + 1))[days - first]
    return _months(days)


def period_starts(numbers: np.ndarray, period: str) -> np.ndarray:
    """The Unix time at which each numbered period begins."""
    if period == "day":
        return numbers * DAY
    if period == "week":
        return numbers * _WEEK + _FIRST_MONDAY
    return np.asarray(numbers).astype("datetime64[M]").astype("datetime64[s]").astype(np.int64)


def dates_at(origin: ArrayLike, period: ArrayLike, time: ArrayLike) -> np.ndarray:
    """The instant, as datetime64[s], of each time. The three arguments broadcast.

    The result is NaT for a series without dates, and for a time that is not finite or lies past
    the year 9999. A whole time is the midnight that ends its period; see `days_at` for its day.
    """
    origin, period, time = np.broadcast_arrays(
        np.asarray(origin, "datetime64[s]"), np.asarray(period), np.asarray(time, np.float64)
    )
    dates = np.full(time.shape, np.datetime64("NaT", "s"))
    known = ~np.isnat(origin) & (np.abs(time) < 1e7)
    for unit in ("day", "week", "month"):
        rows = known & (period == unit)
        whole = np.floor(time[rows])
        number = period_numbers(origin[rows].astype(np.int64), unit) + whole.astype(np.int64)
        start, stop = period_starts(number, unit), period_starts(number + 1, unit)
        seconds = start + np.rint((time[rows] - whole) * (stop - start)).astype(np.int64)
        in_range = (seconds >= _FIRST_SECOND) & (seconds <= _LAST_SECOND)
        dates[rows] = np.where(in_range, seconds.astype("datetime64[s]"), np.datetime64("NaT", "s"))
    return dates


def days_at(origin: ArrayLike, period: ArrayLike, time: ArrayLike) -> np.ndarray:
    """The day during which each time is reached: a Sunday for a whole number of weeks.

    This is the inclusive sense of `--until`. The result is datetime64[s] at midnight.
    """
    last_second = dates_at(origin, period, time) - np.timedelta64(1, "s")
    return last_second.astype("datetime64[D]").astype("datetime64[s]")


def times_at(origin: ArrayLike, period: ArrayLike, dates: ArrayLike) -> np.ndarray:
    """The inverse of `dates_at`: the time of each instant, or NaN without dates."""
    origin, period, dates = np.broadcast_arrays(
        np.asarray(origin, "datetime64[s]"), np.asarray(period), np.asarray(dates, "datetime64[s]")
    )
    time = np.full(dates.shape, np.nan)
    known = ~np.isnat(origin) & ~np.isnat(dates)
    for unit in ("day", "week", "month"):
        rows = known & (period == unit)
        seconds = dates[rows].astype(np.int64)
        number = period_numbers(seconds, unit)
        start, stop = period_starts(number, unit), period_starts(number + 1, unit)
        whole = number - period_numbers(origin[rows].astype(np.int64), unit)
        time[rows] = whole + (seconds - start) / (stop - start)
    return time


def _months(days: np.ndarray) -> np.ndarray:
    return np.asarray(days).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
