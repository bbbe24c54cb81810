"""Running totals under a name that does not say so."""

from collections.abc import Callable

import numpy as np

from srgm_jax.core import ragged
from srgm_jax.data import vocabulary as words
from srgm_jax.data.series.findings import Findings
from srgm_jax.data.series.rows import Rows

# Counts in any order are in rising order by chance this seldom, before that is taken for a sign.
_LOG_CHANCE = np.log(1e-3)


def are_running(rows: Callable[[], Rows], name: str) -> bool:
    """Whether a column of this name holds running totals. The rows are in order of time.

    A name that we know as one of counts is believed, and a name such as "total" needs no proof.
    """
    if words.loose_key(name) in words.FAULTS + words.ARRIVALS:
        return False
    log_chance = _log_chances(rows()).sum()
    return bool(log_chance < (0 if words.RUNNING_WORD.search(words.spaced(name)) else _LOG_CHANCE))


def warn_of_them(rows: Rows, findings: Findings) -> None:
    """Warn of counts that look like running totals. The rows are in order of time."""
    findings.warn(
        rows.series[rows.starts][_log_chances(rows) < _LOG_CHANCE],
        "the counts never fall. If they are running totals, give --layout cumulative.",
    )


def _log_chances(rows: Rows) -> np.ndarray:
    """(series,) that shuffled counts never fall; infinite for a series whose counts do."""
    steps = np.where(rows.starts, 0, np.diff(rows.value, prepend=0))
    offsets = rows.offsets
    falls = ragged.sums(steps < 0, offsets) > 0
    if falls.all():
        return np.full(len(falls), np.inf)
    log_factorials = np.append(0, np.log(np.arange(1, np.diff(offsets).max() + 1)).cumsum())
    # A quiet start says nothing, and equal counts may swap places.
    counted = rows.value > 0
    runs = np.flatnonzero(rows.starts | (steps != 0))
    ties = np.zeros(len(steps))
    ties[runs] = log_factorials[np.diff(runs, append=len(steps))] * counted[runs]
    orders = log_factorials[ragged.sums(counted, offsets).astype(int)]
    return np.where(falls, np.inf, np.round(ragged.sums(ties, offsets) - orders, 9))
