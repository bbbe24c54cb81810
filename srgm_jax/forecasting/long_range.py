"""Many plausible curves for each series, and the long-range answers that each one gives."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from srgm_jax.core import ragged
from srgm_jax.data import seeding
from srgm_jax.engine.curves import Curves
from srgm_jax.forecasting.combination import Level, drift, drift_ahead
from srgm_jax.forecasting.evidence import Evidence
from srgm_jax.inference.bins import deviance
from srgm_jax.inference.bootstrap import bootstrap

_BLOCKS = 12
# Waits as shares of the span. A target that is not met by the last is never met.
_WAITS = np.append(0, np.geomspace(1e-3, 1e4, 31))
_REFINEMENTS = 3
_SPLITS = np.linspace(0, 1, 17)


@dataclass(frozen=True)
class Targets:
    """What to ask of a curve. `mission` is (series,); a target of None is not asked for."""

    mission: np.ndarray
    intensity: float | None
    reliability: float | None
    share: float | None


def read_off(
    curves: Curves, found: np.ndarray, mission: np.ndarray, targets: Targets
) -> dict[str, np.ndarray]:
    """The answers of each curve, for series that have `found` faults so far. All are (curves,)."""
    now, remaining = curves.span[:, None], curves.remaining()
    waits = {name: np.full(len(curves), np.nan) for name in ("intensity", "reliability", "share")}
    with np.errstate(all="ignore"):
        if (intensity := targets.intensity) is not None:
            waits["intensity"] = _wait(curves, lambda c, _, t: c.intensity(t) > intensity)
        if targets.reliability is not None:
            most = -np.log(targets.reliability)
            waits["reliability"] = _wait(
                curves, lambda c, i, t: c.increment(t, t + mission[i, None]) > most
            )
        if targets.share is not None:
            needed = (targets.share * (found + remaining) - found)[:, None]
            waits["share"] = _wait(curves, lambda c, i, t: c.increment(now[i], t) < needed[i])
    known = np.where(np.isnan(remaining), np.nan, 0)
    return {
        "remaining": remaining,
        "intensity": curves.intensity(now)[:, 0],
        "reliability": np.exp(-curves.increment(now, now + mission[:, None]))[:, 0],
        **{f"time_to_{name}": wait + known for name, wait in waits.items()},
    }


def _wait(
    curves: Curves, unmet: Callable[[Curves, np.ndarray, np.ndarray], np.ndarray]
) -> np.ndarray:
    """The wait after which a target stays met: a rate that has yet to peak has not met it."""

    def last_unmet(some: Curves, which: np.ndarray, waits: np.ndarray) -> np.ndarray:
        failing = unmet(some, which, some.span[:, None] + waits)
        return np.where(failing, np.arange(waits.shape[1]), -1).max(axis=1)

    last = last_unmet(curves, np.arange(len(curves)), curves.span[:, None] * _WAITS)
    wait = np.where(last < 0, 0, np.inf)
    which = np.flatnonzero((last >= 0) & (last < len(_WAITS) - 1))
    some = curves.take(which)
    low, width = some.span * _WAITS[last[which]], some.span * np.diff(_WAITS)[last[which]]
    for _ in range(_REFINEMENTS):
        last = last_unmet(some, which, low[:, None] + width[:, None] * _SPLITS[:-1])
        low, width = low + width * _SPLITS[np.maximum(last, 0)], width * _SPLITS[1]
    wait[which] = low + width / 2
    return wait


def drawn_answers(
    evidence: Evidence, targets: Targets, draws: int, seed: int
) -> dict[str, np.ndarray]:
    """`read_off` for `draws` curves of each series, as (series, draws).

    Several models share the draws by their weights, and each curve is rescaled to a draw of the
    recent level. A single model's curves are those of its bootstrap, as they are.
    """
    portfolio, several = evidence.portfolio, len(evidence.fits) > 1
    dispersion = _long_dispersion(evidence) if several else evidence.dispersion
    shares = _shares(evidence, dispersion, draws)
    level = Level.of(evidence)
    deviation = np.sqrt(level.variance + drift_ahead(drift(evidence), 0))
    keys = seeding.series_keys(portfolio, seed, "level")
    noise = np.array([seeding.generator(key).standard_normal(draws) for key in keys])
    levels = level.padded * np.exp(deviation * noise.reshape(len(keys), draws))

    answers: dict[str, np.ndarray] = {}
    for fit, counts, firsts in zip(evidence.fits, shares, shares.cumsum(0) - shares, strict=True):
        if answers and not counts.any():
            continue
        curves = bootstrap(portfolio, fit, counts, seed=seed, dispersion=dispersion)
        series, place = np.repeat(np.arange(len(counts)), counts), ragged.spans(firsts, counts)
        if several:
            recent = (level.weights[series] * evidence.history.take(series).expected(curves)).sum(1)
            with np.errstate(all="ignore"):
                curves = replace(curves, faults=curves.faults * levels[series, place] / recent)
        found = read_off(curves, portfolio.totals[series], targets.mission[series], targets)
        for name, values in found.items():
            answers.setdefault(name, np.full(levels.shape, np.nan))[series, place] = values
    return answers


def _long_dispersion(evidence: Evidence) -> np.ndarray:
    """(series,) the dispersion of long stretches, which is what blurs the shape of a curve."""
    history = evidence.history
    seen, fitted, widths = (
        history.in_blocks(values, _BLOCKS)
        for values in (history.faults, evidence.best_fit, history.widths)
    )
    freedom = np.maximum((widths > 0).sum(axis=1) - 3, 1)
    return np.fmax(deviance(seen, fitted) / freedom, evidence.dispersion)


def _shares(evidence: Evidence, dispersion: np.ndarray, draws: int) -> np.ndarray:
    """(models, series) the draws of each model, by Akaike weights on the quasi-likelihood."""
    sizes = np.array([[len(fit.curves.model.parameters)] for fit in evidence.fits])
    criterion = (evidence.aic - 2 * sizes) / dispersion + 2 * sizes
    with np.errstate(invalid="ignore"):
        reached = np.exp((criterion.min(axis=0) - criterion) / 2).cumsum(axis=0)
        counts = np.nan_to_num(np.round(draws * reached / reached[-1])).astype(int)
    return np.diff(counts, axis=0, prepend=0)
