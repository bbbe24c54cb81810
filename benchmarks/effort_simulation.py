"""Simulated projects whose faults depend on effort in several ways, most of them no method's."""

from dataclasses import replace

import numpy as np

from srgm_jax.data.portfolio import Portfolio

TRUTHS = ("none", "clock", "power", "exponential", "saturating", "sum")
COLUMNS = ("first", "second", "third")


def simulated(truth: str, projects: int, periods: int, seed: int) -> Portfolio:
    """Each project has its own Weibull growth, 30 to 300 faults, and three covariates.

    The covariates are correlated, drift, are sometimes 0 and have units up to 1,000 times apart.
    Half of the projects have a drifting level and overdispersed counts as well.
    """
    random = np.random.default_rng([seed, TRUTHS.index(truth), periods])

    def each(low: float, high: float) -> np.ndarray:
        return random.uniform(low, high, (projects, 1))

    def drifting(memory: np.ndarray) -> np.ndarray:
        values = random.normal(size=(projects, periods))
        for k in range(1, periods):
            values[:, [k]] = memory * values[:, [k - 1]] + np.sqrt(1 - memory**2) * values[:, [k]]
        return values

    time = np.arange(1.0, periods + 1)
    memory, together = each(0, 0.8), each(0.1, 0.8)
    common = np.sqrt(together) * drifting(memory) + each(-1.5, 1.5) * time / periods
    logs = [each(0.4, 1) * (common + np.sqrt(1 - together) * drifting(memory)) for _ in COLUMNS]
    effort = np.exp(logs) * (random.random((3, projects, periods)) > 0.03)
    effort /= effort.mean(axis=2, keepdims=True)
    first, second, _ = effort

    clock = np.cumsum(first + 0.05, axis=1) if truth == "clock" else np.tile(time, (projects, 1))
    found = -np.expm1(-each(0.5, 3) * (clock / clock[:, -1:]) ** each(0.8, 2))
    factors = {
        "power": (first + 0.02) ** each(0.2, 0.8) * (second + 0.02) ** each(0, 0.4),
        "exponential": np.exp(each(0.5, 2.5) * first / first.max(axis=1, keepdims=True)),
        "saturating": 0.1 - np.expm1(-each(0.5, 2) * first),
        "sum": 0.1 + first * each(0, 1) + second * each(0, 1),
    }
    means = np.diff(found, prepend=0) * factors.get(truth, 1)
    rough = each(0, 1) < 0.5
    means *= np.exp(rough * (0.3 * drifting(each(0.8, 0.8)) + 0.4 * drifting(each(0, 0))))
    means *= 30 * 10 ** each(0, 1) / means.sum(axis=1, keepdims=True)

    names = [f"{truth}_{periods}_{i}" for i in range(projects)]
    offsets, faults = periods * np.arange(projects + 1), random.poisson(means).ravel()
    values = (np.ravel(column * 10 ** each(-1, 2)) for column in effort)
    plain = Portfolio.of_counts(names, offsets, np.tile(time, projects), faults)
    return replace(plain, covariates=dict(zip(COLUMNS, values, strict=True)))
