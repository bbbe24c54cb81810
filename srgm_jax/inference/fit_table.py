"""The `fit` verb: a row for each project and model."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from srgm_jax.catalogue.model import Model
from srgm_jax.catalogue.registry import BUILT_IN, Models, resolve
from srgm_jax.core import progress, status
from srgm_jax.core.checks import check_positive, check_share
from srgm_jax.core.errors import InputError
from srgm_jax.core.tables import Columns
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.data.read import read
from srgm_jax.engine.programs import on_device
from srgm_jax.engine.search import check_optimizer
from srgm_jax.inference import criteria, trend
from srgm_jax.inference.estimate import Estimates, estimate_sample, for_each_model
from srgm_jax.inference.measures import measures
from srgm_jax.inference.messages import messages
from srgm_jax.inference.parameters import reported
from srgm_jax.inference.sample import Sample

_FIRST = (
    *("project", "model", "status", "rank", "tied", "loglik", "aic", "delta_aic", "bic", "mse"),
    *("correlation", "predictive_error", "faults", "end_time", "total_faults", "total_faults_se"),
    *("remaining_faults", "introduced_faults", "inherent_remaining", "intensity"),
    *("instantaneous_mtbf", "cumulative_mtbf", "conditional_mtbf", "mtbf_given_failure"),
    *("mission", "reliability", "hazard"),
)
_LAST = ("laplace", "trend", "message")


def fit(
    source: Any,
    models: Models = "all",
    *,
    optimizer: str = "newton",
    mission: float | None = None,
    holdout: float | None = None,
    device: str | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Fit growth models to every project by maximum likelihood.

    Args:
        source: a path, a list of paths, a DataFrame or a `Portfolio`.
        models: "all", names such as "exponential,weibull", or a list of names or `Model`s.
        optimizer: "newton", "lbfgs" or "adam".
        mission: the length of time for `reliability` and `hazard`. By default one period, or the
            mean time between failures.
        holdout: a share of each series' time, such as 0.2. Each model is also fitted without that
            last share, and `predictive_error` is its relative error in the final count.
        device: "cpu", "gpu", "gpu:1" and so on.
        reading: options of `read`, such as `period` and `until`.

    Returns:
        A row for each project and model, with each project's best models first. Infinity stands
        for "unbounded", and NaN for a number that the data does not determine.
    """
    chosen = resolve(models)
    parameter_columns = _parameter_columns(chosen)
    check_optimizer(optimizer)
    check_positive("mission", mission)
    check_share("holdout", holdout, 0.2)
    with on_device(device):
        portfolio = read(source, **reading)
        parts = for_each_model(partial(_columns, optimizer, mission, holdout), portfolio, chosen)
    table = _table(portfolio, chosen, parts, [*_FIRST, *parameter_columns, *_LAST])
    _note_unfitted(table)
    return table


def _parameter_columns(chosen: Sequence[Model]) -> list[str]:
    names = dict.fromkeys(name for model in (*BUILT_IN, *chosen) for name in model.parameters)
    columns = [column for name in names for column in (name, f"{name}_se")]
    for column in columns:
        if column in _FIRST + _LAST or columns.count(column) > 1:
            raise InputError(f"The table already has a column {column!r}. Rename that parameter.")
    return columns


def _columns(
    optimizer: str,
    mission: float | None,
    holdout: float | None,
    sample: Sample,
    _positions: np.ndarray,
    model: Model,
) -> Columns:
    portfolio = sample.portfolio
    estimates = estimate_sample(sample, model, optimizer)
    curves, shown = estimates.curves, reported(estimates)
    rows = np.maximum(portfolio.lengths, 1)
    usual = np.where(portfolio.period != "", 1, sample.span / rows)
    columns = {
        "status": np.where(shown.overflowed, status.BOUNDARY, estimates.status),
        "loglik": estimates.loglik,
        "aic": estimates.aic,
        "bic": len(model.parameters) * np.log(rows) - 2 * estimates.loglik,
        "remaining_faults": np.where(np.isnan(shown.values[-1]), np.nan, curves.remaining()),
        "message": messages(estimates, shown, portfolio),
        **criteria.agreement(curves, portfolio),
        **measures(curves, usual if mission is None else np.full(len(usual), float(mission))),
    }
    for row, name in enumerate([*model.parameters, "total_faults"]):
        columns[name], columns[f"{name}_se"] = shown.values[row], shown.errors[row]
    if model.sources:
        inherent, rate = (columns[name] for name in model.sources)
        columns["introduced_faults"] = rate * curves.span
        columns["inherent_remaining"] = np.maximum(inherent - curves.faults + rate * curves.span, 0)
    if holdout:
        earlier = Sample(portfolio.until(portfolio.end * (1 - holdout + 1e-12)))
        columns["predictive_error"] = _final_error(
            estimate_sample(earlier, model, optimizer), sample
        )
    return columns


def _final_error(earlier: Estimates, whole: Sample) -> np.ndarray:
    return earlier.curves.mean_value(whole.span[:, None])[:, 0] / whole.faults - 1


def _table(
    portfolio: Portfolio, chosen: Sequence[Model], parts: list[list[Columns]], names: list[str]
) -> pd.DataFrame:
    count = len(portfolio)
    grids: Columns = {}
    for row, of_model in enumerate(parts):
        for name, first in of_model[0].items():
            if name not in grids:
                grids[name] = np.full((len(chosen), count), np.nan, first.dtype)
            np.concatenate([part[name] for part in of_model], out=grids[name][row])
    grids |= criteria.ranks(grids["aic"])

    # Rounding keeps models that reach the same limit in the catalogue's order.
    model = np.argsort(grids["delta_aic"].round(6).T, axis=1, kind="stable").ravel()
    series = np.repeat(np.arange(count), len(chosen))
    score = trend.laplace(portfolio)
    known = np.where(portfolio.problem == "", 0, np.nan)
    verdict = np.where(portfolio.problem == "", trend.verdict(score), "")
    columns = {name: grid.take(model * count + series) for name, grid in grids.items()} | {
        "project": pd.array(portfolio.names, dtype="str").take(series),
        "model": pd.array([each.name for each in chosen], dtype="str").take(model),
        "faults": pd.array(portfolio.totals + known, dtype="Int64").take(series),
        "end_time": (portfolio.end + known)[series],
        "laplace": score[series],
        "trend": pd.array(verdict, dtype="str").take(series),
    }
    columns["rank"] = pd.array(columns["rank"], dtype="Int64")
    for name in ("status", "message"):
        columns[name] = pd.array(columns[name], dtype="str")
    filled = {
        name: columns[name] if name in columns else np.full(len(series), np.nan) for name in names
    }
    return pd.DataFrame(filled, copy=False)


def _note_unfitted(table: pd.DataFrame) -> None:
    counts = table["status"].value_counts().drop(list(status.USABLE), errors="ignore")
    if len(counts):
        kinds = ", ".join(f"{number:,} {name}" for name, number in counts.items())
        progress.note(f"Of {len(table):,} fits: {kinds}. The message of each says what to do.")
