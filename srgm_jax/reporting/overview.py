"""The first table of the report: a row for each project, with those that need attention first."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import pandas as pd

from srgm_jax.core import status, wording
from srgm_jax.inference import trend
from srgm_jax.reporting import upgrade
from srgm_jax.reporting.release import FUTILE
from srgm_jax.reporting.rows import Row, TableRows

# What to sort by, the text, and a smaller second line.
Cell = tuple[float | str | None, str, str]

COLUMNS = {
    "trend": "Trend",
    "faults": "Faults found",
    "forecast": "New faults expected",
    "remaining": "Faults remaining",
    "version": "Latest version",
    "backlog": "Open bugs",
    "release": "Release",
    "upgrade": "Upgrade",
    "field": "Field failures expected",
    "change": "Since last run",
}
# JSON has no infinity.
_LAST = 1e308


class Concern(IntEnum):
    """Why a project needs attention, from the least pressing up."""

    UPGRADE_DUE = 1
    GONE = 2
    ABOVE_FORECAST = 3
    FIELD_RATE_RISING = 4
    GETTING_WORSE = 5
    REQUIREMENT_UNMET = 6
    STALE = 7
    NOT_ANALYSED = 8
    LOST_FAULTS = 9
    ALERT = 10


@dataclass(slots=True)
class Entry:
    """One project. `position` is its place in the store, and `size` settles ties in attention."""

    position: int
    size: float = 0.0
    cells: dict[str, Cell] = field(default_factory=dict)
    concerns: list[tuple[Concern, str]] = field(default_factory=list)

    def put(self, column: str, key: Any, text: str, detail: str = "") -> None:
        if isinstance(key, float):
            key = None if math.isnan(key) else min(round(key, 3), _LAST)
        self.cells[column] = (key, text, detail)

    def flag(self, concern: Concern, reason: str) -> None:
        if (concern, reason) not in self.concerns:
            self.concerns.append((concern, reason))


def entries(batches: Callable[[str, str], Iterable[pd.DataFrame]]) -> dict[str, Entry]:
    """Every project of any table: by its most pressing concerns, its trend, and then its size.

    `batches(table, columns)` reads the run.
    """
    found: dict[str, Entry] = {}
    for table, columns, keep, note in _SOURCES:
        seen: set[str] = set()
        for batch in batches(table, f"project {columns}"):
            if "best" in batch:
                batch = batch[batch["best"]]
            if keep:
                batch = batch.drop_duplicates("project", keep=keep)
            for row in TableRows.of(batch):
                name = row["project"]
                if name not in found:
                    found[name] = Entry(len(found))
                if keep != "first" or name not in seen:
                    seen.add(name)
                    note(found[name], row)
    for entry in found.values():
        entry.concerns.sort(key=lambda each: -each[0])

    def urgency(name: str) -> tuple[Any, ...]:
        entry = found[name]
        concerns = [concern for concern, _ in entry.concerns]
        return concerns, entry.cells.get("trend", (-1,))[0], entry.size, -entry.position

    return {name: found[name] for name in sorted(found, key=urgency, reverse=True)}


def _project(entry: Entry, row: Row) -> None:
    _faults(entry, row)
    _trend(entry, row.get("verdict", ""))
    if row["problem"]:
        entry.flag(Concern.NOT_ANALYSED, row["problem"])


def _faults(entry: Entry, row: Row) -> None:
    if not math.isnan(row["faults"]):
        entry.size = row["faults"]
        entry.put("faults", row["faults"], wording.number(row["faults"]))


def _trend(entry: Entry, verdict: str) -> None:
    entry.concerns = [each for each in entry.concerns if each[0] != Concern.GETTING_WORSE]
    if verdict in trend.VERDICTS and "faults" in entry.cells:
        entry.put("trend", trend.VERDICTS.index(verdict), wording.trend_words(verdict))
    if verdict == trend.WORSE:
        entry.flag(Concern.GETTING_WORSE, "The fault rate is rising.")


def _failure(entry: Entry, row: Row) -> None:
    if row["status"] == status.FAILED:
        entry.flag(Concern.NOT_ANALYSED, row["message"])


def _fit(entry: Entry, row: Row) -> None:
    _faults(entry, row)
    if "trend" not in entry.cells:  # A run of version 0.1 stored no other trend.
        _trend(entry, row["trend"])
    _failure(entry, row)


def _answers(entry: Entry, row: Row) -> None:
    _faults(entry, row)
    _trend(entry, row["verdict"])
    _forecast(entry, row)
    lower, upper = row["remaining_lower"], row["remaining_upper"]
    words, gloss = wording.total(row["remaining"], lower, upper)
    key = {wording.UNDETERMINED: math.nan, wording.UNBOUNDED: math.inf}.get(words, lower)
    if words:
        entry.put("remaining", key, words, gloss)
    if row["above_forecast"] == 1:
        entry.flag(Concern.ABOVE_FORECAST, "Recent faults exceeded their forecast.")


def _forecast(entry: Entry, row: Row, column: str = "forecast") -> None:
    if not math.isnan(expected := row["expected"]):
        entry.size = expected
        within = f"{wording.span(round(row['lower'], 1), round(row['upper'], 1))} by "
        entry.put(
            column,
            expected,
            wording.count(expected),
            within + wording.moment(row["date"], row["time"]),
        )


def _release(entry: Entry, row: Row) -> None:
    more, decision = row["more_test_periods"], row["decision"]
    words = {
        "release_now": FUTILE if row.get("testing_futile") == 1 else "now",
        "test_more": wording.day(row["release_date"])
        or f"in {wording.number(more)} period{'s' * (more != 1)}",
        "never": wording.NEVER,
        "unreachable": wording.NEVER,
        "beyond_limit": "keep testing",
        "no_growth": "no date yet",
    }
    lower, upper = (
        row[f"test_periods_{end}"] - row["tested_periods"] for end in ("lower", "upper")
    )
    within = ""
    if upper > lower and math.isfinite(more):
        within = "perhaps never" if math.isinf(upper) else f"{lower:,.0f} to {upper:,.0f} periods"
    entry.put("release", more, words.get(decision, "no plan"), within)
    if decision == "unreachable":
        entry.flag(
            Concern.REQUIREMENT_UNMET, "No allowed test period gives the reliability required."
        )


def _upgrade(entry: Entry, row: Row) -> None:
    _failure(entry, row)
    when = upgrade.when(row)
    is_provisional = bool(row["cycle_assumed"] and when)
    entry.put("upgrade", row["wait"], when or "no plan", "provisional" * is_provisional)
    if row["wait"] <= 0 and not is_provisional:
        entry.flag(Concern.UPGRADE_DUE, "The best time for the next version has come.")


def _field(entry: Entry, row: Row) -> None:
    """The last stratum is the whole project."""
    _failure(entry, row)
    entry.concerns = [each for each in entry.concerns if each[0] != Concern.FIELD_RATE_RISING]
    if row["rate_change"] > 0 and row["users"] > 0:
        rise = wording.percent(float(f"{row['rate_change']:.2g}"))
        entry.flag(Concern.FIELD_RATE_RISING, f"The failure rate rises by about {rise} a period.")


def _field_forecast(entry: Entry, row: Row) -> None:
    _forecast(entry, row, "field")


def _version(entry: Entry, row: Row) -> None:
    if row["latest"] == 1:
        more = f"{row['faults']:,.0f} faults, {wording.count(row['expected'])} to come"
        entry.put("version", row["expected"], row["version"], more)


def _backlog(entry: Entry, row: Row) -> None:
    if not math.isnan(row["open"]):
        within, at = (
            wording.span(row["lower"], row["upper"]),
            wording.moment(row["date"], row["time"]),
        )
        entry.put(
            "backlog", row["open"], wording.number(row["open"]), within and f"{within} by {at}"
        )


def _change(entry: Entry, row: Row) -> None:
    change = row["change"]
    said = "" if change == "unchanged" else row["summary"]
    entry.put("change", change, _headline(row) if change == "changed" else change, said)
    if row.get("stale"):
        entry.flag(Concern.STALE, "Its tracker could not be read, so its data is stale.")
    if row.get("lost"):
        entry.flag(Concern.LOST_FAULTS, row["summary"])
    elif change == "gone":
        entry.flag(Concern.GONE, row["summary"])


def _headline(row: Row) -> str:
    """What matters most of a change, in a few words."""
    new, now, before = (
        row.get("new_faults", math.nan),
        row.get("verdict"),
        row.get("verdict_before"),
    )
    said = [f"now {wording.trend_words(now)}"] if now and before and now != before else []
    if new > 0 or new < 0:
        said.append(
            wording.counted(abs(new), "new fault" if new > 0 else "fault") + " fewer" * (new < 0)
        )
    return "; ".join(said) or ("no new faults" if new == 0 else "changed")


def _alert(entry: Entry, row: Row) -> None:
    entry.flag(Concern.ALERT, f"{row['rule']}: {row['message']}")


def _error(entry: Entry, row: Row) -> None:
    entry.flag(Concern.NOT_ANALYSED, f"{row['analysis']}: {row['message']}")


def _listed(entry: Entry, row: Row) -> None:
    """The table has nothing for the overview but its projects."""


_FORECAST = "time date expected lower upper"
# A table, its columns, which row of each project counts (all if ""), and what to note of it.
# Where two tables fill one cell, the later wins.
_SOURCES: tuple[tuple[str, str, str, Callable[[Entry, Row], None]], ...] = (
    ("projects", "faults verdict problem", "first", _project),
    ("fit", "faults trend status message", "first", _fit),
    (
        "answers",
        f"faults verdict remaining remaining_lower remaining_upper above_forecast {_FORECAST}",
        "first",
        _answers,
    ),
    ("forecast", _FORECAST, "last", _forecast),
    *((table, "", "first", _listed) for table in ("backtest", "intervals", "goodness")),
    ("covariates", "", "first", _listed),
    ("versions", "version latest faults expected", "", _version),
    ("backlog", f"open {_FORECAST}", "last", _backlog),
    (
        "release",
        "decision tested_periods more_test_periods release_date test_periods_lower "
        "test_periods_upper testing_futile",
        "first",
        _release,
    ),
    (
        "upgrade",
        "best status message wait recommended_time recommended_date cycle_assumed",
        "first",
        _upgrade,
    ),
    ("field", "status message rate_change users", "last", _field),
    ("field_forecast", _FORECAST, "last", _field_forecast),
    ("changes", "change summary lost stale new_faults verdict verdict_before", "first", _change),
    ("alerts", "rule message", "", _alert),
    ("errors", "analysis message", "", _error),
)
