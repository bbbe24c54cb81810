"""The two upgrade policies: least effort, and a target probability of imperfect debugging."""

from dataclasses import dataclass

import numpy as np

from srgm_jax.core.arrays import Batch, exp
from srgm_jax.engine import scan
from srgm_jax.upgrade_planning.process import Process

# After this many times u the penalty is beyond floating point, and so is any optimum.
_PENALTY_SPAN = 720.0
# After this many times 1/rate a component adds nothing more to Λ.
_GROWTH_SPAN = 800.0
_SHARES = np.unique(np.concatenate([np.geomspace(1e-10, 1, 160), np.linspace(0, 1, 64)]))
GRID_POINTS = len(_SHARES)


@dataclass(frozen=True)
class Efforts(Batch):
    """A process for each problem, with the terms of its effort, each (problems,)."""

    process: Process
    fix_per_fault: np.ndarray
    maintain_per_fault: np.ndarray
    maintain_per_period: np.ndarray
    previous_cycle: np.ndarray
    new_share: np.ndarray
    past_versions: np.ndarray

    def at(self, time: np.ndarray) -> dict[str, np.ndarray]:
        """The effort and its three parts at times (problems, points)."""
        m0, m1 = self.fix_per_fault[:, None], self.maintain_per_fault[:, None]
        log_mean, log_penalty = self.process.log_mean(time), self._log_penalty(time)
        steady = self.maintain_per_period[:, None] * time
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            steady += exp(np.log(m1) + self.process.log_mean(self.previous_cycle[:, None]))
            log_net = np.log(np.abs(m0 - m1)) + log_mean
            total = np.sign(m0 - m1) * exp(log_net) + exp(log_penalty) + steady
            return {
                # Where both exponentials are beyond floating point, the larger decides.
                "effort": np.where(np.isnan(total), (log_penalty - log_net) * np.inf, total),
                "fix_effort": exp(np.log(m0) + log_mean),
                "maintenance_effort": steady - exp(np.log(m1) + log_mean),
                "penalty": exp(log_penalty),
            }

    def rising(self, time: np.ndarray) -> np.ndarray:
        """A number with the sign of the effort's slope, from logarithms that cannot overflow."""
        saved = np.maximum(self.maintain_per_fault - self.fix_per_fault, 0)[:, None]
        penalty = self._log_penalty(time) - np.log(self.past_versions)[:, None]
        with np.errstate(divide="ignore"):
            up = np.logaddexp(np.log(self.maintain_per_period)[:, None], penalty)
            return np.where(up >= np.log(saved) + self.process.log_intensity(time), 1.0, -1.0)

    def _log_penalty(self, time: np.ndarray) -> np.ndarray:
        late = (time - self.previous_cycle[:, None]) / self.past_versions[:, None]
        with np.errstate(divide="ignore"):
            return np.log1p(-self.new_share)[:, None] + late


def least_effort(efforts: Efforts, earliest: np.ndarray) -> np.ndarray:
    """(problems,) the time of least effort from `earliest` on; inf where effort has no floor."""
    process, unpenalised = efforts.process, efforts.new_share == 1
    last = efforts.previous_cycle + _PENALTY_SPAN * efforts.past_versions
    last = np.maximum(np.where(unpenalised, _levelled(process), last), 2 * earliest)
    time = earliest[:, None] + (last - earliest)[:, None] * _SHARES
    rising = efforts.rising(time)
    owner, place = np.nonzero((rising[:, :-1] < 0) & (rising[:, 1:] > 0))
    own = efforts.take(owner)
    turns = scan.crossing(
        lambda at: own.rising(at[:, None])[:, 0], time[owner, place], time[owner, place + 1]
    )
    # The earliest time competes only where effort rises from it, lest rounding favour it.
    starts = np.flatnonzero(rising[:, 0] > 0)
    owner, turns = np.append(starts, owner), np.append(earliest[starts], turns)
    effort = efforts.take(owner).at(turns[:, None])["effort"][:, 0]
    order = np.lexsort((effort, owner))
    winners = order[np.diff(owner[order], prepend=-1) > 0]
    best = np.full(len(earliest), np.inf)
    best[owner[winners]] = np.where(effort[winners] > -np.inf, turns[winners], np.inf)

    drift = process.sigma**2 / 2
    outruns = drift > np.where(unpenalised, 0, 1 / efforts.past_versions)
    saves = efforts.maintain_per_fault > efforts.fix_per_fault
    return np.where((rising[:, -1] < 0) | (saves & outruns), np.inf, best)


def reaches_target(process: Process, step: np.ndarray, score: np.ndarray) -> np.ndarray:
    """(problems,) the time from which the probability stays at Φ(score) or above.

    It rises toward one half, so a higher target is never reached. The S shape also starts near one
    half, before faults come in; that early stretch does not count.
    """
    time = process.start[:, None] + (_levelled(process) - process.start)[:, None] * _SHARES
    short = process.stall_score(time, step[:, None]) < score[:, None]
    last = np.where(short.any(axis=1), GRID_POINTS - 1 - short[:, ::-1].argmax(axis=1), -1)
    below, above = (time[np.arange(len(time)), (last + i).clip(0, GRID_POINTS - 1)] for i in (0, 1))
    reached = scan.crossing(
        lambda at: process.stall_score(at[:, None], step[:, None])[:, 0] - score, below, above
    )
    reached = np.where(score >= 0, np.inf, reached)
    return np.where(np.isnan(score) | (process.sigma == 0), np.nan, reached)


def _levelled(process: Process) -> np.ndarray:
    return process.start + _GROWTH_SPAN / np.minimum.reduceat(process.rate, process.offsets[:-1])
