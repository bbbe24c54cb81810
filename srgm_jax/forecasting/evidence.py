"""Several models fitted to one chunk of series, and the running of such chunks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from srgm_jax.catalogue.model import Model
from srgm_jax.core import status
from srgm_jax.core.workers import cached_property, chunks, parallel_map
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.forecasting.outlook import Outlook
from srgm_jax.forecasting.projection import Projection, drawn_variance, project
from srgm_jax.inference.bins import BINS, History
from srgm_jax.inference.bootstrap import bootstrap
from srgm_jax.inference.estimate import Estimates, Finding, estimate
from srgm_jax.inference.messages import messages
from srgm_jax.inference.parameters import reported
from srgm_jax.inference.sample import Sample

Result = TypeVar("Result")

COMBINATION = "combination"
FEWEST = 3
CHUNK_CELLS = 250_000
# Scatter grows with the rate, so for a forecast it is measured mostly on the latest third.
_SCATTER_MEMORY = 0.3


def for_each_chunk(
    work: Callable[[np.ndarray], Result], portfolio: Portfolio, cells: float, description: str
) -> list[Result]:
    """`work(positions)` on all cores. `cells` is the numbers that a model adds for each series."""
    return parallel_map(work, chunks(portfolio.lengths + BINS + cells, CHUNK_CELLS), description)


@dataclass(frozen=True)
class Evidence:
    """A portfolio, its history, and each model's fits.

    Attributes:
        draws, seed: with draws, the bootstrap measures the uncertainty of each shape.
    """

    portfolio: Portfolio
    history: History
    fits: tuple[Estimates, ...]
    draws: int = 0
    seed: int = 0

    @classmethod
    def of(
        cls, portfolio: Portfolio, models: Sequence[Model], draws: int = 0, seed: int = 0
    ) -> "Evidence":
        fits = tuple(estimate(portfolio, models).values())
        return cls(portfolio, History.of(portfolio), fits, draws, seed)

    @cached_property
    def aic(self) -> np.ndarray:
        """(models, series), and inf without a usable fit."""
        return np.array([np.where(fit.usable, fit.aic, np.inf) for fit in self.fits])

    @cached_property
    def best_fit(self) -> np.ndarray:
        """(series, bins) the faults that the model of lowest AIC puts in each bin."""
        means = np.full(self.history.faults.shape, np.nan)
        best = self.aic.round(6).argmin(axis=0)
        for number, fit in enumerate(self.fits):
            if len(series := np.flatnonzero(best == number)):
                means[series] = self.history.take(series).expected(fit.curves.take(series))
        return means

    @cached_property
    def dispersion(self) -> np.ndarray:
        """(series,) the recent variance of a count over its mean."""
        return self.history.dispersion(self.best_fit, np.exp(-self.history.ages / _SCATTER_MEMORY))

    def projection(self, fit: Estimates, weights: np.ndarray, times: np.ndarray) -> Projection:
        """`project`, with a variance that allows for the series' own dispersion."""
        found = project(fit.curves, self.history, weights, times)
        if not self.draws:
            return replace(found, variance=found.variance * self.dispersion[:, None])
        curves = bootstrap(
            self.portfolio, fit, self.draws, seed=self.seed, dispersion=self.dispersion
        )
        return replace(found, variance=drawn_variance(curves, self.history, weights, times))

    def alone(self, fit: Estimates, times: np.ndarray) -> Outlook:
        """One model's own forecast, which takes that model to be right."""
        found = self.projection(fit, np.ones(self.history.faults.shape), times)
        faults, dispersion = fit.curves.faults[:, None], self.dispersion[:, None]
        return Outlook.around(
            faults * found.growth, found.variance + dispersion / faults, dispersion
        )

    @cached_property
    def enough(self) -> np.ndarray:
        """(series,) whether there is enough to tell a level, a trend and a scatter apart."""
        return np.minimum(self.portfolio.totals, Sample(self.portfolio).points) >= FEWEST

    def standing(self, fit: Estimates | None = None) -> tuple[np.ndarray, np.ndarray]:
        """(series,) the status and the message of one model's forecast, or of the combination."""
        if fit is not None:
            texts = messages(fit, reported(fit), self.portfolio)
            at_limit = (
                "The fit lies at a limit of the model. Its curve holds, and is used as it is."
            )
            texts = np.where(fit.finding == Finding.LIMIT, at_limit, texts)
            return fit.status, np.where(fit.finding == Finding.MAXIMUM, "", texts)
        return standing(self.portfolio, np.isfinite(self.aic).any(axis=0), self.enough)


def standing(
    portfolio: Portfolio, answered: np.ndarray, enough: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(series,) the status and the message of a forecast that is no single fit."""
    few = (
        f"A forecast needs at least {FEWEST} faults and {FEWEST} periods or distinct failure "
        "times. Keep observing."
    )
    failed = "No model could be fitted. `srgm fit` gives the reason for each."
    case = np.select([portfolio.problem != "", ~enough, ~answered], [0, 1, 2], 3)
    statuses = [status.FAILED, status.TOO_LITTLE_DATA, status.FAILED, status.CONVERGED]
    texts = np.array(["", few, failed, ""], dtype=object)[case]
    return np.array(statuses, dtype=object)[case], np.where(case == 0, portfolio.problem, texts)
