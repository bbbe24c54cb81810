"""The `serve` verb."""

import socket
from os import PathLike
from pathlib import Path

from srgm_jax.core import progress
from srgm_jax.core.addresses import is_loopback
from srgm_jax.core.errors import InputError
from srgm_jax.store import folder as store

_SHORTEST_TOKEN = 16
_MARK = "service.json"
_CLOSING_SECONDS = 5


def serve(
    folder: str | PathLike[str] = "srgm-service",
    *,
    host: str = "127.0.0.1",
    port: int = 8000,
    token: str | None = None,
    max_upload_mb: float = 100.0,
    max_queue: int = 100,
    max_job_seconds: float = 7200.0,
) -> None:
    """Serve the HTTP API until the process is told to stop.

    Args:
        folder: where jobs and their results are kept. Unfinished jobs in it are resumed.
        host: the address to listen on. Any but loopback needs a token.
        port: 0 takes a free one. The address is logged to `srgm_jax`.
        token: what clients must send as `Authorization: Bearer`.
        max_upload_mb: the largest request, in millions of bytes.
        max_queue: the most jobs that may be queued or running.
        max_job_seconds: a job that runs longer fails.
    """
    try:
        import python_multipart  # noqa: F401
        import uvicorn

        from srgm_jax.service.app import build
        from srgm_jax.service.jobs import Jobs
    except ModuleNotFoundError as error:
        raise InputError(
            f"The service needs {error.name}: pip install 'srgm-jax[service]'."
        ) from None
    if token is None and not is_loopback(host):
        raise InputError(
            f"Other machines could reach {host!r}, so it needs a token. Set SRGM_TOKEN, or give "
            "--token-file."
        )
    if token is not None and not (len(token) >= _SHORTEST_TOKEN and _fits_a_header(token)):
        raise InputError(
            f"A token needs at least {_SHORTEST_TOKEN} ASCII characters, and no spaces. Make one "
            "with: openssl rand -hex 24"
        )
    if not (max_upload_mb > 0 and max_queue >= 1 and max_job_seconds > 0 and 0 <= port < 2**16):
        raise InputError(
            "Give an upload size, a queue length and a time limit above 0, and a port up to 65535."
        )
    home = Path(folder).resolve()
    with store.locked(home, user="Another server"), _listening(host, port) as listener:
        store.mark(home / _MARK)
        app = build(
            Jobs(home, max_queue, max_job_seconds), token, int(min(max_upload_mb * 1e6, 2**62))
        )
        address = f"[{host}]" if ":" in host else host
        progress.note(
            f"Serving on http://{address}:{listener.getsockname()[1]}, with jobs in {home}"
        )
        config = uvicorn.Config(app, timeout_graceful_shutdown=_CLOSING_SECONDS)
        uvicorn.Server(config).run([listener])


def _fits_a_header(token: str) -> bool:
    return token.isascii() and token.isprintable() and " " not in token


def _listening(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        address = "127.0.0.1" if host.lower() == "localhost" else host
        return socket.create_server((address, port), family=family, backlog=1024)
    except OSError as error:
        raise InputError(
            f"Cannot listen on {host} port {port}: {error.strerror}. Change --host or --port."
        ) from None
