"""What remains, the rate now and the wait for each target: of a future, or of one model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from srgm_jax.core.arrays import LARGEST, equal_tails
from srgm_jax.data import seeding
from srgm_jax.engine.curves import Curves
from srgm_jax.forecasting.future import ASSURED, Future
from srgm_jax.inference.bootstrap import bootstrap, draw_counts
from srgm_jax.inference.fits import Fits

TARGETS = ("intensity", "reliability", "share")
# Waits as shares of the span. A target that is not met by the last is never met.
_WAITS = np.append(0, np.geomspace(1e-3, 1e4, 31))
_REFINEMENTS = 3
_SPLITS = np.linspace(0, 1, 17)

Rates = TypeVar("Rates", Curves, Future)
Ranges = dict[str, Sequence[np.ndarray]]
"""By the name of an answer, its central value and its two bounds, each (series,)."""


@dataclass(frozen=True)
class Targets:
    """What to ask of a curve. A target of None is not asked for."""

    mission: float | None
    intensity: float | None
    reliability: float | None
    share: float | None


def of_future(future: Future, mission: np.ndarray, targets: Targets, level: float) -> Ranges:
    """The central values are read off the forecast, and the bounds off its distribution."""
    tails = (1 - level) / 2, (1 + level) / 2
    now, mission = future.span[:, None], mission[:, None]
    ever = future.outlook(now, np.inf)
    in_mission = future.means(now, now + mission)
    present = {
        "remaining": (ever.expected, *ever.interval(level)),
        "reliability": (
            future.reliability(now, now + mission),
            *(np.exp(-future.quantile(in_mission, share)) for share in tails[::-1]),
        ),
    }
    found: Ranges = {name: [each[:, 0] for each in values] for name, values in present.items()}
    found["intensity"] = future.rate_range(level)

    def bounds(most: Callable[[Future, np.ndarray, np.ndarray], np.ndarray]) -> list[np.ndarray]:
        """`most` is the largest factor on each course with which the target is met."""

        def wait(chance: float) -> np.ndarray:
            return _wait(future, lambda f, i, t: f.chance(most(f, i, t)) < chance)

        return [np.minimum(wait(tails[0]), ASSURED * future.span), wait(tails[1])]

    with np.errstate(all="ignore"):
        if (rate := targets.intensity) is not None:
            found["time_to_intensity"] = (
                _wait(future, lambda f, _, t: f.chance(rate / f.rates(t)) < 0.5),
                *bounds(lambda f, _, t: rate / f.rates(t)),
            )
        if (chance := targets.reliability) is not None:
            found["time_to_reliability"] = (
                _wait(future, lambda f, i, t: f.reliability(t, t + mission[i]) < chance),
                *bounds(lambda f, i, t: -np.log(chance) / f.means(t, t + mission[i])),
            )
        if (share := targets.share) is not None:
            spare, left = (1 - share) * future.faults[:, None], future.means(now, np.inf)
            needed = share * ever.expected - spare
            found["time_to_share"] = (
                _wait(future, lambda f, i, t: f.expected(0.0, t) < needed[i]),
                *bounds(
                    lambda f, i, t: spare[i] / np.maximum(share * left[:, i] - f.means(0.0, t), 0)
                ),
            )
    return found


def of_model(
    fits: Fits, mission: np.ndarray, targets: Targets, level: float, draws: int, seed: int
) -> Ranges:
    """The central values are read off the one fitted curve, and the bounds off its bootstrap."""
    portfolio, fit, dispersion = fits.portfolio, fits.estimates[0], fits.recent_dispersion
    curves = bootstrap(portfolio, fit, draws, seed=seed, dispersion=dispersion)
    each = _read_off(curves, portfolio.totals.repeat(draws), mission.repeat(draws), targets)
    drawn = {name: values.reshape(-1, draws) for name, values in each.items()}
    # The number that remains scatters about each curve's mean.
    for i, key in enumerate(seeding.series_keys(portfolio, seed, "remaining")):
        means = drawn["remaining"][i]
        finite = means < LARGEST
        means[finite] = draw_counts(seeding.generator(key), means[finite], dispersion[i])
    return {
        name: (centre, *equal_tails(drawn[name], level, axis=1))
        for name, centre in _read_off(fit.curves, portfolio.totals, mission, targets).items()
    }


def _read_off(
    curves: Curves, found: np.ndarray, mission: np.ndarray, targets: Targets
) -> dict[str, np.ndarray]:
    """The answers of each curve, for series that have `found` faults so far. All are (curves,)."""
    now, remaining = curves.span[:, None], curves.remaining()
    waits = {name: np.full(len(curves), np.nan) for name in TARGETS}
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
    curves: Rates, unmet: Callable[[Rates, np.ndarray, np.ndarray], np.ndarray]
) -> np.ndarray:
    """The wait after which a target stays met: a rate that has yet to peak has not met it."""

    def last_unmet(some: Rates, which: np.ndarray, waits: np.ndarray) -> np.ndarray:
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
