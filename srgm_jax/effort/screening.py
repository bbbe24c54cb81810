"""Which covariates a method can use in each lane, and words for those that it cannot."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from srgm_jax.core.wording import quoted
from srgm_jax.core.workers import cached_property
from srgm_jax.effort.panel import Ahead, Panel, shifted

# Variation below this share of a column's size is rounding.
_ROUNDING = 1e-9
# A column of which others explain all but this share of the variance adds nothing.
_EXPLAINED = 1e-10
_RECENT_PERIODS = 8
_RECENT_DECAY = 0.7


class Flaw(IntEnum):
    NONE = 0
    UNWANTED = 1
    SPARSE = 2
    NEGATIVE = 3
    ZERO = 4
    CONSTANT = 5
    DUPLICATE = 6
    TREND = 7
    DEPENDENT = 8
    SURPLUS = 9


_WORDS = {
    Flaw.SPARSE: "is blank in over half of the periods and was left out. Fill it in.",
    Flaw.NEGATIVE: "has negative values, which effort cannot have, and was left out. Correct "
    "them, or use the proportional or kernel method.",
    Flaw.ZERO: "is always 0 and was left out.",
    Flaw.CONSTANT: "is constant, so its effect cannot be seen, and was left out.",
    Flaw.DUPLICATE: "duplicates {twin}, up to its unit, and was left out.",
    Flaw.TREND: "moves in step with time, as the baseline does, and was left out.",
    Flaw.DEPENDENT: "is a combination of the columns before it and was left out.",
    Flaw.SURPLUS: "was left out: there are too few periods for so many covariates. Name fewer, "
    "or use the elasticity method.",
}


@dataclass(frozen=True)
class Needs:
    """What a method asks of a covariate."""

    sign: bool = False  # never negative
    variation: bool = True  # not constant, and no copy of another
    independence: bool = False  # no combination of others, and fewer than the periods
    no_trend: bool = False  # not in step with time


@dataclass(frozen=True)
class Screened:
    """A panel's covariates, ready for one method.

    Attributes:
        spent: (lanes, width, columns) amounts, with blanks filled in and 0 in the padding.
        effort: the same per usual period, so that a short period is not taken for an idle one.
        blanks, flaw, twin: (lanes, columns) the blanks filled, a `Flaw`, the column duplicated.
        by_rate: False where `effort` is `spent` whatever the length of the period.
    """

    panel: Panel
    spent: np.ndarray
    effort: np.ndarray
    blanks: np.ndarray
    flaw: np.ndarray
    twin: np.ndarray
    by_rate: bool

    @property
    def used(self) -> np.ndarray:
        return self.flaw == Flaw.NONE

    @property
    def active(self) -> np.ndarray:
        """(lanes,) whether any covariate is used."""
        return self.used.sum(axis=1) > 0

    @cached_property
    def shares(self) -> np.ndarray:
        """(lanes, width) how many usual periods each of those seen counts."""
        return _share(self.panel.stop - self.panel.start, self.panel, self.by_rate)[..., 0]

    @cached_property
    def mean(self) -> np.ndarray:
        return self.effort.sum(axis=1) / self.panel.lengths[:, None]

    @cached_property
    def least(self) -> np.ndarray:
        return np.where(self.panel.live[..., None], self.effort, np.inf).min(axis=1)

    @cached_property
    def most(self) -> np.ndarray:
        return np.where(self.panel.live[..., None], self.effort, -np.inf).max(axis=1)

    @cached_property
    def recent(self) -> tuple[np.ndarray, np.ndarray]:
        """The last periods' effort (periods, lanes, columns) and weights (periods, lanes)."""
        back = np.arange(_RECENT_PERIODS)[:, None]
        rows = self.panel.lengths - 1 - back
        weights = np.where(rows >= 0, _RECENT_DECAY**back, 0)
        effort = self.effort[np.arange(len(self.panel)), np.maximum(rows, 0)]
        return effort, weights / weights.sum(axis=0)

    @cached_property
    def level(self) -> np.ndarray:
        """(lanes, columns) the recent effort per period."""
        effort, weights = self.recent
        return np.clip((effort * weights[..., None]).sum(axis=0), self.least, self.most)

    def ahead(self, stop: np.ndarray, spent: np.ndarray, planned: bool = True) -> Ahead:
        """The periods that end at `stop` (lanes, periods), with the amounts `spent` in them.

        An amount that is not finite is taken to be at the recent level.
        """
        start = self.panel.starts_ahead(stop)
        share = self.share(stop)
        spent = np.where(np.isfinite(spent), spent, self.level[:, None] * share)
        effort = spent / np.where(share > 0, share, 1)
        return Ahead(start, stop, effort, spent, shifted(np.cumsum(spent, axis=1)), planned)

    def possible(self, spent: np.ndarray) -> np.ndarray:
        """Later amounts as recorded, with 0 for a negative one in a column that had none so far."""
        return np.where((spent < 0) & (self.least >= 0)[:, None], 0, spent)

    def share(self, stop: np.ndarray) -> np.ndarray:
        """(lanes, periods, 1) how many usual periods each of those that end at `stop` counts."""
        length = stop - self.panel.starts_ahead(stop)
        return _share(length, self.panel, self.by_rate)

    def names(self, wanted: bool = False) -> list[str]:
        """The covariates used, or those wanted, in each lane."""
        columns = np.array(self.panel.columns, object)
        return [", ".join(columns[row]) for row in (self.panel.wanted if wanted else self.used)]

    def messages(self) -> np.ndarray:
        """(lanes,) what was done about each covariate that could not be used as it was."""
        columns = [quoted(name) for name in self.panel.columns]
        messages = np.full(len(self.panel), "", object)
        to_tell = (self.flaw > Flaw.UNWANTED) | (self.used & (self.blanks > 0))
        for lane, column in zip(*np.nonzero(to_tell), strict=True):
            if self.used[lane, column]:
                words = f"has {self.blanks[lane, column]} blank period(s), filled with its mean."
            else:
                words = _WORDS[self.flaw[lane, column]].format(
                    twin=columns[self.twin[lane, column]]
                )
            messages[lane] += f"{columns[column]} {words} "
        return messages


def screen(panel: Panel, needs: Needs, by_rate: bool, parameters: int) -> Screened:
    """Judge each covariate in each lane, for a baseline with so many `parameters`."""
    live, known = panel.live[..., None], np.isfinite(panel.given)
    share = _share(panel.stop - panel.start, panel, by_rate)
    given = np.where(known, panel.given, 0)
    typical = given.sum(axis=1) / np.maximum((known * share).sum(axis=1), 1e-300)
    spent = np.where(known, given, typical[:, None] * share) * live
    effort = spent / np.where(live, share, 1)
    blanks = (live & ~known).sum(axis=1)

    size = np.abs(effort).max(axis=1)
    centred = effort / np.where(size > 0, size, 1)[:, None]
    centred = (centred - centred.sum(axis=1, keepdims=True) / panel.lengths[:, None, None]) * live
    norm = np.linalg.norm(centred, axis=1)
    cases = {
        Flaw.UNWANTED: ~panel.wanted,
        Flaw.SPARSE: 2 * blanks > panel.lengths[:, None],
        Flaw.NEGATIVE: needs.sign & (spent < 0).any(axis=1),
        Flaw.ZERO: size == 0,
        Flaw.CONSTANT: needs.variation & (norm < _ROUNDING),
    }
    flaw = np.select(list(cases.values()), list(cases), Flaw.NONE)
    twin = np.zeros(flaw.shape, int)
    units = centred / np.maximum(norm, _ROUNDING)[:, None]
    if needs.variation:
        _mark_duplicates(units, flaw, twin, panel.lengths)
    if needs.no_trend:
        flaw[(flaw == Flaw.NONE) & _follows_time(units, panel)] = Flaw.TREND
    if needs.independence:
        _mark_dependent(units, flaw, panel.lengths - parameters - 1)
    return Screened(panel, spent, effort, blanks, flaw, twin, by_rate)


def _share(length: np.ndarray, panel: Panel, by_rate: bool) -> np.ndarray:
    return (length / panel.usual[:, None] if by_rate else 1.0 * (length > 0))[..., None]


def _mark_duplicates(
    units: np.ndarray, flaw: np.ndarray, twin: np.ndarray, lengths: np.ndarray
) -> None:
    # A mirror image is kept: where coefficients cannot be negative, only one of the two can act.
    same = (units.mT @ units > 1 - _EXPLAINED) & (lengths > 2)[:, None, None]
    for column in range(1, flaw.shape[1]):
        earlier = same[:, column, :column] & (flaw[:, :column] == Flaw.NONE)
        flaw[earlier.any(axis=1) & (flaw[:, column] == Flaw.NONE), column] = Flaw.DUPLICATE
        twin[:, column] = earlier.argmax(axis=1)


def _follows_time(units: np.ndarray, panel: Panel) -> np.ndarray:
    time = panel.stop / panel.end[:, None] * panel.live
    time = (time - time.sum(axis=1, keepdims=True) / panel.lengths[:, None]) * panel.live
    along = np.square(time[:, None] @ units)[:, 0]
    whole = np.square(time).sum(axis=1, keepdims=True)
    return (along > (1 - _EXPLAINED) * whole) & (panel.lengths > 2)[:, None]


def _mark_dependent(units: np.ndarray, flaw: np.ndarray, room: np.ndarray) -> None:
    """Gram-Schmidt from left to right, keeping at most `room` columns."""
    rest = units.copy()
    for column in range(flaw.shape[1]):
        own, left = flaw[:, column], np.square(rest[..., column]).sum(axis=1)
        own[(own == Flaw.NONE) & (room <= 0)] = Flaw.SURPLUS
        own[(own == Flaw.NONE) & (left < _EXPLAINED)] = Flaw.DEPENDENT
        kept = own == Flaw.NONE
        direction = rest[..., [column]] / np.sqrt(np.where(kept, left, np.inf))[:, None, None]
        rest -= direction @ (direction.mT @ rest)
        room = room - kept
