"""Progress and notes from the library to whichever front end is listening."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Advance = Callable[[float], None]
Listener = Callable[[str, float], AbstractContextManager[Advance]]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
log = logging.getLogger("srgm_jax")


def note(message: str) -> None:
    """Tell the user something that is not a result. It is logged as a warning of `srgm_jax`."""
    log.warning("%s", message)


def task(description: str, total: float) -> AbstractContextManager[Advance]:
    """Announce `total` units of work; the context gives a thread-safe `advance(units)`."""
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
