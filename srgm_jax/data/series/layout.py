"""Which layout a table has, and which column plays which part."""

import re
from dataclasses import dataclass

import numpy as np

from srgm_jax.core.errors import InputError
from srgm_jax.core.wording import listed, quoted
from srgm_jax.data import vocabulary as words
from srgm_jax.data.cells.dates import holds_dates
from srgm_jax.data.cells.numbers import is_blank, is_numeric, numbers, readings
from srgm_jax.data.options import ReadOptions
from srgm_jax.data.series import wide
from srgm_jax.data.table import Table

_SOUNDS_CREATED = re.compile("creat|(?<!re)opened|submit|reported|found|detect|raised|logged|occur")
_MOST_ARRIVALS = 9_999  # Larger numbers may be dates.
_UNNAMED = re.compile(r"|unnamed\d+|index")


@dataclass(frozen=True)
class Layout:
    """Columns by position.

    Attributes:
        kind: one of `LAYOUTS`.
        time: the time or the date of a row; None where rows are periods 1, 2 and so on.
        values: the counts: one column, or one for each project.
        extra: the end of observation for times and gaps, the indicator for intervals, and the
            counts per period that cumulative counts must agree with.
        dated: whether `time` holds dates.
        efforts: where each project has a column, the columns that hold effort instead.
    """

    kind: str
    time: int | None
    values: tuple[int, ...] = ()
    extra: int | None = None
    dated: bool = False
    efforts: tuple[int, ...] = ()


def is_unnamed(name: str) -> bool:
    """Whether a column has no name of its own, as with the row numbers that R and pandas save."""
    return bool(_UNNAMED.fullmatch(words.key(name)))


def project_column(table: Table, options: ReadOptions) -> int | None:
    if options.project_column:
        return table.named(options.project_column, "--project-column")[0]
    return next((c for c in table.find_all(words.PROJECT) if table.sample(c, 1)), None)


def layouts(table: Table, options: ReadOptions) -> list[Layout]:
    """The table's layout; two where it mixes counts and failure times, as `inspect` may."""
    if not len(table):
        raise InputError(f"{table.label} has no rows of data. Export it again.")
    columns = _Columns(table, options)
    if options.layout:
        return [columns.stated(options.layout)]
    first = columns.guessed()
    failure_time = table.find(words.FAILURE_TIME[:1])
    if first.kind == "counts" and failure_time not in (None, first.time):
        return [first, Layout("times", failure_time, extra=columns.one(words.END))]
    return [first]


class _Columns:
    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table, self.options = table, options
        self.time = self._given(options.time_column, "--time-column")
        self.date = self._given(options.date_column, "--date-column")
        self.value = self._given(options.faults_column, "--faults-column")
        if self.value is None and options.layout in (None, "counts"):
            self.value = self._arrivals()
        self.project = project_column(table, options)
        by = [column for name in options.by for column in table.named(name, "--by")]
        self.taken = {self.time, self.date, self.value, self.project, *by}

    def one(self, keys: tuple[str, ...]) -> int | None:
        """The best-named free column. Of two with one name, neither is taken for the other."""
        table = self.table
        found = [column for column in table.find_all(keys) if column not in self.taken]
        twins = [c for c in found if table.names[c].lower() == table.names[found[0]].lower()]
        twins = [column for column in twins if table.sample(column, 1)] or twins
        if any(not table.text(twin).equals(table.text(twins[0])) for twin in twins[1:]):
            raise InputError(
                f"{table.label} has {len(twins)} different columns called "
                f"{quoted(table.names[twins[0]])}. Rename or remove all but one."
            )
        return twins[0] if twins else None

    def stated(self, kind: str) -> Layout:
        free = self._free()
        if kind == "bugs":
            date = _first(self.date, self.time, self.one(words.CREATED + words.DATE))
            return Layout(kind, self._needed(_first(date, _sole(free)), "date"), dated=True)
        if kind in ("times", "gaps"):
            own = words.FAILURE_TIME if kind == "times" else words.GAP
            time = _first(self.time, self.one(own + words.TIME + words.CLOCK), _sole(free))
            if not self.table.headed:
                time = _first(time, free[-1] if len(free) == 2 else None)
            return Layout(kind, self._needed(time, "time"), extra=self.one(words.END))
        time, dated = self._axis()
        if kind.startswith("wide"):
            time = self._needed(_first(time, *free[:1]), "time")
            return self._by_column(kind, time, dated)
        own = words.CUMULATIVE + words.FAULTS if kind == "cumulative" else words.FAULTS
        if not self.table.headed and time is None and len(free) == 2:
            time = free[0]
        value = _first(self.value, self.one(own), _sole([c for c in free if c != time]))
        extra = self.one((*words.INDICATOR, "type")) if kind == "intervals" else None
        time = self._needed(time, "time") if kind == "intervals" else time
        return Layout(kind, time, (self._needed(value, "faults"),), extra, dated)

    def guessed(self) -> Layout:
        table = self.table
        created = _first(self.date, self.one(words.CREATED))
        is_list = any(table.find(keys) is not None for keys in (words.ID, words.SUMMARY))
        # A bug list may have a column "Count" or "Errors"; only "faults" is beyond doubt.
        has_counts = _first(self.value, self.time, self.one(words.FAULTS[:1])) is not None
        if created is not None and is_list and not has_counts:
            return Layout("bugs", created, dated=True)
        is_tracked = all(table.find(keys) is not None for keys in (words.ID, words.SUMMARY))
        if is_tracked and not has_counts and table.find(words.UPDATED + words.STATUS) is not None:
            # Its sprints and counts of comments describe issues, and are no periods and faults.
            date = self.one(words.DATE + words.FAILURE_TIME)
            if date is None and self.one(words.FAULTS + words.CUMULATIVE + words.GAP) is None:
                return self._unnamed_dates()
        time, dated = self._axis()
        counted = self._counted(time, dated)
        if counted:
            return counted
        for kind, keys in (("times", words.FAILURE_TIME), ("gaps", words.GAP)):
            if (own := self.one(keys)) is not None:
                if holds_dates(table, own):
                    return Layout("bugs", own, dated=True)
                return Layout(kind, _first(self.time, own), extra=self.one(words.END))
        others = [column for column in self._free() if column != time]
        numeric = [column for column in others if is_numeric(table, column)]
        if created is not None and (not is_numeric(table, created) or time in (None, created)):
            return Layout("bugs", created, dated=True)
        if is_list and (date := self.one(words.DATE)) is not None:
            return Layout("bugs", date, dated=True)
        if time is None:
            return self._unnamed_dates()
        if dated and (is_list or not numeric):
            return Layout("bugs", time, dated=True)
        if (sole := self._sole_count(numeric)) is not None:
            table.remarks.append(f"took {quoted(table.names[sole])} as the faults found.")
            return Layout("counts", time, (sole,), dated=dated)
        if len(numeric) == len(others) > 1 and self.project is None:
            return self._wide(time, dated)
        raise self._refusal("has no column of counts", "--faults-column or --layout")

    def _counted(self, time: int | None, dated: bool) -> Layout | None:
        """The layout of a table that has a column of counts."""
        table = self.table
        faults, running = _first(self.value, self.one(words.FAULTS)), self.one(words.CUMULATIVE)
        if faults is not None and self.value is None and not self._may_count(faults):
            faults = None
        if self.value is not None:
            is_running = self.value in table.find_all(words.CUMULATIVE)
            faults, running = (None, self.value) if is_running else (self.value, None)
        if faults is None and running is None:
            return None
        if time is None:
            if faults is None and self.one(words.FAILURE_TIME + words.GAP) is not None:
                return None
            rest = [column for column in self._free() if column not in (faults, running)]
            if any(is_numeric(table, c) or holds_dates(table, c) for c in rest):
                raise self._refusal(
                    "has no column of times", "--time-column, or --layout counts to number the rows"
                )
        if faults is None or running is not None:
            return Layout("cumulative", time, (self._needed(running, "faults"),), faults, dated)
        is_srats = words.key(table.names[faults]) == "fault"
        indicator = self.one((*words.INDICATOR, "type") if is_srats else words.INDICATOR)
        if time is not None and not dated and indicator is not None and self._may_count(indicator):
            return Layout("intervals", time, (faults,), indicator)
        return Layout("counts", time, (faults,), dated=dated)

    def _arrivals(self) -> int | None:
        """The first column of a table such as "Week, Created, Resolved" that counts new bugs."""
        table = self.table
        column = table.find(words.ARRIVALS)
        if column is None or column in (self.time, self.date):
            return None
        has_axis = _first(self.time, self.date, table.find(words.TIME + words.DATE)) is not None
        is_other = table.find(words.FAULTS + words.CUMULATIVE + words.ID + words.SUMMARY)
        if not has_axis or is_other is not None or not is_numeric(table, column):
            return None
        if any(np.fmin(*readings(cell)) > _MOST_ARRIVALS for cell in table.sample(column)):
            return None
        table.remarks.append(f"took {quoted(table.names[column])} as the faults found.")
        return column

    def _sole_count(self, numeric: list[int]) -> int | None:
        """The only column that names faults, if the others cannot be projects."""
        names = self.table.names
        named = [column for column in numeric if wide.is_faults(names[column])]
        if len(named) != 1 or words.key(names[named[0]]) in words.FIXES:
            return None
        is_alone = len(numeric) - len(wide.efforts(self.table, numeric)) == 1
        is_total = words.RUNNING_WORD.search(words.spaced(names[named[0]]))
        return named[0] if is_alone or is_total else None

    def _may_count(self, column: int) -> bool:
        """A column "Fault" may describe each one. "faults" is ours, so its bad cells are errors."""
        return is_numeric(self.table, column) or words.key(self.table.names[column]) == "faults"

    def _axis(self) -> tuple[int | None, bool]:
        """The column that says when, and whether it holds dates."""
        table, options = self.table, self.options
        if self.date is not None:
            return self.date, True
        if self.time is not None:
            return self.time, holds_dates(table, self.time)
        time, date = self.one(words.TIME), self.one(words.DATE + words.CREATED)
        asks_dates = options.period or options.until or options.since
        # Beside `time`, `period_start` is the output of `inspect`, whose times are exact.
        is_ours = date is not None and table.names[date] == "period_start"
        prefers_dates = time is None or not is_numeric(table, time) or (asks_dates and not is_ours)
        if date is not None and prefers_dates:
            return date, True
        if time is not None:
            return time, holds_dates(table, time)
        if (clock := self.one(words.CLOCK)) is not None and self._rises(clock):
            return clock, False
        perhaps = [0] * is_unnamed(table.names[0]) + table.find_all(words.PERHAPS_DATE)
        return next(((c, True) for c in perhaps if holds_dates(table, c)), (None, False))

    def _rises(self, column: int) -> bool:
        values = np.array([np.fmin(*readings(cell)) for cell in self.table.sample(column, 200)])
        if self.project is not None:
            projects = self.table.coded(self.project).codes[: len(values)]
            values = values[projects == projects[:1]]
        return bool(np.all(np.diff(values) > 0))

    def _by_column(self, kind: str, time: int, dated: bool) -> Layout:
        table = self.table
        free = [column for column in self._free() if column != time]
        if efforts := wide.efforts(table, free):
            free = [column for column in free if column not in efforts]
            spent = listed(table.names[column] for column in efforts)
            table.remarks.append(f"took {spent} as effort, not as projects.")
        totals = [column for column in free if words.key(table.names[column]) in words.TOTALS]
        if totals:
            table.remarks.append(f"skipped the column {quoted(table.names[totals[0]])}.")
        names = [table.names[column] for column in free]
        if len(set(names)) < len(names) or len(free) == len(totals):
            raise self._refusal("needs one column for each project", "their headers")
        projects = tuple(column for column in free if column not in totals)
        return Layout(kind, time, projects, dated=dated, efforts=efforts)

    def _wide(self, time: int, dated: bool) -> Layout:
        table, layout = self.table, self._by_column("wide", time, dated)
        projects = layout.values
        counts = [numbers(table, c, self.options.decimal)[~is_blank(table, c)] for c in projects]
        if any(np.mean(column % 1 > 0) > 0.5 for column in counts):
            raise self._refusal("has no column of counts", "--faults-column or --layout")
        if all(len(c) > 3 and np.all(np.diff(c) >= 0) for c in counts):
            raise InputError(
                f"{table.label} has a column for each project, and none ever falls. Give --layout "
                "wide-cumulative for running totals, or --layout wide for counts per period."
            )
        table.remarks.append("read each column as a project's counts. See --layout.")
        return layout

    def _unnamed_dates(self) -> Layout:
        """A list whose creation date has a name we do not know, or is missing."""
        table, free = self.table, self._free()
        dated = [column for column in free[:200] if holds_dates(table, column)]
        likely = [c for c in dated if _SOUNDS_CREATED.search(words.key(table.names[c]))]
        if len(likely) == 1 or (len(dated) == len(free) == 1 and not table.headed):
            column = (likely or dated)[0]
            table.remarks.append(f"took {quoted(table.names[column])} as the creation date.")
            return Layout("bugs", column, dated=True)
        if dated:
            raise InputError(
                f"{table.label} has no creation date, only "
                f"{listed(table.names[column] for column in dated)}, and a date of update or "
                "closing does not say when a bug was found. Export the Created column too, or "
                "name the column with --date-column."
            )
        if not table.headed:
            raise InputError(
                f"{table.label} has no header. Add one, such as time,faults or failure_time, or "
                "give --layout counts, cumulative, times or gaps."
            )
        raise self._refusal(
            "has neither time and faults, nor failure_time, nor a creation date",
            "--time-column and --faults-column, --date-column, or --layout",
        )

    def _free(self) -> list[int]:
        """The named, filled columns that no option has claimed."""
        table = self.table
        return [
            column
            for column, name in enumerate(table.names)
            if column not in self.taken and not is_unnamed(name) and table.sample(column, 1)
        ]

    def _given(self, name: str | None, flag: str) -> int | None:
        return self.table.named(name, flag)[0] if name else None

    def _needed(self, column: int | None, what: str) -> int:
        if column is None:
            raise self._refusal(f"has no {what} column", f"--{what}-column")
        return column

    def _refusal(self, lack: str, flags: str) -> InputError:
        names = listed(filter(None, self.table.names), 30)
        return InputError(
            f"{self.table.label} {lack}. Its columns are {names}. Say what they are with {flags}."
        )


def _first(*columns: int | None) -> int | None:
    return next((column for column in columns if column is not None), None)


def _sole(columns: list[int]) -> int | None:
    return columns[0] if len(columns) == 1 else None
