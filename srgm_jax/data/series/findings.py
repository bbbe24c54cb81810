"""What one reading learns besides the numbers: names, problems, and things to tell the user."""

from collections import Counter
from collections.abc import Callable, Iterable
from itertools import islice

import numpy as np

from srgm_jax.core import progress
from srgm_jax.core.errors import InputError
from srgm_jax.core.wording import counted, first_few, listed, quoted
from srgm_jax.data import limits

_MOST_NOTES = 20


class Findings:
    """Series are numbered in order of first appearance, across all tables.

    Attributes:
        names: the name of each series.
        problems: series number to the first reason why it cannot be used.
        calendars: series number to origin, period and excluded days, from a table of `inspect`.
        warnings: series number to the ways in which its data may mislead.
        dropped: reason to the number of rows left out for it.
    """

    def __init__(self) -> None:
        self.names: list[str] = []
        self.problems: dict[int, str] = {}
        self.calendars: dict[int, tuple[np.datetime64, str, str]] = {}
        self.warnings: dict[int, list[str]] = {}
        self.dropped: Counter[str] = Counter()
        self._numbers: dict[str, int] = {}
        self._remarks: dict[str, list[str]] = {}

    def numbers(self, names: Iterable[str]) -> np.ndarray:
        """The number of each name, which is new if the name is."""
        known = self._numbers
        found = [known.setdefault(name, len(known)) for name in names]
        self.names += [*islice(reversed(known), len(known) - len(self.names))][::-1]
        check_series(len(self.names))
        return np.array(found, np.int32)

    def reject(self, series: np.ndarray, bad: np.ndarray, reason: Callable[[int], str]) -> None:
        """Give each series with a `bad` row the `reason` of its first. Both arrays are (rows,)."""
        if not bad.any():
            return
        rows = np.flatnonzero(bad)
        numbers, firsts = np.unique(series[rows], return_index=True)
        for number, row in zip(numbers.tolist(), rows[firsts].tolist(), strict=True):
            if number not in self.problems:
                self.problems[number] = reason(row)

    def sound(self, series: np.ndarray) -> np.ndarray:
        """(rows,) whether each row's series is still without a problem."""
        if not self.problems:
            return np.ones(len(series), bool)
        sound = np.ones(len(self.names), bool)
        sound[list(self.problems)] = False
        return sound[series]

    def remark(self, about: str, text: str) -> None:
        """Keep a note about a file. The same note about many files is told once."""
        self._remarks.setdefault(text, []).append(about)

    def remark_on(self, series: np.ndarray, text: str) -> None:
        """Keep one note about all these series, if there are any."""
        if len(series):
            self.remark(listed((self.names[number] for number in np.unique(series)), 5), text)

    def warn(self, series: np.ndarray, text: str) -> None:
        """As `remark_on`, for data that may mislead. These series also keep the note."""
        self.remark_on(series, text)
        for number in np.unique(series).tolist():
            self.warnings.setdefault(number, []).append(text)

    def warn_each(self, names: Iterable[str], texts: Iterable[str]) -> None:
        """As `warn`, with a text of its own for each of these series."""
        for name, text in zip(names, texts, strict=True):
            self.remark(quoted(name), text)
            self.warnings.setdefault(self._numbers[name], []).append(text)

    def notes(self) -> np.ndarray:
        """By series number, its warnings as sentences."""
        notes = np.full(len(self.names), "", object)
        for number, texts in self.warnings.items():
            notes[number] = " ".join(text[0].upper() + text[1:] for text in texts)
        return notes

    def tell(self) -> None:
        for text, subjects in list(self._remarks.items())[:_MOST_NOTES]:
            subject = first_few(dict.fromkeys(subjects))
            progress.note(f"{subject}: {text}" if subject else text)
        if len(self._remarks) > _MOST_NOTES:
            progress.note(f"{len(self._remarks) - _MOST_NOTES:,} more notes are not shown.")
        for reason, rows in self.dropped.items():
            if rows:
                progress.note(f"Left out {counted(rows, 'row')}: {reason}.")


def check_series(count: int) -> None:
    if count > limits.SERIES:
        raise InputError(
            f"The input has {count:,} series; the limit is {limits.SERIES:,}. Check "
            "--project-column and --by, or split the input."
        )
