"""Progress and notes from the library to whichever front end is listening."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Advance = Callable[[float], None]
Listener = Callable[[str, float], AbstractContextManager[Advance]]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_watcher: ContextVar[Callable[[], None]] = ContextVar("watcher", default=lambda: None)
log = logging.getLogger("srgm_jax")


def note(message: str) -> None:
    """Tell the user something that is not a result. It is logged as a warning of `srgm_jax`."""
    log.warning("%s", message)


def task(description: str, total: float) -> AbstractContextManager[Advance]:
    """Announce `total` units of work, or 0 if unknown. It gives a thread-safe `advance(units)`."""
    listener = _listener.get()
    return listener(description, total) if listener else nullcontext(lambda _: None)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send the tasks announced in this context to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def checkpoint() -> None:
    """Let whoever watches this work stop it. Long loops pass here several times a second."""
    _watcher.get()()


@contextmanager
def watched(watcher: Callable[[], None]) -> Iterator[None]:
    """Call `watcher`, which may raise, at each checkpoint of this context and its workers."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)
