"""JSON, JSON Lines, Parquet and frames: records whose values may be typed or nested."""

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
from srgm_jax.data.table import Table, tidy

# Where APIs put their list of records, and which member of a nested object is its name.
_LISTS = (
    *("issues", "bugs", "items", "value", "workItems", "data", "results", "records", "rows"),
    *("values", "nodes", "edges", "node", "repository", "project", "search"),
)
_NAMES = ("nameWithOwner", "full_name", "name", "title", "displayName", "login", "value", "key")
_TOTALS = ("total", "total_count", "totalCount")
_ERRORS = ("message", "errorMessages", "errors", "error")
_ERROR_DETAILS = ("documentation_url", "documentation", "status", "code", "error_description")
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
    _refuse_error(documents, label)
    total = _stated_total(first)
    if re.fullmatch("[0-9]{1,15}", total) and int(total) > len(records):
        remarks.append(
            f"holds {len(records):,} of the {int(total):,} records that its query found. Give "
            "every page, or the counts will be too low."
        )
    elif isinstance(documents[-1], dict) and documents[-1].get("isLast") is False:
        remarks.append("is not its query's last page. Give every page, or counts will be too low.")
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
    remarks = _on_durations(names, map(pa.types.is_duration, table.schema.types))
    rows = range(1, len(table) + 1)
    return Table(label, name, names, lambda i: _plain(table.column(i)), rows, remarks=remarks)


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
            return _strings(values)
        try:
            return _plain(pa.chunked_array(pa.array(values, from_pandas=True)))
        except (pa.ArrowException, UnicodeError):
            return _strings(values)

    names = [tidy(_text(name)) for name in frame.columns]
    remarks = _on_durations(names, (dtype.kind == "m" for dtype in frame.dtypes))
    return Table("The table", "project", names, load, range(1, len(frame) + 1), remarks=remarks)


def _flat_names(columns: pd.MultiIndex) -> list[str]:
    """One name for each column, without a level that all share, as `pivot` leaves one."""
    levels = [n for n in range(columns.nlevels) if columns.unique(n).size > 1] or [0]
    return [" ".join(_text(column[n]) for n in levels) for column in columns]


def _on_durations(names: list[str], is_duration: Iterable[bool]) -> list[str]:
    found = (name for name, yes in zip(names, is_duration, strict=True) if yes)
    return [f"read the durations in {quoted(name)} as days." for name in found]


def _refuse_error(documents: list[Any], label: str) -> None:
    """An API's complaint is often saved in place of a page, as when a rate limit is reached."""
    for document in documents:
        if isinstance(document, dict) and document.keys() <= {*_ERRORS, *_ERROR_DETAILS}:
            for said in filter(None, (_text(document.get(key)) for key in _ERRORS)):
                raise InputError(
                    f"{label} holds a server's error in place of records: {quoted(said)}. "
                    "Export it again."
                )


def _stated_total(envelope: dict[str, Any]) -> str:
    """How many records the query found. GraphQL says so several levels down."""
    for key in (key for key in _TOTALS if key in envelope):
        return str(envelope[key])
    inner = [envelope[key] for key in _LISTS if isinstance(envelope.get(key), dict)]
    return _stated_total(inner[0]) if inner else ""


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
        links = record["_links"]
        record = record | {
            "self": links.get("self"),
            "duplicate_of": links.get("closed_as_duplicate_of"),
        }
    if _holds_records(custom := record.get("custom_fields", [])):
        # Redmine names a field directly and Mantis inside `field`; the columns follow Jira's.
        record = record | {
            f"Custom field ({_text(each.get('field', each))})": each.get("value") for each in custom
        }
    return record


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
        return _strings(column.to_pylist())


def _are_midnights(stamps: pa.ChunkedArray) -> bool:
    if stamps.type.tz in (None, "UTC"):
        return False
    local = pc.local_timestamp(stamps)
    return bool(pc.all(pc.equal(local, pc.floor_temporal(local, unit="day"))).as_py())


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
