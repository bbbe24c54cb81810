"""Result tables with fixed columns and types, also when they are empty."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

Columns = dict[str, Any]
Schema = Mapping[str, str]

_IN_NUMPY = {"str": "object", "Int64": "float64"}


def schema(names: str) -> dict[str, str]:
    """Columns from text such as "project:str time faults:Int64". The usual type is float64."""
    split = (name.partition(":") for name in names.split())
    return {name: kind or "float64" for name, _, kind in split}


def frame(layout: Schema, parts: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """The rows of all parts. A scalar fills its part, and a column that a part lacks is missing."""
    sizes = [max(map(len, filter(np.ndim, part.values())), default=1) for part in parts]

    def column(name: str, kind: str) -> pd.Series:
        pieces = [part.get(name) for part in parts]
        if pieces and all(isinstance(piece, ExtensionArray) for piece in pieces):
            return pd.concat([pd.Series(piece, dtype=kind) for piece in pieces], ignore_index=True)
        values = np.empty(sum(sizes), _IN_NUMPY.get(kind, kind))
        for piece, stop, size in zip(pieces, accumulate(sizes), sizes, strict=True):
            values[stop - size : stop] = piece
        return pd.Series(values, dtype=kind, copy=False)

    return pd.DataFrame({name: column(name, kind) for name, kind in layout.items()}, copy=False)


def words(text: Callable[..., str], *columns: np.ndarray) -> Any:
    """`text(*row)` for each row, written once for each distinct row."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        own, distinct = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    firsts = np.unique(codes, return_index=True)[1]
    rows = zip(*(np.asarray(column)[firsts].tolist() for column in columns), strict=True)
    return pd.array([text(*row) for row in rows], dtype="str").take(codes)


@lru_cache(maxsize=4096)
def counted(number: float, unit: str) -> str:
    """Such as "1 week" or "1,200 weeks"."""
    return f"{number:,.{0 if number == round(number) else 1}f} {unit}{'' if number == 1 else 's'}"


def remarks(cases: Mapping[str, np.ndarray]) -> Any:
    """For each row, the sentences whose case holds."""
    flags = sum(holds.astype(np.int64) << bit for bit, holds in enumerate(cases.values()))
    return words(
        lambda bits: " ".join(said for bit, said in enumerate(cases) if bits >> bit & 1),
        np.asarray(flags),
    )
