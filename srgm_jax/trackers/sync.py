"""The `sync` verb."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from srgm_jax.core import tables
from srgm_jax.core.errors import InputError
from srgm_jax.store.folder import locked, writing
from srgm_jax.trackers import mirror, pull
from srgm_jax.trackers.client import TrackerError
from srgm_jax.trackers.sources import Source, opened, token_of
from srgm_jax.trackers.tracker import Tracker

FRESH, STALE, FAILED = "fresh", "stale", "failed"
_COLUMNS = (
    "source:str project:str status:str issues:Int64 new:Int64 deleted:Int64 requests:Int64 "
    "complete_at:date file:str message:str"
)


def sync(
    sources: str | Sequence[str],
    into: str | PathLike[str],
    *,
    url: str | None = None,
    token_file: str | PathLike[str] | None = None,
    token_env: str | None = None,
    full: bool = False,
    wait: float = 0.0,
) -> pd.DataFrame:
    """Fetch trackers' issues into a folder that every verb reads.

    Args:
        sources: such as "github:OWNER/REPO", "gitlab:GROUP/*" or "jira:KEY".
        into: the folder of the mirror.
        url: the server, where it is not the public GitHub or GitLab.
        token_file, token_env: a file or a variable that holds the token, in place of the usual one.
        full: list all issues now, which shows deletions, and accept whatever comes.
        wait: the seconds to wait for another sync that is using the folder.

    Returns:
        A row for each project. Its `status` is "fresh"; "stale" if the pull failed and the mirror
        is as it was; or "failed" if there is no mirror of it. `message` then says why.
    """
    named = [Source.of(each, url) for each in ([sources] if isinstance(sources, str) else sources)]
    kinds = list(dict.fromkeys(source.tracker for source in named))
    if len(kinds) != 1 and (url or token_file or token_env or not kinds):
        raise InputError("Name sources of one tracker, since a URL or a token is for one server.")
    folder, rows = Path(into), list[dict[str, Any]]()
    with locked(folder, wait, "Another sync"), writing(folder):
        for kind in kinds:
            own = [source for source in dict.fromkeys(named) if source.tracker == kind]
            with opened(own[0], token_of(kind, token_file, token_env)) as tracker:
                rows += _Session(tracker, folder, full).rows(own)
    return tables.frame(_COLUMNS, rows)


class _Session:
    def __init__(self, tracker: Tracker, folder: Path, full: bool) -> None:
        self._tracker, self._folder, self._full = tracker, folder, full
        self._done: set[str] = set()
        self._refusal = ""
        try:
            with self._understood():
                tracker.connect()
        except TrackerError as error:
            self._refusal = str(error)

    def rows(self, sources: list[Source]) -> Iterator[dict[str, Any]]:
        for source in sources:
            projects, refusal = [source], self._refusal
            if source.group:
                projects, refusal = self._members(source)
            for project in projects:
                if (name := mirror.file_name(str(project))) not in self._done:
                    self._done.add(name)
                    yield self._row(project, self._folder / name, refusal, not source.group)

    def _members(self, group: Source) -> tuple[list[Source], str]:
        """Its projects. Failing that, those in the mirror, and the reason."""
        try:
            with self._understood():
                names = self._tracker.projects(group.group)
                found = [Source.of(f"{group.tracker}:{name}", group.url) for name in sorted(names)]
            if found:
                return found, ""
            reason = f"{group.url} shows no project of {group.group}. Check the name and the token."
        except TrackerError as error:
            reason = str(error)
        files = map(mirror.described, sorted(self._folder.glob("*.parquet")))
        known = [each.source for each in files if each and each.url == group.url]
        own = [name for name in known if name.lower().startswith(str(group)[:-1].lower())]
        return [Source.of(name, group.url) for name in own] or [group], reason

    def _row(self, source: Source, path: Path, message: str, is_named: bool) -> dict[str, Any]:
        before = after = mirror.load(path)
        if before and before[1].url != source.url and not self._full:
            raise InputError(
                f"{path} holds {source} of {before[1].url}. Choose another folder, or give --full "
                "if the tracker has moved."
            )
        sent = self._tracker.client.requests
        try:
            with self._understood():
                after = (
                    after if message else pull.pull(self._tracker, source, path, before, self._full)
                )
        except TrackerError as error:
            message, after = str(error), mirror.load(path)
        if is_named and not before and after and after[0].empty:
            path.unlink()
            after, message = None, "No issues came. Check the name, and what the token may see."
        row: dict[str, Any] = {"source": str(source), "project": source.name, "message": message}
        row |= {"status": FAILED, "file": "", "requests": self._tracker.client.requests - sent}
        if not after:
            return row
        if message:
            pull.mark_stale(path, after, message)
        old, new = (set(each[0]["serial"]) if each else set() for each in (before, after))
        return row | {
            "status": STALE if message else FRESH,
            "issues": len(new),
            "new": len(new - old),
            "deleted": len(old - new),
            "complete_at": np.datetime64(after[1].complete_at, "s"),
            "file": str(path),
        }

    @contextmanager
    def _understood(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except pull.MISSHAPEN:
            raise TrackerError(
                f"{self._tracker.client.url} does not answer as that tracker does. Check the URL."
            ) from None
