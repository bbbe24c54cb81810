"""The rows of `answers`: one for each project, with what people ask of it."""

from collections.abc import Sequence

import numpy as np

from srgm_jax.catalogue.model import Model
from srgm_jax.core import status
from srgm_jax.core.tables import Columns
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.forecasting import long_range, schedule
from srgm_jax.forecasting.backtest import scored
from srgm_jax.forecasting.forecasts import by_models, method_name
from srgm_jax.forecasting.future import has_enough
from srgm_jax.forecasting.long_range import TARGETS, Targets
from srgm_jax.forecasting.study import Study
from srgm_jax.inference.bins import BINS
from srgm_jax.inference.fits import Fits
from srgm_jax.inference.measures import missions
from srgm_jax.inference.trend import verdicts

_RANGED = ("remaining", "intensity", "reliability", *(f"time_to_{name}" for name in TARGETS))
_CELLS_PER_DRAW, _COURSES = 8, 10


def answer_rows(
    study: Study,
    horizon: float | None,
    level: float,
    models: Sequence[Model],
    targets: Targets,
    draws: int,
    seed: int,
) -> list[Columns]:
    """The rows of each chunk."""

    def on_chunk(chunk: Study, _: np.ndarray) -> Columns:
        columns = _present(chunk.fits(models), method_name(models))
        columns |= _next(chunk, models, horizon, level) | _record(chunk, models, horizon, level)
        mission, ranges = missions(chunk.portfolio, targets.mission), {}
        if draws and len(models) == 1:
            ranges = long_range.of_model(chunk.fits(models), mission, targets, level, draws, seed)
        elif draws:
            ranges = long_range.of_future(chunk.future(models), mission, targets, level)
        columns |= {f"target_{name}": getattr(targets, name) for name in TARGETS}
        columns |= _ranges(chunk.portfolio, np.isin(columns["status"], status.USABLE), ranges)
        columns["mission"] = mission
        return columns | {"message": _message(columns["message"], columns)}

    curves = draws if len(models) == 1 else _COURSES
    return study.each_chunk(on_chunk, "Answering", BINS + _CELLS_PER_DRAW * curves)


def _present(fits: Fits, name: str) -> Columns:
    portfolio, found = fits.portfolio, verdicts(fits.portfolio)
    enough = has_enough(portfolio)
    return {
        "project": portfolio.names,
        "model": name,
        "faults": portfolio.if_usable(portfolio.totals),
        "end_time": portfolio.if_usable(portfolio.end),
        "verdict": np.where(portfolio.problem == "", found.words, np.array(None)),
        "trend_score": found.whole,
        "recent_trend_score": found.recent,
        "dispersion": np.where(enough, fits.recent_dispersion, np.nan),
    }


def _next(study: Study, models: Sequence[Model], horizon: float | None, level: float) -> Columns:
    portfolio = study.portfolio
    count = len(portfolio)
    ahead = schedule.usual_horizon(portfolio) if horizon is None else np.full(count, horizon)
    times = schedule.time_after(portfolio, ahead[:, None])
    outlook = by_models(study, models, times)
    lower, upper = outlook.interval(level)
    return {
        "level": level,
        "time": times[:, 0],
        "date": portfolio.days_at(times[:, 0]),
        "expected": outlook.expected[:, 0],
        "lower": lower[:, 0],
        "upper": upper[:, 0],
        "status": outlook.statuses,
        "message": outlook.messages,
    }


def _record(study: Study, models: Sequence[Model], horizon: float | None, level: float) -> Columns:
    """How the same forecast did on each project's own past."""
    cuts = schedule.Cuts.of(study.portfolio, horizon)
    parts = scored(study, cuts, models, level, each_model=False)

    def column(method: int, name: str) -> np.ndarray:
        return np.concatenate([part[method][name] for part in parts])

    ours, naive = column(0, "error"), column(1, "error")
    both = ~np.isnan(ours + naive)
    count = np.bincount(cuts.series[both], minlength=len(study))
    blank = np.where(count > 0, 0, np.nan)
    error, naive_error = (
        np.bincount(cuts.series[both], errors[both], len(study)) / (count + blank)
        for errors in (ours, naive)
    )
    latest = np.searchsorted(cuts.series, np.arange(len(study)), side="right") - 1
    above = np.where(both, column(0, "actual") > column(0, "upper"), np.nan)
    return {
        "backtest_cuts": count,
        "backtest_error": error,
        "naive_error": naive_error,
        "beat_naive": (error < naive_error - 1e-9) + blank,
        "above_forecast": above[latest],
    }


def _ranges(portfolio: Portfolio, usable: np.ndarray, ranges: long_range.Ranges) -> Columns:
    columns, blank = {}, np.where(usable, 0, np.nan)
    for name in _RANGED:
        centre, lower, upper = (blank + each for each in ranges.get(name, [np.nan] * 3))
        columns[name] = centre
        columns[f"{name}_lower"] = np.minimum(lower, centre)
        columns[f"{name}_upper"] = np.maximum(upper, centre)
    for name, whole in (("remaining_lower", np.floor), ("remaining_upper", np.ceil)):
        columns[name] = whole(columns[name])
    for name in (f"{target}{side}" for target in TARGETS for side in ("", "_lower", "_upper")):
        time = portfolio.end + columns[f"time_to_{name}"]
        columns[f"date_of_{name}"] = portfolio.days_at(time)
    return columns


def _message(texts: np.ndarray, columns: Columns) -> np.ndarray:
    endless = "There is no end to the faults in sight. Plan with the forecast, not with a total."
    open_ended = "The data does not rule out an endless stream of faults, so bounds are open."
    texts = np.where(np.isinf(columns["remaining_upper"]), open_ended, texts)
    return np.where(np.isinf(columns["remaining"]), endless, texts)
