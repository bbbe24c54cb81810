"""Counts and failure times that come with a time of their own, checked and put in order."""

from dataclasses import replace

import numpy as np

from srgm_jax.core import ragged
from srgm_jax.data import limits, vocabulary
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.data.series import totals
from srgm_jax.data.series.findings import Findings
from srgm_jax.data.series.rows import Rows


def build(kind: str, rows: Rows, findings: Findings) -> list[Portfolio]:
    """The sound series among rows of one layout."""
    rows = grouped(rows)
    rows.reject(findings, rows.time < 0, "time", "is negative. Count time from 0.")
    if np.any(np.diff(rows.offsets) > limits.SERIES_ROWS):
        what = f"is past the limit of {limits.SERIES_ROWS:,} rows in a series. Use longer periods."
        rows.reject(findings, _positions(rows) > limits.SERIES_ROWS, "time", what)
    if kind == "gaps":
        return [_times(_accumulated(rows), findings)]
    if kind == "times":
        # A row may carry just the end time. Where all rows do, a blank is a lost failure time.
        ends = np.repeat(ragged.sums(~np.isnan(rows.extra), rows.offsets), np.diff(rows.offsets))
        what = "is not a number. Correct it, or remove the row."
        rows.reject(findings, np.isnan(rows.time) & (ends > 1), "time", what)
        return [_times(rows, findings)]
    check_counts(rows, findings)
    rows = sound(rows, findings)
    if kind == "intervals":
        return _intervals(_accumulated(rows), findings)
    if (untimed := np.isnan(rows.time)).any():
        rows = replace(rows, time=np.where(untimed, _positions(rows), rows.time))
    if kind.endswith("cumulative"):
        return [_counts(_merged(differenced(rows, findings), findings), findings)]
    what = "seems to start a new year. Give every row a Year, or number the periods on from 1."
    rows.reject(findings, _new_years(rows), "time", what)
    rows = sound(rows, findings)
    findings.remark_on(
        rows.series[_falls(rows)],
        "the periods were out of order and are now sorted. If several projects are mixed, give "
        "--project-column.",
    )
    rows = _distinct_periods(by_time(rows), findings)
    totals.warn_of_them(rows, findings)
    return [_counts(rows, findings)]


def grouped(rows: Rows) -> Rows:
    """Each series' rows together, in the order of the file."""
    is_grouped = np.all(np.diff(rows.series) >= 0)
    return rows if is_grouped else rows.take(np.argsort(rows.series, stable=True))


def by_time(rows: Rows) -> Rows:
    """Grouped rows in order of time; ties in order of their counts."""
    if np.all(rows.starts[1:] | (np.diff(rows.time) > 0)):
        return rows
    return rows.take(np.lexsort((rows.value, rows.time, rows.series)))


def sound(rows: Rows, findings: Findings) -> Rows:
    return rows.take(findings.sound(rows.series))


def check_counts(rows: Rows, findings: Findings) -> None:
    value = rows.value
    rules = {
        "is not a number. Write the count, or 0 if there were no faults.": np.isnan(value),
        "is negative. Give the number of faults found, not a net change.": value < 0,
        "is not a whole number. Give counts of faults; if the mark separates thousands, give "
        "--decimal.": value > np.floor(value),
        f"is past the limit of {limits.FAULTS_IN_ROW:,} faults. Check the column with "
        "--faults-column.": value > limits.FAULTS_IN_ROW,
    }
    for what, bad in rules.items():
        rows.reject(findings, bad, "value", what)


def differenced(rows: Rows, findings: Findings) -> Rows:
    """Grouped cumulative counts as counts per row, in order of time."""
    # A count that goes 1, 2, 3 down the file only numbers the failures, whose times can be sorted.
    numbered = ~np.isin(rows.series, rows.series[rows.value != _positions(rows)])
    falls = numbered & _falls(rows)
    findings.remark_on(
        rows.series[falls], "each row is one failure and some times are out of order; sorted them."
    )
    rows = by_time(rows)
    running = np.where(numbered, _positions(rows), rows.value)
    counts = running - ragged.previous(running, rows.offsets)
    what = (
        "is below the count before it, and a cumulative count cannot fall. Correct it, or give "
        "--layout counts for counts per period."
    )
    rows.reject(findings, counts < 0, "value", what)
    what = (
        "is not the rise in the cumulative count. Correct one, or choose with --layout counts or "
        "--layout cumulative."
    )
    rows.reject(findings, ~np.isnan(rows.extra) & (rows.extra != counts), "extra", what)
    return sound(replace(rows, value=counts), findings)


def _falls(rows: Rows) -> np.ndarray:
    """(rows,) whether a row is earlier than the one above it in its series."""
    return ~rows.starts & (np.diff(rows.time, prepend=0) < 0)


def _new_years(rows: Rows) -> np.ndarray:
    """(rows,) whether a series' only step back is from December or a year's last week to 1."""
    falls = _falls(rows)
    if not falls.any():
        return falls
    keys = vocabulary.MONTH + vocabulary.WEEK
    is_calendar = np.array([layout.time in table.find_all(keys) for table, layout in rows.sources])
    wraps = (rows.time == 1) & np.isin(np.roll(rows.time, 1), (12, 52, 53))
    is_only = np.repeat(ragged.sums(falls, rows.offsets) == 1, np.diff(rows.offsets))
    # A series that began at 1 is more likely two projects, which its repeated times will show.
    began_later = np.repeat(rows.time[rows.starts] > 1, np.diff(rows.offsets))
    return falls & wraps & is_only & began_later & is_calendar[rows.source]


def _positions(rows: Rows) -> np.ndarray:
    """(rows,) 1, 2, 3 and so on within each series."""
    return ragged.running_counts(np.ones(len(rows.series)), rows.offsets)


def _accumulated(rows: Rows) -> Rows:
    """Lengths as end times. Each series is summed alone, so none rounds another."""
    with np.errstate(over="ignore"):
        sums = [np.cumsum(lengths) for lengths in np.split(rows.time, rows.offsets[1:-1])]
    return replace(rows, time=np.concatenate(sums))


def _distinct_periods(rows: Rows, findings: Findings) -> Rows:
    what = (
        "ends two periods. Name what tells the rows apart with --project-column or --by; if times "
        "are lengths of periods, give --layout intervals."
    )
    rows.reject(findings, ~rows.starts & (np.diff(rows.time, prepend=0) == 0), "time", what)
    what = "ends a period of no length that has faults. Time ends each period, so count from 1."
    rows.reject(findings, (rows.time == 0) & (rows.value > 0), "time", what)
    return _merged(sound(rows, findings), findings)


def _merged(rows: Rows, findings: Findings) -> Rows:
    """Rows that end at one time as one period. A row at time 0 joins the period that follows."""
    is_last = np.roll(rows.starts, -1)
    rows.reject(findings, is_last & (rows.time == 0), "time", "ends the series. Add its periods.")
    rows = sound(rows, findings)
    closes = np.roll(rows.starts, -1) | ((np.diff(rows.time, append=0) != 0) & (rows.time > 0))
    if closes.all():
        return rows
    bounds = np.append(0, np.flatnonzero(closes) + 1)
    opening = (rows.time == 0) & (rows.value == 0)
    covariates = {
        name: ragged.sums(np.where(opening, 0, values), bounds)
        for name, values in rows.covariates.items()
    }
    return replace(rows.take(closes), value=ragged.sums(rows.value, bounds), covariates=covariates)


def _counts(rows: Rows, findings: Findings) -> Portfolio:
    rows.reject(findings, np.isinf(rows.time), "time", "is too large. Use a longer unit of time.")
    offsets, series = rows.offsets, rows.series[rows.starts]
    first, last, lengths = offsets[:-1], offsets[1:] - 1, np.diff(offsets)
    findings.remark_on(
        series[(lengths >= 4) & (rows.time[first] > rows.time[last] / 2)],
        "the first period, from time 0, is longer than all the others together. Count time from "
        "the start of testing.",
    )
    names = [findings.names[number] for number in series]
    counts = Portfolio.of_counts(names, offsets, rows.time, rows.value)
    return replace(counts, covariates=rows.covariates)


def _times(rows: Rows, findings: Findings) -> Portfolio:
    """Failure times. A row without one only carries the end of observation."""
    rows.reject(findings, np.isinf(rows.time), "time", "is too large. Use a longer unit of time.")
    rows = sound(rows, findings)
    offsets = rows.offsets
    stated = np.repeat(np.fmax.reduceat(rows.extra, offsets[:-1]), np.diff(offsets))
    what = "differs from the series' other rows. Give each project one end time."
    rows.reject(findings, rows.extra < stated, "extra", what)
    rows.reject(findings, rows.extra < 0, "extra", "is negative. Count time from 0.")
    rows.reject(findings, rows.time > stated, "time", "is after the end time. Correct one of them.")
    rows = sound(rows, findings)
    findings.remark_on(
        rows.series[_falls(rows)],
        "the failure times were out of order and are now sorted. If they are times between "
        "failures, give --layout gaps.",
    )
    rows, offsets = by_time(rows), rows.offsets
    end = np.fmax.reduceat(np.fmax(rows.time, rows.extra), offsets[:-1])
    names = [findings.names[number] for number in rows.series[rows.starts]]
    is_failure = ~np.isnan(rows.time)
    offsets = ragged.offsets_of(ragged.sums(is_failure, offsets).astype(np.int64))
    rows = rows.take(is_failure)
    return replace(Portfolio.of_times(names, offsets, rows.time, end), covariates=rows.covariates)


def _intervals(rows: Rows, findings: Findings) -> list[Portfolio]:
    """SRATS: `value` faults within each interval, and one more at its very end if `extra` is 1."""
    at_end = np.nan_to_num(rows.extra)
    rows.reject(findings, (at_end != 0) & (at_end != 1), "extra", "is not 0 or 1. Correct it.")
    timed = np.isin(rows.series, rows.series[at_end == 1])
    counted = np.isin(rows.series, rows.series[rows.value > 0])
    findings.remark_on(
        rows.series[timed & counted],
        "counts and exact failure times are mixed, so each timed failure is counted in the "
        "interval that it ends.",
    )
    is_times = timed & ~counted
    end = np.repeat(rows.time[rows.offsets[1:] - 1], np.diff(rows.offsets))
    times = replace(rows, time=np.where(at_end == 1, rows.time, np.nan), extra=end).take(is_times)
    counts = sound(replace(rows, value=rows.value + at_end).take(~is_times), findings)
    return [_times(times, findings), _counts(_merged(counts, findings), findings)]
