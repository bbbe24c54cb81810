"""Lists of bug reports, counted by calendar period."""

import time
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from srgm_jax.core import ragged
from srgm_jax.data import calendar, vocabulary
from srgm_jax.data.cells.dates import NOT_A_DATE, dates
from srgm_jax.data.options import ReadOptions
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.data.series import periods, repeats, selection, triage
from srgm_jax.data.series.findings import Findings
from srgm_jax.data.table import Coded, Table, in_parallel

_BLOCK_ROWS = 2**17
_LONG_WAIT_YEARS = 5
_PERIODS_A_YEAR = {"day": 365, "week": 52, "month": 12}


@dataclass(frozen=True)
class Reports:
    """One table's reports. The arrays are (rows,)."""

    table: Table
    date_column: int
    id_column: int | None
    project: Coded
    series: Coded
    seconds: np.ndarray
    wanted: np.ndarray
    verdict: np.ndarray
    labelled: bool


def reports_in(table: Table, column: int, options: ReadOptions, findings: Findings) -> Reports:
    seconds = dates(table, column, options)
    project = selection.one_spelling(table, selection.projects(table, options, is_list=True))
    series = selection.split(table, options, project)
    verdict, labelled = triage.verdicts(table, options)
    wanted = selection.wanted(table, options, findings)
    findings.numbers(series.labels)
    ids = next((c for c in table.find_all(vocabulary.ID) if _is_id(table, c)), None)
    return Reports(table, column, ids, project, series, seconds, wanted, verdict, labelled)


def count(lists: list[Reports], options: ReadOptions, findings: Findings) -> Portfolio | None:
    """The bugs of all lists together, so that pages and overlapping exports make one history."""
    series = _joined([findings.numbers(part.series.labels)[part.series.codes] for part in lists])
    seconds = _joined([part.seconds for part in lists])
    wanted = _joined([part.wanted for part in lists])
    kept = _true_bugs(lists, seconds, wanted, options, findings)
    starts = ragged.offsets_of(np.array([len(part.table) for part in lists]))

    def complaint(row: int, what: str) -> str:
        part = int(np.searchsorted(starts, row, "right")) - 1
        return lists[part].table.complaint(row - starts[part], lists[part].date_column, what)

    findings.reject(series, kept & np.isnan(seconds), lambda row: complaint(row, NOT_A_DATE))
    kept = periods.within(seconds, kept, options, findings)
    if findings.problems:
        kept &= findings.sound(series)
    portfolio = None
    if kept.any():
        period, stop = options.period or "week", periods.stop_of(options)
        if stop is None:
            last = int(np.fmax.reduce(seconds))
            stop = (last // calendar.DAY + 1) * calendar.DAY
            if last > time.time() + 31 * calendar.DAY:
                what = "is in the future. Correct it, or give --until."
                findings.remark("", complaint(int(np.nanargmax(seconds)), what))
        if not (options.period and options.until):
            day = periods.day_of(stop - 1)
            findings.remark(
                "", f"Counted bugs by {period} through {day}. See --period and --until."
            )
        portfolio = _binned(series, seconds, kept, stop, period, findings)
        _remark_on_lone_starts(portfolio, period, findings)

    emptied = np.zeros(len(findings.names), bool)
    emptied[series.compress(wanted & ~kept)] = True
    emptied[findings.numbers([] if portfolio is None else portfolio.names)] = False
    emptied[list(findings.problems)] = False
    findings.remark_on(np.flatnonzero(emptied), "no bugs remain, so there is no series.")
    return portfolio


def _binned(
    series: np.ndarray,
    seconds: np.ndarray,
    kept: np.ndarray,
    stop: int,
    period: str,
    findings: Findings,
) -> Portfolio:
    """The kept rows as counts. Working in blocks keeps the temporary arrays in the cache."""

    def block(start: int) -> tuple[np.ndarray, np.ndarray]:
        rows = slice(start, start + _BLOCK_ROWS)
        instants = seconds[rows].compress(kept[rows]).astype(np.int64)
        number = calendar.period_numbers(instants, period).astype(np.int32)
        return series[rows].compress(kept[rows]), number

    blocks = in_parallel(block, range(0, len(kept), _BLOCK_ROWS))
    first = periods.first_periods(blocks, len(findings.names))
    portfolio, shift = periods.empty_periods(first, stop, period, findings)
    counts = np.zeros(len(portfolio.time), np.int32)
    for places in in_parallel(lambda rows: shift.take(rows[0]) + rows[1], blocks):
        np.add.at(counts, places, np.int32(1))
    portfolio.faults[:] = counts
    return portfolio


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _true_bugs(
    lists: list[Reports],
    seconds: np.ndarray,
    wanted: np.ndarray,
    options: ReadOptions,
    findings: Findings,
) -> np.ndarray:
    """(rows,) whether each wanted row is the first copy of a bug."""
    verdict = np.concatenate([part.verdict for part in lists])
    project = lists[0].project.codes
    if len(lists) > 1:
        names = dict.fromkeys(name for part in lists for name in part.project.labels)
        numbers = {name: number for number, name in enumerate(names)}
        own = [np.array([numbers[name] for name in part.project.labels]) for part in lists]
        project = _joined([n[part.project.codes] for n, part in zip(own, lists, strict=True)])
        labelled = [numbers[n] for part in lists if part.labelled for n in part.project.labels]
        verdict[(verdict == triage.UNLABELLED) & np.isin(project, labelled)] = triage.NON_BUG
    kept = wanted.copy()
    if not options.keeps("repeated-ids") and any(part.id_column is not None for part in lists):
        ids = pa.chunked_array([chunk for part in lists for chunk in _ids(part).chunks])
        copies, originals = repeats.copies(ids, project, wanted)
        # A later export knows of resolutions that an earlier one does not.
        resolved = verdict[copies] >= triage.INVALID
        np.maximum.at(verdict, originals[resolved], verdict[copies[resolved]])
        kept[copies] = False
        if unlike := np.count_nonzero(abs(seconds[copies] - seconds[originals]) > calendar.DAY):
            findings.remark(
                "",
                f"{unlike:,} of the repeated ids have another date than their first row. If they "
                "are different bugs, give --keep repeated-ids.",
            )
        findings.dropped["repeated ids (--keep repeated-ids)"] += len(copies)
    for code, reason in triage.REASONS.items():
        findings.dropped[reason] += int(np.count_nonzero(kept & (verdict == code)))
    return kept & (verdict <= triage.UNLABELLED)


def _ids(part: Reports) -> pa.ChunkedArray:
    if part.id_column is None:
        return pa.chunked_array(pa.repeat("", len(part.table)))
    return part.table.text(part.id_column)


def _is_id(table: Table, column: int) -> bool:
    """Ids have digits. A column "Issue" or "Report" may hold descriptions instead."""
    cells = table.sample(column)
    return 2 * sum(" " not in cell and not cell.isalpha() for cell in cells) > len(cells)


def _remark_on_lone_starts(portfolio: Portfolio, period: str, findings: Findings) -> None:
    """A mistyped year, or the 1970 that stands for no date, moves a series' start."""
    starts, wait = portfolio.offsets[:-1], _LONG_WAIT_YEARS * _PERIODS_A_YEAR[period]
    long = np.flatnonzero(portfolio.lengths > wait + 1)
    quiet = [i for i in long if not portfolio.faults[starts[i] + 1 : starts[i] + 1 + wait].any()]
    lone = [i for i in quiet if portfolio.faults[starts[i] + 1 : portfolio.offsets[i + 1]].any()]
    findings.remark_on(
        findings.numbers(portfolio.names[lone]),
        f"the first bug is over {_LONG_WAIT_YEARS} years before the next. If its date is wrong, "
        "correct it or give --since.",
    )
