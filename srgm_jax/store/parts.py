"""A table of a run: a folder of Parquet parts that have one schema."""

import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from srgm_jax.core.errors import unknown


def encode(frame: pd.DataFrame) -> bytes:
    """The frame as the content of a part."""
    table, sink = (
        pa.Table.from_pandas(frame, preserve_index=False, nthreads=1),
        pa.BufferOutputStream(),
    )
    # Looking for repeats among fitted numbers takes most of the time, and finds none.
    repeating = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    pq.write_table(table, sink, use_dictionary=repeating)
    return bytes(sink.getvalue())


def write(run: Path, name: str, frame: pd.DataFrame) -> None:
    """Add a table of one part."""
    (run / name).mkdir()
    _part(run / name, 1).write_bytes(encode(frame))


def assemble(run: Path, name: str, sources: Sequence[Path]) -> None:
    """Add a table whose parts are these files, which stay where they are."""
    (run / name).mkdir()
    schemas = [pq.read_schema(source) for source in sources]
    schema = pa.unify_schemas(schemas, promote_options="permissive")
    for number, (source, own) in enumerate(zip(sources, schemas, strict=True), 1):
        target = _part(run / name, number)
        if own.equals(schema):
            try:
                os.link(source, target)
            except OSError:
                shutil.copyfile(source, target)
        else:
            # An override can bring further columns, such as the parameters of a user's model.
            both = [schema.empty_table(), pq.ParquetFile(source).read()]
            pq.write_table(pa.concat_tables(both, promote_options="permissive"), target)


def names(run: Path) -> list[str]:
    return sorted(folder.name for folder in run.iterdir() if folder.is_dir())


def files(run: Path, name: str) -> list[Path]:
    if name not in names(run):
        raise unknown("table", name, names(run))
    return sorted((run / name).glob("part-*.parquet"))


def empty(run: Path, name: str) -> pd.DataFrame:
    """The table's columns, without rows."""
    return pq.read_schema(files(run, name)[0]).empty_table().to_pandas()


def each(run: Path, name: str, wanted: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
    """The table, a part at a time. All of a project's rows from one input are in one part."""
    for path in files(run, name):
        with pq.ParquetFile(path) as file:
            yield file.read(wanted and list(dict.fromkeys(wanted))).to_pandas()


def read(run: Path, name: str) -> pd.DataFrame:
    return pd.concat(each(run, name), ignore_index=True)


def _part(table: Path, number: int) -> Path:
    return table / f"part-{number:06}.parquet"
