"""How the forecasts of earlier runs turned out. Each run takes the record over from the last."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from srgm_jax.core import tables
from srgm_jax.store import parts
from srgm_jax.store.folder import DamagedError

TRACK_RECORD = "track_record"
COLUMNS = tables.schema("""
    project:str run:str cut cut_date:date faults time date:date expected lower upper level actual
    covered:boolean""")
# Of each project, so many forecasts are kept, at most one for each period.
KEPT = 12
_AHEAD = ["project", "time", "date", "expected", "lower", "upper", "level"]
_CLOCK = ["project", "period", "origin"]


def track_record(run: Path, earlier: Sequence[Path], comparable: Collection[str]) -> pd.DataFrame:
    """A row for each earlier forecast at its first, middle and last lead.

    Args:
        earlier: the runs before this one, oldest first.
        comparable: the projects that are read as they were then, and have lost no faults.
    """
    found = []
    for folder in earlier[: -KEPT - 1 : -1]:
        with suppress(DamagedError):
            found.append(_forecasts(folder, run))
            if TRACK_RECORD in parts.names(folder):
                record = parts.read(folder, TRACK_RECORD)
                found.append(record[record["project"].isin(_on_one_clock(folder, run)["project"])])
                break
    rows = pd.concat([tables.frame(COLUMNS, []), *found], ignore_index=True)
    rows = rows[rows["project"].isin(comparable)].sort_values(["project", "run", "time"])
    # The first run in each period stands for it, and a period is a unit of time where it is dated.
    period = rows["cut"].where(rows["cut_date"].isna(), np.ceil(rows["cut"] - 1e-9))
    rows = rows[rows["run"] == rows.groupby(["project", period])["run"].transform("first")]
    rows = rows[rows.groupby("project")["cut"].rank("dense", ascending=False) <= KEPT]
    actual = (_found_by(run, rows) - rows["faults"]).clip(lower=0)
    covered = actual.between(rows["lower"], rows["upper"]).astype("boolean").where(actual.notna())
    return rows.assign(actual=actual, covered=covered)[list(COLUMNS)].astype(COLUMNS)


def _on_one_clock(folder: Path, run: Path) -> pd.DataFrame:
    """The rows of `projects` in `folder` whose time is still counted in the same way."""
    then, now = (parts.read(each, "projects") for each in (folder, run))
    return then.merge(now[_CLOCK], on=_CLOCK)


def _forecasts(folder: Path, run: Path) -> pd.DataFrame | None:
    names = parts.names(folder)
    stored = [name for name in ("forecast", "answers") if name in names]
    if not stored or "projects" not in names or "projects" not in parts.names(run):
        return None
    chosen, seen = [], set[str]()
    for part in (part for name in stored for part in parts.each(folder, name, _AHEAD)):
        part = part[part["expected"].notna() & ~part["project"].isin(seen)]
        place, size = (
            part.groupby("project").cumcount(),
            part.groupby("project")["time"].transform("size"),
        )
        chosen.append(part[(place == 0) | (place == size // 2) | (place == size - 1)])
        seen.update(part["project"])
    days = pd.concat(
        part.drop_duplicates("project", keep="last")
        for part in parts.each(folder, "series", ["project", "date"])
    )
    about = _on_one_clock(folder, run)[["project", "end_time", "faults"]].merge(days, how="left")
    about = about.rename(columns={"end_time": "cut", "date": "cut_date"}).astype({"faults": float})
    return pd.concat(chosen).merge(about, on="project").assign(run=folder.name)


def _found_by(run: Path, rows: pd.DataFrame) -> pd.Series:
    """Each row's faults through its time; NaN unless that has come, at the end of a period."""
    found = pd.Series(np.nan, rows.index)
    if rows.empty:
        return found
    about = parts.read(run, "projects").set_index("project")
    for part in parts.each(run, "series", ["project", "time", "faults"]):
        totals = part.assign(at=part["time"], faults=part.groupby("project")["faults"].cumsum())
        own = rows.loc[rows["project"].isin(part["project"]), ["project", "time"]].reset_index()
        own["time"] += 1e-9
        met = pd.merge_asof(
            own.sort_values("time"), totals.sort_values("time", kind="stable"), "time", by="project"
        )
        of_project = about.loc[met["project"]].reset_index()
        is_past = met["time"] <= of_project["end_time"] + 2e-9
        is_whole = (of_project["kind"] == "times") | (met["time"] - met["at"] < 2e-9)
        found[met["index"]] = met["faults"].where(is_past & is_whole).to_numpy(float)
    return found
