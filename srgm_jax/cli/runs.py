"""The flags and the closing words that `run` and `sweep` share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from srgm_jax.cli import terminal
from srgm_jax.core.wording import first_few

if TYPE_CHECKING:
    from srgm_jax.runs.pipeline import Run

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="A TOML file.")]
StoreFolder = Annotated[
    Path | None, typer.Option(metavar="FOLDER", help="The store, in place of the config's.")
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="A Dask scheduler, in place of the config's."),
]
Wait = Annotated[
    float,
    typer.Option(min=0, metavar="SECONDS", help="How long to wait for a store that is in use."),
]

_MOST_LINES = 10


@contextmanager
def store_errors() -> Iterator[None]:
    """A failure that may pass by itself has its own exit status, so that a caller can retry."""
    from srgm_jax.store.folder import NOT_STORED, StoreError

    try:
        yield
    except StoreError as error:
        terminal.tell(f"Error: {error}")
        raise typer.Exit(NOT_STORED) from None


def tell_failures(run: "Run") -> None:
    lines = list(dict.fromkeys(each["error"] for each in run.manifest["inputs"] if "error" in each))
    lines = [f"Not read: {line}" for line in lines]
    for (analysis, message), rows in run.table("errors").groupby(["analysis", "message"]):
        lines.append(f"No {analysis} for {first_few(rows['project'])}: {message}")
    for line in lines[:_MOST_LINES]:
        terminal.tell(line)
    if len(lines) > _MOST_LINES:
        terminal.tell(
            f"{len(lines) - _MOST_LINES:,} more are in the manifest and the table errors."
        )


def print_path(label: str, path: Path) -> None:
    """On one line however long, so that it can be copied or clicked."""
    here = Path(os.getcwd())
    print(
        terminal.printable(
            f"{label}: {path.relative_to(here) if path.is_relative_to(here) else path}"
        )
    )
