"""The failure rate of each step, and the two bounds between which it moves.

Each of X latent defects strikes a user at the same rate φ, so μ = φX. Without maintenance μ stays
as it was when the version began. With perfect maintenance a defect goes when it first strikes, so
after the exposure E a share exp(-φE) is left.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import betaincinv, exprel, ndtri

from srgm_jax.core import ragged
from srgm_jax.core.arrays import ratio
from srgm_jax.core.tables import Columns
from srgm_jax.field_reliability.records import MAINTENANCE, VERSION
from srgm_jax.field_reliability.strata import Strata
from srgm_jax.inference.intervals import poisson_range


@dataclass(frozen=True)
class Steps:
    """Arrays are (steps,), but `dispersion` is (series,): the variance of a count over its mean."""

    series: np.ndarray
    event: np.ndarray
    exposure: np.ndarray
    failures: np.ndarray
    dispersion: np.ndarray

    @classmethod
    def of(cls, strata: Strata) -> "Steps":
        first = strata.step_offsets[:-1]
        exposure, failures = ragged.sums(
            np.array([strata.exposure, strata.failures]), strata.step_offsets
        )
        means = np.nan_to_num(ratio(failures, exposure))[strata.step] * strata.exposure
        fitted = np.bincount(strata.owner[first], exposure > 0, len(strata.series))
        scatter = strata.dispersion(means, fitted)
        return cls(strata.owner[first], strata.event[first], exposure, failures, scatter)

    @property
    def rate(self) -> np.ndarray:
        return ratio(self.failures, self.exposure)

    @property
    def number(self) -> np.ndarray:
        """Each step's place in its series, from 1."""
        return np.arange(len(self.series)) - np.searchsorted(self.series, self.series) + 1

    @property
    def opening(self) -> np.ndarray:
        """The step with which each step's version began: its first with users."""
        steps = np.arange(len(self.series))
        begins = np.maximum.accumulate(np.where(self.event != MAINTENANCE, steps, 0))
        used = np.append(np.flatnonzero(self.exposure > 0), len(steps))
        return np.minimum(used[np.searchsorted(used, begins)], steps)


def strike_rates(
    strata: Strata, steps: Steps, counts: pd.DataFrame, latent: pd.DataFrame, level: float
) -> pd.DataFrame:
    """For each series: φ as `strike`, `strike_lower` and `strike_upper`, and its `basis`.

    Args:
        counts: duplicates by step, where `span` is not -1.
        latent: for each series, today's `defects`, `lower`, `upper` and `basis`, or NaN.
    """
    size = len(strata.series)
    rate_now = steps.rate[strata.step[strata.last]]
    told = np.array(
        [ratio(rate_now, latent[name].to_numpy()) for name in ("defects", "upper", "lower")]
    )

    timed = counts[counts["span"] >= 0]
    span, reports = timed["span"].to_numpy(int), timed["reports"].to_numpy()
    pairs = np.bincount(steps.series[span], timed["pairs"], size)
    # Two reports of a step are of one defect with probability 1/X = φ/μ.
    chances = ratio(reports * (reports - 1) / 2, steps.rate[span])
    chances = np.bincount(steps.series[span], np.where(np.isfinite(chances), chances, 0), size)
    paired = ratio(
        np.array([pairs, *poisson_range(pairs, level)]), np.where(chances, chances, np.nan)
    )

    sources = {
        "config": np.where(latent["basis"] == "config", told, np.nan),
        "duplicates": paired,
        "counts": told,
        "steps": _from_drops(steps, size, level),
    }
    usable = [np.isfinite(values[0]) for values in sources.values()]
    chosen = np.select(usable, list(sources.values()), np.nan)
    table = pd.DataFrame(chosen.T, columns=["strike", "strike_lower", "strike_upper"])
    return table.assign(basis=np.select(usable, list(sources), ""))


def _from_drops(steps: Steps, size: int, level: float) -> np.ndarray:
    """φ if each maintenance shipped every known fix: it then multiplies μ by exp(-φE)."""
    used = steps.exposure > 0
    after = (steps.event == MAINTENANCE) & used & np.roll(used, 1)
    before = np.roll(after, -1)
    sign, failures = 1.0 * before - after, steps.failures + 0.5
    drop, variance, exposure = (
        np.bincount(steps.series, values, size)
        for values in (
            sign * np.log(failures / np.where(used, steps.exposure, 1)),
            sign**2 / failures * steps.dispersion[steps.series],
            before * steps.exposure,
        )
    )
    margin = ndtri((1 + level) / 2) * np.sqrt(variance)
    return ratio(np.maximum([drop, drop - margin, drop + margin], 0), exposure)


def step_table(strata: Strata, steps: Steps, strikes: pd.DataFrame, level: float) -> Columns:
    scatter, opening = steps.dispersion[steps.series], steps.opening
    count, exposure = steps.failures / scatter, np.where(steps.exposure, steps.exposure, np.nan)
    lower, upper = (bound * scatter / exposure for bound in poisson_range(count, level))
    earlier = np.where(steps.number > 1, np.roll(count, 1), np.nan)
    tail, scale = (1 - level) / 2, np.roll(exposure, 1) / exposure
    # Given the failures of two steps, their split is binomial.
    least = np.where(count == 0, 0 * earlier, betaincinv(count, earlier + 1, tail))
    most = np.where(earlier == 0, 1, betaincinv(count + 1, earlier, 1 - tail))
    first = strata.step_offsets[:-1]
    left, fewest = (
        np.exp(-_strikes_before(strata, steps, strikes[name])[0][first])
        for name in ("strike", "strike_upper")
    )
    outside = (lower > upper[opening]) | (upper < lower[opening] * fewest)
    return {
        **strata.keys(steps.series),
        "step": steps.number,
        "event": np.select(
            [steps.event == MAINTENANCE, steps.event == VERSION],
            ["maintenance", "version"],
            "start",
        ),
        "start_time": strata.start[first],
        "end_time": strata.time[strata.step_offsets[1:] - 1],
        "exposure": steps.exposure,
        "failures": steps.failures,
        "rate": steps.rate,
        "rate_lower": lower,
        "rate_upper": upper,
        "ratio": ratio(count, earlier) * scale,
        "ratio_lower": ratio(least, 1 - least) * scale,
        "ratio_upper": ratio(most, 1 - most) * scale,
        "rate_no_maintenance": steps.rate[opening],
        "rate_perfect": steps.rate[opening] * left,
        "within_bounds": ~outside,
    }


def history_table(strata: Strata, steps: Steps, strikes: pd.DataFrame) -> Columns:
    ceiling = steps.rate[steps.opening][strata.step]
    before, within = _strikes_before(strata, steps, strikes["strike"])
    unmaintained = np.nan_to_num(ceiling) * strata.exposure
    perfect = unmaintained * np.exp(-before) * exprel(-within)
    running = {"cumulative": strata.failures, "cumulative_no_maintenance": unmaintained}
    running["cumulative_perfect"] = perfect
    return {
        **strata.keys(strata.owner),
        "time": strata.time,
        "step": steps.number[strata.step],
        "users": np.where(strata.series["counted"].to_numpy()[strata.owner], strata.users, np.nan),
        "failures": np.where(strata.exposure > 0, strata.failures, np.nan),
        "observed_rate": ratio(strata.failures, strata.exposure),
        "rate": steps.rate[strata.step],
        "rate_no_maintenance": ceiling,
        "rate_perfect": ceiling * np.exp(-before - within),
        **{name: _running(values, strata.owner) for name, values in running.items()},
    }


def _strikes_before(
    strata: Strata, steps: Steps, strike: pd.Series
) -> tuple[np.ndarray, np.ndarray]:
    """(rows,) φE from the start of the version to that of each period, and within the period.

    Both are those of the whole project: a defect that one stratum reports is fixed for all.
    """
    strikes, exposure = strike.to_numpy()[strata.owner][strata.whole], strata.exposure[strata.whole]
    versions = np.cumsum(steps.event != MAINTENANCE)[strata.step]
    used = _running(exposure, versions) - exposure
    return np.where(used > 0, strikes * used, 0), strikes * exposure


def _running(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return pd.Series(values).groupby(groups).cumsum().to_numpy()
