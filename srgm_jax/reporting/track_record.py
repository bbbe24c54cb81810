"""The part of a project's page on how the forecasts of earlier runs turned out."""

import math

import numpy as np

from srgm_jax.core import wording
from srgm_jax.reporting.part import Column, Part, expected_count
from srgm_jax.reporting.rows import Project, Row

TABLES = {"track_record": ""}


def part(project: Project) -> Part:
    found, record = Part("Earlier forecasts"), project["track_record"]
    if not record:
        return found
    # Each forecast at the furthest lead that has come, or else at its first.
    known, places = record["actual"] >= 0, {}
    for place, run in enumerate(record["run"].tolist()):
        if known[place] or run not in places:
            places[run] = place
    rows = record.take(np.array([*places.values()][::-1]))
    if settled := rows.having("actual"):
        held = int(settled["covered"].sum())
        found.remark(
            f"{held} of {wording.counted(len(settled), 'earlier forecast')} held what came."
        )
    columns: dict[str, Column] = {
        "Run": lambda row: row["run"].lstrip("0"),
        "From": lambda row: wording.moment(row["cut_date"], row["cut"]),
        "Through": lambda row: wording.moment(row["date"], row["time"]),
        "Expected": expected_count,
        "Range": ("lower", "upper"),
        "Came": "actual",
        "Outcome": _outcome,
    }
    found.table("What was forecast, and what came", rows, columns)
    return found


def _outcome(row: Row) -> str:
    if math.isnan(row["actual"]):
        return "not yet known"
    return (
        "held" if row["covered"] else "more came" if row["actual"] > row["upper"] else "fewer came"
    )
