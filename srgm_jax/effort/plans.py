"""Effort plans: what will be spent in each period to come."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from srgm_jax.core import progress, ragged
from srgm_jax.core.errors import InputError
from srgm_jax.core.wording import listed, quoted
from srgm_jax.data import vocabulary
from srgm_jax.data.columns import find_column, number_column, text_column
from srgm_jax.data.options import OneTable
from srgm_jax.data.read import read_table

UNPLANNED = "recent"
MOST_PLANS = 100
MOST_PERIODS = 1000
_NAMES = {
    "plan": ("plan", "plan name", "scenario"),
    "project": vocabulary.PROJECT,
    "period": ("period", "periods ahead"),
    "time": ("time",),
}


@dataclass(frozen=True)
class EffortPlan:
    """One plan, for every project or for some.

    Attributes:
        rows: by project, the first of its rows and their number. "" stands for all others.
        time: (rows,) the end of each period on the project's own clock, if the plan says.
        spent: by covariate, (rows,) with NaN for a blank.
    """

    name: str
    rows: dict[str, tuple[int, int]]
    time: np.ndarray | None
    spent: dict[str, np.ndarray]

    def laid_out(
        self, projects: np.ndarray, end: np.ndarray, usual: np.ndarray, columns: Sequence[str]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The periods after `end`: how many (lanes,), their ends, and the amounts spent."""
        others = self.rows.get("", (0, 0))
        first, counts = np.array([self.rows.get(name, others) for name in projects]).T
        if self.time is not None:
            past = self.time[ragged.spans(first, counts)] <= np.repeat(end, counts)
            gone = ragged.sums(past, ragged.offsets_of(counts)).astype(int)
            first, counts = first + gone, counts - gone
        rows, offsets = ragged.spans(first, counts), ragged.offsets_of(counts)
        width = max(counts.max(), 1)
        if self.time is None:
            stop = steps(end, usual, counts)
        else:
            stop = np.maximum(ragged.padded(self.time[rows], offsets, width, -np.inf), end[:, None])
        amounts = np.full((len(rows), len(columns)), np.nan)
        for position, name in enumerate(columns):
            if name in self.spent:
                amounts[:, position] = self.spent[name][rows]
        return counts, np.maximum.accumulate(stop, axis=1), ragged.padded(amounts, offsets, width)


def steps(end: np.ndarray, usual: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """(lanes, periods) the ends of `counts` usual periods after `end`; the last one repeats."""
    ahead = np.minimum(np.arange(1, max(counts.max(), 1) + 1), counts[:, None])
    return end[:, None] + usual[:, None] * ahead


def read_plans(
    sources: OneTable | Sequence[OneTable],
    covariates: Sequence[str],
    projects: np.ndarray,
    decimal: str | None = None,
    encoding: str | None = None,
) -> list[EffortPlan]:
    """The plans in some files or frames, for an input with these covariates and projects."""
    given: Any = sources if isinstance(sources, list | tuple) else [sources]
    plans = [plan for source in given for plan in _read(source, covariates, decimal, encoding)]
    names = [UNPLANNED, *(plan.name for plan in plans)]
    for name in {name for name in names if names.count(name) > 1}:
        raise InputError(
            f"Two plans are called {quoted(name)}. Rename one; {UNPLANNED!r} is the name of the "
            "forecast without a plan."
        )
    _check_count(len(plans))
    strangers = {name for plan in plans for name in plan.rows} - {"", *projects}
    if strangers:
        progress.note(f"The plans name projects not in the input: {listed(sorted(strangers))}.")
    return plans


def _read(
    source: OneTable, covariates: Sequence[str], decimal: str | None, encoding: str | None
) -> list[EffortPlan]:
    frame = read_table(source, decimal=decimal, encoding=encoding)
    label = frame.attrs.get("source", "The plan")
    keys = {role: find_column(frame, names) for role, names in _NAMES.items()}
    keys = {role: None if name in covariates else name for role, name in keys.items()}
    spent = _amounts(frame, label, covariates, set(keys.values()), decimal)
    plan, project = (
        np.full(len(frame), "", object) if column is None else text_column(frame, column)
        for column in (keys["plan"], keys["project"])
    )
    clock = keys["time"] or keys["period"]
    order = (
        np.arange(1.0, len(frame) + 1) if clock is None else number_column(frame, clock, decimal)
    )
    filled = (plan != "") | (project != "") | ~np.isnan(list(spent.values())).all(axis=0)
    if clock is not None:
        filled |= ~np.isnan(order)
    for column, blank in ((keys["plan"], plan == ""), (clock, ~np.isfinite(order))):
        if column is not None and (blank & filled).any():
            row = frame.index[np.argmax(blank & filled)]
            row = row + frame.attrs["first_row"] if "first_row" in frame.attrs else row
            raise InputError(f"{label}, row {row}: {quoted(column)} has no value. Fill it in.")
    if not filled.any():
        raise InputError(f"{label} has no rows. Give one for each period to come.")
    if keys["plan"] is None:
        plan[:] = "plan" if isinstance(source, pd.DataFrame) else Path(source).stem

    names = dict.fromkeys(plan[filled])
    _check_count(len(names))
    plans = []
    for name in names:
        rows = np.flatnonzero(filled & (plan == name))
        codes, owners = pd.factorize(project[rows])
        rows, counts = rows[np.lexsort((order[rows], codes))], np.bincount(codes)
        offsets = ragged.offsets_of(counts)
        _check_periods(f"{label}, plan {quoted(name)}", keys, order[rows], offsets)
        places = dict(zip(owners, zip(offsets[:-1], counts, strict=True), strict=True))
        own = {column: values[rows] for column, values in spent.items()}
        plans.append(EffortPlan(name, places, order[rows] if keys["time"] else None, own))
    return plans


def _amounts(
    frame: pd.DataFrame,
    label: str,
    covariates: Sequence[str],
    keys: set[str | None],
    decimal: str | None,
) -> dict[str, np.ndarray]:
    """The plan's column for each covariate. A misspelt one must not pass as no plan at all."""
    found = {name: name for name in covariates if name in frame.columns}
    for name in covariates:
        if name not in found and (column := find_column(frame, [name])) not in (None, *found):
            found[str(column)] = name
    others = [name for name in frame.columns if name not in {*found, *keys}]
    strangers = [str(name) for name in others if _has_numbers(frame, name, decimal)]
    if strangers or not found:
        what = f"has the unknown column(s) {listed(strangers)}" if strangers else "plans no effort"
        raise InputError(
            f"{label} {what}. A plan has columns named like the covariates "
            f"({listed(covariates)}), and may have plan, project, and period or time."
        )
    if others:
        progress.note(f"{label}: ignored the text in {listed(map(str, others))}.")
    return {name: number_column(frame, column, decimal) for column, name in found.items()}


def _has_numbers(frame: pd.DataFrame, column: str, decimal: str | None) -> bool:
    try:
        return not np.isnan(number_column(frame, column, decimal)).all()
    except InputError:
        return False


def _check_count(plans: int) -> None:
    if plans > MOST_PLANS:
        raise InputError(f"There are {plans:,} plans. Compare at most {MOST_PLANS} at a time.")


def _check_periods(
    where: str, keys: dict[str, str | None], order: np.ndarray, offsets: np.ndarray
) -> None:
    step = order - ragged.previous(order, offsets)
    if np.diff(offsets).max() > MOST_PERIODS:
        raise InputError(f"{where} has over {MOST_PERIODS:,} periods. Shorten it.")
    if keys["time"] and (step <= 0).any():
        raise InputError(
            f"{where}: time {order[np.argmax(step <= 0)]:g} repeats or is not above 0. Give one "
            "row for each period, with the time at which it ends."
        )
    if keys["period"] and not keys["time"] and (step != 1).any():
        raise InputError(
            f"{where}: period {order[np.argmax(step != 1)]:g} is out of sequence. Number the "
            "periods to come 1, 2, 3 and so on, or call the column time to use the data's clock."
        )
