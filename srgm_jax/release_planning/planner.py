"""The `release` verb: how long to test, and how long to keep the team afterwards."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from srgm_jax.catalogue.registry import Models
from srgm_jax.core import progress
from srgm_jax.core.errors import InputError, unknown
from srgm_jax.core.settings import SettingsSource, load
from srgm_jax.core.tables import Columns, frame, schema
from srgm_jax.core.workers import chunks, parallel_map
from srgm_jax.data import calendar
from srgm_jax.data.read import read
from srgm_jax.engine.programs import on_device
from srgm_jax.release_planning import advice
from srgm_jax.release_planning import subjects as release_subjects
from srgm_jax.release_planning import surface as release_surface
from srgm_jax.release_planning.advice import Decision
from srgm_jax.release_planning.cost import PARTS, Problems, breakdown, field_time
from srgm_jax.release_planning.draws import draw_rows, over_draws
from srgm_jax.release_planning.search import STRIP, Optima, search
from srgm_jax.release_planning.settings import ReleaseSettings
from srgm_jax.release_planning.subjects import Subjects
from srgm_jax.release_planning.theorems import cases

_KEY = "project:str model:str scenario:int64 environment"
_PRICED = f"cost remaining_cost {' '.join(PARTS)} field_faults reliability"
_SCHEMAS = {
    "plans": schema(f"""
        {_KEY} status:str decision:str tested_periods more_test_periods test_periods
        release_date:datetime64[s] maintenance_periods {_PRICED} on_edge:bool test_case:Int64
        maintenance_case:Int64 draws:Int64 test_periods_lower test_periods_upper
        maintenance_periods_lower maintenance_periods_upper release_now_share no_growth_share
        expected_cost robust_test_periods robust_maintenance_periods robust_cost total_faults
        detection_probability test_per_period team_per_period fix_in_test fix_with_team
        fix_after_team life_cycle:int64 fixed_test_periods fixed_maintenance_periods
        max_test_periods required_reliability mission recommendation:str message:str"""),
    "surface": schema(f"{_KEY} test_periods maintenance_periods {_PRICED}"),
    "profiles": schema(f"{_KEY} fixed:str test_periods maintenance_periods {_PRICED}"),
    "draws": schema(
        f"{_KEY} draw:int64 decision:str test_periods maintenance_periods remaining_cost"
    ),
}
# Work is counted in values of a curve; a scenario takes as much memory as this many.
_SCENARIO_WORK = 40
_CHUNK_WORK, _MOST_WORK = 1e6, 1e7
_MOST_ROWS = 20_000_000


@dataclass(frozen=True)
class ReleaseTables:
    """The tables of `release`; docs/release.md lists their columns."""

    plans: pd.DataFrame
    surface: pd.DataFrame
    profiles: pd.DataFrame
    draws: pd.DataFrame


def release(
    source: Any = None,
    config: SettingsSource | None = None,
    *,
    table: str = "plans",
    models: Models | None = None,
    device: str | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """The test period and maintenance limit of least expected cost.

    Args:
        source: a path, a list of paths, a DataFrame or a `Portfolio` to fit; None where the config
            has a `[model]`.
        config: a TOML file, or its content as a mapping.
        table: "plans", with a row for each project and scenario; or "surface", "profiles" or
            "draws". `release_tables` gives all four in one run.
        models: the models to choose from by AIC; by default all.
        device: "cpu", "gpu", "gpu:1" and so on.
        reading: options of `read`, such as `period` and `until`.
    """
    if table not in _SCHEMAS:
        raise unknown("table", str(table), _SCHEMAS)
    return _tables([table], source, config, models, device, reading)[table]


def release_tables(
    source: Any = None,
    config: SettingsSource | None = None,
    *,
    models: Models | None = None,
    device: str | None = None,
    **reading: Any,
) -> ReleaseTables:
    """Every table of `release`, which describes the arguments."""
    return ReleaseTables(**_tables(_SCHEMAS, source, config, models, device, reading))


def _tables(
    wanted: Collection[str],
    source: Any,
    config: SettingsSource | None,
    models: Models | None,
    device: str | None,
    reading: dict[str, Any],
) -> dict[str, pd.DataFrame]:
    if config is None:
        raise InputError("A release plan needs costs. Give a config like configs/release.toml.")
    settings = load(ReleaseSettings, config)
    scenarios = settings.scenarios()
    if source is None and (reading or models is not None):
        name = next(iter(reading), "models")
        raise InputError(f"The option {name} is for input. Give INPUT, or leave it out.")
    if source is None or not {"plans", "draws"} & set(wanted):
        without_draws = settings.uncertainty.model_copy(update={"draws": 0})
        settings = settings.model_copy(update={"uncertainty": without_draws})
    work = _work(settings, scenarios, wanted)
    with on_device(device):
        if source is None:
            groups = release_subjects.given(settings)
        else:
            groups = release_subjects.fitter(settings, models)(read(source, **reading))
        _check_rows(sum(len(group.about) for group in groups), len(scenarios), settings, wanted)
        items = [
            group.take(rows)
            for group in groups
            for rows in chunks(np.full(len(group.about), work), _CHUNK_WORK)
        ]
        parts = parallel_map(partial(_plan, settings, scenarios, wanted), items, "Planning")
    if any(part["plans"]["unordered"].any() for part in parts):
        progress.note(advice.UNORDERED)
    return {name: _joined(name, [part[name] for part in parts if name in part]) for name in wanted}


def _work(settings: ReleaseSettings, scenarios: pd.DataFrame, wanted: Collection[str]) -> float:
    """The work of one project, which is never split."""
    reach = field_time(scenarios["environment"], scenarios["life_cycle"]).max()
    work = (1 + settings.uncertainty.draws) * (STRIP + reach + _SCENARIO_WORK * len(scenarios))
    if work > _MOST_WORK:
        raise InputError(
            f"uncertainty.draws = {settings.uncertainty.draws} is too many for {len(scenarios):,} "
            f"scenarios and {reach:,.0f} periods of field time. Lower it to "
            f"{int((1 + settings.uncertainty.draws) * _MOST_WORK / work) - 1}, or sweep less."
        )
    points = min(settings.detail.scenarios, len(scenarios)) * (settings.detail.points + 1) ** 2
    if "surface" in wanted and points > 2 * _CHUNK_WORK:
        raise InputError(f"The surface would have {points:,} points. Lower detail.points.")
    return work + (4 * points if "surface" in wanted else 0)


def _check_rows(
    projects: int, scenarios: int, settings: ReleaseSettings, wanted: Collection[str]
) -> None:
    detailed = min(settings.detail.scenarios, scenarios)
    rows = {
        "plans": scenarios,
        "surface": detailed * (settings.detail.points + 1) ** 2,
        "profiles": detailed * 2 * (settings.detail.points + 1),
        "draws": detailed * settings.uncertainty.draws,
    }
    for name in wanted:
        if projects * rows[name] > _MOST_ROWS:
            raise InputError(
                f"The table {name} would have up to {projects * rows[name]:,} rows; the limit is "
                f"{_MOST_ROWS:,}. Use fewer projects or scenarios at a time, or lower [detail]."
            )


def _plan(
    settings: ReleaseSettings, scenarios: pd.DataFrame, wanted: Collection[str], subjects: Subjects
) -> dict[str, Columns]:
    timeline, about = subjects.timeline, subjects.about
    problems = Problems.of(timeline.tested, scenarios)
    plans = {name: about[name].to_numpy()[problems.project] for name in about}
    plans |= {name: np.tile(scenarios[name].to_numpy(), len(about)) for name in scenarios}
    optima = _optima(subjects, problems)
    plans |= _decided(subjects, problems, optima, plans)

    is_detailed = plans["scenario"] <= settings.detail.scenarios
    parts = {"plans": plans}
    growing = np.flatnonzero(plans["grows"])
    if settings.uncertainty.draws and len(growing):
        drawn = subjects.take(np.flatnonzero(about["grows"]))
        own = Problems.of(drawn.timeline.tested, scenarios)
        summary, each = over_draws(drawn, own, _rows(plans, growing), settings)
        for name, values in summary.items():
            plans[name] = np.full(len(problems), np.nan)
            plans[name][growing] = values
        if "draws" in wanted:
            rows = np.flatnonzero(is_detailed[growing])
            owners = growing[rows].repeat(settings.uncertainty.draws)
            parts["draws"] = _keys(plans, owners) | draw_rows(each, rows)

    rows = np.flatnonzero(is_detailed & (plans["decision"] <= Decision.TEST_MORE))
    for name in {"surface", "profiles"} & set(wanted) if len(rows) else ():
        own = problems.take(rows)
        axes = release_surface.axes(
            own, optima.more[rows], optima.kept[rows], settings.detail.points
        )
        columns = getattr(release_surface, name)(timeline, own, *axes)
        parts[name] = _keys(plans, rows[columns["row"]]) | columns
    plans["recommendation"] = advice.recommendations(plans, settings.uncertainty.level)
    plans["message"] = advice.messages(plans, problems, optima)
    plans["decision"] = advice.names(plans["decision"])
    return parts


def _optima(subjects: Subjects, problems: Problems) -> Optima:
    """The search, where a project without growth gets a NaN cost."""
    grows = subjects.about["grows"].to_numpy()[problems.project]
    found = search(subjects.timeline, problems.take(np.flatnonzero(grows)))
    filled = {name: np.zeros(len(problems), values.dtype) for name, values in vars(found).items()}
    for name, values in vars(found).items():
        filled[name][grows] = values
    return replace(
        Optima(**filled), remaining_cost=np.where(grows, filled["remaining_cost"], np.nan)
    )


def _decided(subjects: Subjects, problems: Problems, optima: Optima, plans: Columns) -> Columns:
    timeline = subjects.timeline
    decision = advice.decide(problems, optima)
    decision[~plans["grows"] & (plans["problem"] == "")] = Decision.NO_GROWTH
    planned = decision <= Decision.TEST_MORE
    more, tested = advice.more_periods(decision, optima), timeline.tested[problems.project]
    with np.errstate(invalid="ignore", over="ignore"):
        priced = breakdown(timeline, problems, optima.more[:, None], optima.kept[:, None])
    theorems = cases(timeline, problems, optima.more, optima.kept)
    figures = {name: values[:, 0] for name, values in priced.items()}
    figures |= {name: theorems[name] for name in ("test_case", "maintenance_case")}
    figures["maintenance_periods"] = optima.kept
    at_deadline = ~np.isnan(plans["max_test_periods"]) & (more == problems.latest)
    is_dated = (plans["period"] != "") & (timeline.period_length == 1)
    total, upcoming = plans["total_faults"], timeline.faults(np.arange(2.0), np.arange(1.0, 3))
    return {
        **theorems,
        **{name: np.where(planned, values, np.nan) for name, values in figures.items()},
        "total_faults": np.where(np.isnan(total), theorems["total_faults"], total),
        "decision": decision,
        "is_rising": (upcoming[:, 1] > upcoming[:, 0] * (1 + 1e-9))[problems.project],
        "unit": np.where(is_dated, plans["period"], "period"),
        "tested_periods": np.where(tested > 0, tested, np.where(plans["problem"], np.nan, 0)),
        "more_test_periods": more,
        "test_periods": tested + more,
        "release_date": calendar.days_at(
            plans["origin"], plans["period"], (tested + more) * timeline.period_length
        ),
        "on_edge": at_deadline | np.isin(decision, [Decision.NEVER, Decision.BEYOND_LIMIT]),
    }


def _rows(columns: Columns, rows: np.ndarray) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def _keys(plans: Columns, rows: np.ndarray) -> Columns:
    return {name: plans[name][rows] for name in ("order", *schema(_KEY))}


def _joined(name: str, parts: list[Columns]) -> pd.DataFrame:
    table = frame(_SCHEMAS[name], parts)
    if not parts:
        return table
    order = np.lexsort(
        [np.concatenate([part[key] for part in parts]) for key in ("scenario", "order")]
    )
    return table if (np.diff(order) == 1).all() else table.take(order).reset_index(drop=True)
