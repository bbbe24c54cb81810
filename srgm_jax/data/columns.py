"""Finding and parsing the columns of a frame from `read_table`.

A message names the file, row and column of a bad cell, also after rows have been filtered.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from srgm_jax.core.errors import InputError
from srgm_jax.data import vocabulary
from srgm_jax.data.cells.dates import NOT_A_DATE, dates
from srgm_jax.data.cells.numbers import is_blank, numbers
from srgm_jax.data.formats.records import read_frame
from srgm_jax.data.options import ReadOptions
from srgm_jax.data.series.selection import unguarded
from srgm_jax.data.table import Table


def find_column(frame: pd.DataFrame, names: Iterable[str]) -> str | None:
    """The column called by the first of `names` that fits, whatever its case and punctuation."""
    column = _table(frame).find(map(vocabulary.key, names))
    return None if column is None else frame.columns[column]


def number_column(frame: pd.DataFrame, column: str, decimal: str | None = None) -> np.ndarray:
    """Float64, NaN for a blank. Other text raises InputError with its row."""
    table, position = _table(frame), list(frame.columns).index(column)
    values = numbers(table, position, decimal)
    _check(table, position, values, "is not a number. Correct it.")
    return values


def date_column(frame: pd.DataFrame, column: str, day_first: bool | None = None) -> np.ndarray:
    """Datetime64[s] in UTC, NaT for a blank. Other text raises InputError with its row."""
    table, position = _table(frame), list(frame.columns).index(column)
    seconds = dates(table, position, ReadOptions(day_first=day_first))
    _check(table, position, seconds, NOT_A_DATE)
    stamps = np.nan_to_num(seconds).astype(np.int64).astype("datetime64[s]")
    return np.where(np.isnan(seconds), np.datetime64("NaT", "s"), stamps)


def text_column(frame: pd.DataFrame, column: str) -> np.ndarray:
    """Python strings, "" for a blank, tidied as the names of projects are."""
    table = _table(frame)
    text = table.coded(list(frame.columns).index(column))
    return np.array([unguarded(table, label) for label in text.labels], object)[text.codes]


def _table(frame: pd.DataFrame) -> Table:
    table = read_frame(frame.reset_index(drop=True))
    if "source" in frame.attrs and frame.index.dtype.kind == "i":
        table.label, table.separator = frame.attrs["source"], frame.attrs["separator"]
        table.rows = frame.index.to_numpy() + frame.attrs["first_row"]
    return table


def _check(table: Table, column: int, values: np.ndarray, what: str) -> None:
    bad = np.isnan(values) & ~is_blank(table, column)
    if bad.any():
        raise InputError(table.complaint(int(np.argmax(bad)), column, what))
