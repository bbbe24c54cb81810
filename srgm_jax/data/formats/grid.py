"""Finding the table in a grid of text: below its titles, above its footers."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from statistics import median_low

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from srgm_jax.core.errors import InputError
from srgm_jax.core.wording import quoted
from srgm_jax.data import limits, vocabulary
from srgm_jax.data.cells.date_text import is_date
from srgm_jax.data.options import ReadOptions
from srgm_jax.data.table import PADDING, Table, in_parallel, may_have_ends, tidy

HEAD_ROWS = 60

_PADDING = PADDING + '"\x1a'
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?%?")
_FOOTER = re.compile(
    r"(?:generated|exported|printed|showing|displaying)\b(?: at| on| by)?:?|(?:source|notes?):",
    re.I,
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|-*|:?-+:?|[%#hsd]|ms|secs?|mins?|hrs?|n|pcs|utc|units?|text|name|number|count|"
    r"date|(?:second|minute|hour|day|week|month)s?|件|個|時間|日|週",
    re.I,
)
_AXES = frozenset(vocabulary.TIME + vocabulary.DATE)
NUMBERED = re.compile(r"(sprint|iteration|period|week|wk|w|day|month)[ #.-]*(\d{1,4})", re.I)

Score = tuple[float, int]


def is_value(cell: str) -> bool:
    """Whether a cell holds a number or a date, as column names seldom do."""
    return bool(_NUMBER.fullmatch(cell)) or is_date(cell)


def is_prose(text: str) -> bool:
    """Whether text reads as the end of a sentence, or as a long part of one."""
    words = len(text.split())
    return words > 7 or (words > 3 and text.endswith((".", ":")))


def table_of(rows: Sequence[Sequence[str]], label: str, name: str, options: ReadOptions) -> Table:
    """The table in rows of any length. One whose periods run across is turned."""
    turned = across(rows[:HEAD_ROWS])
    if turned:
        return _turned(rows, *turned, label, name)
    header, score = find_header(rows[:HEAD_ROWS], options)
    headed = has_names(rows[header], score)
    above = header + headed
    columns = columns_of(rows[above:], max(len(rows[header]), 1))
    return body(label, name, rows[header] if headed else None, columns, above + 1)


def across(head: Sequence[Sequence[str]]) -> tuple[int, int] | None:
    """The row and first column of periods that run across, above named rows of numbers."""
    filled = [(row, [tidy(cell) for cell in cells[:200]]) for row, cells in enumerate(head)]
    wide = [(row, cells) for row, cells in filled if sum(map(bool, cells)) > 2]
    if len(wide) < 2:
        return None
    row, cells = wide[0]
    first = next((i for i, cell in enumerate(cells) if i and _is_period(cell)), len(cells))
    periods = [
        cell for cell in cells[first:] if cell and vocabulary.key(cell) not in vocabulary.TOTALS
    ]
    if len(periods) < 3 or first > 3 or not all(map(_is_period, periods)):
        return None
    is_named = not _AXES.isdisjoint(map(vocabulary.loose_key, cells[:first]))
    is_counted = periods == [str(n) for n in range(1, len(periods) + 1)]
    if any(map(_NUMBER.fullmatch, periods)) and not (is_named or is_counted):
        return None
    names = [next(filter(None, below[first - 1 :: -1]), "") for _, below in wide[1:]]
    numbers = [cell for _, below in wide[1:] for cell in below[first:] if cell]
    has_numbers = 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in numbers) > len(numbers)
    is_headed = not any(map(_is_period, names)) and len(set(names)) == len(names)
    return (row, first) if has_numbers and is_headed else None


def _is_period(cell: str) -> bool:
    return is_value(cell) or bool(NUMBERED.fullmatch(cell))


def _turned(rows: Sequence[Sequence[str]], row: int, first: int, label: str, name: str) -> Table:
    kept = [cells for cells in rows[row:] if any(map(tidy, cells[first:]))]
    names = [next(filter(None, map(tidy, cells[first - 1 :: -1])), "") for cells in kept]
    if vocabulary.loose_key(names[0]) not in _AXES:
        names[0] = "date" if is_date(tidy(kept[0][first])) else "time"
    for key, *values in ([*filter(None, map(tidy, cells)), ""] for cells in rows[:row]):
        name = values[0] if vocabulary.key(key) in vocabulary.PROJECT and values[0] else name
    size = max(map(len, kept))
    columns = [pa.chunked_array([[*c[first:], *[""] * (size - len(c))]], pa.string()) for c in kept]
    table = body(f"{label}, turned", name, names, columns, first + 1)
    table.remarks.insert(0, "the periods run across, so each row was read as a column.")
    return table


def find_header(head: Sequence[Sequence[str]], options: ReadOptions) -> tuple[int, Score]:
    """The row that looks most like column names, and how much so; the score is < 0 for data."""
    given = (options.project_column, options.time_column, options.faults_column)
    named = {vocabulary.key(name) for name in (*given, options.date_column, *options.by) if name}
    # The columns of a file without a header are called 1, 2 and so on, which data rows hold too.
    named = {name for name in named if not name.isdecimal()}
    filled = [[text for cell in row if (text := tidy(cell))] for row in head]
    widths = [len(cells) for cells in filled if cells]
    usual = median_low(widths[len(widths) // 2 :]) if widths else 0
    is_plain = bool(widths) and all(map(_NUMBER.fullmatch, [c for c in filled if c][-1][:30]))
    best, best_score, data_rows = 0, (-2.0, 0), 0
    for position, cells in enumerate(filled):
        if not cells:
            continue
        keys = [vocabulary.loose_key(cell[:80]) for cell in cells[:200]]
        known = len({key for key in keys if key in vocabulary.KNOWN or key in named})
        # The row numbers that pandas and R save have a blank for a name.
        width = len(cells) + (known > 0 and not tidy(head[position][0]))
        if known < 2 and (2 * width <= usual or (is_plain and is_prose(cells[-1]))):
            continue
        score = (float(known), len(cells))
        if score <= best_score < (2, 0):
            continue
        if any(map(is_value, cells[:30])):
            # Projects may be called 007 or 1.10, where each has a column beside the time.
            is_header = keys[0] in _AXES or (known >= 2 and not any(map(is_date, cells[:30])))
            score = (known - 0.5, len(cells)) if is_header else (-1.0, 0)
            data_rows += 1
        if score > best_score:
            best, best_score = position, score
        if best_score[0] >= 2 and data_rows >= 3 and position >= best + 3:
            break
    return best, best_score


def has_names(row: Sequence[str], score: Score) -> bool:
    """Whether the row that `find_header` chose is a header at all."""
    cells = [text for cell in row if (text := tidy(cell))]
    return score[0] >= 0 or not (all(map(is_value, cells)) or any(map(is_date, cells)))


def columns_of(rows: Sequence[Sequence[str]], width: int) -> list[pa.ChunkedArray]:
    """Rows of any length as `width` columns."""
    columns = list(zip_longest(*rows, fillvalue=""))[:width]
    columns += [("",) * len(rows)] * (width - len(columns))
    return [pa.chunked_array([pa.array(column, pa.string())]) for column in columns]


def check_width(label: str, width: int) -> None:
    if width > limits.COLUMNS:
        raise InputError(
            f"{label} has {width:,} columns; the limit is {limits.COLUMNS:,}. Use a row for each "
            "project and period."
        )


def body(
    label: str, name: str, header: Sequence[str] | None, columns: list[pa.ChunkedArray], first: int
) -> Table:
    """The table of the rows below a header, less those that are not data.

    `first` is the number of the first of those rows in the file.
    """
    names = [tidy(cell) for cell in header or map(str, range(1, len(columns) + 1))]
    names += [""] * (len(columns) - len(names))
    size = len(columns[0])
    skipped = _padding(columns, names if header else [""] * len(names))
    kept: np.ndarray | range = np.delete(np.arange(size), skipped) if len(skipped) else range(size)
    remarks: list[str] = []

    def cells(row: int) -> list[str]:
        return [tidy(column[int(row)].as_py()) for column in columns]

    while len(kept) > 1 and len(remarks) < 20 and _is_footer(cells(kept[-1]), cells(kept[-2])):
        text = " ".join(filter(None, cells(kept[-1])))
        remarks.insert(0, f"skipped row {first + kept[-1]} as a footer: {quoted(text)}.")
        kept = kept[:-1]
    if header and len(kept) > 1 and all(map(_UNIT.fullmatch, cells(kept[0]))):
        remarks.insert(0, f"skipped row {first + kept[0]} as a row of units.")
        kept = kept[1:]

    if len(kept) and kept[-1] - kept[0] >= len(kept):
        positions = np.asarray(kept)
        mask = pa.array(np.bincount(positions, minlength=size) > 0)
        table = Table(label, name, names, lambda i: columns[i].filter(mask), positions + first)
    else:
        start = int(kept[0]) if len(kept) else 0
        numbers = range(first + start, first + start + len(kept))
        table = Table(label, name, names, lambda i: columns[i].slice(start, len(numbers)), numbers)
    table.headed, table.remarks = bool(header), remarks
    return table


def _padding(columns: list[pa.ChunkedArray], names: list[str]) -> np.ndarray:
    """The rows that are blank, or repeat the header because pages were joined."""

    def matches(text: pa.Array, name: str) -> pa.Array:
        text = pc.utf8_trim(text, _PADDING)
        return pc.or_(pc.equal(text, ""), pc.equal(text, name))

    def in_first(text: pa.Array) -> pa.Array:
        if may_have_ends(text, _PADDING, _PADDING):
            return matches(text, names[0])
        return pc.equal(text, names[0])

    first = in_parallel(in_first, columns[0].chunks)
    found = np.array(pa.chunked_array(first, pa.bool_()))
    for column, name in zip(columns[1:], names[1:], strict=True):
        if not found.any():
            break
        found[found.copy()] = matches(column.filter(found), name).to_numpy()
    return np.flatnonzero(found)


def _is_footer(cells: list[str], above: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    if not filled:
        return True
    first, *others = filled
    # A project may be called Total, and a bug may be titled "Exported file is empty".
    if first in above:
        return False
    if vocabulary.key(first) in vocabulary.TOTALS:
        return not any(map(is_date, others))
    if is_remark(first):
        return bool(_FOOTER.fullmatch(first)) or not any(map(is_value, others))
    is_sentence = " " in first and (len(cells) > 1 or not re.search(r"\d", first))
    is_alone = not others and cells[0] != "" and not is_value(first)
    return is_alone and (is_sentence or first.startswith(("```", "---")))


def is_remark(cell: str) -> bool:
    """Whether a cell opens the kind of line that exporters add below a table."""
    return bool(_FOOTER.match(cell))
