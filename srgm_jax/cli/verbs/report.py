"""`srgm report`."""

from pathlib import Path
from typing import Annotated

import typer

from srgm_jax.cli import terminal


def command(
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
    from srgm_jax.reporting.report import report

    print(terminal.printable(str(report(store, out, run=run, plotted=plotted))))
