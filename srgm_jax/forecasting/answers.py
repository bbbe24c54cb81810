"""The `answers` verb: one row for each project, with what people ask of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from srgm_jax.catalogue.model import Model
from srgm_jax.catalogue.registry import Models, resolve
from srgm_jax.core import status, tables
from srgm_jax.core.arrays import quantile
from srgm_jax.core.checks import check_level, check_positive, check_share
from srgm_jax.data import calendar, seeding
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.data.read import read
from srgm_jax.engine.programs import on_device
from srgm_jax.forecasting import schedule
from srgm_jax.forecasting.backtest import scored
from srgm_jax.forecasting.evidence import Evidence, for_each_chunk
from srgm_jax.forecasting.forecast import method_name, models_outlook
from srgm_jax.forecasting.long_range import Targets, drawn_answers, read_off
from srgm_jax.forecasting.outlook import LARGEST
from srgm_jax.inference.bootstrap import FEWEST_DRAWS, check_draws, draw_counts
from srgm_jax.inference.trend import TOO_LITTLE
from srgm_jax.inference.verdict import verdicts

_TARGETS = ("intensity", "reliability", "share")
_DRAWN = ("remaining", "intensity", "reliability", *(f"time_to_{name}" for name in _TARGETS))
_CELLS_PER_DRAW = 8


def answers(
    source: Any,
    horizon: float | None = None,
    level: float = 0.9,
    *,
    models: Models = "all",
    mission: float | None = None,
    target_intensity: float | None = None,
    target_reliability: float | None = None,
    target_share: float | None = 0.95,
    draws: int = 200,
    seed: int = 0,
    device: str | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """For each project: its verdict, its next faults, how many remain, and when targets are met.

    Args:
        source: a path, a list of paths, a DataFrame or a `Portfolio`.
        horizon: the periods to forecast and to backtest; for failure times, a length of time. By
            default a fifth of each series.
        level: the share of outcomes that each interval should hold.
        models: the models to combine. A single model answers on its own, as it was fitted.
        mission: the length of time that should pass without a failure. By default one period, or
            the mean time between failures.
        target_intensity: faults per unit of time.
        target_reliability: the chance of a mission without a failure.
        target_share: the share of all faults that has been found.
        draws: the refits of each project. With 0, `remaining` and all that follows it stay empty,
            and the rest is several times quicker.
        seed: the seed of those draws.
        device: "cpu", "gpu", "gpu:1" and so on.
        reading: options of `read`, such as `period` and `until`.

    Returns:
        One row for each project. Infinity is "unbounded" for a count and "never" for a time.
    """
    chosen = resolve(models)
    for name, length in (("horizon", horizon), ("mission", mission)):
        check_positive(name, length)
    check_positive("target_intensity", target_intensity)
    check_share("target_reliability", target_reliability)
    check_share("target_share", target_share)
    check_level(level)
    seeding.check_seed(seed)
    if draws:
        check_draws(draws, FEWEST_DRAWS)

    def on_chunk(series: np.ndarray) -> tables.Columns:
        part = portfolio.take(series)
        evidence = Evidence.of(part, chosen)
        length = schedule.period_length(part) if mission is None else np.full(len(part), mission)
        targets = Targets(length.astype(float), target_intensity, target_reliability, target_share)
        columns = _present(evidence, method_name(chosen)) | _next(evidence, horizon, level)
        columns |= _record(part, chosen, horizon, level)
        usable = np.isin(columns["status"], status.USABLE)
        columns |= _long_range(evidence, usable, targets, level, draws, seed)
        # Whatever is forecast for the horizon is part of what remains.
        for side, name in (("", "expected"), ("_lower", "lower"), ("_upper", "upper")):
            columns[f"remaining{side}"] = np.maximum(columns[f"remaining{side}"], columns[name])
        columns["status"] = columns.pop("status")
        columns["message"] = _message(columns.pop("message"), columns)
        return columns

    with on_device(device):
        portfolio = read(source, **reading)
        parts = for_each_chunk(on_chunk, portfolio, _CELLS_PER_DRAW * draws, "Answering")
    flags = dict.fromkeys(("beat_naive", "above_forecast"), "boolean")
    frame = tables.joined(parts, faults="Int64", **flags)
    tables.note_missing(frame, "answers")
    return frame


def _present(evidence: Evidence, name: str) -> tables.Columns:
    portfolio, found = evidence.portfolio, verdicts(evidence.history)
    verdict = np.where(evidence.enough, found.words, TOO_LITTLE)
    known = np.where(portfolio.problem == "", 0, np.nan)
    return {
        "project": portfolio.names,
        "model": tables.text(name, len(portfolio)),
        "faults": portfolio.totals + known,
        "end_time": portfolio.end + known,
        "verdict": np.where(portfolio.problem == "", verdict, np.array(None)),
        "trend_score": found.whole,
        "recent_trend_score": found.recent,
        "dispersion": np.where(evidence.enough, evidence.dispersion, np.nan),
    }


def _next(evidence: Evidence, horizon: float | None, level: float) -> tables.Columns:
    portfolio = evidence.portfolio
    count = len(portfolio)
    ahead = schedule.usual_horizon(portfolio) if horizon is None else np.full(count, horizon)
    times = schedule.time_after(portfolio, ahead[:, None])
    outlook, (statuses, texts) = models_outlook(evidence, times)
    lower, upper = outlook.interval(level)
    return {
        "level": np.full(count, float(level)),
        "time": times[:, 0],
        "date": calendar.days_at(portfolio.origin, portfolio.period, times[:, 0]),
        "expected": outlook.expected[:, 0],
        "lower": lower[:, 0],
        "upper": upper[:, 0],
        "status": statuses,
        "message": texts,
    }


def _record(
    portfolio: Portfolio, models: Sequence[Model], horizon: float | None, level: float
) -> tables.Columns:
    """How the same forecast did on each project's own past."""
    cuts = schedule.Cuts.of(portfolio, horizon)
    parts = scored(portfolio, cuts, models, level, each_model=False)

    def column(method: int, name: str) -> np.ndarray:
        return np.concatenate([part[method][name] for part in parts])

    ours, naive = column(0, "error"), column(1, "error")
    both = ~np.isnan(ours + naive)
    count = np.bincount(cuts.series[both], minlength=len(portfolio))
    blank = np.where(count > 0, 0, np.nan)
    error, naive_error = (
        np.bincount(cuts.series[both], errors[both], len(portfolio)) / (count + blank)
        for errors in (ours, naive)
    )
    latest = np.searchsorted(cuts.series, np.arange(len(portfolio)), side="right") - 1
    above = np.where(both, column(0, "actual") > column(0, "upper"), np.nan)
    return {
        "backtest_cuts": count,
        "backtest_error": error,
        "naive_error": naive_error,
        "beat_naive": (error < naive_error - 1e-9) + blank,
        "above_forecast": above[latest],
    }


def _long_range(
    evidence: Evidence, usable: np.ndarray, targets: Targets, level: float, draws: int, seed: int
) -> tables.Columns:
    portfolio = evidence.portfolio
    drawn = {name: np.full((len(portfolio), 1), np.nan) for name in _DRAWN}
    if draws:
        drawn = drawn_answers(evidence, targets, draws, seed)
    centres = {name: quantile(values, 0.5, axis=1) for name, values in drawn.items()}
    if draws and len(evidence.fits) == 1:
        centres = read_off(evidence.fits[0].curves, portfolio.totals, targets.mission, targets)
    drawn["remaining"] = _counted(evidence, drawn["remaining"], seed)

    columns, blank = {"mission": targets.mission}, np.where(usable, 0, np.nan)
    for name in _TARGETS:
        columns[f"target_{name}"] = np.full(len(portfolio), getattr(targets, name), float)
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
        columns[f"date_of_{name}"] = calendar.days_at(portfolio.origin, portfolio.period, time)
    return columns


def _counted(evidence: Evidence, means: np.ndarray, seed: int) -> np.ndarray:
    """Draws of the number that remains, from draws of its mean."""
    counts, finite = means.copy(), means < LARGEST
    for i, key in enumerate(seeding.series_keys(evidence.portfolio, seed, "remaining")):
        random = seeding.generator(key)
        counts[i, finite[i]] = draw_counts(random, means[i, finite[i]], evidence.dispersion[i])
    return counts


def _message(texts: np.ndarray, columns: tables.Columns) -> np.ndarray:
    endless = "The models see no end to the faults. Plan with the forecast, not with a total."
    open_ended = "The data does not rule out an endless stream of faults, so bounds are open."
    texts = np.where(np.isinf(columns["remaining_upper"]), open_ended, texts)
    return np.where(np.isinf(columns["remaining"]), endless, texts)
