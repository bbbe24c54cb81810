"""What changed for each project since the run before."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from srgm_jax.core import tables, wording
from srgm_jax.core.tables import TEXT
from srgm_jax.core.wording import counted
from srgm_jax.data.naming import split_name
from srgm_jax.store import parts
from srgm_jax.store.folder import DamagedError, published, read_manifest

CHANGES = "changes"
NEW, GONE, CHANGED, UNCHANGED = "new", "gone", "changed", "unchanged"

# Each is stored beside its `_before`.
_FOLLOWED = tables.schema("""
    faults end_time verdict:str expected remaining remaining_in_words:str best_model:str
    test_periods upgrade_time problem:str digest:str""")
_COLUMNS = tables.schema(
    "project:str change:str summary:str input:str unread:bool previous_run:str new_faults "
    "lost:bool stale:bool"
) | {f"{name}{when}": kind for name, kind in _FOLLOWED.items() for when in ("", "_before")}
_LABELS = {
    "verdict": "Trend",
    "expected": "Forecast",
    "remaining_in_words": "Remaining faults",
    "best_model": "Best model",
    "test_periods": "Best test period",
    "upgrade_time": "Upgrade time",
}
# Less than this is the rounding of another processor or library, not news.
_SAME = 1e-4
# For each column of remaining faults: the columns that its words need, and the words.
_WORDED: dict[str, tuple[str, Callable[..., str]]] = {
    "answers.remaining": ("remaining remaining_lower remaining_upper", wording.total_in_full),
    "fit.remaining_faults": (
        "remaining_faults total_faults total_faults_se",
        wording.fitted_remainder,
    ),
    "changes.remaining": ("remaining_in_words", str),
}


class _Origin(NamedTuple):
    """A table that gives followed columns, from the first or last row where `needs` has a value."""

    table: str
    columns: Mapping[str, str]
    keep: Any = "first"
    needs: str = "project"


# The first of these that has a value for a project gives it.
_ORIGINS = (
    _Origin("answers", {"verdict": "verdict", "expected": "expected", "remaining": "remaining"}),
    _Origin("forecast", {"expected": "expected"}, "last"),
    _Origin("projects", {"verdict": "verdict"}),
    _Origin("fit", {"best_model": "model", "remaining": "remaining_faults"}, needs="aic"),
    _Origin("release", {"test_periods": "test_periods"}),
    _Origin("upgrade", {"upgrade_time": "upgrade_time"}, needs="best"),
    _Origin(
        "field", {"faults": "failures", "end_time": "end_time", "expected": "expected"}, "last"
    ),
)


def sample() -> pd.DataFrame:
    """The table without rows."""
    return tables.frame(_COLUMNS, [])


class Previous(NamedTuple):
    """The run to compare with, and each project as it was last seen in good order."""

    folder: Path
    manifest: dict[str, Any]
    projects: pd.DataFrame


def last_readable(store: Path) -> tuple[Previous | None, list[str]]:
    """The newest run that can be read, and a note on each damaged one after it."""
    notes = []
    for folder in reversed(published(store)):
        try:
            manifest = read_manifest(folder)
            if CHANGES not in parts.names(folder):
                raise DamagedError(folder / CHANGES, "it is missing")
            # The other tables are not needed here, but their owner should know.
            notes += [f"{error.cause}." for error in parts.damaged(folder, but=CHANGES)]
            return Previous(folder, manifest, _known(folder)), notes
        except DamagedError as error:
            notes.append(f"{error.cause}, so this run is not compared with run {int(folder.name)}.")
    return None, notes


def changes(
    run: Path,
    roster: pd.DataFrame,
    previous: Previous | None,
    inputs: Sequence[Mapping[str, Any]],
    lost: Callable[[pd.DataFrame], Any],
) -> pd.DataFrame:
    """A row for each project of this run or the one before.

    Args:
        inputs: the manifest's entries.
        lost: says which rows of this table have lost faults.
    """
    now = _followed(run, roster.set_index("project"))
    before = previous.projects if previous else _known(None)
    unread = {each["input"] for each in inputs if "error" in each}
    stale = {each["project"] for each in inputs if "stale" in each}
    projects = now.index.union(before.index, sort=False)
    is_gone, is_new = ~projects.isin(now.index), ~projects.isin(before.index)
    now, before = now.reindex(projects), before.reindex(projects)

    differs = {name: _differs(now[name], before[name]) for name in _FOLLOWED}
    cases = [is_new, is_gone, np.any(list(differs.values()), axis=0)]
    table = now.join(before[list(_FOLLOWED)].add_suffix("_before")).assign(
        change=np.select(cases, [NEW, GONE, CHANGED], UNCHANGED),
        input=now["input"].fillna(before["input"]),
        unread=is_gone & before["input"].isin(unread),
        previous_run=before["previous_run"],
        new_faults=now["faults"] - before["faults"],
        stale=[split_name(name)[0] in stale for name in projects] if stale else False,
    )
    table["lost"] = lost(table.assign(project=projects, input_before=before["input"]))
    table["summary"] = [
        _summary(row, [name for name, flags in differs.items() if flags[place]], bool(previous))
        for place, row in enumerate(table.itertuples())
    ]
    return table.rename_axis("project").reset_index()[list(_COLUMNS)].astype(_COLUMNS)


def _followed(run: Path, roster: pd.DataFrame) -> pd.DataFrame:
    state = roster.reindex(columns=["input", *_FOLLOWED]).astype(_FOLLOWED)
    for origin in (origin for origin in _ORIGINS if origin.table in parts.names(run)):
        chosen, remainder = [], f"{origin.table}.{origin.columns.get('remaining')}"
        wanted = ["project", origin.needs, *origin.columns.values(), *needs(remainder)]
        for part in parts.each(run, origin.table, wanted):
            needed = part[origin.needs]
            rows = part[needed if needed.dtype == bool else needed.notna()]
            chosen.append(rows.drop_duplicates("project", keep=origin.keep))
        found = pd.concat(chosen).set_index("project").reindex(state.index)
        for name, column in origin.columns.items():
            state[name] = state[name].fillna(found[column].astype(_FOLLOWED[name]))
        if "remaining" in origin.columns:
            words = in_words(remainder, found)
            state["remaining_in_words"] = state["remaining_in_words"].fillna(words)
    return state


def _known(previous: Path | None) -> pd.DataFrame:
    """One that could not be read, or has lost faults, is remembered as it was before that."""
    stored = sample() if previous is None else parts.read(previous, CHANGES)
    stored = stored.reindex(columns=list(_COLUMNS)).set_index("project")
    is_missed = stored["unread"] | stored["lost"].eq(True)
    seen = stored[(stored["change"] != GONE) & ~is_missed]
    seen, missed = seen.assign(previous_run=previous.name if previous else ""), stored[is_missed]
    missed = missed.assign(**{name: missed[f"{name}_before"] for name in _FOLLOWED})
    return pd.concat([seen, missed])[["input", "previous_run", *_FOLLOWED]].astype(_FOLLOWED)


def _differs(now: pd.Series, before: pd.Series) -> np.ndarray:
    if now.dtype.kind != "f":
        return (now.fillna("") != before.fillna("")).to_numpy(bool)
    exact = now.name in ("faults", "end_time")
    return ~np.isclose(now, before, 0 if exact else _SAME, 1e-9, equal_nan=True)


def _summary(row: Any, differing: list[str], has_previous: bool) -> str:
    if row.lost:
        left = "none are left" if pd.isna(row.faults) else f"now has {row.faults:,.0f}"
        cause = (
            f"Cannot be used: {row.problem} "
            if isinstance(row.problem, str) and row.problem
            else ""
        )
        return (
            f"{cause}It had {row.faults_before:,.0f} faults in run {int(row.previous_run)}, and "
            f"{left}. Check the export. If they are rightly gone, run once with --accept-loss."
        )
    if row.change == NEW:
        faults = "" if pd.isna(row.faults) else f", with {counted(row.faults, 'fault')}"
        return f"{'New project' if has_previous else 'First run'}{faults}."
    if row.change == GONE:
        return (
            f"Not read this time: {row.input} has an error." if row.unread else "No longer there."
        )
    if "problem" in differing and row.problem:
        return f"Cannot be used: {row.problem}"
    said = ["Can be used again."] if "problem" in differing else []
    said += ["Stale: its tracker could not be read."] * row.stale
    if row.new_faults > 0:
        said.append(f"{counted(row.new_faults, 'new fault')}, {row.faults:,.0f} in all.")
    elif row.new_faults < 0:
        said.append(f"Down by {counted(-row.new_faults, 'fault')}, to {row.faults:,.0f}.")
    elif row.new_faults == 0 and "end_time" in differing:
        said.append("No new faults.")
    elif row.new_faults == 0 and "digest" in differing:
        said.append("Earlier data was revised.")
    for name in (name for name in _LABELS if name in differing):
        old, new = (_value(getattr(row, f"{name}{when}")) for when in ("_before", ""))
        if old != new:
            said.append(f"{_LABELS[name]}: {new} (was {old}).")
    return " ".join(said) or ("Slightly other numbers." if differing else "No change.")


def _value(value: Any) -> str:
    if pd.isna(value):
        return wording.UNDETERMINED
    if isinstance(value, str):
        return wording.trend_words(value)
    return wording.value(value if value >= 1000 else float(f"{value:.3g}"))


def needs(column: str) -> list[str]:
    """What `in_words` reads for "table.column". Empty unless that holds remaining faults."""
    return _WORDED[column][0].split() if column in _WORDED else []


def in_words(column: str, rows: pd.DataFrame) -> pd.Series:
    """The words for each row, which are missing where the figure is."""
    figures = zip(*(rows[name].tolist() for name in needs(column)), strict=True)
    return pd.Series([_WORDED[column][1](*each) or None for each in figures], rows.index, TEXT)
