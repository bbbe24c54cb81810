"""Simulated bug data, from a model of the catalogue or as a varied portfolio."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from srgm_jax.core import ragged
from srgm_jax.core.arrays import LARGEST
from srgm_jax.core.errors import InputError
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.engine import scan

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 50_000_000

MeanValue = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""`(project, time)` to the faults expected by then."""


def simulate(projects: int = 100, **settings: Any) -> "pd.DataFrame":
    """Simulated projects as a plain table; see `simulate_portfolio` for the settings."""
    from srgm_jax.data.read import inspect

    return inspect(simulate_portfolio(projects, **settings))


def simulate_portfolio(
    projects: int = 100,
    *,
    model: Any = None,
    parameters: Mapping[str, Any] | None = None,
    periods: int | tuple[int, int] = (20, 200),
    dispersion: float = 0.0,
    failure_times: bool = False,
    seed: int = 0,
) -> Portfolio:
    """Projects named `simulated_1` and so on.

    Args:
        model, parameters: the curve to draw from. A parameter is one number, or one for each
            project. Without them, each project has its own Weibull or log-logistic curve with 50
            to 2,000 faults, and a third of them a steady stream as well.
        periods: the length of every project, or the least and the most.
        dispersion: the variance of a gamma factor on each period's mean; 0 gives Poisson counts.
        failure_times: give the time of each failure in place of counts.
    """
    least, most = (periods, periods) if isinstance(periods, int) else periods
    if not (projects >= 1 and 1 <= least <= most and projects * most <= _MOST_ROWS):
        raise InputError(
            f"Cannot simulate {projects} projects of {periods} periods. Ask for at least one of "
            f"each, and at most {_MOST_ROWS:,} periods in all."
        )
    if not 0 <= dispersion < np.inf or (dispersion and failure_times) or seed < 0:
        raise InputError("seed and dispersion must be 0 or more; failure times have no dispersion.")
    random = np.random.default_rng(seed)
    lengths = random.integers(least, most + 1, projects)
    curve = (
        _varied(random, lengths)
        if model is None and not parameters
        else _given(model, parameters or {}, projects)
    )
    names = [f"simulated_{i:0{len(str(projects))}}" for i in range(1, projects + 1)]

    offsets = ragged.offsets_of(lengths)
    time = ragged.spans(np.ones(projects), lengths)
    expected = curve(ragged.owners(offsets), time)
    means = expected - ragged.previous(expected, offsets)
    if not (expected < LARGEST).all() or (means < -1e-9 * np.abs(expected)).any():
        raise InputError("These parameters give no finite, rising curve. Check their signs.")
    if failure_times:
        return _failure_times(random, curve, names, lengths.astype(float))
    if dispersion:
        means *= random.gamma(1 / dispersion, dispersion, len(means))
    return Portfolio.of_counts(names, offsets, time, random.poisson(np.maximum(means, 0)))


def _varied(random: np.random.Generator, lengths: np.ndarray) -> MeanValue:
    count = len(lengths)
    faults, power = np.exp(random.uniform(np.log([50, 0.6]), np.log([2000, 2.5]), (count, 2))).T
    found = random.uniform(0.3, 0.98, count)
    is_weibull = random.random(count) < 0.5
    stream = random.uniform(0, 0.6, count) * (random.random(count) < 1 / 3)

    def curve(i: np.ndarray, time: np.ndarray) -> np.ndarray:
        share = time / lengths[i]
        clock = share ** power[i]
        weibull = -np.expm1(np.log1p(-found[i]) * clock) / found[i]
        growth = np.where(is_weibull[i], weibull, clock / (1 - found[i] + found[i] * clock))
        return faults[i] * (stream[i] * share + (1 - stream[i]) * growth)

    return curve


def _given(model: Any, parameters: Mapping[str, Any], projects: int) -> MeanValue:
    import jax.numpy as jnp

    from srgm_jax.catalogue.registry import resolve
    from srgm_jax.engine.programs import float64

    chosen, *others = resolve(model or "")
    if others or set(parameters) != set(chosen.parameters):
        raise InputError(
            f"Name one model and each of its parameters: {chosen.name} has "
            f"{', '.join(chosen.parameters)}."
        )
    try:
        values = [np.full(projects, parameters[name], float) for name in chosen.parameters]
    except (TypeError, ValueError):
        raise InputError(f"Give each parameter as one number, or as {projects} of them.") from None

    def curve(i: np.ndarray, time: np.ndarray) -> np.ndarray:
        with float64():
            return np.asarray(jnp.vectorize(chosen.mean_value)(time, *(v[i] for v in values)))

    return curve


def _failure_times(
    random: np.random.Generator, curve: MeanValue, names: list[str], end: np.ndarray
) -> Portfolio:
    expected = curve(np.arange(len(end)), end)
    if expected.sum() > _MOST_ROWS:
        raise InputError(f"That is over {_MOST_ROWS:,} failures. Simulate counts, or fewer.")
    offsets = ragged.offsets_of(random.poisson(expected))
    owner = ragged.owners(offsets)
    level = random.random(len(owner)) * expected[owner]
    level = level[np.lexsort((level, owner))]
    start = np.zeros(len(owner))
    time = scan.crossing(lambda at: curve(owner, at) - level, start, end[owner], 1e-15)
    return Portfolio.of_times(names, offsets, time, end)
