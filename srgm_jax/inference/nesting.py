"""Phase-type fits, order by order. Each starts from the one below, and is never worse."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import exprel

from srgm_jax.catalogue import phases
from srgm_jax.catalogue.model import Model
from srgm_jax.engine import search
from srgm_jax.engine.curves import Curves
from srgm_jax.inference.sample import Sample

_NOISE_PER_FAULT, _FLAT = 1e-12, 1e-7
_EM_STEPS = 12
_TIE = 1e-7
_SEED = 0.1  # EM never moves a weight from 0, so each gets this share of the largest
_PATIENCE = 10.0


def search_order(
    sample: Sample,
    model: Model,
    starts: np.ndarray,
    simpler: Curves,
    to_beat: np.ndarray,
    optimizer: str,
) -> search.Minima:
    """From the form's own `starts`, and from the `simpler` fits with one more phase.

    Args:
        starts: NaN for the series to leave out.
        to_beat: (series,) the objective of `simpler`.
    """
    below = simpler.shape
    if not simpler.model.form.phased:
        rate = below[0]
        below = np.array([1 / exprel(-rate) / (phases.BASE + rate), np.log1p(rate / phases.BASE)])
    kinds = [
        phases.rounded(kind, 20) for kind in (*_with_one_more(sample, below), *starts[:, None])
    ]
    tried = [sample.reweighted(model, kind + 0 * starts[0], _EM_STEPS) for kind in kinds]
    chosen = [
        np.take_along_axis(each, each[:, :1].argsort(0, kind="stable")[:1], 0) for each in tried
    ]
    noise = _NOISE_PER_FAULT * sample.faults
    best = search.minimize(
        partial(sample.evaluate, model),
        np.concatenate(chosen)[:, 1:],
        0.0,
        noise=noise,
        flat=_FLAT,
        optimizer=optimizer,
        near=search.NEAR,
        patience=_PATIENCE,
    )
    best = tied(best)
    # A search that stalls leaves the curve's scale a little off, which one EM step puts right.
    point = sample.reweighted(model, best.point[None], 1)[0, 1:]
    value = sample.evaluate(model, np.arange(len(noise)), point)[0]
    stays = (best.outcome == search.FAILED) | ~(value < to_beat - noise - 10 * _FLAT)
    stays &= np.isfinite(to_beat)
    return replace(
        best,
        outcome=np.where(stays, search.AT_LIMIT, best.outcome),
        value=np.where(stays, to_beat, value),
        point=np.where(stays, widened(below, len(point)), point),
        spread=np.where(stays, 0, best.spread),
    )


def tied(best: search.Minima) -> search.Minima:
    """Rates that meet at a maximum do so ever more slowly. Those all but there are made equal.

    Their gap is then held at its bound, as if the search had reached it.
    """
    point, spread, outcome = best.point.copy(), best.spread.copy(), best.outcome.copy()
    for gap in range(len(point) // 2, len(point) - 1):
        meets = point[gap] < _TIE
        for series in np.flatnonzero(meets & spread[:, gap].any(axis=0)):
            rows, along = spread[..., series], spread[:, gap, series]
            rows -= np.outer(along, along @ rows) / (along @ along)
        point[gap, meets], spread[:, gap, meets] = 0, 0
        outcome[meets & (outcome == search.SETTLED)] = search.AT_LIMIT
    return replace(best, point=point, spread=spread, outcome=outcome)


def widened(rows: np.ndarray, size: int, axis: int = 0) -> np.ndarray:
    """A shape, or anything laid out like one along `axis`, with unused phases up to `size`."""
    halves = np.split(rows, 2, axis)
    spare = [(0, (size - rows.shape[axis]) // 2 * (own == axis)) for own in range(rows.ndim)]
    return np.concatenate([np.pad(half, spare) for half in halves], axis)


def _with_one_more(sample: Sample, below: np.ndarray) -> list[np.ndarray]:
    """Starts (starts, n, series) of three kinds, which tend to lead to different maxima."""
    size, levels = len(below) // 2, phases.levels(below)
    burst = np.log1p(1 / sample.summary.first / phases.BASE) + 0.5
    # One more phase of the same pace needs all of them quicker, to keep the mean.
    quicker = np.log1p(np.expm1(levels) * (1 + 1 / size))

    def added(own: np.ndarray, *places: np.ndarray) -> np.ndarray:
        shape = phases.shape_of(below[:size], own)
        shapes = np.array([phases.with_phase(shape, place) for place in places])
        shapes[:, : size + 1] += _SEED * shapes[:, : size + 1].max(axis=1, keepdims=True)
        return shapes

    return [
        added(levels, levels[0] + 0.7, levels[0] + 1.6, np.maximum(burst, levels[0] + 0.3)),
        added(levels, (levels[0] + levels[-1]) / 2),
        added(quicker, quicker[0], quicker[size // 2]),
    ]
