"""Where programs run, and who drives a search there: Python, or the device itself."""

import itertools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import jax

from srgm_jax.core.errors import InputError, check_choice

HOST, DEVICE = DRIVERS = "host", "device"

_name: ContextVar[str | None] = ContextVar("device", default=None)
_turns = itertools.count()
_client_lock = threading.Lock()


@contextmanager
def on_device(name: str | None) -> Iterator[None]:
    """Run the programs of this context on "cpu", "gpu", "gpu:1" and so on; None changes nothing."""
    token = _name.set(name or _name.get())
    try:
        current_devices()
        yield
    finally:
        _name.reset(token)


def current_devices() -> tuple[Any, ...]:
    """Those of `on_device`, else of SRGM_DEVICE, else JAX's default. The first is in use."""
    return _find(_name.get() or os.environ.get("SRGM_DEVICE", ""))


@contextmanager
def on_next_device() -> Iterator[None]:
    """For one chunk: the current devices take turns."""
    devices = current_devices()
    name = f"{devices[0].platform}:{next(_turns) % len(devices)}" if len(devices) > 1 else None
    with on_device(name):
        yield


def is_resident() -> bool:
    """Whether whole searches run in compiled code. SRGM_DRIVER overrides the device's default."""
    if driver := os.environ.get("SRGM_DRIVER"):
        check_choice("SRGM_DRIVER", driver, DRIVERS)
        return driver == DEVICE
    return current_devices()[0].platform != "cpu"


@cache
def _find(name: str) -> tuple[Any, ...]:
    try:
        present = jax.local_devices()
    except (RuntimeError, AssertionError):
        raise InputError(
            f"JAX cannot start with JAX_PLATFORMS={os.environ.get('JAX_PLATFORMS', '')!r}. "
            "Unset it to use the CPU, or install JAX's build for your GPU."
        ) from None
    kind, _, index = name.lower().partition(":")
    try:
        devices = jax.local_devices(backend=kind or None)
        chosen = [devices[int(index)]] if index else devices
    except (RuntimeError, IndexError, ValueError):
        seen = ", ".join(f"{found.platform}:{found.id}" for found in present)
        raise InputError(
            f"There is no device {name!r}; JAX sees {seen}. "
            "Choose one of those, or install JAX's build for your GPU."
        ) from None
    if len(devices) > 1 or devices[0].platform != "cpu":
        return tuple(chosen)
    with _client_lock:
        return (_own_cpu() or devices[0],)


@cache
def _own_cpu() -> Any:
    """A CPU device that runs a program on the thread that calls it, if this JAX can make one.

    We keep the cores busy with a chunk each. JAX's shared client would also split every small
    program among its own threads, which costs about half as much again.
    """
    # The client reads the size of its thread pool from this variable, once, as it is made.
    before = os.environ.get("PJRT_NPROC")
    os.environ["PJRT_NPROC"] = "1"
    try:
        from jaxlib.xla_client import make_cpu_client

        client: Any = make_cpu_client(asynchronous=False)
        return client.local_devices()[0]
    except (ImportError, AttributeError, TypeError):
        return None
    finally:
        if before is None:
            del os.environ["PJRT_NPROC"]
        else:
            os.environ["PJRT_NPROC"] = before
