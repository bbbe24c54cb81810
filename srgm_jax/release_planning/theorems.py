"""Which case of Rinsaka and Dohi's two theorems a plan falls under."""

import numpy as np

from srgm_jax.release_planning.cost import Problems, Timeline, field_time


def geometric(timeline: Timeline) -> tuple[np.ndarray, np.ndarray]:
    """ω and b of each curve that is geometric, whatever its model is called; NaN for the rest."""
    tested = timeline.tested[:, None]
    steps = np.floor(tested * [0, 0, 0, 0.5, 1, 4] + [0, 1, 2, 4, 8, 20])
    faults = timeline.faults(steps - tested, steps - tested + 1)
    with np.errstate(all="ignore"):
        ratio = faults[:, 1:2] / faults[:, :1]
        fits = np.isclose(faults / faults[:, :1], ratio**steps, rtol=1e-6, atol=1e-12).all(axis=1)
        probability = np.where(fits & (ratio[:, 0] < 1 - 1e-9), 1 - ratio[:, 0], np.nan)
        return faults[:, 0] / probability, probability


def cases(
    timeline: Timeline, problems: Problems, more: np.ndarray, kept: np.ndarray
) -> dict[str, np.ndarray]:
    """The case of each theorem at these plans; NaN where its premises do not hold.

    Geometric detection has no memory, so after some testing the theorems hold for the faults left.
    """
    total, b = (values[problems.project] for values in geometric(timeline))
    p, a, q = problems, problems.environment, 1 - b
    left = total * q ** timeline.tested[p.project]
    at_limit, at_end = q ** field_time(a, kept), q ** field_time(a, p.life_cycle)
    in_field = p.fix_with_team * (1 - at_limit) + p.fix_after_team * (at_limit - at_end)
    ordered = (p.fix_after_team > p.fix_with_team) & (p.fix_with_team > p.fix_in_test)
    too_short = (p.fix_with_team * (1 - at_end) <= p.fix_in_test) | (in_field <= p.fix_in_test)
    applies = ordered & (a == np.floor(a)) & ~np.isnan(b)

    slope = p.test_per_period + left * b * (p.fix_in_test - in_field)  # the paper's Q(nW)
    is_free = (p.earliest == 0) & np.isinf(p.latest) & np.isnan(p.required_reliability)
    saved_first = (p.fix_after_team - p.fix_with_team) * left * (1 - q**a) * q**more
    saved_last = saved_first * q ** (a * (p.life_cycle - 1))
    keeping = np.select(
        [p.team_per_period >= saved_first, p.team_per_period > saved_last], [1, 2], 3
    )
    return {
        "total_faults": total,
        "detection_probability": b,
        "test_case": np.where(applies & is_free & ~too_short, np.where(slope < 0, 1, 2), np.nan),
        "maintenance_case": np.where(
            applies & np.isnan(p.fixed_maintenance_periods), keeping, np.nan
        ),
        "unordered": ~ordered,
        "too_short": ordered & too_short,
    }
