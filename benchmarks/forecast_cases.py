"""The simulated series on which forecasts are scored, and where the real ones lie."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from srgm_jax.core import ragged
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.data.simulate import simulate_portfolio

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
LEVELS = (0.5, 0.8, 0.9)


def simulations(count: int, seed: int) -> dict[str, Portfolio]:
    random = np.random.default_rng(seed)

    def varied(number: int, **settings) -> Portfolio:
        return simulate_portfolio(count, periods=(20, 120), seed=seed + number, **settings)

    def of_model(number: int, model: str, **ranges: tuple[float, float]) -> Portfolio:
        parameters = {name: random.uniform(*ends, count) for name, ends in ranges.items()}
        return simulate_portfolio(
            count, model=model, parameters=parameters, periods=50, seed=seed + number
        )

    return {
        "Poisson": varied(1),
        "overdispersed": varied(2, dispersion=0.4),
        "steady": of_model(3, "constant", **{"lambda": (1, 20)}),
        "rising": of_model(4, "power_law", alpha=(0.3, 3), beta=(1.2, 2)),
        "sparse": of_model(5, "exponential", a=(10, 30), b=(0.01, 0.08)),
        "failure times": varied(6, failure_times=True),
        "unequal periods": unequal(varied(7), random),
        "wandering": wandering(varied(8), random),
    }


def unequal(portfolio: Portfolio, random: np.random.Generator) -> Portfolio:
    """Neighbouring periods merged at random."""
    kept = random.random(len(portfolio.time)) < 0.5
    kept[portfolio.offsets[1:] - 1] = True
    offsets = ragged.offsets_of(ragged.sums(kept, portfolio.offsets).astype(int))
    reached = ragged.running_counts(portfolio.faults, portfolio.offsets)[kept]
    faults = reached - ragged.previous(reached, offsets)
    return Portfolio.of_counts(portfolio.names, offsets, portfolio.time[kept], faults)


def wandering(portfolio: Portfolio, random: np.random.Generator) -> Portfolio:
    """Faults thinned by a factor whose logarithm is a random walk, with variance 1 in all."""
    faults = []
    for own in np.split(portfolio.faults.astype(int), portfolio.offsets[1:-1]):
        walk = random.normal(0, len(own) ** -0.5, len(own)).cumsum()
        faults.append(random.binomial(own, np.exp(walk - walk.max())))
    return replace(portfolio, faults=np.concatenate(faults).astype(float))
