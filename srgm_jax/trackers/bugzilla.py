"""Bugzilla 5.0 and later, and its forks."""

from typing import Any

from srgm_jax.trackers.client import TrackerError
from srgm_jax.trackers.tracker import Issue, Page, Tracker, iso, named

_FIELDS = {"milestone": "target_milestone", "duplicate_of": "dupe_of"} | {
    name: name
    for name in ("type", "status", "resolution", "severity", "priority", "component", "version")
}
_ASKED = ",".join(["id,creation_time,last_change_time,cf_last_resolved", *_FIELDS.values()])


class Bugzilla(Tracker):
    TOKENS = ("BUGZILLA_TOKEN", "BUGZILLA_API_KEY")
    NAME = r"[^\x00-\x1f*]+"
    COLUMNS = tuple(_FIELDS)

    @staticmethod
    def headers(token: str) -> dict[str, str]:
        return {"X-BUGZILLA-API-KEY": token}

    def connect(self) -> None:
        if not self.token:
            return
        version = (self.client.optional("rest/version").content or {}).get("version", "")
        if version.startswith(("5.0", "5.2")) and not self._knows_us():
            # These ignore the header, and would show only public bugs.
            self.client.query["api_key"] = self.token
        else:
            self.client.optional("rest/whoami")

    def page(self, project: str, since: int | None, after: Any) -> Page:
        query = {"product": project, "last_change_time": iso(since), "include_fields": _ASKED}
        above = {"order": "bug_id", "f1": "bug_id", "o1": "greaterthan", "v1": after or 0}
        bugs = self.client.get("rest/bug", limit=1000, **query, **above).content["bugs"]
        # A server may cap a page at any size, so only an empty one is the last.
        return Page([*map(_issue, bugs)], max((int(bug["id"]) for bug in bugs), default=None))

    def _knows_us(self) -> bool:
        try:
            return bool(self.client.get("rest/whoami").content)
        except TrackerError:
            return False


def _issue(bug: dict[str, Any]) -> Issue:
    return {
        "serial": bug["id"],
        "id": bug["id"],
        "created": bug["creation_time"],
        "updated": bug.get("last_change_time"),
        "closed": bool(named(bug.get("resolution")).strip(" -")),
        # Only some servers say when a bug was closed. Its history would cost a request for each.
        "resolved": bug.get("cf_last_resolved"),
        **{column: named(bug.get(field)) for column, field in _FIELDS.items()},
    }
