"""Series of any length and kind as one rectangle of counts, and how much those scatter."""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from srgm_jax.core import ragged
from srgm_jax.core.batch import Batch
from srgm_jax.core.workers import cached_property
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.engine.curves import Curves

BINS = 128
_FEWEST_BINS = 8


@dataclass(frozen=True)
class History(Batch):
    """Faults in consecutive bins. Bins that a series does not need have no width.

    Attributes:
        edges: (series, bins + 1) times, rising to the end of observation.
        faults: (series, bins).
    """

    edges: np.ndarray
    faults: np.ndarray

    @classmethod
    def of(cls, portfolio: Portfolio) -> "History":
        """Periods as they are, or merged where there are too many; failure times in equal bins."""
        lengths, is_times = portfolio.lengths, portfolio.is_times
        used = np.clip(lengths, np.where(is_times, _FEWEST_BINS, 1), BINS)[:, None]
        steps = np.minimum(np.arange(BINS + 1), used)
        rows = steps * lengths[:, None] // used
        ends = np.append(0, portfolio.time)[np.where(rows, portfolio.offsets[:-1, None] + rows, 0)]
        edges = np.where(is_times[:, None], portfolio.end[:, None] * (steps / used), ends)

        owner = ragged.owners(portfolio.offsets)
        span = portfolio.span[owner]
        number = ragged.spans(np.ones(len(portfolio), int), lengths)
        share = np.where(is_times[owner], portfolio.time / span, number / lengths[owner])
        place = np.maximum(np.ceil(share * used[owner, 0] - 1e-9).astype(int) - 1, 0)
        return cls(edges, _add_up(portfolio.faults, owner, place, len(portfolio), BINS))

    @cached_property
    def span(self) -> np.ndarray:
        """(series, 1) the end of observation, or 1 for a series that has none."""
        return np.where(self.edges[:, -1:] > 0, self.edges[:, -1:], 1)

    @cached_property
    def widths(self) -> np.ndarray:
        """(series, bins) as shares of the span."""
        return np.diff(self.edges) / self.span

    @cached_property
    def ages(self) -> np.ndarray:
        """(series, bins) from each bin's middle to the end, as shares of the span."""
        return 1 - self.edges[:, 1:] / self.span + self.widths / 2

    def weights(self, memory: float) -> np.ndarray:
        """(series, bins) the mean of exp(-age / memory) over each bin."""
        start = np.exp((self.widths / 2 - self.ages) / memory)
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(start * -np.expm1(-self.widths / memory) * memory / self.widths)

    def expected(self, curves: Curves) -> np.ndarray:
        """(series, bins) the faults that each series' curve puts in each bin."""
        used = self.widths > 0
        offsets = ragged.offsets_of(used.sum(axis=1))
        means = np.zeros(used.shape)
        means[used] = curves.row_increments(
            self.edges[:, :-1][used], self.edges[:, 1:][used], offsets
        )
        return means

    def in_blocks(self, values: np.ndarray, blocks: int, share: float = 1.0) -> np.ndarray:
        """(series, blocks) sums of `values` over equal stretches of the last `share` of the span.

        The latest block comes first. A bin belongs to the block of its middle.
        """
        place = np.floor(self.ages / share * blocks + 1e-9).astype(int)
        owner, bins = np.nonzero((place < blocks) & (self.widths > 0))
        return _add_up(values[owner, bins], owner, place[owner, bins], len(values), blocks)

    def dispersion(self, means: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(series,) the variance of a count over its mean, and at least 1.

        It compares neighbouring bins given their sum, so that a curve's misfit hardly counts and
        empty stretches do not count at all. `means` (series, bins) need only be roughly in
        proportion. `weights` (series, bins) say how much each bin counts.
        """
        steady = self.widths * self.faults.sum(axis=1, keepdims=True)
        means = np.nan_to_num(means) + 0.05 * steady
        first, second = self.faults[:, :-1], self.faults[:, 1:]
        counted = (first + second > 0) & (self.widths[:, :-1] > 0) & (self.widths[:, 1:] > 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            odds = means[:, :-1] / means[:, 1:]
            terms = np.where(counted, (first - odds * second) ** 2 / (odds * (first + second)), 0)
        # A sliver of a period says little, and its term has a very long tail.
        balance = np.where(counted, 4 * odds, 0) / (1 + np.where(counted, odds, 0)) ** 2
        weights = balance * np.nan_to_num(weights[:, :-1] + weights[:, 1:])
        return np.maximum((weights * terms).sum(axis=1) / (weights.sum(axis=1) + 1e-300), 1)


def deviance(faults: np.ndarray, means: np.ndarray) -> np.ndarray:
    """The Poisson deviance, added up over the last axis."""
    terms = xlogy(faults, faults) - xlogy(faults, np.maximum(means, 1e-300)) - faults + means
    return 2 * np.maximum(terms, 0).sum(axis=-1)


def _add_up(
    values: np.ndarray, owner: np.ndarray, place: np.ndarray, series: int, width: int
) -> np.ndarray:
    sums = np.bincount(owner * width + place, values, series * width)
    return sums.astype(float).reshape(series, width)
