"""The leaderboard of a sweep, added up one part of its results at a time."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from srgm_jax.core import status
from srgm_jax.runs.sweep_cases import CONTENDER, FIT, RELEASE
from srgm_jax.runs.sweep_config import ALL

LEADERBOARD = "leaderboard"

_GROUP = ["dataset", "cut", "analysis"]
_KEYS = ["dataset", "cut", *CONTENDER]
# Optimisers that end at the same maximum must tie, though their last digits differ.
_TIE = {"error": 1e-3, "aic": 1e-2}
_AT_MAXIMUM = 1e-3


def leaderboard(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """A row for each data set, cut and contender, best first; and the same over all data sets."""
    sums = _totals(parts)
    if sums.index.get_level_values("dataset").nunique() > 1:
        overall = sums.groupby(level=_KEYS[1:], sort=False).sum()
        sums = pd.concat([pd.concat({ALL: overall}, names=["dataset"]), sums])
    board = sums["sum"] / sums["count"].where(sums["count"] > 0)
    board.insert(0, "cases", sums["count"]["usable"].astype("int64"))
    board = board.reset_index()
    groups = board.groupby(_GROUP, sort=False)
    places = groups["mean_rank"].rank(method="min").astype("Int64")
    board.insert(len(_KEYS), "place", places)
    order = np.lexsort((places.fillna(0).to_numpy(int), groups.ngroup()))
    return board.take(order).reset_index(drop=True)


def _totals(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """The sum and count of each score. Row by row, so that sharding changes no rounding."""
    places: dict[tuple, int] = {}
    totals = np.empty(0)
    for part in parts:
        scores = _scores(part)
        added = pd.concat({"sum": scores.fillna(0), "count": scores.notna().astype(float)}, axis=1)
        keys = part[_KEYS].drop_duplicates().itertuples(index=False, name=None)
        own = np.array([places.setdefault(key, len(places)) for key in keys])
        totals = np.pad(totals, (0, len(places) * added.shape[1] - totals.size))
        rows = own[part.groupby(_KEYS, sort=False).ngroup()]
        np.add.at(totals.reshape(len(places), -1), rows, added.to_numpy())
    index = pd.MultiIndex.from_tuples(list(places), names=_KEYS)
    return pd.DataFrame(totals.reshape(len(places), -1), index, added.columns)


def _scores(rows: pd.DataFrame) -> pd.DataFrame:
    """What each row adds. A case is one series at one cut, and one analysis of it."""
    case = rows.groupby([*_GROUP, "project"], sort=False).ngroup()
    is_ahead = rows["cut"] < 1
    score = rows["error"].where(is_ahead, rows["aic"]).where(rows["analysis"] != RELEASE)
    rank = _ranks(case.to_numpy(), score.to_numpy(), np.where(is_ahead, _TIE["error"], _TIE["aic"]))
    # A case that nobody could score ranks nobody. In any other, no score is the last place.
    is_ranked = score.notna().groupby(case).transform("any")
    highest = rows["loglik"].groupby([case, rows["model"]]).transform("max")
    at_maximum = (rows["loglik"] > highest - _AT_MAXIMUM).astype(float)
    return pd.DataFrame(
        {
            "usable": rows["status"].isin(status.USABLE).astype(float),
            "mean_rank": pd.Series(rank.mean(axis=0), rows.index).where(is_ranked),
            "wins": pd.Series(rank[0] == 1, rows.index, float).where(is_ranked),
            "error": rows["error"],
            "delta_aic": rows["aic"] - rows["aic"].groupby(case).transform("min"),
            "at_maximum": at_maximum.where(highest.notna() & (rows["analysis"] == FIT)),
            **{name: rows[name] for name in ("evaluations", "test_periods", "cost")},
        }
    )


def _ranks(case: np.ndarray, score: np.ndarray, tie: np.ndarray) -> np.ndarray:
    """(2, rows) the first and last place of each row's group of ties within its case."""
    score = np.nan_to_num(score, nan=1e301, posinf=1e300)
    order = np.lexsort((score, case))
    opens_case = np.diff(case[order], prepend=-1) != 0
    opens_tie = opens_case | (np.diff(score[order], prepend=0) > tie[order])
    place = np.arange(len(order))
    first = np.maximum.accumulate(np.where(opens_tie, place, 0))
    last = first + np.bincount(first, minlength=len(order))[first] - 1
    ranks = np.empty((2, len(order)))
    ranks[:, order] = [first, last] - np.maximum.accumulate(np.where(opens_case, place, 0)) + 1
    return ranks
