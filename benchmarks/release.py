"""The release search for many projects and scenarios, against NumPy broadcasting in a loop.

Both baselines take one project and scenario at a time and broadcast over the 200 × 101 grid. The
first evaluates the paper's formula there. The second is tuned: it tabulates each curve once, builds
each index grid once, and makes three passes over the grid. The best of the repeats counts.
"""

import argparse
import logging
import resource
from functools import partial

import numpy as np
import pandas as pd

import srgm_jax
from benchmarks.timing import timed

TEST_PERIODS, LIFE = 200, 100
COSTS = {
    "test_per_period": [0.02, 0.2],
    "team_per_period": 0.01,
    "fix_in_test": 1,
    "fix_with_team": 2,
    "fix_after_team": [10, 20],
    "life_cycle": LIFE,
    "environment": [1, 1.25, 1.5, 2, 3],
}
TEST, KEPT = np.arange(TEST_PERIODS)[:, None], np.arange(LIFE + 1)


def config(projects: int) -> dict:
    model = {
        "total_faults": np.geomspace(50, 2000, projects // 25).tolist(),
        "detection_probability": np.linspace(0.03, 0.3, 25).tolist(),
    }
    return {"model": model, "costs": COSTS, "plan": {"max_test_periods": TEST_PERIODS - 1}}


def by_formula(problems: pd.DataFrame) -> np.ndarray:
    best = []
    for p in problems.itertuples():
        decay = np.log1p(-p.detection_probability)
        released, disbanded, retired = (
            p.total_faults * (1 - np.exp(decay * (TEST + np.floor(p.environment * periods))))
            for periods in (0, KEPT, LIFE)
        )
        cost = (
            (p.test_per_period * TEST + p.fix_in_test * released + p.team_per_period * KEPT)
            + p.fix_with_team * (disbanded - released)
            + p.fix_after_team * (retired - disbanded)
        )
        best.append(divmod(cost.argmin(), LIFE + 1))
    return np.array(best)


def by_table(problems: pd.DataFrame) -> np.ndarray:
    places = {a: TEST + np.floor(a * KEPT).astype(int) for a in COSTS["environment"]}
    steps = np.arange(max(grid.max() for grid in places.values()) + 1)
    best, curve, cost = [], None, np.empty((TEST_PERIODS, LIFE + 1))
    for p in problems.itertuples():
        if curve != (p.total_faults, p.detection_probability):
            curve = (p.total_faults, p.detection_probability)
            found = p.total_faults * -np.expm1(np.log1p(-p.detection_probability) * steps)
        grid = places[p.environment]
        np.take((p.fix_with_team - p.fix_after_team) * found, grid, out=cost, mode="clip")
        cost += p.team_per_period * KEPT
        cost += (
            p.test_per_period * TEST
            + (p.fix_in_test - p.fix_with_team) * found[TEST]
            + p.fix_after_team * found[grid[:, -1:]]
        )
        best.append(divmod(cost.argmin(), LIFE + 1))
    return np.array(best)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--projects", type=int, default=1000, help="a multiple of 25")
    parser.add_argument("--repeats", type=int, default=2)
    arguments = parser.parse_args()
    logging.getLogger("srgm_jax").setLevel(logging.ERROR)
    settings = config(arguments.projects)

    first, plans = timed(lambda: srgm_jax.release(config=settings), 1)
    ours, _ = timed(lambda: srgm_jax.release(config=settings), arguments.repeats)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{len(plans):,} plans on a {TEST_PERIODS} × {LIFE + 1} grid, peak memory {peak:.0f} MB")
    print(f"srgm_jax.release, whole table: {ours:.3f} s (first call, with imports: {first:.2f} s)")
    optima = plans[["test_periods", "maintenance_periods"]].to_numpy()
    problems = plans[["total_faults", "detection_probability", *COSTS]]
    for name, baseline in (("formula on the grid", by_formula), ("tuned table look-up", by_table)):
        seconds, theirs = timed(partial(baseline, problems), arguments.repeats)
        same = (theirs == optima).all(axis=1).sum()
        print(f"NumPy, {name}: {seconds:.2f} s, ratio {seconds / ours:.1f}, {same:,} same optima")


if __name__ == "__main__":
    main()
