"""The `intervals` verb: a row for each project, model and parameter."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from srgm_jax.catalogue.model import Model
from srgm_jax.catalogue.registry import Models, resolve
from srgm_jax.core import status, tables
from srgm_jax.core.arrays import quantile
from srgm_jax.core.checks import check_level
from srgm_jax.core.errors import unknown
from srgm_jax.data import seeding
from srgm_jax.data.read import read
from srgm_jax.engine.programs import on_device
from srgm_jax.inference.batches import for_each_fit
from srgm_jax.inference.bins import History
from srgm_jax.inference.bootstrap import FEWEST_DRAWS, bootstrap, check_draws
from srgm_jax.inference.dispersion import Scatter
from srgm_jax.inference.estimate import Estimates, estimate_sample
from srgm_jax.inference.messages import messages
from srgm_jax.inference.parameters import reported
from srgm_jax.inference.profile import profile
from srgm_jax.inference.sample import Sample

METHODS = ("profile", "bootstrap")
# An end this many times the estimate says only that the interval reaches a limit of the model.
_RUNAWAY = 1e6
_VAST = 1e24
_OPEN = "The data does not bound this parameter on one side or both. Collect more data."
_UNSURE = (
    "The bootstrap is unreliable for a fit at or near a limit of the model. Use the profile method."
)


def intervals(
    source: Any,
    models: Models = "all",
    *,
    level: float = 0.9,
    method: str = "profile",
    overdispersion: bool = True,
    draws: int = 500,
    seed: int = 0,
    device: str | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Confidence intervals for the parameters of each model.

    Args:
        source: a path, a list of paths, a DataFrame or a `Portfolio`.
        models: "all", names such as "exponential,weibull", or a list of names or `Model`s.
        level: the confidence level.
        method: "profile" for the profile likelihood, or "bootstrap" for percentiles of refits.
        overdispersion: widen the intervals where counts scatter more than Poisson's.
        draws, seed: of the bootstrap.
        device: "cpu", "gpu", "gpu:1" and so on.
        reading: options of `read`, such as `period` and `until`.

    Returns:
        `project, model, parameter, estimate, lower, upper, level, method, dispersion, status,
        message`. An infinite end is unbounded.
    """
    chosen = resolve(models)
    check_level(level)
    if method not in METHODS:
        raise unknown("method", str(method), METHODS)
    check_draws(draws, FEWEST_DRAWS)
    seeding.check_seed(seed)

    def rows(sample: Sample, history: History, model: Model) -> list[tables.Columns]:
        portfolio, fit = sample.portfolio, estimate_sample(sample, model)
        dispersion = np.ones(len(portfolio))
        if overdispersion:
            dispersion = Scatter.about(fit.curves, history).factor
        if method == "profile":
            ends = profile(sample, fit, dispersion * special.ndtri((1 + level) / 2) ** 2 / 2)
        else:
            ends = _percentiles(sample, fit, level, dispersion, draws, seed)
        shown = reported(fit)
        lower, upper = _opened(ends, shown.values[:-1])
        if method == "bootstrap":
            # Refits leave such a parameter wherever their search stopped, which bounds nothing.
            lower, upper = np.where(np.isnan(shown.values[:-1]), np.nan, (lower, upper))
        is_open = ~np.isfinite(lower) | ~np.isfinite(upper) | (lower == 0)
        is_unsure = (method == "bootstrap") & (is_open | np.isnan(shown.errors[:-1])).any(axis=0)
        texts = np.where(is_unsure, _UNSURE, np.where(is_open, _OPEN, "")).astype(object)
        texts = np.where(fit.usable, texts, messages(fit, shown, portfolio))
        return [
            {
                "project": portfolio.names,
                "model": tables.text(model.name, len(portfolio)),
                "parameter": tables.text(name, len(portfolio)),
                "estimate": shown.values[i],
                "lower": lower[i],
                "upper": upper[i],
                "level": np.full(len(portfolio), float(level)),
                "method": tables.text(method, len(portfolio)),
                "dispersion": np.where(fit.usable, dispersion, np.nan),
                "status": np.where(shown.overflowed, status.BOUNDARY, fit.status),
                "message": texts[i],
            }
            for i, name in enumerate(model.parameters)
        ]

    with on_device(device):
        cells = draws if method == "bootstrap" else 0
        frame = for_each_fit(rows, read(source, **reading), chosen, cells, "Finding intervals")
    tables.note_missing(frame, "intervals")
    return frame


def _percentiles(
    sample: Sample, fit: Estimates, level: float, dispersion: np.ndarray, draws: int, seed: int
) -> np.ndarray:
    curves = bootstrap(sample.portfolio, fit, draws, seed=seed, dispersion=dispersion)
    values = curves.parameters().reshape(len(fit.curves.model.parameters), len(dispersion), draws)
    return np.array([quantile(values, (1 + side * level) / 2, axis=2) for side in (-1, 1)])


def _opened(ends: np.ndarray, estimate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ends (2, parameters, series) that hold the estimate, with 0 or inf for those that ran off."""
    lower, upper = np.fmin(ends[0], estimate), np.fmax(ends[1], estimate)
    is_number = np.isfinite(estimate) & (estimate != 0)
    positive = lower >= 0
    # Without an estimate, an end is compared with the other one.
    nearer = np.where(np.abs(lower) < np.abs(upper), lower, upper)
    size = np.abs(np.where(is_number, estimate, np.where(nearer == 0, _VAST, nearer)))
    top = np.where(is_number, estimate, np.where(np.isinf(upper), 0, upper))
    lower = np.where(positive & (lower < top / _RUNAWAY), 0, lower)
    lower = np.where(lower / _RUNAWAY < -size, -np.inf, lower)
    return lower, np.where(upper / _RUNAWAY > size, np.inf, upper)
