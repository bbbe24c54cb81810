"""Signs that a list lacks some of its issues: by their state, an export's cap, or a lost page."""

import numpy as np

from srgm_jax.data import calendar
from srgm_jax.data.series import triage
from srgm_jax.data.series.findings import Findings
from srgm_jax.data.series.periods import day_of
from srgm_jax.data.series.reports import Pool, Reports
from srgm_jax.data.table import Page

_MONTH = 30 * calendar.DAY
# A small or finished project may well have closed everything, and a young one nothing.
_MANY_CLOSED, _SOME_CLOSED, _RECENT, _SOME_OPEN = 100, 20, 4, 5
# The few issues that come in while pages are fetched change the total that each page states.
_DRIFT = 1.02
_LONG, _ENDS = 10_000, (slice(1000), slice(-1000, None))
_EVERY_PAGE = "Give every page, or the counts will be too low."


def warn(lists: list[Reports], stop: int, findings: Findings) -> None:
    """Warn the projects concerned. Observation ends at `stop`."""
    short = _short_totals([page for part in lists for page in part.table.pages])
    for parts in _histories(lists, len(findings.names)):
        pages = [page for part in parts for page in part.table.pages]
        if mirrors := [part.table.mirrored for part in parts if part.table.mirrored]:
            texts = [
                f"the mirror is stale, and ends on {day_of(each.complete_at)}. {each.stale}"
                for each in mirrors
                if each.stale
            ]
        else:
            texts = [_of_states(parts, stop), _of_pages(pages, short) or _of_caps(parts, pages)]
        for text in filter(None, texts):
            findings.warn(np.concatenate([part.numbers for part in parts]), text)


def _histories(lists: list[Reports], size: int) -> list[list[Reports]]:
    """The lists, in groups that shared series connect."""
    if len(lists) == 1:
        return [lists]
    group, home = np.arange(len(lists)), np.full(size, -1)
    for place, own in enumerate(part.numbers for part in lists):
        if (home[own] >= 0).any():
            group[np.isin(group, group[home[own][home[own] >= 0]])] = place
        home[own] = place
    order = np.argsort(group, stable=True)
    groups = np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
    return [[lists[place] for place in places] for places in groups]


def _of_states(parts: list[Reports], stop: int) -> str:
    tables = [part.table for part in parts]
    # The two ends of a long list nearly always differ, which spares a look at all its rows.
    ends = [table.part(rows) for table in tables if len(table) > _LONG for rows in _ENDS]
    is_open = is_closed = True
    for table in ends + tables:
        opened, closed = triage.states(table)
        is_open, is_closed = is_open and bool(opened.all()), is_closed and bool(closed.all())
        if not (is_open or is_closed):
            return ""
    seconds = Pool(parts).seconds
    last, remedy = np.fmax.reduce(seconds, initial=0), parts[0].table.tracker.all_issues
    if is_open and len(seconds) >= _SOME_OPEN and (seconds < last - _MONTH).any():
        return (
            "no issue is closed, so the list seems to hold only open ones, and older bugs are "
            f"missing. {remedy}, and export again."
        )
    is_busy = len(seconds) >= _SOME_CLOSED and np.count_nonzero(seconds > last - _MONTH) >= _RECENT
    if is_closed and (is_busy or len(seconds) >= _MANY_CLOSED) and stop > last - 6 * _MONTH:
        return (
            "every issue is resolved, so the list seems to lack the open ones, and its end falls "
            "off. Export those too, or give an --until a year before its end."
        )
    return ""


def _short_totals(pages: list[Page]) -> dict[Page, str]:
    """The pages of each query whose pages, all together, hold less than its total."""
    partial = sorted({p for p in pages if p.total and p.rows < p.total}, key=lambda p: p.total or 0)
    queries: list[list[Page]] = []
    for page in partial:
        if not queries or (page.total or 0) > _DRIFT * (queries[-1][0].total or 0) + 1:
            queries.append([])
        queries[-1].append(page)
    short: dict[Page, str] = {}
    for own in queries:
        # Pages that state no offset all pass for the first.
        starts = sum(page.is_first for page in own)
        total = (own[0].total or 0) * (starts if 0 < starts < len(own) else 1)
        if (rows := sum(page.rows for page in own)) < total:
            said = f"the input holds {rows:,} of the {total:,} records that its query found. "
            short |= dict.fromkeys(own, said + _EVERY_PAGE)
    return short


def _of_pages(pages: list[Page], short: dict[Page, str]) -> str:
    for page in (page for page in pages if page in short):
        return short[page]
    uncounted = [page for page in pages if page.total is None or page.rows >= page.total]
    if uncounted and len(uncounted) == len(pages):
        if not any(page.is_last for page in pages):
            return f"the server says that more pages follow. {_EVERY_PAGE}"
        if not any(page.is_first for page in pages):
            return f"the server says that pages come before these. {_EVERY_PAGE}"
    return ""


def _of_caps(parts: list[Reports], pages: list[Page]) -> str:
    """Of the pages of one history, the last is seldom full."""
    table = parts[-1].table
    is_vouched = any(page.total is not None for page in pages)
    if is_vouched or any(len(part.table) not in part.table.tracker.export_caps for part in parts):
        return ""
    return (
        f"its file has exactly {len(table):,} rows, a cap at which exports of {table.tracker.name} "
        "stop. If there are more issues, export the rest too."
    )
