"""Profile-likelihood intervals for the parameters of any model.

A parameter's interval is its range over the region where the log-likelihood is within a given
drop of its maximum. Each end is found as one lane of a batched search with a logarithmic barrier,
so no parameter has to be solved for, and a region that reaches a limit of the model is followed
there.

A point is the shape, with each bounded coordinate mapped onto the whole line, and then the
logarithm of the curve's faults over those that were seen.
"""

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from scipy.special import expit, logit

from srgm_jax.core.arrays import quantile
from srgm_jax.engine import search
from srgm_jax.engine.curves import Curves
from srgm_jax.inference.estimate import Estimates
from srgm_jax.inference.sample import Sample

_FAR = 25.0
_AT_LOWER, _AT_UPPER = -12.0, 20.0
# How far each search stops short of the end, as a share of the parameter's range.
_BARRIERS = (0.1, 4e-3, 1e-4)
_DEVIATIONS = (0.3, 0.8, 1.4)
_REACHES = (1e-3, 0.03, 0.3, 1.0, 3.0, 10.0)


@dataclass(frozen=True)
class _Region:
    """The likelihood regions of one model. Methods take `series` (lanes,) and points (n, lanes)."""

    sample: Sample
    fit: Estimates
    drop: np.ndarray

    def shapes(self, points: np.ndarray) -> np.ndarray:
        """(3, n - 1, lanes) the shape, and its first and second derivatives by the point."""
        form, result = self.fit.curves.model.form, np.empty((3, *points[:-1].shape))
        for i, (y, low, high) in enumerate(zip(points, form.lower, form.upper, strict=False)):
            if np.isfinite(high - low):
                slope = (high - low) * expit(y) * expit(-y)
                result[:, i] = low + (high - low) * expit(y), slope, slope * (1 - 2 * expit(y))
            elif np.isfinite(low):
                result[:, i] = low + np.exp(y), np.exp(y), np.exp(y)
            else:
                result[:, i] = y, np.ones_like(y), np.zeros_like(y)
        return result

    def points(self, shapes: np.ndarray, margin: float) -> np.ndarray:
        """The points of these shapes at the best scale, kept `margin` inside the bounds."""
        form, result = self.fit.curves.model.form, np.zeros((len(shapes) + 1, shapes.shape[1]))
        for i, (x, low, high) in enumerate(zip(shapes, form.lower, form.upper, strict=True)):
            if np.isfinite(high - low):
                result[i] = logit(np.clip((x - low) / (high - low), margin, 1 - margin))
            else:
                result[i] = np.log(np.maximum(x - low, margin)) if np.isfinite(low) else x
        return result

    @property
    def reach(self) -> np.ndarray:
        """(n, 1) how far from 0 each coordinate of a point may go."""
        form = self.fit.curves.model.form
        # Without a curve, the scale is part of the shape, and the faults stay as they were seen.
        shape = np.where(np.isfinite(form.lower), _FAR, np.inf)
        return np.append(shape, 0 if form.hazard else _FAR)[:, None]

    def curves(self, series: np.ndarray, points: np.ndarray) -> Curves:
        fitted = self.fit.curves
        faults = fitted.faults[series] * np.exp(points[-1])
        return Curves(fitted.model, self.shapes(points)[0], fitted.span[series], faults)

    def by_point(
        self, points: np.ndarray, gradient: np.ndarray, hessian: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Derivatives in the shape and the log of the faults, as derivatives in the point."""
        slope, bend = np.ones(points.shape), np.zeros(points.shape)
        slope[:-1], bend[:-1] = self.shapes(points)[1:]
        hessian = hessian * slope * slope[:, None]
        hessian[np.diag_indices(len(points))] += gradient * bend
        return gradient * slope, hessian

    def slack(self, series: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """The log-likelihood above the region's edge, with its gradient and Hessian."""
        model, size = self.fit.curves.model, len(points) - 1
        found = self.sample.evaluate(model, series, self.shapes(points)[0])
        faults, scale = self.sample.faults[series], points[-1]
        least = (self.sample.offset(model) - self.fit.loglik + self.drop)[series]
        gradient = np.vstack([found[1 : 1 + size], faults * np.expm1(scale)])
        hessian = np.zeros((size + 1, size + 1, len(series)))
        hessian[:-1, :-1] = found[1 + size :].reshape(size, size, len(series))
        hessian[-1, -1] = faults * np.exp(scale)
        slack = least - found[0] - faults * (np.expm1(scale) - scale)
        return slack, *self.by_point(points, -gradient, -hessian)


def profile(sample: Sample, fit: Estimates, drop: np.ndarray) -> np.ndarray:
    """(2, parameters, series) the ends of each interval; NaN without a usable fit.

    Args:
        drop: (series,) how far the log-likelihood may fall.
    """
    count = len(fit.curves.model.parameters)
    ends = np.full((2, count, len(drop)), np.nan)
    usable = np.flatnonzero(fit.usable)
    if not len(usable):
        return ends
    region = _Region(sample, fit, drop)
    with np.errstate(all="ignore"):
        points, linear, unit = _starts(region, usable)
        side, number, place = np.indices((2, count, len(usable))).reshape(3, -1)
        lanes = _Lanes(region, usable[place], number, 2 * side - 1, linear, unit)
        for barrier in _BARRIERS:
            points = lanes.shared(points, len(usable))
            here = lanes.measure(np.arange(len(place)), points)
            objective = partial(lanes.objective, here, barrier)
            found = search.minimize(
                objective, points[None], -region.reach, region.reach, noise=1e-7
            )
            points = np.where(np.isfinite(found.value), found.point, points)
        # A lane that ended next to a bound takes the value on it, which may be 0 or infinite.
        at_bound = np.isfinite(region.reach) & ((points < _AT_LOWER) | (points > _AT_UPPER))
        snapped = np.where(at_bound, points * np.inf, points)
        values = np.array(
            [region.curves(lanes.series, at).parameters() for at in (points, snapped)]
        )
        # Every lane ends inside the region, so each offers a value of every parameter.
        offered = values.transpose(0, 2, 1).reshape(-1, len(usable), count)
    ends[:, :, usable] = np.fmin.reduce(offered).T, np.fmax.reduce(offered).T
    return ends


@dataclass(frozen=True)
class _Lanes:
    """The searches. Arrays are (lanes,).

    Attributes:
        number, sign: the parameter, and -1 for its lower end or 1 for its upper.
        linear: the size below which the parameter is measured on a straight scale.
        unit: its rough range, so measured.
    """

    region: _Region
    series: np.ndarray
    number: np.ndarray
    sign: np.ndarray
    linear: np.ndarray
    unit: np.ndarray

    def measure(self, lanes: np.ndarray, points: np.ndarray) -> np.ndarray:
        values = self.region.curves(self.series[lanes], points).parameters()
        own = _measured(values[self.number[lanes], np.arange(len(lanes))], self.linear[lanes])
        return self.sign[lanes] * own / self.unit[lanes]

    def shared(self, points: np.ndarray, series: int) -> np.ndarray:
        """For each lane the best point that any lane of its series has reached."""
        own = np.arange(len(self.series))
        others = own % series + series * np.arange(len(own) // series)[:, None]
        gains = np.array([self.measure(own, points[:, other]) for other in others])
        return points[:, others[np.where(np.isfinite(gains), gains, -np.inf).argmax(axis=0), own]]

    def objective(
        self, here: np.ndarray, barrier: float, lanes: np.ndarray, points: np.ndarray
    ) -> np.ndarray:
        """Minus the gain since `here`, which levels off so that an open end has a minimum too."""
        size, series = len(points), self.series[lanes]
        own = self.number[lanes], np.arange(len(lanes))
        value, slope, bend = (
            each[own].T for each in self.region.curves(series, points).characteristics(2)
        )
        slope, bend = self.region.by_point(points, slope, bend.reshape(size, size, -1))
        # The chain rule, through `_measured` and then through the arctangent.
        length, weight = np.hypot(value, self.linear[lanes]), self.sign[lanes] / self.unit[lanes]
        gain = weight * _measured(value, self.linear[lanes]) - here[lanes]
        slope, damping = slope / length, weight / (1 + gain**2)
        bend = bend / length - slope * slope[:, None] * (value / length + 2 * gain * damping)
        slack, gradient, hessian = self.region.slack(series, points)
        pull, push = gradient / slack, damping / barrier
        curvature = pull * pull[:, None] - hessian / slack - push * bend
        loss = -np.arctan(gain) / barrier - np.log(slack)
        return np.vstack([loss, -push * slope - pull, curvature.reshape(size * size, -1)])


def _starts(region: _Region, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each lane, the most extreme of a spray of points inside the region, and its measure."""
    shape, spread = region.fit.curves.shape[:, usable], region.fit.spread[:, :, usable]
    size, deviations = len(shape), np.sqrt(region.drop[usable])
    signs = [np.array(s) for s in product((0, 1, -1), repeat=size) if 0 < np.count_nonzero(s) <= 2]
    moves = [np.tensordot(s, spread, 1) * r * deviations for s in signs for r in _DEVIATIONS]
    moves += [s[:, None] * (1 + np.abs(shape)) * r for s in signs for r in _REACHES]
    spray = [region.points(shape + move, 1e-4) for move in moves]
    for scale in (0, -1, 1):
        spray.append(region.points(shape, 1e-10))
        spray[-1][-1] = scale * 0.5 * deviations / np.sqrt(region.sample.faults[usable])
    points = np.clip(np.stack(spray, axis=1), -region.reach[:, None], region.reach[:, None])
    flat, series = points.reshape(size + 1, -1), np.tile(usable, len(spray))
    inside = region.slack(series, flat)[0] > 0.02 * region.drop[series]
    values = region.curves(series, flat).parameters().reshape(-1, *points.shape[1:])

    inside = inside.reshape(points.shape[1:])
    small = quantile(np.where(inside & (values != 0), np.abs(values), np.nan), 0.1, axis=1)
    linear = np.where((values < 0).any(axis=1), small, 0)
    measured = _measured(values, linear[:, None])
    valid = inside & np.isfinite(measured)
    low, high = np.where(valid, measured, np.inf), np.where(valid, measured, -np.inf)
    unit = np.clip(high.max(axis=1) - low.min(axis=1), 1e-300, 2)
    # The fit itself stands in where no point of the spray has a finite value.
    picks = np.where(valid.any(axis=1), [low.argmin(axis=1), high.argmax(axis=1)], len(moves))
    starts = points[:, picks, np.arange(len(usable))].reshape(size + 1, -1)
    return starts, np.tile(linear.ravel(), 2), np.tile(unit.ravel(), 2)


def _measured(values: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """The logarithm; for a parameter of either sign, made straight within `linear` of 0."""
    return np.where(linear > 0, np.arcsinh(values / linear), np.log(values))
