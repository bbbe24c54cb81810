"""How the optimum moves over bootstrap draws, and the plan of least expected cost over them."""

from dataclasses import replace

import numpy as np

from srgm_jax.core import ragged
from srgm_jax.core.tables import Columns
from srgm_jax.engine.curves import Curves
from srgm_jax.inference.bootstrap import bootstrap
from srgm_jax.inference.fits import Fits
from srgm_jax.release_planning.advice import Decision, decide, more_periods, names
from srgm_jax.release_planning.cost import Problems, Timeline, breakdown
from srgm_jax.release_planning.search import search
from srgm_jax.release_planning.settings import ReleaseSettings
from srgm_jax.release_planning.subjects import Subjects, grows


def over_draws(
    subjects: Subjects, problems: Problems, plans: Columns, settings: ReleaseSettings
) -> tuple[Columns, Columns]:
    """Further columns for the plans, and the optimum of each draw, as (problems, draws)."""
    portfolio, fits = subjects.portfolio, subjects.estimates
    assert portfolio and fits
    count, level, seed = (getattr(settings.uncertainty, key) for key in ("draws", "level", "seed"))
    widening = Fits(portfolio, (fits,)).pearson(fits).widening
    curves = bootstrap(portfolio, fits, count, seed=seed, dispersion=widening)
    timeline = replace(
        subjects.timeline, curves=curves, tested=subjects.timeline.tested.repeat(count)
    )
    growing = grows(curves)
    each = _each_draw(timeline, curves, growing, problems, count)

    known = each["decision"] != Decision.UNKNOWN
    without_end = known & (each["decision"] > Decision.TEST_MORE)
    summary = {"draws": known.sum(axis=1)}
    for name, values in (
        ("test_periods", np.where(without_end, np.inf, each["test_periods"])),
        ("maintenance_periods", each["maintenance_periods"]),
    ):
        summary[f"{name}_lower"], summary[f"{name}_upper"] = _range(values, level)
    for decision in (Decision.RELEASE_NOW, Decision.NO_GROWTH):
        with np.errstate(invalid="ignore"):
            share = (each["decision"] == decision).sum(axis=1) / summary["draws"]
        summary[f"{decision.name.lower()}_share"] = share

    usable = growing.reshape(-1, count).sum(axis=1)
    mean = replace(
        subjects.timeline,
        curves=curves.take(np.flatnonzero(growing)),
        offsets=ragged.offsets_of(usable),
    )
    rows = np.flatnonzero(usable[problems.project])
    own_plan = (plans[name][rows] for name in ("more_test_periods", "maintenance_periods"))
    for name, values in _robust(mean, problems.take(rows), *own_plan).items():
        summary[name] = np.full(len(problems), np.nan)
        summary[name][rows] = values
    return summary, each


def _each_draw(
    timeline: Timeline, curves: Curves, growing: np.ndarray, problems: Problems, count: int
) -> Columns:
    drawn = (problems.project[:, None] * count + np.arange(count)).ravel()
    rows = np.flatnonzero(growing[drawn])
    own = replace(problems.take(rows // count), project=drawn[rows])
    optima = search(timeline, own)
    decision = np.where(np.isnan(curves.faults[drawn]), Decision.UNKNOWN, Decision.NO_GROWTH)
    decision[rows] = decide(own, optima)
    planned = np.where(decision[rows] <= Decision.TEST_MORE, 0, np.nan)
    each = {"decision": decision}
    for name, values in (
        ("test_periods", timeline.tested[own.project] + more_periods(decision[rows], optima)),
        ("maintenance_periods", optima.kept + planned),
        ("remaining_cost", optima.remaining_cost + planned),
    ):
        each[name] = np.full(len(drawn), np.nan)
        each[name][rows] = values
    return {name: values.reshape(-1, count) for name, values in each.items()}


def _robust(mean: Timeline, problems: Problems, more: np.ndarray, kept: np.ndarray) -> Columns:
    optima = search(mean, problems)
    decision = decide(problems, optima)
    planned = np.where(decision <= Decision.TEST_MORE, 0, np.nan)
    both = np.column_stack([more, optima.more]), np.column_stack([kept, optima.kept])
    cost = breakdown(mean, problems, *(np.nan_to_num(x, posinf=0) for x in both))["cost"]
    return {
        "expected_cost": np.where(np.isfinite(more), cost[:, 0], np.nan),
        "robust_test_periods": mean.tested[problems.project] + more_periods(decision, optima),
        "robust_maintenance_periods": optima.kept + planned,
        "robust_cost": cost[:, 1] + planned,
    }


def _range(values: np.ndarray, level: float) -> np.ndarray:
    """(2, rows) order statistics that hold `level` of each row, without its NaNs."""
    count = (~np.isnan(values)).sum(axis=1)
    outside = np.floor(count * (1 - level) / 2 + 1e-9).astype(int)
    return np.sort(values, axis=1)[np.arange(len(values)), [outside, count - 1 - outside]]


def draw_rows(each: Columns, rows: np.ndarray) -> Columns:
    """The draws of these problems, as columns."""
    columns = {name: values[rows].ravel() for name, values in each.items()}
    draw = np.tile(np.arange(each["decision"].shape[1]) + 1, len(rows))
    return columns | {"draw": draw, "decision": names(columns["decision"])}
