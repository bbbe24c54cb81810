"""A table as a stream of bytes, made one part at a time."""

import io
import json
from collections.abc import Iterable, Iterator
from typing import Literal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from starlette.responses import StreamingResponse

from srgm_jax.data import write

Format = Literal["json", "csv", "parquet"]


def download(parts: Iterable[pd.DataFrame], form: Format) -> StreamingResponse:
    """There must be at least one part, if only an empty one."""
    encode, media_type = {
        "json": (_json, "application/json"),
        "csv": (_csv, "text/csv; charset=utf-8"),
        "parquet": (_parquet, "application/vnd.apache.parquet"),
    }[form]
    headers = {"X-Content-Type-Options": "nosniff"}
    return StreamingResponse(encode(parts), media_type=media_type, headers=headers)


def _json(parts: Iterable[pd.DataFrame]) -> Iterator[bytes]:
    yield b"["
    for number, part in enumerate(part for part in parts if len(part)):
        rows = json.dumps(write.json_records(part), allow_nan=False, default=str)
        yield b"," * bool(number) + rows[1:-1].encode()
    yield b"]"


def _csv(parts: Iterable[pd.DataFrame]) -> Iterator[bytes]:
    for number, part in enumerate(parts):
        text = io.BytesIO()
        write.write_csv(part, text)
        yield text.getvalue().partition(b"\n")[2] if number else text.getvalue()


def _parquet(parts: Iterable[pd.DataFrame]) -> Iterator[bytes]:
    sink, writer = io.BytesIO(), None
    for part in parts:
        table = pa.Table.from_pandas(part, writer and writer.schema, preserve_index=False)
        writer = writer or pq.ParquetWriter(sink, table.schema)
        writer.write_table(table)
        yield sink.getvalue()
        sink.seek(0)
        sink.truncate()
    assert writer
    writer.close()
    yield sink.getvalue()
