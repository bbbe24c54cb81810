"""The `goodness` verb: does each model describe each project?"""

from typing import Any

import numpy as np
import pandas as pd

from srgm_jax.catalogue.model import Model
from srgm_jax.catalogue.registry import Models, resolve
from srgm_jax.core import tables
from srgm_jax.data import seeding
from srgm_jax.data.read import read
from srgm_jax.engine.curves import Curves
from srgm_jax.engine.programs import on_device
from srgm_jax.inference.batches import for_each_fit
from srgm_jax.inference.bins import History
from srgm_jax.inference.bootstrap import FEWEST_DRAWS, check_draws, for_each_draw
from srgm_jax.inference.dispersion import SIGNIFICANT, Scatter
from srgm_jax.inference.estimate import Estimates, estimate_sample
from srgm_jax.inference.messages import messages
from srgm_jax.inference.parameters import reported
from srgm_jax.inference.sample import Sample
from srgm_jax.inference.trend import TOO_LITTLE

_FINDINGS = np.array(
    [
        (TOO_LITTLE, "There is too little data to test this model. Keep observing."),
        (
            "does not fit",
            "The counts stray from this curve by more than their scatter explains. Do not rely on "
            "its parameters; use another model, or the default forecast.",
        ),
        (
            "overdispersed",
            "The shape is not rejected, but the counts scatter more than Poisson's. The standard "
            "errors of `srgm fit` are too small; use `srgm intervals`.",
        ),
        ("fits", ""),
    ],
    dtype=object,
)


def goodness(
    source: Any,
    models: Models = "all",
    *,
    draws: int = 199,
    seed: int = 0,
    device: str | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Test each model's shape, and the scatter about it, on every project.

    Args:
        source: a path, a list of paths, a DataFrame or a `Portfolio`.
        models: "all", names such as "exponential,weibull", or a list of names or `Model`s.
        draws, seed: of the bootstrap that gives `distance_p`.
        device: "cpu", "gpu", "gpu:1" and so on.
        reading: options of `read`, such as `period` and `until`.

    Returns:
        `project, model, assessment, distance, distance_p, dispersion, dispersion_p, status,
        message`, with a row for each project and model.
    """
    chosen = resolve(models)
    check_draws(draws, FEWEST_DRAWS)
    seeding.check_seed(seed)

    def rows(sample: Sample, history: History, model: Model) -> list[tables.Columns]:
        portfolio, fit = sample.portfolio, estimate_sample(sample, model)
        scatter = Scatter.about(fit.curves, history)
        distance, chance = _distance_test(sample, history, fit, draws, seed)
        chance = chance + 0 * scatter.freedom
        cases = [np.isnan(chance), chance <= SIGNIFICANT, scatter.p_value <= SIGNIFICANT]
        words, texts = _FINDINGS[np.select(cases, [0, 1, 2], 3)].T
        columns = {
            "project": portfolio.names,
            "model": tables.text(model.name, len(portfolio)),
            "assessment": np.where(fit.status == "failed", "", words),
            "distance": distance,
            "distance_p": chance,
            "dispersion": scatter.dispersion,
            "dispersion_p": scatter.p_value,
            "status": fit.status,
            "message": np.where(fit.usable, texts, messages(fit, reported(fit), portfolio)),
        }
        return [columns]

    with on_device(device):
        frame = for_each_fit(rows, read(source, **reading), chosen, draws, "Testing")
    tables.note_missing(frame, "fit to test")
    return frame


def _distance_test(
    sample: Sample, history: History, fit: Estimates, draws: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """(series,) the Kolmogorov-Smirnov distance, and the share of refits that stray as far."""
    distance, dispersion, score = _strayed(fit.curves, history)

    def tally(series: np.ndarray, drawn: Sample, again: Estimates) -> np.ndarray:
        scores = _strayed(again.curves, History.of(drawn.portfolio))[2]
        kinds = (scores >= score[series] * (1 - 1e-9), ~np.isnan(scores))
        return np.array([np.bincount(series[kind], minlength=len(score)) for kind in kinds])

    parts = for_each_draw(tally, sample.portfolio, fit, draws, seed=seed, dispersion=dispersion)
    as_far, counted = sum(parts, np.zeros((2, len(score))))
    return distance, np.where(counted > 0, (as_far + 1) / (counted + 1), np.nan)


def _strayed(curves: Curves, history: History) -> np.ndarray:
    """(3, series) the distance, the neighbours' dispersion, and the distance in its units."""
    means = history.expected(curves)
    gap = np.abs((history.faults - means).cumsum(axis=1))
    # Busy bins move the cumulative count most, so theirs is the scatter that matters.
    dispersion = history.dispersion(means, means)
    distance = gap.max(axis=1) / curves.faults
    return np.array([distance, dispersion, distance * np.sqrt(curves.faults / dispersion)])
