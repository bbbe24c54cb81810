"""Maximum-likelihood curves for every model and series. Analyses get them from a `Study`."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cache, partial
from typing import Any

import numpy as np

from srgm_jax.catalogue import phases
from srgm_jax.catalogue.derived import START_GROUPS
from srgm_jax.catalogue.model import Form, Model
from srgm_jax.core import status
from srgm_jax.core.arrays import Batch
from srgm_jax.core.workers import cached_property
from srgm_jax.engine import search
from srgm_jax.engine.curves import RUNAWAY, Curves
from srgm_jax.engine.outcomes import LIKELIHOOD
from srgm_jax.inference import change, criteria, nesting
from srgm_jax.inference.sample import Sample
from srgm_jax.inference.squares import Squares


class Finding(IntEnum):
    """Why a fit has its status."""

    MAXIMUM = 0
    LIMIT = 1
    TOO_FEW = 2
    BAD_SERIES = 3
    FAILURE_AT_ZERO = 4
    NO_MAXIMUM = 5
    FALLING_CURVE = 6
    OTHER_KIND = 7
    NO_CURVE = 8
    NO_SQUARES = 9
    TIME_OUTSIDE = 10


STATUSES = np.array(
    [status.CONVERGED, status.BOUNDARY, status.TOO_LITTLE_DATA, *[status.FAILED] * 8], dtype=object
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
        return STATUSES[self.finding]

    @property
    def size(self) -> np.ndarray:
        """(series,) the parameters that were estimated."""
        model = self.curves.model
        chosen = 2 * phases.orders(self.curves.shape) * self.usable if model.choices else 0
        return np.maximum(np.full(len(self.loglik), model.size), chosen)

    @property
    def aic(self) -> np.ndarray:
        return 2 * self.size - 2 * self.loglik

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


def estimate(
    sample: Sample,
    model: Model,
    optimizer: str = "newton",
    loss: str = LIKELIHOOD,
    fitted: Callable[[Model], Estimates] | None = None,
) -> Estimates:
    """Fit one model to one chunk of series, on this thread.

    Args:
        fitted: gives the maximum-likelihood fits of the other models that this one builds on.
    """

    @cache
    def afresh(other: Model) -> Estimates:
        return estimate(sample, other, optimizer, fitted=afresh)

    fitted = fitted or afresh
    if loss != LIKELIHOOD and (model.form.phased or model.form.hazard):
        return unfitted(sample, model, Finding.NO_SQUARES)
    if model.choices:
        return _of_lowest_aic(model, [fitted(each) for each in model.choices])
    obstacle = _obstacles(sample, model)
    squares = None if loss == LIKELIHOOD else Squares(sample.portfolio, model)
    evaluate = squares.evaluate if squares else sample.objective(model)
    best = _search(sample, model, evaluate, optimizer, obstacle == 0, fitted)
    curves = Curves(model, best.point, sample.span, sample.faults)
    loglik = sample.offset(model) - best.value
    if squares:
        curves = squares.curves(best.point)
        loglik = sample.loglik(np.arange(len(curves)), curves)

    finding = np.where(best.outcome == search.SETTLED, Finding.MAXIMUM, Finding.LIMIT)
    finding[(best.outcome == search.FAILED) | ~np.isfinite(loglik)] = Finding.NO_MAXIMUM
    finding[(finding == Finding.NO_MAXIMUM) & sample.fails_at_zero] = Finding.FAILURE_AT_ZERO
    if model.form.derived:
        finding[(finding <= Finding.LIMIT) & _falls(curves)] = Finding.FALLING_CURVE
    finding = np.where(obstacle > 0, obstacle, finding)

    blank = np.where(finding <= Finding.LIMIT, 0, np.nan)
    curves = Curves(model, best.point + blank, sample.span, curves.faults + blank)
    return Estimates(curves, finding, loglik + blank, best.spread + blank, best.passes)


def unfitted(sample: Sample, model: Model, finding: Finding) -> Estimates:
    """No fit of any series, for this reason."""
    size = len(model.form.lower)
    numbers = np.full((5 + size + size**2, len(sample.span)), np.nan)
    is_read = sample.portfolio.problem == ""
    numbers[0], numbers[2] = sample.span, np.where(is_read, finding, Finding.BAD_SERIES)
    return Estimates.unpacked(model, numbers)


def fewest_points(model: Model, is_times: Any) -> Any:
    """The faults, and the periods or distinct failure times, that a fit needs."""
    is_scanned = model.form.changes and model.change_at is None
    return np.maximum(model.size, 2 * change.FEWEST_FAILURES * is_scanned * is_times)


def _obstacles(sample: Sample, model: Model) -> np.ndarray:
    """(series,) the `Finding` of a series that cannot be searched, and else 0."""
    portfolio, takes_times = sample.portfolio, model.form.takes_times
    is_outside = model.change_at is not None and np.isnan(change.given_times(portfolio, model))
    needed = fewest_points(model, portfolio.is_times)
    cases = {
        Finding.BAD_SERIES: portfolio.problem != "",
        Finding.OTHER_KIND: (portfolio.is_times != takes_times) & (takes_times is not None),
        Finding.TOO_FEW: np.minimum(sample.points, sample.faults) < needed,
        Finding.TIME_OUTSIDE: is_outside,
    }
    return np.select(list(cases.values()), list(cases))


def _search(
    sample: Sample,
    model: Model,
    evaluate: search.Evaluate,
    optimizer: str,
    wanted: np.ndarray,
    fitted: Callable[[Model], Estimates],
) -> search.Minima:
    form, starts = model.form, usual_starts(sample, model.form)
    if form.derived and form.lower:
        starts = _screen(partial(sample.evaluate, model), starts)
    starts = np.where(wanted, starts, np.nan)
    if form.changes:
        return change.search_change(sample.portfolio, model, evaluate, starts[0], optimizer)
    if model.simpler:
        simpler = fitted(model.simpler)
        to_beat = sample.offset(model) - simpler.loglik
        return nesting.search_order(sample, model, starts, simpler.curves, to_beat, optimizer)
    return search_shapes(form, evaluate, starts, sample.faults, optimizer)


def _of_lowest_aic(model: Model, orders: list[Estimates]) -> Estimates:
    """Each series' best of the phase-type `orders`, with phases that it does not use added."""
    size, best = len(model.form.lower), criteria.ranking(np.array([e.aic for e in orders]))[0]
    numbers = np.empty((5 + size + size**2, len(best)))
    for number, each in enumerate(orders):
        spread = nesting.widened(nesting.widened(each.spread, size), size, axis=1)
        rows = each.packed()[:5], nesting.widened(each.curves.shape, size), *spread
        numbers[:, best == number] = np.vstack(rows)[:, best == number]
    return Estimates.unpacked(model, numbers)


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
    limits: dict[str, Any] = {"noise": (2e-14 + noise_per_fault) * faults, "near": search.NEAR}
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
