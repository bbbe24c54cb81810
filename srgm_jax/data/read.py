"""The one path from files and frames to a `Portfolio`."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from srgm_jax import ragged
from srgm_jax.data.options import ReadOptions
from srgm_jax.data.portfolio import Portfolio
from srgm_jax.errors import InputError

Source = str | PathLike[str] | Sequence[str | PathLike[str]] | pd.DataFrame | Portfolio


def read_table(source: Any, **options: Any) -> pd.DataFrame:
    """Any one table. Parse its columns with `srgm_jax.data.columns`."""
    if isinstance(source, pd.DataFrame):
        return source
    if not Path(source).is_file():
        raise InputError(f"Cannot read {source}: no such file. Check the path.")
    if Path(source).suffix == ".parquet":
        return pd.read_parquet(source)
    return pd.read_csv(source, dtype={"project": str}, float_precision="round_trip")


def read(source: Source, **options: Any) -> Portfolio:
    """The series in files or a frame."""
    ReadOptions.of(options)
    if isinstance(source, Portfolio):
        return source
    if isinstance(source, list | tuple):
        return Portfolio.concat([read(one, **options) for one in source])
    frame = read_table(source)
    default = "project" if isinstance(source, pd.DataFrame) else Path(str(source)).stem
    codes, names = pd.factorize(frame.get("project", pd.Series(default, frame.index)).astype(str))
    frame = frame.iloc[np.argsort(codes, kind="stable")]
    offsets = ragged.offsets_of(np.bincount(codes))
    if "failure_time" in frame:
        end = frame.get("end_time", frame["failure_time"]).to_numpy(float)[offsets[1:] - 1]
        return Portfolio.of_times(names, offsets, frame["failure_time"].to_numpy(float), end)
    counts = Portfolio.of_counts(names, offsets, *frame[["time", "faults"]].to_numpy(float).T)
    rest = frame.drop(columns=["project", "time", "faults"], errors="ignore").select_dtypes(
        "number"
    )
    return replace(counts, covariates={name: rest[name].to_numpy(float) for name in rest})


def inspect(source: Source, **options: Any) -> pd.DataFrame:
    """The series as they were read."""
    series = read(source, **options)
    project = np.repeat(series.names, series.lengths)
    if series.is_times.all():
        end = np.repeat(series.end, series.lengths)
        return pd.DataFrame({"project": project, "failure_time": series.time, "end_time": end})
    return pd.DataFrame(
        {"project": project, "time": series.time, "faults": series.faults, **series.covariates}
    )
