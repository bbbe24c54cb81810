"""The names in the profiles, in the form in which they are compared. Earlier names win."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from srgm_jax.data import profiles

_UNSPACED = "\u2e80"  # Chinese, Japanese, Korean and emoji lie above this.
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]\s*$")
_WRAPPING = re.compile(r"^(?:fields\.)?(?:system\.|microsoft\.vsts\.\w+\.)?|\.name$", re.I)


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without its case, width, spaces and punctuation."""
    folded = unicodedata.normalize("NFKC", name).casefold().strip()
    return re.sub(r"[\W_]+", "", folded) or folded


def spaced(name: str) -> str:
    """A name without its case and width, and with one space for each run of punctuation."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[^\w\U0001f300-\U0001faff]+|_+", " ", folded).strip()


@lru_cache(maxsize=4096)
def loose_key(name: str) -> str:
    """The key without a unit such as "(UTC)" or an API's prefix such as "System."."""
    name = unicodedata.normalize("NFKC", name).strip()
    if key(name) in KNOWN:
        return key(name)
    if name.lower().startswith("custom field ("):
        return key(name[len("custom field") :])
    return key(_WRAPPING.sub("", _UNIT.sub("", name)))


def _keys(entry: str, section: str = "columns") -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(key, profiles.pooled(section, entry))))


def _in_text(*entries: str) -> re.Pattern[str]:
    """Finds any of these words in `spaced` text. Some scripts have no spaces between words."""
    words = {spaced(word) or word for entry in entries for word in profiles.pooled("words", entry)}
    ordered = sorted(words, key=lambda word: (-len(word), word))
    bounded = "|".join(re.escape(word) for word in ordered if max(word) < _UNSPACED)
    free = [re.escape(word) for word in ordered if max(word) >= _UNSPACED]
    return re.compile("|".join([rf"(?<![^\W_])(?:{bounded})(?![^\W_])", *free]))


PROJECT, PROJECT_ID, ID, SERIAL = map(_keys, ("project", "project_id", "id", "serial"))
TIME, YEAR, MONTH, WEEK, DATE, CLOCK = map(
    _keys, ("time", "year", "month", "week", "date", "clock")
)
FAULTS, CUMULATIVE, ARRIVALS, FIXES = map(_keys, ("faults", "cumulative", "arrivals", "fixes"))
FAILURE_TIME, GAP, FAILURE_NUMBER = map(_keys, ("failure_time", "gap", "failure_number"))
INDICATOR, END, PERHAPS_DATE = map(_keys, ("indicator", "end", "perhaps_date"))
CREATED, UPDATED, RESOLVED = map(_keys, ("created", "updated", "resolved"))
SUMMARY, URL, TYPE, LABELS, SEVERITY = map(_keys, ("summary", "url", "type", "labels", "severity"))
RESOLUTION, STATUS, REASON = map(_keys, ("resolution", "status", "reason"))
VERSION, MILESTONE = _keys("version"), _keys("milestone")
DUPLICATE_OF, RELATIONS, MOVED = map(_keys, ("duplicate_of", "relations", "moved"))
PULL_REQUEST = _keys("pull_request")

# What a name given to --by or --where may stand for, when no column has that very name.
SYNONYMS = {"label": LABELS} | {
    name: _keys(name)
    for name in (
        *("project", "type", "labels", "severity", "priority", "resolution", "status"),
        *("component", "version", "milestone"),
    )
}
KNOWN = frozenset().union(
    *(PROJECT, PROJECT_ID, TIME, CLOCK, FAULTS, CUMULATIVE, FAILURE_TIME, GAP, FAILURE_NUMBER),
    *(INDICATOR, END, CREATED, DATE, ID, SUMMARY, TYPE, LABELS, SEVERITY, RESOLUTION, STATUS),
    REASON,
)

# The keys of whole cells.
OTHER_WORK, DUPLICATE, INVALID, UNRESOLVED, OPEN, CLOSED, TOTALS = (
    frozenset(_keys(entry, "values"))
    for entry in ("other_work", "duplicate", "invalid", "unresolved", "open", "closed", "total")
)
NOTHING = frozenset(("", "false", "0", "no", "none", "null", "nan", "na", "-", "--", "---"))
DUPLICATE_LINK = frozenset(_keys("duplicate_link", "words"))

BUG_LABEL, BUG_TYPE = _in_text("bug"), _in_text("bug", "bug_as_type")
FAULT_WORD = _in_text("fault", "failure", "bug", "bug_as_type")
RUNNING_WORD, EFFORT_WORD = _in_text("running"), _in_text("effort")


@dataclass(frozen=True)
class Tracker:
    """What differs between trackers, beyond the names that they share.

    Attributes:
        marks: sets of columns, any of which shows that an export is this tracker's.
        export_caps: the numbers of rows at which its exports and pages stop.
        serial: the columns of an id that an issue keeps when it moves to another project.
        not_labels: columns that would pass for labels, but say nothing of what is a bug.
        all_issues: how to export both open and closed issues.
    """

    name: str
    marks: tuple[frozenset[str], ...]
    export_caps: tuple[int, ...]
    serial: tuple[str, ...]
    not_labels: tuple[str, ...]
    all_issues: str

    @classmethod
    def of(cls, profile: profiles.Profile) -> "Tracker":
        def keys(text: str) -> tuple[str, ...]:
            return tuple(map(key, profiles.items(text)))

        marks = tuple(frozenset(keys(mark)) for mark in profile["marks"])
        serial, not_labels = (keys(profile.get(entry, "")) for entry in ("serial", "not_labels"))
        caps = tuple(profile["export_caps"])
        return cls(profile["name"], marks, caps, serial, not_labels, profile["all_issues"])


_TRACKERS = [Tracker.of(profile) for profile in profiles.TRACKERS.values()]
_LARGE_CAPS = tuple(cap for each in _TRACKERS for cap in each.export_caps if cap >= 500)
_ANY_TRACKER = Tracker("a tracker", (), _LARGE_CAPS, (), (), "Take the status out of the query")


def tracker_of(names: Iterable[str]) -> Tracker:
    """The tracker whose export has these columns."""
    keys = set(map(loose_key, names))
    return next((each for each in _TRACKERS if any(map(keys.issuperset, each.marks))), _ANY_TRACKER)
