"""A portfolio as the likelihood sees it: intervals with faults, shared by every model."""

import threading
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from srgm_jax.catalogue.model import Model, Summary
from srgm_jax.core import ragged
from srgm_jax.core.workers import cached_property
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.engine import search
from srgm_jax.engine.curves import Curves
from srgm_jax.engine.devices import current_devices
from srgm_jax.engine.edges import Edges
from srgm_jax.engine.likelihood import Terms, series_sums
from srgm_jax.engine.programs import bucket, padded, sent

_TABLED = 1000  # log-factorials up to here are looked up


class Sample:
    """The series of a portfolio, ready for any model's likelihood.

    Attributes:
        faults: (series,) the number of faults.
        span: (series,) the end of observation, or 1 for a series that has none.
        points: (series,) its periods, or its distinct failure times after 0.
        fails_at_zero: (series,) whether it has a failure at time 0.
    """

    def __init__(self, portfolio: Portfolio) -> None:
        self.portfolio = portfolio
        self.faults = portfolio.totals
        self.span = portfolio.span
        before = ragged.previous(portfolio.time, portfolio.offsets)
        self.points = portfolio.points

        rows = np.flatnonzero(portfolio.faults > 0)
        self._offsets = np.searchsorted(rows, portfolio.offsets)
        self._owner = ragged.owners(self._offsets)
        self._weights, self._stop = portfolio.faults[rows], portfolio.time[rows]
        self._start = before[rows]
        if portfolio.is_times.any():
            np.copyto(self._start, self._stop, where=portfolio.is_times[self._owner])
        self.fails_at_zero = ragged.sums(self._stop == 0, self._offsets) > 0
        self._terms: dict[tuple[bool, ...], Terms | Edges] = {}
        self._sent: dict[tuple, tuple] = {}
        self._sending = threading.Lock()

    def evaluate(self, model: Model, series: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        """The objective of `series` (lanes,) at `shapes` (n, lanes), as `search` takes it.

        With the scale at its best, the log-likelihood is `offset(model)` minus this.
        """
        size = len(shapes)
        result = np.empty((1 + size + size**2, len(series)))
        is_times = self.portfolio.is_times[series]
        if model.form.hazard:
            faults, terms = self.faults[series], self._tiles(model, bool(model.form.takes_times))
            result = terms.evaluate(model, series, np.vstack([shapes, faults]))
            result[0] += faults * np.log(np.maximum(faults, 1)) - faults
            return result
        # Counts keep to their own program, so that failure times nearby change not even a digit.
        for kind, lanes in ((False, ~is_times), (True, is_times)):
            if len(lanes) and lanes.all():
                return self._tiles(model, kind).evaluate(model, series, shapes)
            if lanes.any():
                terms = self._tiles(model, kind)
                result[:, lanes] = terms.evaluate(model, series[lanes], shapes[:, lanes])
        return result

    def objective(self, model: Model) -> search.Evaluate:
        """`evaluate` for one model, in a form that can stay on a device where there is one."""
        evaluate = partial(self.evaluate, model)
        form, is_times = model.form, self.portfolio.is_times
        if form.phased or not len(is_times):
            return evaluate
        kinds = (bool(form.takes_times),) if form.hazard else tuple(np.unique(is_times).tolist())

        def data() -> tuple[tuple, int]:
            key = form.derived, not form.hazard, current_devices()[0]
            width = bucket(len(is_times), 64)
            with self._sending:
                if key not in self._sent:
                    terms = self._tiles(model, kinds[0])
                    assert isinstance(terms, Terms)
                    about = padded(np.array([self.faults, is_times]), width)
                    self._sent[key] = sent(about, *terms.resident(width))
            return self._sent[key], width

        return search.Objective(evaluate, _rows, (model.kernel, kinds), data)

    def reweighted(self, model: Model, shapes: np.ndarray, steps: int) -> np.ndarray:
        """`Edges.reweighted` for phase-type shapes (starts, n, series), which may be NaN."""
        result = np.full((len(shapes), 1 + shapes.shape[1], len(self.span)), np.nan)
        for kind in (False, True):
            start, series = np.nonzero(~np.isnan(shapes[:, 0]) & (self.portfolio.is_times == kind))
            if len(series) and isinstance(edges := self._tiles(model, kind), Edges):
                result[start, :, series] = edges.reweighted(
                    series, shapes[start, :, series].T, steps
                ).T
        return result

    def offset(self, model: Model) -> np.ndarray:
        """(series,) the part of the log-likelihood that does not depend on the shape."""
        per_time = np.where(self.portfolio.is_times, np.log(model.form.time_unit(self.span)), 0)
        return self._constant - self.faults * per_time

    def loglik(self, series: np.ndarray, curves: Curves) -> np.ndarray:
        """(lanes,) the log-likelihood of each of `series` under any curve over its span."""
        faults = self.faults[series]
        best = (
            self.offset(curves.model)[series] - self.evaluate(curves.model, series, curves.shape)[0]
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            return best + faults * np.log(curves.faults / faults) + faults - curves.faults

    @cached_property
    def summary(self) -> Summary:
        span = self.span[self._owner]
        start, stop = self._start / span, self._stop / span
        first = np.ones(len(self.span))
        filled = self.faults > 0
        first[filled] = np.minimum.reduceat(np.where(stop > 0, stop, 1), self._offsets[:-1][filled])
        middle = np.maximum((start + stop) / 2, (first / 4)[self._owner])
        within = (stop - start) ** 2 / 12
        mean, deviation = self._moments(middle, within)
        log_mean, log_deviation = self._moments(np.log(middle), 2 * within / middle**2)
        return Summary(
            np.clip(mean, 1e-300, 1 - 1e-9),
            deviation,
            np.minimum(log_mean, -1e-9),
            log_deviation,
            first,
            self.span,
        )

    def _moments(self, values: np.ndarray, within: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count = np.where(self.faults > 0, self.faults, 1)
        mean = ragged.sums(self._weights * values, self._offsets) / count
        squares = (values - mean[self._owner]) ** 2 + within
        variance = ragged.sums(self._weights * squares, self._offsets) / count
        return mean, np.sqrt(np.maximum(variance, 1e-30))

    @cached_property
    def _constant(self) -> np.ndarray:
        from scipy.special import gammaln, xlogy

        small = np.minimum(self._weights, _TABLED).astype(np.intp)
        terms = gammaln(np.arange(_TABLED + 1) + 1)[small]
        others = np.flatnonzero(small != self._weights)
        terms[others] = gammaln(self._weights[others] + 1)
        factorials = ragged.sums(terms, self._offsets)
        return xlogy(self.faults, self.faults) - self.faults - factorials

    def _tiles(self, model: Model, is_times: bool) -> Terms | Edges:
        key = (model.form.derived, model.form.phased, not model.form.hazard, is_times)
        if key not in self._terms and model.form.hazard:
            self._terms[key] = Terms.of_waits(*self._waits(), is_times)
        if key not in self._terms:
            unit = model.form.time_unit(self.span)
            each = unit[self._owner]
            start, stop, end = self._start / each, self._stop / each, self.span / unit
            rows = self._weights, self._offsets
            if model.form.phased:
                self._terms[key] = Edges.of((start, stop), *rows, is_times)
            else:
                self._terms[key] = Terms.of(start, stop, *rows, end, is_times)
        return self._terms[key]

    def _waits(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The length and faults of every row, and of the quiet time after the last, and offsets."""
        portfolio = self.portfolio
        ends, offsets = portfolio.offsets[1:], portfolio.offsets + np.arange(len(portfolio) + 1)
        time = np.insert(portfolio.time, ends, portfolio.end)
        waits = (time - ragged.previous(time, offsets)) / np.repeat(self.span, np.diff(offsets))
        return waits, np.insert(portfolio.faults, ends, 0), offsets


def _rows(model: Model, kinds: tuple[bool, ...], about: jax.Array, *arrays: jax.Array) -> jax.Array:
    """`Sample.evaluate` for all series, on a device."""
    (faults, is_times), (tiles, layout, firsts, shapes) = about, arrays
    if model.form.hazard:
        rows = series_sums(model, kinds[0], tiles, layout, firsts, jnp.vstack([shapes, faults]))
        return rows.at[0].add(faults * jnp.log(jnp.maximum(faults, 1)) - faults)
    found = [series_sums(model, kind, *arrays) for kind in kinds]
    return jnp.where(is_times, found[-1], found[0])
