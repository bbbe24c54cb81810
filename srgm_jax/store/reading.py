"""A run's tables, read a piece at a time so that memory does not grow with the run."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from srgm_jax.core.errors import InputError, unknown
from srgm_jax.store.folder import find_run, read_manifest

_PLAN = "project model scenario environment test_periods maintenance_periods remaining_cost"
# The tables of a project's page. Of the wide or long ones, only these columns are read.
_SHOWN = dict.fromkeys(
    (
        *("projects", "series", "fit_curves", "forecast", "answers", "intervals", "goodness"),
        *("covariates", "covariates_coefficients", "covariates_fitted", "covariates_response"),
        *("covariates_forecast", "covariates_allocation", "covariates_surface", "release"),
        *("upgrade", "upgrade_components", "upgrade_curves", "upgrade_efforts", "upgrade_paths"),
        *("field", "field_forecast", "field_history", "field_histogram", "field_maintenance"),
    ),
    "",
) | {
    "fit": "project model status rank delta_aic total_faults total_faults_se message",
    "backtest": "project model cut cut_date actual expected lower upper level error covered",
    "release_surface": _PLAN,
    "release_profiles": f"{_PLAN} fixed",
}
_BATCH_ROWS = 100_000
_GROUP_ROWS = 400_000


def run_to_show(store: str | PathLike[str], run: int | None = None) -> Path:
    folder = find_run(store, run)
    if read_manifest(folder).get("kind") == "sweep":
        raise InputError(f"{folder} is a sweep, which has no report. Read its table leaderboard.")
    return folder


def check_name(table: str) -> None:
    if table not in _SHOWN:
        raise unknown("table to plot", str(table), _SHOWN)


def batches(run: Path, table: str, columns: str = "") -> Iterator[pd.DataFrame]:
    """A table that may be absent, in order. `columns` are separated by spaces."""
    for path in _parts(run, table):
        for batch in _read(path, columns):
            yield batch.to_pandas()


def groups(
    run: Path, projects: Sequence[str]
) -> Iterator[tuple[list[str], dict[str, pd.DataFrame]]]:
    """Some of the projects at a time, with their rows of each table that a page shows.

    Neighbours in `projects` should be neighbours in the store, so that few parts are read twice.
    """
    names = pa.array(projects, pa.large_string())
    sizes, holders = np.zeros(len(projects)), defaultdict(list)
    for table in _SHOWN:
        for path in _parts(run, table):
            held = np.zeros(len(projects))
            for batch in _read(path, "project"):
                places = pc.index_in(batch["project"], names).drop_null().to_numpy()
                held += np.bincount(places, minlength=len(projects))
            sizes += held
            holders[table].append((path, np.flatnonzero(held)))

    numbers = np.cumsum(sizes) // _GROUP_ROWS
    for number in np.unique(numbers):
        wanted, tables = names.filter(numbers == number), {}
        for table, parts in holders.items():
            pieces = [
                batch.filter(pc.is_in(batch["project"], wanted))
                for path, places in parts
                if (numbers[places] == number).any()
                for batch in _read(path, _SHOWN[table])
            ]
            if pieces:
                tables[table] = pa.Table.from_batches(pieces).to_pandas()
        yield wanted.to_pylist(), tables


def _parts(run: Path, table: str) -> list[Path]:
    return sorted((run / table).glob("*.parquet"))


def _read(path: Path, columns: str) -> Iterator[pa.RecordBatch]:
    try:
        with pq.ParquetFile(path) as file:
            yield from file.iter_batches(_BATCH_ROWS, columns=columns.split() or None)
    except (pa.ArrowInvalid, OSError) as error:
        raise InputError(f"Cannot read {path}: {error}. Restore it, or run again.") from None
