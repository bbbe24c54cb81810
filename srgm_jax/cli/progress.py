"""The library's notes and progress, on standard error."""

import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from srgm_jax.core import progress
from srgm_jax.verbs.terminal import console, tell

_QUIET_SECONDS = 1.0
_LOG_SECONDS = 10.0


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


@contextmanager
def _bar(description: str, total: float) -> Iterator[progress.Advance]:
    """Progress that appears once work has taken a second: a bar, or lines when piped."""
    from rich.progress import Progress

    bar = Progress(console=console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task(description, total=total)
    finished = threading.Event()

    def display() -> None:
        if finished.wait(_QUIET_SECONDS):
            return
        if bar.console.is_terminal:
            with bar:
                finished.wait()
            return
        while not finished.is_set():
            tell(f"{description}: {bar.tasks[0].percentage:.0f}%")
            finished.wait(_LOG_SECONDS)

    thread = threading.Thread(target=display, daemon=True)
    thread.start()
    try:
        # One bar at a time: work announced inside this task is part of it.
        with progress.listening(None):
            yield lambda units: bar.advance(task, units)
    finally:
        finished.set()
        thread.join()


@contextmanager
def reporting() -> Iterator[None]:
    """Show the library's notes and progress."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    handler = _Notes()
    progress.log.addHandler(handler)
    try:
        with progress.listening(_bar):
            yield
    finally:
        progress.log.removeHandler(handler)
