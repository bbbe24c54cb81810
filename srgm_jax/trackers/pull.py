"""Brings one project's file up to date. It is replaced only by the result of a whole pull."""

import time
from dataclasses import replace
from pathlib import Path

import httpx
import pandas as pd

from srgm_jax.core import progress
from srgm_jax.data.calendar import DAY
from srgm_jax.data.mirrored import Mirrored
from srgm_jax.trackers import mirror
from srgm_jax.trackers.client import TrackerError
from srgm_jax.trackers.sources import Source
from srgm_jax.trackers.tracker import Issue, Tracker

FULL_EVERY = 7 * DAY
# A search may lag behind edits, so each pull reaches this far back into the last.
OVERLAP = 600
# What a reply of another shape than the documented one raises.
MISSHAPEN = (KeyError, TypeError, ValueError, AttributeError, httpx.InvalidURL)
_JOURNAL_LIFE = 6 * DAY
_MOST_PAGES = 100_000

Known = tuple[pd.DataFrame, Mirrored]


def pull(tracker: Tracker, source: Source, path: Path, known: Known | None, full: bool) -> Known:
    """The new content of the file, which is saved. `full` lists all issues, whatever they show."""
    old, about = known or (None, None)
    if about and about.with_token and not tracker.token and not full:
        raise TrackerError(
            "It was fetched with a token, and there is none now, so private issues would be lost. "
            "Set the token, or give --full to do without."
        )
    is_due = about and time.time() - about.listed_at >= FULL_EVERY
    if full or is_due or (about and about.with_token != bool(tracker.token)):
        about = None
    # From here on, `about` is what this pull builds on.
    is_whole, since = about is None, about.complete_at - OVERLAP if about else None
    journal = mirror.Journal(path)
    # A resumed pull lacks what changed since its interruption.
    began, issues, is_behind = _fetched(tracker, source, since, journal)
    if is_whole and not issues and not full and old is not None and len(old):
        journal.end()
        raise TrackerError(
            f"It had {len(old):,} issues, and now none come. Check what the token may see, or give "
            "--full to accept that."
        )
    releases = tracker.releases(source.name, is_whole)
    about = Mirrored(
        str(source),
        source.url,
        complete_at=began,
        listed_at=about.listed_at if about else began,
        with_token=bool(tracker.token),
        releases=about.releases | releases if about else releases,
    )
    merged = mirror.merged(old, mirror.as_frame(source.name, issues, tracker.COLUMNS), is_whole)
    if not is_whole and not tracker.agrees(source.name, merged):
        about, is_behind = replace(about, listed_at=0), True
    mirror.save(path, merged, about)
    journal.end()
    return pull(tracker, source, path, (merged, about), False) if is_behind else (merged, about)


def mark_stale(path: Path, known: Known, reason: str) -> None:
    mirror.save(path, known[0], replace(known[1], stale=reason))


def _fetched(
    tracker: Tracker, source: Source, since: int | None, journal: mirror.Journal
) -> tuple[int, list[Issue], bool]:
    """When the pull began, its issues, and whether an earlier attempt began it."""
    this = {"url": source.url, "since": since, "with_token": bool(tracker.token)}
    began, pages = journal.pages(this)
    is_resumed = bool(pages) and time.time() - began < _JOURNAL_LIFE
    if not is_resumed:
        asked = time.monotonic()
        pages = [tracker.page(source.name, since, None)]
        began = tracker.client.clock - int(time.monotonic() - asked)
        journal.begin(this, began)
        journal.add(pages[0])
    places = {repr(page.after) for page in pages}
    with progress.task(f"Fetching {source}", 0) as advance:
        while pages[-1].after is not None:
            try:
                page = tracker.page(source.name, since, pages[-1].after)
            except TrackerError as error:
                if is_resumed and error.status in (400, 410, 422):  # The cursor has expired.
                    journal.end()
                    return _fetched(tracker, source, since, journal)
                raise
            if page.after is not None and (repr(page.after) in places or len(pages) > _MOST_PAGES):
                journal.end()
                raise TrackerError(f"{source.url} gives the same page again. Check the URL.")
            places.add(repr(page.after))
            pages.append(page)
            journal.add(page)
            advance(len(page.issues))
    return began, [issue for page in pages for issue in page.issues], is_resumed
