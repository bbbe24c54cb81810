"""Modules whose total faults follow static metrics: ln total = intercept + metricsᵀβ.

Each module has a curve of its own shape, and all are fitted together, as by Okamura and Dohi. For
given totals the shapes are independent problems, which are solved inside the search for β.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from srgm_jax.catalogue.model import Model
from srgm_jax.core import progress, status
from srgm_jax.core.arguments import as_list
from srgm_jax.core.arrays import placed
from srgm_jax.core.errors import InputError
from srgm_jax.core.tables import ORDER, Columns, remarks
from srgm_jax.core.wording import listed, quoted
from srgm_jax.data import vocabulary
from srgm_jax.data.cells.numbers import checked_numbers, is_numeric
from srgm_jax.data.options import OneTable, ReadOptions
from srgm_jax.data.read import read_table
from srgm_jax.data.series.selection import texts
from srgm_jax.engine import search
from srgm_jax.engine.curves import RUNAWAY, Curves
from srgm_jax.engine.devices import on_device
from srgm_jax.forecasting.study import Study
from srgm_jax.inference.estimate import search_shapes, usual_starts
from srgm_jax.inference.sample import Sample

METHOD = "static_metrics"
MOST_METRICS = 31
_FIRST_TOTALS = (1.1, 3.0)  # over the faults found, to search from
_NOISE_PER_FAULT = 1e-12
_CONTRADICTS = 3.32  # the gain in log-likelihood that chance exceeds once in a hundred


@dataclass(frozen=True)
class Metrics:
    """`values` (modules, columns) of the modules `names`, which are sorted."""

    names: np.ndarray
    columns: list[str]
    values: np.ndarray


def read_metrics(source: OneTable, options: ReadOptions) -> Metrics:
    """A row for each module, named in the column for projects or else in the first."""
    table = read_table(source, options)
    key = table.find(map(vocabulary.key, (*vocabulary.PROJECT, "module"))) or 0
    columns = [c for c in range(len(table.names)) if c != key and is_numeric(table, c)]
    if not 0 < len(columns) <= MOST_METRICS:
        raise InputError(
            f"The metrics need a project column and 1 to {MOST_METRICS} columns of numbers, as "
            "in project,lines."
        )
    values = np.column_stack(
        [checked_numbers(table, column, options.decimal) for column in columns]
    )
    for row, column in np.argwhere(~np.isfinite(values)).tolist():
        raise InputError(table.complaint(row, columns[column], "is no metric. Give a number."))
    names, rows, counts = np.unique(texts(table, key), return_index=True, return_counts=True)
    for name in names[(counts > 1) | (names == "")]:
        raise InputError(f"The metrics need one named row for each module, unlike {quoted(name)}.")
    return Metrics(names, [table.names[column] for column in columns], values[rows])


@np.errstate(all="ignore")
def module_rows(
    study: Study, source: Any, options: ReadOptions, models: tuple[Model, ...]
) -> dict[str, list]:
    """The parts of the tables `modules`, `fits` and `coefficients`, from a table of metrics."""
    files = as_list(source)
    if len(files) != 1:
        raise InputError("metrics takes one table. Join yours.")
    metrics = read_metrics(files[0], options)
    known = {name: i for i, name in enumerate(study.portfolio.names)}
    if lacking := sorted(known.keys() - set(metrics.names)):
        progress.note(f"The metrics have no row for {listed(lacking)}, which get no total.")
    place = np.array([known.get(name, -1) for name in metrics.names])
    if (place < 0).all():
        raise InputError(f"The metrics name none of the projects, such as {listed(known, 3)}.")
    order = np.where(place < 0, len(known) + np.arange(len(place)), place)
    rows: dict[str, list] = {"modules": [], "fits": [], "coefficients": []}
    for model in models:
        about = {ORDER: order, "project": metrics.names, "method": METHOD, "baseline": model.name}
        with on_device(study.device):
            module, terms = _fitted(study.take(place[place >= 0]), place >= 0, metrics, model)
        rows["modules"].append(about | module)
        rows["fits"].append(
            about | module | {"covariates": ", ".join(metrics.columns), "weight": 0}
        )
        rows["coefficients"] += [about | term for term in terms]
    return rows


class _Shapes:
    """Each module's best shape for a given total."""

    def __init__(self, sample: Sample, model: Model, own: np.ndarray) -> None:
        self.sample, self.model = sample, model
        # At a limit of the model no share of the total is found, so start inside too.
        starts = np.concatenate([own[None], usual_starts(sample, model.form)[:2]])
        inside = np.fmax(starts, np.array(model.form.lower)[:, None] + 0.3)
        self.starts = np.concatenate([own[None], inside])

    def found(self, series: np.ndarray, shapes: np.ndarray) -> tuple[np.ndarray, ...]:
        """The logarithm of the share found by now, with its gradient and Hessian in the shape."""
        size, ones = len(shapes), np.ones(len(series))
        curves = Curves(self.model, shapes, self.sample.span[series], ones)
        left, slope, bend = (each[-1].T for each in curves.characteristics(2))
        slope = slope[:size] / (1 + left)
        bend = bend.reshape(size + 1, size + 1, -1)[:size, :size] / (1 + left)
        return -np.log1p(left), -slope, slope * slope[:, None] - bend

    def solved(self, series: np.ndarray, log_totals: np.ndarray) -> tuple[np.ndarray, ...]:
        """The objective, its slope and curvature in the log total, and the share found."""
        faults = self.sample.faults[series]

        def evaluate(lanes: np.ndarray, shapes: np.ndarray) -> np.ndarray:
            share, slope, bend = self.found(series[lanes], shapes)
            count, scale = faults[lanes], log_totals[lanes] + share - np.log(faults[lanes])
            excess = count * np.expm1(scale)
            bend = (excess * bend + (excess + count) * slope * slope[:, None]).reshape(
                -1, len(lanes)
            )
            own = np.vstack([excess - count * scale, excess * slope, bend])
            return own + self.sample.evaluate(self.model, series[lanes], shapes)

        best = search_shapes(self.model.form, evaluate, self.starts[..., series], faults)
        share, slope, _ = self.found(series, best.point)
        expected = np.exp(log_totals + share)
        # The shape follows the total, which flattens the objective.
        follow = sum(np.square(sum(row * slope)) for row in best.spread)
        value = np.where(best.outcome == search.FAILED, np.nan, best.value)
        return value, expected - faults, expected - expected**2 * follow, np.exp(share)


def _fitted(
    study: Study, has_data: np.ndarray, metrics: Metrics, model: Model
) -> tuple[Columns, list[Columns]]:
    """One baseline's columns for each module, and for each of its terms."""
    fits = study.fits([model])
    sample, [own], size = fits.sample, fits.estimates, len(model.form.lower)
    shapes = _Shapes(sample, model, own.curves.shape)
    series = np.flatnonzero((np.minimum(sample.points, sample.faults) >= size) & (size > 0))
    if len(series):
        series = series[np.isfinite(shapes.solved(series, np.log(2 * sample.faults[series]))[0])]
    modules, count = np.flatnonzero(has_data)[series], len(metrics.columns) + 1

    def each(values: np.ndarray, where: np.ndarray = modules) -> np.ndarray:
        return placed(values, where, len(has_data))

    faults = each(study.portfolio.if_usable(sample.faults), has_data)
    centre, spread = metrics.values.mean(axis=0), np.ptp(metrics.values, axis=0)
    to_terms = np.diag(np.append(1, 1 / np.where(spread > 0, spread, 1)))
    to_terms[0, 1:] = -centre * np.diag(to_terms)[1:]
    design = np.column_stack([np.ones(len(has_data)), metrics.values]) @ to_terms
    if len(series) < count or np.linalg.matrix_rank(design[modules]) < count:
        reason = (
            f"This needs at least {count} modules with faults, metrics that vary independently "
            f"among them, and a finite total of {model.name}. Give fewer metrics, or more modules."
        )
        return {"faults": faults, "status": status.TOO_LITTLE_DATA, "message": reason}, []

    best = _regression(shapes, series, design[modules])
    if best.outcome[0] == search.FAILED:
        reason = "The search found no maximum. Give fewer metrics, or use another baseline."
        return {"faults": faults, "status": status.FAILED, "message": reason}, []
    weights, totals = best.point[:, 0], np.exp(design @ best.point[:, 0])
    value, _, _, share = shapes.solved(series, design[modules] @ weights)
    loglik, is_regular = sample.offset(model)[series] - value, best.outcome[0] == search.SETTLED
    # Modules differ by more than their metrics say, which shows in what their own fits gain.
    gains = np.fmax(own.loglik[series] - loglik, 0)
    dispersion = max(2 * gains.sum() / max(len(series) - count, 1), 1)
    root = best.spread[..., 0].T * np.sqrt(dispersion) + (0 if is_regular else np.nan)
    remaining = np.where(faults == 0, totals, totals * (1 - each(share)))
    remaining[~has_data] = totals[~has_data]
    runs_off = totals > RUNAWAY * np.nansum(faults)
    if not is_regular:
        runs_off[modules] |= share < 1 / RUNAWAY
    blank = np.where(runs_off, np.inf, 0 if is_regular else np.nan)
    is_beyond = (design < design[modules].min(0)) | (design > design[modules].max(0))
    message = remarks(
        {
            "The fit is at a limit, where totals are open. Collect more data.": np.isnan(blank)
            | runs_off,
            "The total is from the metrics and the other modules alone.": np.isnan(each(share)),
            "Its metrics are outside those of the modules that were fitted.": is_beyond.any(axis=1),
            "Its own faults contradict this total: trust its own fit.": each(gains) > _CONTRADICTS,
        }
    )
    columns = {
        "faults": faults,
        "total_faults": totals + blank,
        "total_faults_se": totals * np.linalg.norm(design @ root, axis=1),
        "remaining_faults": remaining + blank,
        "own_total": each(own.curves.faults + own.curves.remaining(), has_data),
        "loglik": each(loglik),
        "parameters": each(0 * loglik + size + count / len(series)),
        "aic": each(2 * (size + count / len(series) - loglik)),
        "dispersion": dispersion,
        "status": status.CONVERGED if is_regular else status.BOUNDARY,
        "message": message,
    }
    estimates = to_terms @ weights + (0 if is_regular else np.nan)
    terms = zip(
        ["intercept", *metrics.columns],
        estimates,
        np.linalg.norm(to_terms @ root, axis=1),
        strict=True,
    )
    return columns, [
        {"part": "metrics", "term": name, "estimate": estimate, "standard_error": error}
        for name, estimate, error in terms
    ]


def _regression(shapes: _Shapes, series: np.ndarray, design: np.ndarray) -> search.Minima:
    def evaluate(lanes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        found = shapes.solved(np.tile(series, len(lanes)), (design @ weights).T.ravel())
        value, slope, bend = (each.reshape(len(lanes), -1) for each in found[:3])
        hessian = ((design.T * bend[:, None]) @ design).reshape(len(lanes), -1)
        return np.column_stack([value.sum(axis=1), slope @ design, hessian]).T

    faults = shapes.sample.faults[series]
    # Once a total is far too high, a slower curve hides it. So start from each metric alone too.
    count, wanted = design.shape[1], np.log(np.outer(faults, _FIRST_TOTALS))
    subsets = [np.ones(count), *np.maximum(np.eye(count), np.eye(count)[0])]
    starts = np.hstack([np.linalg.lstsq(design * used, wanted)[0] for used in subsets]).T[..., None]
    noise = _NOISE_PER_FAULT * faults.sum() + 1e-10 * len(series)
    return search.minimize(evaluate, starts, noise=noise, flat=1e-7, stride=1.0, patience=100)
