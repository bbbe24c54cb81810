"""The commands that analyse nothing, and so have no declaration."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

import srgm_jax
from srgm_jax.cli.inputs import Inputs, Out, deliver, reads_input
from srgm_jax.cli.runs import store_errors
from srgm_jax.core.errors import InputError
from srgm_jax.verbs import terminal


@reads_input
def inspect(inputs: Inputs, reading: dict[str, Any], out: Out = None) -> None:
    """Show the series as they were read, before any fitting."""
    deliver(srgm_jax.inspect(inputs, **reading), out)


def models(out: Out = None) -> None:
    """List the growth models, with their parameters and formulas."""
    table = srgm_jax.models()
    if out:
        deliver(table, out)
        return
    for row in table.itertuples():
        terminal.say(f"{row.model} ({row.parameters})")
        if row.formula:
            terminal.say(f"    H(t) = {row.formula}")
        terminal.say(f"    {row.description}")


def report(
    store: Annotated[
        Path, typer.Argument(metavar="STORE", help="A store, or the folder of one of its runs.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The HTML file to write.")] = Path(
        "report.html"
    ),
    run: Annotated[
        int | None, typer.Option(metavar="N", help="The number of a run. Default: the newest.")
    ] = None,
    plotted: Annotated[
        int, typer.Option(metavar="N", help="Plot this many projects, the most pressing first.")
    ] = 5_000,
) -> None:
    """Write a stored run as one HTML page that works offline."""
    print(terminal.printable(str(srgm_jax.report(store, out, run=run, plotted=plotted))))


def serve(
    folder: Annotated[
        Path, typer.Option(metavar="PATH", help="Where jobs and their results are kept.")
    ] = Path("srgm-service"),
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Any address but loopback needs a token.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(metavar="N", help="0 takes a free port.")] = 8000,
    token_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Holds the clients' token. Default: $SRGM_TOKEN."),
    ] = None,
    max_upload_mb: Annotated[
        float, typer.Option(metavar="MB", help="A larger request gets status 413.")
    ] = 100.0,
    max_queue: Annotated[
        int, typer.Option(metavar="N", help="With this many jobs unfinished, more get status 429.")
    ] = 100,
) -> None:
    """Serve an HTTP API for jobs and direct fits, with the compiled programs kept warm."""
    try:
        token = token_file.read_text("utf-8-sig") if token_file else os.environ.get("SRGM_TOKEN")
    except (OSError, UnicodeDecodeError):
        raise InputError(f"Cannot read a token from {token_file}. Check that file.") from None
    with store_errors():
        srgm_jax.serve(
            folder,
            host=host,
            port=port,
            token=token and token.strip(),
            max_upload_mb=max_upload_mb,
            max_queue=max_queue,
        )
