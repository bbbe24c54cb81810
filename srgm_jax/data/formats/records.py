"""JSON, JSON Lines, Parquet and frames: records whose values may be typed or nested."""

import json
import re
from collections.abc import Iterable
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from srgm_jax.data import limits
from srgm_jax.data.table import Table, tidy
from srgm_jax.errors import InputError

# Where APIs put their list of records, and which member of a nested object is its name.
_LISTS = (
    *("issues", "bugs", "items", "value", "workItems", "data", "results", "records", "rows"),
    *("values", "nodes", "edges", "node", "repository", "project", "search"),
)
_NAMES = ("nameWithOwner", "full_name", "name", "title", "displayName", "login", "value", "key")
_TOTALS = ("total", "total_count", "totalCount")
_SPACE = re.compile(r"(?:\s+|//.*)*")


def read_json(data: bytes, label: str, name: str) -> Table:
    """One document, or many in a row as in JSON Lines and `gh api --paginate`."""
    remarks = []
    try:
        documents = _documents(data.decode())
        records = [_flat(record) for document in documents for record in _records(document)]
    except json.JSONDecodeError as error:
        raise InputError(
            f"{label}, line {error.lineno}, column {error.colno} is not valid JSON: {error.msg}. "
            "If the download was cut short, export it again."
        ) from None
    except RecursionError:
        raise InputError(f"{label} is nested too deeply. Export a flat list of records.") from None
    first = documents[0] if isinstance(documents[0], dict) and records != documents else {}
    total = next((str(first[key]) for key in _TOTALS if key in first), "")
    if re.fullmatch("[0-9]{1,15}", total) and int(total) > len(records):
        remarks.append(
            f"holds {len(records):,} of the {int(total):,} records that its query found. Give "
            "every page, or the counts will be too low."
        )
    keys = list(dict.fromkeys(key for record in records for key in record))

    def load(column: int) -> pa.ChunkedArray:
        return _strings(record.get(keys[column]) for record in records)

    names = [tidy(_text(key)) for key in keys]
    return Table(label, name, names, load, range(1, len(records) + 1), remarks=remarks)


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
    return Table(label, name, names, lambda i: _plain(table.column(i)), range(1, len(table) + 1))


def read_frame(frame: pd.DataFrame) -> Table:
    """A frame. An index that has a name or holds dates is a column too."""
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    if levels := [level for level in frame.index.names if level and level not in frame.columns]:
        frame = frame.reset_index(levels)

    def load(column: int) -> pa.ChunkedArray:
        values = frame.iloc[:, column]
        if isinstance(values.dtype, pd.PeriodDtype):
            values = values.dt.start_time
        if values.dtype == object and pd.api.types.infer_dtype(values) != "string":
            return _strings(values)
        try:
            return _plain(pa.chunked_array(pa.array(values, from_pandas=True)))
        except (pa.ArrowException, UnicodeError):
            return _strings(values)

    names = [tidy(_text(name)) for name in frame.columns]
    return Table("The table", "project", names, load, range(1, len(frame) + 1))


def _documents(text: str) -> list[Any]:
    # Numbers stay as they were written, so that a project 1.10 is not 1.1.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, strict=False)
    documents, position = [], 0
    while (position := _SPACE.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        document, position = decoder.raw_decode(text, position)
        documents.append(document)
    return documents


def _records(node: Any) -> list[dict[str, Any]]:
    """The records in a document, whatever envelope they came in."""
    if isinstance(node, list):
        return [record for item in node for record in _records(item)]
    if not isinstance(node, dict):
        return [{"value": node}]
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        names = [_text(name) for name in node["columns"]]
        return [dict(zip(names, r, strict=False)) for r in node["data"] if isinstance(r, list)]
    nested = [key for key, value in node.items() if isinstance(value, list | dict)]
    for key in _LISTS:
        if key in nested and _is_envelope(node, key):
            return _records(node[key])
    if not nested or len(nested) < len(node) or "fields" in node:
        return [node]
    if len(node) == 1 and _holds_records(node[nested[0]]):
        return _records(node[nested[0]])
    columns = {k: v if isinstance(v, dict) else dict(enumerate(v)) for k, v in node.items()}
    rows = dict.fromkeys(row for column in columns.values() for row in column)
    return [{key: column.get(row) for key, column in columns.items()} for row in rows]


def _is_envelope(node: dict[str, Any], key: str) -> bool:
    inner = node[key]
    if isinstance(inner, list):
        return not inner or _holds_records(inner)
    return key == "node" or any(
        isinstance(inner.get(deeper), list | dict) and _is_envelope(inner, deeper)
        for deeper in _LISTS
    )


def _holds_records(node: Any) -> bool:
    return isinstance(node, list) and all(isinstance(item, dict) for item in node)


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """Jira and Azure DevOps keep their columns under `fields`, and GitLab one under `_links`."""
    if isinstance(record.get("fields"), dict):
        record = record["fields"] | {k: v for k, v in record.items() if k != "fields"}
    if isinstance(record.get("project"), dict) and "key" in record["project"]:
        record = record | {"project": record["project"]["key"]}
    if isinstance(record.get("_links"), dict):
        record = record | {"duplicate_of": record["_links"].get("closed_as_duplicate_of")}
    return record


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """The column as numbers, timestamps or strings."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _plain(column.cast(kind.value_type))
    if pa.types.is_timestamp(kind):
        return column.cast(pa.timestamp(kind.unit))
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return column
    try:
        return column.cast(pa.string())
    except pa.ArrowException:
        return _strings(column.to_pylist())


def _strings(values: Iterable[Any]) -> pa.ChunkedArray:
    return pa.chunked_array(pa.array([_text(value) for value in values], pa.string()))


def _text(value: Any, depth: int = 0) -> str:
    """A value as one cell: an object is its name, and a list is its items' names."""
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()
    if depth > 4:
        return ""
    if isinstance(value, dict):
        named = next((key for key in (*_NAMES, "nodes", "edges", "node") if key in value), None)
        return _text(value[named], depth + 1) if named else "true"
    if isinstance(value, list | tuple | set | np.ndarray):
        return ", ".join(sorted(_text(item, depth + 1) for item in value))
    if value is None or pd.isna(value) is True:
        return ""
    return value.isoformat() if isinstance(value, date) else str(value)
