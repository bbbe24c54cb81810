"""One project's users, failures and events, as strata × periods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from srgm_jax.core.errors import InputError
from srgm_jax.core.tables import Columns
from srgm_jax.core.wording import listed, quoted
from srgm_jax.data import calendar
from srgm_jax.data.options import ReadOptions
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.data.series.periods import stop_of
from srgm_jax.field_reliability.records import ALL, EVENTS, VERSION
from srgm_jax.field_reliability.settings import Event
from srgm_jax.inference.bins import periods_for

_MOST_CELLS = 2_000_000
_MIXED_TIMES = "Some of its tables have dates, and some plain times. Use one kind."


@dataclass(frozen=True)
class Grid:
    """Period `k` runs from `edges[k]` to `edges[k + 1]`.

    Attributes:
        users: (strata, periods); 1 throughout where they are not `counted`.
        failures: (strata, periods), NaN where not observed. Periods after the last observed one
            hold planned users.
        events: (strata, periods) what takes effect at the start of each period.
        step: the length of a future period.
    """

    strata: list[str]
    edges: np.ndarray
    users: np.ndarray
    failures: np.ndarray
    events: np.ndarray
    step: float
    counted: bool
    origin: np.datetime64 = calendar.UNDATED
    period: str = ""
    excluded: str = ""

    def periods_of(self, reports: Columns) -> np.ndarray:
        """The period of each report, or -1 outside the grid."""
        if not np.isnat(self.origin) and reports["dated"].all():
            time = calendar.times_at(self.origin, self.period, reports["time"].astype("M8[s]"))
            place = np.searchsorted(self.edges, time, side="right") - 1
        elif np.isnat(self.origin) and not reports["dated"].any():
            time = reports["time"]
            place = np.searchsorted(self.edges, time) - 1 + (time == self.edges[0])
        else:
            raise InputError(_MIXED_TIMES)
        return np.where(place < len(self.edges) - 1, place, -1)


def of_usage(usage: Columns, reports: Columns | None, stop: float) -> Grid:
    """From a table of users. Failures that it lacks are counted from reports, known to `stop`."""
    if usage["dated"].any() != usage["dated"].all():
        raise InputError(_MIXED_TIMES)
    edges, place, origin, period = (_dated if usage["dated"][0] else _plain)(usage["time"])
    strata, row = np.unique(usage["stratum"], return_inverse=True)
    shape = _shape(len(strata), len(edges) - 1)
    if len(np.unique(row * shape[1] + place)) < len(row):
        raise InputError(
            "It has several rows for one stratum and period. Name the column that tells them apart "
            "with --by, or add them up."
        )
    users, failures, events = np.zeros(shape), np.full(shape, np.nan), np.zeros(shape, int)
    counted = not np.isnan(usage["users"]).all()
    users[row, place] = np.nan_to_num(usage["users"]) if counted else 1
    failures[row, place] = usage["failures"]
    events[row, place] = usage["event"]
    named = np.flatnonzero(usage["version"] != "")
    named = named[np.lexsort((place[named], row[named]))]
    version = usage["version"][named]
    new = named[1:][(np.diff(row[named]) == 0) & (version[1:] != version[:-1])]
    events[row[new], place[new]] = VERSION
    step = edges[-1] - edges[-2]
    grid = Grid(list(strata), edges, users, failures, events, step, counted, origin, period)
    if np.isnan(failures).all():
        if reports is None or np.isnan(reports["time"]).any():
            raise InputError("It has users but no failures. Add that column, or dated reports.")
        grid = _with_reports(grid, reports, stop)
    for stratum, _ in np.argwhere((grid.failures > 0) & (grid.users == 0)):
        raise InputError(
            f"Stratum {quoted(strata[stratum])} has failures in a period without users. Correct it."
        )
    return grid


def of_reports(reports: Columns, stop: float, options: ReadOptions) -> Grid:
    """From reports alone, so that a rate is per period and not per user."""
    origin, period, end = calendar.UNDATED, "", reports["time"].max()
    if reports["dated"].all():
        period = options.period or "week"
        first = calendar.period_numbers(np.array([reports["time"].min()], np.int64), period)
        origin = calendar.period_starts(first, period).astype("M8[s]")[0]
        end = float(calendar.times_at(origin, period, np.array([stop]).astype("M8[s]"))[0])
    elif reports["dated"].any():
        raise InputError(_MIXED_TIMES)
    strata = list(np.unique(reports["stratum"]))
    shape = _shape(len(strata), max(int(np.ceil(end)), 1))
    edges, users = np.arange(shape[1] + 1.0), np.ones(shape)
    grid = Grid(strata, edges, users, 0 * users, np.zeros(shape, int), 1.0, False, origin, period)
    return _with_reports(grid, reports, stop)


def of_series(series: Portfolio) -> Grid:
    """From one plain series, whose users may be a covariate."""
    edges, failures = np.append(0, series.time), series.faults
    users = series.covariates.get("users", np.full(len(failures), np.nan))
    counted = bool(len(users) and (users > 0).all())
    step = float(series.period_length[0])
    if series.is_times[0] or not len(failures):
        bins = periods_for(len(failures))
        failures, edges = np.histogram(series.time, bins, (0, series.end[0] or 1))
        counted, step = False, edges[1]
    shape = (1, len(failures))
    users = users[None] if counted else np.ones(shape)
    grid = Grid([ALL], edges, users, 1.0 * failures[None], np.zeros(shape, int), step, counted)
    return replace(
        grid, origin=series.origin[0], period=series.period[0], excluded=series.excluded[0]
    )


def report_stop(reports: pd.DataFrame, options: ReadOptions) -> float:
    """When the observation of dated reports ends: by default on the input's last day."""
    last = reports.loc[reports["dated"], "time"].max()
    return stop_of(options) or (last // calendar.DAY + 1) * calendar.DAY


def with_events(grid: Grid, project: str, events: Sequence[Event]) -> Grid:
    """The grid with the config's events, each at the nearest start of a period."""
    marked = grid.events.copy()
    for event in (event for event in events if event.project in (None, project)):
        time = event.time
        if event.date:
            if np.isnat(grid.origin):
                raise InputError("events.date needs dated input. Give events.time instead.")
            time = calendar.times_at(
                grid.origin, grid.period, [np.datetime64(event.date, "s")], grid.excluded
            )[0]
        if event.stratum not in (None, *grid.strata):
            raise InputError(
                f"events.stratum is {event.stratum!r}, not one of {listed(grid.strata)}."
            )
        place = np.abs(grid.edges - time).argmin()
        if place < marked.shape[1]:
            rows = [event.stratum in (None, stratum) for stratum in grid.strata]
            marked[rows, place] = np.maximum(marked[rows, place], EVENTS[event.kind])
    return replace(grid, events=marked)


def _with_reports(grid: Grid, reports: Columns, stop: float) -> Grid:
    place, row = grid.periods_of(reports), pd.Index(grid.strata).get_indexer(reports["stratum"])
    if (row < 0).any():
        raise InputError(
            f"Reports name the strata {listed(np.unique(reports['stratum'][row < 0]))}, which have "
            "no users. Give both tables the same strata."
        )
    if (place < 0).all():
        raise InputError("No report falls in a period with users. Check the times of both tables.")
    failures = np.zeros(grid.users.shape)
    np.add.at(failures, (row[place >= 0], place[place >= 0]), 1)
    edges = grid.edges.copy()
    if grid.period:
        end = calendar.times_at(grid.origin, grid.period, np.array([stop]).astype("M8[s]"))[0]
        last = max(int(np.searchsorted(edges, end)), 1)
        failures[:, last:] = np.nan
        edges[last : last + 1] = end
    return replace(grid, edges=edges, failures=failures)


def _plain(time: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.datetime64, str]:
    """A time ends its period. The first is no longer than the second, for times such as years."""
    ends, place = np.unique(time, return_inverse=True)
    first = min(ends[0] or np.inf, ends[1] - ends[0] if len(ends) > 1 else ends[0] or 1)
    return np.append(ends[0] - first, ends), place, calendar.UNDATED, ""


def _dated(seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.datetime64, str]:
    """A date names its day, week or month, and its row holds until the next."""
    whole = seconds.astype(np.int64)
    gaps: np.ndarray = np.diff(np.unique(whole // calendar.DAY))
    period = "month" if (gaps >= 28).all() else "day" if (gaps % 7).any() else "week"
    if period == "month" and len(gaps) > 1 and not (gaps % 7).any():
        period = "week"
    starts, place = np.unique(calendar.period_numbers(whole, period), return_inverse=True)
    edges = np.append(starts, starts[-1] + (np.diff(starts).min() if len(starts) > 1 else 1))
    origin = calendar.period_starts(starts[:1], period).astype("M8[s]")[0]
    return 1.0 * (edges - starts[0]), place, origin, period


def _shape(strata: int, periods: int) -> tuple[int, int]:
    if strata * periods > _MOST_CELLS:
        raise InputError(
            f"It has {strata:,} strata over {periods:,} periods; the limit is {_MOST_CELLS:,} in "
            "all. Use fewer strata, or longer periods."
        )
    return strata, periods
