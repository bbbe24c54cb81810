"""Choose the constants of the default forecast, and cross-validate that choice by project.

Of the candidates whose 50%, 80% and 90% intervals all hold within 2 points on the real projects,
it takes the one with the lowest weighted interval score on the log scale. In that score the real
projects weigh three times as much as the simulated ones. The choice sees seven cuts of each real
project; the figures are for the yardstick's three.
"""

from dataclasses import asdict
from itertools import product

import numpy as np

from benchmarks.forecast_cases import LEVELS, simulations, yardstick
from srgm_jax import Study
from srgm_jax.catalogue.registry import resolve
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.forecasting.backtest import FEWEST_FAULTS, interval_score, log_error
from srgm_jax.forecasting.combination import TUNED, Constants, Trends, combine
from srgm_jax.forecasting.schedule import Cuts

GRID = {
    "memory": (0.09, 0.12, 0.16),
    "drift": (0.025, 0.05, 0.1),
    "rough": (1.5, 2.25, 3.5),
    # 0 is left out: it does as well on these cuts, but clearly worse on young projects.
    "fall_doubt": (0.5, 1.0),
    "rise_doubt": (16.0, 64.0),
}
SIMULATED_WEIGHT = 0.25
CALIBRATED = 0.02
FOLDS, REPEATS = 10, 20
SCORES = ("loss", "error", "90% interval score", *(f"{level:.0%} holds" for level in LEVELS))


def scores(
    portfolio: Portfolio, candidates: list[Constants], origins: int
) -> tuple[np.ndarray, np.ndarray]:
    """`SCORES` as (candidates, scores, cases) from one set of fits, and each case's project."""
    cuts = Cuts.of(portfolio, None, origins)
    kept = portfolio.take(cuts.series).until(cuts.cut).totals >= FEWEST_FAULTS
    whole, stop = portfolio.take(cuts.series[kept]), cuts.stop[kept]
    past = whole.until(cuts.cut[kept])
    actual = (whole.until(stop).totals - past.totals)[:, None]
    fits = Study(past).fits(resolve("all"))
    trends = {memory: Trends.of(fits, stop[:, None], memory) for memory in GRID["memory"]}
    found = []
    for constants in candidates:
        outlook = combine(fits, trends[constants.memory], constants)
        error = log_error(outlook.expected, actual)
        bounds = {level: outlook.interval(level) for level in LEVELS}
        each = {level: interval_score(*ends, actual, level) for level, ends in bounds.items()}
        loss = error / 2 + sum((1 - level) / 2 * score for level, score in each.items())
        held = [(lower <= actual) & (actual <= upper) for lower, upper in bounds.values()]
        found.append([loss, error, each[0.9], *held])
    return np.array(found)[..., 0], cuts.series[kept]


def main() -> None:
    candidates = [Constants(**dict(zip(GRID, row, strict=True))) for row in product(*GRID.values())]
    real, project = scores(yardstick(), candidates, 3)
    seen, seen_project = scores(yardstick(), candidates, 7)
    simulated = scores(Portfolio.concat(list(simulations(20, seed=100).values())), candidates, 3)[0]
    simulated_loss = SIMULATED_WEIGHT * simulated[:, 0].mean(axis=1)

    def choose(cases: np.ndarray) -> int:
        means = seen[:, :, cases].mean(axis=2)
        gap = np.maximum(np.abs(means[:, -len(LEVELS) :] - LEVELS).max(axis=1), CALIBRATED)
        return int(np.lexsort(((1 - SIMULATED_WEIGHT) * means[:, 0] + simulated_loss, gap))[0])

    held_out = np.empty((REPEATS, *real.shape[1:]))
    for repeat in range(REPEATS):
        fold = np.random.default_rng(repeat).permutation(project.max() + 1) % FOLDS
        for number in range(FOLDS):
            left = fold[project] == number
            held_out[repeat][:, left] = real[choose(fold[seen_project] != number)][:, left]

    best = choose(seen_project >= 0)
    print(f"{len(project)} cases of {len(set(project))} projects, {len(candidates)} candidates")
    print(f"Chosen on all: {asdict(candidates[best])}; in use: {candidates[best] == TUNED}")
    print(f"{'':20}{'chosen on all':>14}{'held out':>10}   range over {REPEATS} splits")
    for name, fitted, means in zip(SCORES, real[best].mean(1), held_out.mean(2).T, strict=True):
        print(
            f"{name:20}{fitted:14.3f}{means.mean():10.3f}   {means.min():.3f} to {means.max():.3f}"
        )
    errors = real[:, 1].mean(axis=1)
    print(f"Error of every candidate: {errors.min():.3f} to {errors.max():.3f}")


if __name__ == "__main__":
    main()
