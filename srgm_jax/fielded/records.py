"""Field data as it lies in files: users by period, reports, counts of duplicates, and tallies."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from srgm_jax.data import naming, vocabulary
from srgm_jax.data.cells.dates import NOT_A_DATE, dates, holds_dates
from srgm_jax.data.cells.numbers import is_blank, is_numeric, numbers
from srgm_jax.data.formats import files
from srgm_jax.data.formats.records import read_frame
from srgm_jax.data.options import ReadOptions
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.data.series import periods, selection
from srgm_jax.data.series.layout import project_column
from srgm_jax.data.series.reading import Reading
from srgm_jax.data.table import Table
from srgm_jax.errors import InputError
from srgm_jax.fielded import tracked
from srgm_jax.scenarios import LARGEST
from srgm_jax.tables import Columns, frame, schema

ALL = "all"
NONE, MAINTENANCE, VERSION = range(3)
EVENTS = {"": NONE, "none": NONE, "maintenance": MAINTENANCE, "patch": MAINTENANCE}
EVENTS |= {"preventivemaintenance": MAINTENANCE, "version": VERSION, "newversion": VERSION}
COUNTS = ("reports", "pairs", "duplicates", "distinct", "singletons", "doubletons")

_KEY = "project:object stratum:object"
_KINDS = {
    "usage": schema(f"{_KEY} time dated:bool users failures event:int64 version:object"),
    "reports": schema(f"{_KEY} time dated:bool defect:object user:object"),
    "counts": schema(f"{_KEY} {' '.join(COUNTS)}"),
    "tallies": schema(f"{_KEY} users failures"),
}
_NAMES = {
    name: tuple(map(vocabulary.key, names.split(",")))
    for name, names in {
        "stratum": "stratum, strata, layer, segment, 層, 層別",
        "users": "users, customers, installations, active users, user count, ユーザ数, ユーザー数",
        "user": "user, user id, customer, customer id, ユーザ, ユーザー",
        "defect": "defect, root defect, fault id, 欠陥",
        "event": "event, events",
        "version": "version",
        **{name: name for name in COUNTS},
    }.items()
}
_NAMES |= {
    "failures": (*vocabulary.FAULTS, "reports"),
    "time": (*vocabulary.CREATED, *vocabulary.DATE, *vocabulary.TIME),
    "original": vocabulary.DUPLICATE_OF,
    "id": tuple(name for name in vocabulary.ID if name != "defectid"),
}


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
    plain: Portfolio | None = None
    problems: dict[str, str] = field(default_factory=dict)

    def reject(self, projects: Iterable[str], reason: str) -> None:
        for project in projects:
            self.problems[project] = self.problems.get(project) or reason


def gather(source: Any, options: ReadOptions) -> Records:
    """Read paths, frames or a list of either, telling each table's kind by its columns."""
    reading, problems = Reading(options), dict[str, str]()
    tables = [] if isinstance(source, Portfolio) else _tables(source, options, problems)
    found = [(table, _columns(table, options)) for table in tables]
    lacks_failures = any("users" in own and "failures" not in own for _, own in found)
    kinds = [_kind(own, lacks_failures) for _, own in found]
    # One file of each kind, such as users.csv and reports.csv, describes one product.
    is_one_product = len(set(kinds)) == len(kinds) and "plain" not in kinds
    parts: dict[str, list[Columns]] = {kind: [] for kind in _KINDS}
    for (table, columns), kind in zip(found, kinds, strict=True):
        if kind == "plain":
            reading.add(table)
            continue
        if is_one_product:
            table.name = tables[0].name
        try:
            parser = _Parser(table, columns, reading, problems)
            if kind == "reports":
                parser.sort_out_reports(keeps_name=is_one_product and len(tables) > 1)
            parts[kind].append(parser.parse(kind))
        except InputError as error:
            problems[table.name] = str(error)
    plain = source if isinstance(source, Portfolio) else None
    if "plain" in kinds:
        try:
            plain = reading.portfolio()
        except InputError as error:
            if all(problems.values()):
                raise
            problems[tables[kinds.index("plain")].name] = str(error)
    else:
        reading.findings.tell()
    frames = {kind: frame(layout, parts[kind]) for kind, layout in _KINDS.items()}
    records = Records(**frames, plain=plain, problems=problems)
    for name, problem in zip(plain.names, plain.problem, strict=True) if plain else ():
        mixed = "It has both plain counts and field data. Put its failures beside its users."
        problems[name] = problems.get(name) or (mixed if name in problems else problem)
    return records


def _tables(source: Any, options: ReadOptions, problems: dict[str, str]) -> list[Table]:
    tables = []
    for item in source if isinstance(source, list | tuple) else [source]:
        if isinstance(item, pd.DataFrame):
            tables.append(read_frame(item))
            continue
        for path in files.expand([item]):
            try:
                tables += files.tables_in(path, options)
            except InputError as error:
                problems[files.label_of(path)] = str(error)
    names = [table.name for table in tables]
    for number, table in enumerate(tables):
        if names.count(table.name) > 1:
            same_label = sum(other.label == table.label for other in tables) > 1
            table.name = f"{table.name} {number + 1}" if same_label else table.label
    return tables


def _columns(table: Table, options: ReadOptions) -> dict[str, int]:
    found = {name: table.find(keys) for name, keys in _NAMES.items()}
    if found["defect"] is None and found["id"] is not None:
        found["defect"] = table.find(["defectid"])
    for name, given, flag in (
        ("time", options.date_column, "--date-column"),
        ("time", options.time_column, "--time-column"),
        ("failures", options.faults_column, "--faults-column"),
    ):
        if given:
            found[name] = table.named(given, flag)[0]
    return {name: column for name, column in found.items() if column is not None}


def _kind(columns: dict[str, int], lacks_failures: bool) -> str:
    has = columns.keys()
    if "reports" in has and has & {"pairs", "duplicates", "distinct"} and "users" not in has:
        return "counts"
    if {"users", "time"} <= has or ({"time", "failures"} <= has and has & {"event", "stratum"}):
        return "usage"
    if "failures" in has:
        return "tallies" if has & {"users", "user"} and "time" not in has else "plain"
    return "reports" if lacks_failures or has & {"defect", "original", "user"} else "plain"


class _Parser:
    """One table to columns. A bad cell rejects its project, with the cell's place."""

    def __init__(
        self, table: Table, columns: dict[str, int], reading: Reading, problems: dict[str, str]
    ) -> None:
        self.table, self.columns, self.problems = table, columns, problems
        self.options, self.findings = reading.options, reading.findings
        self.kept = selection.wanted(table, self.options, self.findings)
        named = selection.one_spelling(table, selection.projects(table, self.options, False))
        self.project = np.array(named.labels, object)[named.codes]

    def sort_out_reports(self, keeps_name: bool) -> None:
        """`keeps_name` where a list of one project must pair up with the product's other files."""
        self.kept &= tracked.failures(self.table, self.kept, self.options, self.findings)
        named = tracked.projects(self.table, self.options)
        if named and (len(named.labels) > 1 or not keeps_name):
            self.project = np.array(named.labels, object)[named.codes]

    def parse(self, kind: str) -> Columns:
        parsed: Columns = {"project": self.project, "stratum": self._strata()}
        if kind in ("usage", "reports"):
            parsed |= self._times(coarse=kind == "usage")
        if kind == "usage":
            if self.options.period:
                self.findings.remark(self.table.label, "its rows set the periods, not --period.")
            parsed["users"] = self._numbers("users", whole=False, needed=True)
            parsed |= {"failures": self._numbers("failures"), "event": self._events()}
            parsed["version"] = self._text(self.columns.get("version"))
        elif kind == "reports":
            parsed |= {"defect": self._defects(), "user": self._text(self.columns.get("user"))}
        elif kind == "counts":
            parsed |= {name: self._numbers(name, needed=name == "reports") for name in COUNTS}
        else:
            parsed["failures"] = self._numbers("failures", needed=True)
            is_grouped = "users" in self.columns
            parsed["users"] = self._numbers("users", needed=True) if is_grouped else 1.0
        for project in pd.unique(self.project[self.kept]):
            self.problems.setdefault(project, "")
        for remark in self.table.remarks:
            self.findings.remark(self.table.label, remark)
        return {
            name: values[self.kept] if np.ndim(values) else values
            for name, values in parsed.items()
        }

    def _text(self, column: int | None, is_name: bool = False) -> np.ndarray:
        if column is None:
            return np.full(len(self.table), "", object)
        text = self.table.coded(column)
        if is_name:
            text = selection.one_spelling(self.table, text)
        labels = [selection.unguarded(self.table, label) for label in text.labels]
        return np.array(labels, object)[text.codes]

    def _strata(self) -> np.ndarray:
        own = project_column(self.table, self.options)
        columns = [self.table.named(name, "--by")[0] for name in self.options.by]
        columns = [column for column in columns if column != own]
        if not columns and "stratum" not in self.columns:
            return np.full(len(self.table), ALL, object)
        columns = columns or [self.columns["stratum"]]
        first, *others = (self._text(column, is_name=True) for column in columns)
        names = np.where(first == "", naming.BLANK, first)
        for other in others:
            names = names + naming.SEPARATOR + np.where(other == "", naming.BLANK, other)
        return names

    def _numbers(self, name: str, whole: bool = True, needed: bool = False) -> np.ndarray:
        if name not in self.columns:
            return np.full(len(self.table), np.nan)
        column = self.columns[name]
        values = numbers(self.table, column, self.options.decimal, whole)
        is_fine = (values >= 0) & (values <= LARGEST) & ((values == np.round(values)) | (not whole))
        is_fine |= is_blank(self.table, column) & (not needed)
        self._reject(~is_fine, column, f"is not a {'whole ' * whole}number from 0 up. Correct it.")
        return values

    def _times(self, coarse: bool) -> Columns:
        column, options = self.columns.get("time"), self.options
        dated = column is not None and (
            bool(options.date_column or options.date_format)
            or holds_dates(self.table, column)
            or column in self.table.find_all((*vocabulary.CREATED, *vocabulary.DATE))
            or (coarse and not is_numeric(self.table, column))
        )
        if not dated and (options.since or options.until):
            raise InputError(f"--since and --until need dates, and {self.table.label} has none.")
        if column is None or not dated:
            return {"time": self._numbers("time", whole=False, needed=True), "dated": False}
        seconds = dates(self.table, column, options, coarse)
        self._reject(np.isnan(seconds), column, NOT_A_DATE)
        self.kept = periods.within(seconds, self.kept, options, self.findings)
        return {"time": seconds, "dated": True}

    def _events(self) -> np.ndarray:
        column = self.columns.get("event")
        labels, codes = np.unique(self._text(column), return_inverse=True)
        events = np.array([EVENTS.get(vocabulary.key(label), -1) for label in labels], int)[codes]
        if column is not None:
            events[is_blank(self.table, column)] = NONE
            self._reject(events < 0, column, "is no event. Write maintenance, version or nothing.")
        return events

    def _defects(self) -> np.ndarray:
        """Each report's defect. A report that names none is one of its own."""
        own, link = self._keys(self.columns.get("id")), self.columns.get("defect")
        # A report that was exported twice would pass for a duplicate.
        listed = pd.DataFrame({"project": self.project, "id": own})[self.kept & (own != "")]
        repeated = listed.index[listed.duplicated()]
        self.findings.dropped["a report that is listed twice"] += len(repeated)
        self.kept[repeated] = False
        link = self.columns.get("original") if link is None else link
        if link is None or ("defect" in self.columns and not self.table.sample(link, 1)):
            return np.full(len(own), "", object)
        if "defect" not in self.columns:
            own = self._keys(tracked.link_target(self.table, link, self.columns.get("id")))
        rows = np.array([f"\n{self.table.label} {row}" for row in range(len(own))], object)
        own = np.where(own == "", rows, own)
        named = np.where(is_blank(self.table, link), own, self._keys(link))
        if "defect" in self.columns:
            return named
        named = np.where(tracked.is_placeholder(named, own), own, named)
        return _roots(self.project + "\n" + own, self.project + "\n" + named)

    def _keys(self, column: int | None) -> np.ndarray:
        """Keys as text. A column of numbers with blanks is often saved as 17.0."""
        text = pd.Series(self._text(column), dtype="str")
        return text.str.replace(r"^(\d+)\.0$", r"\1", regex=True).to_numpy(object)

    def _reject(self, bad: np.ndarray, column: int, what: str) -> None:
        rows = np.flatnonzero(bad & self.kept)
        for row in rows[~pd.Series(self.project[rows]).duplicated().to_numpy()].tolist():
            if not self.problems.get(self.project[row]):
                self.problems[self.project[row]] = self.table.complaint(row, column, what)


def _roots(own: np.ndarray, original: np.ndarray) -> np.ndarray:
    """One name for all the reports that "duplicate of" joins, through any chain or circle."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    codes, names = pd.factorize(np.concatenate([own, original]))
    links = coo_array((np.ones(len(own)), tuple(codes.reshape(2, -1))), (len(names), len(names)))
    groups = connected_components(links, directed=False)[1]
    return names[np.unique(groups, return_index=True)[1]][groups[codes[: len(own)]]]
