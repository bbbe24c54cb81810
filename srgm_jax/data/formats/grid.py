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
from srgm_jax.data.table import Table, in_parallel, may_have_ends, tidy

HEAD_ROWS = 60

_PADDING = ' \t"\ufeff\xa0\x1a'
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

Score = tuple[float, int]


def is_value(cell: str) -> bool:
    """Whether a cell holds a number or a date, as column names seldom do."""
    return bool(_NUMBER.fullmatch(cell)) or is_date(cell)


def find_header(head: Sequence[Sequence[str]], options: ReadOptions) -> tuple[int, Score]:
    """The row that looks most like column names, and how much so; the score is < 0 for data."""
    given = (options.project_column, options.time_column, options.faults_column)
    named = {vocabulary.key(name) for name in (*given, options.date_column, *options.by) if name}
    filled = [[text for cell in row if (text := tidy(cell))] for row in head]
    widths = [len(cells) for cells in filled if cells]
    usual = median_low(widths[len(widths) // 2 :]) if widths else 0
    best, best_score, data_rows = 0, (-2.0, 0), 0
    for position, cells in enumerate(filled):
        if not cells:
            continue
        keys = [vocabulary.loose_key(cell[:80]) for cell in cells[:200]]
        known = len({key for key in keys if key in vocabulary.KNOWN or key in named})
        if 2 * len(cells) <= usual and known < 2:
            continue
        score = (float(known), len(cells))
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
