"""Result tables with fixed columns and types, also when they are empty."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

Columns = dict[str, Any]
Schema = Mapping[str, str]


def schema(names: str) -> dict[str, str]:
    """Columns from text such as "project:str time faults:Int64". The usual type is float64."""
    split = (name.partition(":") for name in names.split())
    return {name: kind or "float64" for name, _, kind in split}


def frame(layout: Schema, parts: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """The rows of all parts. A scalar fills its part, and a column that a part lacks is missing."""
    sizes = [max(map(len, filter(np.ndim, part.values())), default=1) for part in parts]

    def column(name: str, kind: str) -> pd.Series:
        pieces = [
            pd.Series(part.get(name), pd.RangeIndex(size), kind, copy=False)
            for part, size in zip(parts, sizes, strict=True)
        ]
        return pd.concat(pieces, ignore_index=True) if pieces else pd.Series(dtype=kind)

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
