"""The `field` verb: what users will report, how many defects are left, and when to maintain."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from srgm_jax.core import progress
from srgm_jax.core.errors import InputError
from srgm_jax.core.settings import SettingsSource, load
from srgm_jax.core.tables import Columns, frame, schema, words
from srgm_jax.data import calendar
from srgm_jax.data.options import ReadOptions
from srgm_jax.data.table import listed
from srgm_jax.field_reliability import advice, duplicates, histogram, maintenance, regression, steps
from srgm_jax.field_reliability import strata as stratified
from srgm_jax.field_reliability.gathering import gather
from srgm_jax.field_reliability.records import ALL, Records
from srgm_jax.field_reliability.settings import FieldSettings, Forecast, Maintenance
from srgm_jax.field_reliability.strata import Strata
from srgm_jax.field_reliability.summary import summarise

_KEYS = ["project", "stratum"]
_KEY = "project:str stratum:str"
_BOUNDS = "rate_no_maintenance rate_perfect"
_SCHEMAS = {
    "summary": schema(f"""
        {_KEY} status:str periods:Int64 end_time users failures:Int64 rate rate_lower rate_upper
        rate_change expected lower upper total_failures remaining_failures detection_rate
        reports:Int64 distinct:Int64 latent_defects latent_lower latent_upper chao_defects
        histogram:str histogram_p maintenance_interval recommendation:str message:str"""),
    "forecast": schema(f"{_KEY} time date:datetime64[s] users rate failures expected lower upper"),
    "history": schema(f"""
        {_KEY} time date:datetime64[s] step:int64 users failures observed_rate rate {_BOUNDS}
        cumulative cumulative_no_maintenance cumulative_perfect"""),
    "steps": schema(f"""
        {_KEY} step:int64 event:str start_time end_time exposure failures:int64 rate rate_lower
        rate_upper ratio ratio_lower ratio_upper {_BOUNDS} within_bounds:bool"""),
    "latent": schema(f"""
        {_KEY} step:Int64 estimator:str defects lower upper unseen reports:int64 distinct:Int64
        pairs:Int64 singletons:Int64 doubletons:Int64"""),
    "histogram": schema(f"""
        {_KEY} fewest_failures most_failures observed_users expected_users dispersion p_value
        verdict:str"""),
    "maintenance": schema(f"""
        {_KEY} scenario:int64 interval interval_lower interval_upper releases failures cost
        cost_without defects basis:str users per_release per_user_update per_failure
        life_cycle:int64 recommendation:str"""),
}
_MOST_ROWS = 20_000_000


@dataclass(frozen=True)
class FieldTables:
    """The tables of `field`; docs/field.md lists their columns."""

    summary: pd.DataFrame
    forecast: pd.DataFrame
    history: pd.DataFrame
    steps: pd.DataFrame
    latent: pd.DataFrame
    histogram: pd.DataFrame
    maintenance: pd.DataFrame


def field(
    source: Any = None,
    config: SettingsSource | None = None,
    *,
    horizon: int | None = None,
    level: float | None = None,
    **reading: Any,
) -> FieldTables:
    """Failure rates, forecasts, latent defects and the maintenance interval of every project.

    Args:
        source: paths or DataFrames, alone or in a list, or a `Portfolio`: users by period,
            reports, counts of duplicates, failures per user, or plain series of one customer
            each. None where the config has `[counts]`.
        config: a TOML file, or its content as a mapping. Every key has a default.
        horizon, level: the periods to forecast and the level of every interval, in place of those
            in the config's `[forecast]`.
        reading: options of `read`. `by` names the columns of the strata.
    """
    settings = load(FieldSettings, {} if config is None else config)
    given = {
        key: value
        for key, value in {"horizon": horizon, "level": level}.items()
        if value is not None
    }
    ahead = load(Forecast, dict(settings.forecast) | given)
    settings = settings.model_copy(update={"forecast": ahead})
    if (source is None) == (settings.counts is None):
        raise InputError("Give INPUT, or reports and their duplicates as [counts], and not both.")
    if settings.counts:
        source = pd.DataFrame([{"project": "given", **dict(settings.counts)}])
    options = ReadOptions.of(reading)
    records = gather(source, options)
    counts = duplicates.checked(records)
    strata, reports = stratified.build(records, settings, options)
    usable = _usable(records, options)
    if len(strata.series) * ahead.horizon > _MOST_ROWS:
        raise InputError(f"The forecast would have over {_MOST_ROWS:,} rows. Shorten the horizon.")

    counts = pd.concat([duplicates.count(reports, strata), counts[counts["project"].isin(usable)]])
    checks = histogram.checks(
        records.tallies[records.tallies["project"].isin(usable)], reports, strata
    )
    tables, series = _analyse(strata, counts, settings)
    tables["histogram"] = frame(_SCHEMAS["histogram"], checks)
    summary = summarise(records, series, counts, tables, ahead.level)
    tables["summary"] = frame(_SCHEMAS["summary"], [_columns(summary)])
    order = pd.Index(list(records.problems), dtype="str")
    for name, table in tables.items():
        places = np.lexsort((table["stratum"] == ALL, order.get_indexer(table["project"])))
        tables[name] = table.take(places).reset_index(drop=True)
    return FieldTables(**tables)


def _usable(records: Records, options: ReadOptions) -> list[str]:
    bad = {name: problem for name, problem in records.problems.items() if problem}
    if not records.problems:
        raise InputError("No rows remain. Check the input, and relax any filters.")
    if bad:
        said = f"Cannot use {listed(bad, 1)}: {next(iter(bad.values()))}"
        if options.strict or len(bad) == len(records.problems):
            raise InputError(said)
        progress.note(said)
    return [name for name in records.problems if name not in bad]


def _analyse(
    strata: Strata, counts: pd.DataFrame, settings: FieldSettings
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    """The tables but for two, and what the summary says of each series."""
    ahead, level, series = settings.forecast, settings.forecast.level, strata.series
    cut = steps.Steps.of(strata)
    latent = duplicates.estimates(counts, level)
    latent["step"] = np.append(cut.number, np.nan)[latent["span"].to_numpy(int)]
    told = series[_KEYS].merge(latent[latent["span"] < 0].drop_duplicates(_KEYS), "left", _KEYS)
    told["basis"] = ""
    if settings.defects.latent:
        told[["defects", "lower", "upper", "basis"]] = [*[settings.defects.latent] * 3, "config"]
    strikes = steps.strike_rates(strata, cut, counts, told, level)
    trends = regression.trends(strata, cut, ahead.rate)
    future = regression.forecast(strata, trends, ahead)

    def dated(columns: Columns, owner: np.ndarray) -> Columns:
        origin, period = (series[name].to_numpy()[owner] for name in ("origin", "period"))
        return columns | {"date": calendar.days_at(origin, period, columns["time"])}

    owner = np.arange(len(series)).repeat(ahead.horizon)
    parts = {
        "forecast": dated(strata.keys(owner) | {k: v.ravel() for k, v in future.items()}, owner),
        "history": dated(steps.history_table(strata, cut, strikes), strata.owner),
        "steps": steps.step_table(strata, cut, strikes, level),
        "latent": _columns(latent),
    }
    now, step = strata.time[strata.last], series["step"].to_numpy()
    error = np.sqrt(trends.dispersion * trends.slope_variance / np.maximum(trends.failures, 1))
    series = pd.concat([series, strikes], axis=1).assign(
        periods=np.diff(strata.offsets),
        end_time=now,
        users=strata.users[strata.last],
        failures=strata.sums(strata.failures),
        exposure=cut.exposure[strata.step[strata.last]],
        rate=trends.rate(now[:, None])[:, 0],
        **dict(zip(("rate_lower", "rate_upper"), trends.rate_range(now, level), strict=True)),
        rate_change=np.where(trends.slope_variance > 0, np.expm1(trends.slope * step), np.nan),
        is_significant=np.abs(trends.slope) > ndtri((1 + level) / 2) * error,
        is_bunched=trends.is_bunched,
        is_outside=np.bincount(cut.series, ~parts["steps"]["within_bounds"], len(series)) > 0,
        ahead=ahead.horizon * np.where(series["period"] != "", step, 1),
        unit=series["period"].replace("", "period"),
        **{name: future[name][:, -1] for name in ("expected", "lower", "upper")},
    )
    tables = {name: frame(_SCHEMAS[name], [columns]) for name, columns in parts.items()}
    plans = [_maintenance(series, settings.maintenance)] if settings.maintenance else []
    tables["maintenance"] = frame(_SCHEMAS["maintenance"], plans)
    return tables, series.assign(users=series["users"].where(series["counted"]))


def _maintenance(series: pd.DataFrame, settings: Maintenance) -> Columns:
    """Plans for whole projects, since a fix that one stratum prompts is shipped to all."""
    whole, scenarios = series.drop_duplicates("project", keep="last"), settings.scenarios()
    if len(whole) * len(scenarios) * max(settings.life_cycle) > 10 * _MOST_ROWS:
        raise InputError("[maintenance] has too many scenarios for so many projects. Sweep less.")
    problems = whole.merge(scenarios, "cross", suffixes=("_now", ""))
    if settings.users and not problems["counted"].all():
        raise InputError("maintenance.users needs rates per user, so input with a users column.")
    problems["users"] = problems["users"].fillna(problems["users_now"])
    problems[["rate", "strike", "strike_lower", "strike_upper"]] *= problems[["step"]].to_numpy()
    problems["exposure"] /= problems["step"]
    known = problems["strike"].notna() & problems["rate"].notna()
    plans = pd.DataFrame(maintenance.plans(problems[known]), problems.index[known])
    table = problems.drop(columns="failures").join(plans)
    unit = table["unit"].where(table["step"] == 1, "period").to_numpy()
    figures = (table[name].to_numpy() for name in ("interval", "cost", "cost_without"))
    return _columns(table.assign(defects=table["rate"] / table["strike"])) | {
        "users": table["users"].where(table["counted"]).to_numpy(),
        "recommendation": words(advice.maintenance_advice, *figures, unit),
    }


def _columns(table: pd.DataFrame) -> Columns:
    return {name: table[name].array for name in table}
