"""A run's tables, read a piece at a time so that memory does not grow with the run."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from srgm_jax.core.errors import InputError
from srgm_jax.store.folder import find_run, read_manifest

_BATCH_ROWS = 100_000
_GROUP_ROWS = 400_000


def run_to_show(store: str | PathLike[str], run: int | None = None) -> Path:
    folder = find_run(store, run)
    if read_manifest(folder).get("kind") == "sweep":
        raise InputError(f"{folder} is a sweep, which has no report. Read its table leaderboard.")
    return folder


def batches(run: Path, table: str, columns: str = "") -> Iterator[pd.DataFrame]:
    """A table that may be absent, in order. `columns` are separated by spaces."""
    for path in _parts(run, table):
        for batch in _read(path, columns):
            yield batch.to_pandas()


def groups(
    run: Path, projects: Sequence[str], shown: Mapping[str, str]
) -> Iterator[tuple[list[str], dict[str, pd.DataFrame]]]:
    """Some of the projects at a time, with their rows of the tables and columns in `shown`.

    Neighbours in `projects` should be neighbours in the store, so that few parts are read twice.
    """
    names = pa.array(projects, pa.large_string())
    sizes, holders = np.zeros(len(projects)), defaultdict(list)
    for table in shown:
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
                for batch in _read(path, shown[table])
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
