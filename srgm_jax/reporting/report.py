"""The `report` verb: a run's tables as one HTML file."""

from html import escape
from os import PathLike
from pathlib import Path

from srgm_jax.data.write import replacing
from srgm_jax.runs.store import read_manifest


def write_report(folder: str | PathLike[str], path: str | PathLike[str]) -> None:
    """Write the report of the run in `folder`."""
    title = escape(str(read_manifest(Path(folder)).get("title", "")))
    tables = ", ".join(
        sorted(escape(each.name) for each in Path(folder).iterdir() if each.is_dir())
    )
    with replacing(path) as temporary:
        temporary.write_text(f"<!doctype html><h1>{title}</h1><p>Tables: {tables}", "utf-8")
