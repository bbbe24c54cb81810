"""The `forecast` verb: a row for each project and future period."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from srgm_jax.catalogue.model import Model
from srgm_jax.catalogue.registry import Models, resolve
from srgm_jax.core import status, tables
from srgm_jax.core.checks import check_level, check_positive
from srgm_jax.core.errors import InputError
from srgm_jax.data import calendar, seeding
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.data.read import read
from srgm_jax.effort.defaults import BASELINES
from srgm_jax.engine.programs import on_device
from srgm_jax.forecasting import schedule
from srgm_jax.forecasting.combination import combination
from srgm_jax.forecasting.evidence import COMBINATION, Evidence, for_each_chunk, standing
from srgm_jax.forecasting.outlook import LARGEST, Explained, Forecaster, Outlook
from srgm_jax.inference.bins import BINS
from srgm_jax.inference.bootstrap import FEWEST_DRAWS, check_draws

_FAR = (
    "This is further ahead than the project has been observed, which no backtest can vouch for. "
    "Take it as a scenario."
)
_LOST = "The forecast cannot be computed at this time. Use a horizon nearer the length of the data."


def forecast(
    source: Any,
    horizon: float,
    level: float = 0.9,
    *,
    models: Models = "all",
    draws: int = 0,
    seed: int = 0,
    effort: str | None = None,
    baselines: Models = BASELINES,
    columns: str | Sequence[str] | None = None,
    forecaster: Forecaster | None = None,
    device: str | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Forecast the new faults of every project, with an interval.

    Args:
        source: a path, a list of paths, a DataFrame or a `Portfolio`.
        horizon: the number of periods ahead; for failure times, a length of time.
        level: the share of outcomes that the interval should hold.
        models: the models to combine. A single model forecasts on its own, as it was fitted.
        draws: measure the uncertainty of the parameters by this many bootstrap refits of each
            model. With 0 it comes from the Fisher information, and nothing is random.
        seed: the seed of those draws.
        effort: a method of `covariates`, such as "elasticity", in place of the models. The effort
            to come is taken to be like that of recent periods.
        baselines, columns: for `effort`, as in `covariates`.
        forecaster: a method of your own, in place of the models.
        device: "cpu", "gpu", "gpu:1" and so on.
        reading: options of `read`, such as `period` and `until`.

    Returns:
        `project, model, time, date, expected, lower, upper, level, status, message`. The three
        counts run from the end of observation through `time`, and never fall.
    """
    chosen = resolve(models)
    if horizon is None or level is None:
        raise InputError("A forecast needs a horizon and a level, such as 12 and 0.9.")
    check_positive("horizon", horizon)
    check_level(level)
    seeding.check_seed(seed)
    if draws:
        check_draws(draws, FEWEST_DRAWS)
    if effort is not None and (forecaster or draws or models != "all"):
        raise InputError(
            "effort replaces the models, their draws and any forecaster. Leave those out, and "
            "choose its curves with baselines."
        )

    def on_chunk(series: np.ndarray) -> tables.Columns:
        part = portfolio.take(series)
        times = schedule.steps_ahead(part, horizon, counts[series])
        if forecaster is None:
            outlook, state = models_outlook(Evidence.of(part, chosen, draws, seed), times)
        else:
            outlook = forecaster.outlook(part, times, None)
            state = forecaster_standing(forecaster, part, outlook)
        name = forecaster.name if forecaster else method_name(chosen)
        return _rows(part, name, times, counts[series], outlook, level, *state)

    with on_device(device):
        portfolio = read(source, **reading)
        if methods := effort_forecasters(effort, baselines, columns, portfolio):
            if len(methods) > 1:
                raise InputError(f"effort is {effort!r}. A forecast takes one method; name it.")
            forecaster = methods[0]
        counts = schedule.step_counts(portfolio, horizon)
        cells = counts.max(initial=0) + draws * (BINS + counts.max(initial=0)) / len(chosen) / 4
        frame = tables.joined(for_each_chunk(on_chunk, portfolio, cells, "Forecasting"))
    tables.note_missing(frame, "forecast")
    return frame


def effort_forecasters(
    effort: str | None,
    baselines: Models,
    columns: str | Sequence[str] | None,
    portfolio: Portfolio,
    also_planned: bool = False,
) -> Sequence[Forecaster]:
    """The covariate methods named in `effort`. They build on this package, so load only now."""
    if effort is None:
        if columns is not None or baselines != BASELINES:
            raise InputError("baselines and columns are for effort. Name a method in it as well.")
        return []
    from srgm_jax.effort.forecaster import forecasters

    return forecasters(effort, baselines, columns, portfolio, also_planned)


def method_name(models: Sequence[Model]) -> str:
    return models[0].name if len(models) == 1 else COMBINATION


def models_outlook(
    evidence: Evidence, times: np.ndarray
) -> tuple[Outlook, tuple[np.ndarray, np.ndarray]]:
    """The forecast of one model on its own or of several combined, with status and message."""
    if len(evidence.fits) == 1:
        return evidence.alone(evidence.fits[0], times), evidence.standing(evidence.fits[0])
    return combination(evidence, times), evidence.standing()


def forecaster_standing(
    forecaster: Forecaster, past: Portfolio, outlook: Outlook
) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(outlook, Explained):
        return outlook.statuses, outlook.messages
    answered = ~np.isnan(outlook.expected[:, 0])
    statuses, texts = standing(past, answered, np.ones(len(past), bool))
    declined = f"{forecaster.name} gives no forecast for this series. Try another method."
    return statuses, np.where(answered | (past.problem != ""), texts, declined)


def _rows(
    portfolio: Portfolio,
    name: str,
    times: np.ndarray,
    counts: np.ndarray,
    outlook: Outlook,
    level: float,
    statuses: np.ndarray,
    texts: np.ndarray,
) -> tables.Columns:
    kept = np.arange(times.shape[1]) < counts[:, None]
    series, time = np.nonzero(kept)[0], times[kept]
    expected = np.where(outlook.expected >= LARGEST, np.inf, outlook.expected)
    # A count through a later time is at least that through an earlier one, and so are its bounds.
    expected, lower, upper = (
        np.maximum.accumulate(values, axis=1)[kept]
        for values in (expected, *outlook.interval(level))
    )
    is_far = (time > 2 * portfolio.end[series]) & ~np.isnan(expected)
    is_lost = np.isnan(expected) & np.isin(statuses, status.USABLE)[series]
    return {
        "project": portfolio.names[series],
        "model": tables.text(name, len(series)),
        "time": time,
        "date": calendar.days_at(portfolio.origin[series], portfolio.period[series], time),
        "expected": expected,
        "lower": lower,
        "upper": upper,
        "level": np.full(len(series), float(level)),
        "status": np.where(is_lost, status.FAILED, statuses[series]),
        "message": np.where(is_lost, _LOST, np.where(is_far, _FAR, texts[series])),
    }
