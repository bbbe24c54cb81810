"""Remaining faults in words that claim no more than the data does, for summaries and alerts."""

from collections.abc import Callable

import pandas as pd

from srgm_jax.core import wording

# For each column of remaining faults: the columns that its words need, and the words.
_WORDED: dict[str, tuple[str, Callable[..., str]]] = {
    "answers.remaining": ("remaining remaining_lower remaining_upper", wording.total_in_full),
    "fit.remaining_faults": (
        "remaining_faults total_faults total_faults_se",
        wording.fitted_remainder,
    ),
    "changes.remaining": ("remaining_in_words", str),
}


def needs(column: str) -> list[str]:
    """What `in_words` reads for "table.column". Empty unless that holds remaining faults."""
    return _WORDED[column][0].split() if column in _WORDED else []


def in_words(column: str, rows: pd.DataFrame) -> pd.Series:
    """The words for each row, which are missing where the figure is."""
    figures = zip(*(rows[name].tolist() for name in needs(column)), strict=True)
    return pd.Series([_WORDED[column][1](*each) or None for each in figures], rows.index, "str")
