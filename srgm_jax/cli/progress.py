"""The library's notes and progress, on standard error."""

import inspect
import logging
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Annotated, Any

import typer

from srgm_jax.cli.inputs import keyword, with_signature
from srgm_jax.core import progress
from srgm_jax.verbs.terminal import console, tell

_QUIET_SECONDS = 1.0
_LOG_SECONDS = 10.0


QuietFlag = Annotated[
    bool, typer.Option("--quiet", help="Print no notes or progress; of a run, only its troubles.")
]
ProgressFlag = Annotated[
    bool, typer.Option("--progress", help="Print progress also without a terminal.")
]
_asked = {"quiet": False, "progress": False}


def is_quiet() -> bool:
    return _asked["quiet"]


def ask(quiet: bool, progress: bool) -> None:
    """The flags may come before the verb or after it."""
    _asked["quiet"] |= quiet
    _asked["progress"] |= progress


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command --quiet and --progress."""

    @wraps(command)
    def flagged(quiet: bool, progress: bool, **arguments: Any) -> None:
        ask(quiet, progress)
        command(**arguments)

    own = inspect.signature(command, eval_str=True).parameters.values()
    flags = [keyword("quiet", QuietFlag, False), keyword("progress", ProgressFlag, False)]
    return with_signature(flagged, [*own, *flags])


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if not is_quiet():
            tell(record.getMessage())


@contextmanager
def _bar(description: str, total: float) -> Iterator[progress.Advance]:
    """Progress that appears once work has taken a second: a bar, or if asked, lines when piped."""
    from rich.progress import Progress

    bar = Progress(console=console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task(description, total=total or None)
    finished = threading.Event()

    def display() -> None:
        if is_quiet() or finished.wait(_QUIET_SECONDS):
            return
        if bar.console.is_terminal:
            with bar:
                finished.wait()
            return
        while _asked["progress"] and not finished.is_set():
            done = bar.tasks[0]
            tell(f"{description}: {f'{done.percentage:.0f}%' if total else f'{done.completed:,}'}")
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
    _asked.update(quiet=False, progress=False)
    progress.log.addHandler(handler)
    try:
        with progress.listening(_bar):
            yield
    finally:
        progress.log.removeHandler(handler)
