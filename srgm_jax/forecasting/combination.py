"""The default forecast: the level from the latest data, the trend from all models together.

Times and rates here are in shares of each series' own span, so no constant has a unit.
"""

from dataclasses import dataclass

import numpy as np

from srgm_jax.core.arrays import quantile
from srgm_jax.forecasting.outlook import Outlook
from srgm_jax.forecasting.projection import NO_REFITS, Refits, project
from srgm_jax.inference.fits import Fits

_BLOCKS = 12
# The prior of ln(drift) is narrow, since a calm past is a poor promise of a calm future.
_PRIOR_WIDTH = 0.5
_PRIOR = np.linspace(-5, 5, 21)[:, None]
# The lead at which the variance from drift has doubled.
_DOUBLING = 0.3


@dataclass(frozen=True)
class Constants:
    """The values that `python -m benchmarks.forecast_tuning` chooses.

    Attributes:
        memory: the time constant of the weights that set the level.
        drift: the typical variance of ln(rate) about the best curve, before a series' own is seen.
        rough: the factor on that variance in a rough future. A calm one, without it, is as likely.
        fall_doubt, rise_doubt: a trend is raised to the power 1 / (1 + doubt × variance).
    """

    memory: float = 0.12
    drift: float = 0.05
    rough: float = 2.25
    fall_doubt: float = 0.5
    rise_doubt: float = 64.0


TUNED = Constants()


@dataclass(frozen=True)
class RecentRate:
    """The recent rate of each series. Arrays are (series, 1), but for the weights.

    Attributes:
        weights: (series, bins).
        faults, time: their weighted sums.
        grain: the variance of the weighted faults over their mean.
    """

    weights: np.ndarray
    faults: np.ndarray
    time: np.ndarray
    grain: np.ndarray

    @classmethod
    def of(cls, fits: Fits, memory: float = TUNED.memory) -> "RecentRate":
        bins = fits.bins
        weights = bins.weights(memory)

        def total(values: np.ndarray) -> np.ndarray:
            return (weights * values).sum(axis=1, keepdims=True)

        # The steady share keeps a curve that has died out from claiming to know the recent rate.
        means = fits.best_means + bins.widths
        with np.errstate(invalid="ignore"):
            grain = fits.recent_dispersion[:, None] * total(weights * means) / total(means)
        return cls(weights, total(bins.faults), total(bins.widths), grain)

    @property
    def padded(self) -> np.ndarray:
        """The faults with Jeffreys' prior, which keeps them above 0 after a quiet spell."""
        return self.faults + self.grain / 2

    @property
    def variance(self) -> np.ndarray:
        """Of the logarithm of the rate."""
        return self.grain / self.padded


@dataclass(frozen=True)
class Trends:
    """What the models say of the mean rate through each time, relative to the recent rate.

    Attributes:
        lead: (series, times) how far ahead each time is. The other arrays have this shape too.
        fall: the mean over the models, where one that rises counts as level.
        rise: the logarithm of the median over the models, or 0 if that falls.
        disagreement: the variance between the models' falls, relative to `fall` squared.
        shape_variance: the median model's variance from its own parameters.
    """

    level: RecentRate
    lead: np.ndarray
    fall: np.ndarray
    rise: np.ndarray
    disagreement: np.ndarray
    shape_variance: np.ndarray

    @classmethod
    def of(
        cls, fits: Fits, times: np.ndarray, memory: float = TUNED.memory, refits: Refits = NO_REFITS
    ) -> "Trends":
        level = RecentRate.of(fits, memory)
        found = fits.each(
            lambda fit: project(fits, fit, level.weights, times, refits), "Forecasting"
        )
        lead = times / fits.bins.span - 1
        with np.errstate(all="ignore"):
            ratios = np.array([each.growth for each in found]) * (level.time / lead)
            known = ~np.isnan(ratios)
            falls, count = np.minimum(ratios, 1), known.sum(axis=0)
            fall = np.maximum(np.nansum(falls, axis=0) / count, 1e-100)
            disagreement = np.nansum(np.square(falls / fall - 1), axis=0) / count
        variances = np.where(known, [each.variance for each in found], np.nan)
        rise = np.log(np.clip(quantile(ratios, 0.5), 1, 1e100))
        return cls(level, lead, fall, rise, disagreement, quantile(variances, 0.5))


def drift(fits: Fits, typical: float = TUNED.drift) -> np.ndarray:
    """(series, 1) the variance of ln(rate) that neither the best curve nor scatter explains.

    It is measured over a few long blocks, and drawn toward `typical` by a log-normal prior, since
    a short or sparse series cannot show that it is steady.
    """
    bins, dispersion = fits.bins, fits.recent_dispersion[:, None]
    seen, fitted = (
        bins.in_blocks(values, _BLOCKS) + dispersion / 2
        for values in (bins.faults, fits.best_means)
    )
    used = bins.in_blocks(bins.widths, _BLOCKS) > 0
    variance = 2 * dispersion / (seen + fitted) + typical * np.exp(_PRIOR_WIDTH * _PRIOR)[:, None]
    misfit = used * (np.log(variance) + np.square(np.log(seen / fitted)) / variance)
    log_weights = -(misfit.sum(axis=2) + _PRIOR**2) / 2
    weights = np.exp(log_weights - log_weights.max(axis=0))
    deviations = (weights * _PRIOR).sum(axis=0) / weights.sum(axis=0)
    return typical * np.exp(_PRIOR_WIDTH * deviations)[:, None]


def drift_ahead(past: np.ndarray, lead: np.ndarray | float) -> np.ndarray:
    """The variance that `drift` adds to the logarithm of the faults through `lead`."""
    return 1.5 * past * (1 + lead / _DOUBLING)


def combine(fits: Fits, trends: Trends, constants: Constants = TUNED) -> Outlook:
    level = trends.level
    wander = drift_ahead(drift(fits, constants.drift), trends.lead)
    sampling = level.variance + trends.shape_variance
    fall_kept, rise_kept = (
        1 / (1 + doubt * (wander + sampling))
        for doubt in (constants.fall_doubt, constants.rise_doubt)
    )
    with np.errstate(all="ignore"):
        growth = trends.lead / level.time * trends.fall**fall_kept * np.exp(rise_kept * trends.rise)
    # The part of a rise that is not believed may still come.
    rough = constants.rough * (wander + np.square((1 - rise_kept) * trends.rise))
    variance = sampling + trends.disagreement + np.stack([0 * rough, rough])
    spread = Outlook.around(level.padded * growth, variance, fits.recent_dispersion[:, None])
    return Outlook(level.faults * growth, spread.mean, spread.scatter)


def combination(fits: Fits, times: np.ndarray, refits: Refits = NO_REFITS) -> Outlook:
    """The new faults from the end of each series through its `times` (series, times)."""
    return combine(fits, Trends.of(fits, times, refits=refits))
