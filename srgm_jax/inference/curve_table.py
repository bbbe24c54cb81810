"""Series and their best fitted curves, as tables to store and to plot."""

import numpy as np
import pandas as pd

from srgm_jax.core import ragged
from srgm_jax.core.tables import Columns, Tables, frame
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.inference import criteria
from srgm_jax.inference.fits import Fits

MODELS = 3
POINTS = 48

_PROJECTS = "project:str kind:str period:str origin:date end_time faults:Int64 problem:str"
_SERIES = "project:str time date:date faults:int64"
# Models that reach the same limit differ in log-likelihood by less than this, and share a curve.
_SAME_CURVE = 1e-3


def series_tables(portfolio: Portfolio) -> Tables:
    """`projects`, with a row for each series, and `series`, with one for each period or failure."""
    owner = ragged.owners(portfolio.offsets)
    names = pd.array(portfolio.names, dtype="str")
    projects = {
        "project": names,
        "kind": np.where(portfolio.is_times, "times", "counts"),
        "period": portfolio.period,
        "origin": portfolio.origin,
        "end_time": portfolio.if_usable(portfolio.end),
        "faults": portfolio.if_usable(portfolio.totals),
        "problem": portfolio.problem,
    }
    series = {
        "project": names.take(owner),
        "time": portfolio.time,
        "date": portfolio.days_at(portfolio.time, owner),
        "faults": portfolio.faults,
    }
    return {"projects": frame(_PROJECTS, [projects]), "series": frame(_SERIES, [series])}


def curve_rows(fits: Fits) -> Columns:
    """The best `MODELS` different curves of each series, at `POINTS` times of its observation.

    `cumulative` is the expected count through `time`, and `rate` the expected faults per unit of
    time since the row before.
    """
    ranking = criteria.ranking(fits.aic)
    loglik = np.take_along_axis(np.array([each.loglik for each in fits.estimates]), ranking, 0)
    is_new = ~np.isnan(loglik)
    for rank, own in enumerate(loglik):
        is_new[rank] &= ~(np.abs(own - loglik[:rank]) < _SAME_CURVE).any(axis=0)
    series, place = np.nonzero((is_new & (is_new.cumsum(axis=0) <= MODELS)).T)
    model = ranking[place, series]
    time = fits.portfolio.end[series, None] * np.linspace(0, 1, POINTS + 1)
    steps = np.empty((len(series), POINTS))
    for number in np.unique(model):
        rows = model == number
        curves = fits.estimates[number].curves.take(series[rows])
        steps[rows] = curves.increment(time[rows, :-1], time[rows, 1:])
    names = pd.array([each.curves.model.name for each in fits.estimates], dtype="str")
    return {
        "project": pd.array(fits.portfolio.names, dtype="str").take(series.repeat(POINTS)),
        "model": names.take(model.repeat(POINTS)),
        "time": time[:, 1:].ravel(),
        "cumulative": steps.cumsum(axis=1).ravel(),
        "rate": (steps / np.diff(time)).ravel(),
    }
