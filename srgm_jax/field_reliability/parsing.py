"""One table of field data to the columns of its kind of record."""

from dataclasses import replace

import numpy as np
import pandas as pd

from srgm_jax.core.arrays import LARGEST
from srgm_jax.core.errors import InputError
from srgm_jax.core.tables import TEXT, Columns
from srgm_jax.data import naming, vocabulary
from srgm_jax.data.cells.dates import NOT_A_DATE, dates, holds_dates
from srgm_jax.data.cells.numbers import is_blank, is_numeric, numbers
from srgm_jax.data.options import ReadOptions
from srgm_jax.data.series import periods, selection, triage
from srgm_jax.data.series.findings import Findings
from srgm_jax.data.series.layout import project_column
from srgm_jax.data.series.reading import Reading
from srgm_jax.data.series.selection import texts
from srgm_jax.data.table import Coded, Table
from srgm_jax.field_reliability.records import ALL, COUNTS, EVENTS, NONE


class Parser:
    """One table to columns. A bad cell rejects its project, with the cell's place."""

    def __init__(
        self, table: Table, columns: dict[str, int], reading: Reading, problems: dict[str, str]
    ) -> None:
        self.table, self.columns, self.problems = table, columns, problems
        self.options, self.findings = reading.options, reading.findings
        self.kept = selection.wanted(table, self.options, self.findings)
        named = selection.one_spelling(table, selection.projects(table, self.options, False))
        self.project = named.texts()

    def sort_out_reports(self, keeps_name: bool) -> None:
        """`keeps_name` where a list of one project must pair up with the product's other files."""
        self.kept &= _failures(self.table, self.kept, self.options, self.findings)
        named = _projects(self.table, self.options)
        if named and (len(named.labels) > 1 or not keeps_name):
            self.project = named.texts()

    def parse(self, kind: str) -> Columns:
        parsed: Columns = {"project": self.project, "stratum": self._strata()}
        if kind in ("usage", "reports"):
            parsed |= self._times(coarse=kind == "usage")
            if self.options.exclude:
                self.findings.remark(self.table.label, "--exclude does not apply to field data.")
        if kind == "usage":
            if self.options.period:
                self.findings.remark(self.table.label, "its rows set the periods, not --period.")
            parsed["users"] = self._numbers("users", whole=False, needed=True)
            parsed |= {"failures": self._numbers("failures"), "event": self._events()}
            parsed["version"] = texts(self.table, self.columns.get("version"))
        elif kind == "reports":
            parsed |= {
                "defect": self._defects(),
                "user": texts(self.table, self.columns.get("user")),
            }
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

    def _strata(self) -> np.ndarray:
        own = project_column(self.table, self.options)
        columns = [self.table.named(name, "--by")[0] for name in self.options.by]
        columns = [column for column in columns if column != own]
        if not columns and "stratum" not in self.columns:
            return np.full(len(self.table), ALL, object)
        columns = columns or [self.columns["stratum"]]
        first, *others = (texts(self.table, column, is_name=True) for column in columns)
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
        labels, codes = np.unique(texts(self.table, column), return_inverse=True)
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
            own = self._keys(_link_target(self.table, link, self.columns.get("id")))
        rows = np.array([f"\n{self.table.label} {row}" for row in range(len(own))], object)
        own = np.where(own == "", rows, own)
        named = np.where(is_blank(self.table, link), own, self._keys(link))
        if "defect" in self.columns:
            return named
        named = np.where(_is_placeholder(named, own), own, named)
        return _roots(self.project + "\n" + own, self.project + "\n" + named)

    def _keys(self, column: int | None) -> np.ndarray:
        """Keys as text. A column of numbers with blanks is often saved as 17.0."""
        text = pd.Series(texts(self.table, column), dtype=TEXT)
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


def _failures(
    table: Table, wanted: np.ndarray, options: ReadOptions, findings: Findings
) -> np.ndarray:
    """(rows,) whether each row reports a failure. Unlike in a list of bugs, a duplicate does."""
    verdict, _ = triage.verdicts(table, replace(options, keep=(*options.keep, "duplicates")))
    for code, reason in triage.REASONS.items():
        findings.dropped[reason] += int(np.count_nonzero(wanted & (verdict == code)))
    return verdict <= triage.UNLABELLED


def _projects(table: Table, options: ReadOptions) -> Coded | None:
    """Each row's project as in a list of bugs, if the table has a tracker's keys or addresses."""
    if table.find(("issuekey", "key", *vocabulary.URL)) is None:
        return None
    return selection.one_spelling(table, selection.projects(table, options, is_list=True))


def _link_target(table: Table, link: int, ids: int | None) -> int | None:
    """The column whose values `link` holds. GitLab names an original by its address."""
    is_address = any(cell.startswith("http") for cell in table.sample(link, 1))
    address = table.find(("self",)) if is_address else None
    return ids if address is None else address


def _is_placeholder(links: np.ndarray, own: np.ndarray) -> np.ndarray:
    """(rows,) whether a link, such as 0 or ---, only says that there is no original."""
    text = pd.Series(links, dtype=TEXT)
    return (text.str.lower().isin(vocabulary.NOTHING) & ~text.isin(own)).to_numpy()
