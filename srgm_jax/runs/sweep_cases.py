"""The rows of a sweep for one shard: every contender on every series, at every cut."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from srgm_jax.catalogue.model import Model
from srgm_jax.catalogue.registry import resolve
from srgm_jax.core import ragged, status, tables
from srgm_jax.core.batch import Batch
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.effort import plans
from srgm_jax.effort.covariates import covariates
from srgm_jax.forecasting.backtest import log_error
from srgm_jax.inference import criteria
from srgm_jax.inference.estimate import estimate_sample, for_each_model
from srgm_jax.inference.messages import messages
from srgm_jax.inference.parameters import reported
from srgm_jax.inference.sample import Sample
from srgm_jax.release_planning.planner import release
from srgm_jax.release_planning.settings import ReleaseSettings
from srgm_jax.runs.shards import Tables
from srgm_jax.runs.sweep_config import Kernel

RESULTS = "results"
FIT, KERNEL, RELEASE = "fit", "kernel", "release"
CONTENDER = ["analysis", "model", "optimizer", "setting"]

_COLUMNS = tables.schema("""
    dataset:str project:str cut cut_time analysis:str model:str optimizer:str setting:str
    status:str loglik aic mse total_faults evaluations actual expected error test_periods
    maintenance_periods cost message:str""")
_ROUNDING = 1e-9


@dataclass(frozen=True)
class _Cut(Batch):
    """Series as they were known at a share of their length, and as they turned out."""

    share: float
    past: Portfolio
    whole: Portfolio

    @classmethod
    def of(cls, whole: Portfolio, share: float) -> "_Cut":
        if share == 1:
            return cls(share, whole, whole)
        # As in a backtest, counts are cut in periods, and failure times in time.
        periods = np.floor(share * whole.lengths + _ROUNDING).astype(int)
        ends = np.append(0, whole.time)[np.where(periods > 0, whole.offsets[:-1] + periods, 0)]
        return cls(share, whole.until(np.where(whole.is_times, share * whole.end, ends)), whole)

    def scored(self, expected: np.ndarray) -> tables.Columns:
        blank = np.where(self.past.end < self.whole.end, 0, np.nan)
        actual, expected = self.whole.totals - self.past.totals + blank, expected + blank
        return {"actual": actual, "expected": expected, "error": log_error(expected, actual)}


def results(whole: Portfolio, options: Mapping[str, Any]) -> Tables:
    """`options` holds `dataset`, the axes, and the tables `kernel` and `release` or None."""
    models, parts = resolve(options["models"]), []
    for share in options["cuts"]:
        cut = _Cut.of(whole, share)
        rows = [row for name in options["optimizers"] for row in _fits(cut, models, name)]
        if options["kernel"] is not None:
            rows += _kernels(cut, models, Kernel(**options["kernel"]))
        if options["release"] is not None:
            rows += _releases(cut, models, options["release"])
        for row in (row for row in rows if len(row["series"])):
            series = row["series"]
            about = {"project": whole.names[series], "cut": share, "cut_time": cut.past.end[series]}
            parts.append({"dataset": options["dataset"], "setting": "", **about, **row})
    table = tables.frame({"series": "int64", **_COLUMNS}, parts)
    table = table.sort_values("series", kind="stable", ignore_index=True)
    return {RESULTS: table.drop(columns="series")}


def kernel_settings(kernel: Kernel) -> dict[str, dict[str, Any]]:
    """By its name in the table, each combination as arguments of `covariates`."""
    axes = {name: dict.fromkeys(values) for name, values in kernel}
    swept = [name for name, values in axes.items() if len(values) > 1 and name != "methods"]
    settings = {}
    for values in product(*axes.values()):
        own = dict(zip(axes, values, strict=True))
        name = ", ".join([own["methods"], *(f"{key}={str(own[key]).lower()}" for key in swept)])
        settings[name] = own | {"folds": own["folds"] or None}
    return settings


def release_settings(config: Mapping[str, Any]) -> np.ndarray:
    """(scenarios,) the values in which each differs from the others."""
    scenarios = ReleaseSettings(**config).scenarios().drop(columns="scenario")
    swept = scenarios.loc[:, scenarios.nunique() > 1]
    words = (", ".join(f"{k}={v:.12g}" for k, v in row.items()) for _, row in swept.iterrows())
    return np.array(list(words), object)


def _fits(cut: _Cut, models: tuple[Model, ...], optimizer: str) -> list[tables.Columns]:
    by_model = for_each_model(partial(_fit, cut, optimizer), cut.past, models)
    return [chunk for chunks in by_model for chunk in chunks]


def _fit(
    cut: _Cut, optimizer: str, sample: Sample, series: np.ndarray, model: Model
) -> tables.Columns:
    cut, fits = cut.take(series), estimate_sample(sample, model, optimizer)
    shown = reported(fits)
    expected = fits.curves.increment(cut.past.end[:, None], cut.whole.end[:, None])[:, 0]
    return {
        "series": series,
        "analysis": FIT,
        "model": model.name,
        "optimizer": optimizer,
        "status": np.where(shown.overflowed, status.BOUNDARY, fits.status),
        "loglik": fits.loglik,
        "aic": fits.aic,
        "mse": criteria.agreement(fits.curves, cut.past)["mse"],
        "total_faults": shown.values[-1],
        "evaluations": np.where(fits.usable, fits.passes, np.nan),
        "message": messages(fits, shown, cut.past),
        **cut.scored(expected),
    }


def _kernels(cut: _Cut, models: tuple[Model, ...], kernel: Kernel) -> Iterator[tables.Columns]:
    """Each forecast is given the effort that was really spent after the cut."""
    has_effort = np.zeros(len(cut.whole), bool)
    for values in cut.whole.covariates.values():
        has_effort |= ragged.sums(np.isfinite(values), cut.whole.offsets) > 0
    series = np.flatnonzero(has_effort)
    if not len(series):
        return
    cut = cut.take(series)
    spent = _spent(cut)
    for model, (setting, arguments) in product(models, kernel_settings(kernel).items()):
        found = covariates(cut.past, baselines=[model], plans=spent, **arguments)
        fits = found.fits.drop_duplicates("project").set_index("project").reindex(cut.past.names)
        planned = found.forecast[found.forecast["plan"] != plans.UNPLANNED]
        last = planned.drop_duplicates("project", keep="last").set_index("project")
        yield {
            "series": series,
            "analysis": KERNEL,
            "model": model.name,
            "optimizer": "newton",
            "setting": setting,
            **{
                name: fits[name].to_numpy()
                for name in ("status", "loglik", "aic", "mse", "message")
            },
            **cut.scored(last["expected"].reindex(cut.past.names).to_numpy(float)),
        }


def _spent(cut: _Cut) -> pd.DataFrame | None:
    whole, owner = cut.whole, ragged.owners(cut.whole.offsets)
    within_limit = whole.lengths - cut.past.lengths <= plans.MOST_PERIODS
    rows = (whole.time > cut.past.end[owner]) & (within_limit & ~whole.is_times)[owner]
    columns = {"project": whole.names[owner], "time": whole.time, **whole.covariates}
    return pd.DataFrame({k: v[rows] for k, v in columns.items()}) if rows.any() else None


def _releases(
    cut: _Cut, models: tuple[Model, ...], config: Mapping[str, Any]
) -> Iterator[tables.Columns]:
    fixed = {"model": {"name": [model.name for model in models]}, "uncertainty": {"draws": 0}}
    found = release(cut.past, {**config, **fixed})
    kept = ("model", "status", "total_faults", "test_periods", "maintenance_periods", "cost")
    yield {
        "series": pd.Index(cut.past.names, dtype="str").get_indexer(found["project"]),
        "analysis": RELEASE,
        "optimizer": "newton",
        "setting": release_settings(config)[found["scenario"].to_numpy() - 1],
        **{name: found[name].to_numpy() for name in (*kept, "message")},
    }
