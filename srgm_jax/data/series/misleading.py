"""Signs that data is not what it seems. Each gives its projects a warning with the remedy."""

from collections.abc import Callable, Sequence

import numpy as np

from srgm_jax.core import ragged
from srgm_jax.core.wording import counted
from srgm_jax.data import calendar
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.data.series.findings import Findings
from srgm_jax.data.series.periods import day_of

# An import has at least so many faults, and so many times those of the third busiest day or period.
_LEAST_IMPORT, _IMPORT_RATIO, _LEAST_PERIODS = 30, 8, 6
# A series is busy if its last periods with faults had so many each, and so many were due since.
_LOOKED_BACK, _BUSY, _MISSED = 6, 5, 15
_EARLY_DAYS, _EARLY_GAPS = 90, 10
_LONG_WAIT_YEARS = 5


def imports_by_period(counts: Portfolio, findings: Findings) -> None:
    for i in _with_a_peak(counts, _IMPORT_RATIO / 2):
        rows = ragged.row(counts.offsets, i)
        time, faults = counts.time[rows], counts.faults[rows]
        widths = np.diff(time, prepend=0)
        # A short period would stand out by chance, and a long one by its length.
        for row in _peaks(faults / np.maximum(widths / np.median(widths), 1)):
            where, remedy = f"the period that ends at time {time[row]:g}", "correct its count"
            if counts.period[i]:
                first, last = counts.days_at(
                    time[row] - np.array([widths[row] - 1e-4, 0]), i
                ).astype("M8[D]")
                where, remedy = f"the period from {first}", f"give --exclude {first}..{last}"
            _warn_of_import(counts.names[i], faults[row], f"in {where}", remedy, findings)


def imports_by_day(
    counts: Portfolio, seconds_of: Callable[[np.ndarray], list[np.ndarray]], findings: Findings
) -> None:
    """`seconds_of(series numbers)` gives the times of each one's bugs."""
    names = counts.names[_with_a_peak(counts, 2)]
    for name, seconds in zip(names, seconds_of(findings.numbers(names)), strict=True):
        days, bugs = np.unique(seconds // calendar.DAY, return_counts=True)
        for peak in _peaks(bugs):
            day = day_of(days[peak] * calendar.DAY)
            _warn_of_import(name, int(bugs[peak]), f"on {day}", f"give --exclude {day}", findings)


def _with_a_peak(counts: Portfolio, ratio: float) -> np.ndarray:
    """The series worth a closer look: one count is large, and `ratio` times their mean."""
    filled = np.flatnonzero(counts.lengths > 0)
    if not len(filled):
        return filled
    largest = np.maximum.reduceat(counts.faults, counts.offsets[filled])
    lengths = counts.lengths[filled]
    others = (counts.totals[filled] - largest) / np.maximum(lengths - 1, 1)
    return filled[largest >= np.maximum(_LEAST_IMPORT, ratio * others)]


def _peaks(counts: np.ndarray) -> np.ndarray:
    if np.count_nonzero(counts) < _LEAST_PERIODS:
        return np.empty(0, int)
    return np.flatnonzero(counts >= max(_LEAST_IMPORT, _IMPORT_RATIO * np.sort(counts)[-3]))


def _warn_of_import(name: str, faults: float, when: str, remedy: str, findings: Findings) -> None:
    findings.warn(
        findings.numbers([name]),
        f"{faults:,.0f} faults {when} look like a bulk import. If they were not found then, "
        f"{remedy}.",
    )


def quiet_ends(counts: Portfolio, findings: Findings) -> None:
    """A busy series that falls silent at once has more likely stopped being watched."""
    ends = counts.offsets[1:] - 1
    long = np.flatnonzero((counts.lengths > _LOOKED_BACK) & ~counts.is_times)
    long = long[counts.faults[ends[long]] == 0]
    if not len(long):
        return
    filled = np.append([0, 0, 0], np.flatnonzero(counts.faults))
    latest = filled[np.searchsorted(filled, ends[long], "right")[:, None] - [1, 2, 3]]
    is_busy = np.median(counts.faults[latest], axis=1) >= _BUSY
    for i in long[is_busy & (latest[:, 0] >= counts.offsets[long])]:
        rows = ragged.row(counts.offsets, i)
        time, faults = counts.time[rows], counts.faults[rows]
        stop = np.flatnonzero(faults)[-1] + 1
        before = slice(max(stop - _LOOKED_BACK, 0), stop)
        if stop < _LOOKED_BACK or not faults[before].all():
            continue
        rates = (faults / np.diff(time, prepend=0))[before]
        rate, quiet = np.median(rates[-3:]), time[-1] - time[stop - 1]
        if rate >= np.median(rates[:3]) / 2 and rate * quiet >= _MISSED:
            remedy = "remove those rows"
            if counts.period[i]:
                first, last = counts.days_at(np.array([time[stop - 1] + 1e-4, time[-1]]), i).astype(
                    "M8[D]"
                )
                remedy = f"give --exclude {first}..{last}, or an earlier --until"
            empty = counted(len(time) - stop, f"empty {counts.period[i] or 'period'}")
            findings.warn(
                findings.numbers([counts.names[i]]),
                f"a busy series ends with {empty}. If that is a holiday or missing data, {remedy}.",
            )


def early_ends(
    files: Sequence[tuple[np.ndarray, np.ndarray]], stop: int, findings: Findings
) -> None:
    """From the series and the time of each row, for each file. Observation ends at `stop`."""
    lasts = np.array([np.fmax.reduce(seconds, initial=0) for _, seconds in files])
    latest, newest = np.zeros(len(findings.names)), lasts.max()
    for (series, _), last in zip(files, lasts, strict=True):
        latest[series] = np.maximum(latest[series], last)
    for (series, seconds), last in zip(files, lasts, strict=True):
        usual = (last - np.fmin.reduce(seconds, initial=last)) / max(len(seconds), 1)
        if last and min(newest, stop) - last > max(_EARLY_DAYS * calendar.DAY, _EARLY_GAPS * usual):
            findings.warn(
                series[latest[series] == last],
                f"its file ends on {day_of(last)}, long before the others, and the time since "
                "counts as quiet. If it is an old export, export it again, or read it alone with "
                "its own --until.",
            )


def lone_starts(counts: Portfolio, period: str, findings: Findings) -> None:
    """A mistyped year, or the 1970 that stands for no date, moves a series' start."""
    starts, wait = counts.offsets[:-1], int(_LONG_WAIT_YEARS * 365.25 / calendar.DAYS_IN[period])
    long = np.flatnonzero(counts.lengths > wait + 1)
    quiet = [i for i in long if not counts.faults[starts[i] + 1 : starts[i] + 1 + wait].any()]
    lone = [i for i in quiet if counts.faults[starts[i] + 1 : counts.offsets[i + 1]].any()]
    findings.warn(
        findings.numbers(counts.names[lone]),
        f"the first bug is over {_LONG_WAIT_YEARS} years before the next. If its date is wrong, "
        "correct it or give --since.",
    )
