"""Result tables from the columns of several chunks, with the same types also when empty."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from srgm_jax import progress, status

Columns = dict[str, np.ndarray]


def table(parts: Sequence[Columns], **types: str) -> pd.DataFrame:
    """Columns of Python objects become text. `types` names the nullable type of others."""
    columns = {}
    for name in parts[0]:
        values = np.concatenate([part[name] for part in parts])
        kind = types.get(name, "str" if values.dtype.kind in "OU" else None)
        columns[name] = pd.array(values, dtype=kind) if kind else values
    return pd.DataFrame(columns, copy=False)


def interleaved(groups: Sequence[Columns]) -> Columns:
    """The first row of every group, then the second of every group, and so on."""
    return {name: np.stack([each[name] for each in groups], axis=1).ravel() for name in groups[0]}


def text(value: str, count: int) -> np.ndarray:
    return np.full(count, value, dtype=object)


def note_missing(frame: pd.DataFrame, what: str) -> None:
    """Say once how many projects have no usable row."""
    projects = frame["project"].nunique()
    missing = projects - frame["project"][frame["status"].isin(status.USABLE)].nunique()
    if missing:
        progress.note(f"{missing:,} of {projects:,} projects have no {what}. The messages say why.")
