"""The records of the field: users by period, reports, counts of duplicates, and tallies."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import pandas as pd

from srgm_jax.forecasting.study import Study

ALL = "all"
KEYS = ["project", "stratum"]
NONE, MAINTENANCE, VERSION = range(3)
EVENTS = {"": NONE, "none": NONE, "maintenance": MAINTENANCE, "patch": MAINTENANCE}
EVENTS |= {"preventivemaintenance": MAINTENANCE, "version": VERSION, "newversion": VERSION}
COUNTS = ("reports", "pairs", "duplicates", "distinct", "singletons", "doubletons")


@dataclass
class Records:
    """Each kind of record, with `project` and `stratum`. Where `dated`, `time` is in Unix seconds.

    Attributes:
        usage: users by period, with or without their failures.
        reports: a row for each report.
        counts: numbers of reports and of duplicates.
        tallies: how many `users` had how many `failures`.
        plain: series of faults without users, each of one customer.
        problems: why a project cannot be used, for every project in order; "" where it can.
    """

    usage: pd.DataFrame
    reports: pd.DataFrame
    counts: pd.DataFrame
    tallies: pd.DataFrame
    plain: Study | None = None
    problems: dict[str, str] = field(default_factory=dict)

    def reject(self, projects: Iterable[str], reason: str) -> None:
        for project in projects:
            self.problems[project] = self.problems.get(project) or reason
