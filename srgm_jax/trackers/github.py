"""GitHub and GitHub Enterprise, which answer a dead token with status 401."""

from functools import partial
from typing import Any

from srgm_jax.trackers.tracker import Issue, Page, Tracker, days, iso, named


class GitHub(Tracker):
    URL = "https://api.github.com"
    TOKENS = ("GITHUB_TOKEN", "GH_TOKEN")
    NAME = r"[\w.-]+/(?:[\w.-]+|\*)"
    COLUMNS = ("type", "labels", "status", "reason", "milestone")

    @staticmethod
    def headers(token: str) -> dict[str, str]:
        return {"Authorization": f"Bearer {token}"}

    def projects(self, group: str) -> list[str]:
        found = [*self.linked(f"orgs/{group}/repos", per_page=100)]
        found = found or [*self.linked(f"users/{group}/repos", per_page=100)]
        return [each["full_name"] for each in found if each.get("has_issues", True)]

    def page(self, project: str, since: int | None, after: Any) -> Page:
        query = {"state": "all", "sort": "created", "direction": "asc", "since": iso(since)}
        first = partial(self.client.get, f"repos/{project}/issues", per_page=100, **query)
        items, after = self.linked_page(first, after, "number")
        return Page([_issue(item) for item in items if item.get("pull_request") is None], after)

    def releases(self, project: str, whole: bool) -> dict[str, str]:
        found = self.linked(f"repos/{project}/releases", whole, per_page=100)
        return days((each.get("tag_name"), each.get("published_at")) for each in found)


def _issue(item: dict[str, Any]) -> Issue:
    return {
        "serial": item["id"],
        "id": item["number"],
        "created": item["created_at"],
        "updated": item.get("updated_at"),
        "closed": item.get("state") == "closed",
        "resolved": item.get("closed_at"),
        "type": named(item.get("type")),
        "labels": named(item.get("labels")),
        "status": item.get("state"),
        "reason": item.get("state_reason"),
        "milestone": named(item.get("milestone"), "title"),
    }
