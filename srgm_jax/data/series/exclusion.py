"""Days that were not observed. Their faults are left out, and time stands still during them."""

from dataclasses import replace

import numpy as np

from srgm_jax.core import ragged
from srgm_jax.data import calendar
from srgm_jax.data.options import ReadOptions
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.data.series.findings import Findings

_REASON = "on days of --exclude"


def outside(
    seconds: np.ndarray, kept: np.ndarray, options: ReadOptions, findings: Findings
) -> np.ndarray:
    """`kept`, less the rows on excluded days, which are counted."""
    for start, stop in _asked(options):
        inside = kept & (seconds >= start) & (seconds < stop)
        findings.dropped[_REASON] += int(inside.sum())
        kept = kept & ~inside
    return kept


def without_days(counts: Portfolio, options: ReadOptions) -> Portfolio:
    """Dated counts that hold no fault of an excluded day, with periods shorter by those days."""
    if not options.exclude:
        return counts
    return _shortened(counts, [_asked(options).tolist()] * len(counts))


def without_rows(counts: Portfolio, options: ReadOptions, findings: Findings) -> Portfolio:
    """Dated counts without each row that covers an excluded day, since a count cannot be split."""
    if not options.exclude:
        return counts
    owner = ragged.owners(counts.offsets)
    dating = counts.origin[owner], counts.period[owner]
    starts, stops = (
        calendar.dates_at(*dating, time, counts.excluded[owner]).astype(np.int64)
        for time in (ragged.previous(counts.time, counts.offsets) + 1e-8, counts.time)
    )
    touched, whole = np.zeros((2, len(owner)), bool)
    for start, stop in _asked(options):
        touched |= (starts < stop) & (stops > start)
        whole |= (starts >= start) & (stops <= stop)
    findings.dropped[_REASON] += int(touched.sum())
    findings.remark_on(
        findings.numbers(counts.names)[owner[touched & ~whole]],
        "a count cannot be split, so --exclude took each period that it touches.",
    )
    bounds: list[list[tuple[int, int]]] = [[] for _ in counts.names]
    for row in np.flatnonzero(touched):
        bounds[owner[row]].append((starts[row], stops[row]))
    return _shortened(counts, bounds)


def _asked(options: ReadOptions) -> np.ndarray:
    return calendar.spans(calendar.as_excluded(calendar.spans(" ".join(options.exclude)).tolist()))


def _shortened(counts: Portfolio, bounds: list[list[tuple[int, int]]]) -> Portfolio:
    """The counts with these further ranges of each series excluded, as far as they lie in it."""
    owner = ragged.owners(counts.offsets)
    end = calendar.elapsed(counts.origin, counts.period, counts.end, counts.excluded, resumed=True)
    firsts, lasts = counts.origin, calendar.dates_at(counts.origin, counts.period, end)
    excluded = counts.excluded.copy()
    for i in np.flatnonzero(~np.isnat(firsts)):
        own = np.array([*bounds[i], *calendar.spans(excluded[i])], np.int64).reshape(-1, 2)
        inside = own.clip(firsts[i].astype(np.int64), lasts[i].astype(np.int64))
        excluded[i] = calendar.as_excluded(inside.tolist())
    time = counts.time.copy()
    for pair in set(zip(counts.excluded, excluded, strict=True)):
        rows = ((counts.excluded == pair[0]) & (excluded == pair[1]))[owner]
        dating = counts.origin[owner[rows]], counts.period[owner[rows]]
        time[rows] = calendar.observed(
            *dating, calendar.elapsed(*dating, time[rows], pair[0]), pair[1]
        )
    lasting = time > ragged.previous(time, counts.offsets) + 1e-9
    shortened = replace(counts, time=time, excluded=excluded).only(lasting)
    return shortened.take(np.flatnonzero(shortened.is_times | (shortened.lengths > 0)))
