"""The `backtest` verb: forecasts from earlier cuts, scored against what came."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from srgm_jax.catalogue.model import Model
from srgm_jax.catalogue.registry import Models, resolve
from srgm_jax.core import ragged, status, tables
from srgm_jax.core.checks import check_level, check_positive, check_share
from srgm_jax.core.errors import InputError
from srgm_jax.core.workers import chunks, parallel_map
from srgm_jax.data import calendar
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.data.read import read
from srgm_jax.effort.defaults import BASELINES
from srgm_jax.engine.programs import on_device
from srgm_jax.forecasting import schedule
from srgm_jax.forecasting.combination import combination
from srgm_jax.forecasting.evidence import CHUNK_CELLS, COMBINATION, Evidence
from srgm_jax.forecasting.forecast import effort_forecasters, forecaster_standing
from srgm_jax.forecasting.naive import NAIVE
from srgm_jax.forecasting.outlook import Forecaster, Outlook
from srgm_jax.inference.bins import BINS

FEWEST_FAULTS = 5
_TOO_FEW = (
    f"There are under {FEWEST_FAULTS} faults before this cut, so it is not scored. Start later, "
    "shorten the horizon, or keep observing."
)


def backtest(
    source: Any,
    horizon: float | None = None,
    level: float = 0.9,
    *,
    models: Models = "all",
    origins: int = 3,
    start: float = 0.5,
    effort: str | None = None,
    baselines: Models = BASELINES,
    columns: str | Sequence[str] | None = None,
    forecasters: Sequence[Forecaster] = (),
    device: str | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Cut every project at earlier times, forecast from each cut, and compare with what came.

    The methods are the combination of the models, the naive rate, and each model on its own.

    Args:
        source: a path, a list of paths, a DataFrame or a `Portfolio`.
        horizon: the periods to forecast from each cut; for failure times, a length of time. By
            default a fifth of each series.
        level: the share of outcomes that each interval should hold.
        origins: the number of cuts, evenly spread from `start` to the last that leaves a horizon.
        start: the share of each series before its first cut.
        effort: methods of `covariates` to score as well, such as "elasticity,kernel" or "all".
            Each is scored with the later effort unknown, and as `<method>_planned` with it known.
        baselines, columns: for `effort`, as in `covariates`.
        forecasters: further methods to score.
        device: "cpu", "gpu", "gpu:1" and so on.
        reading: options of `read`, such as `period` and `until`.

    Returns:
        A row for each project, cut and method: `project, model, cut, cut_date, time, actual,
        expected, lower, upper, level, error, predictive_error, log_score, covered, interval_score,
        aic, status, message`.
    """
    chosen = resolve(models)
    check_positive("horizon", horizon)
    check_level(level)
    check_share("start", start or 0, 0.5)
    with on_device(device):
        portfolio = read(source, **reading)
        with_effort = effort_forecasters(effort, baselines, columns, portfolio, also_planned=True)
        forecasters = [*with_effort, *forecasters]
        names = [COMBINATION, NAIVE.name, *(m.name for m in chosen), *(f.name for f in forecasters)]
        for name in {name for name in names if names.count(name) > 1}:
            raise InputError(f"Two methods of the backtest are named {name!r}. Rename yours.")
        cuts = schedule.Cuts.of(portfolio, horizon, origins, start)
        schedule.check_rows(len(cuts.series) * len(names), "Use fewer origins, models or projects.")
        parts = scored(portfolio, cuts, chosen, level, forecasters)
    frame = tables.joined([tables.interleaved(part) for part in parts], covered="boolean")
    tables.note_missing(frame, "backtest")
    return frame


def scored(
    portfolio: Portfolio,
    cuts: schedule.Cuts,
    models: Sequence[Model],
    level: float,
    forecasters: Sequence[Forecaster] = (),
    each_model: bool = True,
) -> list[list[tables.Columns]]:
    """The rows by chunk of cases, then by method. The default forecast and `naive` come first."""

    def on_chunk(cases: np.ndarray) -> list[tables.Columns]:
        whole = portfolio.take(cuts.series[cases])
        past, stop = whole.until(cuts.cut[cases]), cuts.stop[cases]
        times = np.where(past.end[:, None] > 0, np.stack([stop, whole.end], axis=1), np.nan)
        evidence, case = Evidence.of(past, models), _Cases(whole, past, stop, level)

        def of_model(number: int) -> tables.Columns:
            fit = evidence.fits[number]
            state = evidence.standing(fit)
            return case.rows(models[number].name, evidence.alone(fit, times), *state, fit.aic)

        def of_forecaster(method: Forecaster) -> tables.Columns:
            outlook = method.outlook(past, times, _plan(whole, past))
            return case.rows(method.name, outlook, *forecaster_standing(method, past, outlook))

        others = [of_forecaster(method) for method in (NAIVE, *forecasters)]
        if len(models) == 1:
            return [of_model(0), *others]
        combined = case.rows(COMBINATION, combination(evidence, times), *evidence.standing())
        each = parallel_map(of_model, range(len(models)), "Backtesting") if each_model else []
        return [combined, *others, *each]

    runs = chunks(portfolio.lengths[cuts.series] + BINS, CHUNK_CELLS)
    return parallel_map(on_chunk, runs, "Backtesting")


def leaderboard(table: pd.DataFrame) -> pd.DataFrame:
    """Each method's mean scores in a table of `backtest`, with the lowest error first."""
    scores = ["error", "covered", "interval_score", "log_score"]
    groups = table[table["error"].notna()].astype({"covered": float}).groupby("model", sort=False)
    board = groups[scores].mean().assign(cases=groups.size())
    return board[["cases", *scores]].sort_values("error", kind="stable").reset_index()


def log_error(expected: np.ndarray, actual: np.ndarray) -> np.ndarray:
    """|ln((forecast + 1) / (actual + 1))|."""
    return np.abs(np.log1p(expected) - np.log1p(actual))


def interval_score(
    lower: np.ndarray, upper: np.ndarray, actual: np.ndarray, level: float
) -> np.ndarray:
    """The width plus 2 / (1 - level) times any miss, on the scale of ln(count + 1)."""
    low, high, seen = np.log1p(lower), np.log1p(upper), np.log1p(actual)
    with np.errstate(invalid="ignore"):
        miss = np.maximum(low - seen, 0) + np.maximum(seen - high, 0)
        return np.where(np.isinf(high), np.inf, high - low + 2 / (1 - level) * miss)


class _Cases:
    """What came after each cut."""

    def __init__(self, whole: Portfolio, past: Portfolio, stop: np.ndarray, level: float) -> None:
        self.past, self.stop, self.level = past, stop, level
        self.known, self.final = past.totals, whole.totals
        self.actual = np.where(past.end > 0, whole.until(stop).totals - self.known, np.nan)

    def rows(
        self,
        name: str,
        outlook: Outlook,
        statuses: np.ndarray,
        texts: np.ndarray,
        aic: np.ndarray | float = np.nan,
    ) -> tables.Columns:
        """The scores of an outlook for two times: the window's end and the series' end."""
        past, actual = self.past, self.actual
        few = ((self.known < FEWEST_FAULTS) | (past.end == 0)) & (past.problem == "")
        window = outlook.at(slice(1))
        blank = np.where(few | np.isnan(window.expected[:, 0]), np.nan, 0)
        expected, lower, upper, log_score = (
            values[:, 0] + blank
            for values in (
                window.expected,
                *window.interval(self.level),
                window.log_probability(actual[:, None]),
            )
        )
        cut = np.where(past.end > 0, past.end, np.nan)
        predicted = self.known + outlook.expected[:, 1] + blank
        return {
            "project": past.names,
            "model": tables.text(name, len(past)),
            "cut": cut,
            "cut_date": calendar.days_at(past.origin, past.period, cut),
            "time": self.stop + 0 * cut,
            "actual": actual,
            "expected": expected,
            "lower": lower,
            "upper": upper,
            "level": np.full(len(past), float(self.level)),
            "error": log_error(expected, actual),
            "predictive_error": predicted / np.maximum(self.final, 1) - 1,
            "log_score": log_score,
            "covered": ((lower <= actual) & (actual <= upper)) + blank,
            "interval_score": interval_score(lower, upper, actual, self.level),
            "aic": aic + blank,
            "status": np.where(few, status.TOO_LITTLE_DATA, statuses),
            "message": np.where(few, _TOO_FEW, texts),
        }


def _plan(whole: Portfolio, past: Portfolio) -> Portfolio:
    plan = whole.until(np.where(whole.is_times, past.end, whole.end))
    is_known = plan.time <= past.end[ragged.owners(plan.offsets)]
    return replace(plan, faults=np.where(is_known, plan.faults, np.nan))
