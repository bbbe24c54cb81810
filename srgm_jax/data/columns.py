"""Finding and parsing the columns of a frame from `read_table`."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from srgm_jax.errors import InputError


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def find_column(frame: pd.DataFrame, names: Iterable[str]) -> str | None:
    """The column called by the first of `names` that fits, whatever its case and punctuation."""
    keys = {_key(str(column)): column for column in reversed(frame.columns)}
    return next((keys[_key(name)] for name in names if _key(name) in keys), None)


def number_column(frame: pd.DataFrame, column: str) -> np.ndarray:
    """Float64, NaN for a blank. Other text raises InputError with its row."""
    try:
        return pd.to_numeric(frame[column].replace("", None)).to_numpy(np.float64, na_value=np.nan)
    except ValueError as error:
        raise InputError(f"Column {column}: {error}") from None


def date_column(frame: pd.DataFrame, column: str, day_first: bool | None = None) -> np.ndarray:
    """Datetime64[s] in UTC, NaT for a blank. Other text raises InputError with its row."""
    dates = pd.to_datetime(frame[column], utc=True, dayfirst=bool(day_first))
    return dates.dt.tz_localize(None).to_numpy("datetime64[s]")


def text_column(frame: pd.DataFrame, column: str) -> np.ndarray:
    """Python strings, "" for a blank."""
    return frame[column].astype("str").fillna("").to_numpy(object)
