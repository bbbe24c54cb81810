"""Series and their best fitted curves, as tables to store and to plot."""

import numpy as np
import pandas as pd

from srgm_jax.catalogue.registry import Models, resolve
from srgm_jax.core import ragged
from srgm_jax.core.tables import frame, schema
from srgm_jax.data import calendar
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.inference.estimate import estimate

MODELS = 3
POINTS = 48

_PROJECTS = schema(
    "project:str kind:str period:str origin:datetime64[s] end_time faults:Int64 problem:str"
)
_SERIES = schema("project:str time date:datetime64[s] faults:int64")
_CURVES = schema("project:str model:str time cumulative rate")
# Models that reach the same limit differ in log-likelihood by less than this, and share a curve.
_SAME_CURVE = 1e-3


def series_tables(portfolio: Portfolio) -> dict[str, pd.DataFrame]:
    """`projects`, with a row for each series, and `series`, with one for each period or failure."""
    known = np.where(portfolio.problem == "", 0, np.nan)
    owner = ragged.owners(portfolio.offsets)
    names = pd.array(portfolio.names, dtype="str")
    projects = {
        "project": names,
        "kind": np.where(portfolio.is_times, "times", "counts"),
        "period": portfolio.period,
        "origin": portfolio.origin,
        "end_time": portfolio.end + known,
        "faults": portfolio.totals + known,
        "problem": portfolio.problem,
    }
    series = {
        "project": names.take(owner),
        "time": portfolio.time,
        "date": calendar.days_at(portfolio.origin[owner], portfolio.period[owner], portfolio.time),
        "faults": portfolio.faults,
    }
    return {"projects": frame(_PROJECTS, [projects]), "series": frame(_SERIES, [series])}


def curve_table(
    portfolio: Portfolio, fits: pd.DataFrame, models: Models = "all", optimizer: str = "newton"
) -> pd.DataFrame:
    """The best `MODELS` different curves of each project, at `POINTS` times of its observation.

    `fits` is the table of `fit` for this portfolio and these options. `cumulative` is the expected
    count through `time`, and `rate` the expected faults per unit of time since the row before.
    """
    best = _best(fits)
    owners = pd.Index(portfolio.names, dtype="str").get_indexer(best["project"])
    time = portfolio.end[owners, None] * np.linspace(0, 1, POINTS + 1)
    steps = np.empty((len(best), POINTS))
    for model in resolve(models):
        rows = np.flatnonzero(best["model"] == model.name)
        if len(rows):
            [fitted] = estimate(portfolio.take(owners[rows]), [model], optimizer=optimizer).values()
            steps[rows] = fitted.curves.increment(time[rows, :-1], time[rows, 1:])
    columns = {
        "project": best["project"].array.repeat(POINTS),
        "model": best["model"].array.repeat(POINTS),
        "time": time[:, 1:].ravel(),
        "cumulative": steps.cumsum(axis=1).ravel(),
        "rate": (steps / np.diff(time)).ravel(),
    }
    return frame(_CURVES, [columns])


def _best(fits: pd.DataFrame) -> pd.DataFrame:
    usable = fits.loc[fits["aic"].notna(), ["project", "model", "loglik"]]
    earlier = usable.groupby("project", sort=False)["loglik"]
    is_repeat = np.zeros(len(usable), bool)
    for distance in range(1, fits["model"].nunique()):
        is_repeat |= ((usable["loglik"] - earlier.shift(distance)).abs() < _SAME_CURVE).to_numpy()
    return usable[~is_repeat].groupby("project", sort=False).head(MODELS)
