"""Maximum-likelihood curves for every model and series. Analyses get them from a `Study`."""

from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np

from srgm_jax.catalogue.derived import START_GROUPS
from srgm_jax.catalogue.model import Form, Model
from srgm_jax.core import status
from srgm_jax.core.arrays import Batch
from srgm_jax.core.workers import cached_property
from srgm_jax.engine import search
from srgm_jax.engine.curves import RUNAWAY, Curves
from srgm_jax.inference.sample import Sample


class Finding(IntEnum):
    """Why a fit has its status."""

    MAXIMUM = 0
    LIMIT = 1
    TOO_FEW = 2
    BAD_SERIES = 3
    FAILURE_AT_ZERO = 4
    NO_MAXIMUM = 5
    FALLING_CURVE = 6


_STATUS = np.array(
    [status.CONVERGED, status.BOUNDARY, status.TOO_LITTLE_DATA, *[status.FAILED] * 4], dtype=object
)


@dataclass(frozen=True)
class Estimates(Batch):
    """One model's fits. Series are on the last axis, and a fit that is not usable holds NaN.

    Attributes:
        searched: (series,) the `Finding` of the search alone; see `finding`.
        loglik: (series,).
        spread: (n, n, series) rows whose outer products add up to the covariance of the shape.
            `curves.faults` is independent of the shape, and has Poisson variance.
        passes: (series,) evaluations of the likelihood, over all starts.
    """

    AXIS = -1

    curves: Curves
    searched: np.ndarray
    loglik: np.ndarray
    spread: np.ndarray
    passes: np.ndarray

    @cached_property
    def finding(self) -> np.ndarray:
        """(series,) a `Finding`. A maximum whose total runs off counts as a limit."""
        runs_off = (self.curves.unfound > RUNAWAY) & (self.curves.unfound < np.inf)
        return np.where(runs_off & self.usable, Finding.LIMIT, self.searched)

    @property
    def usable(self) -> np.ndarray:
        return self.searched <= Finding.LIMIT

    @property
    def status(self) -> np.ndarray:
        return _STATUS[self.finding]

    @property
    def aic(self) -> np.ndarray:
        return 2 * len(self.curves.model.parameters) - 2 * self.loglik

    def packed(self) -> np.ndarray:
        """(numbers, series) all that `unpacked` needs."""
        curves, size = self.curves, len(self.curves.shape)
        head = [curves.span, curves.faults, self.searched, self.loglik, self.passes]
        return np.vstack([*head, curves.shape, self.spread.reshape(size**2, len(curves))])

    @classmethod
    def unpacked(cls, model: Model, numbers: np.ndarray) -> "Estimates":
        size, (span, faults, finding, loglik, passes) = len(model.form.lower), numbers[:5]
        spread = numbers[5 + size :].reshape(size, size, len(span))
        curves = Curves(model, numbers[5 : 5 + size], span, faults)
        return cls(curves, finding.astype(int), loglik, spread, passes)


def estimate(sample: Sample, model: Model, optimizer: str = "newton") -> Estimates:
    """Fit one model to one chunk of series, on this thread."""
    portfolio = sample.portfolio
    enough = np.minimum(sample.points, sample.faults) >= len(model.parameters)
    best = _search(sample, model, optimizer, enough)
    curves = Curves(model, best.point, sample.span, sample.faults)

    finding = np.where(best.outcome == search.SETTLED, Finding.MAXIMUM, Finding.LIMIT)
    finding[best.outcome == search.FAILED] = Finding.NO_MAXIMUM
    finding[(finding == Finding.NO_MAXIMUM) & sample.fails_at_zero] = Finding.FAILURE_AT_ZERO
    if model.form.derived:
        finding[(finding <= Finding.LIMIT) & _falls(curves)] = Finding.FALLING_CURVE
    finding[~enough] = Finding.TOO_FEW
    finding[portfolio.problem != ""] = Finding.BAD_SERIES

    blank = np.where(finding <= Finding.LIMIT, 0, np.nan)
    return Estimates(
        Curves(model, best.point + blank, sample.span, sample.faults + blank),
        finding,
        sample.offset(model) - best.value + blank,
        best.spread + blank,
        best.passes,
    )


def _search(sample: Sample, model: Model, optimizer: str, wanted: np.ndarray) -> search.Minima:
    form, evaluate = model.form, partial(sample.evaluate, model)
    starts = usual_starts(sample, form)
    if form.derived and form.lower:
        starts = _screen(evaluate, starts)
    return search_shapes(form, evaluate, np.where(wanted, starts, np.nan), sample.faults, optimizer)


def usual_starts(sample: Sample, form: Form) -> np.ndarray:
    """(starts, n, series) the form's own shapes to search from."""
    count = len(sample.faults)
    if not form.lower:
        return np.empty((1, 0, count))
    with np.errstate(all="ignore"):
        listed = form.starts(sample.summary)
    return np.array([[np.broadcast_to(x, count) for x in start] for start in listed], float)


def search_shapes(
    form: Form,
    evaluate: search.Evaluate,
    starts: np.ndarray,
    faults: np.ndarray,
    optimizer: str = "newton",
    noise_per_fault: float = 0.0,
) -> search.Minima:
    """`search.minimize` within a form's bounds, with tolerances that suit so many faults."""
    limits: dict[str, Any] = {"noise": (2e-14 + noise_per_fault) * faults}
    if form.derived:
        # A formula such as 1 - exp(-b t) loses its digits on the way to a limit, and rounding would
        # then pass for likelihood. So go there in short steps, and stop sooner.
        flat = np.minimum(2e-6 * faults, 5e-3)
        limits = {"noise": (1e-11 + noise_per_fault) * faults, "flat": flat, "stride": 1.5}
    lower, upper = np.array([form.lower, form.upper])[..., None]
    return search.minimize(evaluate, starts, lower, upper, optimizer=optimizer, **limits)


def _screen(evaluate: search.Evaluate, starts: np.ndarray) -> np.ndarray:
    """For each series, the start of each group where the objective is lowest."""
    series = np.arange(starts.shape[2])
    tried = (evaluate(series, start) for start in starts)
    values = np.array([np.where(np.isfinite(at).all(axis=0), at[0], np.inf) for at in tried])
    best = values.reshape(START_GROUPS, len(starts) // START_GROUPS, len(series)).argmin(axis=1)
    best += np.arange(0, len(starts), len(starts) // START_GROUPS)[:, None]
    return np.take_along_axis(starts, best[:, None], axis=0)


def _falls(curves: Curves) -> np.ndarray:
    """Whether a curve falls, by more than rounding, within twice its span."""
    values = curves.mean_value(curves.span[:, None] * np.linspace(0, 2, 65)[1:])
    with np.errstate(invalid="ignore"):
        return ~(values[:, 1:] >= values[:, :-1] * (1 - 1e-6)).all(axis=1)
