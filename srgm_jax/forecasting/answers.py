"""The rows of `answers`: one for each project, with what people ask of it."""

from collections.abc import Sequence

import numpy as np

from srgm_jax.catalogue.model import Model
from srgm_jax.core import status
from srgm_jax.core.arrays import LARGEST, quantile
from srgm_jax.core.tables import Columns
from srgm_jax.data import seeding
from srgm_jax.forecasting import schedule
from srgm_jax.forecasting.backtest import scored
from srgm_jax.forecasting.forecasts import by_models, has_enough, method_name
from srgm_jax.forecasting.long_range import Targets, drawn_answers, read_off
from srgm_jax.forecasting.study import Study
from srgm_jax.inference.bins import BINS
from srgm_jax.inference.bootstrap import draw_counts
from srgm_jax.inference.fits import Fits
from srgm_jax.inference.trend import TOO_LITTLE, robust_verdicts

_TARGETS = ("intensity", "reliability", "share")
_DRAWN = ("remaining", "intensity", "reliability", *(f"time_to_{name}" for name in _TARGETS))
_CELLS_PER_DRAW = 8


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
        fits = chunk.fits(models)
        columns = _present(fits, method_name(models)) | _next(fits, horizon, level)
        columns |= _record(chunk, models, horizon, level)
        usable = np.isin(columns["status"], status.USABLE)
        columns |= _long_range(fits, usable, targets, level, draws, seed)
        # Whatever is forecast for the horizon is part of what remains.
        for side, name in (("", "expected"), ("_lower", "lower"), ("_upper", "upper")):
            columns[f"remaining{side}"] = np.maximum(columns[f"remaining{side}"], columns[name])
        return columns | {"message": _message(columns["message"], columns)}

    return study.each_chunk(on_chunk, "Answering", BINS + _CELLS_PER_DRAW * draws)


def _present(fits: Fits, name: str) -> Columns:
    portfolio, found = fits.portfolio, robust_verdicts(fits.bins)
    enough = has_enough(portfolio)
    verdict = np.where(enough, found.words, TOO_LITTLE)
    return {
        "project": portfolio.names,
        "model": name,
        "faults": portfolio.if_usable(portfolio.totals),
        "end_time": portfolio.if_usable(portfolio.end),
        "verdict": np.where(portfolio.problem == "", verdict, np.array(None)),
        "trend_score": found.whole,
        "recent_trend_score": found.recent,
        "dispersion": np.where(enough, fits.recent_dispersion, np.nan),
    }


def _next(fits: Fits, horizon: float | None, level: float) -> Columns:
    portfolio = fits.portfolio
    count = len(portfolio)
    ahead = schedule.usual_horizon(portfolio) if horizon is None else np.full(count, horizon)
    times = schedule.time_after(portfolio, ahead[:, None])
    outlook = by_models(fits, times)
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


def _long_range(
    fits: Fits, usable: np.ndarray, targets: Targets, level: float, draws: int, seed: int
) -> Columns:
    portfolio = fits.portfolio
    mission = targets.missions(portfolio)
    drawn = {name: np.full((len(portfolio), 1), np.nan) for name in _DRAWN}
    if draws:
        drawn = drawn_answers(fits, targets, draws, seed)
    centres = {name: quantile(values, 0.5, axis=1) for name, values in drawn.items()}
    if draws and len(fits.estimates) == 1:
        centres = read_off(fits.estimates[0].curves, portfolio.totals, mission, targets)
    drawn["remaining"] = _counted(fits, drawn["remaining"], seed)

    columns, blank = {"mission": mission}, np.where(usable, 0, np.nan)
    for name in _TARGETS:
        columns[f"target_{name}"] = getattr(targets, name)
    for name in _DRAWN:
        centre = centres[name] + blank
        lower, upper = (quantile(drawn[name], (1 + side * level) / 2, axis=1) for side in (-1, 1))
        columns[name] = centre
        columns[f"{name}_lower"] = np.minimum(lower, centre)
        columns[f"{name}_upper"] = np.maximum(upper, centre)
    for name, whole in (("remaining_lower", np.floor), ("remaining_upper", np.ceil)):
        columns[name] = whole(columns[name])
    for name in (f"{target}{side}" for target in _TARGETS for side in ("", "_lower", "_upper")):
        time = portfolio.end + columns[f"time_to_{name}"]
        columns[f"date_of_{name}"] = portfolio.days_at(time)
    return columns


def _counted(fits: Fits, means: np.ndarray, seed: int) -> np.ndarray:
    """Draws of the number that remains, from draws of its mean."""
    counts, finite = means.copy(), means < LARGEST
    for i, key in enumerate(seeding.series_keys(fits.portfolio, seed, "remaining")):
        random = seeding.generator(key)
        counts[i, finite[i]] = draw_counts(random, means[i, finite[i]], fits.recent_dispersion[i])
    return counts


def _message(texts: np.ndarray, columns: Columns) -> np.ndarray:
    endless = "The models see no end to the faults. Plan with the forecast, not with a total."
    open_ended = "The data does not rule out an endless stream of faults, so bounds are open."
    texts = np.where(np.isinf(columns["remaining_upper"]), open_ended, texts)
    return np.where(np.isinf(columns["remaining"]), endless, texts)
