"""Each project's cumulative faults, with its components on one clock."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from srgm_jax.core import ragged, status
from srgm_jax.core.wording import listed
from srgm_jax.data import calendar, naming
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.inference.bins import periods_for

WHOLE = "all"
_FEWEST_PERIODS = 4


def _empty() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True)
class History:
    """One project. One that cannot be fitted has only its name, `status` and `problem`.

    Attributes:
        start, known: when the model starts, and the faults known then.
        time: (periods,) the ends of the periods after `start`.
        counts: (series, periods) new faults; one row where only totals were recorded.
        components, shares, faults: each component's name, share of the size, and faults in all.
    """

    project: str
    status: str = ""
    problem: str = ""
    origin: np.datetime64 = calendar.UNDATED
    period: str = ""
    excluded: str = ""
    start: float = 0.0
    known: float = 1.0
    time: np.ndarray = field(default_factory=_empty)
    counts: np.ndarray = field(default_factory=_empty)
    components: tuple[str, ...] = ()
    shares: np.ndarray = field(default_factory=_empty)
    faults: np.ndarray = field(default_factory=_empty)

    @property
    def total(self) -> np.ndarray:
        """(periods,) S at each time."""
        return self.known + np.cumsum(self.counts.sum(axis=0))[: len(self.time)]


def histories(
    portfolio: Portfolio, known: float | None, shares: Mapping[str, float] | None
) -> list[History]:
    """A history for each project, whose series are its components.

    Without `known`, a project starts at the end of its first period with a fault.
    """
    return [
        _history(
            project, portfolio.take(np.array(sorted(own, key=portfolio.names.item))), known, shares
        )
        for project, own in naming.by_project(portfolio.names).items()
    ]


def _history(
    project: str, series: Portfolio, known: float | None, shares: Mapping[str, float] | None
) -> History:
    for problem in filter(None, series.problem):
        return History(project, status.FAILED, problem)
    time, counts, origin = _on_one_clock(series)
    faults = counts.sum(axis=1)
    first = 0 if known else 1 + int(np.argmax(np.append(counts.sum(axis=0), 1) > 0))
    if len(time) - first < _FEWEST_PERIODS or not counts[:, first:].any():
        return History(
            project,
            status.TOO_LITTLE_DATA,
            f"The model needs {_FEWEST_PERIODS} periods after its start, with new faults in them. "
            "Collect more, or use a shorter --period.",
        )
    names = tuple(naming.split_name(name)[1] or WHOLE for name in series.names)
    history = History(
        project,
        origin=origin,
        period=series.period[0],
        excluded=series.excluded[series.origin.argmin()],
        start=time[first - 1] if first else 0.0,
        known=known or counts[:, :first].sum(),
        time=time[first:],
        counts=counts[:, first:],
        components=names,
        shares=faults / faults.sum(),
        faults=faults,
    )
    return _with_shares(history, shares) if shares else history


def _with_shares(history: History, shares: Mapping[str, float]) -> History:
    if history.components == (WHOLE,):
        history = replace(history, components=tuple(shares), faults=np.full(len(shares), np.nan))
    if missing := [name for name in history.components if name not in shares]:
        problem = f"model.shares lacks {listed(missing)}. Give every component a share, or none."
        return History(history.project, status.FAILED, problem)
    sizes = np.array([shares[name] for name in history.components])
    return replace(history, shares=sizes / sizes.sum())


def _on_one_clock(series: Portfolio) -> tuple[np.ndarray, np.ndarray, np.datetime64]:
    """Period ends, counts (series, periods) and the date of time 0.

    A dated component starts at its own first bug, so it is moved to the project's calendar.
    """
    shift, origin = np.zeros(len(series)), series.origin.min()
    if not np.isnat(origin):
        excluded = series.excluded[series.origin.argmin()]
        shift = calendar.times_at(origin, series.period[0], series.origin, excluded)
    owner = ragged.owners(series.offsets)
    time = np.round(series.time + shift[owner], 9) if shift.any() else series.time
    ends = np.unique(time)
    if series.is_times.any():
        # One failure at a time is no Gaussian increment, so failure times are counted in periods.
        bins = periods_for(series.faults.sum())
        ends = np.unique(np.linspace(0, (series.end + shift).max(), bins + 1)[1:])
    counts = np.zeros((len(series), len(ends)))
    np.add.at(counts, (owner, np.searchsorted(ends, time).clip(max=len(ends) - 1)), series.faults)
    return ends, counts, origin
