import pytest

from srgm_jax.trackers import client
from srgm_jax.trackers.sources import TRACKERS


@pytest.fixture(autouse=True)
def no_tokens(monkeypatch):
    for name in ("JIRA_EMAIL", *(name for each in TRACKERS.values() for name in each.TOKENS)):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    """The pauses that a sync would have made."""
    asked = []
    monkeypatch.setattr(client, "pause", asked.append)
    return asked
