import os
from pathlib import Path
from typing import Annotated

import typer

from srgm_jax.cli import runs
from srgm_jax.core.errors import InputError


def command(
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
    from srgm_jax.service.serve import serve

    try:
        token = token_file.read_text("utf-8-sig") if token_file else os.environ.get("SRGM_TOKEN")
    except (OSError, UnicodeDecodeError):
        raise InputError(f"Cannot read a token from {token_file}. Check that file.") from None
    with runs.store_errors():
        serve(
            folder,
            host=host,
            port=port,
            token=token and token.strip(),
            max_upload_mb=max_upload_mb,
            max_queue=max_queue,
        )
