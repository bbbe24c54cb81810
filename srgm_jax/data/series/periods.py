"""The window of observation, and its calendar periods for each series."""

from dataclasses import replace

import numpy as np

from srgm_jax import ragged
from srgm_jax.data import calendar, limits
from srgm_jax.data.options import ReadOptions
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.data.series.findings import Findings
from srgm_jax.errors import InputError


def midnight(day: str) -> int:
    """The Unix time at which a day begins."""
    return int(np.datetime64(day, "s").astype(np.int64))


def day_of(seconds: float) -> str:
    return str(np.datetime64(int(seconds), "s").astype("datetime64[D]"))


def stop_of(options: ReadOptions) -> int | None:
    """The first instant after `until`."""
    return midnight(options.until) + calendar.DAY if options.until else None


def within(
    seconds: np.ndarray, kept: np.ndarray, options: ReadOptions, findings: Findings
) -> np.ndarray:
    """`kept`, less the rows outside the window, which are counted."""
    if options.since:
        early = kept & (seconds < midnight(options.since))
        findings.dropped[f"before --since {options.since}"] += int(early.sum())
        kept = kept & ~early
    if options.until:
        late = kept & (seconds >= stop_of(options))
        findings.dropped[f"after --until {options.until}"] += int(late.sum())
        kept = kept & ~late
    return kept


def empty_periods(
    series: np.ndarray, number: np.ndarray, stop: np.ndarray | int, period: str, findings: Findings
) -> tuple[Portfolio, np.ndarray]:
    """Series without faults that run from their first period to `stop`, and a place for each row.

    Args:
        series: (rows,) series numbers.
        number: (rows,) calendar periods.
        stop: the Unix time at which observation ends, for all or for each series number.
    """
    unseen = np.iinfo(np.int64).max
    first = np.full(len(findings.names), unseen)
    np.minimum.at(first, series, number)
    present = np.flatnonzero(first != unseen)
    stops = np.broadcast_to(stop, first.shape)[present]
    lengths = calendar.period_numbers(stops - 1, period) - first[present] + 1
    if lengths.sum() > limits.TOTAL_ROWS:
        raise InputError(
            f"Counting by {period} gives {lengths.sum():,} periods in all; the limit is "
            f"{limits.TOTAL_ROWS:,}. Use a longer --period, or narrow --since and --until."
        )
    offsets = ragged.offsets_of(lengths)
    origin = calendar.period_starts(first[present], period).astype("datetime64[s]")
    time = ragged.spans(np.ones(len(present), np.int64), lengths).astype(np.float64)
    time[offsets[1:] - 1] = calendar.times_at(origin, period, stops.astype("datetime64[s]"))
    names = [findings.names[series] for series in present]
    counts = Portfolio.of_counts(names, offsets, time, np.zeros(len(time)))
    first[present] -= offsets[:-1]
    dated = replace(counts, origin=origin, period=np.full(len(present), period, object))
    return dated, number - first[series]
