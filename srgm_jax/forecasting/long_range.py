"""Many plausible curves for each series, and the long-range answers that each one gives."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from srgm_jax.core import ragged
from srgm_jax.data import seeding
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.engine.curves import Curves
from srgm_jax.forecasting.combination import RecentRate, drift, drift_ahead
from srgm_jax.forecasting.schedule import period_length
from srgm_jax.inference.bootstrap import bootstrap
from srgm_jax.inference.fits import Fits

# Waits as shares of the span. A target that is not met by the last is never met.
_WAITS = np.append(0, np.geomspace(1e-3, 1e4, 31))
_REFINEMENTS = 3
_SPLITS = np.linspace(0, 1, 17)


@dataclass(frozen=True)
class Targets:
    """What to ask of a curve. A target of None is not asked for."""

    mission: float | None
    intensity: float | None
    reliability: float | None
    share: float | None

    def missions(self, portfolio: Portfolio) -> np.ndarray:
        """(series,) the mission, which is by default one period."""
        usual = period_length(portfolio)
        return usual if self.mission is None else np.full(len(usual), float(self.mission))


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


def drawn_answers(fits: Fits, targets: Targets, draws: int, seed: int) -> dict[str, np.ndarray]:
    """`read_off` for `draws` curves of each series, as (series, draws).

    Several models share the draws by their weights, and each curve is rescaled to a draw of the
    recent level. A single model's curves are those of its bootstrap, as they are.
    """
    portfolio, several = fits.portfolio, len(fits.estimates) > 1
    dispersion = fits.long_dispersion if several else fits.recent_dispersion
    reached = np.round(draws * fits.weights(dispersion).cumsum(axis=0)).astype(int)
    shares = np.diff(reached, axis=0, prepend=0)
    level = RecentRate.of(fits)
    deviation = np.sqrt(level.variance + drift_ahead(drift(fits), 0))
    keys = seeding.series_keys(portfolio, seed, "level")
    noise = np.array([seeding.generator(key).standard_normal(draws) for key in keys])
    levels = level.padded * np.exp(deviation * noise.reshape(len(keys), draws))

    answers: dict[str, np.ndarray] = {}
    for fit, counts, firsts in zip(fits.estimates, shares, shares.cumsum(0) - shares, strict=True):
        if answers and not counts.any():
            continue
        curves = bootstrap(portfolio, fit, counts, seed=seed, dispersion=dispersion)
        series, place = np.repeat(np.arange(len(counts)), counts), ragged.spans(firsts, counts)
        if several:
            recent = (level.weights[series] * fits.bins.take(series).expected(curves)).sum(1)
            with np.errstate(all="ignore"):
                curves = replace(curves, faults=curves.faults * levels[series, place] / recent)
        found = read_off(
            curves, portfolio.totals[series], targets.missions(portfolio)[series], targets
        )
        for name, values in found.items():
            answers.setdefault(name, np.full(levels.shape, np.nan))[series, place] = values
    return answers
