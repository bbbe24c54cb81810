"""The interval between preventive maintenances that costs least.

Every τ periods a release ships the fix of each defect reported so far. It costs `per_release`, and
`per_user_update` for each user; every failure costs `per_failure`. A defect lasts to the k-th
release only if it struck nobody before, so the rate after it is μ·exp(-φ(E + U·k·τ)), where E is
the exposure since the last release and U the users.
"""

import numpy as np
import pandas as pd
from scipy.special import exprel

from srgm_jax.core.tables import Columns, concatenated
from srgm_jax.core.workers import chunks

_CHUNK_CELLS = 500_000


def plans(problems: pd.DataFrame) -> Columns:
    """The best interval of each row; inf where no maintenance is best.

    Args:
        problems: the costs, `life_cycle`, `users`, `rate`, `exposure`, and φ as `strike`,
            `strike_lower` and `strike_upper`. Rates are per user and period.
    """
    columns = {name: problems[name].to_numpy() for name in problems.select_dtypes("number")}
    longest = int(columns["life_cycle"].max(initial=1))
    parts = [
        _plans({name: values[rows, None] for name, values in columns.items()}, longest)
        for rows in chunks(np.full(len(problems), longest), _CHUNK_CELLS)
    ]
    return concatenated(parts)


def costs(problems: Columns, strike: np.ndarray, interval: np.ndarray) -> Columns:
    """The releases, failures and cost over the life cycle. The arguments broadcast."""
    life, users = problems["life_cycle"], problems["users"]
    interval = np.minimum(interval, life)
    releases = np.ceil(life / interval) - 1
    fall, whole = strike * users * interval, np.maximum(releases - 1, 0)
    later = interval * np.exp(-fall) * whole * exprel(-fall * whole) / exprel(-fall)
    later += (releases > 0) * (life - releases * interval) * np.exp(-fall * releases)
    failures = (
        problems["rate"] * users * (interval + np.exp(-strike * problems["exposure"]) * later)
    )
    each_release = problems["per_release"] + problems["per_user_update"] * users
    cost = releases * each_release + failures * problems["per_failure"]
    return {"releases": releases, "failures": failures, "cost": cost}


def _plans(problems: Columns, longest: int) -> Columns:
    life, intervals = problems["life_cycle"], np.arange(longest, 0, -1.0)

    def best(strike: np.ndarray) -> np.ndarray:
        """Of equal costs, the longest interval."""
        cost = costs(problems, strike, intervals)["cost"]
        place = (cost <= cost.min(axis=1, keepdims=True) * (1 + 1e-12)).argmax(axis=1)
        return np.where(intervals[place, None] >= life, np.inf, intervals[place, None])

    # The best interval does not move one way with φ, so its range is taken at several values.
    between = np.linspace(problems["strike_lower"], problems["strike_upper"], 5)
    tried = np.array([best(strike) for strike in (problems["strike"], *between)])
    columns = {
        "interval": tried[0],
        "interval_lower": tried.min(axis=0),
        "interval_upper": tried.max(axis=0),
        **costs(problems, problems["strike"], tried[0]),
        "cost_without": costs(problems, problems["strike"], life)["cost"],
    }
    return {name: values[:, 0] for name, values in columns.items()}
