"""Jira Cloud and Jira Data Center, whose searches differ."""

import os
from base64 import b64encode
from typing import Any

from srgm_jax.trackers.client import TrackerError
from srgm_jax.trackers.tracker import Issue, Page, Tracker, days, named

_FIELDS = {
    "type": "issuetype",
    "component": "components",
    "version": "versions",
    "milestone": "fixVersions",
} | {name: name for name in ("labels", "status", "resolution", "priority")}
_ASKED = {
    "fields": ",".join(["created,updated,resolutiondate", *_FIELDS.values()]),
    "maxResults": 1000,
}
_ANCHORS = 10


class Jira(Tracker):
    TOKENS = ("JIRA_TOKEN", "JIRA_API_TOKEN")
    NAME = r"[A-Za-z]\w*"
    COLUMNS = tuple(_FIELDS)
    _is_cloud: bool | None = None

    @staticmethod
    def headers(token: str) -> dict[str, str]:
        """Cloud wants an address before the token, and Data Center the token alone."""
        address = "" if ":" in token else os.environ.get("JIRA_EMAIL", "").strip()
        pair = f"{address}:{token}" if address else token
        basic = b64encode(pair.encode()).decode()
        return {"Authorization": f"Basic {basic}" if ":" in pair else f"Bearer {token}"}

    def connect(self) -> None:
        if self.token:
            self.client.optional("rest/api/2/myself")
        if kind := (self.client.optional("rest/api/2/serverInfo").content or {}).get(
            "deploymentType"
        ):
            self._is_cloud = kind == "Cloud"

    def page(self, project: str, since: int | None, after: Any) -> Page:
        # A date in quotes would be taken in the account's zone.
        jql = f'project = "{project}"' + (f" AND updated >= {1000 * since}" if since else "")
        if self._is_cloud is not False and not isinstance(after, list):
            try:
                query = {"jql": f"{jql} ORDER BY id ASC", "nextPageToken": after, **_ASKED}
                found = self.client.get("rest/api/3/search/jql", **query).content
                return Page([*map(_issue, found["issues"])], found.get("nextPageToken") or None)
            except TrackerError as error:
                if self._is_cloud or after or error.status not in (200, 404, 405):
                    raise
                self._is_cloud = False
        found = self._above(jql, after or [None])
        anchors = [int(item["id"]) for item in found["issues"][-_ANCHORS:]]
        is_last = len(found["issues"]) >= found.get("total", 1)
        return Page([*map(_issue, found["issues"])], None if is_last else anchors or None)

    def releases(self, project: str, whole: bool) -> dict[str, str]:
        place = f"rest/api/{3 if self._is_cloud is not False else 2}/project/{project}/versions"
        found = self.client.optional(place).content or ()
        return days((v.get("name"), v.get("releaseDate")) for v in found if v.get("released", True))

    def _above(self, jql: str, anchors: list[Any]) -> Any:
        """The issues after the last anchor that still exists, since a deleted id is refused."""

        def search(anchor: int | None) -> Any:
            above = f" AND id > {anchor}" if anchor else ""
            return self.client.get(
                "rest/api/2/search", jql=f"{jql}{above} ORDER BY id ASC", **_ASKED
            ).content

        for anchor in anchors[:0:-1]:
            try:
                return search(anchor)
            except TrackerError as error:
                if error.status != 400:
                    raise
        return search(anchors[0])


def _issue(item: dict[str, Any]) -> Issue:
    own = item["fields"]
    # Some workflows close an issue without a resolution.
    is_done = ((own.get("status") or {}).get("statusCategory") or {}).get("key") == "done"
    return {
        "serial": item["id"],
        "id": item["key"],
        "created": own["created"],
        "updated": own.get("updated"),
        "closed": is_done or bool(own.get("resolution") or own.get("resolutiondate")),
        "resolved": own.get("resolutiondate"),
        **{column: named(own.get(field)) for column, field in _FIELDS.items()},
    }
