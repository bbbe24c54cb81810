"""JSON, Parquet and frames, whose values may be typed or nested."""

import json
import re
from collections.abc import Iterable
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from srgm_jax.core.errors import InputError
from srgm_jax.core.wording import quoted
from srgm_jax.data import limits
from srgm_jax.data.calendar import DAY
from srgm_jax.data.mirrored import Mirrored
from srgm_jax.data.table import Table, tidy

# Which member of a nested object is its name.
_NAMES = (
    *("nameWithOwner", "full_name", "name", "title", "displayName", "login", "value", "key"),
    *("message", "nodes", "edges", "node"),
)
_SPACE = re.compile(r"(?:\s+|//.*)*")


def json_documents(data: bytes, label: str) -> list[Any]:
    """One document, or many in a row as in JSON Lines and `gh api --paginate`."""
    # Numbers stay as they were written, so that a project 1.10 is not 1.1.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, strict=False)
    text, documents, position = data.decode(), [], 0
    try:
        while (position := _SPACE.match(text, position).end()) < len(text):  # type: ignore[union-attr]
            document, position = decoder.raw_decode(text, position)
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{label}, line {error.lineno}, column {error.colno} is not valid JSON: {error.msg}. "
            "If the download was cut short, export it again."
        ) from None
    return documents


def read_parquet(data: bytes, label: str, name: str) -> Table:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        size = sum(group.total_byte_size for group in groups)
        if file.metadata.num_rows > limits.TOTAL_ROWS or size > limits.FILE_BYTES:
            raise InputError(
                f"{label} is past the limit of {limits.TOTAL_ROWS:,} rows or "
                f"{limits.FILE_BYTES >> 30} GiB once expanded. Split it by project."
            )
        table = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{label} is damaged Parquet ({error}). Export it again.") from None
    names = [re.sub(r"^__index_level_\d+__$", "", tidy(own)) for own in table.column_names]
    remarks = _on_durations(names, map(pa.types.is_duration, table.schema.types))
    rows = range(1, len(table) + 1)
    mirrored = Mirrored.of(table.schema.metadata, label)
    return Table(
        label,
        name,
        names,
        lambda i: _plain(table.column(i)),
        rows,
        remarks=remarks,
        mirrored=mirrored,
    )


def read_frame(frame: pd.DataFrame) -> Table:
    """A frame. An index that has a name, or holds dates or durations, is a column too."""
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    if isinstance(frame.index, pd.TimedeltaIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    if isinstance(frame.columns, pd.MultiIndex):
        frame = frame.set_axis(_flat_names(frame.columns), axis="columns")
    if levels := [level for level in frame.index.names if level and level not in frame.columns]:
        frame = frame.reset_index(levels)

    def load(column: int) -> pa.ChunkedArray:
        values = frame.iloc[:, column]
        if isinstance(values.dtype, pd.PeriodDtype):
            values = values.dt.start_time
        if values.dtype == object and pd.api.types.infer_dtype(values) != "string":
            return strings(values)
        try:
            return _plain(pa.chunked_array(pa.array(values, from_pandas=True)))
        except (pa.ArrowException, UnicodeError):
            return strings(values)

    names = [tidy(as_text(name)) for name in frame.columns]
    remarks = _on_durations(names, (dtype.kind == "m" for dtype in frame.dtypes))
    return Table("The table", "project", names, load, range(1, len(frame) + 1), remarks=remarks)


def _flat_names(columns: pd.MultiIndex) -> list[str]:
    """One name for each column, without a level that all share, as `pivot` leaves one."""
    levels = [n for n in range(columns.nlevels) if columns.unique(n).size > 1] or [0]
    return [" ".join(as_text(column[n]) for n in levels) for column in columns]


def _on_durations(names: list[str], is_duration: Iterable[bool]) -> list[str]:
    found = (name for name, yes in zip(names, is_duration, strict=True) if yes)
    return [f"read the durations in {quoted(name)} as days." for name in found]


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """The column as numbers, timestamps or strings."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _plain(column.cast(kind.value_type))
    if pa.types.is_timestamp(kind):
        # Midnights in a zone may name its days, so they keep the zone; see `dates`.
        return column.cast(pa.string() if _are_midnights(column) else pa.timestamp(kind.unit))
    if pa.types.is_duration(kind):
        day = pa.scalar(DAY, pa.duration("s")).cast(kind).value
        return pc.divide(column.cast(pa.int64()).cast(pa.float64(), safe=False), day)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return column
    try:
        return column.cast(pa.string())
    except pa.ArrowException:
        return strings(column.to_pylist())


def _are_midnights(stamps: pa.ChunkedArray) -> bool:
    if stamps.type.tz in (None, "UTC"):
        return False
    local = pc.local_timestamp(stamps)
    return bool(pc.all(pc.equal(local, pc.floor_temporal(local, unit="day"))).as_py())


def strings(values: Iterable[Any]) -> pa.ChunkedArray:
    return pa.chunked_array(pa.array([as_text(value) for value in values], pa.string()))


def as_text(value: Any, depth: int = 0) -> str:
    """A value as one cell: an object is its name, and a list is its items' names."""
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()
    if value is None or depth > 4:
        return ""
    if isinstance(value, dict):
        named = next(filter(value.__contains__, _NAMES), None)
        return as_text(value[named], depth + 1) if named else "true"
    if isinstance(value, list | tuple | set | np.ndarray):
        return ", ".join(sorted(as_text(item, depth + 1) for item in value))
    if pd.isna(value) is True:
        return ""
    return value.isoformat() if isinstance(value, date) else str(value)
