"""Result tables with fixed columns and types, also when they are empty."""

from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from srgm_jax.core import progress, status

Columns = dict[str, Any]
Schema = Mapping[str, str]

_IN_NUMPY = {"str": "object", "Int64": "float64", "boolean": "float64"}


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


def joined(parts: Sequence[Columns], **types: str) -> pd.DataFrame:
    """A `frame` with the parts' own types, and text for objects. `types` names nullable ones."""
    own = {name: np.result_type(*{part[name].dtype for part in parts}) for name in parts[0]}
    layout = {name: "str" if kind.kind in "OU" else str(kind) for name, kind in own.items()}
    return frame(layout | types, parts)


def interleaved(groups: Sequence[Columns]) -> Columns:
    """The first row of every group, then the second of every group, and so on."""
    return {name: np.stack([each[name] for each in groups], axis=1).ravel() for name in groups[0]}


def text(value: str, count: int) -> np.ndarray:
    return np.full(count, value, dtype=object)


def words(write: Callable[..., str], *columns: np.ndarray) -> Any:
    """`write(*row)` for each row, written once for each distinct row."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        own, distinct = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    firsts = np.unique(codes, return_index=True)[1]
    rows = zip(*(np.asarray(column)[firsts].tolist() for column in columns), strict=True)
    return pd.array([write(*row) for row in rows], dtype="str").take(codes)


def remarks(cases: Mapping[str, np.ndarray]) -> Any:
    """For each row, the sentences whose case holds."""
    flags = sum(holds.astype(np.int64) << bit for bit, holds in enumerate(cases.values()))
    return words(
        lambda bits: " ".join(said for bit, said in enumerate(cases) if bits >> bit & 1),
        np.asarray(flags),
    )


def note_missing(table: pd.DataFrame, what: str) -> None:
    """Say once how many projects have no usable row."""
    projects = table["project"].nunique()
    missing = projects - table["project"][table["status"].isin(status.USABLE)].nunique()
    if missing:
        progress.note(f"{missing:,} of {projects:,} projects have no {what}. The messages say why.")
